"""Calls of the search kernel: their arrays, running them on threads, and what they found."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.limits import MAX_ARCS, MAX_WORK
from stratopt.base.progress import tell, tell_gap
from stratopt.base.threads import in_threads
from stratopt.boundaries.bucket_doubts import Question
from stratopt.boundaries.domain import Domain
from stratopt.boundaries.problem import Problem
from stratopt_kernels.allocation import BUDGET, PRICED, VARIANCE
from stratopt_kernels.incumbent import LEEWAY, STATE
from stratopt_kernels.search import Jobs, search_domains
from stratopt_kernels.segments import Rows

# Most searches end before a thread to watch them would have started, so they first run unwatched.
BRIEF_WORK, _BRIEF_STAGES = 2e5, 12  # arcs evaluated, which take about 20 ms
_LATE_WORK, _LEAST_WORK = 2e6, 200  # past the deadline: for all the searches, and for each
_TURNS = 8  # shares of the domains for each thread; more even out the load, and cost more calls
_NOTHING_WANTED, _NO_HULL = np.empty(0, np.bool_), np.empty(0, np.int64)


class Solutions(NamedTuple):
    """What each search found. Every figure includes the strata set aside."""

    cuts: Ints
    units: Floats
    cost: Floats  # infinite if the start missed the goal
    variance: Floats
    bound: Floats  # on the goal's criterion
    price: Floats  # the variance that the last unit of cost saved
    work: Floats
    is_finished: Mask  # it was not stopped by a limit on its work or time
    is_complete: Mask  # nor did it give up any designs, so that it broke ties rightly too


class Solution(NamedTuple):
    """One of `Solutions`, with no padding."""

    cuts: Ints
    units: Floats
    cost: float
    variance: float
    bound: float
    price: float
    work: float
    is_finished: bool
    is_complete: bool


class Searches:
    """One search for each of some domains, towards a goal of the allocation kernel."""

    def __init__(
        self,
        problem: Problem,
        domains: Ints,
        goal: int,
        limits: Floats | float,
        *,
        by_count: bool = False,
        starts: Ints | None = None,
        stages: NDArray[Any] | None = None,
    ) -> None:
        """With `by_count`, every unit costs 1. `starts` are cuts that meet the goal."""
        self.problem, self.goal, self.limits, self.table = problem, goal, limits, problem.table
        self.deadline, doubts = problem.settings.deadline, problem.population.doubts
        self.wanted, self.hull = _NOTHING_WANTED if doubts is None else doubts.wanted, _NO_HULL
        stages = problem.stages[domains] if stages is None else stages.copy()
        np.minimum(
            stages["last_start"], problem.row_counts[domains, None], out=stages["last_start"]
        )
        if by_count:
            stages["cost"] = 1.0
        aside = problem.aside
        self._spent = (aside.units if by_count else aside.cost)[domains]
        self._fixed = aside.variance[0, domains]
        states = np.zeros(len(domains), STATE)
        states["goal"], states["max_arcs"] = goal, MAX_ARCS
        states["cost_step"] = 1.0 if by_count else problem.cost_steps[domains]
        states["least_cost"] = (stages["cost"] * stages["min_n"] * stages["is_cut"]).sum(axis=1)
        states["cost"] = states["variance"] = np.inf
        states["limit"] = limits - self._fixed if goal == VARIANCE else limits
        if goal == BUDGET:
            _fit_budget(states, stages, limits - self._spent)
        cuts = problem.latest[domains] if starts is None else starts.copy()
        units = aside.moments["units"][0, domains]
        self.jobs = Jobs(domains, stages, states, cuts, units, problem.cut_counts, problem.latest)

    def _search(self, chosen: Ints) -> None:
        search_domains(self.table, self.jobs, chosen, self.wanted, self.hull)

    def _late_work(self) -> float:
        """The work that each search gets past the deadline, so that its design is still fair."""
        if self.deadline.is_cancelled:
            return 0.0
        return min(max(_LATE_WORK / len(self.jobs.domains), _LEAST_WORK), BRIEF_WORK)

    def _watch(self) -> None:
        """Report progress while the threads run, and stop their searches at the deadline."""
        states = self.jobs.states
        if self.deadline.has_passed():
            states["max_work"] = np.minimum(states["max_work"], self._late_work())
            states["stop"] = states["work"] > states["max_work"]
        elif len(states) > 1:
            tell("Searching the domains", float(states["is_finished"].mean()))
        elif self.goal != PRICED:
            value = states["cost" if self.goal == VARIANCE else "variance"][0]
            tell_gap("Searching", value, states["bound"][0])

    def _ends_briefly(self, most_work: float) -> bool:
        """Try a lone search in this thread. If that is not enough, it is put back to its start."""
        jobs, is_compiled = self.jobs, getattr(search_domains, "overloads", True)
        is_brief = most_work <= BRIEF_WORK
        if len(jobs.domains) > 1 or not is_compiled:
            return False
        if jobs.counts[jobs.domains[0]] > _BRIEF_STAGES and not is_brief:
            return False
        states, cuts = jobs.states.copy(), jobs.cuts.copy()
        jobs.states["max_work"] = min(most_work, BRIEF_WORK)
        self._search(np.zeros(1, np.int64))
        if is_brief or jobs.states["work"][0] <= BRIEF_WORK:
            return True
        jobs.states[:], jobs.cuts[:] = states, cuts
        return False

    def run(self, most_work: float | None = None) -> Solutions:
        """Run the searches, each for at most `most_work`.

        By default that is MAX_WORK, or no limit where there is a time limit.
        """
        if most_work is None:
            most_work = math.inf if self.deadline.is_set else MAX_WORK
        if self.deadline.has_passed():
            most_work = min(most_work, self._late_work())
        if len(self.jobs.domains) and not self._ends_briefly(most_work):
            self.jobs.states["max_work"] = most_work
            workers = self.problem.settings.workers
            largest_first = np.argsort(-self.problem.row_counts[self.jobs.domains], kind="stable")
            count = min(_TURNS * workers if workers > 1 else 1, len(largest_first))
            turns = [largest_first[turn::count].copy() for turn in range(count)]
            in_threads(self._search, turns, workers, self.deadline, self._watch)
        return self._solutions()

    def _solutions(self) -> Solutions:
        """Read the searches' results, and add the strata that were set aside."""
        states = self.jobs.states
        if self.goal == VARIANCE:
            bound = np.maximum(states["bound"], states["least_cost"]) + self._spent
        elif self.goal == PRICED:
            bound = states["bound"] + self._fixed + self.limits * self._spent
        else:
            bound = states["bound"] + self._fixed
        return Solutions(
            self.jobs.cuts,
            self.jobs.units,
            states["cost"] + self._spent,
            states["variance"] + self._fixed,
            bound,
            states["marginal_price"],
            states["work"],
            states["is_finished"] > 0,
            states["is_complete"] > 0,
        )


