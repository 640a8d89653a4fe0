"""The commands that estimate from a sample, and that try a design out on its frame."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stratopt

from ..errors import InputError
from ..text import printable
from .options import given, option, parse_list, parse_number
from .output import Output
from .plotting import Plotting
from .reading import File, Reading
from .running import announce_compiling

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Statistic:
    quantile: Annotated[
        list[str] | None, option("Statistic", "Which quantiles; default 0.25,0.5,0.75.")
    ] = None
    x: Annotated[str | None, option("Statistic", "A ratio's denominator, or the book value.")] = (
        None
    )
    estimator: Annotated[
        str | None, option("Statistic", "difference, ratio or regression, against --x.")
    ] = None
    confidence: Annotated[str | None, option("Interval", "Default 0.95; also 95%.")] = None
    interval: Annotated[str | None, option("Interval", "t (default) or normal.")] = None
    side: Annotated[
        str | None, option("Interval", "both (default), or only the lower or upper limit.")
    ] = None
    single_unit: Annotated[
        str | None,
        option("Interval", "For one-unit strata: error (default), adjust, average or certainty."),
    ] = None


@dataclass(frozen=True)
class Sample:
    by: Annotated[list[str] | None, option("Statistic", "A column of domains.")] = None
    x_total: Annotated[float | None, option("Statistic", "The population's total of --x.")] = None
    stratum: Annotated[list[str] | None, option("Sample", "The column of strata.")] = None
    stratum_size: Annotated[
        list[str] | None, option("Sample", "The column of their sizes, or LABEL=SIZE for each.")
    ] = None
    population_size: Annotated[int | None, option("Sample", "For a simple random sample.")] = None
    prefix: Annotated[str | None, option("Sample", "The prefix that select was given.")] = None
    missing: Annotated[
        str | None, option("Sample", "For missing values: error (default), reweight or drop.")
    ] = None
    post_stratum: Annotated[
        list[str] | None, option("Post-stratification", "The column of post-strata.")
    ] = None
    post_stratum_size: Annotated[
        list[str] | None,
        option("Post-stratification", "The column of their sizes, or LABEL=SIZE for each."),
    ] = None
    post_variance: Annotated[
        str | None, option("Post-stratification", "linear (default) or textbook.")
    ] = None


@dataclass(frozen=True)
class Trials:
    draws: Annotated[int | None, option("Draw", "How many samples; default 1000.")] = None
    seed: Annotated[int | None, option("Draw", "Without one, a seed is made and reported.")] = None
    method: Annotated[str | None, option("Draw", "srs (default) or systematic.")] = None
    sort_by: Annotated[list[str] | None, option("Draw", "The order of a systematic draw.")] = None
    reuse: Annotated[
        bool, option("Draw", "Accept a frame that the design was not built on.", "--reuse")
    ] = False


_STATS = "mean, total, proportion, variance, quantile"
_WEIGHTING = (
    *("stratum", "stratum_size", "population_size", "prefix", "missing"),
    *("post_stratum", "post_stratum_size"),
)


def _parse_sizes(name: str, texts: list[str]) -> str | dict[str, float]:
    """One column's name, or LABEL=SIZE pairs."""
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    pairs = [text.rpartition("=") for text in texts]
    sizes = {label: size for label, _, size in pairs}
    if len(sizes) < len(pairs) or "" in sizes or any("=" in label for label in sizes):
        flag = "--" + name.replace("_", "-")
        raise InputError(
            f"{flag} takes one column, or each label once: {flag} North=120 {flag} South=80."
        )
    return {label: parse_number(name, size) for label, size in sizes.items()}


def _options(*groups: Any) -> dict[str, Any]:
    options = given(*groups)
    if "quantile" in options:
        options["quantile"] = parse_list("quantile", options["quantile"])
    for name in options.keys() & {"stratum_size", "post_stratum_size"}:
        options[name] = _parse_sizes(name, options[name])
    return options


def _interval_line(table: "pd.DataFrame", side: str | None) -> str:
    level = f"{100 * table['confidence'].iloc[0]:.10g}%"
    kind = "intervals" if side in (None, "both") else f"one-sided {side} limits"
    return f"{level} {kind}: {table['interval'].iloc[0]}."


def estimate(
    file: File,
    *,
    y: Annotated[list[str], typer.Option("--y", help="The column to estimate; may be repeated.")],
    stat: Annotated[str, typer.Option(help=f"{_STATS}, ratio, table or count.")] = "mean",
    draw: Annotated[
        str | None, option("Sample", "The record of the draw; by default NAME.draw.json.")
    ] = None,
    statistic: Statistic,
    sample: Sample,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Estimate from a sample, with standard errors and intervals."""
    from ..draws import load_record, record_path

    options = _options(statistic, sample)
    frame = reading.read(file)
    record = Path(draw) if draw else None if file == "-" else record_path(file)
    output.check_table(file, None if record is None else str(record))
    plotting.check(output.out, file)
    if plotting.plot is not None and stat in ("proportion", "table", "count"):
        raise InputError(
            f"--plot draws numbers, and --stat {stat} is of categories. Leave one out."
        )
    if record is not None and (draw or record.exists()):
        frame.attrs["draw"] = load_record(record)
    table = stratopt.estimate(frame, y, stat=stat, **options)
    output.table(table, table.drop(columns=["interval", "confidence"]))
    if not output.json and output.out != "-":
        print(f"\n{_interval_line(table, statistic.side)}")
    weighting = {name: options[name] for name in _WEIGHTING if name in options}
    plot = partial(stratopt.plot_sample, frame, **weighting)
    kinds = ("histogram", "box", "density")
    plotting.save(*(partial(plot, name, kind=kind) for name in y for kind in kinds), columns=3)


def simulate(
    file: File,
    *,
    design: Annotated[str, typer.Option(help="The design document.")],
    y: Annotated[str, typer.Option("--y", help="A column known for every unit of the frame.")],
    stat: Annotated[str, typer.Option(help=f"{_STATS} or ratio.")] = "mean",
    statistic: Statistic,
    trials: Trials,
    reading: Reading,
    output: Output,
) -> None:
    """Draw many samples, and compare bias, variance and coverage with simple random sampling."""
    output.check_table(file, design)
    options = _options(statistic, trials)
    plan, frame = stratopt.Design.load(design), reading.read(file)
    announce_compiling()
    table = stratopt.simulate(frame, plan, y, stat=stat, **options)
    output.table(table, table.drop(columns=["y", "stat", "sample_size", "draws", "seed"]))
    if not output.json and output.out != "-":
        first = table.iloc[0]
        print(
            f"\nThe {stat} of {printable(first['y'])}, in {first['draws']:,} samples of "
            f"{first['sample_size']:,} units each way; seed {first['seed']}."
        )
