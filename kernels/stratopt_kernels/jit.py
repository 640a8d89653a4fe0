"""How kernels are compiled and cached, decided in one place."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from .compile_clock import timing
from .parts import part_options

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Record: TypeAlias = Any  # one element of a structured array
Records: TypeAlias = Any  # a structured array

F = TypeVar("F", bound=Callable[..., Any])

# fastmath is stated because a callee that is silent about it inherits its caller's.
_COMMON: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
# Without the runtime, passing an array costs no atomic reference count.
_INNER: dict[str, Any] = {**_COMMON, "no_cpython_wrapper": True, "_nrt": False, **part_options()}


def _sources_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_DIGEST = _sources_digest()


class _LabelledFiles:
    """Numba's cache files, with each piece of code stored beside what it was compiled for.

    Numba writes its index first, and trusts whatever file the index names. After a failed save, or
    two at once, that file can hold the code of another signature.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, ((numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        label, code = self._files.load(key) or (None, None)
        return code if label == (numba.__version__, key) else None

    def flush(self) -> None:
        self._files.flush()


class _Cache(FunctionCache):  # type: ignore[misc]
    """A damaged file means compiling again, and one that cannot be written means no cache."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _LabelledFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _cached(function: F, nogil: bool) -> F:
    # Numba names cache files after __qualname__ and watches only the function's own file.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(nogil=nogil, **_COMMON)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _Cache(function)
    if hasattr(compiled, "compile"):  # with NUMBA_DISABLE_JIT it is the plain function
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

    A record does not keep its array alive, so read one only while the array is still to be used.
    """
    return cast(F, numba.njit(**{**_INNER, "_nrt": True})(function))
