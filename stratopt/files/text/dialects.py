"""Splitting text into records, and finding the delimiter that does it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec, module_from_spec
from itertools import islice
from typing import Any

import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted
from stratopt.files.raw_table import ReadRequest

from .decoding import lines
from .headers import HEAD_ROWS, before_footnotes
from .printed_lists import refuse_fixed_width
from .rows import Row, is_number
from .stray_quotes import part_rows

ONE_COLUMN = "\x1f"  # a delimiter that text does not hold
_CANDIDATES = "\t;|,"  # the comma last, since it also stands inside numbers
_LONGEST_CELL = 2**24  # a polygon as text can have millions of characters
_DECLARATION = re.compile(r'"?sep=([^\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)


def _private_csv_module() -> Any:
    """A copy of the parser, since its limit on a cell's length is otherwise the whole process's."""
    spec = find_spec("_csv")
    assert spec is not None
    assert spec.loader is not None
    spec.loader.exec_module(module := module_from_spec(spec))
    module.field_size_limit(_LONGEST_CELL)
    return module


csv = _private_csv_module()


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    spaced: bool = False  # a space follows each delimiter
    declared: bool = False  # by a first line that is no part of the table


def records(data: pa.Buffer, dialect: Dialect, name: str, first: int = 1) -> Iterator[Row]:
    """Every record, blank ones too. `first` is the number of the first line."""
    pending: list[str] = []
    skipped = 1 if dialect.declared and first == 1 else 0

    def remembered() -> Iterator[str]:
        for line in islice(lines(data), skipped, None):
            pending.append(line)
            yield line

    def split(source: Iterator[str], strict: bool) -> Iterator[list[str]]:
        rows: Iterator[list[str]] = csv.reader(
            source, delimiter=dialect.delimiter, skipinitialspace=dialect.spaced, strict=strict
        )
        return rows

    number, has_quoted = first + skipped, False
    mark = re.escape(dialect.delimiter)
    quoted_cell = re.compile(rf'(^|{mark})"[^"]*"({mark}|\s*$)')
    try:
        for cells in split(remembered(), strict=False):
            if len(pending) > 1:  # a stray quote would swallow the rows after it
                next(split(iter(pending), strict=True))
                yield from part_rows(
                    Row(number, cells), dialect.delimiter, dialect.spaced, has_quoted
                )
            else:
                has_quoted = has_quoted or (
                    '"' in pending[0] and bool(quoted_cell.search(pending[0]))
                )
                yield Row(number, cells)
            number += len(pending)
            pending.clear()
    except csv.Error:
        raise InputError(
            f"{name} has a quote that is not closed, or an endless cell, in line {number:,}: "
            f"{quoted(pending[0].rstrip())}. Correct that line."
        ) from None


def head_rows(data: pa.Buffer, dialect: Dialect, request: ReadRequest, name: str) -> list[Row]:
    above = request.header_rows.stop if request.header_rows else 0
    return list(islice(records(data, dialect, name), above + HEAD_ROWS))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields in rows that have several; of equals, the latest."""
    widths = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def table_rows(rows: Sequence[Row], request: ReadRequest) -> list[Row]:
    """Those of the first rows that may be part of the table."""
    top = request.header_rows.start if request.header_rows else 0
    return list(before_footnotes([row for row in rows if row.filled() and row.number >= top]))


def find_dialect(data: pa.Buffer, request: ReadRequest, name: str) -> Dialect:
    start = data[:4096].to_pybytes().decode(errors="ignore")
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|\[\s*\{\s*\"|\{\s*\")", start, re.IGNORECASE):
        raise InputError(f"{name} is HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    if data.size < 4096 and not start.strip(f'{_CANDIDATES} "\r\n'):
        raise InputError(f"{name} is empty. Check the export.")
    declaration = _DECLARATION.match(start)
    delimiter = request.delimiter or (declaration and declaration[1]) or _sniff(data, request, name)
    if delimiter in (",", ONE_COLUMN) and not (request.delimiter or declaration):
        refuse_fixed_width(list(islice(lines(data), HEAD_ROWS)), name)
    rows = _trial(data, Dialect(delimiter, declared=bool(declaration)), request)
    later = [cell for row in rows for cell in row.cells[1:] if cell]
    spaced = delimiter == " " or (
        bool(later) and sum(cell.startswith(" ") for cell in later) > 0.9 * len(later)
    )
    return Dialect(delimiter, spaced, bool(declaration))


def _trial(data: pa.Buffer, dialect: Dialect, request: ReadRequest) -> list[Row]:
    """The first rows as a delimiter splits them, as far as it can."""
    rows: list[Row] = []
    above = request.header_rows.stop if request.header_rows else 0
    try:
        for row in islice(records(data, dialect, ""), above + HEAD_ROWS):
            rows.append(row)
    except InputError:
        pass  # with the right delimiter, the real reading reports it
    return table_rows(rows, request)


def _sniff(data: pa.Buffer, request: ReadRequest, name: str) -> str:
    fitting: dict[str, set[int]] = {}
    for delimiter in _CANDIDATES:
        rows = _trial(data, Dialect(delimiter), request)
        width = usual_width(rows)
        if width > 1:
            fits = {row.number for row in rows if len(row.cells) == width}
            below = [len(row.cells) > 1 for row in rows if row.number >= min(fits)]
            if 2 * sum(below) >= len(below):
                fitting[delimiter] = fits
    most = max(map(len, fitting.values()), default=0)
    for delimiter, fits in fitting.items():
        # One that fits the data but not the header stands inside the cells.
        if 2 * len(fits) >= most and not any(fits < other for other in fitting.values()):
            one_column = delimiter == "," and _commas_are_in_numbers(data, request, name)
            return ONE_COLUMN if one_column else delimiter
    return ONE_COLUMN


def _commas_are_in_numbers(data: pa.Buffer, request: ReadRequest, name: str) -> bool:
    """Whether lines such as 12,5 are one number each."""
    cells = [row.cell(0) for row in _trial(data, Dialect(ONE_COLUMN), request)]
    number = re.compile(r"[^\d,]*\d[\d.\s]*(,\d+|(,\d{3})+(\.\d+)?)?[^\d,]*")
    start = next((position for position, cell in enumerate(cells) if is_number(cell)), None)
    if start is None or (request.header_rows and "," in cells[0]):
        return False
    split = [cell for cell in cells[start:] if "," in cell]
    if not all(is_number(cell) and number.fullmatch(cell) for cell in split):
        return False
    if start:
        return "," not in cells[start - 1] or (len(split) < len(cells) - start > 2 * len(split))
    if request.decimal is None and len({cell.count(",") for cell in cells}) == 1:
        raise InputError(
            f"{name} has no header, and lines such as {quoted(cells[0])} could be one number or "
            "several columns. For one number give the decimal mark with decimal (--decimal); "
            "for columns use delimiter=',' (--delimiter ,)."
        )
    return True
