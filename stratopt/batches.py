"""`stratify_many`: columns by groups by settings, as independent problems."""

import itertools
import os
from collections.abc import Generator, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .checkpoints import Checkpoint, problem_key
from .columns import as_frame, file_rows, find_column
from .design import Design
from .errors import InputError, StratoptError, counted, notify
from .exact import opening_search
from .groups import Label, group_rows, label_columns
from .options import as_list, whole
from .planning import is_exact_neyman, plan_problem
from .population import make_population
from .problem import Problem
from .progress import tell
from .results import RESULT_COLUMNS, result_row, result_table
from .searching import Search, begin_together
from .settings import Settings, make_settings
from .units import Units, complete_units, find_missing, read_units

_VARIED = ("strata", "n", "cv", "margin", "budget", "allocation", "method")
_SETTING_COLUMNS = ("x", "strata", "target", "target_value", "allocation", "method")
_CHUNK_UNITS, _CHUNK_TASKS = 100_000, 16

Result = Design | str


@dataclass(frozen=True, repr=False)
class Batch:
    """`table` has a row for each problem; `designs` has its design, or None beside an `error`."""

    table: pd.DataFrame
    designs: tuple[Design | None, ...] = field(compare=False)

    def __repr__(self) -> str:
        return repr(self.table)


@dataclass(frozen=True)
class Task:
    """One column of one group, with the settings that still have to be solved on it."""

    units: Units
    settings: dict[int, Settings]  # by row of the result


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, StratoptError) else f"{type(error).__name__}: {error}"


def solve_tasks(tasks: list[Task]) -> dict[int, Result]:
    """Set up every problem, then search them all, so that threads seldom wait for the GIL."""
    results: dict[int, Result] = {}
    problems: dict[int, Problem] = {}
    openings: dict[int, Search] = {}
    for task in tasks:
        population = None  # sorted once: the settings that vary do not change it
        for index, settings in task.settings.items():
            try:
                if population is None:
                    population = make_population(
                        complete_units(task.units, settings.missing), settings
                    )
                problem = Problem(population, settings)
                if is_exact_neyman(settings):
                    openings[index] = opening_search(problem, settings.target)
                problems[index] = problem
            except Exception as error:  # a user's model may raise anything
                results[index] = _reason(error)
    begin_together(list(openings.values()))
    for index, problem in problems.items():
        try:
            results[index] = plan_problem(problem, openings.get(index))
        except Exception as error:
            results[index] = _reason(error)
    return results


def _chunks(tasks: list[Task], workers: int) -> Iterator[list[Task]]:
    """Enough work to outweigh handing it over, and little enough to finish soon."""
    most = min(max(len(tasks) // (4 * workers), 1), _CHUNK_TASKS)
    chunk: list[Task] = []
    size = 0
    for task in tasks:
        chunk.append(task)
        size += len(task.units) * len(task.settings)
        if size >= _CHUNK_UNITS or len(chunk) >= most:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _run(tasks: list[Task], executor: Any, workers: int) -> Generator[dict[int, Result]]:
    with ExitStack() as stack:
        if executor is None:
            executor = pool = ThreadPoolExecutor(workers, "stratopt-batch")
            stack.callback(pool.shutdown, wait=False)
        elif hasattr(
            executor, "get_executor"
        ):  # a Dask client, which reruns what a lost worker had
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError("executor must be a Dask client or a concurrent.futures executor.")
        futures = []
        for chunk in _chunks(tasks, workers):
            futures.append(executor.submit(solve_tasks, chunk))
            stack.callback(futures[-1].cancel)
        for future in as_completed(futures):
            yield future.result()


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
    with closing(_run(tasks, executor, workers)) as finished:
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
