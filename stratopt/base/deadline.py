"""One allowance of time for a whole call, however many searches it makes."""

import math
import sys
import time


def clock() -> float:
    """Seconds, less those that went on compiling or loading kernels."""
    compiling = sys.modules.get("stratopt_kernels.compile_clock")  # not imported: it loads Numba
    return time.monotonic() - (compiling.seconds() if compiling else 0.0)


class Deadline:
    """The clock starts when it is first read, so reading and sorting before that are free."""

    def __init__(self, seconds: float | None = None, outer: "Deadline | None" = None) -> None:
        """Cancelling `outer` cancels this one too."""
        self.is_set = seconds is not None
        self._seconds = math.inf if seconds is None else seconds
        self._start: float | None = None
        self._outer, self._is_cancelled = outer, False

    def cancel(self) -> None:
        """End every search that obeys this deadline, as Ctrl-C does."""
        self._is_cancelled = True

    @property
    def is_cancelled(self) -> bool:
        return self._is_cancelled or (self._outer is not None and self._outer.is_cancelled)

    def remaining(self) -> float:
        if self.is_cancelled:
            return 0.0
        if not self.is_set:
            return math.inf
        now = clock()
        if self._start is None:
            self._start = now
        return self._seconds - (now - self._start)

    def has_passed(self) -> bool:
        return self.remaining() <= 0

    def is_spent(self, work: float, most_work: float) -> bool:
        """Whether a search must end: a time limit replaces its default limit on work."""
        return self.has_passed() or (not self.is_set and work > most_work)
