"""The commands that solve many problems: compare, frontier and batch."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

import stratopt

from ..errors import InputError, counted
from ..text import cell_text
from .cluster import Scheduler, client
from .options import (
    By,
    Constraints,
    Count,
    Density,
    Goal,
    Precision,
    Size,
    given,
    option,
    parse_list,
)
from .output import Output, protect_inputs
from .plotting import Plotting
from .reading import File, Reading
from .running import announce_compiling, say

_MAX_RANGE, _MOST_SHOWN = 1000, 40


@dataclass(frozen=True)
class Sweep:
    strata: Annotated[
        list[str] | None, typer.Option(help="Numbers of strata: 4, or 3,5,7, or 2-8.")
    ] = None
    n: Annotated[list[str] | None, option("Target", "Sample sizes: 100,200,500.")] = None
    cv: Annotated[list[str] | None, option("Target", "CVs to reach: 1%,2%.")] = None
    margin: Annotated[list[str] | None, option("Target", "Margins to reach.")] = None
    budget: Annotated[list[str] | None, option("Target", "Budgets; they need --cost.")] = None

    def parsed(self) -> dict[str, Any]:
        lists = {name: texts for name, texts in vars(self).items() if texts}
        if self.strata:
            items = " ".join(self.strata).replace(",", " ").split()
            lists["strata"] = [count for item in items for count in _expand(item)]
        return {name: parse_list(name, texts) for name, texts in lists.items()}


def _expand(item: str) -> list[str]:
    first, _, last = item.partition("-")
    if first.isdecimal() and last.isdecimal() and 0 <= int(last) - int(first) < _MAX_RANGE:
        return [str(count) for count in range(int(first), int(last) + 1)]
    return [item]


def _read(
    file: str, x: str | None, constraints: Constraints, reading: Reading, output: Output
) -> Any:
    output.check_table(file)
    frame = reading.read(file, None if x is None else [x, *constraints.columns()])
    announce_compiling()
    return frame


def _tell_remarks(table: Any, names: list[str]) -> None:
    """Errors and notes are too long for a table's cells, so people get them on standard error."""
    for row in table.to_dict("records"):
        for kind in ("error", "note"):
            if isinstance(row[kind], str):
                say(f"{', '.join(f'{name} {cell_text(row[name])}' for name in names)}: {row[kind]}")


def compare(
    file: File,
    *,
    x: Size = None,
    strata: Count = None,
    methods: Annotated[str | None, option("Method", "Only these: cumrootf,kozak,srs.")] = None,
    boundaries: Annotated[str | None, option("Method", "Your own, as one more row.")] = None,
    goal: Goal,
    constraints: Constraints,
    density: Density,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Set the exact method beside the classical ones and simple random sampling."""
    plotting.check(output.out, file)
    options = given(goal, constraints, density)
    options["methods"] = methods and methods.replace(",", " ").split()
    options["boundaries"] = boundaries and parse_list("boundaries", boundaries)
    table = stratopt.compare(
        _read(file, x, constraints, reading, output), x, strata=strata, **options
    )
    shown = table.drop(columns=["boundaries", "note", "error"])
    shown["boundaries"] = [
        " ".join(f"{b:.6g}" for b in own) if isinstance(own, list) else "failed"
        for own in table["boundaries"]
    ]
    output.table(table, shown)
    if not output.json:
        _tell_remarks(table, ["method"])
    plotting.save(partial(stratopt.plot_comparison, table))


def frontier(
    file: File,
    *,
    x: Size = None,
    sweep: Sweep,
    precision: Precision,
    constraints: Constraints,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Show precision against the sample size and the number of strata."""
    plotting.check(output.out, file)
    options = {**given(precision, constraints), **sweep.parsed()}
    table = stratopt.frontier(_read(file, x, constraints, reading, output), x, **options)
    shown = ["target", "target_value", "strata", "sample_size", "cv", "gain", "cost", "optimal"]
    output.table(table, table[shown])
    if not output.json:
        _tell_remarks(table[table["error"].notna()], ["target_value", "strata"])
    plotting.save(partial(stratopt.plot_frontier, table))


def _batch_columns(frame: Any, x: list[str], others: list[Any]) -> list[Any]:
    from ..columns import find_column

    skipped = {find_column(frame, name) for name in others if name is not None}
    return x or [name for name in frame.columns if name not in skipped]


def batch(
    file: File,
    *,
    x: Annotated[list[str] | None, typer.Option("--x", help="A size variable; may repeat.")] = None,
    all_except: Annotated[
        list[str] | None, typer.Option(help="Take every column but these (and --by) as an --x.")
    ] = None,
    by: By = None,
    sweep: Sweep,
    precision: Precision,
    constraints: Constraints,
    method: Annotated[str | None, option("Method", "One or several: exact,cumrootf.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Threads; by default one for each core.")
    ] = None,
    checkpoint: Annotated[
        str | None,
        typer.Option(help="Keeps finished work. By default OUT.checkpoint, until OUT is written."),
    ] = None,
    scheduler: Scheduler = None,
    reading: Reading,
    output: Output,
) -> None:
    """Solve many independent problems: columns by groups by settings."""
    if bool(x) == bool(all_except):
        raise InputError(
            "Name the size variables with --x, or the other columns with --all-except."
        )
    scratch = (
        f"{output.out}.checkpoint" if output.out not in (None, "-") and not checkpoint else None
    )
    output.check_table(file, checkpoint)
    protect_inputs(checkpoint, file)
    options = {**given(precision, constraints), **sweep.parsed()}
    for name, text in (("method", method), ("allocation", constraints.allocation)):
        options[name] = text and text.replace(",", " ").split()
    others = [*(by or ()), *constraints.columns()]
    frame = reading.read(file, [*x, *others] if x else None, as_text=bool(by))
    columns = _batch_columns(frame, x or [], [*others, *(all_except or ())])
    announce_compiling()
    try:
        with client(scheduler) as executor:
            options.update(executor=executor, workers=workers, checkpoint=checkpoint or scratch)
            table = stratopt.stratify_many(frame, columns, by=by, **options).table
    except KeyboardInterrupt:
        if kept := checkpoint or scratch:
            say(f"What is finished is kept in {kept}. Run the same command to go on.")
        raise
    names = list(table.columns[: list(table.columns).index("target")])
    shown = [*names, "target", "target_value", "population_size", "sample_size", "cv", "optimal"]
    shown += [name for name in ("allocation", "method") if table[name].nunique() > 1]
    output.table(table, table[shown].head(_MOST_SHOWN) if scratch else table[shown])
    if scratch and len(table) > _MOST_SHOWN and not output.json:
        print(f"... and {len(table) - _MOST_SHOWN:,} more in {output.out}")
    if scratch:
        os.remove(scratch)
    failed = table[table["error"].notna()]
    _tell_remarks(failed, names)
    say(
        f"{counted(len(table), 'problem')}: {table['optimal'].sum():,} proven optimal, "
        f"{len(failed):,} failed; {counted((table['dropped'] > 0).sum(), 'problem')} dropped rows."
    )
