"""Finding the header among the first rows of a text file or sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.name_matching import LEVEL_SEPARATOR

from .column_numbers import numbers_columns
from .rows import Row, is_number, is_value

HEAD_ROWS = 200  # that the layout is judged from
SOURCE_LINE = r"\s*(fontes?|fuentes?|sources?|quelle|notas?|notes?)\s*:"
SIDRA_TITLE = r"Tabela \d+ - "

_YEAR = r"(18|19|20|21)\d\d"
_DAY = r"\d\d?\. ?\d\d?\. ?"
# Those that could pass for numbers: 2020, 2020*, 202012, 20201231, 12.2020, 31.12.2020, 2020.12.31.
_PERIOD = re.compile(
    rf"({_YEAR}((0[1-9]|1[0-2])([0-2]\d|3[01])?)?"
    rf"|({_DAY}|(0\d|1[0-2])\.){_YEAR}|{_YEAR}\.\d\d\.\d\d\.?|{_DAY}\d\d) ?[*†]*"
)
_OVERRIDE = "If that is wrong, give the header's row with header_row (--header-row)."


@dataclass(frozen=True)
class Header:
    names: list[str]  # "" where there is none
    start: int  # the position of the first row below it
    stacked: bool
    notices: list[str]


def _is_name(cell: str) -> bool:
    return cell == "X" or (bool(cell) and not is_value(cell))


def before_footnotes(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows above a source line that follows some data."""
    data_seen = False
    for position, row in enumerate(rows):
        if data_seen and re.match(SOURCE_LINE, row.cell(0), re.IGNORECASE):
            return rows[:position]
        data_seen = data_seen or any(is_value(cell.strip()) for cell in row.cells[1:])
    return rows


