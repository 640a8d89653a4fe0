"""The work of each kind of pass. It travels to the workers, with what it needs to know."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InputError
from stratopt.boundaries.cells import NONE, part_codes, run_edges, sort_units
from stratopt.boundaries.population import domain_digests
from stratopt.frames.domains import Split
from stratopt.frames.labels import Label, label_key
from stratopt.frames.ordering import Grouping, first_at_least, keys_of
from stratopt.models.variables import Variable
from stratopt_kernels.cells import Ranges
from stratopt_kernels.table import PARTS

from .counting import WORTH_COUNTING, can_count, count, rows_within
from .tallying import Keys, Tallied, first_cells, tally_cells, widened


def changed_data() -> InputError:
    return InputError("The data changed while it was being read. Run this on a fixed copy.")


def renumbered(split: Split, labels: list[tuple[Label, ...]]) -> Split:
    """A piece, with its domains numbered as the whole frame's are."""
    if split.codes is None or split.domains.labels == labels:
        return split
    numbers = {label_key(domain): d for d, domain in enumerate(labels)}
    places = np.array([numbers.get(label_key(domain), -1) for domain in split.domains.labels])
    if places.min() < 0:
        raise changed_data()
    return Split(split.domains._replace(labels=labels), split.units, places[split.codes])


class Wanted(NamedTuple):
    """Buckets that a later pass is to open or divide, in the table's order."""

    labels: list[tuple[Label, ...]]
    starts: Ints  # each part's first bucket
    lows: Floats
    highs: Floats
    shifts: Keys  # the bits that each one's new cells span
    ranges: Ranges | None  # the same for the quick way, where the frame is one part


class Gathered(NamedTuple):
    """Some units, in pieces."""

    parts: list[Ints]
    columns: list[dict[str, Floats]]

    def __add__(self, other: Any) -> "Gathered":
        return Gathered(self.parts + other.parts, self.columns + other.columns)


@dataclass(frozen=True)
class Tallier:
    variables: Sequence[Variable]
    take_all_above: float | None
    closed: str
    workers: int = 1

    def _columns(self, split: Split) -> dict[str, Floats]:
        roles = {"x", "weight", *(variable.role for variable in self.variables)}
        return {role: column for role, column in split.units.columns.items() if role in roles}

    def _parts(self, split: Split) -> Ints | None:
        return part_codes(split, self.take_all_above, self.closed)

    def _is_countable(self, split: Split) -> bool:
        is_plain = len(split.units.columns) == 1 and [v.is_size for v in self.variables] == [True]
        is_one_part = split.codes is None and self.take_all_above is None
        return is_plain and is_one_part and len(split.units) >= WORTH_COUNTING and can_count()

    def tally(self, shift: int, split: Split) -> Tallied:
        """The first pass: every unit, in cells that span at least `shift` bits."""
        columns, labels = self._columns(split), split.domains.labels
        if self._is_countable(split):
            return count(columns["x"], shift)
        grouping = Grouping.of(self._parts(split), PARTS * len(labels), len(split.units))
        units = sort_units(columns, grouping)
        keys, edges, shift = first_cells(units, shift, len(self.variables))
        parts, tallies = tally_cells(columns, units, edges, self.variables, labels, self.workers)
        weights = columns["weight"][units.order] if "weight" in columns else NONE
        digests = domain_digests(units.x, weights, units.starts)
        return Tallied(labels, parts, keys, tallies, digests, shift)

    def gather(self, wanted: Wanted, split: Split) -> Gathered:
        """The units in the wanted buckets."""
        columns, parts = self._columns(split), self._parts(renumbered(split, wanted.labels))
        x = columns.pop("x")
        if wanted.ranges is not None and parts is None:
            rows, sizes = rows_within(x, wanted.ranges)
        else:
            parts = np.zeros(len(x), np.int64) if parts is None else parts
            bucket = first_at_least(wanted.highs, wanted.starts, parts, x)
            rows = np.flatnonzero(bucket < wanted.starts[parts + 1])
            rows = rows[wanted.lows[bucket[rows]] <= x[rows]]
            sizes = x[rows]
        found = {"x": sizes, **{role: column[rows] for role, column in columns.items()}}
        return Gathered([np.zeros(len(rows), np.int64) if parts is None else parts[rows]], [found])

    def divide(self, wanted: Wanted, split: Split) -> Tallied:
        """The units in the wanted buckets, in finer cells."""
        if wanted.ranges is not None and self._is_countable(split):
            return count(split.units.columns["x"], wanted.ranges)
        (parts,), (columns,) = self.gather(wanted, split)
        units = sort_units(columns, Grouping.of(parts, PARTS * len(wanted.labels), len(parts)))
        parts = np.repeat(np.arange(len(units.starts) - 1), np.diff(units.starts))
        bucket = first_at_least(wanted.highs, wanted.starts, parts, units.x)
        keys = widened(keys_of(units.x), wanted.shifts[bucket])
        edges = run_edges(keys, units.starts)
        tallied = tally_cells(columns, units, edges, self.variables, wanted.labels, self.workers)
        return Tallied(wanted.labels, tallied[0], keys[edges[:-1]], tallied[1], [])

    def of_sizes(self) -> "Tallier":
        """For the size variable alone."""
        return replace(self, variables=[Variable("x")])
