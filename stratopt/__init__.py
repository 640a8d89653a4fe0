"""Proven-optimal stratified samples. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InfeasibleError, InputError, StratoptError, StratoptWarning
from .version import __version__

if TYPE_CHECKING:
    from .allocation import allocate_sizes
    from .batches import Batch, stratify_many
    from .categories import allocate
    from .comparison import compare
    from .design import Design
    from .distributions import stratify_distribution
    from .domains import stratify_domains
    from .estimation import estimate
    from .files import read_frame
    from .fitting import Regression, fit_distributions, fit_regression
    from .frontiers import frontier
    from .models import Linear, LogLinear, RandomReplacement
    from .plots import (
        plot_comparison,
        plot_design,
        plot_fit,
        plot_frontier,
        plot_sample,
        plot_stratum_sizes,
    )
    from .reporting import report
    from .selection import replay, select, spares
    from .simulation import simulate
    from .stratification import stratify

__all__ = [
    "Batch",
    "Design",
    "InfeasibleError",
    "InputError",
    "Linear",
    "LogLinear",
    "RandomReplacement",
    "Regression",
    "StratoptError",
    "StratoptWarning",
    "__version__",
    "allocate",
    "allocate_sizes",
    "compare",
    "estimate",
    "fit_distributions",
    "fit_regression",
    "frontier",
    "plot_comparison",
    "plot_design",
    "plot_fit",
    "plot_frontier",
    "plot_sample",
    "plot_stratum_sizes",
    "read_frame",
    "replay",
    "report",
    "select",
    "simulate",
    "spares",
    "stratify",
    "stratify_distribution",
    "stratify_domains",
    "stratify_many",
]

# Imported on first use, so that `stratopt --help` loads neither pandas nor Numba.
_MODULES = {
    "Batch": "batches",
    "Design": "design",
    "Linear": "models",
    "LogLinear": "models",
    "RandomReplacement": "models",
    "Regression": "fitting",
    "allocate": "categories",
    "allocate_sizes": "allocation",
    "compare": "comparison",
    "estimate": "estimation",
    "fit_distributions": "fitting",
    "fit_regression": "fitting",
    "frontier": "frontiers",
    "plot_comparison": "plots",
    "plot_design": "plots",
    "plot_fit": "plots",
    "plot_frontier": "plots",
    "plot_sample": "plots",
    "plot_stratum_sizes": "plots",
    "read_frame": "files",
    "replay": "selection",
    "report": "reporting",
    "select": "selection",
    "simulate": "simulation",
    "spares": "selection",
    "stratify": "stratification",
    "stratify_distribution": "distributions",
    "stratify_domains": "domains",
    "stratify_many": "batches",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'stratopt' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
