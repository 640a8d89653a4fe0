"""Solve many problems on threads or on a cluster, with a failure as one more result."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.deadline import Deadline
from stratopt.base.errors import InputError, StratoptError
from stratopt.boundaries.apart import is_exact_neyman, solve_at_once
from stratopt.boundaries.population import Population, sorted_population
from stratopt.boundaries.problem import Problem
from stratopt.designs.design import Design
from stratopt.frames.domains import split_groups
from stratopt.frames.labels import Groups
from stratopt.frames.units import Units
from stratopt.planners.assemble import assemble_each
from stratopt.planners.plan import plan_ordered, put_in_order
from stratopt.requests.task import Task

# Enough work to outweigh handing it over, and little enough to finish soon.
_CHUNK_UNITS, _CHUNK_JOBS = 100_000, 256

Result = Design | str


class Job(NamedTuple):
    """One column of one group, with the tasks that still have to be solved on it."""

    units: Units
    labels: Any  # a frame of its domain columns, if the tasks have domains
    tasks: dict[int, Task]  # by row of the result


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, StratoptError) else f"{type(error).__name__}: {error}"


def _is_plain(task: Task) -> bool:
    settings = task.settings
    is_simple = not (task.by or task.is_by_name or settings.take_none or settings.round_to)
    return is_simple and is_exact_neyman(settings)


def _as_domains(jobs: list[Job], task: Task) -> tuple[Population, list[int]]:
    """The jobs as the domains of one population, each labelled by its place; and their drops."""
    first, lengths = jobs[0].units, [len(job.units) for job in jobs]
    columns = {
        role: np.concatenate([job.units.columns[role] for job in jobs]) for role in first.columns
    }
    codes = np.repeat(np.arange(len(jobs)), lengths)
    groups = Groups([], [(place,) for place in range(len(jobs))], codes)
    split = split_groups(groups, Units(columns, first.names), task.settings.missing)
    is_missing = np.isnan(sum(columns.values())) if split.domains.dropped else codes[:0]
    dropped = np.bincount(codes[: len(is_missing)], is_missing, len(jobs)).astype(np.int64).tolist()
    return sorted_population(split, task.variables, task.settings), dropped


def _solve_at_once(jobs: list[Job], outer: Deadline | None) -> dict[int, Result]:
    """The problems that one plain search settles. Python then does little for each."""
    rows_by_task: dict[int, dict[int, int]] = {}
    for place, job in enumerate(jobs):
        for row, task in job.tasks.items():
            rows_by_task.setdefault(id(task), {})[place] = row
    results: dict[int, Result] = {}
    population, dropped = None, list[int]()
    for rows in rows_by_task.values():
        task = jobs[next(iter(rows))].tasks[next(iter(rows.values()))]
        if len(rows) == 1 or not _is_plain(task):
            continue
        task = task.run_with(Deadline(task.settings.time_limit, outer), workers=1)
        if population is None:  # sorted once: the settings that vary do not change it
            population, dropped = _as_domains(jobs, task)
        places = [int(place) for (place,) in population.domains.labels]
        problem, target = Problem(population, task.settings), task.settings.target
        answers = solve_at_once(problem, [target if place in rows else None for place in places])
        answers = {
            d: answer
            for d, answer in answers.items()
            if not answer.is_cut_short and answer.is_variance_proven is not False
        }
        designs = assemble_each(task, problem, answers, [dropped[place] for place in places])
        results.update({rows[places[d]]: design for d, design in designs.items()})
    return results


def solve_jobs(
    jobs: list[Job], workers: int = 1, outer: Deadline | None = None
) -> dict[int, Result]:
    """Cancelling `outer` ends every search. Each problem has a time limit of its own."""
    results: dict[int, Result] = {}
    with suppress(Exception):  # whatever is wrong is found again below, for its own job
        results = _solve_at_once(jobs, outer)
    for job in jobs:
        ordered = None
        for row, task in job.tasks.items():
            if row in results or (outer is not None and outer.is_cancelled):
                continue
            task = task.run_with(Deadline(task.settings.time_limit, outer), workers)
            try:
                ordered = ordered or put_in_order(task, job.labels, job.units)
                results[row] = plan_ordered(task, ordered)
            except Exception as error:  # a user's model may raise anything
                results[row] = _reason(error)
    return results


def _chunks(jobs: list[Job], workers: int) -> Iterator[list[Job]]:
    """Jobs that are solved together. They all have the same columns."""
    most = min(max(len(jobs) // (4 * workers), 1), _CHUNK_JOBS)
    chunk: list[Job] = []
    size = 0
    for job in jobs:
        if chunk and (
            size >= _CHUNK_UNITS
            or len(chunk) >= most
            or job.units.names is not chunk[0].units.names
        ):
            yield chunk
            chunk, size = [], 0
        chunk.append(job)
        size += len(job.units) * len(job.tasks)
    if chunk:
        yield chunk


def run_jobs(jobs: list[Job], executor: Any, workers: int) -> Generator[dict[int, Result]]:
    """Results as they come. Closing the generator cancels the rest."""
    chunks, extra = list(_chunks(jobs, workers)), ()
    with ExitStack() as stack:
        if executor is None:
            executor, outer = ThreadPoolExecutor(workers, "stratopt-batch"), Deadline()
            extra = max(workers // max(len(chunks), 1), 1), outer
            stack.callback(executor.shutdown, wait=False)
            stack.callback(outer.cancel)
        elif hasattr(executor, "get_executor"):  # a Dask client; it reruns what a lost worker had
            executor = executor.get_executor(pure=False)
        elif not hasattr(executor, "submit"):
            raise InputError("executor must be a Dask client or a concurrent.futures executor.")
        futures = []
        for chunk in chunks:
            futures.append(executor.submit(solve_jobs, chunk, *extra))
            stack.callback(futures[-1].cancel)
        for future in as_completed(futures):
            yield future.result()
