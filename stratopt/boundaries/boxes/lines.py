"""The places at which a tree may cut each stratifier: every allowed cut, or a choice of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.boundaries.domain import allowed_cuts
from stratopt.boundaries.population import Population
from stratopt.requests.settings import Settings
from stratopt_kernels.table import MAIN, PARTS

_COMPLETE_BOXES, _MOST_ENTRIES = 250_000, 2**25  # of a grid of every cut; and boxes times strata
_BY_COUNT = 0.2  # the share of lines that follow the units, which finds the ends of large ties


class Lines(NamedTuple):
    """One axis. Lines divide a domain's sizes into ranks; those of domain d begin at starts[d]."""

    starts: Ints
    rows: Ints  # the row of the axis's population at which each rank ends
    highs: Floats  # the greatest size of each rank
    cuts: Floats  # the boundary above each rank

    @classmethod
    def at(cls, axis: Population, ends: Sequence[Ints], settings: Settings) -> "Lines":
        """`ends` are those rows, for each domain."""
        rows, key = np.concatenate(ends), axis.table.key
        highs = axis.cells.highest(rows - 1)
        if settings.closed == "lower":
            cuts = key.take(rows, mode="clip")
        else:
            cuts = highs if settings.round_to is None else key[rows - 1]
        return cls(np.cumsum([0, *map(len, ends)]), rows, highs, cuts + 0.0)


def box_count(cells: Sequence[int]) -> int:
    return math.prod(count * (count + 1) // 2 for count in cells)


def fits_one_grid(cells: Sequence[int], strata: int) -> bool:
    return box_count(cells) <= min(_COMPLETE_BOXES, _MOST_ENTRIES / strata)


def allotted(
    available: Sequence[int],
    budget: float,
    size_of: Callable[[int], float],
    count_for: Callable[[float], float],
) -> list[int]:
    """A count for each axis, whose sizes multiply to the budget. A short axis leaves room."""
    counts = [1] * len(available)
    for turn, axis in enumerate(np.argsort(available, kind="stable").tolist()):
        share = budget ** (1 / (len(available) - turn))
        counts[axis] = max(min(available[axis], int(count_for(share))), 1)
        budget /= size_of(counts[axis])
    return counts


def _main_rows(axis: Population, domain: int) -> tuple[int, int]:
    start, stop = axis.table.starts[PARTS * domain + MAIN :][:2].tolist()
    return start, stop


def _allowed_ends(axis: Population, domain: int) -> Ints:
    start, stop = _main_rows(axis, domain)
    return (
        start + allowed_cuts(axis.table.key[start:stop])[1:]
        if stop > start
        else np.empty(0, np.int64)
    )


def _even_ends(axis: Population, start: int, allowed: Ints, count: int) -> Ints:
    """At equal steps in the cumulative √x, as a rule of thumb has it for boundaries."""
    if len(allowed) <= count:
        return allowed
    x, units = axis.table.x[allowed - 1], np.diff(axis.units_before(np.append(start, allowed)))
    apart = np.abs(x - max(x[0], 0.0))
    masses = units * np.sqrt(apart + apart[apart > 0].min())
    reached = np.cumsum(
        masses * ((1 - _BY_COUNT) / masses.sum()) + units * (_BY_COUNT / units.sum())
    )
    places = np.minimum(reached.searchsorted(np.arange(1, count) / count), len(allowed) - 1)
    return np.asarray(allowed[np.union1d(places, [len(allowed) - 1])])


def first_lines(
    axes: Sequence[Population], cells: float, settings: Settings
) -> tuple[list[Lines], np.ndarray]:
    """Lines that make at most so many cells in a domain, and whether they hold its every cut."""
    ends: list[list[Ints]] = [[] for _ in axes]
    has_every_cut = np.zeros(len(axes[0].digests), np.bool_)
    for d in range(len(has_every_cut)):
        allowed = [_allowed_ends(axis, d) for axis in axes]
        counts = available = list(map(len, allowed))
        if not fits_one_grid(available, settings.strata):
            counts = allotted(available, cells, float, float)
        has_every_cut[d] = counts == available and not any(axis.has_open(d) for axis in axes)
        for axis, found, rows, count in zip(axes, ends, allowed, counts, strict=True):
            found.append(_even_ends(axis, _main_rows(axis, d)[0], rows, count))
    return [Lines.at(*pair, settings) for pair in zip(axes, ends, strict=True)], has_every_cut


def lines_fine_on(
    fine: int,
    axes: Sequence[Population],
    old: Sequence[Lines],
    ranks_cut: Sequence[Sequence[Ints]],
    cells: float,
    settings: Settings,
) -> list[Lines]:
    """Many lines on the axis `fine`, and on the others only those that a design has cut at.

    `ranks_cut` are those cuts, by axis and then by domain. A domain gets about so many `cells`.
    """
    ends: list[list[Ints]] = [[] for _ in axes]
    for d in range(len(axes[0].digests)):
        for found, lines, ranks in zip(ends, old, ranks_cut, strict=True):
            rows = lines.rows[lines.starts[d] : lines.starts[d + 1]]
            found.append(np.append(rows[ranks[d]], rows[-1:]))
        across = math.prod(max(len(found[d]), 1) for found in ends) / max(len(ends[fine][d]), 1)
        start, allowed = _main_rows(axes[fine], d)[0], _allowed_ends(axes[fine], d)
        even = _even_ends(axes[fine], start, allowed, int(cells / across))
        ends[fine][d] = np.union1d(ends[fine][d], even)
    return [Lines.at(axis, rows, settings) for axis, rows in zip(axes, ends, strict=True)]
