"""Putting many sizes in order, within their groups."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt_kernels.grouping import count_below, deal

_MANY = 2**12  # with fewer values, packing keys costs more than it saves


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    """A contiguous, read-only view, so that a kernel has one signature whoever owns the values."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


class Grouping(NamedTuple):
    """Which group each value is in, and where each group starts once they are in order."""

    group: Ints | None  # None where all are in one
    starts: Ints  # and then the number of values

    @classmethod
    def of(cls, group: Ints | None, groups: int, size: int) -> "Grouping":
        """Group `size` values by their numbers in `group`. With none, all are in the first."""
        if group is None:
            return cls(None, np.array([0] + [size] * groups))
        return cls(group, np.append(0, np.cumsum(np.bincount(group, minlength=groups))))

    def spans(self) -> list[tuple[int, int]]:
        """The start and stop of each group that is not empty."""
        return [(start, stop) for start, stop in pairwise(self.starts.tolist()) if stop > start]

    def sorted(self, values: NDArray[Any]) -> NDArray[Any]:
        """Eight-byte values, by group and then rising."""
        if self.group is None:
            return np.sort(values)
        out, bits = np.empty(len(values), values.dtype), read_only(values).view(np.uint64)
        deal(bits, self.group, self.starts[:-1].copy(), out.view(np.uint64))
        for start, stop in self.spans():
            out[start:stop].sort()
        return out


def keys_of(x: Floats) -> NDArray[np.uint64]:
    """Whole numbers that order as the floats do."""
    bits = (x + 0.0).view(np.int64)  # + 0.0 unsigns zero
    signs = bits >> 63
    signs |= -(2**63)
    bits ^= signs
    return bits.view(np.uint64)


def ordered(x: Floats, grouping: Grouping) -> tuple[Ints, Floats]:
    """The rows in order of group and then of x, and their x.

    Sorting keys that carry their rows in their last bits is much faster than `np.argsort`.
    """
    if len(x) < _MANY:
        order = np.argsort(x) if grouping.group is None else np.lexsort((x, grouping.group))
        return order, x[order]
    packed, row_bits = keys_of(x), np.uint64(2 ** len(x).bit_length() - 1)
    packed -= packed.min()
    packed <<= np.uint64(64 - max(int(packed.max()).bit_length(), 1))
    packed &= ~row_bits
    packed |= np.arange(len(x), dtype=np.uint64)
    packed = grouping.sorted(packed)
    packed &= row_bits
    order = packed.view(np.int64)
    sizes = x[order]
    # The bits that were kept may not tell two sizes apart. A stable sort is quick on the result.
    falls = np.flatnonzero(sizes[1:] < sizes[:-1]) + 1
    groups = np.searchsorted(grouping.starts, falls, "right") - 1
    for group in np.unique(groups[falls > grouping.starts[groups]]).tolist():
        rows = slice(*grouping.starts[group : group + 2])
        mended = np.argsort(sizes[rows], kind="stable")
        order[rows], sizes[rows] = order[rows][mended], sizes[rows][mended]
    return order, sizes


def order_of(x: Floats) -> Ints:
    """As `np.argsort`."""
    return ordered(x, Grouping.of(None, 1, len(x)))[0]


def first_at_least(x: Floats, starts: Ints, group: Ints, wanted: Floats) -> Ints:
    """As `np.searchsorted`, for each wanted value among its own group's."""
    places = np.empty(len(wanted), np.int64)
    count_below(x, starts, group, read_only(wanted), places)
    return places
