"""The prices of several limits that give the highest bound, as far as the known designs tell.

A design's figures are its cost and then each variable's variance. The objective and every limit
are sums of figures over domains, and each limit is scaled to be at most 1.
"""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Ints, Records, inline, kernel, reduction, step
from .several_units import next_stride

# The share of the heat left in the last round. Less ends nearer the true prices, but less steadily.
_COOLING = 0.03
# A broken limit's price is at least this share of the cost, times its excess. More brings a price
# back from zero in fewer rounds, and may overshoot.
_REVIVAL = 0.01
_FADING = 1e-6  # what is left of that in the last round, so that a small price can settle


class Terms(NamedTuple):
    """Domain d adds scale[i] times its figure[i] to limit[i], for i from starts[d] to the next."""

    starts: Ints
    limit: Ints
    figure: Ints
    scale: Floats
    objective: Floats  # what each figure adds to the objective, in any domain


class Designs(NamedTuple):
    """The known designs of each domain: those from starts[d] to the next."""

    starts: Ints
    samples: Records  # a SAMPLE for each design and stratum
    spreads: Floats  # by design, stratum and variable


class _Scratch(NamedTuple):
    weights: Floats
    figures: Floats  # by design
    used: Floats  # by limit
    worth: Floats  # by limit: the value of its domains
    strides: Floats


@step
def _fill_figures(designs: Designs, i: int, weights: Floats, figures: Floats) -> float:
    """A design's figures with its best fractional sample sizes. Returns their priced sum."""
    for f in range(len(figures)):
        figures[f] = 0.0
    value = 0.0
    for h in range(designs.samples.shape[1]):
        sample, spreads, blended = designs.samples[i, h], designs.spreads[i, h], 0.0
        if sample.population == 0:
            continue
        for variable in range(len(spreads)):
            blended += weights[variable + 1] * spreads[variable]
        units = np.sqrt(blended * sample.population / (sample.response * sample.cost * weights[0]))
        units = min(max(units, sample.least), sample.most)
        factor = sample.population / (units * sample.response) - 1
        figures[0] += sample.cost * units
        for variable in range(len(spreads)):
            figures[variable + 1] += spreads[variable] * factor
        value += weights[0] * sample.cost * units + blended * factor
    return value


@step
def _add_domain(
    terms: Terms, designs: Designs, d: int, first: int, last: int,
    prices: Floats, heat: float, values: Floats, scratch: _Scratch,
) -> float:  # fmt: skip
    """Add a blend of a domain's designs to the limits, and return the least of their `values`.

    A design weighs less by e for each `heat` of that value by which it is dearer. Such a blend
    changes smoothly with the prices, where the best design alone would jump.
    """
    weights, least, total = scratch.weights, np.inf, 0.0
    for f in range(len(weights)):
        weights[f] = terms.objective[f]
    for t in range(terms.starts[d], terms.starts[d + 1]):
        weights[terms.figure[t]] += prices[terms.limit[t]] * terms.scale[t]
    for i in range(first, last):
        values[i] = _fill_figures(designs, i, weights, scratch.figures[i - first])
        least = min(least, values[i])
    for f in range(len(weights)):  # from here on, the array holds the blend's figures
        weights[f] = 0.0
    for i in range(first, last):
        if values[i] <= least * (1 + 20 * heat):
            share = np.exp((least - values[i]) / (heat * least)) if values[i] > least else 1.0
            total += share
            for f in range(len(weights)):
                weights[f] += share * scratch.figures[i - first, f]
    for t in range(terms.starts[d], terms.starts[d + 1]):
        scratch.used[terms.limit[t]] += terms.scale[t] * weights[terms.figure[t]] / total
        scratch.worth[terms.limit[t]] += least
    return least


@inline
def _move_price(prices: Floats, j: int, scratch: _Scratch, revival: float) -> None:
    """Raise limit j's price if it is broken, or else lower it, and clear its sums."""
    excess = scratch.used[j] - 1
    scratch.strides[j] = next_stride(scratch.strides[j], excess > 0)
    least = scratch.worth[j] * (revival * min(excess, 1.0) if excess > 0 else 1e-13)
    prices[j] = min(max(prices[j] * np.exp(scratch.strides[j]), least, 1e-200), 1e100)
    scratch.used[j] = scratch.worth[j] = 0.0


