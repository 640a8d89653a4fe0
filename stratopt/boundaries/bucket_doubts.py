"""What searches over buckets have left open, so that the next ones need not start again."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt_kernels.segments import Rows

_SAME_LIMIT = 2e-14  # a limit comes from a total, whose last digit moves as buckets are divided


class Question(NamedTuple):
    domain: int
    goal: int
    limit: float
    stages: bytes

    @classmethod
    def of(cls, domain: int, goal: int, limit: float, stages: NDArray[Any]) -> "Question":
        stages = stages.copy()
        stages["last_start"] = 0
        return cls(domain, goal, limit, stages.tobytes())

    def is_like(self, other: "Question") -> bool:
        is_near = math.isclose(self.limit, other.limit, rel_tol=_SAME_LIMIT)
        return is_near and self._replace(limit=other.limit) == other


class Progress(NamedTuple):
    """Of a finished search. Cuts are the sizes just above them, which division does not change."""

    question: Question
    best: Floats
    hull: Floats  # any better design has its cuts here, and inside none but these buckets:
    lows: Floats
    highs: Floats
    tolerance: float

    def resumed(self, rows: Rows, stages: NDArray[Any]) -> tuple[Rows, NDArray[Any], Ints]:
        """The rows, stages and start of the same search, on buckets divided since."""
        buckets, stages = rows.buckets.copy(), stages.copy()
        lows = buckets["x_low"].copy()
        buckets["is_open"] &= self.lows.searchsorted(lows, "right") > self.highs.searchsorted(lows)
        stages["first_start"], stages["last_start"] = rows.key.searchsorted(self.hull[:-1]).T
        return rows._replace(buckets=buckets), stages, rows.key.searchsorted(self.best)


class Doubts:
    def __init__(self) -> None:
        self._progress: list[Progress] = []
        self.clear(0)

    def clear(self, buckets: int) -> None:
        self.wanted: Mask = np.zeros(buckets, np.bool_)
        self.is_unsettled = False  # even which designs are possible is not known yet

    def require(self, links: Ints) -> None:
        """These open buckets must be divided before any answer holds."""
        self.wanted[links] = True
        self.is_unsettled |= bool(len(links))

    def progress(self, question: Question) -> Progress | None:
        alike = (found for found in self._progress[::-1] if found.question.is_like(question))
        return next(alike, None)

    def record(
        self, question: Question, rows: Rows, best: Ints, hull: Ints, wanted: Mask, tolerance: float
    ) -> None:
        def sizes(cuts: Ints) -> Floats:
            return np.where(cuts < len(rows.key), rows.key.take(cuts, mode="clip"), np.inf)

        hull = np.stack((np.minimum(hull[::2], best), np.maximum(hull[1::2], best)), axis=1)
        lows, highs = (np.sort(rows.buckets[name][wanted]) for name in ("x_low", "x_high"))
        self._progress.append(Progress(question, sizes(best), sizes(hull), lows, highs, tolerance))
