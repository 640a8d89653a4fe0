"""Trees of cuts on several stratifiers: the best on a grid, then improved off it."""

import itertools
from collections.abc import Sequence

import numpy as np

from stratopt.allocation.several_cvs import stepped
from stratopt.base.array_types import Floats, Ints
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads
from stratopt.boundaries.problem import strata_of
from stratopt.boundaries.several.incumbent import Incumbent, priced_bound
from stratopt.boundaries.several.pool import Pool, affordable_rounds, portions_of
from stratopt.boundaries.several.prices import (
    Priced,
    Proposals,
    leading_plans,
    linear_rows,
    raise_bound,
)
from stratopt.boundaries.several.solve import search_one_stratifier
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.trees import improve_trees

from .box_problem import BoxProblem
from .grid import FIRST_BOXES, Grid
from .lines import box_count, fits_one_grid

_STEP_BOXES = 12_000.0  # in the grids that find the first prices, and that regrow a subtree
_COMPLETE_BOXES = 1e6  # up to which every domain has a grid of all its cuts at once
_COARSE_ROUNDS, _GRID_ROUNDS = 6, 3  # of pricing, on the small grids and then on the first ones
_TRIALS = 2  # new trees for each domain in a round, so that a lone domain fills two cores
_ROUNDS, _PATIENCE = 60, 20  # of improving the trees: in all, and in a row with no gain
FEW_ROUNDS = 3  # where finer lines are to come, which gain more than further rounds would
_MOST_WORK = 3e7  # cells and boxes visited by those rounds, with no time limit: a few seconds
_JITTER = 0.4  # the width of the random change in the log of each price, which varies the trees
_MOST_TREES = 5_000  # listed to close a gap


