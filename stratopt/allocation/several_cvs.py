"""The cheapest whole sample sizes that meet several limits at once (Bethel 1989)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.several_units import SAMPLE, Loads, fit_prices, round_units

from .strata import Strata

_QUICK_ROUNDS, FULL_ROUNDS = 40, 300  # of moving the prices: from a good guess, and from none
_MOST_LOADS = 1e8  # evaluated in all those rounds: about a third of a second


class Sized(NamedTuple):
    units: Floats
    cost: float  # or the variance, for a fixed spend; infinite where the limits cannot be met
    bound: float
    prices: Floats  # what the cost would fall by, at the margin, for each limit's whole variance
    is_cut_short: bool = False  # by a limit on its work or time


def samples_of(strata: Strata) -> NDArray[Any]:
    samples = np.zeros(strata.size.shape, SAMPLE)
    samples["population"] = strata.size
    for name in ("response", "cost", "least", "most"):
        samples[name] = getattr(strata, name)
    return samples


class LimitedStrata:
    """Strata, and the share of each limit that their variances take."""

    def __init__(
        self, strata: Strata, starts: Ints, limit: Ints, stratum: Ints, load: Floats, count: int
    ) -> None:
        """Stratum `stratum[i]` adds `load[i]` (N / (n response) - 1) to a limit of 1.

        `starts` has the first stratum of each domain.
        """
        self._starts = starts
        self._most_rounds = max(int(_MOST_LOADS / max(len(load), 1)), _QUICK_ROUNDS)
        order = np.argsort(stratum, kind="stable")
        self.stratum, self.count = stratum[order], count
        start = np.searchsorted(self.stratum, np.arange(len(strata.size) + 1))
        self.loads = Loads(start, limit[order], load[order])
        # No stratum may break a limit alone, which also keeps every term small enough to add up.
        heaviest = np.zeros(len(strata.size))
        np.maximum.at(heaviest, stratum, load)
        needed = np.ceil(strata.size * heaviest / (1 + heaviest) / strata.response * (1 - 1e-12))
        self.samples = samples_of(strata)
        self.samples["least"] = np.clip(needed, strata.least, strata.most)
        self._loose_least = np.clip(needed / 2, strata.least, strata.most)

    def factors(self, units: Floats, strata: Any = slice(None)) -> Floats:
        responding = units * self.samples["response"][strata]
        return np.asarray((self.samples["population"][strata] - responding) / responding)

    def used(self, units: Floats) -> Floats:
        """The share of each limit."""
        terms = self.loads.load * self.factors(units)[self.stratum]
        return np.bincount(self.loads.limit, terms, self.count).astype(np.float64)

    def weights(self, prices: Floats) -> Floats:
        terms = self.loads.load * prices[self.loads.limit]
        return np.bincount(self.stratum, terms, len(self.samples)).astype(np.float64)

    def rounded(self, prices: Floats, bound: float, start: Floats | None = None) -> Sized:
        samples = self.samples.copy()
        samples["units"] = 0 if start is None else start
        is_met = round_units(self.loads, samples, prices, self._starts, start is not None)
        units = samples["units"].copy()
        return Sized(units, float(samples["cost"] @ units) if is_met else np.inf, bound, prices)

    def quick(self, prices: Floats | None = None, rounds: int = _QUICK_ROUNDS) -> Sized:
        """A good allocation, and the bound for fractional sizes. `prices` are a first guess."""
        samples = self.samples
        if prices is None:
            prices, rounds = np.full(self.count, samples["cost"] @ samples["least"]), FULL_ROUNDS
        if (self.used(samples["most"]) > 1 + LEEWAY).any():
            return Sized(samples["most"].copy(), np.inf, np.inf, prices)
        bound = fit_prices(
            self.loads, samples, prices := prices.copy(), min(rounds, self._most_rounds)
        )
        return self.rounded(prices, bound)

    def marginal_prices(self, guess: Floats | None = None) -> Floats:
        """The prices to show. A limit that sets a stratum's least size would else seem free."""
        samples = self.samples.copy()
        samples["least"] = self._loose_least
        start = samples["cost"] @ samples["least"] if guess is None else guess
        prices = np.full(self.count, start)
        fit_prices(self.loads, samples, prices, min(FULL_ROUNDS, self._most_rounds))
        return prices

    def priced(self, prices: Floats) -> tuple[Floats, float]:
        """Each stratum's best whole size at these prices, and the bound that they give."""
        samples, weights = self.samples, self.weights(prices)
        ratio = weights * samples["population"] / (samples["response"] * samples["cost"])
        units = np.clip(np.floor(0.5 + np.sqrt(ratio + 0.25)), samples["least"], samples["most"])
        length = samples["cost"] @ units + weights @ self.factors(units)
        return units, float(length * (1 - LEEWAY) - prices.sum() * (1 + LEEWAY))


def stepped(bound: float, step: float) -> float:
    """A bound on a cost that is a multiple of `step`, unless that is 0."""
    return step * math.ceil(bound / step * (1 - 1e-11)) if step and math.isfinite(bound) else bound
