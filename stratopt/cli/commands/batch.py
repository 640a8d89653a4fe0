"""`stratopt batch`."""

import os
from typing import Any

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.cli.flags.cluster import client
from stratopt.cli.flags.design import ConstraintFlags, Precision, Sweep
from stratopt.cli.flags.output import Output, protect_inputs, tell_remarks
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling, say

_MOST_SHOWN = 40


def _batch_columns(frame: Any, x: list[str], others: list[Any]) -> list[Any]:
    from stratopt.frames.columns import find_column

    skipped = {find_column(frame, name) for name in others if name is not None}
    return x or [name for name in frame.columns if name not in skipped]


def batch(
    file: File,
    *,
    x: list[str] | None = flag("A size variable; may repeat."),
    all_except: list[str] | None = flag("Take every column but these (and --by) as an --x."),
    by: list[str] | None = flag("A column whose labels form groups; may repeat."),
    sweep: Sweep,
    precision: Precision,
    constraints: ConstraintFlags,
    method: str | None = flag("One or several: exact,cumrootf.", "Method"),
    checkpoint: str | None = flag(
        "Keeps finished work. By default OUT.checkpoint, until OUT is written."
    ),
    scheduler: str | None = flag("The address of a Dask scheduler to run on.", "Dask"),
    reading: Reading,
    output: Output,
) -> None:
    """Solve many independent problems: columns by groups by settings.

    Example:
      stratopt batch farms.csv --x area --by region --strata 3,4 --cv 2% --out designs.csv
    """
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
            options.update(executor=executor, checkpoint=checkpoint or scratch)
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
    tell_remarks(failed, names)
    say(
        f"{counted(len(table), 'problem')}: {table['optimal'].sum():,} proven optimal, "
        f"{len(failed):,} failed; {counted((table['dropped'] > 0).sum(), 'problem')} dropped rows."
    )
