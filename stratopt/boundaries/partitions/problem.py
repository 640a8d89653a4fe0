"""Cells that are to be grouped, and the strata that a grouping makes of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratopt.allocation.demands import Demands, Figures
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats, Ints
from stratopt.frames.group_moments import pooled_moments
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.partition_moves import CellArrays
from stratopt_kernels.several_prices import Terms


class Grouped(NamedTuple):
    """The strata of one grouping, in order of block and then of slot."""

    figures: Figures
    starts: Ints  # the first stratum of each block
    stratum: Ints  # of each cell


class SizedGrouping(NamedTuple):
    """For each cell, its slot and its stratum's sample size; for each part, its objective."""

    slot: Ints
    units: Floats
    values: Floats  # infinite where the limits are not met


@dataclass(frozen=True)
class CellProblem:
    """Cells share a stratum only within a block, whose cells are all under the same limits.

    A family is the blocks that have one label of `within`, and so share `max_strata`. A part is
    the families that shared limits tie together; each part is a problem of its own.
    """

    cells: CellArrays
    family: Ints  # of each block
    max_strata: int
    demands: Demands  # whose domains are the blocks

    @cached_property
    def block_starts(self) -> Ints:
        return self.cells.block.searchsorted(np.arange(len(self.family) + 1))

    @cached_property
    def first_blocks(self) -> Ints:
        """Of each family, and then the number of blocks."""
        return self.family.searchsorted(np.arange(self.family[-1] + 2))

    @cached_property
    def block_part(self) -> Ints:
        limits, blocks = self.demands.pairs
        family, root = self.family[blocks], np.arange(self.family[-1] + 1)
        while True:
            lowest = np.full(len(self.demands.members), len(root))
            np.minimum.at(lowest, limits, root[family])
            if (lowest[limits] == root[family]).all():
                return np.unique(root, return_inverse=True)[1][self.family]
            np.minimum.at(root, family, lowest[limits])

    @cached_property
    def limit_part(self) -> Ints:
        return self.block_part[[members[0] for members in self.demands.members]]

    @property
    def budget(self) -> float | None:
        """What there is to spend, where the variance is to be least."""
        spend = self.demands.spend
        return None if spend is None else spend.value - spend.overhead

    @cached_property
    def terms(self) -> Terms:
        """The sums of variances: each limit's, or with a budget the one that is to be least."""
        return Demands(self.demands.scales, self.demands.members).terms(len(self.family))

    @cached_property
    def term_block(self) -> Ints:
        return np.repeat(np.arange(len(self.family)), np.diff(self.terms.starts))

    def part(self, number: int) -> tuple["CellProblem", Ints]:
        """One part as a problem, and the places of its cells."""
        cells, demands = self.cells, self.demands
        blocks = np.flatnonzero(self.block_part == number)
        rows = np.flatnonzero(self.block_part[cells.block] == number)
        limits = np.flatnonzero(self.limit_part == number)
        taken = CellArrays(
            blocks.searchsorted(cells.block[rows]),
            *(cells.population[rows], cells.cost[rows], cells.response[rows]),
            *(cells.means[rows], cells.squares[rows], cells.least[blocks], cells.most[blocks]),
            cells.ddof,
        )
        members = [blocks.searchsorted(demands.members[j]) for j in limits.tolist()]
        if members:
            demands = Demands(demands.scales[limits], members, demands.spend)
        else:  # a limit that nothing can break
            demands = Demands(0 * demands.scales[:1], [np.zeros(1, np.int64)])
        family = np.unique(self.family[blocks], return_inverse=True)[1]
        return CellProblem(taken, family, self.max_strata, demands), rows

    def whole_blocks(self) -> Ints:
        """The slots that make each block one stratum."""
        return np.zeros(len(self.cells.block), np.int64)

    def grouped(self, slot: Ints) -> Grouped:
        """The cells of a block that have the same slot make a stratum.

        Its cost and response rate are the means over its units.
        """
        cells = self.cells
        keys = cells.block * (slot.max() + 1) + slot
        _, first, stratum = np.unique(keys, return_index=True, return_inverse=True)
        size, means, squares = pooled_moments(stratum, cells.population, cells.means, cells.squares)
        rates = np.column_stack((cells.cost, cells.response))
        cost, response = pooled_moments(stratum, cells.population, rates, 0 * rates)[1].T.copy()
        spreads = squares.T.copy() * size / np.maximum(size - cells.ddof, 1)
        block, means = cells.block[first], means.T.copy()
        least, most = np.minimum(cells.least[block], size), np.minimum(cells.most[block], size)
        strata = Strata(size, spreads[0], means[0], least, most, cost, response)
        starts = block.searchsorted(np.arange(len(self.family) + 1))
        return Grouped(Figures(strata, spreads, means), starts, stratum)

    def usage(self, grouped: Grouped, units: Floats) -> tuple[Floats, Floats]:
        """Each block's cost, and what each term adds to its sum. `units` are by stratum."""
        strata, firsts = grouped.figures.strata, grouped.starts[:-1]
        responding = units * strata.response
        factors = (strata.size - responding) / responding
        variances = np.add.reduceat(grouped.figures.spreads * factors, firsts, axis=1)
        shares = self.terms.scale * variances[self.terms.figure - 1, self.term_block]
        return np.add.reduceat(strata.cost * units, firsts), shares

    def scored(self, slot: Ints, grouped: Grouped, units: Floats) -> SizedGrouping:
        """A grouping with these sample sizes, which are by stratum."""
        costs, shares = self.usage(grouped, units)
        used = np.bincount(self.terms.limit, shares, len(self.demands.members))
        if self.budget is None:
            values = np.bincount(self.block_part, costs).astype(np.float64)
            values[self.limit_part[used > 1 + LEEWAY]] = np.inf
        else:
            values = np.where(costs.sum() <= self.budget * (1 + LEEWAY), used, np.inf)
        return SizedGrouping(slot, units[grouped.stratum], values)

    def better(self, known: SizedGrouping, offered: SizedGrouping) -> SizedGrouping:
        """In each part, the one with the lower objective; or the one offered, if they tie."""
        is_taken = (offered.values <= known.values)[self.block_part[self.cells.block]]
        return SizedGrouping(
            np.where(is_taken, offered.slot, known.slot),
            np.where(is_taken, offered.units, known.units),
            np.minimum(offered.values, known.values),
        )


def by_stratum(grouped: Grouped, of_cells: Floats) -> Floats:
    """A figure that all the cells of a stratum share."""
    values = np.empty(grouped.starts[-1])
    values[grouped.stratum] = of_cells
    return values
