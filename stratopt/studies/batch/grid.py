"""`stratify_many`: columns by groups by settings, as independent problems."""

import itertools
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import takes
from stratopt.designs.design import Design
from stratopt.frames.columns import as_frame, file_rows, find_column
from stratopt.frames.labels import Label, group_rows, label_columns
from stratopt.frames.units import Units, find_missing, is_name, read_units, rows_at, shown_marks
from stratopt.models.forms import checked_model
from stratopt.models.history import History, in_domain
from stratopt.requests.by_size import BatchRequest, DomainOptions
from stratopt.requests.settings import as_choices
from stratopt.requests.study import is_by_variable
from stratopt.requests.task import Task, make_task
from stratopt.studies.result_table import RESULT_COLUMNS, result_row, result_table

from .checkpoint import Checkpoint, problem_key
from .workers import Job, Result, run_jobs

_SETTING_COLUMNS = ("x", "strata", "target", "target_value", "allocation", "method")


@dataclass(frozen=True, repr=False)
class Batch:
    """`table` has a row for each problem; `designs` has its design, or None beside an `error`."""

    table: pd.DataFrame
    designs: tuple[Design | None, ...] = field(compare=False)

    def __repr__(self) -> str:
        return repr(self.table)


def _grid(request: BatchRequest) -> list[DomainOptions]:
    allocations, methods = (
        as_list(request.allocation) or ["neyman"],
        as_list(request.method) or ["exact"],
    )
    return [
        request.one_design(strata=strata, allocation=allocation, method=method, **target)
        for strata, target, allocation, method in itertools.product(
            as_choices(request.strata) or [None], request.targets(), allocations, methods
        )
    ]


def _problem_cells(task: Task) -> dict[str, Any]:
    settings, name = task.settings, " and ".join(map(str, task.sizes))
    cells = name, settings.strata, *task.target_cells(), settings.allocation, settings.method
    return dict(zip(_SETTING_COLUMNS, cells, strict=True))


def _group_model(model: Any, by: list[str], labels: tuple[Label, ...]) -> Any:
    """Each learned model as a group has it."""
    models = model if is_by_variable(model) else {None: model}
    found = {y: in_domain(checked_model(stated), by, labels) for y, stated in models.items()}
    return found if is_by_variable(model) else found[None]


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


def _read_groups(
    frame: pd.DataFrame, x: Hashable, roles: dict[str, Any], groups: list[Ints]
) -> list[Units | str]:
    """Each group's units, or why they cannot be read. A bad cell fails its own group only."""
    named = [find_column(frame, own) for own in (x, *roles.values()) if own is x or is_name(own)]
    try:
        units = read_units(frame, x, roles)
        return list(units.divided(groups))
    except InputError as error:
        failed: list[Units | str] = [str(error)] * len(groups)
    if len(named) <= len(roles):  # values given apart cannot be split here
        return failed
    found: list[Units | str] = []
    marks = shown_marks(frame := frame[list(dict.fromkeys(named))])
    for rows in groups:
        try:
            found.append(read_units(rows_at(frame, rows, marks), x, roles))
        except InputError as error:
            found.append(str(error))
    return found if any(isinstance(own, Units) for own in found) else failed


@takes(BatchRequest)
def stratify_many(request: BatchRequest) -> Batch:
    """Stratify each column `x` in each group `by`, under each combination of settings.

    `strata`, the target, `allocation` and `method` may each be a list. Other options are those of
    `stratify`. Rows come by column, then group, then settings, however the work was shared out.

    Args:
        domains, domain_cv: Make each design one over these domains, as `stratify_domains` does.
        executor: A Dask client, or any concurrent.futures executor. By default, local threads.
        workers: How many local threads; by default one for each core.
        checkpoint: A file that keeps each result as it is finished. A later call with the same
            file solves only the problems that it does not hold.
    """
    frame, grid, domains = as_frame(request.frame), _grid(request), as_list(request.domains)
    columns = [x if isinstance(x, list) else find_column(frame, x) for x in as_list(request.x)]
    grids = [[make_task(options, frame, x, domains) for options in grid] for x in columns]
    by, groups = _groups(frame, request.by, request.missing)
    if not grids or not groups:
        raise InputError("There is nothing to solve. Give one or more columns x, and some rows.")
    names = label_columns(
        by, (*_SETTING_COLUMNS, *RESULT_COLUMNS, *(["bias"] if request.take_none else ()))
    )
    models = grids[0][0].study.models.values()
    has_group_models = any(isinstance(model, History) and model.by for model in models)
    store = None if request.checkpoint is None else Checkpoint(request.checkpoint)
    rows: list[dict[str, Any]] = []
    results: dict[int, Result] = {}
    keys, jobs = {}, []
    for x, tasks in zip(columns, grids, strict=True):
        first, cells = tasks[0], list(map(_problem_cells, tasks))
        parts = _read_groups(frame, first.sizes[0], first.roles, [members for _, members in groups])
        for (labels, members), units in zip(groups, parts, strict=True):
            if has_group_models:
                model = _group_model(request.model, by, labels)
                tasks = [
                    make_task(replace(options, model=model), frame, x, domains) for options in grid
                ]
            pending, named = (
                dict(enumerate(tasks, len(rows))),
                dict(zip(names, labels, strict=True)),
            )
            rows += [{**named, **described} for described in cells]
            if isinstance(units, str):
                results.update(dict.fromkeys(pending, units))
                continue
            job = Job(units, frame[first.by].iloc[members] if domains else None, pending)
            if store is not None:
                keys.update({row: problem_key(*job[:2], task) for row, task in pending.items()})
                for row in list(pending):
                    if (kept := store.get(keys[row])) is not None:
                        results[row] = kept
                        del pending[row]
            if pending:
                jobs.append(job)
    for row, result in results.items():
        rows[row].update(result_row(result))
    with closing(run_jobs(jobs, request.executor, grids[0][0].settings.workers)) as finished:
        for solved in finished:
            results.update(solved)
            for row, result in solved.items():
                rows[row].update(result_row(result))
            if store is not None:
                store.add({keys[i]: done for i, done in solved.items() if isinstance(done, Design)})
            tell(f"Solved {len(results):,} of {len(rows):,}", len(results) / len(rows))
    ordered = (results[row] for row in range(len(rows)))
    return Batch(
        result_table(rows, (*names, *_SETTING_COLUMNS, *RESULT_COLUMNS)),
        tuple(None if isinstance(result, str) else result for result in ordered),
    )
