"""The table of cells, made by sorting units or from their tallies.

A row is one unit, all the units of one size, or a bucket of sizes that were never sorted. Rows are
in order of domain, then of part, then of size.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.base.threads import in_threads
from stratopt.frames.domains import Split
from stratopt.frames.labels import Label
from stratopt.frames.ordering import Grouping, ordered
from stratopt.models.variables import Variable
from stratopt_kernels.segments import BUCKET
from stratopt_kernels.table import ABOVE, CERTAIN, PARTS
from stratopt_kernels.tallies import fill_buckets, join_ties

NONE, NO_LINKS = np.empty(0), np.empty(0, np.int64)
WORTH_THREADS = 100_000  # values in a column; fewer are done before a thread has started


class Cells(NamedTuple):
    """Arrays that differ by variable have it as their first axis. Unused ones are empty."""

    starts: Ints  # each part's first row, and then the number of rows
    x: Floats  # the least size in each row
    units: Floats  # how many each row stands for, unless it is always one
    value: Floats
    noise: Floats  # for each of the row's units
    link: Ints  # to the row's bucket; 0 where its units are all alike
    buckets: NDArray[Any]

    def highest(self, rows: Ints) -> Floats:
        """The greatest size in each of these rows."""
        if not len(self.link):
            return self.x[rows]
        links = self.link[rows]
        return np.where(links > 0, self.buckets["x_high"][0, links], self.x[rows])


class Sorted(NamedTuple):
    """Units in the order of the table's rows."""

    starts: Ints
    x: Floats
    order: Ints  # the row that each came from; empty where x is the only column


def part_codes(split: Split, take_all_above: float | None, closed: str) -> Ints | None:
    """Each unit's part: to be cut, past take_all_above, or certain. None if there is only one."""
    columns, part = split.units.columns, None
    if split.codes is not None:
        part = PARTS * split.codes
    if take_all_above is not None or "certainty" in columns:
        kind = np.zeros(len(split.units), np.int64)
        if take_all_above is not None:
            is_past = np.greater if closed == "upper" else np.greater_equal
            kind[is_past(columns["x"], take_all_above)] = ABOVE
        if "certainty" in columns:
            kind[columns["certainty"] > 0] = CERTAIN
        part = kind if part is None else part + kind
    return part


def sort_units(columns: dict[str, Floats], grouping: Grouping) -> Sorted:
    if len(columns) == 1:
        return Sorted(grouping.starts, grouping.sorted(columns["x"]), NO_LINKS)
    order, x = ordered(columns["x"], grouping)
    return Sorted(grouping.starts, x, order)


def run_edges(values: NDArray[Any], starts: Ints) -> Ints:
    """Where each run of equal values within a part begins, and then the number of values."""
    is_edge = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    is_edge[starts] = True
    return np.flatnonzero(is_edge)


def cells_of_units(
    columns: dict[str, Floats],
    units: Sorted,
    variables: Sequence[Variable],
    labels: Sequence[tuple[Label, ...]],
    workers: int = 1,
) -> Cells:
    """Units of one size share a row, unless they are alike anyway and there is one variable."""
    starts, x, order = units
    if not len(order) and len(variables) == 1:
        value, noise = variables[0].moments(x, starts, labels)
        return Cells(starts, x, NONE, value[None], noise[None], NO_LINKS, np.empty((1, 0), BUCKET))
    edges, weights = run_edges(x, starts), columns["weight"][order] if "weight" in columns else NONE
    counts, link, tied = NONE, NO_LINKS, NO_LINKS
    if has_ties := len(edges) <= len(x):
        starts, x, lengths = edges.searchsorted(starts), x[edges[:-1]] + 0.0, np.diff(edges)
        counts = (
            np.add.reduceat(weights, edges[:-1]) if len(weights) else lengths.astype(np.float64)
        )
        if any(variable.role != "x" for variable in variables):
            tied, link = np.flatnonzero(lengths > 1), np.zeros(len(x), np.int64)
            link[tied] = np.arange(1, len(tied) + 1)
    has_noise = any(variable.model is not None for variable in variables)
    value, noise = (
        np.empty((len(variables), len(x))),
        np.zeros((len(variables), len(x) if has_noise else 0)),
    )
    buckets = np.zeros((len(variables), len(tied) + 1 if len(link) else 0), BUCKET)

    def fill(k: int) -> None:
        variable, ties = variables[k], buckets[k, 1:]
        if variable.role == "x":
            value[k], errors = variable.moments(x, starts, labels)
            ties["low"] = ties["high"] = value[k, tied]
            ties["x_low"] = ties["x_high"] = x[tied]
            if len(errors):
                noise[k], ties["least_noise"] = errors, errors[tied]
        elif has_ties:
            join_ties(edges, x, columns[variable.role][order], weights, link, value[k], buckets[k])
        else:
            np.take(columns[variable.role], order, out=value[k], mode="wrap")  # which is unbuffered

    in_threads(fill, range(len(variables)), workers if len(units.x) > WORTH_THREADS else 1)
    return Cells(starts, x, counts if has_ties else weights, value, noise, link, buckets)


def cells_of_tallies(starts: Ints, tallies: NDArray[Any], has_noise: bool) -> Cells:
    """A row for each cell. `tallies` are by variable and then by cell."""
    buckets = np.zeros((len(tallies), tallies.shape[1] + 1), BUCKET)
    for of_variable, out in zip(tallies, buckets, strict=True):
        fill_buckets(of_variable, out[1:])
    x, units = tallies["x_low"][0].copy(), tallies["units"][0].copy()
    link = np.arange(1, len(x) + 1)
    link[(tallies["x_high"][0] == x) & (tallies["high"] == tallies["low"]).all(axis=0)] = 0
    noise = tallies["noise"] / units if has_noise else np.empty((len(tallies), 0))
    return Cells(starts, x, units, tallies["low"].copy(), noise, link, buckets)
