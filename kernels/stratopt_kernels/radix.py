"""A most-significant-digit radix sort, for processors on which NumPy's own sort is slow."""

import numpy as np

from .jit import Ints, inline, kernel, step

_SMALL = 24  # runs this short are left to the closing insertion sort
_CACHED, _WIDE_BITS = 2**16, 11  # a longer run is dealt into few enough piles to stay in cache


@inline
def _ordered(bits: int) -> int:
    """Turns a float's bits into an integer that orders as the float does, and back."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@step
def _deal(source: Ints, target: Ints, ends: Ints) -> int:
    """Deal floats' bits into ordered piles that end at `ends`. Returns how many; 0 if all equal."""
    low = high = _ordered(source[0])
    for i in range(len(source)):
        low, high = min(low, _ordered(source[i])), max(high, _ordered(source[i]))
    span, shift = np.uint64(high) - np.uint64(low), np.uint64(0)
    while span >> shift >= np.uint64(2**_WIDE_BITS if len(source) > _CACHED else 2 * len(source)):
        shift += np.uint64(1)
    piles = np.int64(span >> shift) + 1
    for pile in range(piles):
        ends[pile] = 0
    for i in range(len(source)):
        ends[(np.uint64(_ordered(source[i])) - np.uint64(low)) >> shift] += 1
    start = 0
    for pile in range(piles):
        start, ends[pile] = start + ends[pile], start
    for i in range(len(source)):
        own = (np.uint64(_ordered(source[i])) - np.uint64(low)) >> shift
        target[np.uint64(ends[own])] = source[i]
        ends[own] += 1
    return int(piles) if shift else 0  # with no bits left, every pile is one value


@kernel
def radix_sort(bits: Ints, out: Ints, scratch: Ints) -> None:
    """Sort finite floats, all three arrays being int64 views of one length."""
    ends = np.empty(2 * _CACHED, np.int64)
    runs = np.empty((len(out) // _SMALL + 1, 2), np.int64)
    runs[0, 0], runs[0, 1] = 0, len(out)
    waiting, is_first = min(len(out), 1), True
    while waiting:
        waiting -= 1
        start, stop = runs[waiting, 0], runs[waiting, 1]
        run = out[start:stop]
        if is_first:
            piles = _deal(bits, run, ends)
        else:
            for i in range(len(run)):
                scratch[i] = run[i]
            piles = _deal(scratch[: len(run)], run, ends)
        is_first, begin = False, 0
        for pile in range(piles):
            if ends[pile] - begin > _SMALL:
                runs[waiting, 0], runs[waiting, 1] = start + begin, start + ends[pile]
                waiting += 1
            begin = ends[pile]
    for i in range(1, len(out)):
        value, place = out[i], i
        while place > 0 and _ordered(out[place - 1]) > _ordered(value):
            out[place] = out[place - 1]
            place -= 1
        out[place] = value
