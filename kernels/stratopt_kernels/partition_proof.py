"""The best grouping of a few cells, by a recursion over the subsets of each block.

A block's figures are its cost, each variable's variance, and its number of groups. The objective
and every limit are sums of figures, and each limit is at most 1. At any prices on the limits, the
recursion gives the least priced value, and so a bound. `close_gap` then visits every partition
whose priced value leaves room for a better design.

A subset is a number with a bit for each cell. Groups are taken in order of their highest cell.
"""

from typing import NamedTuple, cast

import numpy as np

from .costs import best_units
from .jit import Floats, Ints, Record, Records, inline, kernel, step
from .records import record_type
from .several_units import next_stride

PROGRESS = record_type(
    [(name, "f8") for name in ("best", "step", "ceiling", "doubt", "work", "most_work")]
    + [("doubts", "i8"), ("stop", "i8")]
)

_FIRST = cast(int, np.int64(0))  # for a plain 0, Numba would compile a callee once more
_CAP = 1 + 5e-14  # so that rounding never decides whether a limit is met
_ROUNDING = 1e-13  # of a priced value, which its bound gives away
_PRICE_ROUNDS = 60  # for one partition; most are ruled out in the first few
_MOST_SIZES = 50_000  # sample sizes tried for one partition, before it is left in doubt


class Subsets(NamedTuple):
    """Block b has its subsets from starts[b] to the next, beginning with the empty one."""

    starts: Ints
    samples: Records  # a SAMPLE for each
    spreads: Floats  # N S², by subset and variable
    most_groups: Ints  # by block
    values: Floats  # of each subset as one group, at the latest prices
    least: Floats  # [k, s]: the least value of subset s, once k of its block's groups are used


class Findings(NamedTuple):
    """A partition is a list of subsets that ends with -1."""

    progress: Records  # one PROGRESS: `doubt` is the least bound of the doubts that had no room
    chosen: Ints  # the best partition found
    units: Floats  # its sample sizes
    doubts: Ints  # partitions whose best sample sizes were not settled
    bounds: Floats  # of those


@inline
def _factor(sample: Record, units: float) -> float:
    responding = units * sample.response
    return float((sample.population - responding) / responding)


@inline
def _best_size(sample: Record, unit_price: float, weight: float) -> float:
    reach = weight * sample.population / sample.response
    return best_units(reach, unit_price, sample.least, sample.most)


@inline
def _blended(subsets: Subsets, s: int, weights: Floats) -> float:
    total = 0.0
    for v in range(subsets.spreads.shape[1]):
        total += weights[v + 1] * subsets.spreads[s, v]
    return total


@inline
def _highest_cell(subset: int) -> int:
    bit = 1
    while 2 * bit <= subset:
        bit *= 2
    return bit


@step
def _best_first_group(subsets: Subsets, start: int, subset: int, used: int) -> tuple[int, float]:
    """The group of a subset's highest cell that gives the least value in all, and that value."""
    others = subset - _highest_cell(subset)
    best, least, left = subset, np.inf, others
    while True:
        value = subsets.values[start + subset - left] + subsets.least[used + 1, start + left]
        if value < least:
            best, least = subset - left, value
        if left == 0:
            return best, least
        left = (left - 1) & others


@kernel
def price_subsets(subsets: Subsets, weights: Floats, figures: Floats) -> None:
    """Fill `values` and `least` at each block's `weights`, and its best partition's figures."""
    for b in range(len(subsets.most_groups)):
        start, count = subsets.starts[b], subsets.starts[b + 1] - subsets.starts[b]
        for s in range(start + 1, start + count):
            sample, weight = subsets.samples[s], _blended(subsets, s, weights[b])
            sample.units = _best_size(sample, weights[b, 0] * sample.cost, weight)
            value = weights[b, 0] * sample.cost * sample.units + weights[b, -1]
            subsets.values[s] = value + weight * _factor(sample, sample.units)
        for used in range(subsets.most_groups[b], -1, -1):
            subsets.least[used, start] = 0.0
            # Each group takes the highest cell left, so only the lower cells can remain.
            for subset in range(1 if used else count - 1, count >> used):
                value = np.inf
                if used < subsets.most_groups[b]:
                    value = _best_first_group(subsets, start, subset, used)[1]
                subsets.least[used, start + subset] = value
        for f in range(figures.shape[1]):
            figures[b, f] = 0.0
        subset, used = count - 1, _FIRST
        while subset:
            group = _best_first_group(subsets, start, subset, used)[0]
            sample = subsets.samples[start + group]
            figures[b, 0] += sample.cost * sample.units
            for v in range(subsets.spreads.shape[1]):
                factor = _factor(sample, sample.units)
                figures[b, v + 1] += subsets.spreads[start + group, v] * factor
            figures[b, -1] += 1
            subset, used = subset - group, used + 1


