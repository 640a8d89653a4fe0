"""Digests of a piece's columns, whose sums over the pieces tell whether a frame has changed."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from .text_hashes import text_numbers

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Watched(NamedTuple):
    """What one digest covers: the rows of these columns, in their order or in any."""

    columns: tuple[Hashable, ...]
    in_order: bool


Digests: TypeAlias = dict[Watched, int]


def _codes(column: "pd.Series[Any]") -> NDArray[np.uint64]:
    """64 bits for each cell. Plain numbers are their own, which costs nothing."""
    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "iuf" and kind.itemsize == 8:
        return column.to_numpy().view(np.uint64)
    if kind.kind in "biufmM" or isinstance(kind, pd.CategoricalDtype):
        return np.asarray(pd.util.hash_pandas_object(column, index=False))
    cells = column if isinstance(kind, pd.StringDtype) else list(map(str, column.tolist()))
    texts = pa.array(cells, pa.large_string()).fill_null("")
    return text_numbers(0, texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)


def piece_digests(watched: Iterable[Watched], number: int, frame: pd.DataFrame) -> Digests:
    """The digests of one piece that are `watched`. `number` is its place among the pieces."""
    from .fingerprints import values_digest

    codes: dict[Hashable, NDArray[np.uint64]] = {}
    digests: Digests = {}
    for what in watched:
        codes.update({name: _codes(frame[name]) for name in what.columns if name not in codes})
        rows = codes[what.columns[0]]
        for name in what.columns[1:]:
            rows = rows * _MIXER + codes[name]
        places = np.arange(1.0, len(rows) + 1) + number * 2**32 if what.in_order else None
        digests[what] = values_digest(rows.view(np.float64), places)
    return digests


def summed(pieces: Iterable[Digests]) -> Digests:
    sums: Digests = {}
    for digests in pieces:
        for what, digest in digests.items():
            sums[what] = (sums.get(what, 0) + digest) % 2**64
    return sums
