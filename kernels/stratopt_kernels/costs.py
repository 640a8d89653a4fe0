"""What a stratum adds to the variance, and its best sample size at a price."""

from typing import NamedTuple

import numpy as np

from .jit import Record, inline
from .records import record_type
from .segments import Moments

SAMPLED, TAKE_ALL, TAKE_NONE, PROPORTIONAL = range(4)

# The rules of one stratum, wherever its cuts fall. Its lower cut is from `first_start` to
# `last_start`, and `cost` is that of one sampled unit.
STAGE = record_type(
    [("kind", "i8"), ("first_start", "i8"), ("last_start", "i8")]
    + [(name, "f8") for name in ("min_n", "max_n", "min_size", "min_distinct", "ddof")]
    + [(name, "f8") for name in ("cost", "response", "survival", "bias_penalty")]
    + [("toll", "f8")]  # added to the variance for each unit of the total; values must be >= 0
    # A stratum is cut from its domain's main part, or is some whole parts: a bit for each.
    + [("is_cut", "i8"), ("parts", "i8")]
)


class Term(NamedTuple):
    """A stratum's variance, or a lower bound on it, as a function of its sample size m.

    For m <= N₀: fixed + (core_spread (N - m) + added_spread (N₀ - m)) / m.
    For m > N₀:  fixed + s (N - m).

    The symbols are those of bounds.py. A stratum whose cuts are known is all core.
    """

    size: float  # N
    core_size: float  # N₀
    core_spread: float  # f P₀ / N, and the core's error variance: N S² where all is core
    added_spread: float  # f ΔP / N₀, and the joining units' error variance
    fixed: float  # the variance that no m changes
    slope: float  # s, at most S²
    is_fractional: bool  # then only variance + price m is bounded, by s and for any fraction m


@inline
def divisor_factor(stage: Record, units: float) -> float:
    """f = N / (N - ddof), which turns a sum of squares into N S²."""
    return units / (units - stage.ddof) if units > stage.ddof else 1.0


@inline
def noise_of(stage: Record, moments: Moments) -> float:
    """Error variance, with that of units that do not survive and so report zero."""
    if stage.survival == 1:
        return moments.noise
    mean = moments.anchor + moments.offset
    about_zero = moments.squares + moments.units * mean * mean
    return float(stage.survival * (moments.noise + (1 - stage.survival) * about_zero))


@inline
def weights_of(stage: Record) -> tuple[float, float]:
    """The variance's multiples of N S² (N - m) / m, from sampling, and of N S², whatever m is.

    The second comes from nonresponse, or is the whole criterion under proportional allocation.
    """
    if stage.kind == PROPORTIONAL:
        return 0.0, 1.0
    inflation = 1 / stage.response
    return (inflation if stage.kind == SAMPLED else 0.0), inflation - 1


@inline
def exact_term(stage: Record, moments: Moments) -> Term:
    """The variance of a stratum with these moments; for a take-none stratum, its squared bias."""
    units = moments.units
    total = units * (moments.anchor + moments.offset)
    if stage.kind == TAKE_NONE:
        bias = stage.bias_penalty * stage.survival * total
        core_spread, fixed = 0.0, bias * bias
    else:
        squares = moments.squares * stage.survival * stage.survival
        spread = squares * divisor_factor(stage, units) + noise_of(stage, moments)
        sampling, unavoidable = weights_of(stage)
        core_spread, fixed = sampling * spread, unavoidable * spread
    return Term(
        size=units,
        core_size=units,
        core_spread=core_spread,
        added_spread=0.0,
        fixed=fixed + stage.toll * total,
        slope=0.0,
        is_fractional=False,
    )


@inline
def _unit_cost(variance: float, price: float) -> float:
    """The least of S² (1/f - 1) + price f over sampling fractions f."""
    return float(2 * np.sqrt(variance * price) - variance) if variance < price else price


@inline
def term_variance(term: Term, units: float, price: float) -> float:
    """The term at m = `units`. The bound that it gives holds only once price m is added."""
    if units == 0:
        return term.fixed
    if term.is_fractional:
        return term.fixed + term.size * _unit_cost(term.slope, price) - price * units
    if units > term.core_size:
        # Capping the slope at the price keeps m > size, which no design has, from paying.
        return term.fixed + min(term.slope, price) * (term.size - units)
    of_core = term.core_spread * (term.size - units)
    return term.fixed + (of_core + term.added_spread * (term.core_size - units)) / units


@inline
def term_weight(term: Term) -> float:
    """The w for which the variance is w / m and a constant, while m <= N₀."""
    return term.core_spread * term.size + term.added_spread * term.core_size


@inline
def best_units(weight: float, price: float, least: float, most: float) -> float:
    """The whole m in [least, most] that minimises weight / m + price m."""
    if weight <= 0:
        return least
    return float(min(max(np.floor(0.5 + np.sqrt(weight / price + 0.25)), least), most))


@inline
def cheapest(term: Term, least: float, most: float, price: float) -> tuple[float, float]:
    """The least of variance + price m over the allowed m, and the units that it uses."""
    if most == 0:
        return term.fixed, 0.0
    if term.is_fractional:
        fraction = np.sqrt(term.slope / price) if term.slope < price else 1.0
        return term.fixed + term.size * _unit_cost(term.slope, price), term.size * fraction
    value, units = np.inf, least
    if least <= term.core_size:
        units = best_units(term_weight(term), price, least, min(most, term.core_size))
        value = term_variance(term, units, price) + price * units
    if most > term.core_size:
        beyond = max(least, term.core_size + 1)
        other = term_variance(term, beyond, price) + price * beyond
        if other < value:
            value, units = other, (term.size if term.slope >= price else beyond)
    return value, units