class _Leaf(NamedTuple):
    """One partition. Row 0 is the objective, and the others are the limits."""

    groups: Ints
    per_unit: Floats  # this and the next by group and row
    load: Floats
    sums: Floats  # [h, row]: of the groups before h
    rest: Floats  # [h, row]: the least that the groups from h can add
    prices: Floats  # by row
    trial: Floats
    strides: Floats
    centre: Floats  # this and all below by group: the best size at the prices
    units: Floats
    unit_price: Floats
    weight: Floats
    lost: Floats  # the priced value that the sizes before it have given away


@inline
def _add_group(subsets: Subsets, leaf: _Leaf, h: int) -> None:
    units = leaf.units[h]
    factor = _factor(subsets.samples[leaf.groups[h]], units)
    for j in range(len(leaf.prices)):
        leaf.sums[h + 1, j] = (
            leaf.sums[h, j] + leaf.per_unit[h, j] * units + leaf.load[h, j] * factor
        )


@step
def _lay_out(subsets: Subsets, rows: Floats, blocks: Ints, leaf: _Leaf, count: int) -> None:
    for j in range(len(leaf.prices)):
        leaf.sums[0, j] = leaf.rest[count, j] = 0.0
        for h in range(count - 1, -1, -1):
            row, sample = rows[blocks[h], j], subsets.samples[leaf.groups[h]]
            leaf.per_unit[h, j] = row[0] * sample.cost
            leaf.load[h, j] = _blended(subsets, leaf.groups[h], row)
            leaf.sums[0, j] += row[-1]
            least = leaf.per_unit[h, j] * sample.least + leaf.load[h, j] * _factor(
                sample, sample.most
            )
            leaf.rest[h, j] = leaf.rest[h + 1, j] + least


@step
def _may_win(leaf: _Leaf, h: int, ceiling: float) -> bool:
    """Whether the sizes before h leave room within the ceiling and every limit."""
    for j in range(len(leaf.prices)):
        if leaf.sums[h, j] + leaf.rest[h, j] > (_CAP if j else ceiling):
            return False
    return True


@step
def _keep(leaf: _Leaf, count: int, findings: Findings) -> None:
    progress = findings.progress[0]
    progress.best = leaf.sums[count, 0]
    progress.ceiling = ceiling_below(progress.best, progress.step)
    for h in range(count):
        findings.chosen[h], findings.units[h] = leaf.groups[h], leaf.units[h]
    findings.chosen[count] = -1


@kernel
def ceiling_below(value: float, cost_step: float) -> float:
    """The greatest objective that counts as better than `value`."""
    return min(value - cost_step * (1 - 1e-6), value * (1 - 4e-10))


@step
def _bound_at(subsets: Subsets, leaf: _Leaf, count: int, prices: Floats) -> float:
    """Give each group its best size at these prices, and return the partition's bound."""
    for h in range(count):
        leaf.unit_price[h] = leaf.weight[h] = 0.0
        for j in range(len(prices)):
            leaf.unit_price[h] += prices[j] * leaf.per_unit[h, j]
            leaf.weight[h] += prices[j] * leaf.load[h, j]
        sample = subsets.samples[leaf.groups[h]]
        leaf.units[h] = leaf.centre[h] = _best_size(sample, leaf.unit_price[h], leaf.weight[h])
        _add_group(subsets, leaf, h)
    bound = leaf.sums[count, 0] * (1 - _ROUNDING)
    for j in range(1, len(prices)):
        bound += prices[j] * (leaf.sums[count, j] * (1 - _ROUNDING) - _CAP)
    return float(bound)


@step
def _fit_prices(
    subsets: Subsets, leaf: _Leaf, count: int, prices: Floats, findings: Findings
) -> float:
    """Raise the partition's bound by prices of its own, which are left in the leaf."""
    progress, highest = findings.progress[0], -np.inf
    for j in range(len(prices)):
        leaf.trial[j], leaf.strides[j] = prices[j], 0.0
    for _ in range(_PRICE_ROUNDS):
        bound = _bound_at(subsets, leaf, count, leaf.trial)
        progress.work += count * len(prices)
        if bound > highest:
            highest = bound
            for j in range(len(prices)):
                leaf.prices[j] = leaf.trial[j]
        if _may_win(leaf, count, progress.ceiling):
            _keep(leaf, count, findings)
        if highest > progress.ceiling:
            break
        for j in range(1, len(prices)):
            is_broken = leaf.sums[count, j] > _CAP
            leaf.strides[j] = next_stride(leaf.strides[j], is_broken)
            if is_broken:  # a price of 0 cannot grow by factors
                leaf.trial[j] = max(leaf.trial[j], 1e-2 * abs(leaf.strides[j]) * progress.best)
            leaf.trial[j] *= np.exp(leaf.strides[j])
    return highest


@inline
def _loss(subsets: Subsets, leaf: _Leaf, h: int) -> float:
    """How much more a group's size costs at the prices than its best; infinite if not allowed."""
    sample, units, centre = subsets.samples[leaf.groups[h]], leaf.units[h], leaf.centre[h]
    if not sample.least <= units <= sample.most:
        return np.inf
    saved = leaf.weight[h] * sample.population / (sample.response * units * centre)
    return float((units - centre) * (leaf.unit_price[h] - saved))


