"""Pictures of designs, fits and samples. matplotlib is imported only when one is drawn."""

from .cells import plot_stratum_sizes
from .designs import plot_design
from .fits import plot_fit
from .samples import plot_sample
from .tables import plot_comparison, plot_frontier

__all__ = [
    "plot_comparison",
    "plot_design",
    "plot_fit",
    "plot_frontier",
    "plot_sample",
    "plot_stratum_sizes",
]
