"""`stratify_many`: columns by groups by settings, as independent problems."""

import itertools
import os
from collections.abc import Hashable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .checkpoints import Checkpoint, problem_key
from .columns import as_frame, file_rows, find_column
from .design import Design
from .errors import InputError, counted, notify
from .groups import Label, group_rows, label_columns
from .options import as_list, whole
from .progress import tell
from .results import RESULT_COLUMNS, result_row, result_table
from .settings import Settings, make_settings
from .tasks import Result, Task, run_tasks
from .units import Units, find_missing, read_units

_VARIED = ("strata", "n", "cv", "margin", "budget", "allocation", "method")
_SETTING_COLUMNS = ("x", "strata", "target", "target_value", "allocation", "method")


@dataclass(frozen=True, repr=False)
class Batch:
    """`table` has a row for each problem; `designs` has its design, or None beside an `error`."""

    table: pd.DataFrame
    designs: tuple[Design | None, ...] = field(compare=False)

    def __repr__(self) -> str:
        return repr(self.table)


def _grid(options: dict[str, Any]) -> list[Settings]:
    varied = {name: values for name in _VARIED if (values := as_list(options.get(name)))}
    return [
        make_settings({**options, **dict(zip(varied, values, strict=True))})
        for values in itertools.product(*varied.values())
    ]


def _groups(
    frame: pd.DataFrame, by: Any, missing: str
) -> tuple[list[str], list[tuple[tuple[Label, ...], Any]]]:
    if not as_list(by):
        return [], [((), np.arange(len(frame)))]
    groups = group_rows(frame, by)
    if (gaps := find_missing(groups.presence(), missing, file_rows(frame))) is not None:
        notify(f"Dropped {counted(gaps.sum(), 'row')} with no label to group by.")
    notify(*groups.notices())
    return groups.names, list(zip(groups.labels, groups.positions(), strict=True))


def _read_column(
    frame: pd.DataFrame, x: Hashable, options: dict[str, Any]
) -> tuple[str, Units | str]:
    name = str(find_column(frame, x))
    for role in ("y", "weight", "certainty"):
        if isinstance(options.get(role), str):
            find_column(frame, options[role])
    try:
        return name, read_units(frame, x, options)
    except InputError as error:
        return name, str(error)


def stratify_many(
    frame: Any,
    x: Hashable | Sequence[Hashable],
    *,
    by: Hashable | Sequence[Hashable] | None = None,
    strata: int | Sequence[int] | None = None,
    executor: Any = None,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Batch:
    """Stratify each column `x` in each group `by`, under each combination of settings.

    `strata`, the target, `allocation` and `method` may each be a list. Other options are those of
    `stratify`. Rows come by column, then group, then settings, however the work was shared out.

    Args:
        executor: A Dask client, or any concurrent.futures executor. By default, local threads.
        workers: How many local threads; by default one for each core.
        checkpoint: A file that keeps each result as it is finished. A later call with the same
            file solves only the problems that it does not hold.
    """
    frame, grid = as_frame(frame), _grid({**options, "strata": strata})
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = (cores or 1) if workers is None else whole("workers", workers, most=1024)
    names, groups = _groups(frame, by, grid[0].missing)
    names = label_columns(names, (*_SETTING_COLUMNS, *RESULT_COLUMNS))
    if not as_list(x) or not groups:
        raise InputError("There is nothing to solve. Give one or more columns x, and some rows.")
    store = None if checkpoint is None else Checkpoint(checkpoint)
    rows: list[dict[str, Any]] = []
    results: dict[int, Result] = {}
    keys, tasks = {}, []
    for name, column in (_read_column(frame, one, options) for one in as_list(x)):
        for labels, members in groups:
            units = column if isinstance(column, str) else column.take(members)
            pending = {}
            for index, settings in enumerate(grid, len(rows)):
                target = settings.target
                own = (
                    name,
                    settings.strata,
                    target.name,
                    target.value,
                    settings.allocation,
                    settings.method,
                )
                rows.append(dict(zip((*names, *_SETTING_COLUMNS), (*labels, *own), strict=True)))
                if isinstance(units, str):
                    results[index] = units
                    continue
                if store is not None:
                    keys[index] = problem_key(units, settings)
                    if (kept := store.get(keys[index])) is not None:
                        results[index] = kept
                        continue
                pending[index] = settings
            if pending and not isinstance(units, str):
                tasks.append(Task(units, pending))
    with closing(run_tasks(tasks, executor, workers)) as finished:
        for solved in finished:
            results.update(solved)
            if store is not None:
                store.add({keys[i]: done for i, done in solved.items() if isinstance(done, Design)})
            tell(f"Solved {len(results):,} of {len(rows):,}", len(results) / len(rows))
    ordered = [results[index] for index in range(len(rows))]
    filled = [{**row, **result_row(result)} for row, result in zip(rows, ordered, strict=True)]
    return Batch(
        result_table(filled, (*names, *_SETTING_COLUMNS, *RESULT_COLUMNS)),
        tuple(None if isinstance(result, str) else result for result in ordered),
    )
