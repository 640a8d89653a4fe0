"""The units of a frame as checked arrays, in the frame's order."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import Missing, as_list, check_magnitude, choice
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.numerals.from_arrays import as_stored, short_float, text_cells
from stratopt.numerals.localised import shown_mark

from .columns import as_frame, file_rows, find_column, is_table, numeric_column, to_numbers
from .pieces import ManyPieces, Pieces, as_pieces

_FLAG_WORDS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "sim", "s"), 1.0),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "não", "nao", ""), 0.0),
}


@dataclass(frozen=True)
class Units:
    columns: dict[str, Floats]  # by role: x, and any of y, weight and certainty
    names: dict[str, str | None]  # of the columns they came from
    notices: list[str] = field(default_factory=list)
    dropped: int = 0
    places: Ints | None = None  # in the file, where they are not 0, 1, 2, ...

    def __len__(self) -> int:
        return len(self.columns["x"])

    def take(self, rows: NDArray[Any]) -> "Units":
        rows = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        columns = {role: values[rows] for role, values in self.columns.items()}
        places = rows if self.places is None else self.places[rows]
        return Units(columns, self.names, places=places)

    def part(self, rows: slice) -> "Units":
        """As `take`, without a copy."""
        columns = {role: values[rows] for role, values in self.columns.items()}
        places = np.arange(*rows.indices(len(self))) if self.places is None else self.places[rows]
        return Units(columns, self.names, places=places)

    def title(self, role: str) -> str:
        return role if self.names[role] is None else f"Column {self.names[role]!r}"


def flags(column: Any, what: str) -> Floats:
    """A column as 1 where it says yes, and 0 where it says no or is blank."""
    codes, uniques = pd.factorize(pd.Series(column))
    words = [str(value).strip().casefold() for value in uniques]
    unknown = [repr(word) for word in words if word not in _FLAG_WORDS]
    if unknown:
        raise InputError(f"{what} must hold 1/0, true/false or yes/no, not {listing(unknown)}.")
    return np.array([*(_FLAG_WORDS[word] for word in words), 0.0])[codes]


def is_name(value: Any) -> bool:
    return isinstance(value, str | int | np.integer)


def names_columns(value: Any, data: Any) -> bool:
    """Whether a list is of columns' names, and not of a value for each unit."""
    if not (isinstance(value, list | tuple) and len(value) and is_table(data)):
        return False
    frame = as_frame(data)
    if len(value) != len(frame):
        return len(value) <= 1000 and all(
            isinstance(k, str) or (is_name(k) and k in frame) for k in value
        )
    return all(isinstance(name, str) and name in frame for name in value)


def _check_index(role: str, source: Any, data: Any) -> None:
    """Refuse a Series with another index than the data: rows are matched by position, not label."""
    indexed = isinstance(source, pd.Series) and isinstance(data, pd.Series | pd.DataFrame)
    if indexed and len(source) == len(data) and not source.index.equals(data.index):
        raise InputError(
            f"{role} has another index than the data, so their rows may not match. Reindex it, or "
            f"give {role}.to_numpy() to match them by position."
        )


def read_units(data: Any, x: Hashable | None, roles: Mapping[str, Any]) -> Units:
    """Each role's column, given by name or as an array. Missing values are still in."""
    sources = {"x": x, **roles}
    frame = as_frame(data) if is_table(data) or isinstance(data, str | os.PathLike) else None
    if frame is None:
        if x is not None:
            raise InputError(f"x={x!r} names a column, but the data is not a table. Leave x out.")
        sources["x"] = data
    elif x is None:
        if frame.shape[1] != 1:
            choices = listing(list(frame.columns), 12)
            raise InputError(f"Name the size variable with x. The columns are {choices}.")
        sources["x"] = frame.columns[0]
    columns: dict[str, Floats] = {}
    names: dict[str, str | None] = {}
    for role, source in sources.items():
        if source is None and role != "x":
            continue
        if frame is not None and names_columns(source, frame):
            if len(source) > 1:
                raise InputError(f"{role} takes one column here, not {len(source)}.")
            source = source[0]
        if not is_name(source) or (frame is None and role == "x"):
            _check_index(role, source, data if frame is None else frame)
            name = getattr(source, "name", None)
            names[role] = name if isinstance(name, str) and name else None
            columns[role] = flags(source, role) if role == "certainty" else to_numbers(source, role)
        elif frame is None:
            raise InputError(f"{role}={source!r} names a column, but the data is not a table.")
        else:
            label = find_column(frame, source)
            names[role] = str(label)
            if role == "certainty":
                columns[role] = flags(frame[label], f"Column {label!r}")
            else:
                columns[role] = numeric_column(frame, label)
        if len(columns[role]) != len(columns["x"]):
            raise InputError(
                f"{role} has {len(columns[role]):,} values and x has {len(columns['x']):,}. "
                "Give one for each unit."
            )
    return Units(columns, names, places=None if frame is None else file_rows(frame))


def _holds(value: float, name: Hashable, frame: pd.DataFrame) -> bool:
    return bool((frame[name] == value).any())


def as_held(limits: Any, data: Any, x: Any) -> Any:
    """One limit on x, or a tuple. Where x holds 1.1 in single precision, 1.1 means that value."""
    if x is not None and not is_name(x):
        data, x = x, None
    if not isinstance(pieces := as_pieces(data), Pieces):
        is_arrow = hasattr(type(pieces), "to_arrow") or isinstance(
            pieces, pa.Array | pa.ChunkedArray
        )
        if not (is_table(pieces) or is_arrow or (short_float(pieces) and np.ndim(pieces) == 1)):
            return limits
        pieces = Pieces(as_frame(pieces if is_table(pieces) else {"x": pieces}))
    if x is None and pieces.header.shape[1] != 1:
        return limits
    name = pieces.header.columns[0] if x is None else find_column(pieces.header, x)

    def held(limit: float) -> float:
        stored = as_stored(limit, pieces.header[name])
        is_held = stored != limit and any(pieces.map(partial(_holds, stored, name), [name]))
        return stored if is_held else limit

    return tuple(map(held, limits)) if isinstance(limits, tuple) else held(limits)


