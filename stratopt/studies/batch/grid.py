"""`stratify_many`: columns by groups by settings, as independent problems."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.checks import as_choices, as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.design import Design
from stratopt.frames.columns import as_frame, file_rows, find_column
from stratopt.frames.labels import Groups, Label, group_rows, label_columns
from stratopt.frames.units import Units, find_missing, is_name, read_units, rows_at, shown_marks
from stratopt.models.forms import checked_model
from stratopt.models.history import History, in_domain
from stratopt.requests.by_size import BatchRequest, DomainOptions
from stratopt.requests.study import is_by_variable
from stratopt.requests.task import Task, make_task, require_same_variables
from stratopt.studies.result_table import RESULT_COLUMNS, result_columns, typed_table

from .checkpoint import Checkpoint, problem_key
from .jobs import SETTLED, Job, Result, solve_job
from .workers import run_jobs

_SETTING_COLUMNS = ("x", "strata", "target", "target_value", "allocation", "method")
# A job has enough work to outweigh handing it over, and little enough to finish soon.
_JOB_UNITS, _JOB_GROUPS = 100_000, 256
_JOBS_PER_THREAD = 4  # at least, so that the threads end together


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


def _groups(frame: pd.DataFrame, by: Any, missing: str) -> Groups:
    if not as_list(by):
        return Groups([], [()], np.zeros(len(frame), np.int64))
    groups = group_rows(frame, by)
    if groups.codes.min(initial=0) < 0:
        find_missing(groups.presence(), missing, file_rows(frame))  # unless they may be dropped
        notify(f"Dropped {counted((groups.codes < 0).sum(), 'row')} with no label to group by.")
    notify(*groups.notices())
    return groups


def _read_column(
    frame: pd.DataFrame, task: Task, groups: Groups
) -> tuple[Units | None, dict[int, str]]:
    """The frame's units, and why any groups cannot be read. A bad cell fails its own group only."""
    x, roles = task.sizes[0], task.roles
    named = [find_column(frame, name) for name in (x, *filter(is_name, roles.values()))]
    try:
        return read_units(frame, x, roles), {}
    except InputError as error:
        all_failed = dict.fromkeys(range(len(groups.labels)), str(error))
    if len(named) <= len(roles):  # values given apart cannot be split here
        return None, all_failed
    columns, part, failed = {role: np.zeros(len(frame)) for role in ("x", *roles)}, None, {}
    marks = shown_marks(frame := frame[list(dict.fromkeys(named))])
    for group, rows in enumerate(groups.positions()):
        try:
            part = read_units(rows_at(frame, rows, marks), x, roles)
        except InputError as error:
            failed[group] = str(error)
            continue
        for role, values in part.columns.items():
            columns[role][rows] = values
    if part is None:
        return None, all_failed
    return Units(columns, part.names, places=file_rows(frame)), failed


def _shares(starts: Ints, tasks: int, most: int) -> Iterator[slice]:
    """Runs of at most `most` neighbouring groups, each enough work for one job."""
    first, count = 0, len(starts) - 1
    while first < count:
        stop = int(starts.searchsorted(starts[first] + _JOB_UNITS / tasks))
        yield (share := slice(first, min(stop, first + most, count)))
        first = share.stop


class _Ledger:
    """The results so far by row, and the checkpoint that keeps them, if there is one."""

    def __init__(self, checkpoint: Any) -> None:
        self.results: dict[int, Result] = {}
        self._store = None if checkpoint is None else Checkpoint(checkpoint)
        self._keys: dict[int, str] = {}

    def settles(self, job: Job) -> bool:
        """Settle those of a job's problems that the checkpoint holds. Are none left?"""
        if self._store is not None:
            for place, rows in enumerate(job.rows):
                units, labels = job.group(place)
                for row, task in job.pending(place):
                    self._keys[row] = key = problem_key(units, labels, task)
                    if (kept := self._store.design(key)) is not None:
                        self.results[row], rows[rows == row] = kept, SETTLED
        return bool((job.rows == SETTLED).all())

    def record(self, solved: dict[int, Result]) -> None:
        self.results.update(solved)
        if self._store is not None:
            self._store.add_designs(
                {self._keys[row]: done for row, done in solved.items() if isinstance(done, Design)}
            )


def _column_jobs(
    request: BatchRequest, x: Any, tasks: list[Task], groups: Groups, rows: Ints, ledger: _Ledger
) -> Iterator[Job]:
    """What is left to solve of one column. `rows` are its problems', by group and then task."""
    frame, first, (order, starts) = request.frame, tasks[0], groups.in_order
    units, failed = _read_column(frame, first, groups)
    for group, text in failed.items():
        ledger.results.update(dict.fromkeys(rows[group].tolist(), text))
        rows[group] = SETTLED
    if units is None:
        return
    models = first.study.models.values()
    has_group_models = any(isinstance(model, History) and model.by for model in models)
    even_share = len(rows) // (_JOBS_PER_THREAD * first.settings.workers)
    most = 1 if has_group_models else min(max(even_share, 1), _JOB_GROUPS)
    for share in _shares(starts, len(tasks), most):
        if has_group_models:
            model = _group_model(request.model, groups.names, groups.labels[share.start])
            grid = _grid(replace(request, model=model))
            tasks = [make_task(options, frame, x, first.by) for options in grid]
        edges = starts[share.start : share.stop + 1]
        members = order[edges[0] : edges[-1]]
        labels = frame[first.by].iloc[members] if first.by else None
        job = Job(units.take(members), edges - edges[0], labels, tasks, rows[share])
        if not ledger.settles(job):
            yield job


def _problem_columns(grids: list[list[Task]], groups: Groups, names: list[str]) -> dict[str, Any]:
    """The columns that say which problem each row is."""
    columns: dict[str, list[Any]] = {name: [] for name in (*names, *_SETTING_COLUMNS)}
    for tasks in grids:
        for k, name in enumerate(names):
            columns[name] += [labels[k] for labels in groups.labels for _ in tasks]
        described = list(map(_problem_cells, tasks))
        for name in _SETTING_COLUMNS:
            columns[name] += [cells[name] for cells in described] * len(groups.labels)
    return columns


@reads_named_columns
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
    for tasks in grids:
        require_same_variables(tasks)
    groups = _groups(frame, request.by, request.missing)
    if not grids or not grid or not groups.labels:
        raise InputError("There is nothing to solve. Give one or more columns x, and some rows.")
    names = label_columns(
        groups.names, (*_SETTING_COLUMNS, *RESULT_COLUMNS, *(["bias"] if request.take_none else ()))
    )
    count = len(grids) * len(groups.labels) * len(grid)
    rows = np.arange(count).reshape(len(grids), -1, len(grid))
    request, ledger = replace(request, frame=frame), _Ledger(request.checkpoint)
    jobs = itertools.chain.from_iterable(
        _column_jobs(request, x, tasks, groups, of_column, ledger)
        for x, tasks, of_column in zip(columns, grids, rows, strict=True)
    )
    workers = grids[0][0].settings.workers
    with closing(run_jobs(solve_job, jobs, request.executor, workers)) as finished:
        for solved in finished:
            ledger.record(solved)
            tell(f"Solved {len(ledger.results):,} of {count:,}", len(ledger.results) / count)
    ordered = [ledger.results[row] for row in range(count)]
    return Batch(
        typed_table({**_problem_columns(grids, groups, names), **result_columns(ordered)}),
        tuple(None if isinstance(result, str) else result for result in ordered),
    )
