"""`stratopt batch`."""

from typing import Any

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.cli.flags.checkpoint import CHECKPOINT_HELP, resumable
from stratopt.cli.flags.cluster import client
from stratopt.cli.flags.design import ConstraintFlags, Precision, Sweep
from stratopt.cli.flags.frame import Earlier, Learned
from stratopt.cli.flags.output import Output, protect_inputs, tell_remarks
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling, say

_MOST_SHOWN = 40


def _all_but(frame: Any, others: list[Any]) -> list[Any]:
    from stratopt.frames.columns import find_column

    skipped = {find_column(frame, name) for name in others if name is not None}
    return [name for name in frame.columns if name not in skipped]


def batch(
    file: File,
    *,
    x: list[str] | None = flag("A size variable; may repeat."),
    all_except: list[str] | None = flag("Take every column but these (and --by) as an --x."),
    by: list[str] | None = flag("A column whose labels form groups; may repeat."),
    domains: list[str] | None = flag("A column whose labels form each design's domains."),
    sweep: Sweep,
    precision: Precision,
    earlier: Earlier,
    constraints: ConstraintFlags,
    method: str | None = flag("One or several: exact,cumrootf.", "Method"),
    checkpoint: str | None = flag(CHECKPOINT_HELP),
    scheduler: str | None = flag("The address of a Dask scheduler to run on.", "Dask"),
    reading: Reading,
    output: Output,
) -> None:
    """Solve many independent problems: columns by groups by settings.

    Example:
      stratopt batch farms.csv --x area --by region --strata 3,4 --cv 2% --out designs.csv
    """
    import pandas as pd

    if (x and all_except) or not (x or all_except or earlier.periods):
        raise InputError(
            "Name the size variables with --x, or the other columns with --all-except."
        )
    output.check_table(file, checkpoint, earlier.history)
    protect_inputs(checkpoint, file, earlier.history)
    earlier.check()
    options = {**given(precision, constraints), **sweep.parsed()}
    for name, text in (("method", method), ("allocation", constraints.allocation)):
        options[name] = text and text.replace(",", " ").split()
    labels = [*(by or ()), *(domains or ())]
    columns = earlier.needed(file, x, labels, options)
    frame = reading.read(file, columns, as_text=bool(labels) or earlier.is_given)
    others = [*labels, *(constraints.y or ()), constraints.weight, constraints.certainty]
    others += [*(earlier.id or ()), earlier.period, *(all_except or ())]
    sizes: list[Any] = [*x] if x else _all_but(frame, others) if all_except else [None]
    parts = [Learned(frame, sizes, options, [])]
    if earlier.is_learning:  # each size variable has a model of its own
        parts = [earlier.learned(frame, size, by or domains, reading, options) for size in sizes]
    announce_compiling()
    with resumable(checkpoint, output) as kept, client(scheduler) as executor:
        shared = {"by": by, "domains": domains, "executor": executor, "checkpoint": kept}
        batches = [
            stratopt.stratify_many(part.frame, part.x, **shared, **part.options) for part in parts
        ]
        table = pd.concat([batch.table for batch in batches], ignore_index=True)
        _show(table, output)


def _show(table: Any, output: Output) -> None:
    names = list(table.columns[: list(table.columns).index("target")])
    shown = [*names, "target", "target_value", "population_size", "sample_size", "cv", "optimal"]
    shown += [name for name in ("allocation", "method") if table[name].nunique() > 1]
    output.table(table, table[shown].head(_MOST_SHOWN) if output.is_file else table[shown])
    if output.is_file and len(table) > _MOST_SHOWN and not output.json:
        print(f"... and {len(table) - _MOST_SHOWN:,} more in {output.out}")
    failed = table[table["error"].notna()]
    tell_remarks(failed, names)
    say(
        f"{counted(len(table), 'problem')}: {table['optimal'].sum():,} proven optimal, "
        f"{len(failed):,} failed; {counted((table['dropped'] > 0).sum(), 'problem')} dropped rows."
    )
