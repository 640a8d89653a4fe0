"""The sums of a cell's units in one piece of a frame, and of the pieces together.

Sums carry about 32 digits, so once rounded they show neither the order of the rows nor how the
frame was divided.
"""

import numpy as np

from .cells import AA, AB, BB, COUNT, GREATEST, HALF, LEAST, A, B, value_of
from .jit import Floats, Ints, Record, Records, inline, kernel, step
from .pairs import Pair, add, multiply, two_sum
from .records import record_type

# `low` and `high` are the extremes of the study variable, or of its mean under a model. `first` and
# `second` are the sums of its distance from `low`, and of the square.
TALLY = record_type(
    [
        *[(name, "f8") for name in ("x_low", "x_high", "units", "low", "high")],
        *[(name, "f8") for name in ("first", "first_rest", "second", "second_rest")],
        *[(name, "f8") for name in ("noise", "noise_rest", "least_noise")],
    ]
)


@inline
def _exactly(whole: np.int64, scale: float) -> Pair:
    low = whole & 0xFFFFFFFF
    return two_sum(float(whole - low) * scale, float(low) * scale)


@kernel
def tally_counts(table: Records, rows: Ints, out: Records) -> None:
    """A TALLY of each of these rows in a table of counts."""
    mask, scale = np.uint64(2**HALF - 1), float(2**HALF)
    for k in range(len(rows)):
        row, tally = rows[k], out[k]
        least, count = ~table[row, LEAST], np.int64(table[row, COUNT])
        tally.x_low = tally.low = value_of(least)
        tally.x_high = tally.high = value_of(table[row, GREATEST])
        tally.units = count
        tally.noise = tally.noise_rest = tally.least_noise = 0.0
        spacing = abs(value_of(least ^ np.uint64(1)) - tally.low)
        # Sums about the least key. They may wrap on the way, and they end in range.
        a, b = np.int64((least >> np.uint64(HALF)) & mask), np.int64(least & mask)
        sum_a, sum_b = np.int64(table[row, A]) - count * a, np.int64(table[row, B]) - count * b
        aa = np.int64(table[row, AA]) - a * (2 * sum_a + count * a)
        bb = np.int64(table[row, BB]) - b * (2 * sum_b + count * b)
        ab = np.int64(table[row, AB]) - a * sum_b - b * sum_a - count * a * b
        tally.first, tally.first_rest = two_sum(sum_a * scale * spacing, sum_b * spacing)
        second = add(add(_exactly(aa, scale * scale), _exactly(ab, 2 * scale)), _exactly(bb, 1.0))
        tally.second = second[0] * spacing * spacing
        tally.second_rest = second[1] * spacing * spacing


@inline
def _accumulate(total: Pair, term: Pair) -> Pair:
    """Add to a sum of terms that are not negative. Its two parts need no tidying on the way."""
    high, low = two_sum(total[0], term[0])
    return high, total[1] + (low + term[1])


@step
def _tally_run(tally: Record, values: Floats, noise: Floats, weights: Floats) -> None:
    """Fill a tally's sums from its units. `noise` and `weights` may be empty."""
    low = high = values[0]
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    first = second = noises = (0.0, 0.0)
    units, least_noise = float(len(values)), 0.0
    if len(weights):
        units = 0.0
        for i in range(len(values)):
            apart = two_sum(values[i], -low)
            weighted = multiply(apart, (weights[i], 0.0))
            first = _accumulate(first, weighted)
            second = _accumulate(second, multiply(weighted, apart))
            units += weights[i]
    elif high > low:
        for i in range(len(values)):
            apart = two_sum(values[i], -low)
            first = _accumulate(first, apart)
            second = _accumulate(second, multiply(apart, apart))
    for i in range(len(noise)):
        weight = weights[i] if len(weights) else 1.0
        noises = _accumulate(noises, multiply((noise[i], 0.0), (weight, 0.0)))
        least_noise = min(least_noise, noise[i]) if i else noise[i]
    tally.units, tally.low, tally.high, tally.least_noise = units, low, high, least_noise
    tally.first, tally.first_rest = two_sum(first[0], first[1])
    tally.second, tally.second_rest = two_sum(second[0], second[1])
    tally.noise, tally.noise_rest = two_sum(noises[0], noises[1])