@inline
def _most_designs(designs: Designs) -> int:
    most = 0
    for d in range(len(designs.starts) - 1):
        most = max(most, designs.starts[d + 1] - designs.starts[d])
    return most


@kernel
def tune_prices(
    terms: Terms, designs: Designs, prices: Floats, rounds: int, heat: float, values: Floats
) -> None:
    """Move `prices` towards the best. `values` gets each design's priced cost at those."""
    count, width = len(prices), len(terms.objective)
    used, worth, strides = np.zeros(count), np.zeros(count), np.zeros(count)
    figures = np.empty((_most_designs(designs), width))
    scratch = _Scratch(np.empty(width), figures, used, worth, strides)
    for turn in range(rounds + 1):
        cooled = heat * _COOLING ** (turn / rounds)
        for d in range(len(designs.starts) - 1):
            first, last = designs.starts[d], designs.starts[d + 1]
            _add_domain(terms, designs, d, first, last, prices, cooled, values, scratch)
        if turn < rounds:
            revival = _REVIVAL * _FADING ** (turn / rounds)
            for j in range(count):
                _move_price(prices, j, scratch, revival)


@kernel
def value_alone(
    terms: Terms, designs: Designs, prices: Floats, is_local: Records, rounds: int, values: Floats
) -> None:
    """Each design's priced cost, if it must meet by itself the limits on its domain alone.

    Those are `is_local`. The other limits keep their prices.
    """
    count, width, trial = len(prices), len(terms.objective), prices.copy()
    used, worth, strides = np.zeros(count), np.zeros(count), np.zeros(count)
    scratch = _Scratch(np.empty(width), np.empty((1, width)), used, worth, strides)
    for d in range(len(designs.starts) - 1):
        limits = terms.limit[terms.starts[d] : terms.starts[d + 1]]
        for i in range(designs.starts[d], designs.starts[d + 1]):
            for j in limits:
                trial[j], strides[j], used[j], worth[j] = prices[j], 0.0, 0.0, 0.0
            highest = -np.inf
            for _ in range(rounds):
                value = _add_domain(terms, designs, d, i, i + 1, trial, 1.0, values, scratch)
                for j in limits:
                    if is_local[j] and worth[j] > 0:  # a limit on a blend is listed several times
                        value -= trial[j]
                        _move_price(trial, j, scratch, _REVIVAL)
                highest = max(highest, value)
            values[i] = highest


@reduction
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inline
def _holds(basis: Ints, column: int) -> bool:
    for member in basis:  # noqa: SIM110
        if member == column:
            return True
    return False


@kernel
def pivot(columns: Floats, costs: Floats, basis: Ints, inverse: Floats, most_pivots: int) -> None:
    """The simplex method for the least costs · x, where the columns times x add up to all ones.

    `columns` has a row for each. `inverse` is that of the `basis` columns, and follows them.
    """
    size, scale = len(basis), 0.0
    duals, direction = np.empty(size), np.empty(size)
    for i in range(size):
        scale = max(scale, abs(costs[basis[i]]))
    for _ in range(most_pivots):
        duals[:] = 0.0
        for i in range(size):
            for k in range(size):
                duals[k] += costs[basis[i]] * inverse[i, k]
        entering, lowest = -1, -1e-13 * scale
        for column in range(len(costs)):
            reduced = costs[column] - _dot(duals, columns[column])
            if reduced < lowest and not _holds(basis, column):
                entering, lowest = column, reduced
        if entering < 0:
            return
        largest = 0.0
        for i in range(size):
            direction[i] = _dot(inverse[i], columns[entering])
            largest = max(largest, abs(direction[i]))
        leaving, shortest = -1, np.inf
        for i in range(size):
            if direction[i] > 1e-9 * largest:
                ratio = (max(inverse[i].sum(), 0.0) + 1e-14) / direction[i]
                if ratio < shortest:
                    leaving, shortest = i, ratio
        if leaving < 0:
            return
        for k in range(size):
            inverse[leaving, k] /= direction[leaving]
        for i in range(size):
            if i != leaving:
                for k in range(size):
                    inverse[i, k] -= direction[i] * inverse[leaving, k]
        basis[leaving] = entering
