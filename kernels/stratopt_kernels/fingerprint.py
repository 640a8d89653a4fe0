"""A digest of a multiset of numbers: the same in any order, and additive over partitions."""

import numpy as np

from .jit import Floats, Records, inline, kernel


@inline
def _scramble(bits: np.uint64) -> np.uint64:
    """The SplitMix64 step."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def digest(values: Floats, counts: Records) -> int:
    """The sum, modulo 2**64, of each value's scrambled bits times its count (1 if none given)."""
    total = np.uint64(0)
    if len(counts):
        for i in range(len(values)):
            total += _scramble(np.float64(values[i] + 0.0).view(np.uint64)) * np.uint64(counts[i])
    else:
        for i in range(len(values)):
            total += _scramble(np.float64(values[i] + 0.0).view(np.uint64))  # + 0.0 unsigns zero
    return total  # type: ignore[return-value]
