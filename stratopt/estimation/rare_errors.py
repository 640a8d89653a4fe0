"""Limits that hold where errors are rare, and even where the sample finds none."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError

from .book import Book
from .doubts import Doubt
from .intervals import level
from .request import Statistic
from .variance import Domain

Doubted = tuple[float, float, tuple[Doubt, ...]]  # limits, and what to know of them

_FEW_AT_TOP_WEIGHT = 10  # a count of yes under this many top weights cannot show its own variance
_CLOSE = 0.9  # an effective sample size within this share of the cautious one is left alone


def _gamma(share: float, mean: float, variance: float) -> float:
    return float(gammaincinv(mean**2 / variance, share)) * variance / mean if variance > 0 else 0.0


def gamma_limits(request: Statistic, domain: Domain, y: Floats, book: Book) -> Doubted:
    """Fay and Feuer (1997), for a total of amounts between 0 and x.

    With z the weighted amounts in the sampled strata, and w the greatest that one more could be,
    the upper limit is a quantile of the gamma with mean Σz + w and variance Σz² + w². The lower
    leaves w out. Take-all strata add their exact amount.
    """
    assert book.largest is not None
    errors = y if request.estimator is None or book.x is None else book.x - y
    amounts, doubts = np.maximum(errors, 0.0), []
    z = (domain.weight * amounts)[domain.sampled]
    w = max(
        (domain.sampling.heaviest * book.largest)[domain.possible_strata].max(), z.max(initial=0)
    )
    exact, squares, share = float(amounts[~domain.sampled].sum()), float(z @ z), level(request)
    seen = float(amounts[domain.sampled].sum()) * domain.sampling.unit
    low = exact + max(_gamma(1 - share, z.sum(), squares), seen)
    high = exact + _gamma(share, z.sum() + w, squares + w * w)
    if book.x is not None and (amounts > np.abs(book.x) * (1 + 1e-9)).any():
        doubts.append(Doubt.ABOVE_BOOK)
    else:
        high = min(high, max(book.most, exact + float(z.sum())))
    if (errors < 0).any():
        doubts.append(Doubt.UNDERSTATED)
        low = math.nan
    if request.estimator is not None:
        assert book.total is not None
        low, high = book.total - high, book.total - low
    if request.stat == "mean":
        if not domain.has_known_size or book.in_scope is not None:
            raise InputError(
                "A gamma limit for a mean needs a known number of units, and here that number is "
                "estimated. Use stat='total'."
            )
        low, high = low / domain.size, high / domain.size
    return low, high, tuple(doubts)


def beta_limits(request: Statistic, domain: Domain, share: float, variance: float) -> Doubted:
    """Korn and Graubard (1998): Clopper and Pearson's limits, at the effective sample size.

    That size comes from the estimated variance, which a few yes cannot show where weights differ.
    The limits then treat every unit as if it had the greatest weight.
    """
    tail = 1 - level(request)
    heaviest = float(domain.sampling.heaviest[domain.possible_strata].max())
    effective = domain.size / heaviest
    if variance > 0:
        effective = share * (1 - share) / variance
        if domain.df > 0:
            effective *= (stdtrit(domain.sample_size - 1, tail) / stdtrit(domain.df, tail)) ** 2
    # Half a unit allows for drawing without replacement.
    cautious = domain.size / (heaviest - domain.sampling.unit / 2)
    is_few = min(share, 1 - share) * domain.size < _FEW_AT_TOP_WEIGHT * heaviest
    # With nearly equal weights and a small sampling fraction, they are Clopper and Pearson's own.
    is_plain = cautious > _CLOSE * max(effective, domain.sample_size)
    is_widened = bool(is_few and not is_plain and cautious < effective)
    n = cautious if is_widened else effective
    low, high = (  # the lower limit of yes is 1 less the upper limit of no
        float(betaincinv(n * own + 1, n * (1 - own), 1 - tail)) if own < 1 else 1.0
        for own in (1 - share, share)
    )
    return 1 - low, high, (Doubt.CAUTIOUS_BETA,) * is_widened
