"""Confidence limits around an estimate."""

import math

from scipy.special import expit, logit, ndtri, stdtrit

from .request import SHARES, Statistic

Limits = tuple[float, float]


def level(request: Statistic, *, two_sided: bool = False) -> float:
    """The chance that one limit holds."""
    return 1 - (1 - request.confidence) / (2 if two_sided or request.side == "both" else 1)


def multiplier(request: Statistic, df: float, *, two_sided: bool = False) -> float:
    """How many standard errors a limit lies from the estimate."""
    share = level(request, two_sided=two_sided)
    if request.interval == "normal":
        return float(ndtri(share))
    return float(stdtrit(df, share)) if df > 0 else math.nan


def limits(request: Statistic, df: float, estimate: float, se: float) -> Limits:
    reach = multiplier(request, df) * se
    if request.stat in SHARES:
        if not 0 < estimate < 1:
            return math.nan, math.nan
        centre, reach = float(logit(estimate)), reach / (estimate * (1 - estimate))
        return float(expit(centre - reach)), float(expit(centre + reach))
    low = estimate - reach
    return 0.0 if low < 0 and request.stat in ("variance", "count") else low, estimate + reach


def keep_side(request: Statistic, low: float, high: float) -> Limits:
    """The limits, with the other end of a one-sided interval made infinite."""
    return (
        -math.inf if request.side == "upper" else low,
        math.inf if request.side == "lower" else high,
    )
