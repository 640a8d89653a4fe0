"""The hashing kernels in NumPy, for a sample's few units: checking those must not load Numba."""

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.frames.text_hashes import text_bytes

from .id_spellings import Texts

Numbers = NDArray[np.uint64]


def _scramble(bits: Numbers) -> Numbers:
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def plain_text_numbers(seed: int, texts: Texts) -> Numbers:
    starts, data = text_bytes(texts)
    lengths, key = np.diff(starts), _scramble(np.array([seed], np.uint64))
    state = _scramble(key ^ lengths.astype(np.uint64))
    for first in range(0, lengths.max(initial=0), 8):
        rows = np.flatnonzero(lengths > first)
        places = starts[rows, None] + first + np.arange(8)
        word = data.take(places, mode="clip")
        word[places >= starts[rows + 1, None]] = 0  # past the end of the text
        state[rows] = _scramble(state[rows] ^ word.view("<u8").ravel())
    return _scramble(state ^ key)


def plain_linked_digest(numbers: Numbers, strata: Ints, values: Floats | None) -> int:
    state = _scramble(numbers ^ strata.astype(np.uint64))
    if values is not None:
        state = _scramble(state ^ (values + 0.0).view(np.uint64))
    return int(state.sum())
