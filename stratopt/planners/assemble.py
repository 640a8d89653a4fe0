"""The assembler: from any engine's cuts, sample sizes and bound to a Design."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.allocation.demands import Demands, Figures
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.boundaries.apart import follows_formula, joined_answer
from stratopt.boundaries.domain import DomainAnswer
from stratopt.boundaries.problem import Answer, Problem
from stratopt.designs.build import Origin, build_design, design_of, omission
from stratopt.designs.design import Design
from stratopt.designs.record import TABLE_COLUMNS, OnGrid, Sections, TableRows, read_only
from stratopt.designs.totals import Allocated, Proof, totals_by
from stratopt.frames.fingerprints import labelled_digest
from stratopt.frames.labels import label_columns, label_text
from stratopt.frames.units import dropped_notice
from stratopt.models.forms import model_settings
from stratopt.requests.goal import TARGET_OPTIONS
from stratopt.requests.task import Task

from .aims import (
    Aim,
    blend_notices,
    blended_cvs,
    precision_rows,
    tightest_targets,
    variable_columns,
)
from .notices import fewer_notices, model_notices, setting_notices
from .strata_table import TableColumns, listed_boundaries, rule_text, strata_table, table_starts


class Solved(NamedTuple):
    problem: Problem
    answer: Answer
    aims: list[Aim]
    demands: Demands | None  # where the limits were put as sums of variances


def _formula_proof(
    strata: Strata, units: Floats, is_cut: Any, bound: float, notices: list[str]
) -> Proof:
    """Brito's formula over the strata that were cut, plus the variance of the others."""
    responding = float(units[is_cut] @ strata.response[is_cut])
    factor = max(float(strata.size[is_cut].sum()) / responding - 1, 0.0)
    others = strata.take(~is_cut).variance(units[~is_cut])
    objective = factor * float(strata.spread[is_cut].sum()) + others
    variance = strata.variance(units)
    if abs(variance - objective) > 0.05 * objective:
        notices.append(
            f"With whole sample sizes and min_n, the variance is {variance / objective:.2f} times "
            "that of the proportional formula, which is all that was minimised. Other boundaries "
            "may do better; allocation='neyman' optimises the true variance."
        )
    return Proof("proportional_variance", objective, factor * bound + others)


def _proof(task: Task, solved: Solved, allocated: Allocated, notices: list[str]) -> Proof:
    """What was minimised, its value and its bound. It may add to `notices`."""
    problem, answer = solved.problem, solved.answer
    if follows_formula(task.settings, allocated.target) and answer.bound is not None:
        is_cut = (problem.stages["is_cut"] > 0) | problem.is_whole[:, None]
        proof = _formula_proof(
            allocated.strata, allocated.units, is_cut[problem.is_stratum], answer.bound, notices
        )
    else:
        proof = allocated.proof(answer.bound)
    return proof._replace(is_cut_short=answer.is_cut_short)


def _stored_settings(task: Task, problem: Problem, aims: Sequence[Aim]) -> dict[str, Any]:
    """The call, as a design records it."""
    study, names, by = task.study, problem.population.names, problem.population.domains.names
    if not task.is_by_name:
        stored = {**names, **task.settings.to_dict()}
        if by:
            labels = problem.population.domains.labels
            _, limits = tightest_targets(list(aims), len(problem.domains))
            cvs = {
                label_text(d): t.value for d, t in zip(labels, limits, strict=True) if t is not None
            }
            is_same = len(cvs) == len(labels) and len(set(cvs.values())) == 1
            stored.update(by=by, domain_cv=next(iter(cvs.values())) if is_same else cvs or None)
        return stored
    stored = {k: value for k, value in task.settings.to_dict().items() if k not in TARGET_OPTIONS}
    stored.update({role: names[role] for role in ("weight", "certainty") if role in names})
    stored.update(study.stored, y=[y for y in study.variables if y not in study.models] or None)
    stored["model"] = {y: model_settings(model) for y, model in study.models.items()} or None
    sizes, optional = list(map(str, task.sizes)), {"by": by, "assurance": task.assurance}
    return {
        "x": sizes if task.is_boxes else sizes[0],
        **json.loads(json.dumps(stored)),
        **{name: value for name, value in optional.items() if value},
    }


