"""`stratopt stratify`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

import stratopt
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
    StrataFlag,
)
from stratopt.cli.flags.frame import Earlier, size_columns
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import Reading
from stratopt.cli.runner import announce_compiling


def stratify(
    file: Annotated[str | None, typer.Argument(help="The frame; - reads standard input.")] = None,
    *,
    x: list[str] | None = flag("The size variable's column; repeat it to cut on several."),
    strata: StrataFlag,
    by: list[str] | None = flag("A column whose labels form groups; may repeat."),
    goal: DomainTarget,
    earlier: Earlier,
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
    output.check_design(file, earlier.history)
    plotting.check(output.out, file)
    options = given(strata, goal, constraints, method, density, grid)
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
        for name in given(reading, cluster, earlier):
            notify(f"{flag_of(name)} has no effect here: it needs a file.")
        announce_compiling()
        design = stratopt.stratify_distribution(dist, **options)
        output.design(design)
        plotting.save(partial(stratopt.plot_design, design))
        return
    if unfit := list(given(density, grid)):
        raise InputError(f"{flag_of(unfit[0])} needs a --distribution. Leave it out.")
    earlier.check()
    if by and x is None and not earlier.periods:
        raise InputError("Name the size variable with --x.")
    columns = earlier.needed(file, size := size_columns(x), by or [], options)
    with cluster.frame(file, reading, columns, as_text=bool(by) or earlier.is_given) as frame:
        if earlier.is_given and earlier.history is None and not hasattr(frame, "columns"):
            frame = reading.read(file)  # a panel is not read in pieces
        frame, size, options, where = earlier.learned(frame, size, by, reading, options)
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
