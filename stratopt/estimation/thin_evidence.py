"""Signs that a sample shows too little variation for a standard error to be believed."""

import numpy as np

from stratopt.base.array_types import Floats

from .book import Book
from .doubts import Doubt
from .request import MARKS, Statistic
from .variance import SampleDomain

_EXACT = 1e-12  # relative
# How many standard errors one differing unit, in a stratum that showed none, would be worth.
_NOTICED, _NO_INTERVAL = 2, 20
# Values that differ are rare where they are fewer than this many, and than this share.
_RARE_AMOUNTS, _RARE_ANSWERS, _RARE_SHARE = 40, 10, 0.2


def shows_no_variation(request: Statistic, domain: SampleDomain, y: Floats, book: Book) -> bool:
    """Whether y, or its residual from x, has no spread in the strata that were sampled.

    A standard error can still be above 0, since take-all units move a ratio or a domain's mean.
    """
    y = y[domain.sampled]
    if len(y) < 2 or request.stat == "variance":
        return False
    if not request.is_against_x or book.x is None:
        return bool((y == (0 if request.stat in ("total", "count") else y[0])).all())
    x = book.x[domain.sampled]
    largest = np.abs(x).argmax()
    ratio = 1.0 if request.estimator == "difference" or not x[largest] else y[largest] / x[largest]
    return bool((np.abs(y - ratio * x) <= _EXACT * np.abs(y)).all())


def _hidden_effect(domain: SampleDomain, values: Floats, x: Floats | None) -> float:
    """The most that one unit would add to the total, if it differed in a stratum where none does.

    It is taken to differ by as little as any value in the sample does; and, where it has a size
    `x`, by no greater a share of that size than any unit does.
    """
    codes, sampled_values, count = (
        domain.codes[domain.sampled],
        values[domain.sampled],
        len(domain.strata),
    )
    usual = np.zeros(count)
    usual[codes] = sampled_values
    flat = np.bincount(codes, sampled_values != usual[codes], count) == 0
    flat &= np.bincount(codes, minlength=count) > 1
    if not flat.any() or len(distinct := np.unique(values)) < 2:
        return 0.0
    steps = np.concatenate(([np.inf], np.diff(distinct), [np.inf]))
    place = np.searchsorted(distinct, usual[flat])
    nearest = np.minimum(steps[place], steps[place + 1])
    if x is not None and np.isfinite(x).all() and not values[x == 0].any():
        largest = np.zeros(count)
        np.maximum.at(largest, domain.codes, np.abs(x))
        nearest = np.minimum(nearest, np.abs(values[x != 0] / x[x != 0]).max() * largest[flat])
    others = domain.sampling.heaviest[domain.strata][flat] - domain.sampling.unit
    return float((others * nearest).max())


def thin_evidence(
    request: Statistic, domain: SampleDomain, y: Floats, book: Book, se_of_total: float
) -> list[Doubt]:
    if request.stat == "variance" or book.is_y:
        return []
    doubts, is_share = [], request.stat in MARKS
    values = y - book.x if request.estimator and book.x is not None else y
    effect = _hidden_effect(domain, values, None if np.isin(y, (0, 1)).all() else book.x)
    if effect > _NOTICED * se_of_total:
        is_grave = effect > _NO_INTERVAL * se_of_total
        doubts.append(Doubt.HIDDEN_STRATUM if is_grave else Doubt.FLAT_STRATUM)
    sampled_y = y[domain.sampled]
    others = [0.0, 1.0] if is_share else [0.0] if book.x is None else [0.0, book.x[domain.sampled]]
    differing = min(np.count_nonzero(sampled_y != usual) for usual in others)
    most = _RARE_ANSWERS if is_share else _RARE_AMOUNTS
    if differing < min(most, _RARE_SHARE * len(sampled_y)) and len(sampled_y) > 1:
        doubts.append(Doubt.RARE_ANSWER if is_share else Doubt.RARE_AMOUNT)
    return doubts
