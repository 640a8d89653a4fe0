"""The cells that some columns of labels make of a frame, and their moments, from one pass."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import check_magnitude

from .columns import file_rows, numeric_column
from .group_moments import group_moments, pooled_moments
from .labels import Label, group_rows, label_order
from .pieces import ManyPieces, Pieces
from .units import find_missing

Marks = tuple[Label | None, ...]  # in some further columns; None where the units share no label


class CellMoments(NamedTuple):
    """Only cells that have a complete row are listed."""

    labels: list[tuple[Label, ...]]
    sizes: Floats
    means: Floats  # this and the next by cell and numeric column
    squares: Floats
    marks: list[Marks]
    largest: Floats  # the greatest absolute value of each numeric column
    dropped: int

    def pooled(self, codes: Ints, labels: list[tuple[Label, ...]]) -> "CellMoments":
        """Cell i becomes part of the cell with `labels[codes[i]]`."""
        marks: dict[int, Marks] = {}
        for code, added in zip(codes.tolist(), self.marks, strict=True):
            if (known := marks.setdefault(code, added)) != added:
                marks[code] = tuple(
                    a if a == b else None for a, b in zip(known, added, strict=True)
                )
        moments = pooled_moments(codes, self.sizes, self.means, self.squares)
        listed = [marks[code] for code in range(len(labels))]
        return CellMoments(labels, *moments, listed, self.largest, self.dropped)


def _shared_labels(
    frame: pd.DataFrame, name: Hashable, rows: Ints | slice, cell: Ints, count: int
) -> list[Label | None]:
    groups, shared = group_rows(frame, [name]), np.zeros(count, np.int64)
    shared[cell] = codes = groups.codes[rows]
    shared[cell[shared[cell] != codes]] = -1
    return [None if code < 0 else groups.labels[code][0] for code in shared.tolist()]


def _of_piece(
    crossed: Sequence[Hashable],
    numeric: Sequence[Hashable],
    marked: Sequence[Hashable],
    missing: str,
    frame: pd.DataFrame,
) -> CellMoments:
    groups, columns = group_rows(frame, crossed), [numeric_column(frame, k) for k in numeric]
    titled = {f"Column {str(k)!r}": values for k, values in zip(numeric, columns, strict=True)}
    gaps = find_missing({**groups.presence(), **titled}, missing, file_rows(frame))
    rows = slice(None) if gaps is None else np.flatnonzero(~gaps)
    counts = np.bincount(groups.codes[rows], minlength=len(groups.labels))
    filled = np.flatnonzero(counts)
    cell = (np.cumsum(counts > 0) - 1)[groups.codes[rows]]
    means, squares = np.empty((2, len(filled), len(columns)))
    with np.errstate(over="ignore", invalid="ignore"):  # such values are refused after the pass
        for k, values in enumerate(columns):
            _, means[:, k], squares[:, k] = group_moments(cell, values[rows], len(filled))
    shared = [_shared_labels(frame, name, rows, cell, len(filled)) for name in marked]
    return CellMoments(
        [groups.labels[code] for code in filled.tolist()],
        counts[filled].astype(np.float64),
        means,
        squares,
        list(zip(*shared, strict=True)) or [()] * len(filled),
        np.array([np.abs(values[rows]).max(initial=0.0) for values in columns]),
        0 if gaps is None else int(gaps.sum()),
    )


def _joined(first: CellMoments, second: CellMoments) -> CellMoments:
    both = CellMoments(
        first.labels + second.labels,
        np.concatenate((first.sizes, second.sizes)),
        np.concatenate((first.means, second.means)),
        np.concatenate((first.squares, second.squares)),
        first.marks + second.marks,
        np.maximum(first.largest, second.largest),
        first.dropped + second.dropped,
    )
    places: dict[tuple[Label, ...], int] = {}
    codes = np.array([places.setdefault(label, len(places)) for label in both.labels], np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        return both.pooled(codes, list(places))


def cell_moments(
    pieces: Pieces,
    crossed: Sequence[Hashable],
    numeric: Sequence[Hashable],
    marked: Sequence[Hashable],
    missing: str,
) -> CellMoments:
    """In order of label. `marked` are further columns of labels, which a cell's units may share."""
    work = partial(_of_piece, crossed, numeric, marked, missing)
    if isinstance(pieces, ManyPieces):
        pieces.settle_numbers(numeric)
        cells = pieces.fold(work, [*crossed, *numeric, *marked], _joined)
    else:
        cells = work(pieces.header)
    for name, largest in zip(numeric, cells.largest.tolist(), strict=True):
        check_magnitude(f"Column {str(name)!r}", 0.0, largest)
    if not isinstance(pieces, ManyPieces):
        return cells
    order = sorted(range(len(cells.labels)), key=lambda k: label_order(cells.labels[k]))
    return cells.pooled(np.argsort(order), [cells.labels[k] for k in order])
