"""`Design`: a design's record, with what a user can do with it."""

import copy
import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.checks import Columns, Missing
from stratopt.base.errors import InputError
from stratopt.base.json_file import read_json, write_json
from stratopt.base.public_edge import public, reads_named_columns

from .assign_rows import assign
from .describe import design_html, design_text
from .evaluate import evaluate
from .precision import precision_columns
from .record import FLOAT_COLUMNS, DesignRecord, GroupedCells
from .stored import check_design


class Design(DesignRecord):
    """A stratified sample design. docs/design-document.md defines every field."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each stratum. Each call makes a new copy."""
        return pd.DataFrame(
            {
                name: np.array(values, np.float64) if name in FLOAT_COLUMNS else values
                for name, values in self._columns.items()
            }
        )

    @property
    def precision(self) -> pd.DataFrame:
        """A row for each limit: its variable `y`, its domain, the `cv` reached, and its `price`."""
        columns = precision_columns(self)
        types = {name: float if name in ("cv", "limit", "price") else object for name in columns}
        return pd.DataFrame({k: pd.Series(column, dtype=types[k]) for k, column in columns.items()})

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each cell that `max_strata` grouped, with its stratum; else no rows."""
        return pd.DataFrame(GroupedCells(self) or {"stratum": [], "population_size": []})

    def _format(self) -> int:
        """The lowest that holds this design, so that older releases read all that they can."""
        if "cells" in self.details:
            return 3
        return 2 if self.kind == "boxes" or self.settings.get("credits") == "absolute" else 1

    def to_dict(self) -> dict[str, Any]:
        """The design document."""
        fields = {name: value for name, value in vars(self).items() if name != "_columns"}
        fields.update(settings=dict(self.settings), details=dict(self.details))
        rows = zip(*self._columns.values(), strict=True)
        return {
            "format": self._format(),
            **copy.deepcopy(fields),
            "boundaries": list(self.boundaries),
            "notices": list(self.notices),
            "table": [dict(zip(self._columns, row, strict=True)) for row in rows],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Design":
        """The design that a document describes, once it is checked."""
        check_design(content)
        names = [name for name in cls.__dataclass_fields__ if name != "_columns"]
        fields = {name: copy.deepcopy(content[name]) for name in names}
        fields.update(boundaries=tuple(fields["boundaries"]), notices=tuple(fields["notices"]))
        rows = content["table"]
        return cls(**fields, _columns={name: [row[name] for row in rows] for name in rows[0]})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_json(self.to_dict(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Design":
        return cls.from_dict(read_json(path, "design document"))

    @reads_named_columns
    @public
    def assign(self, data: Any, x: Hashable | None = None) -> Ints:
        """The stratum of each row of a frame, or of each value; 0 for a row that was dropped.

        `x` names the size variable where the frame calls it something else than the design does.
        """
        return assign(self, data, x).stratum

    @reads_named_columns
    @public
    def evaluate(
        self,
        frame: Any,
        y: Columns,
        *,
        x: Hashable | None = None,
        missing: Missing = "error",
    ) -> pd.DataFrame:
        """The precision that this design gives for the total of each column `y` of the frame."""
        return evaluate(self, frame, y, x, missing)

    def __repr__(self) -> str:
        return design_text(self)

    def _repr_html_(self) -> str:
        return design_html(self)


def require_design(design: Any) -> None:
    if not isinstance(design, Design):
        raise InputError("design must be a Design. Read a saved one with Design.load.")
