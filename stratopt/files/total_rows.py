"""Warning of the rows that are totals, or leaving them out."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, exact_number, listing
from stratopt.base.name_matching import quoted
from stratopt.numerals.from_arrays import parse_column
from stratopt.numerals.localised import Unreadable, matching

from .own_samples import added_columns
from .raw_table import Column, Table, as_strings, take
from .text.rows import is_value
from .totals.glance import SHORT, condensed, excerpt, shows_totals, windows
from .totals.journals import may_be_credits
from .totals.lone_total import lone_total
from .totals.marks import TOTAL_LABEL
from .totals.search import TotalRows, find_totals

TotalsRule = Literal["warn", "drop", "drop_sums"]

_LOOKED_AT = 10_000  # rows at each end of a large table, for labels
_LABEL_COLUMNS, _OTHER_COLUMNS = 10, 12  # that are looked at, beside those asked for
_PARSED_WHOLE = 2**16  # rows; of more, a column is parsed only if a glance at it shows totals
_LISTED = 20
_DROP = "totals='drop' (--totals drop)"


class Settled(NamedTuple):
    rows: Ints | None  # those that are kept; None for all
    notices: list[str]
    told: bool  # of totals that stay, or there can be none


def settle_totals(
    table: Table,
    kept: Ints | None,
    asked: Sequence[int],
    conventions: Conventions,
    rule: TotalsRule,
    is_sample: bool,
) -> Settled:
    """Warn of the totals among the rows that `where` has `kept`, or drop them, as `rule` says.

    To drop them the table must have every column, so that each command finds the same rows.
    """
    drop, added = rule != "warn", added_columns(table.names)
    if is_sample and not drop:
        return Settled(kept, [], True)
    keys = list(table.columns)
    if not drop:
        keys = sorted({*keys[:_OTHER_COLUMNS], *asked[:_OTHER_COLUMNS]})
    columns = {key: table.columns[key] for key in keys if table.names[key] not in added}
    found = _search(columns, conventions, drop)
    is_in_doubt = rule == "drop" and found is not None and may_be_credits(found, columns)
    if kept is not None:
        found = found and _among(found, kept)
        # A condition can bring together parts and totals that stood apart, as those of one year.
        if not found and len(kept) < len(table):
            subset = {key: take(column, kept) for key, column in columns.items()}
            if found_in_subset := _search(subset, conventions, drop):
                found = TotalRows(
                    kept[found_in_subset.rows], found_in_subset.column, kept[found_in_subset.alike]
                )
                is_in_doubt = rule == "drop" and may_be_credits(found_in_subset, subset)
    if is_sample:
        found = found and _among(found, _not_drawn(table, added))
    if found is None:
        return Settled(kept, [] if is_sample else _label_notices(table, kept), is_sample)
    rest = np.ones(len(table), np.bool_)
    rest[found.rows] = False
    rows = np.flatnonzero(rest) if kept is None else kept[rest[kept]]
    what, numbers = f"column {quoted(table.names[found.column])}", (found.rows + 1).tolist()
    if is_in_doubt:
        return Settled(kept, [_kept_in_doubt(numbers, what), *_label_notices(table, kept)], True)
    if drop:
        notice = (
            f"Left out {counted(len(numbers), 'total')}, by the sums in {what}: {_rows(numbers)}."
        )
    else:
        notice = _warning(numbers, what)
    notices = [notice, *(_label_notices(table, rows) or _doubts((found.alike + 1).tolist()))]
    return Settled(rows if drop else kept, notices, is_sample or not drop)


def column_notices(
    values: Floats, frame: pd.DataFrame, label: Hashable, row: Callable[[int], int]
) -> list[str]:
    """Point out totals in a column that is computed on, wherever its frame came from."""
    if "draw" in frame.attrs or str(label) in added_columns(frame.columns):
        return []
    what = f"Column {label!r}"
    summary = values if len(values) <= SHORT else condensed(values)
    lone = lone_total(values, summary)
    if len(values) <= SHORT or shows_totals(excerpt(values)) or shows_totals(summary[:SHORT]):
        first = islice(frame.items(), _OTHER_COLUMNS)
        others = {key: column for key, (name, column) in enumerate(first, 1) if name != label}
        found = find_totals({0: values}, others)
        if found and (lone is None or found.rows.tolist() != [lone[0]]):
            return [
                _warning([row(position) for position in found.rows.tolist()], f"column {label!r}")
            ]
    if lone is None:
        return []
    number, value = row(lone[0]), exact_number(float(values[lone[0]]))
    if lone[1] > 1:
        return [
            f"{what}: the other rows add up to {lone[1]} times row {number:,} ({value}), so it "
            "looks like a total, and some of them like subtotals. If so, keep one level with "
            "where (--where)."
        ]
    return [
        f"{what}: row {number:,} ({value}) equals the sum of the other rows, so it looks like a "
        f"total. If it is no unit, leave it out with {_DROP} or {_without(number)}."
    ]


def _rows(numbers: list[int]) -> str:
    return f"{'rows' if len(numbers) > 1 else 'row'} {listing(numbers, _LISTED)}"


def _without(row: int) -> str:
    return f'where (--where "#row!={row}")'


def _warning(numbers: list[int], what: str) -> str:
    if len(numbers) == 1:
        return (
            f"Row {numbers[0]:,} looks like a total: in {what} it is the sum of other rows. If it "
            f"is no unit, leave it out with {_DROP} or {_without(numbers[0])}."
        )
    return (
        f"Rows {listing(numbers, _LISTED)} look like totals: in {what} each is the sum of rows "
        f"next to it, which then count more than once. If they are no units, leave them out with "
        f"{_DROP}."
    )


def _kept_in_doubt(numbers: list[int], what: str) -> str:
    return (
        f"No row was left out as a total. In {what}, other rows add up to {_rows(numbers)}, but so "
        "do a journal's debits to its credits, and nothing here shows which this is. If they are "
        "totals, leave them out with totals='drop_sums' (--totals drop_sums)."
    )


def _not_drawn(table: Table, added: set[str]) -> Ints:
    """The rows of a sample that someone has added by hand, and so have no stratum."""
    keys = [key for key, name in enumerate(table.names) if name in added and "stratum" in name]
    blanks = [matching(as_strings(table.columns[key]).fill_null(""), r"^\s*$") for key in keys]
    return np.flatnonzero(np.any(blanks, axis=0))


def _doubts(numbers: list[int]) -> list[str]:
    if not numbers:
        return []
    return [
        f"Check {_rows(numbers)}: set out like those totals, but no sum of other rows, and so "
        f"kept. Leave a row out with {_without(numbers[0])}."
    ]


def _among(found: TotalRows, kept: Ints) -> TotalRows | None:
    rows, alike = (positions[np.isin(positions, kept)] for positions in (found.rows, found.alike))
    return TotalRows(rows, found.column, alike) if len(rows) else None


def _search(
    columns: Mapping[int, Column], conventions: Conventions, drop: bool
) -> TotalRows | None:
    count = len(next(iter(columns.values()), ()))
    labelled = _labelled(columns, count)
    amounts, lone = {}, []
    for key, column in columns.items():
        if not _is_numeric(column):
            continue
        is_promising = count <= SHORT or labelled is not None or _glance(column, conventions)
        if not (is_promising or drop or count <= _PARSED_WHOLE):
            continue
        if (values := _numbers(column, conventions, [conventions.decimal])) is None:
            continue
        summary = values if count <= SHORT else condensed(values)
        if is_promising or shows_totals(summary[:SHORT]):
            amounts[key] = values
        if drop:
            lone.append((key, values, lone_total(values, summary)))
    found = find_totals(amounts, columns, labelled, _blanks(columns) if count <= SHORT else ())
    return found or _plain_total(lone, labelled)


def _blanks(columns: Mapping[int, Column]) -> list[Mask]:
    """The blank rows of the first columns of labels that have some, but few."""
    labels = [column for column in columns.values() if _is_text(column) and not _is_numeric(column)]
    found = (
        matching(as_strings(column).fill_null(""), r"^\s*$") for column in labels[:_LABEL_COLUMNS]
    )
    return [is_blank for is_blank in found if 1 < is_blank.sum() <= len(is_blank) / 3][:2]


def _plain_total(
    columns: list[tuple[int, Floats, tuple[int, int] | None]], labelled: Mask | None
) -> TotalRows | None:
    """What is too little to prove a total, but enough for one who says that there are some."""
    if any(lone and lone[1] > 1 for _, _, lone in columns):
        return None  # with it would go the only sign of the subtotals
    for key, values, lone in columns:
        rows = [] if lone is None else [lone[0]]
        if labelled is not None and not rows:
            largest = np.fmax.reduce(np.abs(values))
            rows = [
                row for row in (0, len(values) - 1) if labelled[row] and abs(values[row]) == largest
            ]
        if rows:
            return TotalRows(np.array(rows[-1:]), key, np.empty(0, np.int64))
    return None


def _is_text(column: Column) -> bool:
    return isinstance(column, pa.ChunkedArray) or column.dtype.kind == "O"


def _is_numeric(column: Column) -> bool:
    if not _is_text(column):
        return column.dtype.kind in "iuf"
    cells = [cell.strip() for cell in as_strings(column[:20]).to_pylist() if cell]
    return len(column) > 0 and 2 * sum(map(is_value, cells)) >= sum(map(bool, cells))


def _numbers(
    column: Column, conventions: Conventions, marks: Sequence[str | None]
) -> Floats | None:
    for mark in marks:
        with suppress(Unreadable, InputError):
            return parse_column(column, "", mark, conventions.na_values).values
    return None


def _glance(column: Column, conventions: Conventions) -> bool:
    """Whether a few windows of a text column show totals, read with either decimal mark."""
    parts = (_numbers(column[window], conventions, ".,") for window in windows(len(column)))
    readable = [values for values in parts if values is not None]
    return bool(readable) and shows_totals(np.concatenate(readable))


def _ends(count: int) -> Ints:
    return np.asarray(np.r_[: min(count, _LOOKED_AT), max(_LOOKED_AT, count - _LOOKED_AT) : count])


def _first_labels(columns: Mapping[int, Column], rows: Ints) -> tuple[int, Column, Mask] | None:
    """The first column in which some of these rows, but not all, are labelled as totals."""
    for key, column in list(columns.items())[:_LABEL_COLUMNS]:
        if _is_text(column) and len(rows):
            labels = as_strings(_take_ends(column, rows))
            found = matching(labels, TOTAL_LABEL, ignore_case=True)
            if found.any() and not found.all():
                return key, labels, found
    return None


def _labelled(columns: Mapping[int, Column], count: int) -> Mask | None:
    if (first := _first_labels(columns, _ends(count))) is None:
        return None
    return matching(as_strings(columns[first[0]]), TOTAL_LABEL, ignore_case=True)


def _label_notices(table: Table, kept: Ints | None) -> list[str]:
    """Point out kept rows that only their labels show to be totals."""
    rows = _ends(len(table)) if kept is None else kept[_ends(len(kept))]
    if (first := _first_labels(table.columns, rows)) is None:
        return []
    key, labels, found = first
    numbers, label = (rows[found] + 1).tolist(), labels[int(found.argmax())].as_py()
    if len(numbers) == 1:
        return [
            f"Row {numbers[0]:,} ({quoted(label)}) looks like a total. If it is no unit, leave it "
            f"out with {_without(numbers[0])}."
        ]
    return [
        f"Rows {listing(numbers)} look like totals, such as {quoted(label)}. If they are no "
        f'units, leave them out with where (--where "{table.names[key]}!={label}").'
    ]


def _take_ends(column: Column, rows: Ints) -> Column:
    if isinstance(column, pa.ChunkedArray) and len(rows) == 2 * _LOOKED_AT:
        # Arrow would join all the chunks to take from them.
        halves = np.split(rows, 2)
        parts = [column[int(h[0]) : int(h[-1]) + 1].take(h - h[0]) for h in halves]
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks])
    return take(column, rows)
