"""Which stratum of a design each row of a frame is in."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.frames.columns import as_frame, file_rows, is_table, numeric_column, stored_column
from stratopt.frames.fingerprints import axes_digest, labelled_digest, values_digest
from stratopt.frames.labels import group_rows
from stratopt.frames.pieces import ManyPieces, Pieces, as_pieces
from stratopt.frames.units import find_missing, read_units

from .record import DesignRecord, StratumTable
from .stratum_rule import StratumRule


class Assignment(NamedTuple):
    stratum: Ints  # 0 for a row that is dropped
    x: Floats | None
    digest: int  # of the rows kept, as the design's fingerprint is


def _other_columns(design: DesignRecord) -> list[Any]:
    """The columns beside x whose missing values cost the design some rows."""
    names = [*as_list(design.settings.get("y")), *map(design.settings.get, ("cost", "weight"))]
    return [name for name in names if design.dropped and isinstance(name, str)]


def numeric_columns(design: DesignRecord, frame: pd.DataFrame, x: Hashable | None) -> list[Any]:
    """The columns that `assign` reads as numbers."""
    names = [name for name in _other_columns(design) if name in frame.columns]
    if not StratumRule(design).uses_size:
        return names
    sizes = _size_columns(design, frame, x)
    return list(frame.columns) if sizes == [None] else [*sizes, *names]


def columns_read(design: DesignRecord, pieces: Pieces, x: Hashable | None) -> list[Any]:
    """All that `assign` reads, with their numbers settled."""
    pieces.settle_numbers(numeric := numeric_columns(design, pieces.header, x))
    others = *StratumRule(design).by, *as_list(design.settings.get("certainty"))
    return [*numeric, *(stored_column(pieces.header, name) for name in others)]


def _size_columns(design: DesignRecord, frame: pd.DataFrame | None, x: Any) -> list[Any]:
    """One for each stratifier; None where the data is the values themselves."""
    names = as_list(design.settings.get("x"))
    if len(names) > 1 and (frame is None or len(as_list(x)) not in (0, len(names))):
        raise InputError(f"This design needs a frame with its stratifiers, {listing(names)}.")
    if frame is None or x is not None:
        return as_list(x) if len(names) > 1 else [x]
    return [stored_column(frame, name) for name in names] or [None]


def assign(
    design: DesignRecord,
    data: Any,
    x: Hashable | None = None,
    missing: str | None = None,
    weights: Floats | None = None,
) -> Assignment:
    """Place each row. With `weights`, the digest is that of a frequency table's units."""
    settings, rule = design.settings, StratumRule(design)
    if isinstance(data := as_pieces(data), ManyPieces):
        data = data.gathered(columns_read(design, data, x))
    frame = as_frame(data) if rule.by or is_table(data) else None
    titled, sizes, certain = {}, list[Floats](), None
    for name in _other_columns(design):
        if frame is not None and name in frame.columns:
            titled[f"Column {name!r}"] = numeric_column(frame, name)
    if rule.uses_size:
        certainty = settings.get("certainty")
        if StratumTable(design).has("certainty") and (certainty is None or frame is None):
            raise InputError(
                "The design has certainty units, which only a named column of a frame can show. "
                "Give the frame here, and the column's name to stratify."
            )
        first, *others = _size_columns(design, frame, x)
        roles = {f"x{axis}": name for axis, name in enumerate(others, 1)}
        units = read_units(
            data if frame is None else frame,
            first,
            {**roles, "certainty": None if frame is None else certainty},
        )
        sizes, certain = (
            [units.columns[role] for role in ("x", *roles)],
            units.columns.get("certainty"),
        )
        titled.update({units.title(role): units.columns[role] for role in ("x", *roles)})
    if rule.by:
        groups = group_rows(as_frame(frame), rule.by)
        titled.update(groups.presence())
    gaps = find_missing(
        titled,
        missing or settings.get("missing", "error"),
        None if frame is None else file_rows(frame),
    )
    values = sizes[0] if len(sizes) == 1 else None

    def digest(rows: Any) -> int:
        counts = None if weights is None else weights[rows]
        return axes_digest(values_digest(axis[rows], counts) for axis in sizes)

    if not rule.by:
        stratum = rule.cuts().place(sizes, certain)
        if gaps is not None:
            stratum[gaps] = 0
        return Assignment(stratum, values, digest(slice(None) if gaps is None else ~gaps))
    if gaps is not None:
        groups.codes[gaps] = -1
    rows = rule.rows_of(groups)
    if not sizes:
        stratum = np.array([*(strata[0] + 1 if strata else 0 for strata in rows), 0])[groups.codes]
        parts = groups.counts().tolist()
    else:
        stratum, parts = np.zeros(len(sizes[0]), np.int64), []
        for strata, members in zip(rows, groups.positions(), strict=True):
            parts.append(digest(members))
            if len(members):
                flags = None if certain is None else certain[members]
                stratum[members] = rule.cuts(strata).place([x[members] for x in sizes], flags)
    return Assignment(stratum, values, labelled_digest(zip(groups.labels, parts, strict=True)))


def sample_sizes_for(design: DesignRecord, sizes: Ints) -> Ints:
    """The design's sample sizes on strata of these sizes: a take-all stratum stays whole."""
    table = StratumTable(design)
    return np.where(table["take_all"], sizes, np.minimum(table.taken, sizes))
