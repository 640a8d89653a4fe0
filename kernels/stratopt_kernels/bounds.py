"""A lower bound on the priced variance of a stratum whose two cuts each lie somewhere in a block.

        left block            core            right block
    ..[ ...... t_left ][ ..... N₀ ..... ][ t_right ...... ]..
              ^ cut                               ^ cut

The stratum always holds the core, and t = t_left + t_right units join it from the blocks. With
P = N SS, the sum of squared differences over pairs of units, and a sample of m:

    P >= P₀ + ΔP,   ΔP = t SS₀ + N₀ q + t_left t_right d²
    variance >= f (P₀ (N - m) / N + ΔP (N₀ - m) / N₀) / m    for m <= N₀
    variance >= s (N - m)                                    for m > N₀

SS₀ is the core's sum of squares, q is at most the joining units' squares about the core's mean, d
is the distance between the blocks' values, f is N / (N - ddof), and s is at most S².

This is concave in t_left and in t_right, so it is least at one of four corners, where each block
joins whole or not at all. `bound_arc` works out what the corners share, and `corner_term` gives one
of them as a function of m. "Blocks" in docs/algorithm.md derives it, with the same symbols.
"""

from typing import NamedTuple

import numpy as np

from .costs import (
    SAMPLED,
    TAKE_ALL,
    TAKE_NONE,
    Term,
    cheapest,
    divisor_factor,
    noise_of,
    weights_of,
)
from .jit import Record, inline, step
from .segments import Moments, load

# The fractional bound is used where it is higher by this share of price / m. With less, noisy
# models need fewer rounds; but only a whole m tells neighbouring sample sizes apart at the end.
FRACTIONAL_GAIN = 0.03

# A figure that is linear in t_left and t_right: its value for the core alone, what the whole left
# block adds, and what the whole right block adds.
Linear = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


class Joiners(NamedTuple):
    """What a block's units add to a core, at least. q runs from `q_start` by `q_rise`."""

    units: float  # t, when the block joins whole
    q_start: float  # q when none joins; not positive
    q_rise: float
    noise: float  # the error variance, summed over the units


class ArcBound(NamedTuple):
    """What an arc's four corners share. All but the sizes and `fixed` allow for nonresponse."""

    size: Linear  # N
    fixed: Linear  # the variance that no m changes
    slope: float  # s, at most S²; infinite in a take-all stratum, where every unit is sampled
    is_fractional: bool  # m may be any fraction, and `spread` stands in for the five after it
    spread: Linear  # at most N S²
    core_size: float  # N₀
    core_pairs: float  # f P₀
    core_noise: float  # the core's error variance, summed over its units
    added: Linear  # f (t SS₀ + N₀ q) / N₀, and the joining units' error variance
    added_by_both: float  # f t_left t_right d² / N₀, when both blocks join whole


@inline
def _fractional_bound(size: Linear, fixed: Linear, slope: float, spread: Linear) -> ArcBound:
    """The bound for any fraction m, where S² is at least slope + spread / N."""
    return ArcBound(
        size=size,
        fixed=fixed,
        slope=slope,
        is_fractional=True,
        spread=spread,
        core_size=0.0,
        core_pairs=0.0,
        core_noise=0.0,
        added=ZERO,
        added_by_both=0.0,
    )


@inline
def _constant_bound(size: Linear, fixed: Linear) -> ArcBound:
    """The bound for a stratum of which no more is known than that its variance is `fixed`."""
    return ArcBound(
        size=size,
        fixed=fixed,
        slope=0.0,
        is_fractional=False,
        spread=ZERO,
        core_size=0.0,
        core_pairs=0.0,
        core_noise=0.0,
        added=ZERO,
        added_by_both=0.0,
    )


@inline
def _scaled(line: Linear, factor: float) -> Linear:
    return factor * line[0], factor * line[1], factor * line[2]


@inline
def _at_corner(line: Linear, left_end: int, right_end: int) -> float:
    """A figure with each cut at its block's lower (0) or upper (1) end.

    The left block joins when its cut is at the lower end, and the right one at the upper end.
    """
    return line[0] + (1.0 - left_end) * line[1] + float(right_end) * line[2]


@inline
def _added_at_corner(bound: ArcBound, left_end: int, right_end: int) -> float:
    """f ΔP / N₀. The right block adds more where the left one has joined too."""
    at_core, by_left, by_right = bound.added
    by_right += (1.0 - left_end) * bound.added_by_both
    return _at_corner((at_core, by_left, by_right), left_end, right_end)


