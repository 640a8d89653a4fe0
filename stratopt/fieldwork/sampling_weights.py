"""The final weights of a sample, and the way back from them to the draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask

from .weighting_steps import PostStrata, Scores, Step


@dataclass(frozen=True)
class Sampling:
    """Simple random samples without replacement, a stratum at a time, and then some steps."""

    codes: Ints  # each row's stratum
    size: Floats
    drawn: Floats  # more than a stratum's rows, where the rest are outside every domain
    single_unit: str = "error"
    steps: tuple[Step, ...] = ()
    unseen: Mask | None = None  # the rows that have no value of their own
    fpc: bool = True  # without it the population is endless, and sizes only weigh the strata

    @cached_property
    def correction(self) -> Floats:
        """Each stratum's finite population correction, 1 − n/N."""
        return (self.size - self.drawn) / self.size if self.fpc else np.ones(len(self.size))

    @cached_property
    def _stages(self) -> list[Floats]:
        stages = [(self.size / self.drawn)[self.codes]]
        for step in self.steps:
            stages.append(step.weights(stages[-1]))
        return stages

    @property
    def weight(self) -> Floats:
        return self._stages[-1]

    def residuals(self, scores: Scores) -> Scores:
        for step, before in zip(self.steps[::-1], self._stages[-2::-1], strict=True):
            scores = step.residuals(scores, before)
        return scores

    @property
    def post(self) -> PostStrata | None:
        return next((step for step in self.steps if isinstance(step, PostStrata)), None)

    @cached_property
    def take_all(self) -> Mask:
        """The strata that are known exactly."""
        exact = np.equal(self.correction, 0)
        for step in self.steps:
            exact[step.uncertain] = False
        return exact

    @cached_property
    def single(self) -> Mask:
        """The strata whose variance one sampled unit cannot show."""
        return np.equal(self.drawn, 1) & (self.correction > 0)

    @cached_property
    def is_census(self) -> bool:
        return bool(self.take_all.all())

    @cached_property
    def seen(self) -> Ints:
        """How many rows of each stratum have a value of their own."""
        codes = self.codes if self.unseen is None else self.codes[~self.unseen]
        return np.bincount(codes, minlength=len(self.size))

    @cached_property
    def heaviest(self) -> Floats:
        """Each stratum's greatest weight; 0 for one that is known exactly."""
        # Without the correction, post-strata may be measured in another unit than the strata.
        weights = self.size / self.drawn if self.fpc else np.zeros(len(self.size))
        np.maximum.at(weights, self.codes, self.weight)
        return np.where(self.take_all, 0.0, weights)

    @property
    def unit(self) -> float:
        """How much of its weight a sampled unit is itself: 1, or 0 in an endless population."""
        return 1.0 if self.fpc else 0.0
