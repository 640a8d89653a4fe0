"""A proof for n within a few units of N, where blocks of cuts bound nothing."""

from functools import partial

import numpy as np

from stratopt.base.limits import TOLERANCE
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads
from stratopt_kernels.census import REACHED, leave_out
from stratopt_kernels.costs import SAMPLED

from .kernel_call import Search, Solution

_MOST_LEFT_OUT = 100  # the work grows as its cube
_MOST_ENTRIES = 2**25  # of the recursion's table: 512 MB
_MOST_WORK = 5e9  # entries compared; some seconds
_ROUNDING = 1e-12  # the share by which the bound is lowered, for rounding


def _applies(search: Search, left_out: int) -> bool:
    stages, rows = search.domain.stages, search.rows
    plain = {"kind": SAMPLED, "max_n": np.inf, "min_distinct": 1, "response": 1}
    return (
        left_out <= _MOST_LEFT_OUT
        and all((stages[name] == value).all() for name, value in plain.items())
        and np.ptp(stages["survival"]) == 0
        and not rows.buckets["is_open"][rows.link].any()
        and len(rows.key) * (len(stages) + 1) * (left_out + 1) <= _MOST_ENTRIES
    )


def close_near_census(search: Search, found: Solution) -> Solution:
    """Try to prove or improve `found`, the best design known for an n that is nearly N."""
    domain, count = search.domain, len(search.stages)
    left_out = int(domain.size) - int(search.limit)
    if found.bound >= found.variance * (1 - TOLERANCE) or not _applies(search, left_out):
        return found
    allowed, limits = domain.allowed_cuts(), np.array([0.0, _MOST_WORK, 0.0])
    deadline, fixed = domain.settings.deadline, domain.aside_totals(by_count=True)[1]
    table = np.zeros((len(allowed) + 1, count + 1, left_out + 1), REACHED)
    longest = int(search.stages["min_size"][0]) + left_out // count + 1

    def watch() -> None:
        tell("Trying every short stratum")
        limits[2] = deadline.has_passed()

    while not deadline.has_passed() and limits[1] > 0:
        table["variance"], table["left_out"], limits[0] = np.inf, 0, found.variance - fixed
        table["variance"][0, 0, 0] = 0.0
        recursion = partial(leave_out, search.rows, domain.stages, allowed, table, limits)
        (longer,) = in_threads(recursion, [longest], 1, deadline, watch)
        if (least := float(table["variance"][-2, -1, -1])) < limits[0]:
            places, omitted = [len(allowed) - 1], [left_out]
            for h in range(count, 0, -1):
                entry = table[places[-1], h, omitted[-1]]
                places.append(entry["start"])
                omitted.append(omitted[-1] - entry["left_out"])
            cuts = allowed[places[::-1]]
            units = domain.moments(cuts)["units"].copy()
            units[:count] -= np.diff(omitted[::-1])
            found = found._replace(cuts=cuts, units=units, variance=least + fixed)
        bound = min(found.variance, longer + fixed) * (1 - _ROUNDING)
        found, longest = found._replace(bound=max(found.bound, bound)), 2 * longest
        if found.bound >= found.variance * (1 - TOLERANCE):
            break
    return found
