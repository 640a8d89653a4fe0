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
from .variance import SampleDomain

Doubted = tuple[float, float, tuple[Doubt, ...]]  # limits, and what to know of them

_FEW = 10  # an answer that is seen less often cannot show its own variance
_CLOSE = 0.9  # an effective sample size within this share of the cautious one is left alone
_SWAYING = 0.1  # the share of the variance that one more unit must be worth, to be noticed


def _gamma(share: float, mean: float, variance: float) -> float:
    return float(gammaincinv(mean**2 / variance, share)) * variance / mean if variance > 0 else 0.0


def gamma_limits(request: Statistic, domain: SampleDomain, y: Floats, book: Book) -> Doubted:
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
    seen = float(amounts[domain.sampled].sum()) if domain.sampling.fpc else 0.0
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
        _require_known_size(domain, book, "mean", "total")
        low, high = low / domain.size, high / domain.size
    return low, high, tuple(doubts)


def _require_known_size(domain: SampleDomain, book: Book, figure: str, other_stat: str) -> None:
    if not domain.has_known_size or book.in_scope is not None:
        raise InputError(
            f"A gamma limit for a {figure} needs a known number of units, and here that number is "
            f"estimated. Use stat={other_stat!r}."
        )


def gamma_limits_of_marks(
    request: Statistic, domain: SampleDomain, y: Floats, book: Book
) -> Doubted:
    """Gamma limits for the count or the share of yes, each of which is an amount of 1."""
    ones = Book(largest=np.ones(len(domain.sampling.size)))
    if request.stat == "count":
        return gamma_limits(request, domain, y, ones)
    _require_known_size(domain, book, "share", "count")
    is_yes_rarer = domain.mean(y) <= 0.5  # the limits are closer for the rarer answer
    rarer = y if is_yes_rarer else 1 - y
    low, high, doubts = gamma_limits(request, domain, rarer, ones._replace(most=domain.size))
    low, high = low / domain.size, high / domain.size
    return (low, high, doubts) if is_yes_rarer else (1 - high, 1 - low, doubts)


def _rests_on_few(domain: SampleDomain, y: Floats, variance: float) -> bool:
    """Whether one more unit would sway a share's variance, in a stratum where an answer is rare.

    A sample that happens to hold fewer such units is further off and claims a smaller variance.
    """
    codes, count = domain.codes[domain.sampled], len(domain.strata)
    yes, seen = np.bincount(codes, y[domain.sampled], count), np.bincount(codes, minlength=count)
    weight = domain.sampling.heaviest[domain.strata][np.minimum(yes, seen - yes) < _FEW]
    one_more = (weight * (weight - domain.sampling.unit)).max(initial=0)
    return bool(one_more > _SWAYING * variance * domain.size**2)


def beta_limits(
    request: Statistic, domain: SampleDomain, y: Floats, share: float, variance: float
) -> Doubted:
    """Korn and Graubard (1998): Clopper and Pearson's limits, at the effective sample size.

    That size comes from the estimated variance, which a few yes cannot show where weights differ.
    The limits then treat every unit as if it had the greatest weight. Where an answer is rare
    only within some strata they are left as they are, and doubted.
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
    is_few = min(share, 1 - share) * domain.size < _FEW * heaviest
    # With nearly equal weights and a small sampling fraction, they are Clopper and Pearson's own.
    is_plain = cautious > _CLOSE * max(effective, domain.sample_size)
    is_widened = bool(is_few and not is_plain and cautious < effective)
    n = cautious if is_widened else effective
    low, high = (  # the lower limit of yes is 1 less the upper limit of no
        float(betaincinv(n * rate + 1, n * (1 - rate), 1 - tail)) if rate < 1 else 1.0
        for rate in (1 - share, share)
    )
    if is_widened:
        return 1 - low, high, (Doubt.CAUTIOUS_BETA,)
    if cautious < _CLOSE * effective and _rests_on_few(domain, y, variance):
        return 1 - low, high, (Doubt.THIN_BETA,)
    return 1 - low, high, ()
