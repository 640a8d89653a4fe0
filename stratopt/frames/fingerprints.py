"""Short digests that tell one frame from another. They notice mistakes, not forgeries."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt_kernels.hashing import digest

from .labels import label_key


def values_digest(values: Floats, weights: Floats | None = None) -> int:
    """A digest of values: the same in any row order, and for a frequency table as for its frame."""
    counts = np.empty(0) if weights is None else np.require(weights, np.float64, ["C", "W"])
    return int(digest(np.require(values, np.float64, ["C", "W"]), counts))


def labelled_digest(groups: Iterable[tuple[Iterable[Any], int]]) -> int:
    """One digest of all groups, from each group's labels and its count or digest."""
    total = 0
    for labels, value in groups:
        name = hashlib.sha256(json.dumps(label_key(labels)).encode()).digest()
        total += (int.from_bytes(name[:8], "little") | 1) * value
    return total


def fingerprint_text(value: int) -> str:
    return f"{value % 2**64:016x}"


def axes_digest(digests: Iterable[int]) -> int:
    """One digest of several stratifiers in order, from the digest of each."""
    return sum((2 * axis + 1) * of_axis for axis, of_axis in enumerate(digests))
