"""A batch's unit of work: some groups of one column, solved together wherever they can be."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Ints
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

from .workers import Allowance, reason

SETTLED = -1  # in place of the row of a problem that needs no solving

Result = Design | str  # or why there is none


class Job(NamedTuple):
    units: Units  # of each group in turn
    starts: Ints  # each group's first unit, and then the number of units
    labels: Any  # a frame of the units' domain columns, if the tasks have domains
    tasks: list[Task]  # to be solved on every group
    rows: Ints  # of the batch's table, by group and then by task

    def group(self, place: int) -> tuple[Units, Any]:
        """One group's units, and their labels."""
        rows = slice(*self.starts[place : place + 2].tolist())
        return self.units.part(rows), None if self.labels is None else self.labels.iloc[rows]

    def pending(self, place: int) -> Iterator[tuple[int, Task]]:
        """The tasks that a group has left, each after its row."""
        listed = zip(self.rows[place].tolist(), self.tasks, strict=True)
        return ((row, task) for row, task in listed if row != SETTLED)


def _is_plain(task: Task) -> bool:
    settings = task.settings
    is_simple = not (task.by or task.is_by_name or settings.take_none or settings.round_to)
    return is_simple and is_exact_neyman(settings)


def _as_domains(job: Job, task: Task) -> tuple[Population, Ints, list[int]]:
    """The groups that have any units, as the domains of one population.

    Also each domain's place among the groups, and how many rows it dropped.
    """
    count = len(job.rows)
    codes = np.repeat(np.arange(count), np.diff(job.starts))
    groups = Groups([], [(place,) for place in range(count)], codes)
    split = split_groups(groups, job.units, task.settings.missing)
    places = np.array([place for (place,) in split.domains.labels])
    dropped = np.zeros(count, np.int64)
    if split.domains.dropped:
        is_missing = np.isnan(list(job.units.columns.values())).any(axis=0)
        dropped = np.bincount(codes[is_missing], minlength=count)
    population = sorted_population(split, task.variables, task.settings)
    return population, places, dropped[places].tolist()


def _solve_at_once(job: Job, allowance: Allowance) -> dict[int, Result]:
    """The problems that one plain search settles. Python then does little for each."""
    results: dict[int, Result] = {}
    population = None
    for task, by_group in zip(job.tasks, job.rows.T, strict=True):
        if np.count_nonzero(by_group != SETTLED) < 2 or not _is_plain(task):
            continue
        task = allowance.started(task)
        if population is None:  # sorted once: the settings that vary do not change it
            population, places, dropped = _as_domains(job, task)
        problem, target = Problem(population, task.settings), task.settings.target
        rows = by_group[places].tolist()
        found = solve_at_once(problem, [None if row == SETTLED else target for row in rows])
        answers = {
            d: answer
            for d, answer in found.items()
            if not answer.is_cut_short and answer.is_variance_proven is not False
        }
        designs = assemble_each(task, problem, answers, dropped)
        results.update({rows[d]: design for d, design in designs.items()})
    return results


def solve_job(job: Job, allowance: Allowance) -> dict[int, Result]:
    """A result for each of the job's rows. Each problem has a time limit of its own."""
    results: dict[int, Result] = {}
    with suppress(Exception):  # whatever is wrong is found again below, for its own group
        results = _solve_at_once(job, allowance)
    left = job._replace(rows=np.where(np.isin(job.rows, list(results)), SETTLED, job.rows))
    for place in np.flatnonzero((left.rows != SETTLED).any(axis=1)).tolist():
        (units, labels), ordered = job.group(place), None
        for row, task in left.pending(place):
            if allowance.is_cancelled:
                return results
            task = allowance.started(task)
            try:
                ordered = ordered or put_in_order(task, labels, units)
                results[row] = plan_ordered(task, ordered)
            except Exception as error:  # a user's model may raise anything
                results[row] = reason(error)
    return results
