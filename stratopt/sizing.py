"""Whole sample sizes for given strata, under an allocation rule and a target."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt_kernels.allocation import BUDGET, SHARE, VARIANCE, allocate
from stratopt_kernels.incumbent import LEEWAY

from .errors import InfeasibleError, InputError
from .target import Target

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Strata:
    """What allocation needs to know of each stratum. A take-none stratum has `most` 0."""

    size: Floats
    spread: Floats  # N S²
    mean: Floats | None
    least: Floats
    most: Floats
    cost: Floats
    response: Floats
    bias_penalty: float = 1.0

    @property
    def total(self) -> float | None:
        if self.mean is None:
            return None
        totals = self.size * self.mean
        total = math.fsum(totals.tolist())
        return 0.0 if abs(total) <= 1e-14 * np.abs(totals).sum() else total

    @property
    def left_out(self) -> float:
        """The total of the take-none stratum."""
        return 0.0 if self.mean is None else float((self.size * self.mean)[self.most == 0].sum())

    @classmethod
    def joined(cls, parts: list["Strata"]) -> "Strata":
        arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        merged: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
        }
        return replace(parts[0], **merged)

    def take(self, rows: NDArray[Any]) -> "Strata":
        return Strata(
            **{k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        )

    def variance(self, units: Floats) -> float:
        responding = units * self.response
        terms = self.spread * (self.size - responding) / np.where(units > 0, responding, np.inf)
        return float(terms.sum())

    def error(self, units: Floats) -> float:
        """The mean squared error, which is the variance unless units are left out."""
        return self.variance(units) + (self.bias_penalty * self.left_out) ** 2

    def limit(self, target: Target) -> float:
        """The target as a variance, a budget net of overhead, or a sample size."""
        if target.is_precision:
            return target.variance(float(self.size.sum()), self.total)
        return target.value - target.overhead

    def prices(self, target: Target) -> Floats:
        """What a unit counts for against the target."""
        return np.ones(len(self.size)) if target.name == "n" else self.cost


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
        """By largest remainder; of equal remainders, the earlier stratum's wins."""
        quotas = self.exact(n)
        units = np.clip(np.floor(quotas + 1e-9), self.least, self.most)
        remainders = np.where(units < self.most, np.round(quotas - units, 9), -1.0)
        units[np.argsort(-remainders, kind="stable")[: round(n - units.sum())]] += 1
        return units


def cost_step_of(costs: list[float]) -> float:
    """The greatest decimal that divides every cost."""
    if len(set(costs)) == 1:
        return costs[0]
    fractions = [Fraction(repr(cost)) for cost in costs]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    step = math.gcd(*(int(fraction * scale) for fraction in fractions)) / scale
    return step if step > 1e-6 * max(costs) else 0.0


def spend_rest(units: Floats, most: Floats, n: float) -> Floats:
    """Reach n with units that change no variance, in proportion to the room left."""
    room = most - units
    rest = min(n - units.sum(), room.sum())
    return units + apportion(room, np.zeros(len(room)), room, rest) if rest > 0 else units


def check_reachable(strata: Strata, target: Target) -> None:
    limit, population = strata.limit(target), strata.size.sum()
    if target.is_precision:
        if (best := strata.error(strata.most)) > limit * (1 + LEEWAY):
            causes = {
                "max_n": ((strata.most < strata.size) & (strata.most > 0)).any(),
                "response_rate": (strata.response < 1).any(),
                "take_none": (strata.most == 0).any(),
            }
            raise unreachable(target, best / limit, [name for name in causes if causes[name]])
        return
    least = float(strata.prices(target) @ strata.least)
    if least > limit * (1 + LEEWAY):
        raise too_small(target, least, "min_n in every stratum, and all of any take-all stratum")
    if target.name == "n":
        check_capacity(limit, population, strata.most.sum(), "max_n or take_none")


def unreachable(target: Target, ratio: float, causes: list[str]) -> InfeasibleError:
    return InfeasibleError(
        f"{target.name}={target.value:g} is out of reach with this {' and '.join(causes)}: the "
        f"best is at least {target.value * math.sqrt(ratio):.6g}. Loosen one of them."
    )


def too_small(target: Target, least: float, needs: str) -> InfeasibleError:
    return InfeasibleError(
        f"{target.name}={target.value:,.15g} is too small for {needs}. The least {target.name} is "
        f"{least + target.overhead:,.15g}. Raise it, use fewer strata, or relax those constraints."
    )


def check_capacity(n: float, population: float, capacity: float, cause: str) -> None:
    if n > population:
        raise InfeasibleError(
            f"n={n:,.0f} is more than the {population:,.0f} units in the population. Lower it."
        )
    if n > capacity:
        raise InfeasibleError(
            f"n={n:,.0f} is more than the {capacity:,.0f} units that {cause} allows. "
            "Lower n, or relax that constraint."
        )


def share_records(strata: Strata, target: Target) -> tuple[NDArray[Any], float]:
    """The strata and the target's limit, as the allocation kernel takes them."""
    shares = np.empty(len(strata.size), SHARE)
    shares["spread"] = np.where(strata.most > 0, strata.spread / strata.response, 0.0)
    shares["size"], shares["cost"] = strata.size, strata.prices(target)
    shares["least"], shares["most"] = strata.least, strata.most
    limit = strata.limit(target) * (1 + LEEWAY)
    if target.is_precision:  # less what even a census would leave
        limit -= strata.error(np.where(strata.most > 0, strata.size, 0.0))
    return shares, limit


def neyman_units(strata: Strata, target: Target) -> tuple[Floats, float]:
    """The best sample sizes found, and a bound on the variance or cost that they minimise."""
    shares, limit = share_records(strata, target)
    price = allocate(shares, VARIANCE if target.is_precision else BUDGET, limit)
    units = shares["units"].copy()
    if np.ptp(shares["cost"]) > 0 and price > 0:
        from .costing import improve

        units, gap = improve(shares, limit, price, target.is_precision)
    else:  # at equal costs, taking the greatest saving each time is optimal
        gap = 0.0
    if target.name == "n":
        units = spend_rest(units, strata.most, target.value)
    value = float(strata.cost @ units) if target.is_precision else strata.error(units)
    return units, value - gap


def textbook_rule(strata: Strata, target: Target, allocation: str) -> str:
    """For a fixed n, unequal costs mean shares N S / √cost, which are not the least variance."""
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


def shared_units(strata: Strata, shares: Floats, target: Target) -> Floats:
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


def sample_sizes(strata: Strata, target: Target, allocation: str, power: float) -> Floats:
    check_reachable(strata, target)
    if allocation == "neyman":
        return neyman_units(strata, target)[0]
    return shared_units(strata, rule_shares(strata, allocation, power), target)
