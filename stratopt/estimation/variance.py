"""The sampling variance of a weighted sum, which every statistic is reduced to."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..units import Floats, Mask

Ints = NDArray[np.int64]


def group_sums(codes: Ints, values: Floats, groups: int) -> Floats:
    return np.asarray(np.bincount(codes, values, groups), np.float64)


@dataclass(frozen=True)
class PostStrata:
    codes: Ints  # of each row
    size: Floats
    textbook: bool


@dataclass(frozen=True)
class Sampling:
    """How the rows were drawn: simple random samples without replacement, a stratum at a time."""

    codes: Ints  # each row's stratum
    size: Floats
    drawn: Floats  # more than a stratum's rows, where the rest are outside every domain
    single_unit: str = "error"
    post: PostStrata | None = None

    @cached_property
    def weight(self) -> Floats:
        weight = (self.size / self.drawn)[self.codes]
        if self.post is None:
            return weight
        estimated = group_sums(self.post.codes, weight, len(self.post.size))
        return weight * (self.post.size / estimated)[self.post.codes]

    @cached_property
    def take_all(self) -> Mask:
        return np.equal(self.drawn, self.size)

    @cached_property
    def single(self) -> Mask:
        """The strata whose variance one sampled unit cannot show."""
        return np.equal(self.drawn, 1) & ~self.take_all

    @cached_property
    def is_census(self) -> bool:
        return bool(self.take_all.all())


class Domain:
    """Some rows of a sample. The other rows count as zeros, so the domain's size is random."""

    def __init__(self, sampling: Sampling, rows: Ints, within_stratum: bool = False) -> None:
        self.sampling, self.rows = sampling, rows
        self.weight = sampling.weight[rows]
        self.size = float(self.weight.sum())
        self._strata, self._codes, self._held = np.unique(
            sampling.codes[rows], return_inverse=True, return_counts=True
        )
        take_all = sampling.take_all[self._strata]
        self.df = len(rows) - len(self._strata)
        self.sampled_df = int((self._held - 1)[~take_all].sum())
        # A domain seen only in take-all strata may still have units elsewhere, unless it is
        # defined by the strata.
        follows_strata = within_stratum or (self._held == sampling.drawn[self._strata]).all()
        self.is_census = sampling.is_census or bool(
            take_all.all() and follows_strata and sampling.post is None
        )

    def total(self, values: Floats) -> float:
        return float((self.weight * values).sum())

    def mean(self, values: Floats) -> float:
        rough = self.total(values) / self.size
        return rough + self.total(values - rough) / self.size  # exact where all are equal

    def variance(self, scores: Floats) -> float:
        return self.covariance(scores, scores)

    def covariance(self, first: Floats, second: Floats) -> float:
        """Of the estimated totals of two scores, each given for the domain's rows."""
        sampling, post = self.sampling, self.sampling.post
        if post is None:
            pair = self.weight * first, self.weight * second
            return _stratified(sampling, self._strata, self._codes, self._held, *pair)
        first, second = self._residuals(post, first), self._residuals(post, second)
        if post.textbook:
            return _textbook(post, first * second)
        held = np.bincount(sampling.codes)
        pair = sampling.weight * first, sampling.weight * second
        return _stratified(sampling, np.arange(len(held)), sampling.codes, held, *pair)

    def _residuals(self, post: PostStrata, scores: Floats) -> Floats:
        """For every row of the sample, its score less the mean of its post-stratum."""
        weight, groups = self.sampling.weight, len(post.size)
        padded = np.zeros(len(weight))
        padded[self.rows] = scores
        sums = group_sums(post.codes, weight * padded, groups)
        return padded - (sums / group_sums(post.codes, weight, groups))[post.codes]

    def srs_variance(self, scores: Floats) -> float:
        """What `variance` would be for a simple random sample with as many units of the domain."""
        n = len(self.rows)
        if n < 2:
            return math.nan
        spread = self.mean((scores - self.mean(scores)) ** 2) * n / (n - 1)
        return self.size * (self.size - n) * spread / n


def _stratified(
    sampling: Sampling, strata: Ints, codes: Ints, held: Ints, first: Floats, second: Floats
) -> float:
    """Σ (1 − n/N) · n/(n − 1) · Σ (a − ā)(b − b̄), where a unit without a row has a = b = 0."""
    size, drawn, single = sampling.size[strata], sampling.drawn[strata], sampling.single[strata]
    absent = drawn - held

    def centres(values: Floats) -> Floats:
        mean = group_sums(codes, values, len(strata)) / drawn
        mean += (group_sums(codes, values - mean[codes], len(strata)) - absent * mean) / drawn
        return np.where(single, 0.0, mean) if sampling.single_unit == "adjust" else mean

    a, b = centres(first), centres(second)
    products = group_sums(codes, (first - a[codes]) * (second - b[codes]), len(strata))
    factor = (size - drawn) / size * drawn / np.maximum(drawn - 1, 1)
    covariance = float((factor * (products + absent * a * b)).sum())
    if sampling.single_unit == "average" and single.any():
        return math.nan if single.all() else covariance * len(strata) / int((~single).sum())
    return covariance


def _textbook(post: PostStrata, products: Floats) -> float:
    """N² [(1 − n/N)/n · Σ W s² + Σ (1 − W) s² / n²], for a simple random sample."""
    n, population = len(products), float(post.size.sum())
    share = post.size / population
    spread = group_sums(post.codes, products, len(share)) / (np.bincount(post.codes) - 1)
    proportional = (1 - n / population) / n * float(share @ spread)
    return population**2 * (proportional + float((1 - share) @ spread) / n**2)
