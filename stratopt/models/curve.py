"""The mean and spread of y along x, as straight lines between knots, and how they are fitted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints

# Pairs in a bin, and bins. Smaller and more bins follow the curve more closely, with noisier
# variances.
_LEAST_IN_BIN, _MOST_BINS = 30, 24
_BASELINE = 4  # the mean's last slope is taken from a knot this many times nearer to 0
_HEDGE = 0.25  # standard errors added to a bin's variance, as a search exploits those too low
_PRIOR_PAIRS = 100  # what the other domains' curve counts for, in each bin of a domain's own


@dataclass(frozen=True)
class Curve:
    sizes: tuple[float, ...]  # rising
    means: tuple[float, ...]
    sds: tuple[float, ...]

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Mean and sd. Away from 0, the last slope goes on and the sd grows with x."""
        sizes, means = self.sizes, self.means
        mean, sd = np.interp(x, sizes, means), np.interp(x, sizes, self.sds)
        for end, inner, sign in ((-1, -2, 1), (0, 1, -1)):
            if sign * sizes[end] > 0 and (past := x > sizes[-1] if end else x < sizes[0]).any():
                run, rise = sizes[end], means[end]
                if len(sizes) > 1:
                    run, rise = run - sizes[inner], rise - means[inner]
                mean[past] += (x[past] - sizes[end]) * (rise / run)
                sd[past] *= x[past] / sizes[end]
        return mean, sd

    def scaled(self, mean: float, sd: float) -> "Curve":
        return curve_of(self.sizes, mean * np.array(self.means), sd * np.array(self.sds))


def curve_of(*columns: Any) -> Curve:
    """A curve from its sizes, means and sds, with the last two rounded.

    Nine digits keep a stored model short, and hide the order in which sums were taken.
    """
    sizes, *others = (np.asarray(column, np.float64).tolist() for column in columns)
    means, sds = (tuple(float(f"{value:.9g}") for value in column) for column in others)
    return Curve(tuple(sizes), means, sds)


class Pairs(NamedTuple):
    """In order of x."""

    x: Floats
    y: Floats
    weight: Floats
    row: Ints  # where y came from
    period: Ints
    domain: Ints

    def take(self, rows: Any) -> "Pairs":
        return Pairs(*(field[rows] for field in self))

    @classmethod
    def joined(cls, parts: Iterable["Pairs"]) -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Fit(NamedTuple):
    curve: Curve
    bins: list[slice]
    errors: Floats  # each pair's squared error, in some unit


def _side_starts(size: Floats) -> list[int]:
    """Bins of rising positive sizes: equal in the sum of √(x − least x), so finer at the top."""
    count = len(size)
    bins = count // _LEAST_IN_BIN
    wanted = min(round(2 * bins ** (1 / 3)), bins, _MOST_BINS)
    stride = count // 4096 + 1
    reached = np.cumsum(np.sqrt(size[::stride] - size[0]))
    places = stride * np.searchsorted(reached, reached[-1] * np.arange(1, wanted) / wanted)
    starts = [count]
    for place in places[::-1].tolist():
        start = int(np.searchsorted(size, size[max(min(place, starts[-1] - _LEAST_IN_BIN), 0)]))
        if start >= _LEAST_IN_BIN:
            starts.append(start)
    return [0, *starts[:0:-1]]


def _bin_starts(x: Floats) -> Ints:
    """The first row of each bin of rising sizes.

    Negative values, zeros and positive values never share a bin, and ties are never split.
    """
    zeros, positives = int(np.searchsorted(x, 0.0)), int(np.searchsorted(x, 0.0, "right"))
    starts = {0, zeros, positives}
    if zeros:
        starts.update(zeros - start for start in _side_starts(-x[:zeros][::-1]))
    if positives < len(x):
        starts.update(positives + start for start in _side_starts(x[positives:]))
    return np.array(sorted(starts - {len(x)}))


