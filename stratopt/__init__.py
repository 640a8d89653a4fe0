"""Proven-optimal stratified samples. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InfeasibleError, InputError, StratoptError, StratoptWarning
from .version import __version__

if TYPE_CHECKING:
    from .allocation import allocate_sizes
    from .categories import allocate
    from .design import Design
    from .estimation import estimate
    from .files import read_frame
    from .models import Linear, LogLinear, RandomReplacement
    from .selection import replay, select, spares
    from .simulation import simulate
    from .stratification import stratify

__all__ = [
    "Design",
    "InfeasibleError",
    "InputError",
    "Linear",
    "LogLinear",
    "RandomReplacement",
    "StratoptError",
    "StratoptWarning",
    "__version__",
    "allocate",
    "allocate_sizes",
    "estimate",
    "read_frame",
    "replay",
    "select",
    "simulate",
    "spares",
    "stratify",
]

# Imported on first use, so that `stratopt --help` loads neither pandas nor Numba.
_MODULES = {
    "Design": "design",
    "Linear": "models",
    "LogLinear": "models",
    "RandomReplacement": "models",
    "allocate": "categories",
    "allocate_sizes": "allocation",
    "estimate": "estimation",
    "read_frame": "files",
    "replay": "selection",
    "select": "selection",
    "simulate": "simulation",
    "spares": "selection",
    "stratify": "stratification",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'stratopt' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
