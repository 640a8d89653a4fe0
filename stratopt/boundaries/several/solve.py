"""Which searches answer several limits on one stratifier, and how much work each is worth.

`search_one_stratifier` tries them in this order, and stops as soon as the design is proven:

1. one_stratifier.py finds prices for the limits, and from them a design and a bound.
2. `solve_domains_alone`, where the limits that domains share do not seem to bind.
3. branching.py closes a gap of a few units.

incumbent.py holds the best design throughout. docs/algorithm.md has a glossary.
"""

from collections.abc import Callable

import numpy as np

from stratopt.allocation.demands import Demands
from stratopt.allocation.several_cvs import Sized
from stratopt.base.progress import tell
from stratopt.boundaries.apart import find_cuts, joined_answer, naming_domain
from stratopt.boundaries.domain import Domain
from stratopt.boundaries.exact.solve import cheapest_cuts
from stratopt.boundaries.problem import Answer, Problem
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY

from .branching import branch_and_price
from .incumbent import Incumbent
from .one_stratifier import PriceRounds

# Work is counted in arcs priced, at about 10 ns each. These limits apply with no time limit.
_LARGE_FRAME = 200_000  # units; beyond that, the last few of the sample are not worth seconds
# For branching, on a usual frame and on a large one. More proves more designs, and makes the others
# wait longer.
_BRANCHING_WORK, _LARGE_BRANCHING_WORK = 6e8, 1e8
_ALONE_WORK, _LARGE_ALONE_WORK = 3e9, 2e8  # for all the domains, solved one by one
_SETUP_WORK = 2e6  # what one such search takes, however small its domain
_CLOSABLE, _LARGE_CLOSABLE = 30, 4  # sampled units; branching has no hope of closing a wider gap
# An exact allocation is tried up to so many strata, and where rounding makes this share of the gap.
# It may save a few units, and is far slower than the usual one.
_EXACT_STRATA, _WORTH_EXACTNESS = 3000, 0.2


def _is_large(problem: Problem) -> bool:
    """Whether the frame has so many units, and distinct sizes, that searches get less work."""
    return bool(
        problem.population.sizes.sum() > _LARGE_FRAME and len(problem.table.x) > _LARGE_FRAME / 10
    )


def solve_domains_alone(best: Incumbent, search: Callable[[Incumbent], object]) -> None:
    """Solve each domain under its own limits. If the shared ones then hold, that is the optimum.

    In any case the sum is a bound. This is given up as soon as the whole looks too long.
    """
    problem, demands = best.problem, best.demands
    if len(problem.domains) == 1 or not demands.is_local.any():
        return
    most_work = _LARGE_ALONE_WORK if _is_large(problem) else _ALONE_WORK
    work, alone = 0.0, []
    for d in problem.domains.tolist():
        expected = (work + _SETUP_WORK) * len(problem.domains) / (d + 1)
        if best.deadline.is_spent(expected, most_work):
            best.is_cut_short = True
            return
        tell("Solving each domain", d / len(problem.domains))
        found = Incumbent(problem.sliced(d, d + 1), demands.alone(d))
        found.most_work = most_work / 4  # so that one domain cannot take it all
        found.offer(best.cuts[d : d + 1])
        search(found)
        if found.value == np.inf:
            best.raise_bound(found.bound)
            return
        prove_allocation(found)
        alone.append(found)
        work += found.work + _SETUP_WORK
        best.is_cut_short |= found.is_cut_short
    cuts = np.vstack([found.cuts for found in alone])
    units = np.concatenate([found.sized.units for found in alone])
    limited = demands.limited(problem.figures(problem.moments(cuts)), problem.starts)
    floor = sum(found.bound for found in alone)
    if (limited.used(units) <= 1 + LEEWAY).all():
        best.keep(cuts, Sized(units, sum(found.value for found in alone), floor, best.sized.prices))
    else:
        best.offer(cuts, best.prices, is_exact=len(units) <= _EXACT_STRATA)
    best.raise_bound(floor)


def search_one_stratifier(best: Incumbent, is_quick: bool = False, cutoff: float = np.inf) -> None:
    """Improve `best` and its bound. If `is_quick`, only a good design is wanted.

    Once there is one, the search goes on only for designs with a value below `cutoff`.
    """
    problem, demands = best.problem, best.demands
    if best.value == np.inf:
        spend = demands.spend
        best.offer(problem.latest.copy() if spend is None else cheapest_cuts(problem, spend))
    if best.ceiling <= 0 or (best.value == np.inf and demands.spend is not None):
        best.raise_bound(np.inf)  # no design can be better, or not even the cheapest is affordable
        return
    rounds = PriceRounds(best, best.cuts)
    rounds.run(is_quick)
    best.cutoff = cutoff
    doubts, count = problem.population.doubts, len(problem.domains)
    awaits_buckets = doubts is not None and doubts.wanted.any()  # the search reruns once they open
    if is_quick or best.is_proven or awaits_buckets:
        return
    is_near = best.deadline.is_set or best.gap_in_units <= _CLOSABLE * count
    is_rounding = best.gap_in_units <= 2 * count and not _is_large(problem)  # of each domain's cost
    if is_near and (is_rounding or rounds.leaves_domains_apart()):
        solve_domains_alone(best, search_one_stratifier)
    if best.is_proven or (count > 1 and demands.is_local.all()):
        return
    closable = _LARGE_CLOSABLE if _is_large(problem) else _CLOSABLE
    if not (best.fits_programme and (best.deadline.is_set or best.gap_in_units <= closable)):
        best.is_cut_short = True
        return
    most_work = _LARGE_BRANCHING_WORK if _is_large(problem) else _BRANCHING_WORK
    branch_and_price(best, rounds.mass, min(best.work + most_work, best.most_work))


def prove_allocation(best: Incumbent) -> None:
    """Allocate exactly to the best strata, where rounding may be a fair share of the gap."""
    if best.is_proven or best.value == np.inf or best.demands.spend is not None:
        return
    rounding = best.value - best.sized.bound
    is_worthwhile = rounding > _WORTH_EXACTNESS * min(best.value - best.bound, 2e-3 * best.value)
    is_hopeful = best.sized.bound <= best.ceiling and not best.deadline.has_passed()
    if is_hopeful and is_worthwhile and len(best.sized.units) <= _EXACT_STRATA:
        best.offer(best.cuts, best.sized.prices, is_exact=True)


def answer_of(best: Incumbent) -> Answer:
    """The incumbent and its bound, once its sample sizes are as good as is worth finding."""
    prove_allocation(best)
    units, bound = best.problem.padded(best.sized.units), min(best.bound, best.value)
    return Answer(best.cuts, units, bound, is_cut_short=best.is_cut_short and not best.is_proven)


def solve_several(problem: Problem, demands: Demands) -> tuple[Incumbent, Answer]:
    """Find the cuts by the method asked for, and sample sizes that meet every limit.

    The incumbent's value is infinite where no design was found.
    """
    best = Incumbent(problem, demands)
    if problem.settings.method == "exact":
        search_one_stratifier(best)
        return best, answer_of(best)
    answers = {}  # the cuts follow a rule that needs no target, so only the allocation is sought
    for d in problem.domains.tolist():
        with naming_domain(problem, d):
            census = Limit("n", problem.population.sizes[d].sum())
            answers[d] = find_cuts(Domain(problem, d, census))
    answer = joined_answer(problem, answers)
    sized = best.offer(answer.cuts, is_exact=True)
    best.bound = np.inf if sized.cost == np.inf else 0.0
    return best, answer._replace(
        units=problem.padded(sized.units), bound=None, is_variance_proven=None
    )
