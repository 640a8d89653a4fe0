"""Small calls that between them reach every kernel, with each type of argument that it is given.

`stratopt compile` makes them. A new kernel needs a line in REHEARSALS if none of them reaches it.
`pytest --rehearsed` fails any test in which the library calls a kernel in a way that they do not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import stratopt as so
from stratopt.base.notices import collected
from stratopt.base.progress import listener
from stratopt.boundaries.buckets.bucketed_frame import FEWEST_ROWS


def _frame(rows: int = 300) -> pd.DataFrame:
    random = np.random.default_rng(0)
    x, y = np.exp(random.standard_normal((2, rows)))
    place = np.arange(rows)
    return pd.DataFrame({"x": x, "y": y, "id": place, "group": place % 3, "count": place % 2 + 1})


def _draw(**options: Any) -> None:
    design = so.stratify(frame := _frame(), "x", boundaries=[1], n=30)
    so.select(frame, design, seed=1, **options)


def _on_density() -> None:
    from scipy.stats import expon

    so.stratify_distribution(expon(), support=(0, 5), strata=2, n=30)


def _in_buckets() -> None:
    """A frame that is too large to sort, and so narrow that its buckets must be divided."""
    so.stratify(1000 + _frame(FEWEST_ROWS)["x"] / 100, strata=3, n=300)


def _group_cells() -> None:
    """Prices alone prove most groupings. Some of these tight limits need the last step too."""
    frame = _frame()
    frame["cell"] = frame["id"] % 10
    for cv in (0.01, 0.015, 0.02, 0.025, 0.03):
        so.allocate(frame, "cell", cv={"x": cv, "y": cv}, max_strata=3)


_TWO_CVS = {"x": 0.05, "y": 0.2}

# Each core takes the next in turn. So the slowest to compile come first, and those that share
# their kernels come last, by when these are in the cache.
REHEARSALS: tuple[Callable[[], object], ...] = (
    lambda: so.stratify(_frame(), ["x", "y"], strata=3, cv=_TWO_CVS),
    lambda: so.stratify(_frame(), "x", strata=3, n=30),
    _group_cells,
    lambda: so.stratify(_frame(), "x", strata=3, n=30, method="kozak"),
    _on_density,
    _in_buckets,
    lambda: so.stratify_domains(_frame(), "x", "group", strata=2, n=30),
    lambda: so.stratify(_frame(2000), "x", strata=10, n=1999),  # all but a census
    lambda: so.stratify(_frame(1000), "x", y="y", strata=5, n=60, allocation="proportional"),
    lambda: so.stratify(_frame().round(), "x", y="y", strata=3, n=30),  # with ties
    lambda: so.stratify(_frame(), "x", strata=3, n=30, method="lh"),
    lambda: so.stratify(_frame(), "x", strata=3, n=30, method="lh", weight="count"),
    lambda: so.stratify_domains(_frame(), "x", "group", strata=2, cv=0.05, domain_cv=0.1),
    lambda: so.allocate(_frame(), "group", y="x", budget=100, cost=[1, 2, 3]),
    _draw,
    lambda: _draw(id="id"),
    lambda: so.stratify(_frame(), "x", strata=4, cv={"x": 0.01, "y": 0.02}),
    lambda: so.stratify_domains(_frame(), "x", "group", strata=3, cv=_TWO_CVS, domain_cv=0.2),
)


def rehearse(number: int) -> None:
    """Make one of the calls, which compiles whatever it needs that is not in the cache."""
    token = listener.set(None)  # its own progress would hide that of the compiling
    try:
        with collected():
            REHEARSALS[number]()
    finally:
        listener.reset(token)
