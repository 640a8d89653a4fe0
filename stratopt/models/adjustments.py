"""What a curve alone misses: freak pairs, shifts in level, domains, and how periods vary."""

import math
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.frames.labels import Groups

from .curve import Curve, Fit, Pairs, fit_curve
from .history import Track

LEAST_PAIRS = 10  # for a curve; with fewer, a domain takes the common one
_MOST_FREAKS = 3  # pairs that are set apart; more would hide a tail that is really heavy
_FREAK_EFFECT = 1.25  # on the sum of sds, to which a sample size is about proportional squared
_FREAK_DISTANCE = 30  # sds from what the other pairs expect
_LEVEL_PRIOR = 5  # units' worth of trust that a domain moves as the rest do
_REFERENCE_FRACTION = 0.1  # of the sample on which a period is scored


Freak = tuple[int, float, float]  # row, x and y


class Screened(NamedTuple):
    pairs: Pairs
    curve: Curve
    freaks: list[Freak]


def _ratio(top: Any, bottom: Any) -> Any:
    return np.divide(top, bottom, out=np.ones(np.shape(top)), where=(bottom > 0) & (top > 0))


def _suspects(pairs: Pairs, fit: Fit) -> list[tuple[int, float]]:
    """The pairs that could move the model alone, and how many sds off would make each a freak."""
    found, spreads, effects = [], [], []
    for end, bin_rows in ((0, fit.bins[0]), (len(pairs.x) - 1, fit.bins[-1])):
        if abs(pairs.x[end]) > 2 * abs(pairs.x[bin_rows].sum() - pairs.x[end]) > 0:
            found.append((end, 2.0))  # a wild x is never many of its own wide sds off
    for bin_rows in fit.bins:
        errors, mass = pairs.weight[bin_rows] * fit.errors[bin_rows], pairs.weight[bin_rows].sum()
        total, worst = errors.sum(), int(errors.argmax())
        spreads.append(math.sqrt(mass * total))
        effects.append(
            (spreads[-1] - math.sqrt(mass * (total - errors[worst])), bin_rows.start + worst)
        )
    effect, place = max(effects)
    if sum(spreads) > _FREAK_EFFECT * (sum(spreads) - effect):
        found.append((int(place), _FREAK_DISTANCE))
    return found


def without_freaks(pairs: Pairs) -> Screened:
    """Fit the curve without the few pairs that alone would decide it.

    Rare large errors are what a model is for, so only a pair that would rule it goes.
    """
    fit, freaks = fit_curve(pairs), list[Freak]()
    while len(freaks) < _MOST_FREAKS and np.count_nonzero(pairs.y) > LEAST_PAIRS:
        for place, distance in _suspects(pairs, fit):
            others = pairs.take(np.arange(len(pairs.x)) != place)
            trial = fit_curve(others)
            mean, sd = trial.curve.at(pairs.x[[place]])
            if abs(pairs.y[place] - mean[0]) > distance * sd[0] + 1e-6 * abs(mean[0]):
                freaks.append((int(pairs.row[place]), pairs.x[place], pairs.y[place]))
                pairs, fit = others, trial
                break
        else:
            break
    return Screened(pairs, fit.curve, freaks)


def _levels(pairs: Pairs, curve: Curve, groups: Ints, prior: float = 0.0) -> Floats:
    """Each pair's group's total over what the curve expects, drawn towards 1 if it is small."""
    expected = pairs.weight * np.abs(curve.at(pairs.x)[0])
    total = np.bincount(groups, expected)
    effective = _ratio(total**2, np.bincount(groups, expected**2))
    levels = _ratio(np.bincount(groups, pairs.weight * np.abs(pairs.y)), total)
    return np.asarray(1 + (levels - 1) * effective / (effective + prior))[groups]


def levelled(pairs: Pairs, curve: Curve) -> Pairs:
    """The pairs, with each y divided by its period's level.

    A rise or fall that a whole period shares changes no CV, so it is not counted as noise.
    """
    return pairs._replace(y=pairs.y / _levels(pairs, curve, pairs.period))


def domain_curves(pairs: Pairs, curve: Curve, count: int) -> list[Curve]:
    """Each domain's own curve, drawn towards that of all domains about their own levels."""
    levels = _levels(
        pairs, curve, pairs.domain * (pairs.period.max() + 1) + pairs.period, _LEVEL_PRIOR
    )
    pairs = pairs._replace(y=pairs.y / levels)
    common, curves = fit_curve(pairs).curve, []
    for rows in Groups([], [()] * count, pairs.domain).positions():
        domain_curve = (
            fit_curve(pairs.take(rows), common).curve if len(rows) >= LEAST_PAIRS else common
        )
        level = float(levels[rows].mean()) if len(rows) else 1.0
        curves.append(domain_curve.scaled(level, level))
    return curves


def period_scores(x: Floats, y: Floats, weight: Floats, curve: Curve) -> tuple[float, float]:
    """A period's squared CV and total, each over what the curve expects; NaN if it cannot say.

    The CV is that of a sample drawn in proportion to the curve's sd, as strata roughly are.
    """
    mean, sd = curve.at(x)
    expected, total = weight @ np.abs(mean), weight @ np.abs(y)
    if not (expected and total and sd.any()):
        return math.nan, math.nan
    fraction = _REFERENCE_FRACTION * sd / np.average(sd, weights=weight)
    inflation = weight * np.maximum(1 / np.maximum(fraction, _REFERENCE_FRACTION / 30) - 1, 0)
    level, net = total / expected, _ratio(abs(weight @ y), abs(weight @ mean))
    squares = _ratio(inflation @ (y - level * mean) ** 2, inflation @ sd**2)
    return float(squares / net**2), float(net)


def track_of(scores: dict[int, tuple[float, float]], lag: int, window: int) -> Track:
    """Each period against the mean of those that were known before it. Keys are time steps."""
    known = {step: scored for step, scored in scores.items() if not math.isnan(scored[0])}
    ratios = [
        np.log(scored / np.mean(before[-window:], axis=0)) * (0.5, 1)
        for step, scored in known.items()
        if (before := [score for other, score in known.items() if other <= step - lag])
    ]
    return Track(*map(tuple, np.round(np.reshape(ratios, (-1, 2)), 6).T.tolist()))
