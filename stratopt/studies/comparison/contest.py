"""One problem of a comparison: a row for each method, on one sorted population."""

import math
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.strata import pooled
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.progress import tell
from stratopt.boundaries.problem import Problem
from stratopt.designs.describe import minimised
from stratopt.designs.design import Design
from stratopt.frames.units import Units
from stratopt.planners.plan import Ordered, plan_ordered, put_in_order
from stratopt.requests.by_size import CompareRequest, DomainOptions
from stratopt.requests.task import Task, make_task
from stratopt.studies.batch.workers import Allowance, reason
from stratopt.studies.result_table import result_row

from .your_method import Rule, boundaries_by, one_at_a_time

if TYPE_CHECKING:
    from stratopt.boundaries.exact.on_density import DensityProblem

Row = dict[str, Any]  # its `value` is what the target asks to have the least of

_FIGURES = ("boundaries", "sample_size", "variance", "cv", "cost", "optimal", "bias")
_ONE_STRATUM = {"strata": 1, "take_all": 0}  # in each domain, which is what "srs" then means


@dataclass(frozen=True)
class Contest:
    request: CompareRequest  # with one population as its data, in memory
    options: DomainOptions  # with one number of strata and one target
    task: Task  # the exact method's
    units: Units
    methods: dict[str, Rule | None]  # "exact" comes first; None for those that are built in
    kept: dict[str, Row] = field(default_factory=dict)  # rows that a checkpoint holds

    @property
    def is_plain(self) -> bool:
        return not (self.task.by or self.task.is_by_name)


class Standings(NamedTuple):
    rows: dict[str, Row]  # by method
    notices: Sequence[str] = ()  # of the population, which every method shares
    population_size: int | None = None
    failure: StratoptError | None = None  # of the exact method, which leaves no other a loss


def _design_row(design: Design, shared: Sequence[str]) -> Row:
    note = " ".join(notice for notice in design.notices if notice not in shared) or None
    figures = {name: cell for name, cell in result_row(design).items() if name in _FIGURES}
    return {**figures, "note": note, "value": minimised(design)[1]}


def _srs_row(problem: Problem) -> Row:
    settings, moments = problem.settings, problem.latest_moments[0, 0]
    filled = moments["units"] > 0
    whole = pooled(
        problem.strata(problem.latest_moments).take(filled), settings.ddof, moments["noise"][filled]
    )
    units = allocate_strata(TargetedStrata(whole, settings.target)).units
    variance = whole.variance(units)
    cost = None if settings.cost is None else float(whole.cost @ units) + settings.target.overhead
    return {
        "boundaries": [],
        "sample_size": int(units[0]),
        "variance": variance,
        "cv": math.sqrt(variance) / abs(whole.total) if whole.total else None,
        "cost": cost,
        "value": (cost or int(units[0])) if settings.target.is_precision else variance,
    }


def _density(contest: Contest, population: Any) -> "DensityProblem":
    from stratopt.boundaries.exact.on_density import DensityProblem

    if not contest.is_plain:
        raise InputError("A distribution is of one size variable, with no domains. Leave it out.")
    request, settings, cells = contest.request, contest.task.settings, population.cells
    ends = cells.x.min(), cells.highest(np.arange(len(cells.x))).max()
    return DensityProblem(
        request.distribution,
        support=ends if request.support is None else request.support,
        model=settings.model,
        cost=settings.cost,
        allocation="proportional" if settings.allocation == "proportional" else "neyman",
    )


def _method_row(contest: Contest, name: str, population: Ordered, given: Any) -> Row:
    """One method's row of the comparison.

    `given` are the method's boundaries, where they are known already.
    """
    request, exact = contest.request, contest.task
    if name == "srs" and contest.is_plain:
        return _srs_row(Problem(population, exact.settings))  # type: ignore[arg-type]
    if (rule := contest.methods[name]) is not None:
        given = boundaries_by(rule, exact, population, contest.options.offered())
    chosen: dict[str, Any] = {"method": name} if given is None else {"boundaries": given}
    options = replace(contest.options, **(_ONE_STRATUM if name == "srs" else chosen))
    task = make_task(options, request.data, request.x, request.by)
    task = task.run_with(exact.settings.deadline, exact.settings.workers)
    return _design_row(plan_ordered(task, population), population.domains.notices)


def _timed_row(contest: Contest, name: str, population: Ordered, given: Any) -> Row:
    is_function = contest.methods[name] is not None
    tell(f"Running {name}")
    with one_at_a_time if is_function else nullcontext():
        started = time.perf_counter()
        try:
            row = _method_row(contest, name, population, given)
        except Exception as error:  # a user's function may raise anything
            if name == "exact" or not (is_function or isinstance(error, StratoptError)):
                raise
            row = {"error": reason(error)}
        return {**row, "seconds": time.perf_counter() - started}


def _rows(contest: Contest, population: Ordered, allowance: Allowance) -> dict[str, Row]:
    given, density, rows = {"given": contest.request.boundaries}, None, {}
    if contest.request.distribution is not None:
        density = _density(contest, population)
        given["distribution"] = density.optimise(contest.task.settings.strata).boundaries.tolist()
    for name in contest.methods:
        if allowance.is_cancelled:
            break
        row = contest.kept.get(name) or _timed_row(contest, name, population, given.get(name))
        if density is not None and "error" not in row:
            row = {**row, "distribution_objective": density.score(row["boundaries"])}
        rows[name] = row
    return rows


def hold(contest: Contest, allowance: Allowance) -> Standings:
    """Run every method. They share the sort, and the problem's time limit."""
    contest = replace(contest, task=allowance.started(contest.task))
    try:
        population = put_in_order(contest.task, contest.request.data, contest.units)
        rows = _rows(contest, population, allowance)
    except StratoptError as error:
        return Standings({name: {"error": str(error)} for name in contest.methods}, failure=error)
    return Standings(rows, population.domains.notices, int(population.sizes.sum()))
