"""An open workbook, and each sheet's cells as the user sees them."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted
from stratopt.files.unpacking import DAMAGE, Source, damaged
from stratopt.numerals.coded import CodedNumber

from .merged_cells import Merge
from .ods_parts import CONTENT, extents, merges_and_codes, with_sheets_emptied
from .xlsx_parts import XlsxParts, shown_code

MAX_CELLS = 200_000_000  # in the rectangle around a sheet's cells, which is held in memory whole
_ODS_CELLS = 100_000_000  # past which calamine refuses an ods file
_FEW_CELLS = 10**6
_LOCKED_XLSX = "EncryptedPackage\0".encode("utf-16-le")  # the name of the stream that holds it
# The first record of an xls workbook, and then FILEPASS.
_LOCKED_XLS = re.compile(rb"(?s)\x09\x08(\x10\0..\x05\0.{12}|\x08\0..\x05\0.{4})(\x86\0{3})?\x2f\0")


class Sheet(NamedTuple):
    grid: list[list[Any]]
    merges: list[Merge]


class Workbook:
    def __init__(self, name: str, raw: bytes) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        self.name, self._far = name, dict[str, str]()
        self._ods = archive if archive and CONTENT in archive.namelist() else None
        self._xlsx = XlsxParts(archive) if archive and not self._ods else None
        try:
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        except CalamineError:
            if self._ods is None:
                raise
            far = {
                key: extent
                for key, extent in extents(self._ods).items()
                if prod(extent) > _ODS_CELLS
            }
            self._far = {
                key[1]: f"row {extent[0]:,} and column {extent[1]:,}" for key, extent in far.items()
            }
            copy = with_sheets_emptied(self._ods, [number for number, _ in far])
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(copy))
        sheets = [
            sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
        ]
        self.names: list[str] = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def is_sparse(self, name: str) -> bool:
        """Whether a sheet reaches far past its content, so that even a glance is costly."""
        _, cells, size = self._xlsx.extent(name) if self._xlsx else ("", 0, 0)
        return name in self._far or cells > min(MAX_CELLS, max(_FEW_CELLS, size))

    def sheet(self, name: str, rows: int | None = None) -> Sheet:
        """All of a sheet; or its first `rows`, with their values only."""
        corner, cells, _ = self._xlsx.extent(name) if self._xlsx else ("", 0, 0)
        # One stray cell far from the table would otherwise exhaust the memory.
        if cells > MAX_CELLS or name in self._far:
            place, limit = (f"cell {corner}", MAX_CELLS) if cells else (self._far[name], _ODS_CELLS)
            raise InputError(
                f"Sheet {quoted(name)} of {self.name} reaches {place}, past the limit of "
                f"{limit:,} cells. Delete the unused rows and columns, or save it as CSV."
            )
        loaded = self._book.get_sheet_by_name(name)
        grid = loaded.to_python(skip_empty_area=False, nrows=rows)
        if rows is not None or not grid:
            return Sheet(grid, [])
        merges = loaded.merged_cell_ranges or []
        if self._ods:
            merges, codes = merges_and_codes(self._ods, name)
        else:
            codes = {
                (row, column): shown_code(number, pattern)
                for row, column, pattern in (self._xlsx.coded_cells(name) if self._xlsx else ())
                if (number := _whole(grid, row, column)) is not None
            }
        _show_codes(grid, codes)
        return Sheet(grid, merges)


def _whole(grid: list[list[Any]], row: int, column: int) -> int | None:
    cell: Any = grid[row][column] if row < len(grid) and column < len(grid[row]) else None
    is_whole = type(cell) in (int, float) and 0 <= cell < 1e15 and cell == int(cell)
    return int(cell) if is_whole else None


def _show_codes(grid: list[list[Any]], codes: dict[tuple[int, int], str]) -> None:
    """Give whole numbers their shown text, in each column where a format changes some digits."""
    changed = {place[1] for place, shown in codes.items() if shown != str(_whole(grid, *place))}
    for column in changed:
        for row, cells in enumerate(grid):
            if (number := _whole(grid, row, column)) is not None:
                cells[column] = CodedNumber(codes.get((row, column), str(number)), number)


def _is_locked(raw: bytes) -> bool:
    """Whether a workbook has a password. calamine says only that it knows no such format."""
    if not raw.startswith(b"PK"):
        return _LOCKED_XLSX in raw or _LOCKED_XLS.search(raw) is not None
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return b":encryption-data" in archive.read("META-INF/manifest.xml")
    return False


@contextmanager
def open_workbook(source: Source) -> Iterator[Workbook]:
    """Open a workbook. A fault in that, or in reading a sheet later, becomes an InputError."""
    from python_calamine import CalamineError

    raw = source.data.to_pybytes()
    try:
        yield Workbook(source.name, raw)
    except (CalamineError, *DAMAGE, ParseError, ExpatError) as error:
        if _is_locked(raw):
            raise InputError(
                f"{source.name} is a workbook that is protected by a password. Open it in a "
                "spreadsheet program, and save a copy without the password, or as CSV."
            ) from None
        raise damaged(source.name, error) from None
