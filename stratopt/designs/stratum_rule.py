"""How a design places a unit: its labels choose a group of strata, and its size one of those."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.frames.labels import Groups, label_key, label_text

from .record import DesignRecord, GroupedCells, Sections, StratumTable


class Cuts(NamedTuple):
    """The strata of one domain or cell, or of a whole design."""

    first: int  # the number of the lowest
    boundaries: Sequence[float] = ()
    closed: str = "upper"
    certain: int | None = None  # the stratum of certainty units
    boxes: Sequence[Any] = ()  # in place of boundaries, with several stratifiers
    absolute: bool = False  # an audit may cut absolute amounts

    def _in_boxes(self, sizes: Sequence[Floats]) -> Ints:
        is_past = np.greater if self.closed == "upper" else np.greater_equal
        stratum = np.zeros(len(sizes[0]), np.int64)
        for number_, box in enumerate(self.boxes, self.first):
            inside = np.ones(len(stratum), np.bool_)
            for x, (low, high) in zip(sizes, box, strict=True):
                inside &= (low is None or is_past(x, low)) & (high is None or ~is_past(x, high))
            stratum[inside] = number_
        if not stratum.all():
            raise InputError("The design is damaged: its boxes leave a gap. Make it again.")
        return stratum

    def place(self, sizes: Sequence[Floats], certainty: Floats | None) -> Ints:
        side: Any = "left" if self.closed == "upper" else "right"
        if self.boxes:
            stratum = self._in_boxes(sizes)
        else:
            x = abs(sizes[0]) if self.absolute else sizes[0]
            stratum = np.searchsorted(self.boundaries, x, side) + self.first
        if certainty is not None and certainty.any():
            if self.certain is None:
                raise InputError("The frame has certainty units, and the design none. Remake it.")
            stratum[certainty > 0] = self.certain
        return stratum


class StratumRule:
    def __init__(self, design: DesignRecord) -> None:
        if design.kind == "summary":
            raise InputError(
                "This design was made from stratum summaries, so it knows no frame. "
                "Use allocate on the frame, with its sample sizes as sample_sizes."
            )
        self._design, self._table = design, StratumTable(design)
        self._boxes = Sections.of(design).boxes
        self.uses_size = design.kind != "categories"
        self.by: list[str] = design.settings.get("by" if self.uses_size else "stratum") or []

    def cuts(self, rows: Sequence[int] | None = None) -> Cuts:
        """For some rows of the table, or for all of a design without labels."""
        table, design = self._table, self._design
        rows = rows or range(table.count)
        certain = rows[-1] + 1 if "certainty" in table and table["certainty"][rows[-1]] else None
        boundaries: Sequence[float] = design.boundaries
        if "boundary" in table:
            boundaries = [table["boundary"][row] for row in rows[: -2 if certain else -1]]
        boxes = [box for box in self._boxes[rows[0] : rows[-1] + 1] if box is not None]
        absolute = design.settings.get("credits") == "absolute"
        return Cuts(rows[0] + 1, boundaries, design.closed, certain, boxes, absolute)

    def _rows_by_label(self) -> dict[tuple[str, ...], list[int]]:
        if cells := GroupedCells(self._design):
            listed = zip(cells.labels(), cells["stratum"], strict=True)
            return {label_key(label): [stratum - 1] for label, stratum in listed}
        merged, labels = Sections.of(self._design).merged, self._table.labels()
        rows: dict[tuple[str, ...], list[int]] = {}
        for row, label in enumerate(labels[: -1 if merged else None]):
            rows.setdefault(label_key(label), []).append(row)
        return {**rows, **{label_key(cell["labels"]): [len(labels) - 1] for cell in merged}}

    def rows_of(self, groups: Groups) -> list[list[int]]:
        """The table rows of each group. An empty group may have none."""
        rows = self._rows_by_label()
        found = [rows.get(label_key(label), []) for label in groups.labels]
        used = zip(groups.labels, found, groups.counts().tolist(), strict=True)
        if unknown := [label_text(label) for label, strata, count in used if count and not strata]:
            raise InputError(
                f"The design has no stratum for {' / '.join(groups.names)} {listing(unknown)}. "
                "Correct those labels, or make a design for this frame."
            )
        return found