class _Head:
    """The first rows, and what the lower ones among them show about the table's columns."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = before_footnotes(rows)
        present = [row for row in self.rows if row.filled()]
        wide = [row for row in present if len(row.filled()) > 1]
        numeric = [row for row in present if any(map(is_number, row.cells))]
        if 2 * len(wide) >= len(numeric):
            present = wide or present
        body = present[len(present) // 2 :]
        self.used, self.numeric = list[int](), list[int]()
        for column in range(max(len(row.cells) for row in body)):
            cells = [cell for row in body if (cell := row.cell(column))]
            if cells and (2 * len(cells) >= len(body) or len(body) < 4):
                self.used.append(column)
            if cells and 2 * sum(map(is_value, cells)) >= len(cells):
                self.numeric.append(column)
        self.used = self.used or body[0].filled()
        self.labels = [column for column in self.used if column not in self.numeric]
        self.sidra = any(re.match(SIDRA_TITLE, row.cell(0)) for row in rows[:2])

    def complete(self, row: Row) -> bool:
        """Whether a row fills every column but the first, which may be an index with no name."""
        named = self.used[1:] if len(self.used) > 1 else self.used
        return all(row.cell(column) for column in named)

    def has_values(self, row: Row) -> bool:
        return any(is_value(row.cell(column)) for column in self.numeric)

    def names_only(self, row: Row) -> bool:
        return not self.has_values(row) and any(row.cell(column) for column in self.numeric)

    def has_names(self, row: Row) -> bool:
        return any(_is_name(row.cell(column)) for column in self.numeric)

    def periods_only(self, row: Row) -> bool:
        cells = [cell for column in self.numeric if (cell := row.cell(column))]
        if not (cells and len(self.used) > 1 and all(map(_PERIOD.fullmatch, cells))):
            return False
        return all(map(str.isdecimal, cells)) or self._above_amounts(row)

    def _above_amounts(self, row: Row) -> bool:
        """Whether the rows below show that a row's dates or years are not data."""
        below = [other for other in self.rows if other.number > row.number]
        columns = [column for column in self.numeric if _PERIOD.fullmatch(row.cell(column))]
        cells = [cell for other in below for column in columns if (cell := other.cell(column))]
        return 2 * sum(bool(_PERIOD.fullmatch(cell)) for cell in cells) < len(cells)

    def could_be_header(self, row: Row) -> bool:
        return not self.numeric or self.has_names(row) or self.periods_only(row)

    def names_each_column(self, row: Row) -> bool:
        names = [row.cell(column) for column in self.used]
        return self.complete(row) and len(set(names)) == len(names)

    def stands_alone(self, row: Row) -> bool:
        """Whether a row needs no other to name every column."""
        return self.names_each_column(row) and bool(row.cell(self.used[0]))

    def main_row(self) -> int | None:
        """The row that names the columns, or one of several that do."""
        if self.sidra:
            return next((p for p, row in enumerate(self.rows) if len(row.filled()) > 1), None)
        if len(self.used) == 1 and all(len(row.filled()) < 2 for row in self.rows[-2:]):
            return self._above_one_column()
        first = self._after_details()
        for position, row in enumerate(self.rows[first:], first):
            if self.complete(row) and self.could_be_header(row):
                above = self._above(position)
                # Years under names are data; years under a title are names.
                if self.numeric and self.has_names(row):
                    return above if above is not None and self.has_values(row) else position
                return position if above is None else above
            if self.complete(row):
                return self._above(position)
        return next(p for p, row in enumerate(self.rows) if row.filled())

    def _above(self, position: int) -> int | None:
        """The nearest row above that names most columns."""
        for above in reversed(range(position)):
            row = self.rows[above]
            named = sum(bool(row.cell(column)) for column in self.used)
            wide = named > 1 and 2 * named >= len(self.used)
            if wide and self.could_be_header(row) and not row.cell(0).endswith(":"):
                spans_years = self.periods_only(self.rows[position]) and not self.complete(row)
                below = self.rows[position + 1 : position + 2]
                if not spans_years or any(map(self.periods_only, below)):
                    return above
        return None

    def _after_details(self) -> int:
        """The first row past lines such as "Exported, today", which can look like a header."""
        start = values = 0
        for position, row in enumerate(self.rows[:30]):
            after_gap = position > 0 and not self.rows[position - 1].filled()
            keyed = position > 0 and self.rows[position - 1].cell(0).endswith(":")
            if (after_gap or keyed) and self.names_each_column(row) and self.names_only(row):
                start = position
            if self.complete(row) and self.has_values(row):
                values += 1
            if values > 2:
                break
        return start

    def _above_one_column(self) -> int | None:
        header, gap = None, False
        for position, row in enumerate(self.rows):
            cell = row.cell(self.used[0])
            if cell and (is_number(cell) or (header is not None and is_value(cell))):
                break
            if _is_name(cell):
                title = header is not None and " " in self.rows[header].cell(self.used[0])
                replaces = (gap or title) and not re.search(r"\d", cell) and bool(self.numeric)
                header = position if header is None or replaces else header
            gap = not cell
        return header

    def continues(self, upper: Row, row: Row) -> bool:
        """Whether a row is more of the header, and not the first unit."""
        if len(self.used) < 2 or not row.filled():
            return False
        stub, unlabelled = upper.cell(0), not any(row.cell(column) for column in self.labels)
        if self.sidra:
            return row.cell(0) in ("", stub)
        if _is_name(stub) and row.cell(0) == stub and self.numeric:
            return self.names_only(row) or self.periods_only(row)
        if unlabelled and self.labels and not any(map(is_number, row.cells)):
            return True  # units, where "-" may stand for none
        if self.names_only(row):
            bracketed = all(re.fullmatch(r"[(\[].*[)\]]", row.cell(c)) for c in row.filled())
            spanning = not self.stands_alone(upper) and self.stands_alone(row)
            return bracketed or spanning
        spanning = not self.names_each_column(upper)
        if not (self.labels and (unlabelled or spanning)):
            return False
        if unlabelled and spanning and self.periods_only(row):
            return True
        values = [cell for column in self.numeric if is_value(cell := row.cell(column))]
        return len(values) > 1 and all(map(_PERIOD.fullmatch, values)) and self._above_amounts(row)


def find_header(rows: Sequence[Row], given: range | None, name: str) -> Header:
    """Find the header among a file's first rows, and name the columns from it.

    `rows` reach well past the header. `given` holds the numbers of its rows, if known.
    """
    if not any(row.filled() for row in rows):
        raise InputError(f"{name} is empty. Check the export.")
    if given is not None:
        header = _given_header(rows, given, name)
        below = rows[header.start :]
        if given and below and numbers_columns(below[0], below[1:]):
            header.notices.append(
                f"{name}: row {below[0].number} ({below[0].text()}) seems to number the columns, "
                "and was read as a unit. To leave it out, include it in header_row (--header-row)."
            )
        return header
    for position, row in enumerate(rows[:30]):
        if numbers_columns(row, rows[position + 1 :]) and (
            header_beside := _header_beside(rows, position, name)
        ):
            return header_beside
    return _guessed_header(rows, name)


