"""The planner: read a task's units, give them to its engine, and assemble the design."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from stratopt.allocation.demands import Demands
from stratopt.allocation.feasibility import check_capacity, too_small
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.boundaries.apart import follows_formula, joined_answer, solve_apart
from stratopt.boundaries.buckets import bucketed_frame
from stratopt.boundaries.buckets.passes import OverPieces
from stratopt.boundaries.domain import Domain
from stratopt.boundaries.population import Population, sorted_population
from stratopt.boundaries.problem import Answer, Problem
from stratopt.designs.build import with_sections
from stratopt.designs.design import Design
from stratopt.designs.record import Rounding
from stratopt.frames.domains import split_domains
from stratopt.frames.labels import label_text
from stratopt.frames.pieces import ManyPieces
from stratopt.frames.units import Units, in_memory, is_name, read_units, settled_columns
from stratopt.requests.task import Task

from .aims import Aim, aims_of, assured, demands_of, tightest_targets, unmet
from .assemble import Solved, assemble
from .engines import APART, BOXES, SHARING, Engine, choose_engine

if TYPE_CHECKING:
    from stratopt.boundaries.boxes.cloud import Frame
    from stratopt.boundaries.several.incumbent import Incumbent

# A task's units in order: on one stratifier, or on each of several.
Ordered: TypeAlias = "Population | Frame"


def _solve_one_variable(engine: Engine, problem: Problem, aims: list[Aim]) -> Answer:
    """Run SHARING, or APART. The latter has an overall target only if there is one domain."""
    overall, targets = tightest_targets(aims, len(problem.domains))
    if engine is SHARING:
        from stratopt.boundaries.together import solve_shared

        assert overall is not None
        return solve_shared(problem, overall, targets)
    targets = targets if overall is None else [overall]
    labels = problem.population.domains.labels
    lacking = [label_text(domain) for domain, t in zip(labels, targets, strict=True) if t is None]
    if lacking:
        raise InputError(f"domain_cv has no value for {listing(lacking)}. Add it, or a target.")
    answer = joined_answer(problem, solve_apart(problem, targets))
    if overall is None and any(follows_formula(v, aims[0].limit) for v in problem.variants):
        return answer._replace(bound=None)  # which would be on a formula, and not on the sample
    return answer


def _require_found(best: "Incumbent", aims: list[Aim]) -> None:
    """If the search found no design, raise the error that says what stood in its way."""
    if best.value < np.inf:
        return
    problem, demands = best.problem, best.demands
    figures = problem.figures(problem.moments(best.cuts))
    if demands.spend is not None:
        least = float(figures.strata.cost @ figures.strata.least)
        raise too_small(demands.spend, least, "min_n in every stratum")
    used = demands.limited(figures, problem.starts).used(figures.strata.most)
    raise unmet(aims, used, problem.precision_limits(), is_proven=best.bound == np.inf)


def _solve_under_limits(
    engine: Engine, problem: Problem, demands: Demands, aims: list[Aim]
) -> tuple[Problem, Answer]:
    """Run SEVERAL or BOXES. Returns the problem as the search left it, with its true costs."""
    if demands.spend is not None and demands.spend.name == "n":
        check_capacity(demands.spend.value, problem.population.sizes.sum(), np.inf, "max_n")
        problem = problem.counting()
    if engine is BOXES:
        from stratopt.boundaries.boxes.solve import solve_boxes

        best, answer = solve_boxes(problem, demands)  # type: ignore[arg-type]
    else:
        from stratopt.boundaries.several.solve import solve_several

        best, answer = solve_several(problem, demands)
    _require_found(best, aims)
    if demands.spend is not None and answer.bound is not None:  # on the first variable's scale
        answer = answer._replace(bound=answer.bound * demands.first_unit)
    if demands.spend is not None and answer.grid is not None:
        answer = answer._replace(grid=(answer.grid[0] * demands.first_unit, answer.grid[1]))
    return best.problem.costed or best.problem, answer


def solve(task: Task, ordered: Ordered) -> Solved:
    """Put the task's limits on the frame's domains, and run its engine."""
    engine, settings, study = choose_engine(task), task.settings, task.study
    if isinstance(ordered, Population):
        problem = Problem(ordered, settings, may_shrink=bool(task.by) and not settings.boundaries)
    else:
        from stratopt.boundaries.boxes.solve import box_problem

        problem = box_problem(ordered, settings)
    labels = problem.population.domains.labels
    aims = aims_of(study, labels)
    if task.assurance is not None:
        aims = assured(aims, study, labels, task.assurance)
    is_one_variable = engine in (APART, SHARING)
    if not task.by and engine is not BOXES and not is_one_variable and not settings.boundaries:
        Domain(problem, 0, aims[0].limit).require_feasible()
    demands, applying, notices = None, aims, list[str]()
    if task.is_by_name or not is_one_variable:  # a design by name lists its demands' prices
        figures = problem.figures(problem.latest_moments)
        demands, applying, notices = demands_of(study, aims, figures, problem.starts)
    if is_one_variable:
        answer = _solve_one_variable(engine, problem, aims)
    else:
        assert demands is not None
        problem, answer = _solve_under_limits(engine, problem, demands, applying)
    return Solved(problem, answer._replace(notices=[*answer.notices, *notices]), applying, demands)


def _rounding_loss(design: Design, task: Task, population: Population) -> Rounding:
    """Solve again without `round_to`, to say what the round boundaries cost."""
    unrounded = replace(population, table=population.table._replace(key=population.table.x))
    free = plan_ordered(replace(task, settings=replace(task.settings, round_to=None)), unrounded)
    assert design.objective is not None
    assert free.objective is not None
    loss = None if design.objective else 0.0
    if free.objective:
        loss = design.objective / free.objective - 1
    return Rounding(free.objective, loss)


def plan_ordered(task: Task, ordered: Ordered) -> Design:
    """The design for units that are already sorted, or tallied into buckets."""
    design = assemble(task, solve(task, ordered))
    if task.settings.round_to is not None and not (task.by or task.is_by_name):
        assert isinstance(ordered, Population)
        return with_sections(design, rounding=_rounding_loss(design, task, ordered))
    return design


def put_in_order(task: Task, frame: Any, units: Units | None = None) -> Ordered:
    """Sort a frame's units, gathering it into memory if need be."""
    if units is None:
        frame = in_memory(frame, task.sizes[0], task.roles, task.by)
        units = read_units(frame, task.sizes[0], task.roles)
    split = split_domains(frame, task.by, units, task.settings.missing)
    if not task.is_boxes:
        return sorted_population(split, task.variables, task.settings)
    from stratopt.boundaries.boxes.cloud import Frame

    return Frame.in_memory(split, len(task.sizes), task.variables, task.settings)


