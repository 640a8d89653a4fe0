"""A row of cells as text, and a rough idea of what a cell holds."""

import re
from typing import NamedTuple

from stratopt.base.name_matching import quoted
from stratopt.numerals.flags import FLAGGED
from stratopt.numerals.localised import BLANKS, CURRENCY, WITHHELD

_NUMBER = re.compile(rf"[^\w#]*(({CURRENCY})\W*)?\d[\d.,'’\s]*([eE][-+]?\d+)?({CURRENCY})?\W*")
_SYMBOLS = frozenset((*BLANKS, *WITHHELD, "-", "inf", "-inf")) - {""}
_FLAGGED = re.compile(FLAGGED)


class Row(NamedTuple):
    number: int  # of its first line, from 1
    cells: list[str]
    doubt: str = ""  # about how it was split, for a notice

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""

    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell.strip()]

    def text(self) -> str:
        return quoted(", ".join(self.cell(column) for column in self.filled()))


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number. It tells data from names, and never reads a value."""
    cell = cell.strip()
    return len(cell) < 100 and _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """A number, or a symbol that stands for one."""
    return cell in _SYMBOLS or is_number(cell) or _FLAGGED.fullmatch(cell) is not None
