"""The XML of an ods workbook, for what calamine does not give: merged cells and shown codes."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

from .merged_cells import Merge

CONTENT = "content.xml"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_SIGNS = re.compile(rb"rows-spanned=|min-integer-digits=.([2-9]|\d\d)")
_SHEET = re.compile(rb"(?s)(<table:table\s[^>]*>)(?:(?<=/>)|.*?(</table:table>))")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _cells(
    archive: zipfile.ZipFile,
) -> Iterator[tuple[int, str, range, range, ElementTree.Element]]:
    """Each run of equal cells that hold something, with its sheet's number and name."""
    number, sheet, row = -1, "", 0
    with archive.open(CONTENT) as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                number, sheet, row = number + 1, element.get(f"{_TABLE}name", ""), 0
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                rows, column = range(row, row := row + _count(element, "rows-repeated")), 0
                for cell in element:
                    columns = range(column, column := column + _count(cell, "columns-repeated"))
                    if cell.get(_VALUE_TYPE):
                        yield number, sheet, rows, columns, cell
                element.clear()


def merges_and_codes(
    archive: zipfile.ZipFile, name: str
) -> tuple[list[Merge], dict[tuple[int, int], str]]:
    """A sheet's merged ranges, and the text of its numbers that are shown with leading zeros."""
    members = {CONTENT, "styles.xml"} & set(archive.namelist())
    merges: list[Merge] = []
    codes: dict[tuple[int, int], str] = {}
    if not any(_SIGNS.search(archive.read(member)) for member in members):
        return merges, codes
    for _, sheet, rows, columns, cell in _cells(archive):
        if sheet != name:
            continue
        if (height := _count(cell, "rows-spanned")) > 1:
            merges += [((rows[0], column), (rows[0] + height - 1, column)) for column in columns]
        # The file holds each cell's text as it was last shown.
        shown = "".join(text for line in cell.findall("{*}p") for text in line.itertext())
        if re.fullmatch(r"0\d+", shown) and cell.get(_VALUE_TYPE) == "float":
            codes |= {(row, column): shown for row in rows for column in columns}
    return merges, codes


def extents(archive: zipfile.ZipFile) -> dict[tuple[int, str], tuple[int, int]]:
    """The rows and columns that each sheet reaches, by its number and name."""
    found: dict[tuple[int, str], tuple[int, int]] = {}
    for number, sheet, rows, columns, _ in _cells(archive):
        found[number, sheet] = rows.stop, max(columns.stop, found.get((number, sheet), (0, 0))[1])
    return found


def with_sheets_emptied(archive: zipfile.ZipFile, numbers: Collection[int]) -> bytes:
    """A copy of the workbook, since calamine loads all of an ods file's sheets or none."""
    counter = iter(range(2**31))

    def kept(sheet: re.Match[bytes]) -> bytes:
        return sheet[1] + (sheet[2] or b"") if next(counter) in numbers else sheet[0]

    with zipfile.ZipFile(copy := io.BytesIO(), "w") as packed:
        for member in archive.namelist():
            content = archive.read(member)
            packed.writestr(member, _SHEET.sub(kept, content) if member == CONTENT else content)
    return copy.getvalue()
