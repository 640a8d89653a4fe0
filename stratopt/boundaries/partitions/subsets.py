"""Every subset of each block's cells as a possible stratum, and the kernels that work on them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.threads import in_threads
from stratopt_kernels.partition_proof import (
    PROGRESS,
    Findings,
    Subsets,
    ceiling_below,
    close_gap,
    price_subsets,
)
from stratopt_kernels.several_units import SAMPLE

from .problem import CellProblem, Grouped

_MOST_DOUBTS = 20  # partitions that one visit keeps for the slower, exact allocation


def _most_groups(problem: CellProblem) -> Ints:
    """Of each block, given that the other blocks of its family need one each."""
    others = np.diff(problem.first_blocks)[problem.family] - 1
    return np.asarray(np.minimum(problem.max_strata - others, np.diff(problem.block_starts)))


def free_cells(problem: CellProblem) -> Ints:
    """A block that can have only one group counts as one cell."""
    return np.where(_most_groups(problem) > 1, np.diff(problem.block_starts), 1)


def _subset_table(problem: CellProblem, atoms: Grouped, block: int) -> tuple[NDArray[Any], Floats]:
    """The SAMPLE and spreads of each subset of a block. Each cell in turn doubles the table."""
    strata, ddof = atoms.figures.strata, problem.cells.ddof
    width = len(atoms.figures.means)
    size, means, squares = np.zeros((1, 1)), np.zeros((1, width + 2)), np.zeros((1, width))
    for h in range(atoms.starts[block], atoms.starts[block + 1]):
        added = strata.size[h]
        inner = atoms.figures.spreads[:, h] * max(added - ddof, 1) / added
        apart = np.append(atoms.figures.means[:, h], [strata.cost[h], strata.response[h]]) - means
        share = added / (size + added)
        squares = np.vstack((squares, squares + inner + size * share * apart[:, :width] ** 2))
        size, means = np.vstack((size, size + added)), np.vstack((means, means + share * apart))
    samples = np.zeros(len(size), SAMPLE)
    samples["population"], samples["cost"], samples["response"] = size[:, 0], *means[:, width:].T
    samples["least"] = np.minimum(problem.cells.least[block], size[:, 0])
    samples["most"] = np.minimum(problem.cells.most[block], size[:, 0])
    return samples, squares * size / np.maximum(size - ddof, 1)


def _cell_bits(problem: CellProblem) -> Ints:
    """Each cell's bit in the subsets of its block."""
    block = problem.cells.block
    places = np.arange(len(block)) - problem.block_starts[block]
    return np.where(_most_groups(problem)[block] > 1, places, 0)


def _joined(tables: list[tuple[NDArray[Any], Floats]], most_groups: Ints) -> Subsets:
    starts = np.cumsum([0, *(len(samples) for samples, _ in tables)])
    samples, spreads = map(np.concatenate, zip(*tables, strict=True))
    least = np.empty((most_groups.max() + 1, starts[-1]))
    return Subsets(starts, samples, spreads, most_groups, np.empty(starts[-1]), least)


def subsets_of(problem: CellProblem) -> Subsets:
    atoms = problem.grouped(_cell_bits(problem))
    tables = [_subset_table(problem, atoms, block) for block in range(len(problem.family))]
    return _joined(tables, _most_groups(problem))


def of_block(subsets: Subsets, block: int) -> Subsets:
    rows = slice(*subsets.starts[block : block + 2])
    table = subsets.samples[rows], subsets.spreads[rows]
    return _joined([table], subsets.most_groups[block : block + 1])


def listed(partition: Ints) -> Ints:
    """A kernel's list of subsets, without its end mark."""
    return partition[: np.argmax(partition < 0)]


def slots_of(problem: CellProblem, subsets: Subsets, groups: Ints) -> Ints:
    """Each cell's place in a list of subsets; -1 in the blocks that the list leaves out."""
    bits, slot = _cell_bits(problem), np.full(len(problem.cells.block), -1)
    for number, subset in enumerate(groups.tolist()):
        block = subsets.starts.searchsorted(subset) - 1
        is_member = ((subset - subsets.starts[block]) >> bits) % 2 == 1
        slot[is_member & (problem.cells.block == block)] = number
    return slot


def best_figures(subsets: Subsets, weights: Floats) -> Floats:
    """Of each block's best partition at its weights."""
    figures = np.empty(weights.shape)
    price_subsets(subsets, np.ascontiguousarray(weights), figures)
    return figures


class Gap(NamedTuple):
    """The designs that might be better than a known one."""

    rows: Floats  # what each block's figures add to the objective, and then to each limit
    prices: Floats  # of the limits
    to_beat: float
    step: float  # what every objective is a multiple of, or 0


def visit(
    subsets: Subsets, gap: Gap, most_work: float, deadline: Deadline
) -> tuple[Findings, bool]:
    """What the partitions in a gap hold, and whether all of them were visited."""
    progress, depth = np.zeros(1, PROGRESS), int(subsets.most_groups.sum()) + 1
    progress["best"], progress["step"] = gap.to_beat, gap.step
    progress["ceiling"] = ceiling_below(gap.to_beat, gap.step)
    progress["doubt"], progress["most_work"] = np.inf, most_work
    doubts, bounds = np.empty((_MOST_DOUBTS, depth), np.int64), np.full(_MOST_DOUBTS, np.inf)
    findings = Findings(progress, np.full(depth, -1), np.empty(depth), doubts, bounds)
    prices = np.append(1.0, gap.prices)
    best_figures(subsets, prices @ gap.rows)

    def close(_: None) -> bool:
        return close_gap(subsets, gap.rows, prices, findings)

    def watch() -> None:
        progress["stop"] = deadline.has_passed()

    return findings, in_threads(close, [None], 1, deadline, watch)[0]
