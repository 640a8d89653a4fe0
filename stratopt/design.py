"""A finished design: its strata, its precision, and what was proven about it."""

import copy
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import document
from .errors import InputError
from .version import __version__

TOLERANCE = 1e-9  # the widest gap that is called optimal

_FLOAT_COLUMNS = ("lower", "upper", "boundary", "mean", "sd", "width", "share")
TABLE_COLUMNS = (
    *("stratum", "population_size", "sample_size", "response_rate", "cost", "note"),
    *("take_all", "take_none", "certainty", "combined", *_FLOAT_COLUMNS),
)


class _ReadOnly(dict[str, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A design cannot be changed. Work on a copy, made with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReadOnly, (dict(self),)


@dataclass(frozen=True, repr=False, kw_only=True)
class Design:
    """A stratified sample design. docs/design-document.md defines every field."""

    kind: str
    method: str
    boundaries: tuple[float, ...]
    closed: str
    population_size: int | None
    sample_size: int
    total: float | None
    variance: float | None
    cv: float | None
    srs_variance: float | None
    cost: float | None
    criterion: str
    objective: float | None
    lower_bound: float | None
    gap: float | None
    optimal: bool
    fingerprint: str | None
    dropped: int
    notices: tuple[str, ...]
    settings: dict[str, Any]
    details: dict[str, Any]
    version: str = __version__
    _columns: dict[str, list[Any]] = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("settings", "details"):
            object.__setattr__(self, name, _ReadOnly(getattr(self, name)))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each stratum. Each call makes a new copy."""
        return pd.DataFrame(
            {
                name: np.array(values, np.float64) if name in _FLOAT_COLUMNS else values
                for name, values in self._columns.items()
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """The design document."""
        fields = {name: value for name, value in vars(self).items() if name != "_columns"}
        fields.update(settings=dict(self.settings), details=dict(self.details))
        rows = zip(*self._columns.values(), strict=True)
        return {
            "format": document.FORMAT,
            **copy.deepcopy(fields),
            "boundaries": list(self.boundaries),
            "notices": list(self.notices),
            "table": [dict(zip(self._columns, row, strict=True)) for row in rows],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Design":
        """The design that a document describes, once it is checked."""
        document.check_design(content)
        names = cls.__dataclass_fields__.keys() - {"_columns"}
        fields = {
            name: copy.deepcopy(content[name]) for name in cls.__annotations__ if name in names
        }
        fields.update(boundaries=tuple(fields["boundaries"]), notices=tuple(fields["notices"]))
        rows = content["table"]
        return cls(**fields, _columns={name: [row[name] for row in rows] for name in rows[0]})

    def save(self, path: str | os.PathLike[str]) -> None:
        document.write_json(self.to_dict(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Design":
        return cls.from_dict(document.read_json(path, "design document"))

    def assign(self, data: Any, x: Hashable | None = None) -> NDArray[np.int64]:
        """The stratum of each row of a frame, or of each value; 0 for a row that was dropped.

        `x` names the size variable where the frame calls it something else than the design does.
        """
        from .assignment import assign

        return assign(self, data, x).stratum

    def evaluate(
        self,
        frame: Any,
        y: Hashable | Sequence[Hashable],
        *,
        x: Hashable | None = None,
        missing: str = "error",
    ) -> pd.DataFrame:
        """The precision that this design gives for the total of each column `y` of the frame."""
        from .evaluation import evaluate

        return evaluate(self, frame, y, x, missing)

    def __repr__(self) -> str:
        from .summary import design_text

        return design_text(self)

    def _repr_html_(self) -> str:
        from .summary import design_html

        return design_html(self)


def require_design(design: Any) -> None:
    if not isinstance(design, Design):
        raise InputError("design must be a Design. Read a saved one with Design.load.")


def proof(criterion: str, objective: float | None, bound: float | None) -> dict[str, Any]:
    """The fields that say what was minimised and how far that is proven."""
    gap = None
    if objective is not None and bound is not None:
        if bound > objective * (1 + TOLERANCE):
            raise RuntimeError(f"A bound of {bound!r} exceeds {objective!r}. Please report this.")
        objective, bound = float(objective), float(min(max(bound, 0.0), objective))
        gap = (objective - bound) / objective if objective else 0.0
    return {
        "criterion": criterion,
        "objective": objective,
        "lower_bound": bound,
        "gap": gap,
        "optimal": gap is not None and gap <= TOLERANCE,
    }