@inline
def corner_term(bound: ArcBound, left_end: int, right_end: int) -> Term:
    """The bound as a function of m, with each cut at its block's lower (0) or upper (1) end."""
    size, slope = _at_corner(bound.size, left_end, right_end), bound.slope
    if bound.is_fractional:
        slope += _at_corner(bound.spread, left_end, right_end) / max(size, 1.0)
        core_spread = added_spread = 0.0
    else:
        core_spread = bound.core_pairs / max(size, 1.0) + bound.core_noise
        added_spread = _added_at_corner(bound, left_end, right_end)
    return Term(
        size=size,
        core_size=bound.core_size,
        core_spread=core_spread,
        added_spread=added_spread,
        fixed=_at_corner(bound.fixed, left_end, right_end),
        slope=slope,
        is_fractional=bound.is_fractional,
    )


@inline
def cheapest_corner(
    bound: ArcBound, left_end: int, right_end: int, arc: Record, price: float
) -> float:
    """The least of variance + price m at one corner, over the arc's sample sizes.

    It equals `cheapest` of `corner_term`. Most arcs have m <= N₀, where fewer divisions will do.
    """
    if not 0 < arc.least <= arc.most <= bound.core_size:
        return cheapest(corner_term(bound, left_end, right_end), arc.least, arc.most, price)[0]
    size = _at_corner(bound.size, left_end, right_end)
    fixed = _at_corner(bound.fixed, left_end, right_end)
    added = _added_at_corner(bound, left_end, right_end)
    pairs = bound.core_pairs + bound.core_noise * size
    # `best_units`, written out. Here `units` is the sample size m, and `pairs` is f P₀ with noise.
    units = np.floor(0.5 + np.sqrt(max(pairs + added * bound.core_size, 0.0) * (1 / price) + 0.25))
    units = min(max(arc.least, units), arc.most)
    numerator = pairs * (size - units) + added * (bound.core_size - units) * size
    return float(fixed + numerator / (units * size) + price * units)


@inline
def _joiners(stage: Record, core: Moments, block: Record, squares_drift: float) -> Joiners:
    """Find q, a line in t below the squares about the core's mean of a block's nearest t units.

    One such line takes every unit to be as near to that mean as the block's nearest value. Another
    is the chord to the whole block's squares, lowered by the most that the running sum dips below
    it. The one that is higher on average is taken. `squares_drift` is that dip for the squares
    about the block's own mean.
    """
    below = (block.low - core.anchor) - core.offset
    above = (core.anchor - block.high) + core.offset
    distance = max(below, above, 0.0)
    q_start, q_rise = 0.0, block.units * distance * distance
    if block.units:
        apart = (block.anchor - core.anchor) + (block.offset - core.offset)
        chord = block.squares + block.units * apart * apart
        dip = squares_drift + 2 * abs(apart) * block.sum_drift
        # An unscanned block's dip is only a crude limit, so it must be small beside the core.
        if chord - 2 * dip > q_rise and (block.scanned or 4 * dip < core.squares):
            q_start, q_rise = -dip, chord
    noise = block.least_noise
    p = stage.survival
    if p < 1:  # a unit that does not survive reports zero
        nearest_zero = max(block.low, -block.high, 0.0)
        noise = p * (noise + (1 - p) * nearest_zero * nearest_zero)
    return Joiners(
        units=block.units, q_start=q_start * p * p, q_rise=q_rise * p * p, noise=block.units * noise
    )


@inline
def _with_toll(line: Linear, toll: float, total: float, left: Record, right: Record) -> Linear:
    """Add the toll on the core's total, and on joining units at their block's least value.

    Tolls arise where survival differs by stratum: see "Closing the gap" in docs/algorithm.md.
    """
    return (
        line[0] + toll * total,
        line[1] + toll * left.units * left.low,
        line[2] + toll * right.units * right.low,
    )


@step
def _coreless_bound(
    stage: Record, arc: Record, left: Record, right: Record, price: float
) -> ArcBound:
    """The bound where the blocks touch or overlap: only each unit's error variance is known.

    If that gives less than the price of the least sample, the price alone is the bound.
    """
    size = (right.start - left.start - left.units, left.units, right.units)
    noise = min(
        left.least_noise if left.units else np.inf, right.least_noise if right.units else np.inf
    )
    noise = stage.survival * noise if noise < np.inf else 0.0
    sampling, unavoidable = weights_of(stage)
    slope = np.inf if stage.kind == TAKE_ALL else sampling * noise
    by_unit = _fractional_bound(size, _scaled(size, unavoidable * noise), slope, spread=ZERO)
    widest = cheapest(corner_term(by_unit, 0, 1), arc.least, arc.most, price)[0]
    if stage.kind != TAKE_NONE and widest > price * arc.least:
        return by_unit
    return _constant_bound(size, fixed=ZERO)


