"""The sampling variance of a weighted sum, which every statistic is reduced to."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.fieldwork.sampling_weights import Sampling
from stratopt.fieldwork.weighting_steps import PostStrata, Scores, group_sums


class Spread(NamedTuple):
    variance: float
    df: float  # Satterthwaite's (1946), from the strata's parts of the variance


class SampleDomain:
    """Some rows of a sample. The other rows count as zeros, so the domain's size is random."""

    def __init__(self, sampling: Sampling, rows: Ints, within_strata: bool = False) -> None:
        """`within_strata` says that it has no unit outside the strata of these rows."""
        self.sampling, self.rows, self._within_strata = sampling, rows, within_strata
        self.weight = sampling.weight[rows]
        self.size = float(self.weight.sum())
        self.strata, self.codes, self._held = np.unique(
            sampling.codes[rows], return_inverse=True, return_counts=True
        )
        is_seen = np.ones(len(rows), bool) if sampling.unseen is None else ~sampling.unseen[rows]
        self._seen = np.bincount(self.codes[is_seen], minlength=len(self.strata))
        take_all, freedom = sampling.take_all[self.strata], np.maximum(self._seen - 1, 0)
        self.sample_size = int(self._seen.sum())
        self.df, self.sampled_df = int(freedom.sum()), int(freedom[~take_all].sum())
        self.sampled: Mask = is_seen & ~take_all[self.codes]  # the rows that stand for others
        # A domain seen only in take-all strata may still have units elsewhere, unless it is
        # defined by the strata.
        follows_strata = within_strata or (self._held == sampling.drawn[self.strata]).all()
        self.is_census = sampling.is_census or bool(
            take_all.all() and follows_strata and sampling.post is None
        )

    @cached_property
    def possible_strata(self) -> Ints:
        """The strata in which the domain may have units."""
        return self.strata if self._within_strata else np.arange(len(self.sampling.size))

    @property
    def has_known_size(self) -> bool:
        return math.isclose(self.size, self.sampling.size[self.possible_strata].sum())

    def total(self, values: Floats) -> float:
        return float((self.weight * values).sum())

    def mean(self, values: Floats) -> float:
        rough = self.total(values) / self.size
        return rough + self.total(values - rough) / self.size  # exact where all are equal

    def variance(self, scores: Floats) -> float:
        return self.covariance(scores, scores)

    def covariance(self, first: Floats, second: Floats) -> float:
        """The covariance of the estimated totals of two scores, given for the domain's rows."""
        return float(self._parts(first, second, 0.0).sum())

    def spread(self, scores: Floats, slope: float) -> Spread:
        """The variance of the estimated total of these scores, and its degrees of freedom.

        `slope` is how far a score moves with its y, which matters where y was filled in.
        """
        parts, seen = self._parts(scores, scores, slope), self._seen
        if self.sampling.steps:
            seen = self.sampling.seen.copy()
            seen[self.strata] = self._seen
        variance = float(parts.sum())
        if not variance > 0 or len(parts) != len(seen):
            return Spread(variance, self.df)
        df = 1 / float(((parts / variance) ** 2 / np.maximum(seen - 1, 1)).sum())
        return Spread(variance, df)

    def _parts(self, first: Floats, second: Floats, slope: float) -> Floats:
        """One for each stratum: of the domain, or of the sample where a step ties them together."""
        sampling, post = self.sampling, self.sampling.post
        if not sampling.steps:
            pair = self.weight * first, self.weight * second
            return _stratified(sampling, self.strata, self.codes, self._held, *pair)
        a = self._residuals(first, slope)
        b = a if second is first else self._residuals(second, slope)
        if post is not None and post.textbook:
            products = a.weighted * b.weighted / sampling.weight**2
            return np.array([_textbook(post, products, sampling.fpc)])
        count = len(sampling.size)
        held = np.bincount(sampling.codes, minlength=count)
        parts = _stratified(
            sampling, np.arange(count), sampling.codes, held, a.weighted, b.weighted
        )
        for one, other in zip(a.extra, b.extra, strict=True):
            parts += group_sums(sampling.codes, one * other, count)
        return parts

    def _residuals(self, scores: Floats, slope: float) -> Scores:
        padded = np.zeros((2, len(self.sampling.codes)))
        padded[:, self.rows] = self.weight * scores, self.weight * slope
        return self.sampling.residuals(Scores(*padded))

    def srs_variance(self, scores: Floats) -> float:
        """What `variance` would be for a simple random sample with as many units of the domain."""
        n = self.sample_size
        if n < 2:
            return math.nan
        spread = self.mean((scores - self.mean(scores)) ** 2) * n / (n - 1)
        return self.size * (self.size - n * self.sampling.unit) * spread / n


def _stratified(
    sampling: Sampling, strata: Ints, codes: Ints, held: Ints, first: Floats, second: Floats
) -> Floats:
    """(1 − n/N) · n/(n − 1) · Σ (a − ā)(b − b̄), where a unit without a row has a = b = 0."""
    drawn, single = sampling.drawn[strata], sampling.single[strata]
    correction, absent = sampling.correction[strata], drawn - held

    def centres(values: Floats) -> Floats:
        mean = group_sums(codes, values, len(strata)) / drawn
        mean += (group_sums(codes, values - mean[codes], len(strata)) - absent * mean) / drawn
        if sampling.single_unit == "adjust":
            return np.where(single, values.sum() / drawn.sum(), mean)
        return mean

    a, b = centres(first), centres(second)
    products = group_sums(codes, (first - a[codes]) * (second - b[codes]), len(strata))
    parts = correction * drawn / np.maximum(drawn - 1, 1) * (products + absent * a * b)
    if sampling.single_unit == "average" and single.any():
        parts *= math.nan if single.all() else len(strata) / int((~single).sum())
    return np.asarray(parts)


def _textbook(post: PostStrata, products: Floats, fpc: bool) -> float:
    """N² [(1 − n/N)/n · Σ W s² + Σ (1 − W) s² / n²], for a simple random sample."""
    n, population = len(products), float(post.size.sum())
    share = post.size / population
    spread = group_sums(post.codes, products, len(share)) / (np.bincount(post.codes) - 1)
    correction = 1 - n / population if fpc else 1.0
    proportional = correction / n * float(share @ spread)
    return population**2 * (proportional + float((1 - share) @ spread) / n**2)
