"""What a stratum adds to the variance, and its best sample size at a price."""

from typing import NamedTuple

import numpy as np

from .jit import Record, inline
from .segments import Moments

SAMPLED, TAKE_ALL, TAKE_NONE, PROPORTIONAL = range(4)

STAGE = np.dtype(
    [("kind", "i8"), ("first_start", "i8"), ("last_start", "i8")]
    + [(name, "f8") for name in ("min_n", "max_n", "min_size", "min_distinct", "ddof")]
    + [(name, "f8") for name in ("cost", "response", "survival", "bias_penalty")]
    + [("toll", "f8")]  # added to the variance for each unit of the total; values must be >= 0
    # A stratum is cut from its domain's main part, or is some whole parts: a bit for each.
    + [("is_cut", "i8"), ("parts", "i8")]
)


class Term(NamedTuple):
    """A stratum's variance, or a bound on it, as a function of its sample size m.

    For m <= reach: fixed + (own (size - m) + added (reach - m)) / m.
    Past it: fixed + slope (size - m), where slope is at most S².
    A negative reach lets m be any fraction, and bounds only variance + price m.
    """

    size: float
    reach: float
    own: float
    added: float
    fixed: float
    slope: float


@inline
def divisor_factor(stage: Record, units: float) -> float:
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
    """Multipliers of N S² (N - m) / m and of N S²."""
    if stage.kind == PROPORTIONAL:
        return 0.0, 1.0
    inflation = 1 / stage.response
    return (inflation if stage.kind == SAMPLED else 0.0), inflation - 1


@inline
def exact_term(stage: Record, moments: Moments) -> Term:
    units = moments.units
    total = units * (moments.anchor + moments.offset)
    if stage.kind == TAKE_NONE:
        bias = stage.bias_penalty * stage.survival * total
        return Term(units, units, 0.0, 0.0, bias * bias + stage.toll * total, 0.0)
    squares = moments.squares * stage.survival * stage.survival
    spread = squares * divisor_factor(stage, units) + noise_of(stage, moments)
    sampling, fixed = weights_of(stage)
    return Term(units, units, sampling * spread, 0.0, fixed * spread + stage.toll * total, 0.0)


@inline
def _unit_cost(variance: float, price: float) -> float:
    """The least of S² (1/f - 1) + price f over sampling fractions f."""
    return float(2 * np.sqrt(variance * price) - variance) if variance < price else price


@inline
def term_variance(term: Term, units: float, price: float) -> float:
    if units == 0:
        return term.fixed
    if term.reach < 0:
        return term.fixed + term.size * _unit_cost(term.slope, price) - price * units
    if units > term.reach:
        # Capping the slope at the price keeps m > size, which no design has, from paying.
        return term.fixed + min(term.slope, price) * (term.size - units)
    return term.fixed + (term.own * (term.size - units) + term.added * (term.reach - units)) / units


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
    if term.reach < 0:
        fraction = np.sqrt(term.slope / price) if term.slope < price else 1.0
        return term.fixed + term.size * _unit_cost(term.slope, price), term.size * fraction
    value, units = np.inf, least
    if least <= term.reach:
        weight = term.own * term.size + term.added * term.reach
        units = best_units(weight, price, least, min(most, term.reach))
        value = term_variance(term, units, price) + price * units
    if most > term.reach:
        beyond = max(least, term.reach + 1)
        other = term_variance(term, beyond, price) + price * beyond
        if other < value:
            value, units = other, (term.size if term.slope >= price else beyond)
    return value, units
