"""`frontier`: the best precision at each sample size and number of strata."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, StratoptError, notify
from .limits import MAX_STRATA
from .options import as_list, whole
from .planning import plan
from .progress import tell
from .results import RESULT_COLUMNS, result_row, result_table
from .settings import make_settings
from .stratification import prepare

_TARGETS = ("n", "cv", "margin", "budget")


def _default_sizes(population: int, least: int) -> list[int]:
    """Up to six round sample sizes, ending at about a fifth of the population."""
    sizes = [digit * 10**power for power in range(1, 5) for digit in (1, 2, 5)]
    fitting = [n for n in sizes if least <= n <= min(population / 5, 10_000)]
    return fitting[-6:] or [min(max(least, population // 2), population)]


def frontier(
    data: Any,
    x: Hashable | None = None,
    *,
    strata: int | Sequence[int] | None = None,
    n: int | Sequence[int] | None = None,
    cv: float | Sequence[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row for each target value and each number of strata, sorting the data once.

    `strata` defaults to 1 to 8, and the target to a range of n. `gain` is the share of the
    criterion saved since the row with the next fewer strata. A combination that is not possible
    has an `error`. Other options are those of `stratify`.
    """
    counts = sorted(
        {whole("strata", count, most=MAX_STRATA) for count in as_list(strata) or range(1, 9)}
    )
    options = {**options, "n": n, "cv": cv}
    targets = {name: values for name in _TARGETS if (values := as_list(options.pop(name, None)))}
    if options.get("boundaries") is not None:
        raise InputError("frontier chooses the boundaries itself. Leave them out.")
    first = {name: values[0] for name, values in targets.items()} or {"n": 1}
    population, settings = prepare(data, x, {**options, **first, "strata": counts[-1]})
    targets = targets or {"n": _default_sizes(population.size, counts[-1] * settings.min_n)}
    ((name, values),) = targets.items()
    for value in values:
        make_settings({**options, name: value, "strata": counts[-1]})
    rows: list[dict[str, Any]] = []
    for value in values:
        previous = None
        for count in counts:
            tell(
                f"Solving {name}={value:g}, {count} strata", len(rows) / (len(values) * len(counts))
            )
            try:
                row = result_row(
                    plan(population, make_settings({**options, name: value, "strata": count}))
                )
                row["gain"] = 1 - row["objective"] / previous if previous else np.nan
                previous = row["objective"]
            except StratoptError as error:
                row = result_row(str(error))
            rows.append({"target": name, "target_value": value, "strata": count, **row})
    if all(row["error"] for row in rows):
        raise InputError(rows[0]["error"])
    notify(*population.units.notices)
    columns = ["target", "target_value", "strata", *RESULT_COLUMNS]
    columns.insert(columns.index("cv") + 1, "gain")
    return result_table(rows, columns)