def _header_beside(rows: Sequence[Row], numbers: int, name: str) -> Header | None:
    """The header, if the row that numbers the columns lies just above or below it."""
    others = [*rows[:numbers], *rows[numbers + 1 :]]
    header = _guessed_header(others, name)
    if not header.names or any(row.filled() for row in others[header.start : numbers]):
        return None
    notice = (
        f"{name}: row {rows[numbers].number} ({rows[numbers].text()}) numbers the columns, so it "
        f"was taken as part of the header. {_OVERRIDE}"
    )
    if again := [row.number for row in rows[numbers + 1 :] if row.text() == rows[numbers].text()]:
        column = rows[numbers].filled()[0]
        condition = f"{column_names(header, column + 1)[column]}!={rows[numbers].cell(column)}"
        notice += (
            f" It comes again in row {again[0]}, and each repeat is kept as a unit. Leave them out "
            f'with where (--where "{condition}"), if no unit has that.'
        )
    return replace(header, start=max(header.start, numbers) + 1, notices=[*header.notices, notice])


def _guessed_header(rows: Sequence[Row], name: str) -> Header:
    head = _Head(rows)
    main = head.main_row()
    if main is None:
        return _no_header(head, name)
    first, end = main, main + 1
    while end < len(head.rows) and head.continues(rows[end - 1], rows[end]):
        end += 1
    sufficient = [row for row in rows[main:end] if head.stands_alone(row) and not head.sidra]
    while not (sufficient or head.sidra) and first and end - first < 4:
        if not any(rows[first - 1].filled()):  # blank, or a title in the first column
            break
        first -= 1
    names = _joined_names(sufficient[:1] or rows[first:end], head.sidra)
    notices = []
    titles = sum(bool(row.filled()) for row in rows[:first])
    doubtful = head.periods_only(rows[main]) or (
        len(names) == 1 and any(map(str.isdigit, names[0]))
    )
    if titles or end - first > 1 or doubtful:
        span = f"s {rows[first].number}-" if end - first > 1 else " "
        skipped = f" and skipped {counted(titles, 'row')} above" if titles else ""
        notices.append(
            f"{name}: took row{span}{rows[end - 1].number} as the header{skipped}. {_OVERRIDE}"
        )
    return Header(names, end, end - first > 1, notices)


def _no_header(head: _Head, name: str) -> Header:
    start = next(
        position
        for position, row in enumerate(head.rows)
        if head.has_values(row) or (head.complete(row) and row.filled())
    )
    skipped = [row for row in head.rows[:start] if row.filled()]
    above = (
        f", skipping {counted(len(skipped), 'row')} such as {skipped[-1].text()}" if skipped else ""
    )
    notice = (
        f"{name}: found no header, and took row {head.rows[start].number} "
        f"({head.rows[start].text()}) as the first unit{above}. {_OVERRIDE}"
    )
    return Header([], start, False, [notice])


def _given_header(rows: Sequence[Row], given: range, name: str) -> Header:
    if not given:
        return Header([], next(p for p, row in enumerate(rows) if row.filled()), False, [])
    positions = [position for position, row in enumerate(rows) if row.number in given]
    chosen = [rows[position] for position in positions if rows[position].filled()]
    if not chosen:
        raise InputError(
            f"{name} has nothing in row {given[0]:,}. Count header_row (--header-row) from 1."
        )
    sidra = any(re.match(SIDRA_TITLE, row.cell(0)) for row in rows[:2])
    return Header(_joined_names(chosen, sidra), positions[-1] + 1, len(chosen) > 1, [])


def _joined_names(rows: Sequence[Row], sidra: bool = False) -> list[str]:
    """One name for each column, from the levels of the header that tell columns apart."""
    width = max(len(row.cells) for row in rows)
    levels = [[row.cell(column) for column in range(width)] for row in rows]
    if len(levels) == 1:
        return levels[0]
    # A spanning cell is written once, at its left end, and stops where one above it starts.
    starts = [False] * width
    for depth, level in enumerate(levels[:-1]):
        for column in range(1, width):
            if level[column]:
                starts[column] = True
            elif not starts[column] and any(lower[column] for lower in levels[depth + 1 :]):
                level[column] = level[column - 1]
    paths = [list(dict.fromkeys(filter(None, parts))) for parts in zip(*levels, strict=True)]
    deep = [path for path in paths if len(path) > 1]
    while deep and all(len(path) > 1 and path[0] == deep[0][0] for path in deep):
        if len(deep) == 1 and not sidra:
            break
        for path in deep:
            del path[0]
    return [LEVEL_SEPARATOR.join(path) for path in paths]


def column_names(header: Header, width: int) -> list[str]:
    names = [*header.names, *[""] * width][:width]
    return [name or f"column_{position + 1}" for position, name in enumerate(names)]
