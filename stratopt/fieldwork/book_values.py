"""What is known of x in the whole population: from the record of the draw, or from the frame."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.frames.columns import as_frame, file_rows, numeric_column, stored_column
from stratopt.frames.labels import Groups, group_rows, label_key
from stratopt.frames.units import rows_text

from .drawn_strata import DrawnStrata
from .unit_check import SAME_SIZE, Record, column_if_any, size_name
from .variables import SampleVariable


class StratumBook(NamedTuple):
    """x in each stratum of the design."""

    total: Floats | None
    lower: Floats | None = None
    upper: Floats | None = None


def recorded_book(record: Record | None, name: str) -> StratumBook | None:
    if record is None:
        return None
    if "size" in record and record["size"]["column"] == name:
        return StratumBook(*(np.array(record["size"][k], float) for k in StratumBook._fields))
    design = record["design"]
    if record["reuse"] or design["fingerprint"] is None:  # its table is of another population
        return None

    def column(key: str) -> Floats:
        return np.array([row[key] for row in design["table"]], float)

    is_size, variable = name == size_name(record), design["details"]["variable"]
    has_mean = is_size if variable == "x" else design["settings"].get("y") == name
    total = column("mean") * column("population_size") if has_mean else None
    if is_size:
        return StratumBook(total, column("lower"), column("upper"))
    return None if total is None or np.isnan(total).any() else StratumBook(total)


def _rounding(values: Floats) -> float:
    """Half of the last decimal place that they use, since a file may have kept no more."""
    known = values[np.isfinite(values)]
    return next((0.5 / 10**k for k in range(9) if (known.round(k) == known).all()), 0.0)


def edited_strata(
    record: Record | None, strata: DrawnStrata, x: SampleVariable, is_drawn: Mask
) -> Ints:
    """The numbers of those that have every drawn row, but no longer the sizes that were drawn."""
    size = (record or {}).get("size", {})
    if strata.numbers is None or size.get("column") != x.name or "sampled" not in size:
        return np.empty(0, np.int64)
    assert record is not None
    codes, places = strata.groups.codes[is_drawn], strata.numbers - 1
    held, sums = (
        np.bincount(codes, weights, len(places)) for weights in (None, np.abs(x.values[is_drawn]))
    )
    drawn = np.array(size["sampled"])[places]
    is_whole = held == np.array(record["strata"]["sample_size"])[places]
    slack = SAME_SIZE * drawn + held * _rounding(x.values)
    return np.compress(is_whole & (np.abs(sums - drawn) > slack), strata.numbers)


def follows_strata(domains: Groups, strata: DrawnStrata, record: Record | None) -> bool:
    """Whether the design puts every unit of a stratum in one domain, drawn or not."""
    names = set(strata.groups.names)
    if record is not None and strata.numbers is not None:
        design = record["design"]
        if not design["details"].get("merged"):
            names.update(*(design["settings"].get(key) or () for key in ("by", "stratum")))
    if not domains.names or not set(domains.names) <= names:
        return False
    known = domains.codes >= 0
    pairs = np.unique(strata.groups.codes[known] * len(domains.labels) + domains.codes[known])
    return len(pairs) == len(strata.size)


class SampledFrame:
    """The frame that a sample was drawn from, less the rows that had no chance.

    Its methods take the names that columns have in the sample.
    """

    def __init__(
        self,
        frame: Any,
        record: Record | None,
        strata: DrawnStrata,
        name_in_frame: Callable[[str], str],
    ) -> None:
        self.frame, self._record, self._strata = as_frame(frame), record, strata
        self._name_in_frame = name_in_frame
        rows = strata.size.sum() if record is None else record["frame"]["rows"]
        if len(self.frame) != round(rows):
            self._refuse(f"it has {counted(len(self.frame), 'row')}, not {rows:,.0f}")

    def _refuse(self, cause: str) -> None:
        raise InputError(
            f"This is not the frame that the sample was drawn from: {cause}. Give that frame, "
            "read with the same options, or give x_total."
        )

    @cached_property
    def _numbers(self) -> Ints:
        """Each row's stratum in the design. This alone needs the kernels."""
        from stratopt.designs.assign_rows import assign
        from stratopt.designs.design import Design

        record = self._record
        assert record is not None
        x = None if record["x"] is None else stored_column(self.frame, record["x"])
        numbers = assign(Design.from_dict(record["design"]), self.frame, x, record["missing"])[0]
        sizes = record["strata"]["population_size"]
        if np.bincount(numbers, minlength=len(sizes) + 1)[1:].tolist() != sizes:
            self._refuse("its strata have other sizes")
        return numbers

    @cached_property
    def covered(self) -> Mask:
        if self._record is None or not any(self._record["left_out"].values()):
            return np.ones(len(self.frame), bool)
        return np.asarray(np.array([0, *self._record["strata"]["sample_size"]])[self._numbers] > 0)

    def _groups(self, names: list[str]) -> Groups:
        return group_rows(self.frame, [self._name_in_frame(name) for name in names])

    def values(self, name: str) -> Floats:
        """A column of the frame as numbers, with 0 in the rows that are not covered."""
        name = self._name_in_frame(name)
        values = np.where(self.covered, numeric_column(self.frame, name), 0.0)
        if (unknown := ~np.isfinite(values)).any():
            raise InputError(
                f"The frame's column {name!r} has {counted(unknown.sum(), 'missing value')} "
                f"({rows_text(unknown, file_rows(self.frame))}), so its total is not known. Fill "
                "them in, or give x_total."
            )
        return values

    def domain_totals(self, name: str, by: list[str]) -> dict[tuple[str, ...], tuple[float, int]]:
        """Each domain's total and number of units."""
        values = self.values(name)
        if not by:
            return {(): (float(values.sum()), int(self.covered.sum()))}
        groups = self._groups(by)
        if (blank := (groups.codes < 0) & self.covered).any():
            raise InputError(
                f"The frame has no domain in {counted(blank.sum(), 'row')} "
                f"({rows_text(blank, file_rows(self.frame))}). Fill them in, or give x_total for "
                "each domain."
            )
        members = (rows[self.covered[rows]] for rows in groups.positions())
        return {
            label_key(label): (float(values[rows].sum()), len(rows))
            for label, rows in zip(groups.labels, members, strict=True)
            if len(rows)
        }

    def strangers(self, x: SampleVariable, domains: Groups) -> Mask:
        """The sample's rows whose x no unit of the frame has, in their domain."""
        values, found = self.values(x.name), np.zeros(len(x.values), np.bool_)
        rounding = _rounding(x.values)
        theirs: dict[tuple[str, ...], Any] = {(): slice(None)}
        if domains.names:
            groups = self._groups(domains.names)
            theirs = dict(zip(map(label_key, groups.labels), groups.positions(), strict=True))
        for label, rows in zip(domains.labels, domains.positions(), strict=True):
            known, sampled = np.sort(values[theirs.get(label_key(label), [])]), x.values[rows]
            slack = SAME_SIZE * np.abs(sampled) + rounding
            is_absent = known.searchsorted(sampled - slack) == known.searchsorted(
                sampled + slack, "right"
            )
            found[rows] = is_absent & np.isfinite(sampled) & (len(known) > 0)
        return found

    def largest(self, name: str) -> Floats:
        """The greatest absolute value that each stratum of the sample holds, or may hold."""
        strata, values = self._strata, np.abs(self.values(name))
        if strata.numbers is not None:
            greatest = np.zeros(self._numbers.max() + 1)
            np.maximum.at(greatest, self._numbers, values)
            return greatest[strata.numbers]
        overall, names = values.max(), strata.groups.names
        if not names or any(column_if_any(self.frame, column) is None for column in names):
            return np.full(len(strata.size), overall)
        groups = group_rows(self.frame, names)
        members = zip(groups.labels, groups.positions(), strict=True)
        found = {label_key(label): values[rows].max(initial=0) for label, rows in members}
        return np.array([found.get(label_key(label), overall) for label in strata.groups.labels])
