"""Closing the gap of an allocation under several limits, with HiGHS.

Between whole numbers 1/n is replaced by its chords, which makes every limit linear.
"""

from operator import attrgetter
from typing import Any, cast

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.limits import TOLERANCE
from stratopt.base.progress import tell
from stratopt_kernels.incumbent import LEEWAY

from .highs import Programme, solve_programme
from .several_cvs import FULL_ROUNDS, LimitedStrata, Sized, stepped
from .strata import cost_step_of

_WINDOW = np.array([-np.inf, -64, -16, -4, -2, -1, 0, 1, 2, 4, 16, 64, np.inf])
# With no time limit: the most sample sizes and strata left open for which a proof is tried, and its
# nodes times its rows. More proves more, in more time.
_MOST_STEPS, _MOST_OPEN, _NODE_WORK = 20_000, 300, 400_000
_MOST_COLUMNS = 500_000  # with a time limit; more could not even be set up within a second
_WIDEST_COSTS = 1e9  # times the least; past that, the solver's tolerances swallow the cheap strata
_NEGLIGIBLE = TOLERANCE / 100  # of the whole cost
_ROW_SCALE = 1e3  # so that the solver's absolute tolerance is about 1e-10 of a limit


def _chords(limited: LimitedStrata, owner: Ints, start: Floats, stop: Floats) -> Any:
    """A column for each range of a stratum's sizes: what one unit there saves of each limit."""
    from scipy import sparse

    loads = sparse.csc_array(limited.loads[::-1], (limited.count, len(limited.samples)))
    saved = (limited.factors(start, owner) - limited.factors(stop, owner)) / (stop - start)
    return _ROW_SCALE * loads[:, owner] @ sparse.diags_array(saved)


def _relaxed(limited: LimitedStrata, best: Sized, deadline: Deadline) -> Sized:
    """The linear programme's prices give the best bound, and few of its sizes are fractions."""
    samples = limited.samples
    points = np.clip(
        best.units[:, None] + _WINDOW, samples["least"][:, None], samples["most"][:, None]
    )
    owner, place = np.nonzero(np.diff(points) > 0)
    if not len(owner):
        return best._replace(bound=best.cost)
    start, stop = points[owner, place], points[owner, place + 1]
    excess = _ROW_SCALE * (limited.used(samples["least"]) - 1)
    dearest, chords = samples["cost"].max(), _chords(limited, owner, start, stop)
    programme = Programme(samples["cost"][owner] / dearest, stop - start, chords, excess)
    found = solve_programme(programme, deadline)
    if not found.is_optimal:
        return best
    prices = np.maximum(_ROW_SCALE * dearest * found.duals, 0.0)
    bound = max(limited.priced(prices)[1], best.bound)
    units = samples["least"] + np.bincount(owner, found.x, len(samples))
    trials = [limited.rounded(prices, bound, lean(units)) for lean in (np.rint, np.floor)]
    return min([*trials, best._replace(bound=bound, prices=prices)], key=attrgetter("cost"))


def _open_range(limited: LimitedStrata, prices: Floats, ceiling: float) -> tuple[Floats, Floats]:
    """Each stratum's sizes that an allocation within `ceiling` may have."""
    centre, bound = limited.priced(prices)
    samples, room = limited.samples, max(ceiling - bound, 0.0) + 1e-12 * ceiling
    weight = limited.weights(prices) * samples["population"] / samples["response"]
    allowed = weight / centre + samples["cost"] * centre + room
    root = np.sqrt(np.maximum(allowed**2 - 4 * weight * samples["cost"], 0.0))
    low, high = 2 * weight / (allowed + root), (allowed + root) / (2 * samples["cost"])
    return (
        np.clip(np.ceil(low - 1e-6), samples["least"], centre),
        np.clip(np.floor(high + 1e-6), centre, samples["most"]),
    )


def _search(limited: LimitedStrata, best: Sized, step: float, deadline: Deadline) -> Sized:
    from scipy import sparse

    ceiling = best.cost - max(step, TOLERANCE / 2 * best.cost)
    low, high = _open_range(limited, best.prices, ceiling)
    cost = limited.samples["cost"]
    # Units that cost next to nothing are all taken, so that the solver need not weigh them.
    low = np.where(cost * (high - low) <= _NEGLIGIBLE * best.cost / len(cost), high, low)
    widths = (high - low).astype(np.int64)
    open_ = np.flatnonzero(widths)
    if not len(open_):
        trial = limited.rounded(best.prices, best.bound, low)
        return min(best, trial, key=attrgetter("cost"))._replace(bound=min(trial.cost, best.cost))
    if not deadline.is_set and (widths.sum() > _MOST_STEPS or len(open_) > _MOST_OPEN):
        return best._replace(is_cut_short=True)
    if cost[open_].max() > _WIDEST_COSTS * cost[open_].min() or widths.sum() > _MOST_COLUMNS:
        return best
    # A whole number of added units for each open stratum, which pays for its steps of one unit.
    owner, unit = np.repeat(np.arange(len(low)), widths), step or float(cost[open_].min())
    start = low[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
    paid = sparse.csr_array(
        (np.ones(len(owner)), (np.searchsorted(open_, owner), np.arange(len(owner))))
    )
    objective = np.append(np.zeros(len(owner)), cost[open_] / unit)
    rows = cast(Any, sparse.block_array)(
        [[_chords(limited, owner, start, start + 1), None], [-paid, sparse.eye_array(len(open_))]]
    )
    needed = np.append(_ROW_SCALE * (limited.used(low) - 1 - LEEWAY), np.zeros(len(open_)))
    allowed = (ceiling - cost @ low) / unit + (1e-7 if step else 0.0)
    programme = Programme(
        objective,
        np.append(np.ones(len(owner)), widths[open_]),
        sparse.vstack([rows, sparse.csr_array(-objective[None])]),
        np.append(needed, -allowed),
        is_whole=objective > 0,
    )
    found = solve_programme(programme, deadline, _NODE_WORK // (len(open_) + limited.count))
    bound = best.cost if found.is_infeasible else cost @ low + unit * found.bound
    if found.x is not None:  # checked again in full precision, and mended if the solver was lax
        low[open_] += np.rint(found.x[len(owner) :])
        trial = limited.rounded(best.prices, best.bound, low)
        bound = cost @ low if found.is_optimal else bound
        best = min(trial, best, key=attrgetter("cost"))
    bound = max(best.bound, min(float(bound), best.cost))
    return best._replace(bound=bound, is_cut_short=found.is_cut_short)


def best_allocation(
    limited: LimitedStrata, deadline: Deadline, guess: Floats | None = None
) -> Sized:
    """The cheapest whole sample sizes found, with a bound. `guess` is of the prices."""
    best, step = limited.quick(guess, FULL_ROUNDS), cost_step_of(limited.samples["cost"].tolist())
    if best.cost == np.inf:
        return best
    tell("Allocating")
    best = _relaxed(limited, best, deadline)
    if stepped(best.bound, step) < best.cost * (1 - TOLERANCE) and not deadline.has_passed():
        best = _search(limited, best, step, deadline)
    return best._replace(bound=min(stepped(best.bound, step), best.cost))
