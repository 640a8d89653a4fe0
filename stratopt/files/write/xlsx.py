"""Writing a workbook in which text stays text and numbers keep every digit."""

import datetime
import io
import math
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted

from .cell_text import plain_cells, text_of

_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 2**20 - 1, 2**14, 2**15 - 1


class _Exact(float):
    """XlsxWriter formats 16 digits, and a float can need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


def write_xlsx(table: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(table) > _MAX_ROWS or table.shape[1] > _MAX_COLUMNS:
        raise InputError(
            f"A sheet holds {_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns, and this table has "
            f"{len(table):,} and {table.shape[1]:,}. Write CSV or Parquet."
        )
    # Packed in memory, since XlsxWriter leaves its archive open after a write that fails.
    with xlsxwriter.Workbook(packed := io.BytesIO(), {"in_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        day = workbook.add_format({"num_format": "yyyy-mm-dd"})
        moment = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for column, (name, cells) in enumerate(table.items()):
            for row, cell in enumerate([str(name), *plain_cells(cells)]):
                if isinstance(cell, bool):
                    sheet.write_boolean(row, column, cell)
                elif _is_number(cell):
                    sheet.write_number(row, column, _Exact(float(cell)))
                elif _is_date(cell):
                    sheet.write_datetime(row, column, cell, moment if " " in text_of(cell) else day)
                elif text := text_of(cell):
                    _write_text(sheet, row, column, text)
            sheet.set_column(column, column, min(40, max(12, len(str(name)) + 2)))
        sheet.freeze_panes(1, 0)
    path.write_bytes(packed.getbuffer())


def _is_number(cell: Any) -> bool:
    """Whether to store a cell as a number. A spreadsheet would round one of over 15 digits."""
    if isinstance(cell, Decimal):
        return cell.is_finite() and len(cell.normalize().as_tuple().digits) <= 15
    return (
        abs(cell) < 10**15
        if isinstance(cell, int)
        else isinstance(cell, float) and math.isfinite(cell)
    )


def _is_date(cell: Any) -> bool:
    is_day = isinstance(cell, datetime.date) and 1900 < cell.year < 10_000
    return is_day and not getattr(cell, "tzinfo", None)


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(
            f"A sheet's cell holds {_MAX_CHARACTERS:,} characters, and {quoted(text)} in row "
            f"{row:,} has {len(text):,}. Write CSV or Parquet."
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
