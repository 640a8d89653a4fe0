"""Fingerprints of frames and random numbers of units, all from the SplitMix64 step.

Stored designs and draws depend on every bit of these results, so none may ever change.
"""

import numpy as np

from .jit import Floats, Ints, Records, brief, inline, kernel


@inline
def scramble(bits: np.uint64) -> np.uint64:
    """The SplitMix64 step."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@brief
def digest(values: Floats, counts: Records) -> int:
    """The sum, modulo 2**64, of each value's scrambled bits times its count (1 if none given)."""
    total = np.uint64(0)
    if len(counts):
        for i in range(len(values)):
            total += scramble(np.float64(values[i] + 0.0).view(np.uint64)) * np.uint64(counts[i])
    else:
        for i in range(len(values)):
            total += scramble(np.float64(values[i] + 0.0).view(np.uint64))  # + 0.0 unsigns zero
    return total  # type: ignore[return-value]


@kernel
def fill_text_numbers(seed: np.uint64, offsets: Ints, data: Records, out: Records) -> None:
    """A number for each text `data[offsets[i] : offsets[i + 1]]`, from its bytes and the seed."""
    key = scramble(seed)
    for i in range(len(out)):
        start, stop = offsets[i], offsets[i + 1]
        state = scramble(key ^ np.uint64(stop - start))
        for first in range(start, stop, 8):
            word = np.uint64(0)
            for k in range(min(8, stop - first)):
                word |= np.uint64(data[first + k]) << np.uint64(8 * k)
            state = scramble(state ^ word)
        out[i] = scramble(state ^ key)


@kernel
def fill_row_numbers(seed: np.uint64, first_row: int, out: Records) -> None:
    """A number for each row from `first_row` on: the SplitMix64 stream of the scrambled seed."""
    key = scramble(seed)
    for i in range(len(out)):
        out[i] = scramble(key + np.uint64(first_row + i) * np.uint64(0x9E3779B97F4A7C15))


@kernel
def linked_digest(numbers: Records, strata: Ints, values: Floats) -> int:
    """As `digest`, of each unit's number together with its stratum and any value."""
    total = np.uint64(0)
    for i in range(len(numbers)):
        state = scramble(numbers[i] ^ np.uint64(strata[i]))
        if len(values) and strata[i]:
            state = scramble(state ^ np.float64(values[i] + 0.0).view(np.uint64))
        total += state
    return total  # type: ignore[return-value]
