"""Slow, obviously right versions of everything that the kernels do."""

import functools
import itertools
import math
from fractions import Fraction

import numba
import numpy as np

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15


def moments(values, weights=None):
    """Size, mean and sum of squares, in exact arithmetic."""
    weights = [1] * len(values) if weights is None else weights
    pairs = [(Fraction(float(v)), Fraction(float(w))) for v, w in zip(values, weights, strict=True)]
    size = sum(w for _, w in pairs)
    mean = sum(v * w for v, w in pairs) / size
    return float(size), float(mean), float(sum(w * (v - mean) ** 2 for v, w in pairs))


def variance(values, ddof):
    if len(values) <= ddof:
        return 0.0
    return float(np.var(values - values[0], ddof=ddof))


def stratifications(x, strata):
    """Every way to cut sorted x between distinct values, as the L + 1 cuts."""
    cuts = [i for i in range(1, len(x)) if x[i] != x[i - 1]]
    return [(0, *inner, len(x)) for inner in itertools.combinations(cuts, strata - 1)]


def least_sum(x, strata, cost, min_size=2):
    """The least sum of cost(start, stop) over stratifications."""
    sums = [
        sum(cost(i, j) for i, j in itertools.pairwise(cuts))
        for cuts in stratifications(x, strata)
        if min(np.diff(cuts)) >= min_size
    ]
    return min(sums, default=math.inf)


def _at(value, h):
    return value[h] if isinstance(value, list | tuple) else value


def combine(lists):
    """The least variance at each total cost, taking one (cost, variance) from each list."""
    front = {0.0: 0.0}
    for options in lists:
        longer = {}
        for (spent, so_far), (cost, added) in itertools.product(front.items(), options):
            key = round(spent + cost, 9)
            longer[key] = min(longer.get(key, math.inf), so_far + added)
        front = longer
    return front


def sample_options(size, spread, least, most, cost=1.0, response=1.0):
    """(cost, variance) for each sample size of a stratum with S² = spread."""
    return [
        (cost * m, size * spread * (size - m * response) / (m * response))
        for m in range(least, min(most, size) + 1)
    ]


