"""A cell that is merged down several rows is stored in the first, and speaks for all."""

from collections.abc import Sequence
from typing import Any

from stratopt.base.name_matching import quoted_list
from stratopt.files.text.rows import is_number

Merge = tuple[tuple[int, int], tuple[int, int]]  # the row and column of two corners, from 0


def fill_merged(
    grid: list[list[Any]], merges: Sequence[Merge], start: int
) -> tuple[list[int], list[int]]:
    """Repeat labels down their ranges, from row `start` on.

    Returns the columns that were filled, and those left alone since they seem to hold amounts,
    which would then count once for each row.
    """
    spans: dict[int, list[range]] = {}
    for (top, column), (bottom, _) in merges:
        rows = range(top, min(bottom + 1, len(grid)))
        if top >= start and len(rows) > 1 and column < len(grid[top]) and grid[top][column] != "":
            spans.setdefault(column, []).append(rows)
    filled, amounts = [], []
    for column, ranges in sorted(spans.items()):
        numbers = [cell for rows in ranges if _is_numeric(cell := grid[rows[0]][column])]
        # Codes are whole, and stand to the left of the figures that they group.
        figures = (
            _is_numeric(cell)
            for rows in ranges
            for other, cell in enumerate(grid[rows[0]])
            if other > column and other not in spans
        )
        are_whole = all(str(cell).removesuffix(".0").isdecimal() for cell in numbers)
        if 2 * len(numbers) > len(ranges) and not (are_whole and any(figures)):
            amounts.append(column)
            continue
        filled.append(column)
        for rows in ranges:
            for row in rows[1:]:
                grid[row][column] = grid[rows[0]][column]
    return filled, amounts


def _is_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return is_number(cell) and not (cell.startswith("0") and cell.isdecimal())
    return isinstance(cell, int | float)


def merge_notices(name: str, filled: list[str], amounts: list[str]) -> list[str]:
    notices = []
    if filled:
        notices.append(
            f"{name}: a merged cell in {quoted_list(filled)} was read in every row that it spans. "
            "If it is an amount, it now counts once for each row: unmerge those cells."
        )
    if amounts:
        notices.append(
            f"{name}: a merged number in {quoted_list(amounts)} was read in its first row only, "
            "so that it counts once. If it is a label, unmerge the cells and fill them in."
        )
    return notices
