"""Moments of any run of sorted rows, by merging and never by subtracting.

Every mean is held as an offset from one of the run's own values, so a run loses no digits to
outliers beside it or to its distance from zero.
"""

from typing import NamedTuple

from .jit import Floats, Ints, Record, Records, inline, reduction, step
from .records import record_type

# A leaf of the tree holds 2**CHUNK rows. More makes the tree smaller, and leaves more rows to scan
# at the ends of a run. Rows with weights are slower to scan.
CHUNK, WEIGHTED_CHUNK = 7, 4
MOMENT_FIELDS = [(name, "f8") for name in ("units", "anchor", "offset", "squares", "noise")]
MOMENTS = record_type(MOMENT_FIELDS)
# Units that share a row. `offset` leads from the row's value to their mean; `low` and
# `high` are their values' extremes. An open bucket may hide a cut that is worth having.
BUCKET = record_type(
    [(name, "f8") for name in ("offset", "squares", "low", "high", "least_noise")]
    + [("x_low", "f8"), ("x_high", "f8"), ("is_open", "i8")]
)


class Rows(NamedTuple):
    """A population in order of size. Cut i lies before row i. Unused arrays are empty."""

    key: Floats  # ascending; a cut is allowed only where it changes
    value: Floats  # the study variable, or its mean under a model
    before: Floats  # units before each cut, where rows have weights
    noise: Floats  # the model's error variance
    rank: Floats  # number of the row's distinct size, where strata need several
    link: Ints  # to the row's bucket; 0, a blank one, where its units are all alike
    buckets: Records
    tree: Records  # MOMENTS of chunks of rows, as an implicit binary tree
    monotone: bool  # value and noise each run one way


class Moments(NamedTuple):
    units: float
    anchor: float
    offset: float  # mean - anchor
    squares: float  # about the mean
    noise: float  # summed over the units


@inline
def nothing() -> Moments:
    return Moments(0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def load(record: Record) -> Moments:
    return Moments(record.units, record.anchor, record.offset, record.squares, record.noise)


@inline
def store(record: Record, moments: Moments) -> None:
    record.units = moments.units
    record.anchor = moments.anchor
    record.offset = moments.offset
    record.squares = moments.squares
    record.noise = moments.noise


@inline
def merge(a: Moments, b: Moments) -> Moments:
    """The moments of two sets of units together (Chan, Golub and LeVeque 1983)."""
    if b.units == 0:
        return a
    if a.units == 0:
        return b
    units = a.units + b.units
    apart = (b.anchor - a.anchor) + (b.offset - a.offset)
    shift = apart * (b.units / units)
    squares = a.squares + b.squares + apart * shift * a.units
    return Moments(units, a.anchor, a.offset + shift, squares, a.noise + b.noise)


@inline
def units_before(rows: Rows, cut: int) -> float:
    return rows.before[cut] if len(rows.before) else float(cut)


@inline
def _difference(a: float, b: float) -> float:
    """A subtraction that a `reduction` may not reorder."""
    return a - b


@reduction
def _power_sums(values: Floats, anchor: float) -> tuple[float, float]:
    first = second = 0.0
    for i in range(len(values)):
        distance = _difference(values[i], anchor)
        first += distance
        second += distance * distance
    return first, second


@step
def _scan(rows: Rows, start: int, stop: int) -> Moments:
    """As `segment`, by reading every row."""
    total = nothing()
    if stop <= start:
        return total
    if len(rows.before) == 0:
        units = float(stop - start)
        anchor = rows.value[(start + stop) // 2]
        first, second = _power_sums(rows.value[start:stop], anchor)
        noise = _power_sums(rows.noise[start:stop], 0.0)[0]
        return Moments(units, anchor, first / units, second - first * first / units, noise)
    for i in range(start, stop):
        units = rows.before[i + 1] - rows.before[i]
        noise = units * rows.noise[i] if len(rows.noise) else 0.0
        offset = squares = 0.0
        if len(rows.link):
            bucket = rows.buckets[rows.link[i]]
            offset, squares = bucket.offset, bucket.squares
        total = merge(total, Moments(units, rows.value[i], offset, squares, noise))
    return total


@step
def segment(rows: Rows, start: int, stop: int) -> Moments:
    """Moments of the rows from cut `start` to cut `stop`."""
    bits = WEIGHTED_CHUNK if len(rows.before) else CHUNK
    left, right = -(-start >> bits), stop >> bits
    if left >= right:
        return _scan(rows, start, stop)
    total = merge(_scan(rows, start, left << bits), _scan(rows, right << bits, stop))
    chunks = len(rows.tree) // 2
    left += chunks
    right += chunks
    while left < right:
        if left & 1:
            total = merge(total, load(rows.tree[left]))
        if right & 1:
            total = merge(total, load(rows.tree[right - 1]))
        left = (left + 1) >> 1
        right >>= 1
    return total


@step
def fill_tree(rows: Rows) -> None:
    """Fill `rows.tree`, which has two records for each whole chunk of rows."""
    tree, bits = rows.tree, WEIGHTED_CHUNK if len(rows.before) else CHUNK
    chunks = len(tree) // 2
    for chunk in range(chunks):
        store(tree[chunks + chunk], _scan(rows, chunk << bits, (chunk + 1) << bits))
    for node in range(chunks - 1, 0, -1):
        store(tree[node], merge(load(tree[2 * node]), load(tree[2 * node + 1])))
