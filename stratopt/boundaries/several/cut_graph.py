"""Some domains on one stratifier: their blocks of cuts, and the arcs between them that survive."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stratopt.allocation.pareto_front import options_between
from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.boundaries.problem import Problem
from stratopt_kernels.several_graph import (
    SEVERAL_ARC,
    SEVERAL_BLOCK,
    SeveralGraph,
    fill_mass,
    fill_spreads,
    plan_children,
    refine_graph,
)
from stratopt_kernels.several_paths import Paths, find_paths, hold_to_limits


def row_masses(problem: Problem, cuts: Ints, units: Floats, weights: Floats) -> Floats:
    """A running sum of what each row adds to one design's priced cost. Blocks are halved by it."""
    moments, stages = problem.moments(cuts), problem.stages
    fraction = np.maximum(units, 1) / np.maximum(moments["units"][0], 1)
    by_unit = weights[:, :1] * stages["cost"] * fraction
    rates = np.array([by_unit, 1 / (fraction * stages["response"]) - 1])
    mass, means = np.zeros(len(problem.table.x)), moments["average"] / stages["survival"]
    fill_mass(problem.table, cuts, means, rates, weights[:, 1:].copy(), mass)
    return mass


@dataclass(frozen=True)
class CutGraph:
    """Blocks and arcs. Each method that drops, halves or forks them gives a new graph."""

    problem: Problem
    mass: Floats  # from `row_masses`; if empty, blocks are halved by their sizes alone
    arrays: SeveralGraph

    @classmethod
    def first(cls, problem: Problem, mass: Floats) -> "CutGraph":
        """One block for each boundary, holding every cut that it may take."""
        counts, stages = problem.cut_counts, problem.stages[problem.stages["is_cut"] > 0]
        is_boundary = np.arange(problem.latest.shape[1]) <= counts[:, None]
        domain, boundary = np.nonzero(is_boundary)
        blocks, arcs = np.zeros(len(domain), SEVERAL_BLOCK), np.zeros(len(stages), SEVERAL_ARC)
        blocks["boundary"] = boundary
        blocks["hi"] = np.where(boundary > 0, problem.latest[is_boundary], 0)
        is_last = boundary == counts[domain]
        blocks["lo"][is_last] = blocks["hi"][is_last]
        arcs["left"] = np.flatnonzero(~is_last)
        arcs["right"] = arcs["left"] + 1
        arcs["least"], arcs["most"] = stages["min_n"], stages["max_n"]
        block_starts = np.append(0, (counts + 1).cumsum())
        arc_starts = np.append(0, counts.cumsum())
        return cls(problem, mass, SeveralGraph(block_starts, arc_starts, blocks, arcs)).kept()

    @property
    def size(self) -> int:
        return len(self.arrays.arcs)

    @cached_property
    def spreads(self) -> Floats:
        """The N S² of each arc's core, by variable."""
        spreads = np.empty((len(self.problem.table.value), self.size))
        fill_spreads(self.problem.table, self.problem.stages, self.arrays, spreads)
        return spreads

    def by_arc(self, by_domain: Floats) -> Floats:
        """Each domain's figure, repeated for each of its arcs."""
        return np.repeat(by_domain, np.diff(self.arrays.arc_starts))

    def _following(self, is_kept: Mask, may_split: bool, most_arcs: float) -> "CutGraph | None":
        """The graph of the kept arcs, with blocks halved if `may_split`. None as for `halved`."""
        problem, old = self.problem, self.arrays
        count = plan_children(problem.table, old, is_kept, may_split)
        if may_split and (count > most_arcs or old.blocks["children"].max() < 2):
            return None
        blocks = np.empty(old.blocks["child"][-1] + 1, SEVERAL_BLOCK)
        starts = old.block_starts.copy(), old.arc_starts.copy()
        new = SeveralGraph(*starts, blocks, np.empty(count, SEVERAL_ARC))
        refine_graph(problem.table, problem.stages, self.mass, old, is_kept, new)
        return replace(self, arrays=new._replace(arcs=new.arcs[: new.arc_starts[-1]]))

    def halved(self, is_kept: Mask | None = None, most_arcs: float = np.inf) -> "CutGraph | None":
        """The kept arcs with their blocks halved. None if none can be, or the arcs are too many."""
        is_kept = np.ones(self.size, np.bool_) if is_kept is None else is_kept
        return self._following(is_kept, True, most_arcs)

    def kept(self, is_kept: Mask | None = None) -> "CutGraph":
        """The graph of those of these arcs that can hold a stratum."""
        is_kept = np.ones(self.size, np.bool_) if is_kept is None else is_kept
        graph = self._following(is_kept, False, np.inf)
        assert graph is not None
        if "spreads" in vars(self) and graph.size == np.count_nonzero(is_kept):
            # The cores are the same, so the new graph's cache is filled from this one's.
            vars(graph)["spreads"] = self.spreads.compress(is_kept, axis=1)
        return graph

    def at_first_cuts(self) -> "CutGraph":
        """The graph with each block shrunk to its first cut, so that every path is a design."""
        blocks = self.arrays.blocks.copy()
        blocks["hi"] = blocks["lo"]
        return replace(self, arrays=self.arrays._replace(blocks=blocks)).kept()

    def within_limits(self, heaviest: Floats) -> "CutGraph":
        """Raise the arcs' least samples, so that none breaks a limit alone; drop those that must.

        Unlike the other methods, this changes the arcs of this graph. `heaviest` is as in
        `hold_to_limits`.
        """
        is_kept = np.empty(self.size, np.bool_)
        hold_to_limits(self.problem.stages, self.arrays, self.spreads, heaviest, is_kept)
        return self if is_kept.all() else self.kept(is_kept)

    def paths(self, weights: Floats) -> tuple[Paths, Floats]:
        """Each domain's shortest path, and how much longer the best one through each arc is."""
        problem, aside, excess = self.problem, self.problem.aside, np.empty(self.size)
        figures = np.column_stack((aside.cost, *aside.variance))
        ends = np.repeat(problem.row_counts[:, None], problem.latest.shape[1], axis=1)
        length = (figures * weights).sum(axis=1)
        paths = Paths(length, figures, ends, ends.copy(), np.zeros(problem.stages.shape))
        find_paths(problem.stages, self.arrays, self.spreads, weights, paths, excess)
        return paths, excess

    def leaving(self, domain: int, boundary: int) -> Mask:
        """The arcs of one stratum."""
        blocks = self.arrays.blocks
        first, last = self.arrays.block_starts[domain : domain + 2]
        start, stop = first + blocks["boundary"][first:last].searchsorted([boundary, boundary + 1])
        left = self.arrays.arcs["left"]
        return np.asarray((start <= left) & (left < stop))

    def parted_by_cut(self, domain: int, boundary: int, cut: float) -> list["CutGraph"]:
        """Fork in two: a boundary's block starts at or before a cut, or it starts after it."""
        is_other = ~self.leaving(domain, boundary)
        is_early = self.arrays.blocks["lo"][self.arrays.arcs["left"]] <= cut
        return [self.kept(is_other | is_early), self.kept(is_other | ~is_early)]

    def parted_by_units(self, domain: int, stratum: int, units: float) -> list["CutGraph"]:
        """Fork in two: a stratum samples at most this many units, or it samples more."""
        is_inside, parts = self.leaving(domain, stratum), []
        for name, limit, tighter in (("most", units, np.minimum), ("least", units + 1, np.maximum)):
            arcs = self.arrays.arcs.copy()
            arcs[name][is_inside] = tighter(arcs[name][is_inside], limit)
            part = replace(self, arrays=self.arrays._replace(arcs=arcs))
            vars(part)["spreads"] = self.spreads
            parts.append(part.kept(arcs["least"] <= arcs["most"]))
        return parts

    def open_buckets(self, is_kept: Mask) -> Ints:
        """The buckets that may hide a cut in the blocks of these arcs."""
        table = self.problem.table
        starts, _, blocks, arcs = self.arrays
        first_rows = np.repeat(self.problem.rows_at(self.problem.latest)[:, 0], np.diff(starts))
        live = np.unique(arcs["left"][is_kept])
        lo, hi = (first_rows[live] + blocks[end][live] for end in ("lo", "hi"))
        links = table.link[options_between(lo, hi - 1)[2]]
        return np.asarray(links[table.buckets["is_open"][0, links] > 0])