def _variable_kind(task: Task) -> Any:
    """What the variance is of."""
    if task.study.models:
        return "model"
    return "y" if task.is_by_name or "y" in task.roles else "x"


def _plain_sections(task: Task, is_variance_proven: bool | None) -> Sections:
    target = task.settings.target
    has_safety = (
        task.assurance and not task.is_by_name and target.is_precision and target.domain is None
    )
    return Sections(
        _variable_kind(task),
        safety_factor=target.safety if has_safety else None,
        variance_proven=is_variance_proven,
    )


def _domain_summaries(
    task: Task, solved: Solved, figures: Figures, units: Floats
) -> list[dict[str, Any]]:
    """Each domain's labels, precision and own limit.

    A blend is of each domain's own squared CVs, on the scale of its first variable.
    """
    problem, strata = solved.problem, figures.strata
    has_cv: Any = np.ones(len(problem.domains), np.bool_)
    if task.study.is_blend and len(task.variables) > 1:
        totals = np.add.reduceat(figures.means * strata.size, problem.starts[:-1], axis=1)
        has_cv = totals.all(axis=0)
        scales = np.zeros_like(totals)
        scales[0] = 1.0  # a domain with a total of 0 keeps its first variable's spread
        scales[:, has_cv] = (totals[0, has_cv] / totals[:, has_cv]) ** 2 / len(totals)
        strata = replace(
            strata, spread=(np.repeat(scales, problem.counts, axis=1) * figures.spreads).sum(0)
        )
    limits: list[Any] = [None] * len(has_cv)
    if not task.is_by_name:
        limits = [t and t.value for t in tightest_targets(solved.aims, len(has_cv))[1]]
    allocated = Allocated(strata, units, task.study.goal.limits[0], False, task.settings.ddof)
    described = (
        problem.population.domains.labels,
        totals_by(allocated, problem.starts),
        has_cv.tolist(),
        limits,
    )
    return [
        {
            "labels": list(labels),
            **totals.precision(),
            **({} if is_rated else {"cv": None}),
            "domain_cv": limit,
        }
        for labels, totals, is_rated, limit in zip(*described, strict=True)
    ]


def _with_labels(
    problem: Problem, table: TableColumns, counts: Sequence[int], names: list[str]
) -> TableColumns:
    """The table with the domains' labels after its first column. Domain d has counts[d] rows."""
    by_column = zip(*problem.population.domains.labels, strict=True)
    labels = [
        [label for label, count in zip(column, counts, strict=True) for _ in range(count)]
        for column in by_column
    ]
    return {"stratum": [], **dict(zip(names, labels, strict=True)), **table}


def _limit_rows(
    task: Task, solved: Solved, figures: Figures, units: Floats
) -> list[dict[str, Any]]:
    """Each limit's CV; and its price, where the allocation is one that prices would give."""
    problem, demands, prices = solved.problem, solved.demands, None
    assert demands is not None
    if (
        demands.spend is None
        and task.settings.allocation == "neyman"
        and not task.settings.take_none
    ):
        prices = demands.limited(figures, problem.starts).marginal_prices()
    return precision_rows(task.study, solved.aims, figures, problem.starts, units, prices)


