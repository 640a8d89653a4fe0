"""The command that allocates a sample to strata that already exist."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

import stratopt

from ..errors import InputError, listing, notify
from .options import Goal, Rules, given, option, parse_list
from .output import Output
from .plotting import Plotting
from .reading import File, Reading
from .running import announce_compiling

# Columns of a summary file, and the arguments of allocate_sizes that they fill.
_SUMMARY_COLUMNS = {
    "sd": "sds",
    "mean": "means",
    "range": "ranges",
    "share": "shares",
    "sample_size": "sample_sizes",
    **{name: name for name in ("cost", "response_rate", "min_n", "max_n")},
}


@dataclass(frozen=True)
class Merging:
    merge_outliers: Annotated[
        float | None, option("Merging", "Merge cells past the box-plot fence at this many IQRs.")
    ] = None
    merge_sides: Annotated[str | None, option("Merging", "lower (default) or both.")] = None
    merge_below: Annotated[int | None, option("Merging", "Merge cells with fewer units.")] = None


@dataclass(frozen=True)
class Lists:
    """Each is one number, or one for each stratum in order of label."""

    shares: Annotated[str | None, option("Allocation", "Your own shares: 2,1,1.")] = None
    sample_sizes: Annotated[str | None, option("Allocation", "Your own sample sizes.")] = None
    sds: Annotated[str | None, option("Allocation", "Standard deviations, in place of --y.")] = None
    ranges: Annotated[str | None, option("Allocation", "Ranges to guess them from.")] = None
    response_rate: Annotated[str | None, option("Allocation", "Expected response rates.")] = None

    def parsed(self) -> dict[str, Any]:
        lists = {name: parse_list(name, text) for name, text in vars(self).items() if text}
        return {name: values[0] if len(values) == 1 else values for name, values in lists.items()}


def _from_summary(frame: Any, stratum: list[str], options: dict[str, Any]) -> "stratopt.Design":
    from ..columns import numeric_column
    from ..groups import group_rows
    from ..units import find_missing

    if unfit := options.keys() & {"y", "ddof", "missing", *vars(Merging())}:
        flag = min(unfit).replace("_", "-")
        raise InputError(f"--{flag} needs a frame with a row for each unit. Leave it out.")
    present = {str(name).strip().casefold() for name in frame.columns}
    columns = {name: numeric_column(frame, name) for name in _SUMMARY_COLUMNS if name in present}
    named = {str(name).strip().casefold() for name in (*stratum, options.get("cost"))}
    if unused := sorted(present - {"stratum", "population_size", *_SUMMARY_COLUMNS, *named}):
        notify(f"Not used: column {listing(unused)}. A summary has {', '.join(_SUMMARY_COLUMNS)}.")
    options = {**{_SUMMARY_COLUMNS[name]: values for name, values in columns.items()}, **options}
    if isinstance(options.get("cost"), str):
        options["cost"] = numeric_column(frame, options["cost"])
    sizes: Any = numeric_column(frame, "population_size")
    if stratum := stratum or ["stratum"] * ("stratum" in present):
        groups = group_rows(frame, stratum)
        find_missing(groups.presence(), "error")
        if len(groups.labels) < len(frame):
            raise InputError("A summary has one row for each stratum. Remove the repeated labels.")
        sizes = {groups.labels[code]: size for code, size in zip(groups.codes, sizes, strict=True)}
    return stratopt.allocate_sizes(sizes, **options)


def allocate(
    file: File,
    *,
    stratum: Annotated[
        list[str] | None, typer.Option(help="A column of stratum labels; repeat to cross several.")
    ] = None,
    y: Annotated[
        list[str] | None, typer.Option("--y", help="A proxy of the study variable; may repeat.")
    ] = None,
    summary: Annotated[
        bool,
        typer.Option(
            "--summary",
            help="The file has a row for each stratum: population_size, and any of "
            f"{', '.join(_SUMMARY_COLUMNS)}.",
        ),
    ] = False,
    goal: Goal,
    rules: Rules,
    cost: Annotated[
        str | None, option("Allocation", "A column of unit costs, or the costs.")
    ] = None,
    lists: Lists,
    range_divisor: Annotated[float | None, option("Allocation", "Range / sd; default 4.")] = None,
    merging: Merging,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Find sample sizes for strata that already exist as columns."""
    output.check_design(file)
    plotting.check(output.out, file)
    options = {**given(goal, rules, merging), **lists.parsed()}
    extras = {"y": y or None, "range_divisor": range_divisor, "cost": cost}
    options.update({name: value for name, value in extras.items() if value is not None})
    if cost and not cost.strip("0123456789., "):
        costs = parse_list("cost", cost)
        options["cost"], cost = costs[0] if len(costs) == 1 else costs, None
    announce_compiling()
    if summary:
        design = _from_summary(reading.read(file, as_text=True), stratum or [], options)
    elif stratum:
        frame = reading.read(file, [*stratum, *(y or []), cost], as_text=True)
        design = stratopt.allocate(frame, stratum, **options)
    else:
        raise InputError("Name the stratum columns with --stratum, or give a --summary file.")
    output.design(design, reading.options())
    boxes = [partial(stratopt.plot_stratum_sizes, design)] if given(merging) else []
    plotting.save(partial(stratopt.plot_design, design), *boxes)
