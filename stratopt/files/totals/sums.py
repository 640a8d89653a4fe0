"""Every row that equals the sum of some rows just before it, whether by design or by chance."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask

_DIGITS = 1e12  # of a float, that survive its being summed and printed
NEAR = 5e-5  # the share by which a total of many rounded parts may miss their sum


class Sums(NamedTuple):
    """Rows `start` to `total - 1` add up to row `total`. In the order of `total`."""

    start: Ints
    total: Ints
    parts: Ints  # that are not zero
    miss: Ints

    def take(self, chosen: Ints | Mask) -> "Sums":
        return Sums._make(field[chosen] for field in self)


def running(values: NDArray[Any]) -> Ints:
    """The sum of the values before each position, and then of all."""
    sums = np.zeros(len(values) + 1, np.int64)
    np.cumsum(values, out=sums[1:])
    return sums


def whole_units(values: Floats) -> Ints:
    """The values in units of the column's last digit, so that sums are exact. Blanks are 0."""
    finite = np.where(np.isfinite(values), values, 0.0)
    largest = float(np.abs(finite).max(initial=0.0))
    if largest < 1e-200:  # or there are no values
        return np.zeros(len(values), np.int64)
    finest = math.floor(math.log10(min(_DIGITS, 2.0**61 / len(values)) / largest))
    places = min(finest, max(0, -math.ceil(math.log10(largest))))
    for part in (finite[:64], finite):
        while places < finest and not _are_whole(part * 10.0**places):
            places += 1
    units = np.rint(finite * 10.0**places).astype(np.int64)
    step = int(np.gcd.reduce(units[:64]))
    return units if step == 1 else units // max(1, int(np.gcd.reduce(units)))


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= np.abs(values) / _DIGITS).all())


def find_sums(units: Ints, eligible: Mask, trusted: bool = False) -> Sums:
    """Find the nearest run that each eligible row sums. A `trusted` row may miss it by more."""
    sums, counts, size = running(units), running(units != 0), len(units) + 1
    order = np.argsort(sums, kind="stable")
    is_new = np.r_[True, np.diff(sums[order]) != 0]
    distinct = sums[order[is_new]]
    keys = (np.cumsum(is_new) - 1) * size + order  # by running sum, and then by position
    rows = np.flatnonzero(eligible)
    wanted, scale = sums[rows] - units[rows], np.abs(units[rows])
    above = np.searchsorted(distinct, wanted)
    start, least = np.full(len(rows), -1), np.zeros(len(rows), np.int64)
    for ranks in (np.maximum(above - 1, 0), np.minimum(above, len(distinct) - 1)):
        misses = np.abs(distinct[ranks] - wanted)
        # Each part may be rounded, but a near miss shows something only among large parts.
        room = 1 if trusted else 20
        most = np.minimum(math.sqrt(size) + NEAR * scale, scale / (4 * room))
        near = np.flatnonzero((misses <= most) & ((start < 0) | (misses < least)))
        rank, row, miss = ranks[near], rows[near], misses[near]
        rank, first = np.divmod(keys[np.searchsorted(keys, rank * size + row) - 1], size)
        parts = counts[row] - counts[first]
        is_rounding = (parts > 1) & (miss <= np.sqrt(np.abs(parts) + 1) + NEAR * scale[near])
        is_rounding &= room * (2.0 * miss + 1) * parts <= scale[near]
        fits = (rank == ranks[near]) & (parts > 0) & ((miss == 0) | is_rounding)
        start[near[fits]], least[near[fits]] = first[fits], miss[fits]
    found = start >= 0
    start, rows = start[found], rows[found]
    return Sums(start, rows, counts[rows] - counts[start], least[found])


def in_series(units: Ints) -> Mask:
    """The rows in a series such as 1, 2, 4, 8 or 13, 8, 5, 3, where every term is a sum."""
    return _in_rising_series(units) | _in_rising_series(units[::-1])[::-1]


def _in_rising_series(units: Ints) -> Mask:
    before, last, term = units[:-2], units[1:-1], units[2:]
    slack = np.minimum(np.abs(term) // 4, 2)  # for rounding
    doubles = np.maximum(np.abs(term - 2 * last), np.abs(last - 2 * before)) <= slack
    found = np.zeros(len(units), np.bool_)
    for follows in (doubles, np.abs(term - before - last) <= slack // 2):
        follows &= (before != 0) & (np.abs(term) > np.abs(last))
        third = np.flatnonzero(follows[2:] & follows[1:-1] & follows[:-2]) + 4
        found[np.r_[third, third - 1, third - 2]] = True
    return found
