"""A clock that runs only while kernels are compiled or loaded, which no time limit pays for."""

import time
from collections.abc import Callable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

# The seconds so far, and when the present compilation began. One tuple, so that reads are whole.
_reading: tuple[float, float | None] = (0.0, None)


def seconds() -> float:
    total, since = _reading
    return total if since is None else total + time.monotonic() - since


def timing(compile_kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a dispatcher's `compile`, so that the clock runs during it."""

    def timed(*arguments: Any) -> Any:
        global _reading
        with global_compiler_lock:
            if _reading[1] is not None:  # a kernel that another one calls
                return compile_kernel(*arguments)
            _reading = _reading[0], time.monotonic()
            try:
                return compile_kernel(*arguments)
            finally:
                _reading = seconds(), None

    return timed