class TreeSearch:
    def __init__(self, best: Incumbent) -> None:
        assert isinstance(best.problem, BoxProblem)
        self.best, self.problem = best, best.problem
        self.pool, self.portions = Pool(best, best.cuts), portions_of(self.problem)
        self.random = np.random.Generator(np.random.PCG64(0))
        self.single_values: list[float] = []  # of the best design on each stratifier alone
        self.grid_bound: tuple[float, list[int]] | None = None  # with the grid's cells
        cells = self.problem.rank_counts.tolist()
        self.is_complete = bool(self.problem.has_every_cut.all()) and all(
            fits_one_grid(counts, self.problem.settings.strata) for counts in cells
        )

    def _improved(self, trees: Ints, weights: Sequence[Floats], boxes: float) -> list[Ints]:
        """The trees after one step at each set of prices."""
        found = [trees.copy() for _ in weights]
        seeds = self.random.integers(0, 2**63, (len(found), len(trees)), np.uint64)

        def improve(job: tuple[int, tuple[slice, BoxProblem]]) -> None:
            trial, (rows, part) = job
            if not self.best.deadline.has_passed():
                described = part.cloud, part.stages, part.cut_counts, weights[trial][rows]
                improve_trees(*described, boxes, seeds[trial, rows], found[trial][rows])

        jobs = list(itertools.product(range(len(found)), self.portions))
        settings = self.problem.settings
        in_threads(improve, jobs, settings.workers, settings.deadline)
        return found

    def _learn(self, designs: Sequence[Ints], domains: Ints) -> None:
        """Add the trees of some domains to the pool, and offer the best design that it then has."""
        self.pool.add(
            np.tile(domains, len(designs)), np.vstack([trees[domains] for trees in designs])
        )
        self.pool.offer()
        if len(self.problem.domains) == len(domains) == 1:  # whole sample sizes may favour another
            for trees in filter(self.best.is_new, designs):
                self.best.offer(trees, self.pool.prices)

    def polish(self, trees: Ints, domains: Ints) -> None:
        weights = self.best.weights(self.pool.prices)
        self._learn([trees, *self._improved(trees, [weights], 0.0)], domains)

    def _grids(self, boxes: float) -> dict[int, Grid]:
        problem = self.problem
        domains = np.flatnonzero(problem.cut_counts).tolist()
        grids = in_threads(lambda d: problem.grid(d, boxes), domains, problem.settings.workers)
        return dict(zip(domains, grids, strict=True))

    def _best_on(self, grids: dict[int, Grid], weights: Floats) -> tuple[Floats, Ints]:
        """Each domain's least priced cost on its grid, and that tree."""
        problem, aside = self.problem, self.problem.aside
        lengths = (np.column_stack((aside.cost, *aside.variance)) * weights).sum(axis=1)
        trees = problem.latest.copy()

        def solve(d: int) -> None:
            lengths[d] += grids[d].price(weights[d])
            if lengths[d] < np.inf:
                tree = grids[d].best_tree(grids[d].count)
                trees[d, : len(tree)] = tree

        tell("Searching the grid")
        is_long = max((len(grid.best) for grid in grids.values()), default=0) > 1000
        in_threads(solve, list(grids), problem.settings.workers if is_long else 1)
        return lengths, trees

    def _price_on(self, grids: dict[int, Grid], rounds: int) -> float:
        """Rounds of the best trees on the grids at the pool's prices. Returns their bound."""
        best, pool, bound = self.best, self.pool, -np.inf
        for _ in range(affordable_rounds(rounds, self.problem)):
            if best.value < np.inf and best.deadline.has_passed():
                break
            prices = pool.prices
            lengths, trees = self._best_on(grids, best.weights(prices))
            bound = max(bound, priced_bound(lengths.sum(), prices))
            if not best.is_new(trees) or not len(found := np.flatnonzero(lengths < np.inf)):
                break
            self.polish(trees, found)
        return bound

    def try_single_axis(self, axis: int, is_quick: bool) -> float:
        """Learn the best design on one stratifier alone, and return what it costs."""
        best, problem, single = self.best, self.problem, self.problem.singles[axis]
        domains = np.flatnonzero(single.cut_counts == problem.cut_counts)
        if not len(domains) or best.is_proven or best.deadline.has_passed():
            return np.inf
        found = Incumbent(
            single,
            best.demands,
        )
        # On lines that miss some cuts a proof would prove nothing, so none is looked for.
        search_one_stratifier(found, is_quick, best.value if problem.has_every_cut.all() else 0.0)
        trees = problem.latest.copy()
        trees[domains] = problem.chains(axis, found.cuts)[domains]
        if len(domains) == len(trees):
            best.keep(trees, found.sized)
        self.polish(trees, domains)
        return found.value

    def improve(self, rounds: int, fills_time: bool = False) -> None:
        """Regrow subtrees and move cuts, from each domain's best tree, while that gains.

        With `fills_time`, a time limit replaces the number of `rounds`.
        """
        best, pool, problem, idle = self.best, self.pool, self.problem, 0
        rounds = affordable_rounds(rounds, problem)
        is_timed = fills_time and best.deadline.is_set
        cells = np.diff(problem.cloud.starts)
        work = _TRIALS * float((cells + np.minimum(_STEP_BOXES, 20 * cells) / 2).sum())
        for round_ in itertools.count():
            is_stale = idle >= _PATIENCE * (5 if is_timed else 1)
            if is_stale or best.is_proven or (round_ >= rounds and not is_timed):
                break
            if best.deadline.is_spent(work * round_, _MOST_WORK):
                best.is_cut_short = True
                break
            tell("Improving the tree", round_ / rounds % 1)
            before, prices = pool.chosen_value, pool.chosen_prices
            jitters = np.exp(_JITTER * (self.random.random((_TRIALS, len(prices))) - 0.5))
            weights = [best.weights(prices * jitter) for jitter in jitters]
            self._learn(self._improved(pool.chosen, weights, _STEP_BOXES), problem.domains)
            idle = 0 if pool.chosen_value < before * (1 - 1e-5) else idle + 1

    def run(self) -> None:
        best, problem = self.best, self.problem
        count = len(problem.domains)
        is_large = sum(map(box_count, problem.rank_counts.tolist())) > _COMPLETE_BOXES
        self.pool.offer()
        if affordable_rounds(_GRID_ROUNDS, problem) > 1:  # else the first grids are as small
            self._price_on(self._grids(_STEP_BOXES / count**0.5), _COARSE_ROUNDS)
        if not best.deadline.has_passed():
            grids = self._grids(
                np.inf if self.is_complete and not is_large else FIRST_BOXES / count**0.5
            )
            bound, best.prices = self._price_on(grids, _GRID_ROUNDS), self.pool.prices
            if self.is_complete and all(grid.has_every_rank for grid in grids.values()):
                best.raise_bound(bound)
                if not best.is_proven and best.fits_programme:
                    self._close(grids)
            elif np.isfinite(bound) and grids:
                cells = np.max([grid.lattice.shape for grid in grids.values()], axis=0)
                self.grid_bound = max(stepped(bound, best.step), 0.0), cells.tolist()
        is_quick = not problem.has_every_cut.all()
        self.single_values = [self.try_single_axis(a, is_quick) for a in range(len(problem.lines))]
        if is_quick:
            self.improve(FEW_ROUNDS)
        else:
            self.improve(_ROUNDS, fills_time=True)

    def _close(self, grids: dict[int, Grid]) -> None:
        """On grids of every cut: the best prices, and then each tree that their bound leaves."""
        best, problem = self.best, self.problem

        def propose(weights: Floats) -> Proposals | None:
            lengths, trees = self._best_on(grids, weights)
            if lengths.max() == np.inf:
                return None
            moments = problem.moments(trees)
            strata = strata_of(problem.stages, moments[0], 0.0)
            blended = np.einsum("kdh,dk->dh", moments["spread"], weights[:, 1:])
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = blended * strata.size / (strata.response * strata.cost * weights[:, :1])
            units = np.clip(
                np.floor(0.5 + np.sqrt(np.nan_to_num(ratios) + 0.25)), strata.least, strata.most
            )
            factors = strata.size / (np.maximum(units, 1) * strata.response) - 1
            variances = (moments["spread"] * factors).sum(axis=2)
            return Proposals(
                np.column_stack(((strata.cost * units).sum(axis=1), *variances)), trees
            )

        def is_enough(bound: float, most: float) -> bool:
            return most - bound <= 1e-12 * bound or best.deadline.has_passed()

        rows = linear_rows(best.terms, len(best.prices))
        priced = raise_bound(rows, propose, best.prices, 2 * min(best.value, best.roof), is_enough)
        for trees in leading_plans(priced.mixture, len(rows)):
            best.offer(trees, priced.prices)
        best.raise_bound(priced.bound)
        if not best.is_proven and len(rows) == len(grids) == 1:
            best.raise_bound(self._list_trees(grids[0], priced))

    def _list_trees(self, grid: Grid, priced: Priced) -> float:
        """Try each tree that the bound leaves, and return the bound then."""
        best, seen, bound = self.best, set(), np.inf

        def room() -> float:
            rounding = 1e4 * LEEWAY * (best.ceiling + float(priced.prices.sum()))
            return best.ceiling - priced.bound + rounding

        least = grid.price(best.weights(priced.prices)[0])
        for count, (cuts, cost) in enumerate(grid.trees(min(least + room(), 1e300))):
            if count > _MOST_TREES or best.deadline.has_passed():
                return priced.bound
            trees = np.zeros_like(best.cuts)
            trees[0, : len(cuts)] = cuts
            moments = self.problem.moments(trees)[:, 0]
            described = moments["units"][:1], moments["average"], moments["spread"]
            strata = frozenset(map(tuple, np.vstack(described).T.tolist()))
            if strata not in seen and cost - least <= room():
                seen.add(strata)
                if best.offer(trees, priced.prices).bound <= best.ceiling:
                    bound = min(bound, best.offer(trees, is_exact=True).bound)
        return float(bound)
