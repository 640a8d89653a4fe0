"""Each statistic of one domain: its estimate, and the scores whose total varies as it does."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError

from .book import Book
from .doubts import Doubt
from .intervals import level, limits, multiplier
from .rare_errors import beta_limits, gamma_limits, gamma_limits_of_marks
from .request import Statistic
from .thin_evidence import shows_no_variation, thin_evidence
from .variance import SampleDomain

_ROUNDING = 1e-14  # relative to the estimate, a standard error this small is rounding error
_TIE = 1e-12  # a cumulative share this near to the one sought reaches it
_DF_EFFECT = 1.1  # how much wider an interval must get, without take-all strata, to be noticed
_SATTERTHWAITE_EFFECT = 1.2  # and with Satterthwaite's degrees of freedom


@dataclass(frozen=True)
class Figure:
    estimate: float = math.nan
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    deff: float = math.nan
    doubts: tuple[Doubt, ...] = ()
    df: float | None = None  # where it is not the domain's own


class Linearised(NamedTuple):
    estimate: float
    scores: Floats  # their estimated total varies as the estimate does
    slope: float  # how far a score moves with its y


@contextmanager
def refusing_overflow() -> Iterator[None]:
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, OverflowError):
        raise InputError("The values are too large to square. Use larger units.") from None


def figures(request: Statistic, domain: SampleDomain, y: Floats, book: Book) -> list[Figure]:
    """One figure, or one for each quantile. `y` holds the domain's rows only."""
    if not len(y) or (book.in_scope is not None and not book.in_scope.any()):
        return [Figure(doubts=(Doubt.NO_UNITS,))] * (len(request.quantiles) or 1)
    if request.stat == "quantile":
        distribution = _Distribution(y, domain.weight)
        return [_quantile(request, domain, y, distribution, share) for share in request.quantiles]
    if request.stat == "variance" and len(y) < 2:
        return [Figure(doubts=(Doubt.ONE_UNIT,))]
    linear = (
        _against(request, domain, y, book)
        if request.is_against_x
        else _plain(request.stat, domain, y)
    )
    if linear is None:
        return [Figure(doubts=(Doubt.ZERO_DENOMINATOR,))]
    figure = _figure(request, domain, linear)
    return [figure if domain.is_census else _judged(request, domain, y, book, figure, linear.slope)]


def _judged(
    request: Statistic, domain: SampleDomain, y: Floats, book: Book, figure: Figure, slope: float
) -> Figure:
    """The figure with its limits for rare errors, or else with doubts about the usual ones."""
    if figure.se > 0 and shows_no_variation(request, domain, y, book):
        figure = Figure(figure.estimate, 0.0, doubts=(Doubt.NO_SPREAD,))
    if request.bounds_amounts:
        low, high, doubts = gamma_limits(request, domain, y, book)
    elif request.interval == "gamma":
        low, high, doubts = gamma_limits_of_marks(request, domain, y, book)
    elif request.interval == "beta":
        low, high, doubts = beta_limits(request, domain, y, figure.estimate, figure.se**2)
    elif figure.se > 0:
        thin = thin_evidence(request, domain, y, book, figure.se / abs(slope or math.nan))
        if Doubt.HIDDEN_STRATUM in thin:
            return replace(figure, low=math.nan, high=math.nan, doubts=(Doubt.HIDDEN_STRATUM,))
        low, high, doubts = figure.low, figure.high, (*figure.doubts, *thin)
    else:
        return figure
    return replace(figure, low=low, high=high, doubts=doubts)


def _plain(stat: str, domain: SampleDomain, y: Floats) -> Linearised:
    if stat in ("total", "count"):
        return Linearised(domain.total(y), y, 1.0)
    if stat == "variance":
        y = (y - domain.mean(y)) ** 2 * (len(y) / (len(y) - 1))
    mean = domain.mean(y)
    return Linearised(mean, (y - mean) / domain.size, 1 / domain.size)


def _against(request: Statistic, domain: SampleDomain, y: Floats, book: Book) -> Linearised | None:
    """A ratio, or a mean or total that the known total of x improves."""
    x, known = book.x, book.total or 0.0
    assert x is not None
    y_total, x_total, slope = domain.total(y), domain.total(x), 1.0
    if request.estimator in ("difference", "regression"):
        coefficient = 1.0 if request.estimator == "difference" else _slope(domain, y, x)
        scores = y - coefficient * x
        total = domain.total(scores) + coefficient * known
    elif abs(x_total) <= _ROUNDING * domain.total(np.abs(x)):
        return None
    else:
        ratio = y_total / x_total
        scores = (y - ratio * x) / x_total
        if request.estimator is None:
            return Linearised(ratio, scores, 1 / x_total)
        total, scores, slope = ratio * known, scores * known, known / x_total
    if request.stat == "total":
        return Linearised(total, scores, slope)
    size = book.size or domain.size
    if book.in_scope is not None:  # the number of units is estimated, and adds its own error
        share = domain.mean(book.in_scope)
        size_scores = (
            book.in_scope if book.size is None else (book.in_scope - share) * size / domain.size
        )
        size *= share
        scores = scores - total / size * size_scores
    elif book.size is None and len(y) < len(domain.sampling.codes) and not domain.has_known_size:
        scores = scores - total / size
    return Linearised(total / size, scores / size, slope / size)


