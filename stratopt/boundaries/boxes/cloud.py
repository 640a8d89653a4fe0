"""A frame's units, tallied into the cells that lines on every stratifier make."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.threads import in_threads
from stratopt.boundaries.buckets.bucketed_frame import (
    FINE,
    domains_of,
    fits_memory,
    overall_moments_of,
)
from stratopt.boundaries.buckets.passes import OverArrays, OverPieces, Passes
from stratopt.boundaries.buckets.table import BucketTable
from stratopt.boundaries.buckets.tallying import Tallied, tally_cells
from stratopt.boundaries.buckets.work import Tallier, Wanted, changed_data, renumbered
from stratopt.boundaries.cells import part_codes, run_edges, sort_units
from stratopt.boundaries.population import Population, sorted_population, with_overall
from stratopt.frames.domains import Domains, Split
from stratopt.frames.labels import Label
from stratopt.frames.ordering import Grouping, first_at_least, keys_of
from stratopt.frames.units import Units
from stratopt.models.variables import Variable
from stratopt.requests.settings import Settings
from stratopt_kernels.table import MAIN, PARTS

from .lines import Lines

_SIZES = [Variable("x")]
_HEAVY, _DIVISION_BITS = 1 / 64, 10  # a bucket with more of a domain's units is divided, once


class _ByAxis(NamedTuple):
    tallied: list[Tallied]

    def __add__(self, other: Any) -> "_ByAxis":
        return _ByAxis([a + b for a, b in zip(self.tallied, other.tallied, strict=True)])


def _on_axis(split: Split, axis: int) -> Split:
    """The units with one stratifier as their size variable, and no study variables."""
    roles = {"x": f"x{axis}", "weight": "weight", "certainty": "certainty"}
    roles = {role: source for role, source in roles.items() if source in split.units.columns}
    columns = {role: split.units.columns[source] for role, source in roles.items()}
    names = {role: split.units.names[source] for role, source in roles.items()}
    return split._replace(units=Units(columns, names))


def _tally_axes(tallier: Tallier, axes: int, split: Split) -> _ByAxis:
    return _ByAxis([tallier.tally(FINE + 2, _on_axis(split, axis)) for axis in range(axes)])


def _divide_axes(tallier: Tallier, wanted: dict[int, Wanted], split: Split) -> _ByAxis:
    return _ByAxis([tallier.divide(rows, _on_axis(split, axis)) for axis, rows in wanted.items()])


def _heavy_rows(population: Population) -> Ints:
    cells = population.cells
    sizes = np.repeat(population.sizes.ravel(), np.diff(cells.starts))
    return np.flatnonzero(cells.buckets["is_open"][0, cells.link] & (cells.units > _HEAVY * sizes))


class Frame(NamedTuple):
    """A frame with several stratifiers, once each of them has been put in order."""

    passes: Passes
    axes: list[Population]
    variables: list[Variable]

    @property
    def domains(self) -> Domains:
        return self.axes[0].domains

    @property
    def sizes(self) -> Floats:
        """The number of units, by domain and then by part."""
        return self.axes[0].sizes

    @classmethod
    def in_memory(
        cls, split: Split, count: int, variables: Sequence[Variable], settings: Settings
    ) -> "Frame":
        split.domains.require_units()
        alone = replace(settings, workers=1)
        splits = [_on_axis(split, axis) for axis in range(count)]
        axes = in_threads(
            lambda one: sorted_population(one, _SIZES, alone), splits, settings.workers
        )
        return cls(OverArrays(split), axes, with_overall(variables, split))

    @classmethod
    def in_pieces(
        cls, passes: OverPieces, count: int, variables: Sequence[Variable], settings: Settings
    ) -> "Frame | None":
        """None where the frame is so small that its columns had better be gathered in memory."""
        tallier = Tallier(_SIZES, None, settings.closed)
        first = passes.run(partial(_tally_axes, tallier, count))
        if fits_memory(first):
            return None
        domains = domains_of(passes, first, first.result.tallied[0].labels if first.result else [])
        domains.require_units()
        tables = [
            BucketTable(tallied, domains, {"x": passes.names[f"x{axis}"]}, _SIZES, settings)
            for axis, tallied in enumerate(first.result.tallied)
        ]
        heavy = {a: rows for a, t in enumerate(tables) if len(rows := _heavy_rows(t.population))}
        if heavy:
            wanted = {
                axis: tables[axis].wanted(rows, _DIVISION_BITS) for axis, rows in heavy.items()
            }
            divided = passes.run(partial(_divide_axes, tallier, wanted)).result.tallied
            for (axis, rows), tallied in zip(heavy.items(), divided, strict=True):
                tables[axis].replace(rows, tallied)
        overall = {f"x{a}": overall_moments_of(t) for a, t in enumerate(first.result.tallied)}
        variables = [v._replace(overall=overall.get(v.role, {})) for v in variables]
        return cls(passes, [table.population for table in tables], variables)

    def tallied(self, lines: list[Lines], settings: Settings) -> Tallied:
        """One pass. A cell's `x_low` is its number: its ranks times the `strides_of` the lines."""
        is_remote = isinstance(self.passes, OverPieces) and self.passes.pieces.on_dask
        workers, labels = 1 if is_remote else settings.workers, self.domains.labels
        work = partial(_tally_cloud, lines, labels, self.variables, workers)
        found: Tallied = self.passes.run(work).result
        counted = np.bincount(found.parts, found.tallies["units"][0], PARTS * len(labels))
        if (counted != self.sizes.ravel()).any():
            raise changed_data()
        return found


def strides_of(lines: Sequence[Lines]) -> Ints:
    """The step in a cell's number, by axis and domain. The last row is the number of cells."""
    counts = [np.maximum(np.diff(axis.starts), 1) for axis in lines]
    return np.cumprod([np.ones_like(counts[0]), *counts], axis=0)


def _tally_cloud(
    lines: list[Lines],
    labels: list[tuple[Label, ...]],
    variables: list[Variable],
    workers: int,
    split: Split,
) -> Tallied:
    split, strides = renumbered(split, labels), strides_of(lines)
    columns = split.units.columns
    domain = np.zeros(len(split.units), np.int64) if split.codes is None else split.codes

    def share_of(axis: int) -> Ints:
        starts = lines[axis].starts
        ranks = first_at_least(lines[axis].highs, starts, domain, columns[f"x{axis}"])
        return np.asarray((ranks - starts[domain]) * strides[axis][domain])

    numbers = sum(in_threads(share_of, range(len(lines)), workers), np.zeros(len(domain)))
    if (parts := part_codes(split, None, "upper")) is not None:
        numbers[parts % PARTS != MAIN] = 0
    columns = {**columns, "x": np.asarray(numbers, np.float64)}
    units = sort_units(columns, Grouping.of(parts, PARTS * len(labels), len(domain)))
    edges = run_edges(units.x, units.starts)
    parts, tallies = tally_cells(columns, units, edges, variables, labels, workers)
    return Tallied(labels, parts, keys_of(units.x[edges[:-1]]), tallies, [])
