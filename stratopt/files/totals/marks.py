"""What sets totals apart in the other columns: a blank, a word, an indent or a shorter code."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stratopt.base.array_types import Ints, Mask
from stratopt.files.raw_table import Column, as_strings, take
from stratopt.numerals.localised import matching

TOTAL_LABEL = (
    r"^\s*((sub-? ?|grand )?tota(l|ls|is|les)( geral| general| (de|do|da|for|of) .*)?"
    r"|.+ total|soma|sum|summe|gesamt)\s*:?\s*$"
)
_BLANK = r"^\s*$"
_EXAMPLES = 24  # totals that are compared with their parts; more is surer, and slower
# How much more often totals must have a mark than parts do. Less finds marks that some totals lack,
# and more false ones.
_LEAST_CONTRAST = 0.6


class Mark(NamedTuple):
    rows: Mask
    is_blank: bool  # which needs no search among words, and so shows more


def find_mark(
    columns: Sequence[Column], totals: Ints, parts: Ints, by_words: bool = True
) -> Mark | None:
    """The rows that share whatever best tells these totals from these parts.

    Without `by_words`, only a blank, an indent or a shorter code counts.
    """
    if not len(totals):
        return None
    step = len(totals) // _EXAMPLES + 1
    rows = np.r_[totals[::step], parts[::step]]
    best, found = _LEAST_CONTRAST, None
    for column in columns:
        cells = [cell or "" for cell in as_strings(take(column, rows)).to_pylist()]
        theirs, others = cells[: len(cells) // 2], cells[len(cells) // 2 :]
        for pattern, has in _patterns(theirs, others, by_words):
            test = re.compile(pattern).search
            shares = [sum(bool(test(cell)) == has for cell in group) for group in (theirs, others)]
            contrast = (shares[0] - shares[1]) / len(theirs)
            if contrast > best:
                best, found = contrast, (column, pattern, has)
    if found is None:
        return None
    column, pattern, has = found
    if pattern == _BLANK and not isinstance(column, pa.ChunkedArray) and column.dtype.kind != "O":
        return Mark(np.asarray(column.isna()) == has, True)
    return Mark(matching(as_strings(column).fill_null(""), pattern) == has, pattern == _BLANK)


def _patterns(totals: list[str], parts: list[str], by_words: bool) -> Iterator[tuple[str, bool]]:
    """Patterns, each with whether the totals would have it or lack it."""
    yield _BLANK, True
    yield _BLANK, False
    yield r"^\s", False
    if len(totals) < 2:  # one cell has much that its neighbour lacks
        return
    length, count = Counter(len(cell.strip()) for cell in parts).most_common(1)[0]
    are_codes = by_words or all(cell.strip()[:1].isdigit() for cell in (*totals, *parts))
    if are_codes and 1 < length < 30 and count > 0.9 * len(parts):
        yield rf"^\s*\S.{{{length - 2},}}\S\s*$", False
        if by_words:
            yield r"00\s*$", True
    if not by_words:
        return
    # Some scripts have no spaces, so a cell's ends count as words.
    pieces = Counter(
        piece
        for cell in map(str.strip, totals)
        for piece in sorted({*cell.split(), cell[:2], cell[-2:]})
        if re.search(r"[^\d\s.,-]", piece) and piece.isprintable()
    )
    for piece in sorted(pieces, key=lambda piece: (-pieces[piece], -len(piece)))[:3]:
        yield re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", piece), True
