"""The fields of a design, and typed views of its table and of its details."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.frames.labels import Label
from stratopt.version import __version__

Kind = Literal["size", "domains", "categories", "summary", "distribution", "boxes"]

FLOAT_COLUMNS = ("lower", "upper", "boundary", "mean", "sd", "width", "share")
TABLE_COLUMNS = (
    *("stratum", "population_size", "sample_size", "response_rate", "cost", "note"),
    *("take_all", "take_none", "certainty", "combined", *FLOAT_COLUMNS),
)


class _ReadOnly(dict[str, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A design cannot be changed. Work on a copy, made with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReadOnly, (dict(self),)


def read_only(entries: dict[str, Any]) -> dict[str, Any]:
    """Settings or details that designs can share, with no copy for each."""
    return _ReadOnly(entries)


class TableRows(Mapping[str, list[Any]]):
    """Some rows of a table that many designs share, by column.

    With lists of their own, a batch's designs would keep the garbage collector busy.
    """

    __slots__ = ("_start", "_stop", "_table")

    def __init__(self, table: dict[str, list[Any]], start: int, stop: int) -> None:
        self._table, self._start, self._stop = table, start, stop

    def __getitem__(self, name: str) -> list[Any]:
        return self._table[name][self._start : self._stop]

    def __contains__(self, name: object) -> bool:
        return name in self._table

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True, repr=False, kw_only=True)
class DesignRecord:
    kind: Kind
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
    _columns: Mapping[str, list[Any]] = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("settings", "details"):
            if not isinstance(entries := getattr(self, name), _ReadOnly):
                object.__setattr__(self, name, _ReadOnly(entries))


class StratumTable(dict[str, list[Any]]):
    """A design's table, by column."""

    def __init__(self, design: DesignRecord) -> None:
        super().__init__(design._columns)
        self.count = len(self["stratum"])
        self.sizes, self.taken = self["population_size"], self["sample_size"]
        self.label_names: list[str] = design.details.get("label_columns", [])

    def labels(self) -> list[tuple[Label, ...]]:
        """Of each stratum; or its number, where strata have no labels."""
        return list(zip(*(self[name] for name in self.label_names or ["stratum"]), strict=True))

    def has(self, mark: Literal["certainty", "take_none", "combined"]) -> bool:
        return any(self.get(mark, ()))

    def response(self) -> Floats:
        return np.array(self.get("response_rate", [1.0] * self.count))


class GroupedCells(dict[str, list[Any]]):
    """The cells that a design has grouped into its strata, by column. Empty for other designs."""

    def __init__(self, design: DesignRecord) -> None:
        super().__init__(design.details.get("cells", {}))
        self.label_names: list[str] = design.details.get("cell_columns", [])

    def labels(self) -> list[tuple[Label, ...]]:
        return list(zip(*(self[name] for name in self.label_names), strict=True))


class Omission(NamedTuple):
    """What a take-none stratum costs."""

    bias: float
    rrmse: float | None


class Rounding(NamedTuple):
    """What round boundaries cost, against the best design without them."""

    unrounded_objective: float
    rounding_loss: float | None


class Textbook(NamedTuple):
    fractional_sample_size: float | None


class OnGrid(NamedTuple):
    """What no tree whose cuts lie on a grid can beat."""

    grid_bound: float
    grid_cells: list[int]


class Ungrouped(NamedTuple):
    """The same target with every cell as a stratum. It has no objective if it cannot be met."""

    ungrouped_sample_size: int
    ungrouped_objective: float | None


_GROUPS: dict[str, Any] = {
    "omission": Omission,
    "rounding": Rounding,
    "textbook": Textbook,
    "grid": OnGrid,
    "ungrouped": Ungrouped,
}


@dataclass(frozen=True)
class Sections:
    """The optional parts of a design. `details` stores those that are present, side by side."""

    variable: Literal["x", "y", "model", "summary"] | None  # what the variance is of
    label_columns: Sequence[str] = ()
    domains: Sequence[dict[str, Any]] = ()  # each one's labels and precision
    merged: Sequence[dict[str, Any]] = ()  # each cell's labels and size
    quartiles: Sequence[float] = ()
    fences: Sequence[float | None] = ()
    cells: dict[str, list[Any]] | None = None  # this and the next three are for grouped cells
    cell_columns: Sequence[str] = ()  # those of `cells` that hold labels
    ungrouped: Ungrouped | None = None
    noise_factor: float | None = None  # the CVs to expect on new values, over those promised
    precision: Sequence[dict[str, Any]] = ()  # each limit, where there are several variables
    domain_columns: Sequence[str] = ()  # which its labels are of
    boxes: Sequence[Any] = ()  # each stratum's lower and upper cut on each stratifier
    grid: OnGrid | None = None
    proxy_cvs: dict[str, float] | None = None  # where the variance is a blend
    omission: Omission | None = None
    safety_factor: float | None = None  # what the overall limit was divided by, for assurance
    variance_proven: bool | None = None  # under a precision: none that costs as much has less
    rounding: Rounding | None = None
    textbook: Textbook | None = None
    tolerance: float | None = None  # this and the next three are for a distribution
    y_boundaries: Sequence[float] = ()
    variance_of_mean: float | None = None
    fit: Sequence[dict[str, Any]] = ()
    audit: dict[str, float] | None = None  # the book value and limits of an audit's plan
    reading: dict[str, Any] | None = None  # the options with which a command read the frame

    @classmethod
    def of(cls, design: DesignRecord) -> "Sections":
        details = design.details
        parts = {name: details[name] for name in details.keys() & cls.__dataclass_fields__}
        for name, group in _GROUPS.items():
            if group._fields[0] in details:
                parts[name] = group(*map(details.get, group._fields))
        return cls(**parts)

    def to_details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"variable": self.variable}
        for name, part in vars(self).items():
            if part is not None and part != ():
                details.update(part._asdict() if name in _GROUPS else {name: part})
        return details
