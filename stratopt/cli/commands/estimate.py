"""`stratopt estimate`."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stratopt
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import printable, short_number
from stratopt.base.notices import collected, notify
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given, parse_number, parse_sizes
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.flags.statistic import STATS, OutcomeFlags, StatisticFlags, design_labels
from stratopt.cli.flags.stored_reading import with_stored_reading

if TYPE_CHECKING:
    import pandas as pd

_LABEL_OPTIONS = ("by", "stratum", "post_stratum", "status")


@dataclass(frozen=True)
class Sample:
    stratum: list[str] | None = flag("The column of strata.", "Sample")
    stratum_size: list[str] | None = flag(
        "The column of their sizes, or LABEL=SIZE for each.", "Sample"
    )
    weight: str | None = flag("In place of sizes: a column of weights.", "Sample")
    population_size: float | None = flag("For a simple random sample.", "Sample")
    prefix: str | None = flag("The prefix that select was given.", "Sample")
    missing: str | None = flag(
        "For missing values: error (default), reweight, ratio or drop.", "Sample"
    )
    post_stratum: list[str] | None = flag("The column of post-strata.", "Post-stratification")
    post_stratum_size: list[str] | None = flag(
        "The column of their sizes, or LABEL=SIZE for each.", "Post-stratification"
    )
    post_variance: str | None = flag("linear (default) or textbook.", "Post-stratification")


@dataclass(frozen=True)
class Correction:
    no_fpc: bool = flag(
        "No finite population correction: sizes may be areas or shares.", "Sample", default=False
    )
    fpc: bool = flag("Sizes count units, even if they are not whole.", "Sample", default=False)

    def options(self) -> dict[str, bool]:
        if self.fpc and self.no_fpc:
            raise InputError("--fpc and --no-fpc contradict each other. Give one of them.")
        return {"fpc": self.fpc} if self.fpc or self.no_fpc else {}


def _x_total(texts: list[str]) -> Any:
    if any("=" in text for text in texts):
        return parse_sizes("x_total", texts)
    if len(texts) > 1:
        notify(f"--x-total is given {len(texts)} times, and the last is used.")
    return parse_number("x_total", texts[-1])


def _label_columns(y: list[str], options: dict[str, Any], record: Any) -> list[str]:
    """The columns of the sample and of the frame that serve as labels or ids."""
    from stratopt.estimation.request import TABLES

    names = [name for key in _LABEL_OPTIONS for name in as_list(options.get(key))]
    if options["stat"] in TABLES:
        names += y
    if record is None:
        return [*names, f"{options.get('prefix', '')}stratum"]
    collected = record.get("collected", {})
    names += [record["id"], collected.get("id"), *design_labels(record["design"])]
    names += [
        pair["name"] for pair in collected.get("remeasured", ()) if pair["from_frame"] in names
    ]
    return [name for name in names if name != f"{record['prefix']}stratum"]  # which is a number


def _misstatement(row: "pd.Series[Any]", statistic: StatisticFlags) -> str:
    level = (1 + row["confidence"]) / 2 if statistic.side in (None, "both") else row["confidence"]
    projected, limit = short_number(row["misstatement"]), short_number(row["misstatement_limit"])
    return (
        f"The {row['stat']} misstatement is projected at {projected}, and its one-sided "
        f"{100 * level:.10g}% upper limit is {limit}."
    )


def _footer(table: "pd.DataFrame", statistic: StatisticFlags, correction: Correction) -> str:
    level = f"{100 * table['confidence'].iloc[0]:.10g}%"
    kind = "intervals" if statistic.side in (None, "both") else f"one-sided {statistic.side} limits"
    sentences = []
    if statistic.estimator:
        sentences.append(f"The {statistic.estimator} estimator, against {statistic.x}.")
    if table["stat"].iloc[0] == "ratio":
        sentences.append(f"The ratio is to {statistic.x}.")
    if correction.no_fpc:
        sentences.append("No finite population correction.")
    sentences.append(f"{level} {kind}: {table['interval'].iloc[0]}.")
    return " ".join(sentences)


def _plot(plotting: Plotting, sample: "pd.DataFrame", table: "pd.DataFrame", options: Any) -> None:
    from stratopt.fieldwork.request import Weighting

    if plotting.plot is None:
        return
    names = table["y"].unique()
    is_filled = options.get("missing") == "ratio"  # such values would hide the spread
    if "by" in options or is_filled or options["stat"] in ("proportion", "table", "count"):
        plotting.save(*(partial(stratopt.plot_estimates, table[table["y"] == y]) for y in names))
        return
    weighting: Any = {field.name: options.get(field.name) for field in fields(Weighting)}
    plot = partial(stratopt.plot_sample, sample, **weighting)
    kinds: Any = ("histogram", "box", "density")
    plotting.save(*(partial(plot, name, kind=kind) for name in names for kind in kinds), columns=3)


def estimate(
    file: File,
    *,
    y: list[str] = flag("The column to estimate; may be repeated.", default=...),
    stat: str = flag(f"{STATS}, ratio, table or count.", default="mean"),
    draw: str | None = flag("The record of the draw; by default NAME.draw.json.", "Sample"),
    statistic: StatisticFlags,
    x_total: list[str] | None = flag(
        "The total of --x, or LABEL=TOTAL for each domain; by default the design's.", "Statistic"
    ),
    frame: str | None = flag("The frame, from which to take the totals of --x.", "Statistic"),
    sample: Sample,
    correction: Correction,
    outcomes: OutcomeFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Estimate from a sample, with standard errors and intervals.

    Example:
      stratopt estimate sample.csv --y harvest --stat total
    """
    from stratopt.base.json_file import write_json
    from stratopt.estimation.workings import KEY, workings_path
    from stratopt.sampling.record import load_record
    from stratopt.sampling.sample_files import mark_sizes, record_path

    options = {
        "stat": stat,
        **given(statistic, sample),
        **correction.options(),
        **outcomes.options(),
    }
    if x_total:
        options["x_total"] = _x_total(x_total)
    record = Path(draw) if draw else None if file == "-" else record_path(file)
    output.check_table(file, frame, None if record is None else str(record))
    plotting.check(output.out, file, frame)

    def run(frame_reading: Reading) -> "pd.DataFrame":
        known = None if frame is None else frame_reading.read(frame, labels=labels)
        return stratopt.estimate(units, y, frame=known, **options)

    try:
        with collected() as notices:
            drawn = load_record(record) if record and (draw or record.exists()) else None
            labels = _label_columns(y, options, drawn)
            units = reading.read(file, labels=labels)
            if drawn is not None:
                units.attrs["draw"] = drawn
                mark_sizes(units, drawn)
            table = with_stored_reading(
                frame, Reading(), units.attrs.get("draw", {"reading": {}}), run
            )
    finally:
        notify(*notices)
    hidden = table.columns.intersection(["interval", "confidence", "estimator"])
    output.table(table, table.drop(columns=hidden))
    if output.out not in (None, "-"):
        command = {"file": file, "reading": reading.options(), "draw": draw, "frame": frame}
        workings = {**table.attrs[KEY], "notices": list(dict.fromkeys(notices)), "command": command}
        write_json(workings, workings_path(str(output.out)))
    if not output.json and output.out != "-":
        print(f"\n{printable(_footer(table, statistic, correction))}")
        if "misstatement_limit" in table and len(table) == 1:
            print(_misstatement(table.iloc[0], statistic))
    _plot(plotting, units, table, options)
