"""What a stratum adds to the variance: exactly, and bounded below between two blocks of cuts.

docs/algorithm.md derives the bound. It is concave in the number of units that join from each
block, so it needs evaluating only at the four corners where each block joins whole or not at all.
"""

from typing import NamedTuple

import numpy as np

from .jit import Ints, Record, Records, inline, kernel
from .segments import Moments, Rows, segment

SAMPLED, TAKE_ALL, TAKE_NONE, PROPORTIONAL = range(4)

STAGE = np.dtype(
    [("kind", "i8"), ("first_start", "i8"), ("last_start", "i8")]
    + [(name, "f8") for name in ("min_n", "max_n", "min_size", "min_distinct", "ddof")]
    + [(name, "f8") for name in ("cost", "response", "survival", "bias_penalty")]
)
# `spread` is N S². Every figure allows for the stage's survival rate.
STRATUM = np.dtype([(name, "f8") for name in ("mean", "units", "squares", "noise", "spread")])


class Term(NamedTuple):
    """With m <= reach units: fixed + (own (size - m) + added (reach - m)) / m.

    With more, which only a stratum larger than its core can have: fixed + slope (size - m).
    """

    size: float
    reach: float
    own: float
    added: float
    fixed: float
    slope: float


class Side(NamedTuple):
    """What a block adds to a core when it joins whole, and (`near`) when it stays out."""

    units: float
    near: float
    squares: float
    noise: float


class Shape(NamedTuple):
    """The parts of the bound that the four corners share."""

    core: float
    reach: float
    slope: float
    pairs: float
    noise: float
    left: float
    right: float
    added: tuple[float, float, float, float]  # always; with the left; the right; both
    fixed: tuple[float, float, float]


@inline
def _divisor_factor(stage: Record, units: float) -> float:
    return units / (units - stage.ddof) if units > stage.ddof else 1.0


@inline
def _noise(stage: Record, moments: Moments) -> float:
    """Error variance, with that of units that do not survive and so report zero."""
    if stage.survival == 1:
        return moments.noise
    mean = moments.anchor + moments.offset
    about_zero = moments.squares + moments.units * mean * mean
    return float(stage.survival * (moments.noise + (1 - stage.survival) * about_zero))


@inline
def _weights(stage: Record) -> tuple[float, float]:
    """Multipliers of N S² (N - m) / m and of N S²."""
    if stage.kind == PROPORTIONAL:
        return 0.0, 1.0
    inflation = 1 / stage.response
    return (inflation if stage.kind == SAMPLED else 0.0), inflation - 1


@inline
def exact_term(stage: Record, moments: Moments) -> Term:
    units = moments.units
    if stage.kind == TAKE_NONE:
        bias = stage.bias_penalty * stage.survival * units * (moments.anchor + moments.offset)
        return Term(units, units, 0.0, 0.0, bias * bias, 0.0)
    squares = moments.squares * stage.survival * stage.survival
    spread = squares * _divisor_factor(stage, units) + _noise(stage, moments)
    sampling, fixed = _weights(stage)
    return Term(units, units, sampling * spread, 0.0, fixed * spread, 0.0)


@kernel
def describe(rows: Rows, stages: Records, cuts: Ints, out: Records) -> None:
    """Fill a STRATUM for each stage."""
    for h in range(len(stages)):
        stage, stratum, moments = stages[h], out[h], segment(rows, cuts[h], cuts[h + 1])
        stratum.units, stratum.noise = moments.units, _noise(stage, moments)
        stratum.mean = stage.survival * (moments.anchor + moments.offset)
        stratum.squares = moments.squares * stage.survival * stage.survival
        stratum.spread = stratum.squares * _divisor_factor(stage, moments.units) + stratum.noise


@inline
def _side(stage: Record, core: Moments, block: Record, squares_drift: float) -> Side:
    """A line below the squares about the core's mean of the block's first t units."""
    below = (block.low - core.anchor) - core.offset
    above = (core.anchor - block.high) + core.offset
    distance = max(below, above, 0.0)
    near, squares = 0.0, block.units * distance * distance
    if block.scanned:
        apart = (block.anchor - core.anchor) + (block.offset - core.offset)
        chord = block.squares + block.units * apart * apart
        dip = squares_drift + 2 * abs(apart) * block.sum_drift
        if chord - 2 * dip > squares:
            near, squares = -dip, chord
    noise = block.least_noise
    p = stage.survival
    if p < 1:
        nearest_zero = max(block.low, -block.high, 0.0)
        noise = p * (noise + (1 - p) * nearest_zero * nearest_zero)
    return Side(block.units, near * p * p, squares * p * p, block.units * noise)


@inline
def bound_shape(stage: Record, core: Moments, left: Record, right: Record) -> Shape:
    none = (0.0, 0.0, 0.0, 0.0)
    if core.units == 0:
        return Shape(0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, none, (0.0, 0.0, 0.0))
    if stage.kind == TAKE_NONE:  # a tangent to the squared total
        scale = (stage.bias_penalty * stage.survival) ** 2
        total = core.units * (core.anchor + core.offset)
        rise = 2 * right.units * min(total * right.low, total * right.high)
        tangent = (scale * total * total, 0.0, scale * rise)
        return Shape(core.units, 0.0, 0.0, 0.0, 0.0, 0.0, right.units, none, tangent)
    a = _side(stage, core, left, left.squares_excess)
    b = _side(stage, core, right, right.squares_shortfall)
    most = core.units + a.units + b.units
    factor = _divisor_factor(stage, most)
    squares = core.squares * stage.survival * stage.survival
    noise = _noise(stage, core)
    sampling, whole = _weights(stage)
    per_core, per_most = 1 / core.units, 1 / most
    apart = max(right.low - left.high, left.low - right.high, 0.0) * stage.survival
    added = (
        sampling * factor * (a.near + b.near),
        sampling * (factor * (a.units * squares * per_core + a.squares) + a.noise),
        sampling * (factor * (b.units * squares * per_core + b.squares) + b.noise),
        sampling * factor * a.units * b.units * apart * apart * per_core,
    )
    shrink = factor * core.units * per_most
    spread = factor * squares + noise
    fixed = (
        whole * (spread + shrink * (a.near + b.near)),
        whole * (shrink * a.squares + a.noise),
        whole * (shrink * b.squares + b.noise),
    )
    reach, slope = core.units, sampling * spread * per_most
    if stage.kind == TAKE_ALL:
        reach, slope = 0.0, np.inf
    pairs = sampling * factor * squares * core.units
    return Shape(core.units, reach, slope, pairs, sampling * noise, a.units, b.units, added, fixed)


@inline
def corner_term(shape: Shape, left_end: int, right_end: int) -> Term:
    """The bound with each cut at its block's lower (0) or upper (1) end."""
    left, right = 1.0 - left_end, float(right_end)
    size = shape.core + left * shape.left + right * shape.right
    added, fixed = shape.added, shape.fixed
    return Term(
        size,
        shape.reach,
        shape.pairs / max(size, 1.0) + shape.noise,
        added[0] + left * added[1] + right * (added[2] + left * added[3]),
        fixed[0] + left * fixed[1] + right * fixed[2],
        shape.slope,
    )


@inline
def term_variance(term: Term, units: float, price: float) -> float:
    if units == 0:
        return term.fixed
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