@kernel
def tally_sorted(
    edges: Ints, x: Floats, values: Floats, noise: Floats, weights: Floats, out: Records
) -> None:
    """A TALLY of the units between each edge and the next. They are in order of x."""
    for cell in range(len(out)):
        start, stop, tally = edges[cell], edges[cell + 1], out[cell]
        tally.x_low, tally.x_high = x[start] + 0.0, x[stop - 1] + 0.0
        _tally_run(tally, values[start:stop], noise[start:stop], weights[start:stop])


@step
def _moved(tally: Record, low: float) -> tuple[Pair, Pair]:
    """A tally's two sums, about a value that is no greater than its least."""
    apart, first = two_sum(tally.low, -low), (tally.first, tally.first_rest)
    moved = add(first, multiply(apart, (tally.units, 0.0)))
    return moved, add((tally.second, tally.second_rest), multiply(apart, add(first, moved)))


@step
def _absorb(tally: Record, other: Record) -> None:
    low = min(tally.low, other.low)
    (first, second), (other_first, other_second) = _moved(tally, low), _moved(other, low)
    tally.first, tally.first_rest = add(first, other_first)
    tally.second, tally.second_rest = add(second, other_second)
    noise = add((tally.noise, tally.noise_rest), (other.noise, other.noise_rest))
    tally.noise, tally.noise_rest = noise
    tally.units += other.units
    tally.x_low, tally.x_high = min(tally.x_low, other.x_low), max(tally.x_high, other.x_high)
    tally.low, tally.high = low, max(tally.high, other.high)
    tally.least_noise = min(tally.least_noise, other.least_noise)


@kernel
def add_tallies(tallies: Records, places: Ints, out: Records) -> None:
    """Add each tally to the one at its place in `out`, where those not yet begun have no units."""
    for k in range(len(tallies)):
        if out[places[k]].units == 0:
            out[places[k]] = tallies[k]
        else:
            _absorb(out[places[k]], tallies[k])


@step
def _fill_bucket(tally: Record, bucket: Record) -> None:
    first = (tally.first, tally.first_rest)
    bucket.offset = offset = tally.first / tally.units
    rest = add(first, multiply((tally.units, 0.0), (-offset, 0.0)))[0] / tally.units
    squares = add((tally.second, tally.second_rest), multiply(first, (-offset, -rest)))
    bucket.squares = max(squares[0], 0.0)
    bucket.low, bucket.high, bucket.least_noise = tally.low, tally.high, tally.least_noise
    bucket.x_low, bucket.x_high = tally.x_low, tally.x_high
    bucket.is_open = tally.x_high > tally.x_low


@kernel
def fill_buckets(tallies: Records, out: Records) -> None:
    """A BUCKET for each TALLY."""
    for k in range(len(tallies)):
        _fill_bucket(tallies[k], out[k])


@kernel
def join_ties(
    edges: Ints, x: Floats, values: Floats, weights: Floats, link: Ints, out: Floats, ties: Records
) -> None:
    """Make one row of the units between each edge and the next, which have the same size.

    `x`, `link` and `out` are by row. `out` gets the row's value, and where the row has a link,
    `ties` gets its BUCKET.
    """
    scratch = np.empty(1, TALLY)
    for row in range(len(out)):
        start, stop, tally = edges[row], edges[row + 1], scratch[0]
        out[row] = values[start]
        if link[row]:
            tally.x_low = tally.x_high = x[row]
            _tally_run(tally, values[start:stop], values[:0], weights[start:stop])
            _fill_bucket(tally, ties[link[row]])
            out[row] = tally.low
