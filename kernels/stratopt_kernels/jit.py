"""How kernels are compiled and cached, decided in one place."""

import importlib
import os
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from .compile_clock import timing
from .disk_cache import SOURCES_DIGEST, DiskCache
from .parts import part_options

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Record: TypeAlias = Any  # one element of a structured array
Records: TypeAlias = Any  # a structured array

F = TypeVar("F", bound=Callable[..., Any])

# For a whole-number constant that is passed on. Given a bare one, Numba compiles the callee again.
plain_int = cast(Callable[[int], int], np.int64)

# fastmath is stated because a callee that is silent about it inherits its caller's.
_COMMON: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
# Without the runtime, passing an array costs no atomic reference count.
_INNER: dict[str, Any] = {**_COMMON, "no_cpython_wrapper": True, "_nrt": False, **part_options()}


def _cached(function: F, nogil: bool) -> F:
    if numba.config.DISABLE_JIT:  # compiled code, too, wraps around and divides by zero in silence
        return np.errstate(all="ignore")(function)
    # Numba names cache files after __qualname__ and watches only the function's own file.
    function.__qualname__ += f"_{SOURCES_DIGEST}"
    compiled = numba.njit(nogil=nogil, **_COMMON)(function)
    with suppress(RuntimeError):  # the source is in no folder, as in a zip file
        compiled._cache = DiskCache(function)
    compiled.compile = timing(compiled.compile)
    return cast(F, compiled)


if hasattr(os, "register_at_fork"):  # a child would wait for ever for a compiler that it lacks
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: F) -> F:
    """Compile an entry point: callable from Python, cached on disk, free of the GIL."""
    return _cached(function, nogil=True)


def brief(function: F) -> F:
    """As `kernel`, for one that ends sooner than another thread could take over the GIL."""
    return _cached(function, nogil=False)


def step(function: F) -> F:
    """Compile a part of a kernel that allocates nothing. Only jitted code can call it."""
    return cast(F, numba.njit(**_INNER)(function))


def inline(function: F) -> F:
    """As `step`, for the small functions of a hot loop."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def reduction(function: F) -> F:
    """As `step`, and its own additions may be reordered so that they vectorise."""
    return cast(F, numba.njit(**{**_INNER, "fastmath": {"reassoc"}})(function))


def allocating(function: F) -> F:
    """As `step`, for a part that creates arrays.

    A record does not keep its array alive, so use one only while the array is still to be used, as
    in a loop. Where `items[0].units = 0` is the last use of `items`, it writes to freed memory.
    """
    return cast(F, numba.njit(**{**_INNER, "_nrt": True})(function))


def every_kernel() -> dict[str, Any]:
    """The package's entry points, by module and name. There are none with NUMBA_DISABLE_JIT."""
    found = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for value in vars(importlib.import_module(f".{module.name}", __package__)).values():
            if isinstance(getattr(value, "_cache", None), DiskCache):
                found[f"{value.__module__.rpartition('.')[2]}.{value.__name__}"] = value
    return found