@inline
def _take_none_bound(
    stage: Record, size: Linear, total: float, left: Record, right: Record
) -> ArcBound:
    """The squared bias of leaving a stratum out is at least its tangent at the core's total."""
    scale = (stage.bias_penalty * stage.survival) ** 2
    rise = 2 * right.units * min(total * right.low, total * right.high)
    tangent = (scale * total * total, 0.0, scale * rise)  # the lowest stratum's left cut is fixed
    return _constant_bound(size, fixed=_with_toll(tangent, stage.toll, total, left, right))


@step
def _is_fractional_higher(whole: ArcBound, fractional: ArcBound, arc: Record, price: float) -> bool:
    """Whether the bound for any fraction m is clearly above that for whole m.

    The latter loses the error variance of one block times the size of the other. The shortest path
    seeks out the corner that loses most, so the corners with no block and with both are compared.
    """
    gain, units = 0.0, 1.0
    for right_end in range(2):
        left_end = 1 - right_end
        value, units = cheapest(corner_term(whole, left_end, right_end), arc.least, arc.most, price)
        term = corner_term(fractional, left_end, right_end)
        gain = max(gain, cheapest(term, arc.least, arc.most, price)[0] - value)
    return gain > FRACTIONAL_GAIN * price / units


@inline
def bound_arc(stage: Record, arc: Record, left: Record, right: Record, price: float) -> ArcBound:
    """The bound for an arc from block `left` to block `right`, at a price for each sampled unit."""
    core = load(arc)
    if core.units == 0:
        return _coreless_bound(stage, arc, left, right, price)
    size, total = (core.units, left.units, right.units), core.units * (core.anchor + core.offset)
    if stage.kind == TAKE_NONE:
        return _take_none_bound(stage, size, total, left, right)
    lower = _joiners(stage, core, left, left.squares_excess)
    upper = _joiners(stage, core, right, right.squares_shortfall)
    greatest_size = core.units + lower.units + upper.units
    f = divisor_factor(stage, greatest_size)
    core_squares = core.squares * stage.survival * stage.survival  # SS₀
    core_noise = noise_of(stage, core)
    sampling, unavoidable = weights_of(stage)
    per_core, per_greatest = 1 / core.units, 1 / greatest_size

    # N S² is at least the core's, and f q N₀ / N: the joining units pull the mean their way.
    core_spread, shrink = f * core_squares + core_noise, f * core.units * per_greatest
    spread = (
        core_spread + shrink * (lower.q_start + upper.q_start),
        shrink * lower.q_rise + lower.noise,
        shrink * upper.q_rise + upper.noise,
    )
    fixed = _with_toll(_scaled(spread, unavoidable), stage.toll, total, left, right)
    if stage.kind == TAKE_ALL:
        return _fractional_bound(size, fixed, slope=np.inf, spread=ZERO)

    added = (
        f * (lower.q_start + upper.q_start),
        f * (lower.units * core_squares * per_core + lower.q_rise) + lower.noise,
        f * (upper.units * core_squares * per_core + upper.q_rise) + upper.noise,
    )
    d = max(right.low - left.high, left.low - right.high, 0.0) * stage.survival
    whole = ArcBound(
        size=size,
        fixed=fixed,
        slope=sampling * core_spread * per_greatest,
        is_fractional=False,
        spread=ZERO,
        core_size=core.units,
        core_pairs=sampling * f * core_squares * core.units,
        core_noise=sampling * core_noise,
        added=_scaled(added, sampling),
        added_by_both=sampling * f * lower.units * upper.units * d * d * per_core,
    )
    if stage.kind == SAMPLED and lower.noise + upper.noise > 0 and spread[0] >= 0:
        fractional = _fractional_bound(size, fixed, slope=0.0, spread=_scaled(spread, sampling))
        if _is_fractional_higher(whole, fractional, arc, price):
            return fractional
    return whole


@step
def arc_term(
    stage: Record, arc: Record, left: Record, right: Record, price: float, corner: int
) -> Term:
    """`corner_term` of an arc, where `corner` is 2 left_end + right_end. Not for a hot loop."""
    return corner_term(bound_arc(stage, arc, left, right, price), corner >> 1, corner & 1)
