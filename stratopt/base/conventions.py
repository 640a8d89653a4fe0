"""What the reader found or was told about a frame, carried in `frame.attrs`."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, field

import pandas as pd

_KEY = "reading"


@dataclass(frozen=True)
class Conventions:
    decimal: str | None = None  # as the user gave it
    na_values: list[str] = field(default_factory=list)
    # The decimal marks of text columns with values like 1.234. A subset of the rows may no longer
    # hold the values that showed which it is.
    marks: dict[str, str] = field(default_factory=dict)
    stacked: bool = False  # names are joined from several header rows
    filtered: bool = False  # the index counts the rows of the file, not of the frame
    partial: bool = False  # a piece of a larger frame, in which no row can be judged a total
    untyped: bool = False  # numbers are still the text of a text file
    # The Arrow types of Parquet columns whose cells do not show them, such as decimal(18, 2).
    types: dict[str, str] = field(default_factory=dict)
    sheet: str | None = None  # one that was found by its columns, past a workbook's first
    totals_told: bool = False  # the reader has warned of totals, or knows that there are none

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Conventions":
        try:
            return cls(**frame.attrs.get(_KEY, {}))
        except TypeError:  # somebody else's use of the key
            return cls()

    def attach(self, frame: pd.DataFrame) -> None:
        if given := {name: value for name, value in asdict(self).items() if value}:
            frame.attrs[_KEY] = given

    def mark(self, column: Hashable) -> str | None:
        return self.decimal or self.marks.get(str(column))
