"""One pass over a frame: some work on the complete units of each piece, added up."""

import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import pandas as pd

from stratopt.frames.domains import Split, split_domains
from stratopt.frames.pieces import ManyPieces
from stratopt.frames.units import Units, read_units

_PIECE = 2**20  # rows in memory that are worked on at a time, where that makes copies

Work = Callable[[Split], Any]  # its results are joined by +


class Passed(NamedTuple):
    result: Any  # None if there were no complete units
    rows: int
    dropped: int

    def __add__(self, other: Any) -> "Passed":
        results = [result for result in (self.result, other.result) if result is not None]
        joined = reduce(operator.add, results) if results else None
        return Passed(joined, self.rows + other.rows, self.dropped + other.dropped)


@dataclass(frozen=True)
class OverArrays:
    """Passes over units that are in memory."""

    split: Split
    is_copied: bool = True  # whether the work makes copies, and so is done a piece at a time

    @property
    def names(self) -> dict[str, str | None]:
        return self.split.units.names

    def run(self, work: Work) -> Passed:
        domains, units, codes = self.split
        size, results = _PIECE if self.is_copied else len(units), []
        for rows in (slice(start, start + size) for start in range(0, len(units), size)):
            piece = Units(
                {role: column[rows] for role, column in units.columns.items()}, units.names
            )
            results.append(work(Split(domains, piece, None if codes is None else codes[rows])))
            results = [reduce(operator.add, results)]
        return Passed(results[0], len(units), domains.dropped)


def _in_frame(
    work: Work, columns: Mapping[str, Any], by: list[Hashable], missing: str, frame: pd.DataFrame
) -> Passed:
    others = {role: label for role, label in columns.items() if role != "x"}
    split = split_domains(frame, by, read_units(frame, columns["x"], others), missing)
    return Passed(
        work(split) if len(split.units) else None, len(split.units), split.domains.dropped
    )


@dataclass(frozen=True)
class OverPieces:
    """Passes over Parquet files or a Dask frame."""

    pieces: ManyPieces
    columns: dict[str, Any]  # by role
    by: list[Hashable]
    missing: str

    @property
    def names(self) -> dict[str, str | None]:
        return {role: str(label) for role, label in self.columns.items()}

    def run(self, work: Work) -> Passed:
        function = partial(_in_frame, work, self.columns, self.by, self.missing)
        passed: Passed = self.pieces.fold(
            function, [*self.columns.values(), *self.by], operator.add
        )
        return passed


Passes = OverArrays | OverPieces