def _fit_budget(states: NDArray[Any], stages: NDArray[Any], budgets: Floats) -> None:
    """Round each budget down to what can be spent, and hold each stratum to what it could buy."""
    steps = states["cost_step"]
    whole_steps = np.floor(budgets / np.where(steps > 0, steps, 1.0) * (1 + LEEWAY))
    states["limit"] = np.where(steps > 0, steps * whole_steps, budgets)
    spare = np.maximum(states["limit"] - states["least_cost"], 0.0)[:, None]
    most = stages["min_n"] + np.floor(spare / stages["cost"] * (1 + 1e-9))
    stages["max_n"] = np.minimum(stages["max_n"], most)


class Search:
    """One domain's search. On buckets, it goes on from where the same search ended a pass ago."""

    def __init__(
        self,
        domain: Domain,
        goal: int,
        limit: float,
        *,
        by_count: bool = False,
        start: Ints | None = None,
        stages: NDArray[Any] | None = None,
    ) -> None:
        """`stages` replace the domain's own."""
        problem, padded = domain.problem, domain.problem.stages[domain.listed]
        self.domain, self.limit = domain, limit
        self.stages = domain.stages if stages is None else stages
        padded[0, : len(self.stages)] = self.stages
        starts = None if start is None else domain.padded(start)
        self._searches = Searches(
            problem, domain.listed, goal, limit, by_count=by_count, starts=starts, stages=padded
        )
        self._doubts = problem.population.doubts
        if self._doubts is not None:
            self._resume(goal)

    @property
    def rows(self) -> Rows:
        """The domain's rows, with only those buckets open that may still hide a better cut."""
        return self.domain.main.rows._replace(buckets=self._searches.table.buckets[0])

    def _resume(self, goal: int) -> None:
        """Start from the cuts and ranges that this search left on coarser buckets, if it ran."""
        assert self._doubts is not None
        searches, count = self._searches, len(self.stages)
        jobs, stages = searches.jobs, searches.jobs.stages[0, :count]
        self._question = Question.of(self.domain.number, goal, jobs.states["limit"][0], stages)
        if progress := self._doubts.progress(self._question):
            rows, stages[:], jobs.cuts[0, : count + 1] = progress.resumed(self.rows, stages)
            searches.table = searches.table._replace(buckets=rows.buckets[None])
            jobs.states["tolerance"] = progress.tolerance
        searches.wanted = np.zeros(len(self._doubts.wanted), np.bool_)
        searches.hull = np.tile([len(self.rows.key), 0], count + 1)

    def solution(self, most_work: float | None = None) -> Solution:
        """Run the search. On buckets, also note those that may hide a better cut."""
        searches, domain = self._searches, self.domain
        cuts, units, *figures = searches.run(most_work)
        found = Solution(
            cuts[0, : len(domain.latest)],
            units[0, : len(domain.all_stages)],
            *[figure[0].item() for figure in figures],
        )
        if self._doubts is not None:
            self._doubts.wanted |= searches.wanted
            if found.is_finished and searches.wanted.any():
                tolerance = searches.jobs.states["tolerance"][0]
                left = searches.hull, searches.wanted, tolerance
                self._doubts.record(self._question, self.rows, found.cuts, *left)
        return found
