"""Telling the rows of a table from blank rows among them and notes below them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stratopt.base.array_types import Ints, Mask
from stratopt.base.formatting import counted
from stratopt.base.name_matching import quoted
from stratopt.numerals.localised import matching

from .headers import SIDRA_TITLE, SOURCE_LINE
from .rows import is_number

_NOTE = re.compile(r"[*†]|# |\(\w\) |```|(notas?|notes?|legenda?)$|.*\w: |(\S+ ){3,}.*\.$", re.I)


@dataclass(frozen=True)
class Body:
    rows: Ints  # the positions of the table's own rows
    empty_columns: list[int]
    notices: list[str]


def find_body(
    columns: Sequence[pa.ChunkedArray],
    footer_rows: int | None,
    name: str,
    short: Sequence[int] = (),
) -> Body:
    """Find the rows that hold data, leaving out blank ones and the notes at the foot.

    `columns` hold every row below the header; `short` rows had too few fields.
    """
    filled = [matching(column, r"[^\s\x{a0}\x1a]") for column in columns]
    counts = np.asarray(np.sum(filled, axis=0), np.int32)
    present = np.flatnonzero(counts)
    first = next((position for position, mask in enumerate(filled) if mask.any()), 0)
    if footer_rows is not None:
        end = (
            int(present[-min(footer_rows, len(present))]) if footer_rows and len(present) else None
        )
    else:
        end = _source_line(columns[first:], counts)
        lone = (counts == 1) & filled[first]
        end = _first_note(columns[first], counts[:end], lone, set(short), len(columns) > 1) or end
    notices = [] if end is None or footer_rows else [_notice(columns[first], counts, end, name)]
    rows = present if end is None else present[present < end]
    empty = [position for position, mask in enumerate(filled) if not mask[:end].any()]
    if len(columns) - len(empty) == 1 and len(columns) == first + 1:
        # In a single column, a blank row cannot be told from a missing value.
        last = len(counts) if end is None else int(rows[-1]) + 1
        rows = np.arange(last)
    return Body(rows, empty, notices)


def _source_line(columns: Sequence[pa.ChunkedArray], counts: NDArray[np.int32]) -> int | None:
    """The first line such as "Source: ..." that no more of this table's data follows."""
    lines = matching(columns[0], f"^{SOURCE_LINE}", ignore_case=True)
    if not lines.any():
        return None
    start = int(lines.argmax())
    titles = matching(columns[0][start:], f"^{SIDRA_TITLE}")
    stop = start + int(titles.argmax()) if titles.any() else len(counts)
    notes = lines[start:stop] & (start > 0)
    for column in columns[1:] or columns:
        if (matching(column[start:stop], r"^\W*\d[\d.,\s]*\W*$") & ~notes).any():
            return None
    return start


def _first_note(
    labels: pa.ChunkedArray, counts: NDArray[np.int32], lone: Mask, short: set[int], wide: bool
) -> int | None:
    """Where the notes start: the first of the last one-cell rows that is no unit lacking values."""
    start = len(counts)
    while start and (not counts[start - 1] or lone[start - 1] or start - 1 in short):
        if lone[start - 1] and is_number(labels[start - 1].as_py()):
            break
        if len(counts) - start > 1000:  # a column of labels
            return None
        start -= 1
    for row in range(max(start, 1), len(counts)):
        if not counts[row]:
            continue
        cell = (labels[row].as_py() or "").strip()
        sentence = " " in cell and ((lone[row] and row in short) or not counts[row - 1])
        if _NOTE.match(cell) or (sentence and (wide or start > 0)):
            return row
    return None


def _notice(labels: pa.ChunkedArray, counts: NDArray[np.int32], end: int, name: str) -> str:
    below = labels[end:]
    tables = int(pc.sum(pc.match_substring_regex(below, f"^{SIDRA_TITLE}")).as_py() or 0)
    left_out = f"{name}: left out {counted(np.count_nonzero(counts[end:]), 'row')} below the table"
    way_out = (
        f"They hold {counted(tables, 'more table')}; choose one with header_row (--header-row)."
        if tables
        else "If that is wrong, give their number with footer_rows (--footer-rows)."
    )
    return f"{left_out}, from {quoted(below[0].as_py())} on. {way_out}"