@step
def _try_sizes(subsets: Subsets, leaf: _Leaf, count: int, findings: Findings) -> bool:
    """Try all the sizes that the bound leaves room for. False if they were too many.

    Each group's sizes go up from its best at the prices, and then down.
    """
    progress, h = findings.progress[0], _FIRST
    bound, leaf.lost[0] = _bound_at(subsets, leaf, count, leaf.prices), 0.0
    for _ in range(_MOST_SIZES):
        progress.work += len(leaf.prices)
        lost = leaf.lost[h] + _loss(subsets, leaf, h)
        if bound + lost <= progress.ceiling:
            _add_group(subsets, leaf, h)
            if _may_win(leaf, h + 1, progress.ceiling):
                if h + 1 < count:
                    h += 1
                    leaf.lost[h], leaf.units[h] = lost, leaf.centre[h]
                    continue
                _keep(leaf, count, findings)
        elif leaf.units[h] >= leaf.centre[h]:
            leaf.units[h] = leaf.centre[h] - 1
            continue
        elif h == 0:
            return True
        else:
            h -= 1
        leaf.units[h] += 1 if leaf.units[h] >= leaf.centre[h] else -1
    return False


@step
def _settle(subsets: Subsets, leaf: _Leaf, count: int, prices: Floats, findings: Findings) -> None:
    """Find a partition's best sizes if they beat the ceiling, or else note it as in doubt."""
    progress = findings.progress[0]
    if not _may_win(leaf, _FIRST, progress.ceiling):
        return
    bound = _fit_prices(subsets, leaf, count, prices, findings)
    if bound > progress.ceiling or _try_sizes(subsets, leaf, count, findings):
        return
    if progress.doubts == len(findings.bounds):
        progress.doubt = min(progress.doubt, bound)
        return
    for h in range(count):
        findings.doubts[progress.doubts, h] = leaf.groups[h]
    findings.doubts[progress.doubts, count], findings.bounds[progress.doubts] = -1, bound
    progress.doubts += 1


@kernel
def close_gap(subsets: Subsets, rows: Floats, prices: Floats, findings: Findings) -> bool:
    """Settle every partition that the prices leave room for. False if it was stopped first.

    `rows` has what each block's figures add to the objective and to each limit. `prices` begin with
    the objective's 1, and `price_subsets` must have been called last for them.
    """
    progress, depth, width = findings.progress[0], len(findings.chosen), len(prices)
    leaf = _Leaf(
        np.empty(depth, np.int64), np.empty((depth, width)), np.empty((depth, width)),
        np.empty((depth, width)), np.empty((depth, width)), np.empty(width), np.empty(width),
        np.empty(width), np.empty(depth), np.empty(depth), np.empty(depth), np.empty(depth),
        np.empty(depth),
    )  # fmt: skip
    last_block, allowed = len(subsets.most_groups) - 1, 0.0
    later = np.zeros(last_block + 1)  # the least value of the blocks after each
    for b in range(last_block, 0, -1):
        later[b - 1] = later[b] + subsets.least[0, subsets.starts[b + 1] - 1]
    for j in range(1, width):
        allowed += prices[j] * _CAP
    # For each group on the path: its block, the groups and value before it, the cells that it may
    # take beside its highest, and those of them that it leaves. All are tried once that is -1.
    blocks, used, before = np.zeros(depth, np.int64), np.zeros(depth, np.int64), np.zeros(depth)
    cells, others, left = blocks.copy(), blocks.copy(), blocks.copy()
    h, cells[0] = _FIRST, subsets.starts[1] - 1
    left[0] = others[0] = cells[0] - _highest_cell(cells[0])
    while h >= 0:
        if left[h] < 0:
            h -= 1
            continue
        progress.work += 1
        if progress.stop or progress.work > progress.most_work:
            return False
        b, rest = blocks[h], left[h]
        start, left[h] = subsets.starts[b], (rest - 1) & others[h] if rest else -1
        leaf.groups[h] = start + cells[h] - rest
        value = before[h] + subsets.values[leaf.groups[h]]
        least = value + subsets.least[used[h] + 1, start + rest] + later[b]
        if least * (1 - _ROUNDING) - allowed > progress.ceiling:
            continue
        if rest == 0 and b == last_block:
            _lay_out(subsets, rows, blocks, leaf, h + 1)
            progress.work += (h + 1) * width
            _settle(subsets, leaf, h + 1, prices, findings)
            continue
        h += 1
        if rest:
            blocks[h], used[h], cells[h] = b, used[h - 1] + 1, rest
        else:
            blocks[h], used[h] = b + 1, 0
            cells[h] = subsets.starts[b + 2] - subsets.starts[b + 1] - 1
        before[h] = value
        left[h] = others[h] = cells[h] - _highest_cell(cells[h])
    return True