def _slope(domain: SampleDomain, y: Floats, x: Floats) -> float:
    """The combined slope, which has the least estimated variance; 0 where x explains nothing."""
    variance = domain.variance(x)
    if math.sqrt(variance) <= _ROUNDING * domain.total(np.abs(x)):
        return 0.0
    return domain.covariance(y, x) / variance


def _figure(request: Statistic, domain: SampleDomain, linear: Linearised) -> Figure:
    estimate, scores, slope = linear
    if domain.is_census:
        return Figure(estimate, 0.0, estimate, estimate)
    if len(scores) == 1 and (request.stat not in ("total", "count") or request.estimator):
        return Figure(estimate, doubts=(Doubt.ONE_UNIT,))
    (variance, effective_df), srs = domain.spread(scores, slope), domain.srs_variance(scores)
    se = math.sqrt(variance)
    if math.isnan(se):
        return Figure(estimate, doubts=(Doubt.ONLY_SINGLE_UNITS,))
    if se <= _ROUNDING * abs(estimate):
        return Figure(estimate, 0.0, doubts=(Doubt.NO_SPREAD,))
    deff = variance / srs if srs > 0 else math.nan
    if request.interval == "satterthwaite":
        df = min(effective_df, max(domain.df, 1))
        return Figure(estimate, se, *limits(request, df, estimate, se), deff, df=df)
    doubts = _df_doubts(request, domain, effective_df)
    return Figure(estimate, se, *limits(request, domain.df, estimate, se), deff, doubts)


def _df_doubts(request: Statistic, domain: SampleDomain, effective_df: float) -> tuple[Doubt, ...]:
    usual, doubts = multiplier(request, domain.df), []
    if request.interval != "normal":
        if domain.df == 0:
            return (Doubt.NO_DF,)
        if multiplier(request, max(domain.sampled_df, 1)) > _DF_EFFECT * usual:
            doubts.append(Doubt.TAKE_ALL_DF)
    if stdtrit(effective_df, level(request)) > _SATTERTHWAITE_EFFECT * usual:
        doubts.append(Doubt.FEW_EFFECTIVE_DF)
    return tuple(doubts)


class _Distribution:
    def __init__(self, values: Floats, weight: Floats) -> None:
        order = np.argsort(values, kind="stable")
        cumulative = np.cumsum(weight[order], dtype=np.longdouble)
        self._values, self._shares = values[order], (cumulative / cumulative[-1]).astype(np.float64)

    def quantile(self, share: float) -> float:
        """The least value with at least this share of the population at or below it."""
        if not 0 <= share <= 1:
            return math.nan
        return float(self._values[np.searchsorted(self._shares, share - _TIE)])


def _quantile(
    request: Statistic, domain: SampleDomain, y: Floats, distribution: _Distribution, share: float
) -> Figure:
    """Woodruff: an interval for the share at or below the estimate, read back as values."""
    estimate = distribution.quantile(share)
    if domain.is_census:
        return Figure(estimate, 0.0, estimate, estimate)
    below = _figure(request, domain, _plain("mean", domain, (y <= estimate).astype(np.float64)))
    if Doubt.NO_SPREAD in below.doubts:
        return Figure(estimate, doubts=(Doubt.OPEN_QUANTILE,))
    if math.isnan(below.low):
        return Figure(estimate, doubts=below.doubts)
    low, high = distribution.quantile(below.low), distribution.quantile(below.high)
    t = multiplier(request, below.df or domain.df, two_sided=True)
    ends = [distribution.quantile(below.estimate + sign * t * below.se) for sign in (-1, 1)]
    figure = replace(below, estimate=estimate, se=(ends[1] - ends[0]) / (2 * t), low=low, high=high)
    if math.isnan(figure.se):
        return replace(figure, doubts=(Doubt.OPEN_QUANTILE,))
    # Ties put more than `share` at or below the estimate, which moves the interval up.
    unmoved_low = distribution.quantile(max(share - t * below.se, 0.0))
    if below.estimate - share > below.se and unmoved_low < ends[0]:
        return replace(figure, doubts=(*figure.doubts, Doubt.TIED_QUANTILE))
    return figure