def _end(sizes: Floats, means: Floats, to: float) -> float:
    """The mean at `to`, beyond the last of these knots, along a slope that noise moves little."""
    near = np.flatnonzero(_BASELINE * np.abs(sizes) <= abs(sizes[-1]))
    other = near[-1] if len(near) else 0 if abs(to) > abs(sizes[-1]) else max(len(sizes) - 2, 0)
    run, rise = sizes[-1], means[-1]
    if len(sizes) > 1:
        run, rise = run - sizes[other], rise - means[other]
    end = float(means[-1] + (to - sizes[-1]) * rise / run)
    return end if end * means[-1] > 0 else 0.0


def _with_ends(x: Floats, sizes: Floats, means: Floats) -> tuple[Floats, Floats, Ints, Floats]:
    """Add a knot at each side's extremes. Also each knot's bin, and its sd over that bin's."""
    knots = [(size, mean, k, 1.0) for k, (size, mean) in enumerate(zip(sizes, means, strict=True))]
    zeros, positives = np.searchsorted(x, 0.0), np.searchsorted(x, 0.0, "right")
    for side, bins in (
        (x[:zeros], np.flatnonzero(sizes < 0)),
        (x[positives:], np.flatnonzero(sizes > 0)),
    ):
        if not len(side):
            continue
        for to, towards_end in ((side[0], bins[::-1]), (side[-1], bins)):
            if not math.isclose(to, size := sizes[towards_end[-1]], rel_tol=1e-13):
                growth = to / size if abs(to) > abs(size) else math.sqrt(to / size)
                knots.append(
                    (to, _end(sizes[towards_end], means[towards_end], to), towards_end[-1], growth)
                )
    sizes, means, bins, growth = np.array(sorted(knots)).T
    return sizes, means, bins.astype(np.int64), growth


def _floored(variances: Floats, centres: Floats, counts: Ints) -> Floats:
    """Raise the variance of a bin with very few pairs to that of the nearest with enough."""
    if (enough := counts >= _LEAST_IN_BIN / 3).all() or not enough.any():
        return variances
    nearest = np.abs(np.abs(centres[enough]) - np.abs(centres)[:, None]).argmin(axis=1)
    return np.where(enough, variances, np.maximum(variances, variances[enough][nearest]))


def fit_curve(pairs: Pairs, prior: Curve | None = None) -> Fit:
    """Each bin's mean, and an sd that gives each bin the squared errors that it has.

    A `prior` lends its shape, at these pairs' own overall spread.
    """
    x, y, weight = pairs[:3]
    starts = _bin_starts(x)
    counts, mass = np.diff(starts, append=len(x)), np.add.reduceat(weight, starts)
    bins = [slice(start, start + count) for start, count in zip(starts, counts, strict=True)]

    def average(*factors: Floats) -> Floats:
        pattern, columns = ",".join("i" * (len(factors) + 1)), (weight, *factors)
        return np.asarray([np.einsum(pattern, *(c[rows] for c in columns)) for rows in bins] / mass)

    centres, means = np.clip(average(x), x[starts], x[starts + counts - 1]), average(y)
    trust = counts / (counts + _PRIOR_PAIRS) if prior else 1.0
    if prior:
        expected, spread = prior.at(x)
        means = trust * means + (1 - trust) * average(expected)
    sizes, means, sources, growth = _with_ends(x, centres, means)
    errors = np.interp(x, sizes, means)
    np.square(np.subtract(errors, y, out=errors), out=errors)
    variances = average(errors)
    errors /= (unit := variances.max() or 1.0)  # a fourth power of y might overflow
    doubt = np.sqrt(np.maximum(average(errors, errors) - (variances / unit) ** 2, 0) / counts)
    variances = variances * counts / np.maximum(counts - 1, 1) + _HEDGE * doubt * unit
    variances = _floored(variances, centres, counts)
    if prior and (lent := average(spread, spread)).any():
        ratio = (mass @ np.sqrt(variances) / (mass @ np.sqrt(lent))) ** 2
        lent *= 1 + (ratio - 1) * len(x) / (len(x) + _LEAST_IN_BIN)
        variances = trust * variances + (1 - trust) * lent
    sds = np.sqrt(variances)
    lines = np.interp(x, sizes, sds[sources] * growth)  # which reach into neighbouring bins
    implied = average(lines, lines)
    sds *= np.sqrt(np.divide(variances, implied, out=np.ones(len(sds)), where=implied > 0))
    return Fit(curve_of(sizes, means, sds[sources] * growth), bins, errors)
