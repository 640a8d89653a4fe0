"""The XML of an xlsx workbook, for what calamine does not give: extents and number formats."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from xml.etree import ElementTree
from xml.parsers import expat

# A quoted or escaped literal, a colour, locale or upper limit, a currency, or one character.
_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[(?:\$-\w+|[A-Za-z]{3,}\d*|<=?\d+)\]|[_*].|(.)')
_AMOUNT = re.compile(r"0*[.,]0+|0{0,3}([., ]000)+([.,]0+)?")  # it would be read as another number

Pattern = tuple[str, ...]  # the literals around and between the digits of a format such as 000-00


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def code_pattern(number_format: str) -> Pattern | None:
    """The text around the digits of a format that pads with zeros; None for an amount's format."""
    literals = [""]
    for text, escaped, char in _TOKEN.findall(number_format):
        if char == ";":
            break
        if char == "0":
            literals.append("")
        elif char and char not in " -()" and not (char == "#" and len(literals) == 1):
            return None
        elif char != "#":
            literals[-1] += text or escaped or char
    is_code = len(literals) > 2 and not literals[-1].strip() and "$" not in literals[0]
    is_code &= not _AMOUNT.fullmatch("0".join(literals).strip())
    return (literals[0].lstrip(), *literals[1:-1], "") if is_code else None


def shown_code(number: int, pattern: Pattern) -> str:
    places = len(pattern) - 1
    digits = str(number).zfill(places)
    extra = len(digits) - places
    pairs = zip(digits[extra:], pattern[1:], strict=True)
    return pattern[0] + digits[:extra] + "".join(digit + literal for digit, literal in pairs)


class XlsxParts:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members = {name.lower(): name for name in archive.namelist()}

    def _find(self, member: str, path: str) -> list[ElementTree.Element]:
        if member not in self._members:
            return []
        return ElementTree.fromstring(self._archive.read(self._members[member])).findall(path)

    @cached_property
    def _sheets(self) -> dict[str, str | None]:
        """Each sheet's file in the archive."""
        links = self._find("xl/_rels/workbook.xml.rels", "{*}Relationship")
        paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
        return {
            sheet.get("name", ""): self._members.get(posixpath.normpath(paths[link])[1:].lower())
            for sheet in self._find("xl/workbook.xml", "{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in paths
        }

    @cached_property
    def _patterns(self) -> dict[str, Pattern]:
        """The `code_pattern` of each style that has one, by the style's number."""
        formats = self._find("xl/styles.xml", "{*}numFmts/{*}numFmt")
        known = {
            number_format.get("numFmtId"): code_pattern(number_format.get("formatCode", ""))
            for number_format in formats
        }
        styles = self._find("xl/styles.xml", "{*}cellXfs/{*}xf") if any(known.values()) else []
        found = (known.get(style.get("numFmtId")) for style in styles)
        return {str(number): pattern for number, pattern in enumerate(found) if pattern}

    def extent(self, sheet: str) -> tuple[str, int, int]:
        """The far corner that a sheet declares, the cells up to it, and the sheet's bytes."""
        if (member := self._sheets.get(sheet)) is None:
            return "", 0, 0
        with self._archive.open(member) as stream:
            start = stream.read(4096).decode(errors="ignore")
        if not (corner := re.search(r'dimension ref="(?:\w+:)?(([A-Z]+)(\d+))"', start)):
            return "", 0, 0
        cells = _column_number(corner[2]) * int(corner[3])
        return corner[1], cells, self._archive.getinfo(member).file_size

    def coded_cells(self, sheet: str) -> Iterator[tuple[int, int, Pattern]]:
        """The row and column, from 0, of each cell that is formatted as a code."""
        if not self._patterns or (member := self._sheets.get(sheet)) is None:
            return iter(())
        found: list[tuple[int, int, Pattern]] = []
        row = column = 0

        def note(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column
            tag, place = tag.rpartition(":")[2], attributes.get("r")
            if tag == "row":  # a row or cell with no address follows the one before it
                row, column = int(place or row + 1), 0
            elif tag == "c":
                column = _column_number(place.rstrip("0123456789")) if place else column + 1
                if pattern := self._patterns.get(attributes.get("s", "0")):
                    found.append((row - 1, column - 1, pattern))

        parser = expat.ParserCreate()
        parser.StartElementHandler = note
        with self._archive.open(member) as stream:
            parser.ParseFile(stream)
        return iter(found)