def assemble(task: Task, solved: Solved) -> Design:
    """The Design of a solved task: its table, sections, notices and proof."""
    problem, answer, aims, demands = solved
    settings, population, domains = task.settings, problem.population, problem.population.domains
    moments = problem.moments(answer.cuts)
    figures, units = problem.figures(moments), answer.units[problem.is_stratum]
    strata, sections = figures.strata, _plain_sections(task, answer.is_variance_proven)
    notices = [
        *domains.notices,
        *fewer_notices(problem),
        *answer.notices,
        *model_notices(task, problem)[0],
    ]
    if task.is_by_name:
        rows = _limit_rows(task, solved, figures, units)
        sections = replace(sections, precision=rows, domain_columns=domains.names or ())
        if task.study.is_blend and len(task.variables) > 1:
            assert demands is not None
            # The blend is put on the first variable's scale, as `allocate` has it.
            strata = replace(
                strata, spread=demands.first_unit * demands.scales[0] @ figures.spreads
            )
            sections = replace(sections, proxy_cvs=blended_cvs(rows))
            notices += blend_notices(blended_cvs(rows))
    rules, boundaries = None, list[float | None]()
    if task.is_boxes:
        boxes = problem.boxes(answer.cuts)  # type: ignore[attr-defined]
        rules = [rule_text(list(map(str, task.sizes)), box, settings.closed) for box in boxes]
        sections = replace(sections, boxes=boxes, grid=answer.grid and OnGrid(*answer.grid))
    else:
        boundaries = listed_boundaries(problem, answer, moments)
    table = strata_table(problem, moments, strata, units, rules)
    if domains.names:
        names = label_columns(
            domains.names, (*TABLE_COLUMNS, *(("rule", "box") if task.is_by_name else ()))
        )
        table = _with_labels(
            problem, table, np.diff(table_starts(problem, moments)).tolist(), names
        )
        summaries = _domain_summaries(task, solved, figures, units)
        sections = replace(sections, label_columns=names, domains=summaries)
        if boundaries:
            table["boundary"], boundaries = boundaries, []
    table.update(variable_columns(task.study, figures, table))
    if settings.take_none:
        sections = replace(sections, omission=omission(strata, units))
    noise = moments["noise"][0][problem.is_stratum]
    allocated = Allocated(
        strata, units, aims[0].limit, settings.cost is not None, settings.ddof, noise
    )
    proof = _proof(task, solved, allocated, notices)
    digest = population.digests[0]
    if domains.names:
        digest = labelled_digest(zip(domains.labels, population.digests, strict=True))
    else:
        notices += setting_notices(problem, moments)[0]
    return build_design(
        "boxes" if task.is_boxes else "domains" if domains.names else "size",
        "tree" if task.is_boxes else settings.method,
        allocated,
        proof,
        table=table,
        settings=_stored_settings(task, problem, aims),
        sections=sections,
        origin=Origin(digest, domains.dropped),
        notices=notices,
        figures={"srs_variance": None} if task.is_by_name else None,
        boundaries=[value for value in boundaries if value is not None],
    )


def assemble_each(
    task: Task, problem: Problem, answers: dict[int, DomainAnswer], dropped: Sequence[int]
) -> dict[int, Design]:
    """A design for each domain that has an answer, as if it were a plain task's whole frame."""
    answer = joined_answer(problem, answers)
    settings, moments = task.settings, problem.moments(answer.cuts)
    strata, units = problem.strata(moments), answer.units[problem.is_stratum]
    noise = moments["noise"][0][problem.is_stratum]
    allocated = Allocated(
        strata, units, settings.target, settings.cost is not None, settings.ddof, noise
    )
    totals, starts = totals_by(allocated, problem.starts), table_starts(problem, moments).tolist()
    table = strata_table(problem, moments, strata, units)
    boundaries = listed_boundaries(problem, answer, moments)
    stored = read_only({**problem.population.names, **settings.to_dict()})
    on_models = model_notices(task, problem, is_each=True)
    on_settings = setting_notices(problem, moments)
    details = {
        proven: read_only(_plain_sections(task, proven).to_details())
        for proven in (None, False, True)
    }
    table["stratum"] = (table["stratum"] - np.repeat(starts[:-1], np.diff(starts))).tolist()
    with_full_response = {name: cells for name, cells in table.items() if name != "response_rate"}
    designs = {}
    for d, found in answers.items():
        start, stop = starts[d], starts[d + 1]
        has_rates = "response_rate" in table and min(table["response_rate"][start:stop]) < 1
        designs[d] = design_of(
            "size",
            settings.method,
            totals[d],
            allocated.target,
            totals[d].proof(allocated, found.bound),
            table=TableRows(table if has_rates else with_full_response, start, stop),
            settings=stored,
            details=details[found.is_variance_proven],
            origin=Origin(problem.population.digests[d], dropped[d]),
            notices=[
                *([dropped_notice(dropped[d])] if dropped[d] else ()),
                *on_models[d],
                *on_settings[d],
            ],
            boundaries=[value for value in boundaries[start:stop] if value is not None],
        )
    return designs
