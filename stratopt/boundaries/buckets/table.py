"""A large frame as a table of cells: buckets, and the units of those that have been opened."""

from collections.abc import Sequence

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.boundaries.bucket_doubts import Doubts
from stratopt.boundaries.cells import Cells, cells_of_tallies, cells_of_units, sort_units
from stratopt.boundaries.population import Population, table_of
from stratopt.frames.domains import Domains
from stratopt.frames.ordering import Grouping, first_at_least
from stratopt.frames.units import Units
from stratopt.models.variables import Variable
from stratopt.requests.settings import Settings
from stratopt_kernels.table import PARTS

from .counting import ranges_of, shifts_of
from .tallying import Tallied
from .work import Gathered, Wanted, changed_data


class BucketTable:
    def __init__(
        self,
        first: Tallied,
        domains: Domains,
        names: dict[str, str | None],
        variables: Sequence[Variable],
        settings: Settings,
    ) -> None:
        self._domains, self._names, self._digests = domains, names, first.digests
        self._variables, self._settings, self.doubts = variables, settings, Doubts()
        self._has_noise = any(variable.model is not None for variable in variables)
        self._set(cells_of_tallies(first.starts, first.tallies, self._has_noise))

    def _set(self, cells: Cells) -> None:
        table = table_of(cells, self._variables, Units({}, self._names), self._settings)
        self.doubts.clear(cells.buckets.shape[1])
        self.population = Population(
            self._domains, self._names, cells, table, self._digests, self.doubts
        )

    def wanted_rows(self) -> Ints:
        return np.flatnonzero(self.doubts.wanted[self.population.cells.link])

    def wanted(self, rows: Ints, bits: int) -> Wanted:
        """These rows, each to be opened or divided into about 2**bits cells."""
        cells = self.population.cells
        lows, highs, starts = cells.x[rows], cells.highest(rows), rows.searchsorted(cells.starts)
        ranges = ranges_of(lows, highs, bits) if cells.starts[1] == len(cells.x) else None
        return Wanted(
            self._domains.labels, starts, lows, highs, shifts_of(lows, highs, bits), ranges
        )

    def _cells_of(self, found: Gathered) -> Cells:
        labels, parts = self._domains.labels, np.concatenate(found.parts)
        columns = {
            role: np.concatenate([piece[role] for piece in found.columns])
            for role in found.columns[0]
        }
        grouping = Grouping.of(parts if parts.any() else None, PARTS * len(labels), len(parts))
        return cells_of_units(columns, sort_units(columns, grouping), self._variables, labels)

    def replace(self, rows: Ints, found: Tallied | Gathered) -> None:
        """Put what a pass found in the place of the rows that it was asked for."""
        old = self.population.cells
        if isinstance(found, Tallied):
            new = cells_of_tallies(found.starts, found.tallies, self._has_noise)
        else:
            new = self._cells_of(found)
        parts = old.starts.searchsorted(rows, "right") - 1
        firsts = first_at_least(new.x, new.starts, parts, old.x[rows])
        lengths, units = np.ones(len(old.x), np.int64), new.units
        lengths[rows] = np.diff(firsts, append=len(new.x))
        if not lengths.all():
            raise changed_data()
        counted = np.add.reduceat(units, firsts) if len(units) else lengths[rows]
        if (counted != old.units[rows]).any():
            raise changed_data()
        places = np.append(0, np.cumsum(lengths))
        is_kept, is_new = np.ones(len(old.x), np.bool_), np.ones(places[-1], np.bool_)
        is_kept[rows] = False
        kept = np.flatnonzero(is_kept)
        is_new[places[kept]] = False

        def spliced(before: np.ndarray, added: Floats | Ints | float) -> np.ndarray:
            out = np.empty((*before.shape[:-1], len(is_new)), before.dtype)
            for row, old_row, new_row in zip(
                np.atleast_2d(out), np.atleast_2d(before), np.atleast_2d(added), strict=True
            ):
                row[places[kept]], row[is_new] = old_row[kept], new_row
            return out

        old.buckets["is_open"][:, old.link[rows]] = False
        links = (
            np.where(new.link > 0, new.link + old.buckets.shape[1] - 1, 0) if len(new.link) else 0
        )
        x = spliced(old.x, new.x)
        self._set(
            Cells(
                places[old.starts],
                x,
                spliced(old.units, units if len(units) else 1.0),
                x[None]
                if [v.is_size for v in self._variables] == [True]
                else spliced(old.value, new.value),
                spliced(old.noise, new.noise) if self._has_noise else old.noise,
                spliced(old.link, links),
                np.hstack((old.buckets, new.buckets[:, 1:])) if len(new.link) else old.buckets,
            )
        )
