"""The best design so far under several limits, its bound, and the work done."""

import numpy as np

from stratopt.allocation.demands import Demands
from stratopt.allocation.several_cvs import Sized, stepped
from stratopt.allocation.strata import cost_step_of
from stratopt.base.array_types import Floats, Ints
from stratopt.base.limits import TOLERANCE
from stratopt.base.progress import tell_gap
from stratopt.boundaries.problem import Problem
from stratopt_kernels.incumbent import LEEWAY

# Domains and limits that one linear programme may price. Its time grows as their cube, and without
# it a gap is not closed by branching.
_MOST_ROWS = 400


class Incumbent:
    """A design is a row of `cuts` for each domain: on one stratifier, or a tree on several.

    Its value is its cost; or, where there is a sum to spend, its blend of the variances.
    """

    def __init__(self, problem: Problem, demands: Demands) -> None:
        self.problem, self.demands = problem, demands
        self.most_work = np.inf  # by which branching ends, unless there is a time limit
        self.cutoff = np.inf  # only designs with a lower value are looked for
        self.deadline, self.terms = problem.settings.deadline, demands.terms(len(problem.domains))
        costs = problem.stages["cost"][problem.is_stratum]
        # Every design's value is a multiple of this; 0 where values have no such step.
        self.step = cost_step_of(costs.tolist()) if demands.spend is None else 0.0
        self.roof = float(problem.population.sizes.sum() * costs.max()) + 1  # above any cost
        self.cuts = problem.latest
        self.sized = Sized(np.empty(0), np.inf, np.inf, np.ones(len(demands.members)))
        self.bound, self.work, self.is_cut_short = 0.0, 0.0, False
        self.prices = self.sized.prices  # those with the highest bound
        self._offered: set[bytes] = set()

    @property
    def value(self) -> float:
        return self.sized.cost

    @property
    def ceiling(self) -> float:
        """The most value that a better design can have."""
        value = min(self.value, self.cutoff)
        if value == np.inf:
            return self.roof
        return (value - self.step) * (1 + LEEWAY) if self.step else value * (1 - TOLERANCE / 2)

    @property
    def is_proven(self) -> bool:
        return self.bound >= min(self.value, self.cutoff) * (1 - TOLERANCE)

    @property
    def fits_programme(self) -> bool:
        """Whether one linear programme can price all the limits."""
        return len(self.cuts) + len(self.prices) <= _MOST_ROWS

    @property
    def gap_in_units(self) -> float:
        """About how many sampled units lie between the design and its bound."""
        if not 0 < self.value < np.inf:
            return 0.0
        return float(
            (min(self.value, self.cutoff) - self.bound) / self.value * self.sized.units.sum()
        )

    def weights(self, prices: Floats) -> Floats:
        """For each domain, what these prices of the limits put on its cost and on each variance."""
        terms, width = self.terms, len(self.terms.objective)
        places = np.repeat(self.problem.domains, np.diff(terms.starts)) * width + terms.figure
        added = np.bincount(places, prices[terms.limit] * terms.scale, len(self.cuts) * width)
        return np.asarray(terms.objective + added.reshape(-1, width))

    def offer(self, cuts: Ints, prices: Floats | None = None, *, is_exact: bool = False) -> Sized:
        """Allocate to these strata from a guess of the prices, and keep them if they are better."""
        problem = self.problem
        deadline = self.deadline if is_exact else None  # given one, `allocate` is exact
        figures = problem.figures(problem.moments(cuts))
        sized = self.demands.allocate(figures, problem.starts, prices, deadline)
        self._offered.add(cuts.tobytes())
        self.keep(cuts, sized)
        return sized

    def is_new(self, cuts: Ints) -> bool:
        """Whether these cuts have not been offered before."""
        return cuts.tobytes() not in self._offered

    def keep(self, cuts: Ints, sized: Sized) -> None:
        """Take this design if it has a lower value, or the same with more hope of a lower one."""
        is_better = (sized.cost, sized.bound) < (self.value, self.sized.bound)
        if is_better or not len(self.sized.units):
            self.cuts, self.sized = cuts, sized

    def is_spent(self, most_work: float) -> bool:
        """Whether the search must end here. If so, it counts as cut short."""
        tell_gap("Searching", self.value, self.bound)
        is_spent = self.deadline.is_spent(self.work, most_work)
        self.is_cut_short |= is_spent
        return is_spent

    def raise_bound(self, bound: float) -> None:
        """Record a bound on the designs that were not ruled out by the best one."""
        value = min(self.value, self.cutoff)
        if bound > self.ceiling:
            bound = value if self.step or value == np.inf else self.ceiling
        self.bound = max(self.bound, min(stepped(bound, self.step), value))


def priced_bound(length: float, prices: Floats) -> float:
    """The bound on the value: the least priced cost of any design, less the sum of the prices.

    Each limit is scaled to 1, so that sum is what the limits allow. It has a margin for rounding.
    """
    return float(length * (1 - LEEWAY) - prices.sum() * (1 + LEEWAY))
