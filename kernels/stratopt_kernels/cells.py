"""Counting unsorted values into cells, in whole numbers, so that their order changes nothing.

A float's key is a whole number that orders as the float does. A cell is a run of keys with the
same leading bits, and within it the values are evenly spaced.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from .hashing import scramble
from .jit import Floats, Ints, Records, inline, kernel, step

HALF = 22  # a cell spans at most twice these bits, summed as halves a and b whose products fit
MOST_COUNTED = 2**19  # values in one cell, up to which no sum overflows
# The columns of a table of counts. The last is the complement of the least key, so all start at 0.
COUNT, A, B, AA, AB, BB, GREATEST, LEAST, COLUMNS = range(9)
FILTER = 2**16  # marks that let most values skip the search for their range
_AHEAD = 1024  # values loaded early: enough to hide the wait for memory, few enough to stay cached
_BLOCK = 256  # keys made at a time, in a loop that vectorises


class Ranges(NamedTuple):
    """Rising ranges of keys, ends included, each within one cell."""

    low: Records
    high: Records
    shift: Records  # the bits that a cell of the range spans
    origin: Records  # a key's row in the table is this plus its bits above `shift`
    marks: Records  # 1 + a range, at a float's bits above `widest`, modulo FILTER; else 0
    widest: np.uint64  # the bits that the widest of those cells spans


@inline
def key_of(value: float) -> np.uint64:
    bits = np.float64(value + 0.0).view(np.int64)  # + 0.0 unsigns zero
    return np.uint64(bits ^ ((bits >> 63) | -(2**63)))


@inline
def value_of(key: np.uint64) -> float:
    bits = np.int64(key)
    return np.int64(bits ^ ((~bits >> 63) | -(2**63))).view(np.float64)


def _count_plainly(table: Records, row: np.uint64, key: np.uint64) -> None:
    """Add a key to a row of the table."""
    a, b = (int(key) >> HALF) % 2**HALF, int(key) % 2**HALF
    table[row, :GREATEST] += np.array([1, a, b, a * a, a * b, b * b], np.uint64)
    table[row, GREATEST] = max(table[row, GREATEST], key)
    table[row, LEAST] = max(table[row, LEAST], ~key)


@intrinsic  # type: ignore[untyped-decorator]
def _count_at_once(_: Any, table: Any, row: Any, key: Any) -> Any:
    """`_count_plainly` as one vector operation, which takes half the time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, mask = ir.VectorType(ir.IntType(64), COLUMNS), 2**HALF - 1
        first = builder.insert_element(lanes(None), arguments[2], ir.IntType(32)(0))
        keys = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), COLUMNS)(None))

        def factors(names: str) -> Any:
            shifted = builder.lshr(keys, lanes([HALF if name == "a" else 0 for name in names]))
            halves = builder.and_(shifted, lanes([mask if name in "ab" else 0 for name in names]))
            return builder.or_(halves, lanes([1 if name == "1" else 0 for name in names]))

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.gep(builder.bitcast(data, lanes.as_pointer()), [arguments[1]])
        products = builder.mul(factors("1abaab00"), factors("111abb00"))
        sums = builder.add(builder.load(place, align=8), products)
        ends = builder.xor(builder.and_(keys, lanes([0] * 6 + [-1, -1])), lanes([0] * 7 + [-1]))
        greater = builder.select(builder.icmp_unsigned(">", sums, ends), sums, ends)
        builder.store(greater, place, align=8)

    return types.void(table, row, key), generate


@intrinsic  # type: ignore[untyped-decorator]
def _load_ahead(_: Any, values: Any, position: Any) -> Any:
    """Start loading a value that is some way ahead. Past the array's end it does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        options = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read, and keep near; data
        kind = ir.FunctionType(ir.VoidType(), [place.type, *(option.type for option in options)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        builder.call(function, [place, *options])

    return types.void(values, position), generate


_count: Callable[..., None]
_prefetch: Callable[..., None]
if config.DISABLE_JIT:  # plain Python cannot call an intrinsic
    _count, _prefetch = _count_plainly, lambda values, position: None
else:
    _count, _prefetch = _count_at_once, _load_ahead


@kernel
def count_all(values: Floats, shift: np.uint64, pages: Records, table: Records) -> tuple[int, bool]:
    """Count into cells of `shift` bits. Returns the values' digest, and whether the table had room.

    `pages` holds 1 + the first row for each sign and exponent met, and last the rows in use.
    """
    keys, digest, one = np.empty(_BLOCK, np.uint64), np.uint64(0), np.uint64(1)
    size = one << (np.uint64(52) - shift)
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        for i in range(len(block)):
            keys[i] = key_of(block[i])
            digest += scramble(np.float64(block[i] + 0.0).view(np.uint64))
        for i in range(len(block)):
            _prefetch(block, i + _AHEAD)
            key = keys[i]
            page = pages[key >> np.uint64(52)]
            if page == 0:
                if pages[-1] == len(table):
                    return digest, False  # type: ignore[return-value]
                page = pages[key >> np.uint64(52)] = pages[-1] + one
                pages[-1] += size
            _count(table, page - one + ((key >> shift) & (size - one)), key)
    return digest, True  # type: ignore[return-value]


@inline
def _mark(ranges: Ranges, value: float) -> int:
    """1 + the number of a range that may hold a value; 0 if surely none does."""
    place = np.float64(value).view(np.uint64) >> ranges.widest
    return int(ranges.marks[place & np.uint64(FILTER - 1)])


@inline
def _range_of(ranges: Ranges, value: float) -> int:
    """The number of the range that holds a marked value; -1 if none does."""
    low, high, key, found = ranges.low, ranges.high, key_of(value), _mark(ranges, value) - 1
    if low[found] <= key <= high[found]:
        return found
    found, width = 0, len(low)
    while width > 1:
        half = width >> 1
        if low[found + half] <= key:
            found += half
        width -= half
    return found if low[found] <= key <= high[found] else -1


@step
def _find_marked(block: Floats, ranges: Ranges, rows: Records) -> np.uint64:
    """Fill `rows` with the positions of the values that have a mark, and return how many."""
    count = np.uint64(0)
    for i in range(len(block)):
        _prefetch(block, i + _AHEAD)
        rows[count] = i  # outside the `if`, which then compiles to no branch
        if _mark(ranges, block[i]) != 0:
            count += np.uint64(1)
    return count


@kernel
def count_within(values: Floats, ranges: Ranges, table: Records) -> None:
    """Count the values that lie in the ranges."""
    marked = np.empty(_BLOCK, np.uint64)
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        for k in range(_find_marked(block, ranges, marked)):
            number, key = _range_of(ranges, block[marked[k]]), key_of(block[marked[k]])
            if number >= 0:
                _count(table, ranges.origin[number] + (key >> ranges.shift[number]), key)


@kernel
def find_within(values: Floats, ranges: Ranges, rows: Ints, found: Floats) -> int:
    """Write the positions and the values that lie in the ranges, and return how many they are."""
    marked, count = np.empty(_BLOCK, np.uint64), 0
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        for k in range(_find_marked(block, ranges, marked)):
            rows[count], found[count] = start + np.int64(marked[k]), block[marked[k]]
            if _range_of(ranges, block[marked[k]]) >= 0:
                count += 1
    return count