def designs(x, y=None, noise=None, certainty=None, **o):
    """Every feasible design under stratify's options, as (cost, mean squared error, total)."""
    order = np.argsort(x)
    x = np.asarray(x, float)[order]
    y = x if y is None else np.asarray(y, float)[order]
    noise = np.zeros(len(x)) if noise is None else noise[order]
    certain = np.zeros(len(x), bool) if certainty is None else np.asarray(certainty, bool)[order]
    strata, min_n, upper = o["strata"], o.get("min_n", 2), o.get("closed", "upper") == "upper"
    limit = o.get("take_all_above", math.inf)
    above = ~certain & (x > limit if upper else x >= limit)
    rest = np.flatnonzero(~certain & ~above)

    @functools.cache  # many designs share a stratum
    def describe(rows, h, whole):
        rows = np.array(rows)
        p = _at(o.get("survival", 1.0), h)
        error = p * noise[rows] + p * (1 - p) * y[rows] ** 2
        spread = variance(p * y[rows], o.get("ddof", 1)) + error.mean()
        least, most = (len(rows),) * 2 if whole else (min_n, o.get("max_n", len(rows)))
        cost, response = _at(o.get("cost", 1.0), h), _at(o.get("response_rate", 1.0), h)
        if certain[rows].all():
            response = o.get("certainty_response_rate", response)
        return sample_options(len(rows), spread, least, most, cost, response), p * y[rows].sum()

    def is_round(cut):
        low, high = x[rest[cut - 1]], x[rest[cut]]
        allowed = o["round_to"]
        if not isinstance(allowed, list):
            allowed = allowed * (low // allowed + np.arange(3))
        return any(low <= b < high if upper else low < b <= high for b in allowed)

    apart = [tuple(np.flatnonzero(mask)) for mask in (above, certain) if mask.any()]
    aside = [describe(rows, strata - 1, True) for rows in apart]
    count = strata - 1 if above.any() else strata
    ways = [(0, *cuts) for cuts in stratifications(x[rest], count)]
    if o.get("take_none"):
        ways += stratifications(x[rest], count + 1)
    for cuts in ways if len(rest) else ():
        groups = [rest[i:j] for i, j in itertools.pairwise(cuts[1:])]
        if (
            min(map(len, groups)) < max(o.get("min_size", 2), min_n)
            or min(len(set(x[rows])) for rows in groups) < o.get("min_distinct", 1)
            or ("round_to" in o and not all(is_round(cut) for cut in cuts[1:-1] if cut))
        ):
            continue
        left_out = _at(o.get("survival", 1.0), 0) * y[rest[: cuts[1]]].sum()
        first_whole = strata - o.get("take_all", 0)
        parts = [describe(tuple(rows), h, h >= first_whole) for h, rows in enumerate(groups)]
        parts += aside
        total = left_out + sum(total for _, total in parts)
        for cost, error in combine(options for options, _ in parts).items():
            yield cost, error + (o.get("bias_penalty", 1.0) * left_out) ** 2, total


def best(candidates, n=None, budget=None, cv=None):
    """The optimum's (cost, error), or None where nothing meets the target."""
    if cv is not None:
        met = [(c, e) for c, e, total in candidates if e <= (cv * total) ** 2 * (1 + 1e-12)]
        return min(met, default=None)
    met = [(c, e) for c, e, _ in candidates if c <= (n or budget) + 1e-9]
    return min(met, key=lambda pair: pair[1], default=None)


@numba.njit
def _add_stratum(before, after, options):
    """Lower after[strata, units used] by one more stratum, with each of its (units, variance)."""
    for units, added in options:
        for h in range(len(before) - 1):
            for used in range(before.shape[1] - int(units)):
                place = h + 1, used + int(units)
                after[place] = min(after[place], before[h, used] + added)


def joint_optimum(x, strata, n, ddof=1):
    """The recursion over (cut, stratum, units used), for populations too large to enumerate."""
    x = np.sort(x)
    cuts = [0, *(np.flatnonzero(np.diff(x)) + 1), len(x)]
    least = np.full((len(cuts), strata + 1, n + 1), np.inf)
    least[0, 0, 0] = 0
    for j in range(1, len(cuts)):
        for i in range(j):
            values = x[cuts[i] : cuts[j]]
            if options := sample_options(len(values), variance(values, ddof), 2, n):
                _add_stratum(least[i], least[j], np.array(options))
    return least[-1, strata, n]


def scramble(bits):
    bits = (bits + GOLDEN) & MASK
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & MASK
    return bits ^ (bits >> 31)


def bits_of(value):
    return int(np.float64(value + 0.0).view(np.uint64))


def text_number(seed, text):
    data, key = text.encode(), scramble(seed)
    state = scramble(key ^ len(data))
    for first in range(0, len(data), 8):
        state = scramble(state ^ int.from_bytes(data[first : first + 8], "little"))
    return scramble(state ^ key)


def row_number(seed, row):
    return scramble((scramble(seed) + row * GOLDEN) & MASK)


SHAPES = ("skewed", "ties", "negative", "clusters", "high outlier", "low outlier", "even")


def population(random, shape, size):
    """Small populations of the kinds that trouble a solver."""
    x = np.round(random.lognormal(3, 1.3, size), 1) + 0.1
    match shape:
        case "ties":
            return np.floor(x / 8)
        case "negative":
            return x * random.choice([-1, 1], size)
        case "clusters":
            return random.integers(0, 3, size) * 1e6 + np.round(random.normal(0, 2, size), 2)
        case "high outlier":
            return np.append(x[1:], 1e13)
        case "low outlier":
            return np.append(x[2:], [-1e13, -3e12])
        case "even":
            return np.arange(1.0, size + 1)
    return x
