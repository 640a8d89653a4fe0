"""CSV and its relatives: by Arrow where every row is regular, and row by row where not."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.files.raw_table import ReadRequest, Table
from stratopt.files.totals.marks import TOTAL_LABEL
from stratopt.files.unpacking import Source
from stratopt.numerals.plain import never_blank

from .decoding import lines, to_utf8
from .dialects import (
    ONE_COLUMN,
    Dialect,
    find_dialect,
    head_rows,
    records,
    table_rows,
    usual_width,
)
from .footers import find_body
from .headers import SOURCE_LINE, Header, column_names, find_header
from .printed_lists import is_ruled, without_rules
from .rows import Row, is_number

LARGE_BYTES = 2**22  # past this, columns that nobody asked for are not looked at
# Copied at a time to look through the text; more is fewer calls and more memory.
_BLOCK_BYTES = 2**18
_MOST_DOUBTS = 3  # that get a notice each; the rest are counted


@dataclass(frozen=True)
class _ReadColumns:
    columns: dict[int, pa.ChunkedArray]
    misfits: dict[int, Row] = field(default_factory=dict)  # rows with too few or too many fields
    doubts: list[str] = field(default_factory=list)


def read_delimited(source: Source, request: ReadRequest) -> Table:
    data, notices = to_utf8(source, request.encoding)
    data = _without_final_blanks(data)
    if request.delimiter in (None, "|") and is_ruled(data):
        data, notice = without_rules(data, request.footer_rows, source.name)
        data, notices = _without_final_blanks(data), [*notices, notice]
        request = replace(request, delimiter="|", footer_rows=0)
    dialect = find_dialect(data, request, source.name)
    head = head_rows(data, dialect, request, source.name)
    header = find_header(head, request.header_rows, source.name)
    notices += header.notices
    width = _width(head, header, request, source.name)
    names = column_names(header, width)
    try:
        needed = request.needed(names, header.stacked)
    except InputError as error:
        if width > 1 or " " not in names[0]:
            raise
        way_out = "If spaces part its columns, use delimiter='space' (--delimiter space)."
        raise InputError(f"{error} {way_out}") from None

    line = head[header.start].number if header.start < len(head) else head[-1].number + 1
    body = _below(data, line) if header.start < len(head) else data[:0]
    plain_end = data.size > LARGE_BYTES and not request.footer_rows and _ends_plainly(body, dialect)
    all_named = sum(map(bool, header.names)) == width or not header.names
    cells = None
    if plain_end and needed and len(needed) < width:
        cells = _read_regular(body, dialect, width, needed)
        if cells is not None and any(map(never_blank, cells.columns.values())):
            return Table(names, cells.columns, header.stacked, notices=notices)
    cells = _read_regular(body, dialect, width, list(range(width)))
    if cells is None:
        cells = _read_irregular(body, dialect, width, source.name, line)
        notices += [f"{source.name}: {doubt}" for doubt in cells.doubts[:_MOST_DOUBTS]]
        if more := cells.doubts[_MOST_DOUBTS:]:
            notices.append(f"{source.name} has {counted(len(more), 'more such cell')}.")
    elif plain_end and all_named and any(map(never_blank, cells.columns.values())):
        return Table(names, cells.columns, header.stacked, notices=notices)

    short = [position for position, row in cells.misfits.items() if len(row.cells) < width]
    found = find_body(list(cells.columns.values()), request.footer_rows, source.name, short)
    for position in np.intersect1d(found.rows, list(cells.misfits)).astype(int).tolist():
        # A lone label cannot have shifted: its values are just missing.
        row = cells.misfits[position]
        if len(row.cells) > 1 or is_number(row.cell(0)):
            raise _misfit(source.name, row, width, dialect)
    everything = len(found.rows) == len(cells.columns[0])
    columns = {
        position: column if everything else column.take(found.rows)
        for position, column in cells.columns.items()
        if position not in found.empty_columns
        or any(header.names[position : position + 1])
        or position in (needed or ())
    }
    return Table(names, columns, header.stacked, notices=notices + found.notices)


def _width(head: list[Row], header: Header, request: ReadRequest, name: str) -> int:
    """The number of fields in a row. Rows and header may differ only by empty ones at the end."""
    rows = [row for row in head[header.start :] if row.filled()]
    rows = table_rows(rows, request)
    named = max((position + 1 for position, text in enumerate(header.names) if text), default=0)
    width = usual_width(rows)
    if not header.names:
        above = [row for row in head[: header.start] if len(row.filled()) > 1]
        if above and rows and len(above[-1].cells) < width:
            raise _misfit(name, rows[0], len(above[-1].cells))
        return width
    if width < named or not any(len(row.cells) == width for row in rows):
        return len(header.names)
    for row in rows:
        if len(row.cells) == width and row.filled()[-1] >= len(header.names):
            return len(header.names)  # so that these rows are refused
    return width


def _misfit(name: str, row: Row, width: int, dialect: Dialect | None = None) -> InputError:
    if len(row.cells) < width:
        cause = "A cell is missing, or the file was cut short"
    elif dialect is None or dialect.delimiter in (",", ONE_COLUMN):
        cause = "A comma inside a number or a name needs quotes around its cell"
    else:
        cause = f"A {dialect.delimiter!r} inside a cell needs quotes around the cell"
    return InputError(
        f"{name} has {counted(len(row.cells), 'field')} in line {row.number:,} ({row.text()}), "
        f"but {counted(width, 'column')}. {cause}. Correct the line, or check delimiter "
        "(--delimiter), header_row (--header-row) and footer_rows (--footer-rows)."
    )


def _without_final_blanks(data: pa.Buffer) -> pa.Buffer:
    tail = data[max(0, data.size - _BLOCK_BYTES) :].to_pybytes()
    kept = tail.rstrip(b"\r\n\x1a ")
    # Spaces that end the last cell are part of it.
    end = len(tail) - len(tail[len(kept) :].lstrip(b" "))
    return data[: data.size - len(tail) + end]


def _below(data: pa.Buffer, line: int) -> pa.Buffer:
    return data[sum(len(text.encode()) for text in islice(lines(data), line - 1)) :]


def _ends_plainly(body: pa.Buffer, dialect: Dialect) -> bool:
    """Whether the last lines show no note or total, which only the first column would reveal."""
    tail = body[max(0, body.size - 2**13) :].to_pybytes().decode(errors="ignore").splitlines()
    rows = [line.replace('"', "").split(dialect.delimiter) for line in tail[1:]]
    source = re.compile(SOURCE_LINE, re.IGNORECASE)
    if not rows or any(source.match(row[0]) for row in rows):
        return False
    last = [cell.strip() for cell in rows[-1] if cell.strip()]
    if any(re.match(TOTAL_LABEL, cell, re.IGNORECASE) for cell in last):
        return False
    return len(last) > 1 or (len(rows[-1]) == 1 and is_number(rows[-1][0]))


def _read_regular(
    body: pa.Buffer, dialect: Dialect, width: int, wanted: list[int]
) -> _ReadColumns | None:
    """Read with Arrow's fast parser; None unless each line is one row of the right width."""
    if dialect.spaced or not body.size or not dialect.delimiter.isascii():
        return None
    keys = [str(position) for position in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=keys),
            csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()),
                include_columns=[keys[position] for position in wanted],
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow lets a stray quote swallow the rows after it.
    if _has_quotes(body) and _count_lines(body) != table.num_rows:
        return None
    return _ReadColumns(dict(zip(wanted, table.columns, strict=True)))


