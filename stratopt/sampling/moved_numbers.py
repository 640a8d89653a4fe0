"""The units whose random numbers `replace` has changed, as the record of a draw keeps them."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats

from .plain_hashing import Numbers

_ENTRY = np.dtype([("key", "<u8"), ("number", "<f8")])


def keys_and_numbers(hashes: Numbers, permanent: Floats | None) -> tuple[Numbers, Floats]:
    """What each unit is looked up by, and its number from 0 to 1 before any move.

    A permanent random number is part of the key. A move that outlived a change of that number
    would give the unit a second chance.
    """
    if permanent is None:
        return hashes, np.asarray(hashes * 2.0**-64, np.float64)
    return hashes ^ np.rint(permanent * 2.0**32).astype(np.uint64), permanent


@dataclass(frozen=True)
class MovedNumbers:
    entries: NDArray[Any]  # by rising key

    @classmethod
    def from_text(cls, text: str) -> "MovedNumbers":
        """Read what `to_text` wrote. Any other text raises ValueError."""
        entries = np.frombuffer(base64.b64decode(text, validate=True), _ENTRY)
        keys, numbers = entries["key"], entries["number"]
        if (keys[1:] <= keys[:-1]).any() or not ((numbers >= 0) & (numbers <= 1)).all():
            raise ValueError("the keys must rise, and the numbers lie from 0 to 1")
        return cls(entries)

    def to_text(self) -> str:
        """The moves as one string, since pandas copies a record item by item at every step."""
        return base64.b64encode(self.entries.tobytes()).decode()

    def applied(self, keys: Numbers, numbers: Floats) -> Floats:
        """The units' numbers, with the listed ones in the place of those that have moved."""
        if not len(self.entries):
            return numbers
        found = self.entries.take(self.entries["key"].searchsorted(keys), mode="clip")
        return np.where(found["key"] == keys, found["number"], numbers)

    def updated(self, keys: Numbers, numbers: Floats) -> "MovedNumbers":
        """Add these moves. A unit that is absent stays listed, since it may come back."""
        moves = np.empty(len(keys), _ENTRY)
        moves["key"], moves["number"] = keys, numbers
        newest_first = np.concatenate([moves, self.entries])
        return MovedNumbers(newest_first[np.unique(newest_first["key"], return_index=True)[1]])
