"""Sheets of xlsx, xlsb, xls and ods workbooks: which to read, and its table."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.formatting import exact_number
from stratopt.base.name_matching import quoted, quoted_list
from stratopt.numerals.from_arrays import all_whole, number_series

from .raw_table import ReadRequest, Table
from .sheets.merged_cells import fill_merged, merge_notices
from .sheets.workbook import Sheet, Workbook, open_workbook
from .text.footers import find_body
from .text.headers import HEAD_ROWS, Header, column_names, find_header
from .text.rows import Row, is_number
from .unpacking import Source, choose

_COVER_ROWS = 50  # a sheet with so many rows is never taken for a cover page


def read_workbook(source: Source, request: ReadRequest) -> Table:
    with open_workbook(source) as book:
        if request.sheet is None or source.chosen:
            name, sheet, notices, is_later = _find_sheet(book, request)
        else:
            name = book.names[choose(book.names, request.sheet, "sheet")]
            sheet, notices, is_later = book.sheet(name), [], False
    if not sheet.grid:
        raise _empty(source.name, [name])
    table = _table(sheet, request, f"Sheet {quoted(name)} of {source.name}")
    found = name if is_later and not source.chosen else None
    return replace(table, notices=notices + table.notices, sheet=found)


def _empty(file: str, sheets: list[str]) -> InputError:
    return InputError(
        f"{file} has nothing in {quoted_list(sheets) or 'any visible sheet'}. "
        "Check the export, or choose another with sheet (--sheet)."
    )


def _find_sheet(book: Workbook, request: ReadRequest) -> tuple[str, Sheet, list[str], bool]:
    """The first sheet that is not empty; or, if that will not do, the one other that will."""
    sheet, fault = Sheet([], []), None
    for first in book.visible:
        try:
            if (sheet := book.sheet(first)).grid:
                break
        except InputError as error:
            fault = error
            break
    else:
        raise _empty(book.name, book.visible)
    others = [name for name in book.visible if name != first]
    way_out = f"Choose another with sheet (--sheet): {quoted_list(others, 12)}."
    is_asked = bool(others) and fault is None and _asks_for_columns(request)
    if others and fault is None:
        fault = _misfit(sheet.grid, request, f"Sheet {quoted(first)} of {book.name}")
    if fault or (others and not is_asked and _is_cover(sheet.grid)):
        fitting = [name for name in others if _fits(book, name, request)]
        if len(fitting) == 1:
            lack = "does not have the columns asked for" if is_asked else "holds no table to read"
            notice = (
                f"{book.name}: read sheet {quoted(fitting[0])}, since {quoted(first)} {lack}. "
                "Choose another with sheet (--sheet)."
            )
            return fitting[0], book.sheet(fitting[0]), [notice], True
        if fault and others:
            able = f" {quoted_list(fitting, 12)} would each do." if fitting else ""
            raise InputError(f"{fault} That is in sheet {quoted(first)}.{able} {way_out}")
        if fault:
            raise fault
    notices = [f"{book.name}: read sheet {quoted(first)}. {way_out}"] if others else []
    return first, sheet, notices, False


def _asks_for_columns(request: ReadRequest) -> bool:
    try:
        request.needed([], False)
    except InputError:
        return True
    return False


def _misfit(grid: list[list[Any]], request: ReadRequest, name: str) -> InputError | None:
    """Why a sheet does not have the columns asked for, if it does not."""
    try:
        header = _header(grid, request, name)
        request.needed(column_names(header, len(grid[0])), header.stacked)
    except InputError as error:
        return error
    return None


def _fits(book: Workbook, name: str, request: ReadRequest) -> bool:
    if book.is_sparse(name):
        return False
    grid = book.sheet(name, _head_size(request)).grid
    if not grid or _misfit(grid, request, name):
        return False
    return _asks_for_columns(request) or not _is_cover(grid)


def _is_cover(grid: list[list[Any]]) -> bool:
    """Whether a sheet is a few lines of text: no column of numbers, and no block of full rows."""
    rows = [Row(0, list(map(_text, cells))) for cells in grid[: 2 * _COVER_ROWS]]
    rows = [row for row in rows if row.filled()]
    wide = [row for row in rows if len(row.filled()) > 1]
    numbered = [row for row in rows if any(map(is_number, row.cells))]
    has_numbers = bool(numbered) and 2 * len(numbered) >= len(rows)
    is_block = len(wide) > 5 and 4 * len(wide) > 3 * len(rows)
    return len(rows) < _COVER_ROWS and not (has_numbers or is_block)


def _head_size(request: ReadRequest) -> int:
    return HEAD_ROWS + (request.header_rows.stop if request.header_rows else 0)


def _header(grid: list[list[Any]], request: ReadRequest, name: str) -> Header:
    head = enumerate(grid[: _head_size(request)], 1)
    rows = [Row(number, list(map(_text, cells))) for number, cells in head]
    return find_header(rows, request.header_rows, name)


def _table(sheet: Sheet, request: ReadRequest, name: str) -> Table:
    grid = sheet.grid
    header = _header(grid, request, name)
    names = column_names(header, len(grid[0]))
    needed = request.needed(names, header.stacked)

    def below_header() -> list[Sequence[Any]]:
        return list(zip(*grid[header.start :], strict=True)) or [()] * len(names)

    cells = below_header()
    texts = [pa.chunked_array([list(map(_text, column))], pa.string()) for column in cells]
    # Before merged cells are filled, so that a blank row among them stays blank.
    body = find_body(texts, request.footer_rows, name)
    rows = body.rows.tolist()
    end = header.start + (rows[-1] + 1 if rows else 0)
    merged = fill_merged(grid[:end], sheet.merges, header.start)
    columns = {
        position: _series([column[row] for row in rows])
        for position, column in enumerate(below_header() if merged[0] else cells)
        if position not in body.empty_columns
        or any(header.names[position : position + 1])
        or position in (needed or ())
    }
    told = ([names[k] for k in positions if needed is None or k in needed] for positions in merged)
    notices = header.notices + body.notices + merge_notices(name, *told)
    return Table(names, columns, header.stacked, True, notices)


def _text(cell: Any) -> str:
    return exact_number(cell) if isinstance(cell, float) else str(cell)


def _series(cells: Sequence[Any]) -> "pd.Series[Any]":
    """A column of the one type that its cells share, or else of the cells themselves."""
    values = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        numbers = np.array(values, np.float64)
        return number_series(numbers, bool(kinds) and all_whole(numbers))
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean" if None in values else "bool")
    if kinds == {str}:
        return pd.Series(pa.array(values, pa.string()).to_pandas())
    if kinds <= {datetime.date, datetime.datetime}:
        return pd.Series(np.array(values, "datetime64[us]"))
    shown = [
        int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v for v in values
    ]
    return pd.Series(shown, dtype=object)
