"""Which stratum of a design each row of a frame is in."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .columns import as_frame, file_rows, is_table, numeric_column, stored_column
from .errors import InputError, listing
from .fingerprints import labelled_digest, values_digest
from .groups import Groups, group_rows, label_key, label_text
from .options import as_list
from .units import Floats, find_missing, read_units

if TYPE_CHECKING:
    from .design import Design

Ints = NDArray[np.int64]


class Assignment(NamedTuple):
    stratum: Ints  # 0 for a row that is dropped
    x: Floats | None
    digest: int  # of the rows kept, as the design's fingerprint is


def _rows_by_label(design: "Design") -> dict[tuple[str, ...], list[int]]:
    """The table rows of each domain or cell."""
    columns = design._columns
    labels = zip(*(columns[name] for name in design.details["label_columns"]), strict=True)
    count = len(columns["stratum"]) - bool(design.details.get("merged"))
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, label in zip(range(count), labels, strict=False):
        rows.setdefault(label_key(label), []).append(row)
    for cell in design.details.get("merged", ()):
        rows[label_key(cell["labels"])] = [count]
    return rows


def _group_rows_of(design: "Design", groups: Groups) -> list[list[int]]:
    rows, used = (
        _rows_by_label(design),
        np.bincount(groups.codes + 1, minlength=len(groups.labels) + 1),
    )
    found = [rows.get(label_key(label), []) for label in groups.labels]
    unknown = [
        label_text(label)
        for label, own, count in zip(groups.labels, found, used[1:].tolist(), strict=True)
        if count and not own
    ]
    if unknown:
        raise InputError(
            f"The design has no stratum for {' / '.join(groups.names)} {listing(unknown)}. "
            "Correct those labels, or make a design for this frame."
        )
    return found


def _cut(design: "Design", rows: list[int], x: Floats, certain: Floats | None) -> Ints:
    """Strata by size among the table rows of one domain, or of the whole design."""
    columns = design._columns
    has_certain = "certainty" in columns and columns["certainty"][rows[-1]]
    boundaries: Any = design.boundaries
    if design.kind == "domains":
        boundaries = [columns["boundary"][row] for row in rows[: -1 - has_certain]]
    side: Any = "left" if design.closed == "upper" else "right"
    stratum: Ints = np.searchsorted(boundaries, x, side) + (rows[0] + 1)
    if certain is not None and certain.any():
        if not has_certain:
            raise InputError("The frame has certainty units where the design has none. Remake it.")
        stratum[certain > 0] = rows[-1] + 1
    return stratum


def _drops(design: "Design", frame: pd.DataFrame | None) -> dict[str, Floats]:
    """The other columns whose missing values cost the design some rows."""
    if frame is None or not design.dropped:
        return {}
    names = [*as_list(design.settings.get("y")), *map(design.settings.get, ("cost", "weight"))]
    present = [name for name in names if isinstance(name, str) and name in frame.columns]
    return {f"Column {name!r}": numeric_column(frame, name) for name in present}


def _size_column(
    design: "Design", frame: pd.DataFrame | None, x: Hashable | None
) -> Hashable | None:
    if frame is None or x is not None:
        return x
    name = design.settings.get("x")
    return None if name is None else stored_column(frame, name)


def assign(
    design: "Design", data: Any, x: Hashable | None = None, missing: str | None = None
) -> Assignment:
    settings, kind = design.settings, design.kind
    if kind == "summary":
        raise InputError(
            "This design was made from stratum summaries, so it knows no frame. "
            "Use allocate on the frame, with its sample sizes as sample_sizes."
        )
    grouped = kind in ("categories", "domains")
    frame = as_frame(data) if grouped or is_table(data) else None
    titled, values, certain = _drops(design, frame), None, None
    if kind != "categories":
        certainty = settings.get("certainty")
        if any(design._columns.get("certainty", ())) and (certainty is None or frame is None):
            raise InputError(
                "The design has certainty units, which only a named column of a frame can show. "
                "Give the frame here, and the column's name to stratify."
            )
        roles = {"certainty": None if frame is None else certainty}
        units = read_units(data if frame is None else frame, _size_column(design, frame, x), roles)
        values, certain = units.columns["x"], units.columns.get("certainty")
        titled[units.title("x")] = values
    if grouped:
        groups = group_rows(as_frame(frame), settings["by" if kind == "domains" else "stratum"])
        titled.update(groups.presence())
    gaps = find_missing(
        titled,
        missing or settings.get("missing", "error"),
        None if frame is None else file_rows(frame),
    )
    if not grouped:
        assert values is not None
        stratum = _cut(design, list(range(len(design._columns["stratum"]))), values, certain)
        if gaps is not None:
            stratum[gaps] = 0
        return Assignment(stratum, values, values_digest(values if gaps is None else values[~gaps]))
    if gaps is not None:
        groups.codes[gaps] = -1
    rows = _group_rows_of(design, groups)
    if values is None:
        stratum = np.array([*(own[0] + 1 if own else 0 for own in rows), 0])[groups.codes]
        parts = np.bincount(groups.codes + 1, minlength=len(rows) + 1)[1:].tolist()
    else:
        stratum, parts = np.zeros(len(values), np.int64), []
        for own, members in zip(rows, groups.positions(), strict=True):
            parts.append(values_digest(values[members]))
            if len(members):
                flags = None if certain is None else certain[members]
                stratum[members] = _cut(design, own, values[members], flags)
    return Assignment(stratum, values, labelled_digest(zip(groups.labels, parts, strict=True)))


def sample_sizes_for(design: "Design", sizes: Ints) -> Ints:
    """The design's sample sizes on strata of these sizes: a take-all stratum stays whole."""
    planned = np.array(design._columns["sample_size"], np.int64)
    return np.where(design._columns["take_all"], sizes, np.minimum(planned, sizes))
