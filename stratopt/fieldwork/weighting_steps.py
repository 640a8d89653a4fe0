"""The steps from design weights to final ones: refusals, filled-in values and post-strata.

Forwards, a step turns the weights before it into those after it. Backwards, it turns the weighted
scores of an estimate into the scores that the step before it sees, and may add error that the
stratified formula cannot see. So the steps chain, and the variance allows for all of them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask


def group_sums(codes: Ints, values: Floats, groups: int) -> Floats:
    return np.asarray(np.bincount(codes, values, groups), np.float64)


class Scores(NamedTuple):
    """A linearised estimate. Each array has an item for every row."""

    weighted: Floats
    slope: Floats  # how far the estimate moves with the row's y
    extra: tuple[Floats, ...] = ()  # their squares add to the variance


class Step(Protocol):
    @property
    def uncertain(self) -> Ints:
        """The strata that this step leaves with an error, even where they were taken whole."""

    def weights(self, before: Floats) -> Floats: ...

    def residuals(self, scores: Scores, before: Floats) -> Scores: ...


@dataclass(frozen=True)
class Refusals:
    """Respondents stand for refusals, in strata where out-of-scope units keep their own weight.

    The respondents are a second phase: a random subsample of the stratum's units in scope.
    """

    codes: Ints  # each row's stratum
    responded: Mask  # this and the next are false in other strata
    refused: Mask
    drawn: Floats
    fpc: bool

    @property
    def uncertain(self) -> Ints:
        return np.unique(self.codes[self.refused])

    def _counts(self) -> tuple[Floats, Floats]:
        """For each row, its stratum's respondents and units in scope; 2 where it has no part."""
        answered, silent = (
            np.bincount(self.codes[rows], minlength=len(self.drawn))[self.codes].astype(np.float64)
            for rows in (self.responded, self.refused)
        )
        return np.maximum(answered, 2), np.maximum(answered + silent, 2)

    def weights(self, before: Floats) -> Floats:
        r, m = self._counts()
        return before * np.where(self.responded, m / r, ~self.refused)

    def residuals(self, scores: Scores, before: Floats) -> Scores:
        (r, m), n = self._counts(), np.maximum(self.drawn[self.codes], 2)
        unadjusted = np.where(self.responded, scores.weighted * r / m, 0.0)
        mean = group_sums(self.codes, unadjusted, len(self.drawn))[self.codes] / r
        second_phase = m * (1 / r - 1 / m)
        correction = 1 - 1 / before if self.fpc else 1.0
        first_phase = correction * n / (n - 1) * (m - 1 - (1 - m / n) * second_phase)
        within = (
            np.sqrt((first_phase + m * second_phase) / (r - 1))
            * (unadjusted - mean)
            * self.responded
        )
        between = np.where(self.responded | self.refused, mean, scores.weighted)
        return Scores(between, scores.slope, (*scores.extra, within))


@dataclass(frozen=True)
class RatioFill:
    """A missing y is its own x times the ratio of y to x among the donors of its class.

    The variance has two parts (Shao and Steel 1999): that of sampling, with the ratio's own error
    in the scores; and that which would be left in a census, under the model y = R x + error.
    An endless population, which has no finite population correction, has only the first.
    """

    strata: Ints
    classes: Ints
    donors: Mask
    filled: Mask
    weight: Floats
    x: Floats  # this and y are 0 in rows that have no part
    y: Floats
    fpc: bool

    @property
    def uncertain(self) -> Ints:
        return np.unique(self.strata[self.filled])

    def _sums(self, values: Floats, rows: Mask) -> Floats:
        """For each row, the sum over some rows of its class."""
        return group_sums(self.classes, values * rows, 1)[self.classes]

    def _per_donor_x(self, values: Floats, rows: Mask) -> Floats:
        base = self._sums(self.weight * self.x, self.donors)
        return self._sums(values, rows) / np.where(base > 0, base, np.inf)

    def predicted(self) -> Floats:
        return self.x * self._per_donor_x(self.weight * self.y, self.donors)

    def weights(self, before: Floats) -> Floats:
        return before

    def residuals(self, scores: Scores, before: Floats) -> Scores:
        x, weight, error = self.x, self.weight, (self.y - self.predicted()) * self.donors
        share = self._per_donor_x(scores.slope * x, self.filled)
        weighted = scores.weighted + share * weight * error
        if not self.fpc:
            return scores._replace(weighted=weighted)
        typical = self._per_donor_x(weight * x * x, self.donors)
        # Fitting the ratio takes up this part of the donors' squared errors.
        base = self._sums(weight * x, self.donors)
        fitted = self._per_donor_x((weight * x) ** 2, self.donors) / np.where(base > 0, base, 1)
        unit_variance = self._per_donor_x(weight * error**2, self.donors) / (1 - fitted)
        # Errors grow with x for sure, and may with its square: a giant gets the larger variance.
        growth = np.maximum(x / np.where(typical > 0, typical, 1), 1)
        part = share * self.donors - scores.slope / weight * np.sqrt(growth) * self.filled
        census = np.sqrt(weight * unit_variance * x) * part
        return Scores(weighted, scores.slope, (*scores.extra, census))


@dataclass(frozen=True)
class PostStrata:
    codes: Ints  # of each row
    size: Floats
    textbook: bool

    @property
    def uncertain(self) -> Ints:
        return np.empty(0, np.int64)

    def weights(self, before: Floats) -> Floats:
        estimated = group_sums(self.codes, before, len(self.size))
        return before * (self.size / np.where(estimated > 0, estimated, 1))[self.codes]

    def residuals(self, scores: Scores, before: Floats) -> Scores:
        """Each row's score, less the mean of its post-stratum."""
        means = group_sums(self.codes, scores.weighted, len(self.size)) / self.size
        return scores._replace(weighted=scores.weighted - self.weights(before) * means[self.codes])