def rows_text(mask: Mask, rows: Ints | None = None) -> str:
    """Where a mask is true, counting data rows from 1. `rows` are its places in the frame."""
    found = np.flatnonzero(mask)
    first = (found[:5] if rows is None else rows[found[:5]]) + 1
    noun, more = "rows" if len(found) > 1 else "row", ", ..." if len(found) > 5 else ""
    return f"{noun} {listing(first.tolist())}{more}"


def find_missing(
    columns: Mapping[str, Floats], missing: str, rows: Ints | None = None
) -> Mask | None:
    """The rows to drop, if any; an error unless that was asked for. Keys are column titles."""
    dropped: Mask | None = None
    for title, values in columns.items():
        finite = np.isfinite(values)
        if finite.all():
            continue
        infinite = np.isinf(values)
        if infinite.any():
            raise InputError(
                f"{title} has {counted(infinite.sum(), 'infinite value')} "
                f"({rows_text(infinite, rows)}). Correct or remove them."
            )
        if missing != "drop":
            raise InputError(
                f"{title} has {counted((~finite).sum(), 'missing value')} "
                f"({rows_text(~finite, rows)}). Fill them in, or leave those rows out with "
                "missing='drop' (--missing drop)."
            )
        dropped = ~finite if dropped is None else dropped | ~finite
    return dropped


def dropped_notice(count: int) -> str:
    return f"Dropped {counted(count, 'row')} with a missing value; the design does not cover them."


def check_weights(units: Units) -> None:
    if (weights := units.columns.get("weight")) is None:
        return
    bad = (weights < 0) | (weights != np.floor(weights))
    if bad.any() or weights.sum() > 2**53:
        example = weights[bad][0] if bad.any() else weights.max()
        raise InputError(
            f"{units.title('weight')} must count the units that each row stands for, in whole "
            f"numbers from 0; it has {example:g}."
        )


def drop_incomplete(units: Units, missing: str) -> Units:
    """The units that have every value, with whole and positive weights."""
    titled = {units.title(role): values for role, values in units.columns.items()}
    gaps = find_missing(titled, missing, units.places)
    dropped = 0 if gaps is None else int(gaps.sum())
    if gaps is not None:
        units = units.take(~gaps)
    if "weight" in units.columns:
        check_weights(units)
        units = units.take(units.columns["weight"] > 0)
    return replace(units, dropped=dropped, notices=[dropped_notice(dropped)] if dropped else [])


def no_units(dropped: int) -> InputError:
    reason = f"all {dropped:,} rows have a missing value" if dropped else "the data has no rows"
    return InputError(f"There are no units to stratify: {reason}. Check the data and filters.")


def complete_units(units: Units, missing: str) -> Units:
    if not len(units := drop_incomplete(units, missing)):
        raise no_units(units.dropped)
    return units


def pilot_columns(data: Any, x: Hashable | None, y: Any, missing: str) -> dict[str, Floats]:
    rule = choice("missing", missing, Missing)
    units = complete_units(read_units(data, x, {"y": y}), rule)
    notify(*units.notices)
    for role, values in units.columns.items():
        check_magnitude(units.title(role), values.min(), values.max())
    if len(units) < 3 or np.ptp(units.columns["x"]) == 0:
        raise InputError("A fit needs at least 3 units and 2 distinct values of x. Add data.")
    return units.columns


def in_memory(data: Any, x: Hashable | None, roles: Mapping[str, Any], by: Any = None) -> Any:
    """Gather the columns that a design needs from a frame in pieces. Other data stays as it is."""
    if not isinstance(data := as_pieces(data), ManyPieces):
        return data
    labels = settled_columns(data, x, roles)
    return data.gathered([*labels.values(), *(find_column(data.header, k) for k in as_list(by))])


def settled_columns(pieces: Pieces, x: Hashable | None, roles: Mapping[str, Any]) -> dict[str, Any]:
    """The label of each role that is a column, once its numbers are settled."""
    if x is None and len(pieces.header.columns) != 1:
        raise InputError("Name the size variable with x.")
    named = {"x": pieces.header.columns[0] if x is None else x, **roles}
    named = {k: key[0] if names_columns(key, pieces.header) else key for k, key in named.items()}
    labels = {k: find_column(pieces.header, key) for k, key in named.items() if is_name(key)}
    pieces.settle_numbers([label for role, label in labels.items() if role != "certainty"])
    return labels


def rows_at(frame: pd.DataFrame, rows: Ints, marks: dict[str, str] | None = None) -> pd.DataFrame:
    """A part that keeps the whole frame's row numbers, for messages."""
    conventions, places = Conventions.of(frame), file_rows(frame)
    part = frame.iloc[rows].set_axis(rows if places is None else places[rows])
    replace(
        conventions, marks={**(marks or {}), **conventions.marks}, filtered=True, partial=True
    ).attach(part)
    return part


def shown_marks(frame: pd.DataFrame) -> dict[str, str]:
    """The decimal mark of each text column that shows one, which a part of it may not."""
    codes = Conventions.of(frame).na_values
    texts = {
        str(k): column.to_numpy(object) for k, column in frame.items() if column.dtype.kind == "O"
    }
    return {
        k: mark for k, column in texts.items() if (mark := shown_mark(text_cells(column), codes))
    }
