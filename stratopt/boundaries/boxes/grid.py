"""One domain's boxes on a grid: the best tree at given prices, and every tree that is nearly so."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt_kernels.boxes import CUT_WIDTH, Lattice, fill_boxes, fill_trees, trace_tree
from stratopt_kernels.trees import Cloud

from .lines import allotted, box_count, fits_one_grid

FIRST_BOXES = 100_000  # 24 cells a side, with two stratifiers; a pricing takes about 20 ms
_Intervals = tuple[tuple[int, int], ...]  # a box: its first cell and its length on each axis


def _even_lines(cloud: Cloud, axis: int, ranks: int, cells: int) -> Ints:
    """The last rank of each cell, with about equal sums of the root of the units' sizes."""
    if cells >= ranks:
        return np.arange(ranks)
    units, means = (
        cloud.moments["units"][0],
        np.abs(cloud.moments["anchor"] + cloud.moments["offset"]),
    )
    sizes = (means / np.maximum(means @ units, 1e-300)[:, None]).sum(axis=0)
    reached = np.cumsum(
        np.bincount(cloud.ranks[:, axis], units * np.sqrt(sizes + 0.01 / units.sum()), ranks)
    )
    return np.union1d(reached.searchsorted(reached[-1] * np.arange(1, cells) / cells), [ranks - 1])


class Grid:
    def __init__(
        self, cloud: Cloud, stages: NDArray[Any], rank_counts: Ints, count: int, boxes: float
    ) -> None:
        """For trees of `count` strata, all like the first stage."""
        self.stages, self.count, cells = stages, count, rank_counts.tolist()
        if box_count(cells) > boxes:
            room = boxes * min(1, (10 / count) ** 2)
            cells = allotted(
                cells, room, lambda k: k * (k + 1) / 2, lambda n: math.sqrt(2 * n + 0.25) - 0.5
            )
        ends = [
            _even_lines(cloud, axis, *pair)
            for axis, pair in enumerate(zip(rank_counts, cells, strict=True))
        ]
        shape = np.array(list(map(len, ends)))
        self.lattice = Lattice(shape, np.cumprod([1, *(shape * (shape + 1) // 2)]))
        self.has_every_rank = bool((shape == rank_counts).all())
        self.lines, cell = (
            np.zeros((len(ends), shape.max()), np.int64),
            np.zeros(len(cloud.ranks), np.int64),
        )
        for axis, ranks in enumerate(ends):
            self.lines[axis, : len(ranks)] = ranks
            cell += ranks.searchsorted(cloud.ranks[:, axis]) * self.lattice.strides[axis]
        boxes = self.lattice.strides[-1]
        out, self.spreads = np.empty((2, boxes)), np.empty((len(cloud.moments), boxes))
        for moments, spreads in zip(cloud.moments, self.spreads, strict=True):
            fill_boxes(self.lattice, cell, moments, float(stages["ddof"][0]), out)
            spreads[:] = out[1]
        self.sizes, self.best = out[0], np.empty((boxes, count))

    def price(self, weights: Floats) -> float:
        """The least priced cost of a tree. `weights` are on the cost, then on each variance."""
        blended = np.einsum("k,kb->b", weights[1:], self.spreads)
        fill_trees(self.lattice, self.sizes, blended, self.stages, weights[0], self.best)
        return float(self.best[-1, -1])

    def best_tree(self, count: int) -> Ints:
        """The best tree of so many strata, at the last prices."""
        tree = np.zeros(CUT_WIDTH * (count - 1), np.int64)
        trace_tree(self.lattice, self.best, self.lines, count, tree)
        return tree

    def _number(self, box: _Intervals) -> int:
        described = zip(box, *(column.tolist() for column in self.lattice), strict=False)
        return sum(
            stride * ((length - 1) * cells - (length - 1) * (length - 2) // 2 + start)
            for (start, length), cells, stride in described
        )

    def trees(self, most: float) -> Iterator[tuple[list[int], float]]:
        """Every tree whose cost at the last prices is at most `most`, with that cost."""
        return self._trees(
            most, tuple((0, cells) for cells in self.lattice.shape.tolist()), self.count
        )

    def _trees(self, most: float, box: _Intervals, count: int) -> Iterator[tuple[list[int], float]]:
        if count == 1:
            if (cost := self.best[self._number(box), 0]) <= most:
                yield [], cost
            return
        for axis, (start, length) in enumerate(box):
            units_below = 0.0
            for cut in range(1, length):
                halves = (start, cut), (start + cut, length - cut)
                lower, upper = ((*box[:axis], half, *box[axis + 1 :]) for half in halves)
                if units_below == self.sizes[self._number(lower)]:  # as the cut before parts them
                    continue
                units_below, rank = (
                    self.sizes[self._number(lower)],
                    self.lines[axis, start + cut - 1],
                )
                rests = self.best[self._number(upper), : count - 1][::-1]
                totals = self.best[self._number(lower), : count - 1] + rests
                for below in (np.flatnonzero(totals <= most) + 1).tolist():
                    for low_cuts, first in self._trees(most - rests[below - 1], lower, below):
                        for high_cuts, second in self._trees(most - first, upper, count - below):
                            yield [axis, rank, below, *low_cuts, *high_cuts], first + second


def _halved(ranks: Ints, units: Floats, least: float, count: int, first_axis: int = 0) -> list[int]:
    """A tree of up to `count` strata, with the axes in turn and about equal sizes."""
    if count < 2:
        return []
    for axis in np.roll(np.arange(ranks.shape[1]), -first_axis).tolist():
        before = np.cumsum(np.bincount(ranks[:, axis], units))
        if len(allowed := np.flatnonzero(np.minimum(before, before[-1] - before) >= least)):
            rank = allowed[np.abs(before[allowed] / before[-1] - count // 2 / count).argmin()]
            is_above = ranks[:, axis] > rank
            low_cuts = _halved(ranks[~is_above], units[~is_above], least, count // 2, axis + 1)
            below = len(low_cuts) // CUT_WIDTH + 1
            high_cuts = _halved(ranks[is_above], units[is_above], least, count - below, axis + 1)
            return [axis, rank, below, *low_cuts, *high_cuts]
    return []


def fullest_tree(cloud: Cloud, stages: NDArray[Any], rank_counts: Ints, count: int) -> Ints:
    """A tree with as many of `count` strata as can be found."""
    halved = np.array(
        _halved(cloud.ranks, cloud.moments["units"][0], stages["min_size"][0], count), np.int64
    )
    if len(halved) == CUT_WIDTH * (count - 1):
        return halved
    boxes = np.inf if fits_one_grid(rank_counts.tolist(), count) else FIRST_BOXES
    grid = Grid(cloud, stages, rank_counts, count, boxes)
    grid.price(np.append(1.0, np.zeros(len(cloud.moments))))
    return max(halved, grid.best_tree(int(np.flatnonzero(grid.best[-1] < np.inf)[-1]) + 1), key=len)
