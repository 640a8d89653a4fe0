"""The table of cells: the rows of every domain and variable, in arrays that one call can take."""

from typing import NamedTuple

import numpy as np

from .costs import divisor_factor, noise_of
from .cuts import fill_latest_cuts, repair
from .jit import Floats, Ints, Record, Records, allocating, brief, inline, kernel, plain_int, step
from .records import record_type
from .segments import Rows, fill_tree, merge, nothing, segment

MAIN, ABOVE, CERTAIN, PARTS = range(4)  # part p of domain d has the number PARTS * d + p
FIRST = plain_int(0)  # the first variable

# `spread` is N S². Every figure but the two sizes allows for the stage's survival rate.
STRATUM = record_type(
    [(name, "f8") for name in ("average", "units", "squares", "noise", "spread", "x_low", "x_high")]
)


class CellTable(NamedTuple):
    """`Rows` for each part and variable, end to end. Arrays that differ by variable are 2-D."""

    starts: Ints  # each part's first row, and then the number of rows
    x: Floats  # the least size in each row
    key: Floats
    value: Floats
    before: Floats
    noise: Floats
    rank: Floats
    link: Ints
    buckets: Records
    tree_starts: Ints
    tree: Records
    monotone: Records  # by variable and then by part


def part_rows(table: CellTable, part: int, variable: int) -> Rows:
    """One part's rows. Where each of them is one unit, they need no weights and no buckets."""
    start, stop = table.starts[part], table.starts[part + 1]
    before, link = table.before[start : stop + 1], table.link[start:stop]
    if len(before) and before[-1] - before[0] == stop - start:
        before, link = before[:0], link[:0]
    return Rows(
        table.key[start:stop],
        table.value[variable, start:stop],
        before,
        table.noise[variable, start:stop],
        table.rank[start:stop],
        link,
        table.buckets[variable],
        table.tree[variable, table.tree_starts[part] : table.tree_starts[part + 1]],
        table.monotone[variable, part],
    )


rows_of = allocating(part_rows)  # for kernels; a `step` would return views that own nothing


@step
def _runs_one_way(values: Floats) -> bool:
    rises = falls = False
    for i in range(1, len(values)):
        rises = rises or values[i] > values[i - 1]
        falls = falls or values[i] < values[i - 1]
        if rises and falls:
            return False
    return True


@step
def _is_monotone(rows: Rows) -> bool:
    """Whether the first and last row of any run hold its extremes, so that no scan is needed."""
    for i in range(len(rows.link)):
        bucket = rows.buckets[rows.link[i]]
        if bucket.is_open or bucket.high > bucket.low:
            return False
    return _runs_one_way(rows.value) and _runs_one_way(rows.noise)


@kernel
def index_variable(table: CellTable, variable: int) -> None:
    """Fill a variable's trees, and find the parts in which it is monotone, unless that is known."""
    for part in range(len(table.starts) - 1):
        rows = rows_of(table, part, variable)
        fill_tree(rows)
        if not rows.monotone:
            table.monotone[variable, part] = _is_monotone(rows)


@inline
def _widen(table: CellTable, stratum: Record, start: int, stop: int) -> None:
    """Widen a stratum's range of sizes to these rows of the table."""
    if stop > start:
        highest = table.x[stop - 1]
        if len(table.link) and table.link[stop - 1]:
            highest = table.buckets[0, table.link[stop - 1]].x_high
        stratum.x_low = min(stratum.x_low, table.x[start])
        stratum.x_high = max(stratum.x_high, highest)


@brief
def describe(table: CellTable, domains: Ints, stages: Records, cuts: Ints, out: Records) -> None:
    """Fill out[variable, j, h] with the STRATUM that cuts[j] make of stages[j, h] in domains[j]."""
    for variable in range(len(out)):
        for j in range(len(domains)):
            for h in range(stages.shape[1]):
                stage, stratum, moments = stages[j, h], out[variable, j, h], nothing()
                stratum.x_low, stratum.x_high = np.inf, -np.inf
                for kind in range(PARTS):
                    part = PARTS * domains[j] + kind
                    first = table.starts[part]
                    start, stop = 0, table.starts[part + 1] - first
                    if stage.is_cut and kind == MAIN:
                        start, stop = cuts[j, h], cuts[j, h + 1]
                    elif not stage.parts >> kind & 1:
                        continue
                    moments = merge(moments, segment(rows_of(table, part, variable), start, stop))
                    _widen(table, stratum, first + start, first + stop)
                stratum.units, stratum.noise = moments.units, noise_of(stage, moments)
                stratum.average = stage.survival * (moments.anchor + moments.offset)
                stratum.squares = moments.squares * stage.survival * stage.survival
                stratum.spread = (
                    stratum.squares * divisor_factor(stage, moments.units) + stratum.noise
                )


@brief
def fit_strata(
    table: CellTable, stages: Records, counts: Ints, latest: Ints, fitting: Ints
) -> None:
    """For each domain, find the latest cuts of its `counts` stages, and how many of those fit."""
    for d in range(len(counts)):
        rows = rows_of(table, PARTS * d + MAIN, FIRST)
        fitting[d] = fill_latest_cuts(rows, stages[d, : counts[d]], latest[d])


@brief
def repair_cuts(
    table: CellTable, domains: Ints, stages: Records, counts: Ints, latest: Ints, cuts: Ints
) -> None:
    """Move cuts[j] no further than it takes to make them valid in domains[j]."""
    for j in range(len(domains)):
        d = domains[j]
        rows = rows_of(table, PARTS * d + MAIN, FIRST)
        repair(rows, stages[d, : counts[d]], latest[d], cuts[j])
