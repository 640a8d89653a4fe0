"""`stratopt stratify`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

import stratopt
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of
from stratopt.base.notices import notify
from stratopt.cli.flags.cluster import Cluster
from stratopt.cli.flags.design import (
    ConstraintFlags,
    DensityFlags,
    DomainTarget,
    GridFlags,
    MethodFlags,
)
from stratopt.cli.flags.history import PanelFlags, last_period, learn
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import Reading
from stratopt.cli.runner import announce_compiling


def _limited(options: dict[str, Any]) -> list[str]:
    """The variables that have a limit of their own."""
    names = list(options["cv"]) if isinstance(options.get("cv"), dict) else []
    table = options.get("limits", {})
    return [*names, *(name for name in table.get("y", ()) if name)]


def _learn_model(
    earlier: Any, x: Any, by: list[str] | None, panel: PanelFlags, options: dict[str, Any]
) -> None:
    """--y and --weight are then columns of the earlier data."""
    from stratopt.models.learner import closest_size

    if "model" in options:
        raise InputError("Give --model or the data to learn one from, not both.")
    shared = {"weight": options.pop("weight", None), "missing": options.get("missing"), "by": by}
    variables, sizes = [*as_list(options.get("y")), *_limited(options)], as_list(x)
    if len(variables) < 2 and len(sizes) < 2 and not _limited(options):
        options["model"] = learn(earlier, x, panel, y=options.pop("y", None), **shared)
        return
    options["model"] = {
        y: learn(earlier, closest_size(earlier, sizes, y), panel, y=y, **shared)
        for y in dict.fromkeys(variables or sizes)
    }


def stratify(
    file: Annotated[str | None, typer.Argument(help="The frame; - reads standard input.")] = None,
    *,
    x: list[str] | None = flag("The size variable's column; repeat it to cut on several."),
    strata: int | None = flag("The number of strata."),
    by: list[str] | None = flag("A column whose labels form groups; may repeat."),
    goal: DomainTarget,
    history: str | None = flag("A file of earlier data to learn a model from.", "History"),
    panel: PanelFlags,
    constraints: ConstraintFlags,
    method: MethodFlags,
    density: DensityFlags,
    grid: GridFlags,
    reading: Reading,
    cluster: Cluster,
    output: Output,
    plotting: Plotting,
) -> None:
    """Find the best stratum boundaries and sample sizes, and prove that none are better.

    Example:
      stratopt stratify farms.csv --x area --strata 5 --n 200 --out design.json
    """
    output.check_design(file, history)
    plotting.check(output.out, file)
    options = {"strata": strata, **given(goal, constraints, method, density, grid)}
    if (file is None) == (density.distribution is None):
        raise InputError("Give a file or a --distribution: one of them.")
    if goal.domain_cv and not by:
        raise InputError("--domain-cv needs domains. Name their column with --by.")
    if file is None:
        from stratopt.requests.by_size import DistributionRequest

        dist, known = options.pop("distribution"), DistributionRequest.__dataclass_fields__
        named = [*options, "by"] if by else options
        if unfit := [name for name in named if name not in known]:
            raise InputError(
                f"{flag_of(unfit[0])} needs a frame, not a distribution. Leave it out."
            )
        for name in given(reading, cluster, panel):
            notify(f"{flag_of(name)} has no effect here: it needs a file.")
        announce_compiling()
        design = stratopt.stratify_distribution(dist, **options)
        output.design(design)
        plotting.save(partial(stratopt.plot_design, design))
        return
    if unfit := list(given(density, grid)):
        raise InputError(f"{flag_of(unfit[0])} needs a --distribution. Leave it out.")
    is_learning, where = history is not None or panel.is_given, list[str]()
    if not is_learning and (idle := list(given(panel))):
        raise InputError(f"{flag_of(idle[0])} is for a panel. Give --period or --periods too.")
    if by and x is None and not panel.periods:
        raise InputError("Name the size variable with --x.")
    x = x and list(dict.fromkeys(x))
    size: Any = x[0] if x and len(x) == 1 else x
    # The names in a mapping or a table may be any of the columns.
    is_open = (
        is_learning or goal.limits or "=" in "".join([*(goal.cv or ()), *(goal.domain_cv or ())])
    )
    columns = None if x is None or is_open else [*x, *(by or ()), *constraints.columns()]
    with cluster.frame(file, reading, columns, as_text=bool(by) or panel.is_given) as frame:
        if history is not None:
            _learn_model(
                replace(reading, where=None, sheet=None).read(history, as_text=True),
                size,
                by,
                panel,
                options,
            )
        elif panel.is_given:
            frame = frame if hasattr(frame, "columns") else reading.read(file)
            _learn_model(frame, size, by, panel, options)
            frame, size, where = last_period(frame, size, panel)
        announce_compiling()
        if by:
            design = stratopt.stratify_domains(frame, size, by, **options)
        else:
            design = stratopt.stratify(frame, size, **options)
    output.design(design, replace(reading, where=[*(reading.where or ()), *where]).options())
    units = frame if hasattr(frame, "columns") else None  # pieces that were asked for are not drawn
    if units is None and plotting.plot is not None and not given(cluster):
        units = reading.read(file, columns)
    plotting.save(partial(stratopt.plot_design, design, units))
