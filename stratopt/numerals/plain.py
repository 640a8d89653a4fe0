"""The fast way through a text column whose numbers are written as programs write them."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stratopt.base.array_types import Floats

# Text that a number would not give back: 007, +5511..., 20 digits, the code 12E3.
IDENTIFIER = r"^(0\d.*|\+\d+|-?\d{16,}|\d+[eE]\d+)$"
_BLOCK_ROWS = 2**18  # parsed at a time; more is fewer calls and more memory
_ZERO, _NINE, _POINT, _PLUS, _SPACE = b"09.+ "


class Plain(NamedTuple):
    values: Floats
    whole: bool  # every number is written as an integer
    identifiers: bool


def _layout(block: pa.Array) -> tuple[NDArray[np.integer], NDArray[np.uint8]]:
    """Where each string starts, with the end of the last, and the bytes that this indexes."""
    _, offsets, data = block.buffers()
    width = "int64" if pa.types.is_large_string(block.type) else "int32"
    edges = np.frombuffer(offsets, width)[block.offset : block.offset + len(block) + 1]
    return edges, np.frombuffer(data or b"", np.uint8)


def _blocks(text: pa.ChunkedArray) -> list[pa.Array]:
    return [
        chunk.slice(start, _BLOCK_ROWS)
        for chunk in text.chunks
        for start in range(0, len(chunk), _BLOCK_ROWS)
    ]


def never_blank(text: pa.ChunkedArray) -> bool:
    """Whether every cell starts with something other than a space."""
    for block in _blocks(text):
        edges, data = _layout(block)
        if block.null_count or (edges[1:] == edges[:-1]).any():
            return False
        if data[edges[0] : edges[-1]].min() <= _SPACE and data[edges[:-1]].min() <= _SPACE:
            return False
    return True


def _convert(block: pa.Array, out: Floats, blanks: pa.Array) -> tuple[bool, bool]:
    """Fill `out`, and say whether the block is all integers and whether it has identifiers."""
    edges, data = _layout(block)
    used = data[edges[0] : edges[-1]]
    if not len(used):
        out[:] = np.nan
        return True, False
    digits_only = used.min() >= _ZERO and used.max() <= _NINE
    try:
        numbers = block.cast(pa.int64() if digits_only else pa.float64())  # the faster of the two
    except pa.ArrowInvalid:
        block = pc.if_else(pc.is_in(block, blanks.cast(block.type)), None, block)
        numbers = block.cast(pa.float64())
        edges, data = _layout(block)
        used = data[edges[0] : edges[-1]]
        if not len(used):
            return _convert(block, out, blanks)
    out[:] = numbers.to_numpy(zero_copy_only=False)
    letters = not digits_only and bool(used.max() > _NINE)
    zeros = np.flatnonzero(data.take(edges[:-1], mode="clip") == _ZERO)
    after = edges[zeros] + 1
    padded = (data[after[after < edges[zeros + 1]]] >= _ZERO).any()
    large = np.fmax.reduce(out) >= 1e15 or (not digits_only and np.fmin.reduce(out) <= -1e15)
    suspect = letters or padded or large or (not digits_only and used.min() == _PLUS)
    return (
        bool(digits_only or not (letters or (used == _POINT).any())),
        bool(suspect and pc.any(pc.match_substring_regex(block, IDENTIFIER)).as_py()),
    )


def read_plain(text: pa.ChunkedArray, blanks: pa.Array) -> Plain | None:
    """Correctly rounded floats, taking a point as the decimal mark; None if any cell is not one."""
    values, blocks = np.empty(len(text)), _blocks(text)
    outs = np.split(values, np.cumsum([len(block) for block in blocks])[:-1].astype(np.int64))
    try:
        if len(text) <= _BLOCK_ROWS:
            found = [_convert(block, out, blanks) for block, out in zip(blocks, outs, strict=False)]
        else:
            with ThreadPoolExecutor(pa.cpu_count()) as pool:
                found = list(pool.map(_convert, blocks, outs, [blanks] * len(blocks)))
    except pa.ArrowInvalid:
        return None
    return Plain(values, all(whole for whole, _ in found), any(coded for _, coded in found))
