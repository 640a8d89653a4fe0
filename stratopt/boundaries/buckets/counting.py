"""The quick way through one plain column: its values are counted into cells, and never sorted."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.frames.ordering import keys_of, read_only
from stratopt_kernels import cells
from stratopt_kernels.cells import Ranges
from stratopt_kernels.tallies import TALLY, tally_counts

from .tallying import Tallied, widened

WORTH_COUNTING = 2**15  # fewer values are sorted sooner than a table is cleared
_SLICE = cells.MOST_COUNTED // 4
_PAGES = 32, 512, 4096  # tried in turn; sizes seldom span more than the first
_CACHE_LINE = 64

Spacing = int | Ranges  # the bits of a cell in the first pass, or the ranges that a later one takes


def can_count() -> bool:
    """The kernel uses vector instructions, which plain Python has not."""
    return hasattr(cells.count_all, "overloads")


def shifts_of(lows: Floats, highs: Floats, bits: int) -> NDArray[np.uint64]:
    """The bits that a cell must span to divide each of these buckets into about 2**bits."""
    widths = (keys_of(highs) - keys_of(lows)).astype(np.float64)
    return np.asarray(np.maximum(np.frexp(widths)[1] - bits, 0), np.uint64)


def ranges_of(lows: Floats, highs: Floats, bits: int) -> Ranges:
    """Rising buckets, each to be divided into about 2**bits cells."""
    low, high, shift = keys_of(lows), keys_of(highs), shifts_of(lows, highs, bits)
    origin = np.cumsum((high >> shift) - (low >> shift) + 1) - (high >> shift) - 1
    marks, widest = np.zeros(cells.FILTER, np.int32), int((low ^ high).max()).bit_length()
    for ends in (np.where(lows == 0, -0.0, lows), lows + 0.0):
        marks[(ends.view(np.uint64) >> widest) % cells.FILTER] = np.arange(1, len(low) + 1)
    return Ranges(low, high, shift, origin, marks, np.uint64(widest))


def _slices(values: Floats) -> Iterator[Floats]:
    for start in range(0, len(values), _SLICE):
        yield read_only(values[start : start + _SLICE])


def _table(rows: int) -> NDArray[np.uint64]:
    """Each row fills one cache line."""
    room = np.zeros((rows + 1) * cells.COLUMNS, np.uint64)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + rows * cells.COLUMNS].reshape(rows, cells.COLUMNS)


def _emptied(table: NDArray[np.uint64], spacing: Spacing, digest: int) -> Tallied:
    rows = np.flatnonzero(table[:, cells.COUNT] > 0)
    rows = rows[table[rows, cells.GREATEST].argsort(kind="stable")]
    tally_counts(table, rows, tallies := np.empty(len(rows), TALLY))
    keys, parts = table[rows, cells.GREATEST], np.zeros(len(rows), np.int64)
    if isinstance(spacing, Ranges):
        keys = widened(keys, spacing.shift[spacing.high.searchsorted(keys)])
        return Tallied([()], parts, keys, tallies[None], [])
    return Tallied([()], parts, widened(keys, spacing), tallies[None], [digest], spacing)


def _counted(x: Floats, spacing: Spacing, pages: int) -> Tallied | None:
    """Count values into cells, in a table of so many pages; None if they span more."""
    if isinstance(spacing, Ranges):
        table = used = _table(int((spacing.origin + (spacing.high >> spacing.shift))[-1]) + 1)
    else:
        table = used = _table(pages << (52 - spacing))
    places, found, digest, room = np.zeros(2**12 + 1, np.uint64), [], 0, cells.MOST_COUNTED
    for values in _slices(x):
        if room <= _SLICE:  # of the fullest cell
            room = cells.MOST_COUNTED - int(used[:, cells.COUNT].max())
        if room <= _SLICE:
            found.append(_emptied(used, spacing, 0))
            used[:], room = 0, cells.MOST_COUNTED
        if isinstance(spacing, Ranges):
            cells.count_within(values, spacing, table)
        else:
            added, has_room = cells.count_all(values, np.uint64(spacing), places, table)
            digest, used = digest + added, table[: places[-1]]
            if not has_room:
                return None
        room -= _SLICE
    return reduce(Tallied.__add__, found, _emptied(used, spacing, digest))


def count(x: Floats, spacing: Spacing) -> Tallied:
    """Tally every value, with their digest; or those in some ranges."""
    return next(filter(None, (_counted(x, spacing, pages) for pages in _PAGES)))


def rows_within(x: Floats, ranges: Ranges) -> tuple[Ints, Floats]:
    """The places of the values that lie in the ranges, and those values."""
    rows, values = np.empty(min(len(x), _SLICE), np.int64), np.empty(min(len(x), _SLICE))
    found_rows, found_values = [rows[:0]], [values[:0]]
    for number, piece in enumerate(_slices(x)):
        found = cells.find_within(piece, ranges, rows, values)
        found_rows.append(rows[:found] + number * _SLICE)
        found_values.append(values[:found].copy())
    return np.concatenate(found_rows), np.concatenate(found_values)
