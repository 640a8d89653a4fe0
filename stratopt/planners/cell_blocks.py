"""A summary's cells as a problem for the search: which may share a stratum, under what limits."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from stratopt.allocation.demands import Demands, Figures
from stratopt.allocation.feasibility import check_capacity, too_small
from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import whole
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import counted
from stratopt.boundaries.partitions.problem import CellProblem
from stratopt.frames.labels import label_order, label_text
from stratopt.requests.fixed_strata import AllocationOptions
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.partition_moves import CellArrays

from .aims import Aim, aims_of, demands_of
from .proxies import blend_weights
from .summaries import Summary, figures_of, spreads_of, strata_of


class Posed(NamedTuple):
    problem: CellProblem
    order: Ints  # the summary's place of each of the problem's cells
    figures: Figures  # of the cells, in the summary's order
    target: Limit
    aims: list[Aim]  # whose members are blocks; none for one target
    weights: Floats  # of each variable in the variance that the design shows


def _numbered(keys: Iterable[Hashable]) -> tuple[Ints, list[Hashable]]:
    """Each key's number, and the distinct keys in order of first appearance."""
    places: dict[Hashable, int] = {}
    return np.array([places.setdefault(key, len(places)) for key in keys], np.int64), list(places)


def _cell_figures(summary: Summary, request: AllocationOptions) -> tuple[Figures, Floats]:
    """The cells with each variable's moments, and the variables' weights."""
    if summary.study is not None:
        figures = figures_of(summary, request)
        return figures, np.eye(len(figures.means))[0]
    spread = spreads_of(summary, request)
    if spread is None or summary.means is None:
        source = "sds and means" if summary.origin is None else "y, in place of sds or ranges"
        raise InputError(
            f"max_strata groups the cells by their means and standard deviations. Give {source}."
        )
    strata = strata_of(summary, request, spread)
    if not summary.proxies:
        return Figures.of([strata]), np.ones(1)
    means, variances = map(np.array, zip(*summary.proxies.values(), strict=True))
    weights = blend_weights(summary.proxies, summary.sizes)
    return Figures(strata, variances * summary.sizes, means), weights


def _families(summary: Summary) -> Ints:
    """Each cell's label of `within`, numbered in order of label."""
    if not summary.within or summary.labels is None:
        return np.zeros(len(summary.sizes), np.int64)
    codes, labels = _numbered(tuple(label[k] for k in summary.within) for label in summary.labels)
    return np.argsort(sorted(range(len(labels)), key=lambda k: label_order(labels[k])))[codes]  # type: ignore[arg-type]


def _blocks(summary: Summary, family: Ints) -> tuple[Ints, list[Aim]]:
    """Each cell's block: those of its family that are under the same limits. And those limits."""
    if summary.study is None:
        return family, []
    domain, labels = _numbered(summary.domains)
    aims = aims_of(summary.study, labels)  # type: ignore[arg-type]
    limits_of: list[list[int]] = [[] for _ in labels]
    for j, aim in enumerate(aims):
        for d in aim.members.tolist():
            limits_of[d].append(j)
    kind = _numbered(map(tuple, limits_of))[0][domain]
    _, first, block = np.unique(family * len(labels) + kind, return_index=True, return_inverse=True)
    members: list[list[int]] = [[] for _ in aims]
    for b, d in enumerate(domain[first].tolist()):
        for j in limits_of[d]:
            members[j].append(b)
    return block, [aim._replace(members=np.array(members[j])) for j, aim in enumerate(aims)]


def _by_block(summary: Summary, name: str, given: object, block: Ints) -> Floats:
    """A limit on n_h, on which the cells that may share a stratum must agree."""
    if given is None:
        return np.full(block.max() + 1, np.inf)
    values, shared = summary.values(name, given, least=1, whole=True), np.empty(block.max() + 1)
    shared[block] = values
    if (shared[block] != values).any():
        raise InputError(
            f"{name} differs between cells that may share a stratum, such as "
            f"{summary.name(int(np.argmax(shared[block] != values)))}. With max_strata, give one "
            "number, or one for each label of within."
        )
    return shared


def _check_count(summary: Summary, problem: CellProblem, order: Ints) -> None:
    counts = np.diff(problem.first_blocks)
    if counts.max() > problem.max_strata:
        label = (
            (summary.labels or [()])[
                order[problem.block_starts[problem.first_blocks[counts.argmax()]]]
            ]
            if summary.within
            else ()
        )
        place = f" in {label_text(label[k] for k in summary.within)}" if summary.within else ""
        raise InfeasibleError(
            f"The limits divide the cells{place} into {counted(counts.max(), 'domain')}, and no "
            f"stratum may cross them, so max_strata={problem.max_strata} is too few. Raise it, or "
            "name the domains' column in within (--within), so that each has max_strata."
        )


def _check_spend(problem: CellProblem, target: Limit) -> None:
    """Whether any grouping can spend this much."""
    strata = problem.grouped(problem.whole_blocks()).figures.strata
    if (least := float(strata.cost @ strata.least)) > strata.limit(target) * (1 + LEEWAY):
        raise too_small(target, least, "min_n in one stratum for each label of within")
    if target.name == "n":
        groups = np.minimum(np.diff(problem.block_starts), problem.max_strata)
        capacity = np.minimum(groups * problem.cells.most, strata.size).sum()
        check_capacity(target.value, strata.size.sum(), capacity, "max_n in max_strata strata")


def pose(summary: Summary, request: AllocationOptions) -> Posed:
    max_strata = min(whole("max_strata", request.max_strata), len(summary.sizes))
    figures, weights = _cell_figures(summary, request)
    strata, family, ddof = figures.strata, _families(summary), summary.settings.get("ddof", 1)
    block, aims = _blocks(summary, family)
    order = np.argsort(block, kind="stable")
    starts = block[order].searchsorted(np.arange(block.max() + 2))
    ordered = Figures(strata.take(order), figures.spreads[:, order], figures.means[:, order])
    if summary.study is not None:
        target = summary.study.goal.limits[0]
        demands, aims, _ = demands_of(summary.study, aims, ordered, starts)
    else:
        target, everywhere = summary.target(request), [np.arange(len(starts) - 1)]
        if target.is_precision:
            demands = Demands(weights[None] / strata.limit(target), everywhere)
        else:
            demands = Demands(weights[None], everywhere, target)
    sizes = ordered.strata.size
    cells = CellArrays(
        block[order],
        sizes,
        ordered.strata.prices(target),
        ordered.strata.response,
        np.ascontiguousarray(ordered.means.T),
        np.ascontiguousarray(np.where(sizes > 1, ordered.spreads * (sizes - ddof) / sizes, 0.0).T),
        _by_block(summary, "min_n", request.min_n, block),
        _by_block(summary, "max_n", request.max_n, block),
        float(ddof),
    )
    problem = CellProblem(cells, family[order[starts[:-1]]], max_strata, demands)
    _check_count(summary, problem, order)
    if not target.is_precision:
        _check_spend(problem, target)
    return Posed(problem, order, figures, target, aims, weights)
