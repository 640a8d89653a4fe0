"""`stratopt allocate`."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of, listing
from stratopt.base.notices import notify
from stratopt.cli.flags.cluster import Cluster
from stratopt.cli.flags.design import LimitsTarget, Rules
from stratopt.cli.flags.output import Output, protect_inputs
from stratopt.cli.flags.parsing import flag, given, parse_list, parse_number
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling
from stratopt.files.write.destinations import check_writable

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
    merge_outliers: float | None = flag(
        "Merge cells past the box-plot fence at this many IQRs.", "Merging"
    )
    merge_sides: str | None = flag("lower (default) or both.", "Merging")
    merge_below: int | None = flag("Merge cells with fewer units.", "Merging")


@dataclass(frozen=True)
class GroupingFlags:
    max_strata: int | None = flag("Group the cells into at most this many strata.", "Grouping")
    within: list[str] | None = flag(
        "A column whose labels each get that many strata; may repeat.", "Grouping"
    )


@dataclass(frozen=True)
class Lists:
    """Each is one number, or one for each stratum in order of label."""

    shares: str | None = flag("Your own shares: 2,1,1.", "Allocation")
    sample_sizes: str | None = flag("Your own sample sizes.", "Allocation")
    sds: str | None = flag("Standard deviations, in place of --y.", "Allocation")
    ranges: str | None = flag("Ranges to guess them from.", "Allocation")
    response_rate: str | None = flag("Expected response rates.", "Allocation")

    def parsed(self) -> dict[str, Any]:
        lists = {name: parse_list(name, text) for name, text in vars(self).items() if text}
        return {name: values[0] if len(values) == 1 else values for name, values in lists.items()}


def _from_summary(frame: Any, stratum: list[str], options: dict[str, Any]) -> "stratopt.Design":
    from stratopt.base.name_matching import matches
    from stratopt.frames.columns import numeric_column
    from stratopt.frames.labels import group_rows
    from stratopt.frames.units import find_missing

    if unfit := options.keys() & {"y", "ddof", "missing", *vars(Merging())}:
        raise InputError(f"{flag_of(min(unfit))} needs a row for each unit. Leave it out.")
    if not len(frame):
        raise InputError("The summary has no rows. Give a row for each stratum.")
    present = {str(name).strip().casefold() for name in frame.columns}
    columns = {name: numeric_column(frame, name) for name in _SUMMARY_COLUMNS if name in present}
    variables = [str(name)[3:] for name in frame.columns if str(name).startswith("sd_")]
    if not ("limits" in options or isinstance(options.get("cv"), dict)):
        variables = []
    if variables:
        for kind in ("sd", "mean"):
            columns[kind] = cast(Any, {y: numeric_column(frame, f"{kind}_{y}") for y in variables})
            present -= {f"{kind}_{y}".casefold() for y in variables}
    if not stratum and "stratum" in present:
        stratum = ["stratum"]
    if "max_strata" in options:
        within = options.get("within", ())
        stratum = [*(name for name in within if not matches(stratum, name)), *stratum]
    named = {str(name).strip().casefold() for name in (*stratum, options.get("cost"))}
    if unused := sorted(present - {"stratum", "population_size", *_SUMMARY_COLUMNS, *named}):
        notify(f"Not used: column {listing(unused)}. A summary has {', '.join(_SUMMARY_COLUMNS)}.")
    options = {**{_SUMMARY_COLUMNS[name]: values for name, values in columns.items()}, **options}
    if isinstance(options.get("cost"), str):
        options["cost"] = numeric_column(frame, options["cost"])
    sizes: Any = numeric_column(frame, "population_size")
    if stratum:
        groups = group_rows(frame, stratum)
        find_missing(groups.presence(), "error")
        notify(*groups.notices())
        if len(groups.labels) < len(frame):
            raise InputError("A summary has one row for each stratum. Remove the repeated labels.")
        sizes = {groups.labels[code]: size for code, size in zip(groups.codes, sizes, strict=True)}
        if len(stratum) > 1 or "max_strata" in options:
            options["label_names"] = groups.names
        elif "limits" in options:  # a design calls its one label column "label"
            limits = options["limits"]
            places = matches(list(limits.columns), groups.names[0])
            options["limits"] = limits.rename(columns={limits.columns[k]: "label" for k in places})
    return stratopt.allocate_sizes(sizes, **options)


def _check_cells_file(path: str, grouping: GroupingFlags, file: str, out: str | None) -> None:
    if grouping.max_strata is None:
        raise InputError("--cells lists the cells that --max-strata groups. Give that too.")
    if path == "-" or (out is not None and os.path.realpath(out) == os.path.realpath(path)):
        raise InputError("--cells would be written over the design. Give it a file of its own.")
    protect_inputs(path, file)
    check_writable(path)


def allocate(
    file: File,
    *,
    stratum: list[str] | None = flag("A column of stratum labels; repeat to cross several."),
    y: list[str] | None = flag("A proxy of the study variable; may repeat."),
    summary: bool = flag(
        "The file has a row for each stratum: population_size, and any of "
        f"{', '.join(_SUMMARY_COLUMNS)}; or sd_NAME and mean_NAME for each variable.",
        default=False,
    ),
    goal: LimitsTarget,
    rate: str | None = flag("The share of the population to sample: 0.05 or 5%.", "Target"),
    rules: Rules,
    cost: str | None = flag("A column of unit costs, or the costs.", "Allocation"),
    lists: Lists,
    range_divisor: float | None = flag("Range / sd; default 4.", "Allocation"),
    time_limit: float | None = flag(
        "Seconds for grouping, or to prove several limits.", "Allocation"
    ),
    merging: Merging,
    grouping: GroupingFlags,
    cells: str | None = flag("Write each cell and its stratum to this file.", "Grouping"),
    reading: Reading,
    cluster: Cluster,
    output: Output,
    plotting: Plotting,
) -> None:
    """Find sample sizes for strata that already exist as columns.

    Example:
      stratopt allocate farms.csv --stratum region --y area --n 200
    """
    output.check_design(file)
    plotting.check(output.out, file)
    if cells is not None:
        _check_cells_file(cells, grouping, file, output.out)
    options = {**given(goal, rules, merging, grouping), **lists.parsed()}
    extras: dict[str, Any] = {
        "y": y or None,
        "range_divisor": range_divisor,
        "cost": cost,
        "time_limit": time_limit,
    }
    extras["rate"] = None if rate is None else parse_number("rate", rate)
    options.update({name: value for name, value in extras.items() if value is not None})
    if cost and not cost.strip("0123456789., "):
        costs = parse_list("cost", cost)
        options["cost"], cost = costs[0] if len(costs) == 1 else costs, None
    announce_compiling()
    if summary:
        if idle := list(given(cluster)):
            raise InputError(f"{flag_of(idle[0])} needs a row for each unit. Leave it out.")
        design = _from_summary(reading.read(file, as_text=True), stratum or [], options)
    elif stratum:
        named = list(options["cv"]) if isinstance(options.get("cv"), dict) else []
        columns = (
            None if goal.limits else [*stratum, *(grouping.within or ()), *(y or ()), *named, cost]
        )
        with cluster.frame(file, reading, columns, as_text=True) as frame:
            design = stratopt.allocate(frame, stratum, **options)
    else:
        raise InputError("Name the stratum columns with --stratum, or give a --summary file.")
    output.design(design, reading.options())
    if cells is not None:
        from stratopt.files.write.write_table import write_table

        write_table(design.cells, cells)
    boxes = [partial(stratopt.plot_stratum_sizes, design)] if given(merging) else []
    plotting.save(partial(stratopt.plot_design, design), *boxes)
