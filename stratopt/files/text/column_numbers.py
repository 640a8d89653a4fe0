"""The row that official tables put below the names, to number the columns: 1, 2, 3."""

import re
from collections.abc import Sequence
from itertools import pairwise

from .rows import Row, is_number, is_value

# 3, (3), [3], 3., "5 = 3 + 4"; and -3, which a spreadsheet makes of (3).
_NUMBERED = re.compile(r"([(\[-]?)(\d{1,3})[)\].]?(\s*[=(].*)?")
_LETTERED = re.compile(r"[(\[]?[^\W\d_][)\].]?")
_FIRST_LETTERS = ["A", "B"], ["\u0410", "\u0411"]  # Latin and Cyrillic


def numbers_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row counts the columns, and is too unlike the rows below it to be a unit."""
    below = [
        other for other in below[:50] if len(other.filled()) > 1 and other.text() != row.text()
    ]
    columns = row.filled()
    lettered = 0
    while lettered < len(columns) and _LETTERED.fullmatch(row.cell(columns[lettered])):
        lettered += 1
    stubs, columns = columns[:lettered], columns[lettered:]
    found = [match for column in columns if (match := _NUMBERED.fullmatch(row.cell(column)))]
    is_alphabet = [row.cell(column).upper() for column in stubs[:2]] in _FIRST_LETTERS
    if not below or len(found) < max(1 if is_alphabet else 2, len(columns)):
        return False
    numbers = [int(match[2]) for match in found]
    steps = {later - earlier for earlier, later in pairwise(numbers)} or {1}
    skips = 1 in steps and steps <= {1, 2, 3}  # as when a column was deleted
    if not skips or numbers[0] not in (0, 1, lettered + 1) or len({m[1] for m in found}) > 1:
        return False
    cells = [[cell for other in below if (cell := other.cell(column))] for column in columns]
    is_above_labels = any(
        column_cells and all(map(_is_label, column_cells)) for column_cells in cells
    )
    if steps != {1}:
        return is_above_labels and below[0].cell(columns[0]) != str(numbers[0] + 1)
    if is_above_labels:
        return True
    is_bracketed = found[0][1] in ("(", "[")
    if is_bracketed and not any(
        cell.startswith(found[0][1]) for column_cells in cells for cell in column_cells
    ):
        return True
    if stubs and _LETTERED.fullmatch(below[0].cell(stubs[0])):
        return False
    counts_again = not stubs and cells[0][:3] == [str(numbers[0] + k) for k in range(3)]
    if lettered > 1 or counts_again:
        return len(numbers) + lettered > 2
    if not stubs and below[0].cell(columns[0]) == str(numbers[0] + 1):
        return False  # the first of units that are numbered
    larger = sum(bool(column_cells) and all(map(_is_large, column_cells)) for column_cells in cells)
    lettered = lettered or sum(_is_label(below[0].cell(k)) for k in range(columns[0]))  # or blank
    return len(numbers) + lettered > 2 and 2 * larger > len(numbers)


def _is_label(cell: str) -> bool:
    return bool(cell) and not (is_value(cell) or re.match(r"\W*\d", cell))


def _is_large(cell: str) -> bool:
    return is_number(cell) and re.search(r"[1-9][\d., ]*\d", cell) is not None
