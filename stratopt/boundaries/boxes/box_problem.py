"""A problem whose strata are boxes. A design's `cuts` are a tree for each domain."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Ints, Mask
from stratopt.base.deadline import clock
from stratopt.base.errors import InfeasibleError
from stratopt.base.formatting import counted
from stratopt.boundaries.buckets.tallying import Tallied
from stratopt.boundaries.cells import cells_of_tallies
from stratopt.boundaries.population import Population, table_of
from stratopt.boundaries.problem import Problem
from stratopt.frames.fingerprints import axes_digest
from stratopt.frames.units import Units
from stratopt.requests.settings import Settings
from stratopt_kernels.boxes import AXIS, BELOW, CUT_WIDTH, RANK
from stratopt_kernels.grouping import merge_places
from stratopt_kernels.segments import MOMENTS
from stratopt_kernels.table import MAIN, PARTS, STRATUM
from stratopt_kernels.tallies import TALLY, add_tallies
from stratopt_kernels.trees import Cloud, describe_trees

from .cloud import Frame, strides_of
from .grid import Grid, fullest_tree
from .lines import Lines

_LONGEST_CHAIN = 16  # strata; a chain's top is regrown more freely, but its cuts move slowly

Box = list[list[float | None]]  # the lower and upper cut on each axis; None where it has none


def _ranks_population(
    frame: Frame, tallied: Tallied, ranks: Ints, settings: Settings
) -> Population:
    """The cloud seen along one axis, with a row for each rank. Its sizes are those ranks."""
    order = np.lexsort((ranks, tallied.parts))
    places, listed = np.empty(len(order), np.int64), np.empty(len(order), np.int64)
    count = merge_places(tallied.parts[order], ranks[order].astype(np.uint64), len(order), listed)
    places[order] = listed
    tallies, parts = np.zeros((len(tallied.tallies), count), TALLY), np.empty(count, np.int64)
    for of_variable, out in zip(tallied.tallies, tallies, strict=True):
        add_tallies(of_variable, places, out)
    tallies["x_low"][:, places], parts[places] = ranks, tallied.parts
    tallies["x_high"] = tallies["x_low"]
    has_noise = any(variable.model is not None for variable in frame.variables)
    cells = cells_of_tallies(tallied._replace(parts=parts).starts, tallies, has_noise)
    names = frame.passes.names
    table = table_of(cells, frame.variables, Units({}, names), settings)
    digests = [
        axes_digest(by_axis) for by_axis in zip(*(a.digests for a in frame.axes), strict=True)
    ]
    return Population(frame.axes[0].domains, names, cells, table, digests)


def _cloud_of(tallied: Tallied, ranks: Ints) -> Cloud:
    is_main = tallied.parts % PARTS == MAIN
    tallies = tallied.tallies[:, is_main]
    cells = cells_of_tallies(np.empty(0, np.int64), tallies, has_noise=False)
    moments = np.empty(tallies.shape, MOMENTS)
    moments["units"], moments["anchor"], moments["noise"] = (
        cells.units,
        cells.value,
        tallies["noise"],
    )
    for name in ("offset", "squares"):
        moments[name] = cells.buckets[name][:, 1:]
    starts = (tallied.parts[is_main] // PARTS).searchsorted(np.arange(len(tallied.labels) + 1))
    return Cloud(starts, np.ascontiguousarray(ranks[is_main]), moments)


def _chain(first: int, count: int) -> list[tuple[int, int]]:
    """The nodes of a tree of neighbouring strata: the boundary of each, and its strata below."""
    if count < 2:
        return []
    below = 1 if count <= _LONGEST_CHAIN else count // 2
    return [(first + below, below), *_chain(first, below), *_chain(first + below, count - below)]


class BoxProblem(Problem):
    _BY_DOMAIN = (*Problem._BY_DOMAIN, "has_every_cut", "rank_counts")

    def __init__(
        self,
        frame: Frame,
        lines: list[Lines],
        has_every_cut: Mask,
        settings: Settings,
        counts: Ints | None = None,
    ) -> None:
        """`counts` are each domain's strata, if known: else, as many as a tree can hold."""
        started = clock()
        tallied = frame.tallied(lines, settings)
        self.pass_seconds = clock() - started
        numbers = tallied.tallies["x_low"][0].astype(np.int64)
        strides = strides_of(lines)[:, tallied.parts // PARTS]
        ranks = (numbers % strides[1:] // strides[:-1]).T
        on_ranks = replace(settings, round_to=None)
        # Each stratifier by itself, whose designs are trees too.
        self.singles = [
            Problem(_ranks_population(frame, tallied, on_axis, on_ranks), on_ranks, may_shrink=True)
            for on_axis in ranks.T
        ]
        self.frame, self.lines, self.has_every_cut = frame, lines, has_every_cut
        self.cloud = _cloud_of(tallied, ranks)
        self.rank_counts = np.column_stack([np.diff(axis.starts) for axis in lines])
        super().__init__(self.singles[0].population, settings, may_shrink=True)
        self.latest = np.zeros((len(self.domains), CUT_WIDTH * settings.strata), np.int64)
        counts, trees = self._fullest_trees() if counts is None else (counts, self.latest)
        if not self.population.domains.names and counts[0] < settings.strata:
            raise InfeasibleError(
                f"{counted(settings.strata, 'stratum', 'strata')} cannot be formed from these "
                f"units: the most found is {max(counts[0], 1)}. Ask for no more, or relax "
                "min_size, min_n or round_to."
            )
        self.set_strata(counts)
        self.latest = trees

    def chains(self, axis: int, cuts: Ints) -> Ints:
        """The trees that make the same strata as some cuts of one stratifier."""
        single, trees = self.singles[axis], np.zeros_like(self.latest)
        for count in np.unique(single.cut_counts[single.cut_counts > 1]).tolist():
            domains = np.flatnonzero(single.cut_counts == count)
            boundaries, below = np.array(_chain(0, count)).T
            rows = single.rows_at(cuts)[domains][:, boundaries]
            nodes = np.zeros((*rows.shape, CUT_WIDTH), np.int64)
            nodes[..., AXIS], nodes[..., BELOW] = axis, below
            nodes[..., RANK] = single.table.x[rows - 1]
            trees[domains, : nodes[0].size] = nodes.reshape(len(domains), -1)
        return trees

    def _fullest_trees(self) -> tuple[Ints, Ints]:
        """For each domain, the most strata found, and a tree that has them."""
        held = np.array([single.cut_counts for single in self.singles])
        chains = np.array([self.chains(a, single.latest) for a, single in enumerate(self.singles)])
        counts, trees = held.max(axis=0), chains[held.argmax(axis=0), self.domains]
        least = max(self.settings.min_size, self.settings.min_n)
        possible = np.minimum(self.population.sizes[:, MAIN] // least, self.strata_asked)
        for d in np.flatnonzero(counts < possible).tolist():
            tree = fullest_tree(
                self.cells_of(d), self.stages[d], self.rank_counts[d], int(possible[d])
            )
            if len(tree) // CUT_WIDTH + 1 > counts[d]:
                counts[d], trees[d, : len(tree)] = len(tree) // CUT_WIDTH + 1, tree
        return counts, trees

    def cells_of(self, domain: int) -> Cloud:
        starts, ranks, moments = self.cloud
        cells = slice(*starts[domain : domain + 2])
        return Cloud(starts[:0], ranks[cells], moments[:, cells])

    def grid(self, domain: int, boxes: float) -> Grid:
        """Of about so many boxes, or of every rank if that makes no more."""
        count = int(self.cut_counts[domain])
        return Grid(
            self.cells_of(domain), self.stages[domain], self.rank_counts[domain], count, boxes
        )

    def sliced(self, start: int, stop: int) -> Self:
        part = super().sliced(start, stop)
        if part is not self:
            part.cloud = self.cloud._replace(starts=self.cloud.starts[start : stop + 1])
            part.singles = [single.sliced(start, stop) for single in self.singles]
        return part

    def counting(self) -> Self:
        counting = super().counting()
        counting.singles = [single.counting() for single in self.singles]
        return counting

    def moments(self, cuts: Ints, domains: Ints | None = None) -> NDArray[Any]:
        domains = self.domains if domains is None else domains
        out = np.zeros((len(self.table.value), len(cuts), self.stages.shape[1]), STRATUM)
        if self.stages["parts"].any():  # some strata are set aside
            out = super().moments(np.zeros((len(cuts), out.shape[2] + 1), np.int64), domains)
        describe_trees(self.cloud, domains, self.cut_counts, cuts, float(self.settings.ddof), out)
        return out

    def ranks_cut(self, trees: Ints, axis: int) -> list[Ints]:
        """For each domain, the ranks above which its tree cuts an axis."""
        listed = (
            tree.reshape(-1, CUT_WIDTH)[: max(count - 1, 0)]
            for tree, count in zip(trees, self.cut_counts, strict=True)
        )
        return [np.unique(cuts[cuts[:, AXIS] == axis, RANK]) for cuts in listed]

    def trees_on(self, trees: Ints, lines: list[Lines]) -> Ints:
        """The same trees on other lines, among which are all their cuts."""
        moved = trees.copy()
        for d, count in enumerate(self.cut_counts.tolist()):
            for cut in moved[d].reshape(-1, CUT_WIDTH)[: max(count - 1, 0)]:
                old, new = self.lines[cut[AXIS]], lines[cut[AXIS]]
                cut[RANK] = (
                    new.rows.searchsorted(old.rows[old.starts[d] + cut[RANK]]) - new.starts[d]
                )
        return moved

    def boxes(self, trees: Ints) -> list[Box | None]:
        """Each stratum's box. Certainty units have none, and a domain taken whole has no cuts."""

        def under(d: int, node: int, count: int, box: Box) -> list[Box]:
            if count <= 1:
                return [box]
            axis, rank, below = trees[d, CUT_WIDTH * node :][:CUT_WIDTH].tolist()
            cut, (low, high) = (
                float(self.lines[axis].cuts[self.lines[axis].starts[d] + rank]),
                box[axis],
            )
            lower, upper = (
                [*box[:axis], ends, *box[axis + 1 :]] for ends in ([low, cut], [cut, high])
            )
            return [
                *under(d, node + 1, below, lower),
                *under(d, node + below, count - below, upper),
            ]

        found: list[Box | None] = []
        for d, count in enumerate(self.cut_counts.tolist()):
            cut = under(d, 0, count, [[None, None] for _ in self.lines])
            found += [*cut, *[None] * (self.counts[d] - len(cut))]
        return found
