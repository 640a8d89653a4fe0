"""Sample sizes in proportion to shares: proportional, equal, power, or the user's own."""

from bisect import bisect_left
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY

from .strata import Strata


def apportion(shares: Floats, least: Floats, most: Floats, n: float) -> Floats:
    """Whole numbers that sum to n, as near the shares as the limits allow."""
    return _Quotas(shares, least, most).rounded(n)


class _Quotas:
    """Fractional sample sizes in proportion to shares, held within limits."""

    def __init__(self, shares: Floats, least: Floats, most: Floats) -> None:
        # A stratum with no share gets more than its least only once the others are full.
        self.shares = np.maximum(shares / (shares.max() or 1.0), 1e-100)
        self.least, self.most = least, most
        self.knots = np.unique(np.concatenate((least / self.shares, most / self.shares)))

    def _at(self, scale: Any) -> Floats:
        return np.asarray(np.clip(scale * self.shares, self.least, self.most))

    def exact(self, n: float) -> Floats:
        knot = bisect_left(
            range(len(self.knots) - 1), n, key=lambda k: self._at(self.knots[k]).sum()
        )
        low, high = self._at(self.knots[max(knot - 1, 0)]), self._at(self.knots[knot])
        room = (high - low).sum()
        return np.asarray(low + (high - low) * ((n - low.sum()) / room)) if room > 0 else high

    def rounded(self, n: float) -> Floats:
        """Whole sample sizes by largest remainder; of equal remainders, the earlier wins."""
        quotas = self.exact(n)
        units = np.clip(np.floor(quotas + 1e-9), self.least, self.most)
        remainders = np.where(units < self.most, np.round(quotas - units, 9), -1.0)
        units[np.argsort(-remainders, kind="stable")[: round(n - units.sum())]] += 1
        return units


def spend_rest(units: Floats, most: Floats, n: float) -> Floats:
    """Reach n with units that change no variance, in proportion to the room left."""
    room = most - units
    rest = min(n - units.sum(), room.sum())
    return units + apportion(room, np.zeros(len(room)), room, rest) if rest > 0 else units


def textbook_rule(strata: Strata, target: Limit, allocation: str) -> str:
    """The share rule to apply for the allocation that was asked for.

    For a fixed n, unequal costs mean shares N S / √cost, which are not the least variance.
    """
    costed = allocation == "neyman" and target.name == "n" and np.ptp(strata.cost) > 0
    return "optimal" if costed else allocation


def rule_shares(strata: Strata, allocation: str, power: float) -> Floats:
    if allocation in ("neyman", "optimal"):
        return np.sqrt(strata.size * strata.spread / (strata.response * strata.cost))
    if allocation == "proportional":
        return strata.size
    if allocation == "equal":
        return np.ones(len(strata.size))
    if strata.mean is None:
        raise InputError("Power allocation needs stratum totals. Give y, or the stratum means.")
    return np.abs(strata.size * strata.mean) ** power


def shared_units(strata: Strata, shares: Floats, target: Limit) -> Floats:
    """Sample sizes in proportion to `shares`, at the least or greatest n that meets the target."""
    quotas, limit = _Quotas(shares, strata.least, strata.most), strata.limit(target) * (1 + LEEWAY)
    if target.name == "n":
        return quotas.rounded(target.value)
    sizes = range(int(strata.least.sum()), int(strata.most.sum()) + 1)
    if not target.is_precision:
        sizes = sizes[::-1]

    def meets(units: Floats) -> bool:
        return bool((strata.error(units) if target.is_precision else strata.cost @ units) <= limit)

    # Rounding is not monotone in n, so every n near the crossing is tried, while they are few.
    lean = np.ceil if target.is_precision else np.floor
    first = bisect_left(sizes, True, key=lambda n: meets(lean(quotas.exact(n))))
    last = bisect_left(sizes, True, hi=len(sizes) - 1, key=lambda n: meets(quotas.rounded(n)))
    tries = sizes[max(first, last - 100_000 // (100 + len(shares))) : last]
    met = (units for n in tries if meets(units := quotas.rounded(n)))
    return next(met, quotas.rounded(sizes[last]))