def _has_quotes(data: pa.Buffer) -> bool:
    starts = range(0, data.size, _BLOCK_BYTES)
    return any(b'"' in data[start : start + _BLOCK_BYTES].to_pybytes() for start in starts)


def _count_lines(data: pa.Buffer) -> int:
    """The number of lines, with any mix of line ends. One at the very end starts no line."""
    codes, count = np.frombuffer(data, np.uint8), 1
    for start in range(0, len(codes), _BLOCK_BYTES):
        block = codes[start : start + _BLOCK_BYTES + 1]
        feeds, returns = block == ord("\n"), block[:-1] == ord("\r")
        count += int(np.count_nonzero(feeds[:-1]))
        if returns.any():
            count += int(np.count_nonzero(returns & ~feeds[1:]))
    return count


def _read_irregular(
    body: pa.Buffer, dialect: Dialect, width: int, name: str, line: int
) -> _ReadColumns:
    """Read a body that the fast parser refused, whose first line has the number `line`.

    Most often only the last few lines are irregular, and only they are read slowly.
    """
    start = max(0, body.size - _BLOCK_BYTES)
    lines_at_start = body[start:].to_pybytes().split(b"\n", 2)
    # The cut follows a whole line that leaves no quote open.
    if start and len(lines_at_start) == 3 and lines_at_start[1].count(b'"') % 2 == 0:
        cut = body.size - len(lines_at_start[2])
        front = _read_regular(body[: cut - 1], dialect, width, list(range(width)))
        if front is not None and lines_at_start[1].strip():
            count = len(front.columns[0])
            back = _read_rows(records(body[cut:], dialect, name, line + count), width, count)
            columns = {
                key: pa.chunked_array(column.chunks + back.columns[key].chunks)
                for key, column in front.columns.items()
            }
            return _ReadColumns(columns, back.misfits, back.doubts)
    return _read_rows(records(body, dialect, name, line), width)


def _read_rows(rows: Iterator[Row], width: int, position: int = 0) -> _ReadColumns:
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    misfits: dict[int, Row] = {}
    doubts: list[str] = []
    padding = [""] * width
    while batch := list(islice(rows, 2**9)):
        cells = [row.cells for row in batch]
        doubts += [row.doubt for row in batch if row.doubt]
        for offset, row in enumerate(batch):
            if len(row.cells) != width:
                cells[offset] = (row.cells + padding)[:width]
                # Even an empty extra field may be a blank last cell that a comma has pushed out.
                if row.filled():
                    misfits[position + offset] = row
        for chunk, column in zip(chunks, zip(*cells, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
        position += len(batch)
    columns = {key: pa.chunked_array(chunk, pa.string()) for key, chunk in enumerate(chunks)}
    return _ReadColumns(columns, misfits, doubts)