def _plan_in_passes(task: Task, pieces: ManyPieces) -> Design | None:
    """Plan on a frame in pieces; None if it must be gathered in memory, or is that small."""
    variables, settings = task.variables, task.settings
    if not (
        all(map(is_name, task.roles.values())) and bucketed_frame.can_stream(variables, settings)
    ):
        return None
    columns = settled_columns(pieces, task.sizes[0], task.roles)
    passes = OverPieces(pieces, columns, task.by, settings.missing)
    if task.is_boxes:
        from stratopt.boundaries.boxes.cloud import Frame

        frame = Frame.in_pieces(passes, len(task.sizes), variables, settings)
        return None if frame is None else plan_ordered(task, frame)
    buckets = bucketed_frame.bucket_pieces(passes, variables, settings)
    if buckets is None:
        return None
    return buckets.settled(partial(solve, task), partial(assemble, task))


def plan(task: Task, data: Any) -> Design:
    """The design for a task on its data. A large frame is not sorted, but tallied into buckets."""
    choose_engine(task)  # so that a refusal does not wait for the frame to be read
    if isinstance(data, ManyPieces) and (design := _plan_in_passes(task, data)):
        return design
    frame = in_memory(data, task.sizes[0], task.roles, task.by)
    units = read_units(frame, task.sizes[0], task.roles)
    buckets = None if task.by else bucketed_frame.bucket_array(units, task.variables, task.settings)
    if buckets:
        return buckets.settled(partial(solve, task), partial(assemble, task))
    return plan_ordered(task, put_in_order(task, frame, units))
