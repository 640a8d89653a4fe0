"""Telling a cell with line breaks from whole rows that two stray quotes have joined."""

import re

from .rows import Row, is_value


def part_rows(record: Row, delimiter: str, spaced: bool, has_quoted: bool) -> list[Row]:
    """A record of several lines as it is, or as one row a line if each line is a whole row.

    A file that `has_quoted` earlier cells knows how to quote, so its records are never parted.
    """
    lines: list[list[str]] = [[]]
    quoted_text = ""
    for cell in record.cells:
        parts = re.split(r"\r\n|\r|\n", f'"{cell}"')
        if len(parts) == 1:
            lines[-1].append(cell)
            continue
        quoted_text += cell
        separator = re.escape(delimiter) + (" *" if spaced else "")
        first, *others = (re.split(separator, part) for part in parts)
        lines[-1] += first
        lines += others
    rows = [Row(record.number + offset, cells) for offset, cells in enumerate(lines)]
    filled = [row for row in rows if row.filled()]
    if len(filled) < 2:
        return [record]
    # In prose, a space follows a comma: "12 High Street, Leeds".
    is_prose = not spaced and quoted_text.count(delimiter) == quoted_text.count(f"{delimiter} ")
    is_prose &= delimiter in ",;" or delimiter not in quoted_text
    is_table = _alike(filled) and len(filled) + len(filled[0].cells) > 4
    if is_prose and not (is_table and len(filled) > 2 and delimiter in quoted_text):
        return [record]
    place, width = f"lines {record.number:,}-{rows[-1].number:,}", len(record.cells)
    if is_table and not (is_prose or has_quoted):
        doubt = (
            f"quotes would join {place} into one cell, but each line is a whole row, so they were "
            f"read as {len(filled):,} rows. If they are one cell, take out its line breaks."
        )
        return [rows[0]._replace(doubt=doubt), *rows[1:]]
    whole = sum(len(row.cells) == width for row in filled)
    inner = (row.cells for row in filled[1:-1] if len(row.cells) >= max(width - 1, 2))
    has_row = any(is_value(cell) for cells in inner for cell in cells)
    if width > 1 and (is_table or has_row or 2 * whole > len(filled)):
        doubt = (
            f"a quoted cell holds {place}, which look like whole rows, and was read as one cell. "
            "If they are rows, take out the stray quotes."
        )
        return [record._replace(doubt=doubt)]
    return [record]


def _alike(rows: list[Row]) -> bool:
    """Whether rows are of one width, with numbers in the same columns."""
    width = len(rows[0].cells)
    if width < 2 or any(len(row.cells) != width for row in rows):
        return False
    columns = ([row.cell(column) for row in rows] for column in range(width))
    kinds = [
        {is_value(cell) for cell in cells if cell}
        for cells in columns
        if not any('"' in cell for cell in cells)
    ]
    return {True} in kinds and {True, False} not in kinds
