"""How a sample is to be drawn."""

import secrets
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Literal

import pandas as pd

from stratopt.base.checks import Columns, Missing, as_list, choice, number, whole
from stratopt.base.errors import InputError
from stratopt.base.notices import notify
from stratopt.designs.design import Design
from stratopt.frames.columns import find_column, is_table

from .id_spellings import Spelling
from .record import as_record

DrawMethod = Literal["srs", "systematic"]

_MANY_ROTATIONS = 10  # from which rotate is likelier a percentage


@dataclass(frozen=True)
class Draw:
    """How a sample is drawn: `select`'s options, as the record holds them."""

    seed: int
    method: DrawMethod
    id: str | None
    sort_by: list[str]
    prn: str | None
    start: float
    x: str | None
    reuse: bool
    missing: Missing | None
    prefix: str
    rotate: float = 0.0
    replace: float | None = None
    rounds: int = 0  # of draws with `replace`, this one included
    moved: str = ""  # the text of their MovedNumbers
    row_column: str | None = None  # the added column of row numbers
    spelling: Spelling | None = None  # in a replay: how the record's frame spelled these ids


@dataclass(frozen=True)
class SelectRequest:
    frame: Any
    design: Design
    _: KW_ONLY
    seed: int | None = None
    id: Hashable | None = None
    method: DrawMethod = "srs"
    sort_by: Columns | None = None
    prn: Hashable | None = None
    start: float = 0.0
    x: Hashable | None = None
    reuse: bool = False
    missing: Missing | None = None
    prefix: str = ""
    rotate: float = 0.0
    previous: Any = None
    replace: float | None = None

    def _earlier(self, option: str) -> Any:
        """An option as given; or if it was left out, as the previous sample had it."""
        if (given := getattr(self, option)) is not None or self.previous is None:
            return given
        if not is_table(self.previous):
            raise InputError("previous must be the earlier sample, as a table with its ids.")
        return getattr(self.previous, "attrs", {}).get("draw", {}).get(option)

    def _checked_rotation(self, id: str | None, seed: int | None) -> float:
        rotate = number("rotate", self.rotate, least=0, most=1e6)
        if rotate and self.method != "srs":
            raise InputError("rotate moves a simple random draw. Omit method.")
        if rotate and self.prn is None and (id is None or seed is None):
            raise InputError(
                "rotate keeps each unit's random number from one draw to the next. Give the id "
                "and the seed of the first draw, or its prn."
            )
        if self.previous is not None and id is None:
            raise InputError("previous is matched by id. Name the column of ids with id.")
        if rotate >= _MANY_ROTATIONS:
            notify(
                f"rotate={rotate:g} moves on by that many whole samples. For {rotate:g}% of one, "
                f"give {rotate / 100:g}."
            )
        return rotate

    def replaced_record(self) -> dict[str, Any] | None:
        """The record of the previous draw, checked to fit `replace`; None without that option."""
        if self.replace is None:
            return None
        if isinstance(self.replace, Real) and self.replace > 1:
            raise InputError(
                f"replace is a share from 0 to 1, such as 0.25 (--replace 25%), not {self.replace}."
            )
        number("replace", self.replace, least=0)
        if self.rotate or self.method != "srs":
            raise InputError("replace moves a simple random draw. Omit rotate and method.")
        if "draw" not in getattr(self.previous, "attrs", ()):
            raise InputError(
                "replace needs the earlier sample as previous, with the record of its draw: "
                "NAME.draw.json beside its file, or in Python attrs['draw'], which "
                "replay(its_frame, 'NAME.draw.json') gives back."
            )
        record = as_record(self.previous)
        if record["method"] != "srs" or (record["id"] is None and record["prn"] is None):
            raise InputError(
                "replace follows each unit's random number, so the previous sample must be a "
                "simple random draw with id or prn. Start the series with such a draw."
            )
        changed = {
            "seed": self.seed not in (None, record["seed"]),
            "start": self.start not in (0, record["start"]),
            "prn": self.prn is not None and record["prn"] is None,
        }
        if names := [name for name, is_changed in changed.items() if is_changed]:
            raise InputError(
                "replace keeps the random numbers of the previous draw, which had another "
                f"{' and '.join(names)}. Leave that out, and it comes from the record."
            )
        return record

    def continuing(self, record: Mapping[str, Any]) -> "SelectRequest":
        """This request on an earlier draw's permanent random numbers, unless it names a column."""
        prn = record["prn"] if self.prn is None else self.prn
        return replace(self, prn=prn, start=record["start"])

    def checked(self, frame: pd.DataFrame) -> Draw:
        def named(name: Hashable | None) -> str | None:
            return None if name is None else str(find_column(frame, name))

        method = choice("method", self.method, DrawMethod)
        sort_by = [str(named(name)) for name in as_list(self.sort_by)]
        start = number("start", self.start, least=0, below=1)
        if sort_by and method != "systematic":
            raise InputError("sort_by orders a systematic draw. Give method='systematic' too.")
        if self.prn is not None and method != "srs":
            raise InputError("Permanent random numbers make a simple random draw. Omit method.")
        if start and self.prn is None:
            raise InputError("start is a point among permanent random numbers. Give prn too.")
        if not isinstance(self.prefix, str):
            raise InputError(f"prefix must be text, not {self.prefix!r}.")
        missing = None if self.missing is None else choice("missing", self.missing, Missing)
        id, seed = named(self._earlier("id")), self._earlier("seed")
        rotate = self._checked_rotation(id, seed)
        if seed is None:
            seed = secrets.randbelow(10**9)
            notify(
                f"No seed was given, so seed={seed} was made. Give it to draw this sample again."
            )
        seed, prn, x = whole("seed", seed, least=0), named(self.prn), named(self.x)
        return Draw(
            seed, method, id, sort_by, prn, start, x, bool(self.reuse), missing, self.prefix, rotate
        )
