"""What each study variable is: a column, or a model's mean and error variance at each size."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.frames.labels import Label, label_key
from stratopt_kernels.table import PARTS

from .forms import conditional_moments
from .history import in_domain


class Variable(NamedTuple):
    role: str  # the column that holds it, or of which its model is a function
    model: Any = None
    by: Sequence[str] = ()  # the domain columns, since a learned model may differ by domain
    # For RandomReplacement: the mean and variance of the sizes in each domain, by its key.
    overall: Mapping[tuple[str, ...], tuple[float, float]] = {}
    survival: float = 1.0  # where it is folded into the moments, and not left to the strata

    @property
    def is_size(self) -> bool:
        return self.role == "x" and self.model is None

    def moments(
        self, column: Floats, starts: Ints, labels: Sequence[tuple[Label, ...]]
    ) -> tuple[Floats, Floats]:
        """Each row's value and error variance. `starts` are those of the domains' parts."""
        if self.model is None:
            return column, np.empty(0)
        mean, noise = np.empty(len(column)), np.empty(len(column))
        for domain, (start, stop) in zip(labels, pairwise(starts[::PARTS].tolist()), strict=True):
            if stop > start:
                mean[start:stop], noise[start:stop] = conditional_moments(
                    in_domain(self.model, self.by, domain),
                    column[start:stop],
                    self.overall.get(label_key(domain), (0.0, 0.0)),
                )
        if (rate := self.survival) < 1:  # a unit that does not survive reports 0
            return rate * mean, rate * (noise + (1 - rate) * mean**2)
        return mean, noise
