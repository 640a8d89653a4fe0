"""Numba's cache of compiled code, made safe from damage and usable in a read-only install."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

# Numba takes the first that it can write to: NUMBA_CACHE_DIR, beside the source, or the user's.
_UserProvided, _BesideSource, _UserWide = CompileResultCacheImpl._locator_classes[:3]


def _sources_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


SOURCES_DIGEST = _sources_digest()
# The digest is in each file's name, so the time and size of the source need not be checked.
# Copying an image may change the time.
_NO_STAMP = (0, 0)


class _Chosen(_UserProvided):  # type: ignore[misc, valid-type]
    """NUMBA_CACHE_DIR, which serves every install of the same sources, wherever it lies."""

    @classmethod
    def get_suitable_cache_subpath(cls, source: str) -> str:
        return "stratopt_kernels"


class _ReadOnlyFolder(_BesideSource):  # type: ignore[misc, valid-type]
    """The last resort, where no folder can be written."""

    def ensure_cache_path(self) -> None:
        """Numba would refuse the folder here."""


class _Storage(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Chosen, _BesideSource, _UserWide, _ReadOnlyFolder)


class _LabelledFiles:
    """Numba's cache files, with each piece of code stored beside what it was compiled for.

    Numba writes its index first, and trusts whatever file the index names. After a failed save, or
    two at once, that file can hold the code of another signature.
    """

    def __init__(self, folders: list[str], name: str) -> None:
        """Code is saved in the first folder, and looked for in all."""
        self._indexes = [IndexDataCacheFile(folder, name, _NO_STAMP) for folder in folders]

    def save(self, key: Any, code: Any) -> None:
        self._indexes[0].save(key, ((numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        for index in self._indexes:
            label, code = index.load(key) or (None, None)
            if label == (numba.__version__, key):
                return code
        return None

    def flush(self) -> None:
        self._indexes[0].flush()


def _passed_over(function: Callable[..., Any], used: str) -> list[str]:
    """The folders that Numba would have preferred to the one `used`, were they not read-only."""
    locators = (_Chosen, _BesideSource) if numba.config.CACHE_DIR else (_BesideSource,)
    folders = [kind(function, inspect.getfile(function)).get_cache_path() for kind in locators]
    return folders[: folders.index(used)] if used in folders else folders


class DiskCache(FunctionCache):  # type: ignore[misc]
    """A damaged file means compiling again, and a folder that cannot be written is still read."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folders = [self.cache_path, *_passed_over(function, self.cache_path)]
        self._cache_file = _LabelledFiles(folders, self._impl.filename_base)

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


def writable_folder() -> str | None:
    """Where this package's compiled code is saved, if it can be."""
    locator = _Storage(writable_folder).locator
    return None if isinstance(locator, _ReadOnlyFolder) else str(locator.get_cache_path())
