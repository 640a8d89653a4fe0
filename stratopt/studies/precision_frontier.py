"""`frontier`: the best precision at each sample size and number of strata."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.checks import as_choices, as_list, whole
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.limits import MAX_STRATA
from stratopt.base.notices import notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.frames.pieces import as_pieces
from stratopt.planners.plan import plan_ordered, put_in_order
from stratopt.requests.by_size import FrontierRequest
from stratopt.requests.task import Task, make_task, require_same_variables

from .result_table import RESULT_COLUMNS, result_row, result_table


def _default_sizes(population: int, least: int) -> list[int]:
    """Up to six round sample sizes, ending at about a fifth of the population."""
    sizes = [digit * 10**power for power in range(1, 5) for digit in (1, 2, 5)]
    fitting = [n for n in sizes if least <= n <= min(population / 5, 10_000)]
    return fitting[-6:] or [min(max(least, population // 2), population)]


@reads_named_columns
@takes(FrontierRequest)
def frontier(request: FrontierRequest) -> pd.DataFrame:
    """A row for each target value and each number of strata, sorting the data once.

    `strata` defaults to 1 to 8, and the target to a range of n. `gain` is the share of the
    criterion saved since the row with the next fewer strata. A combination that is not possible
    has an `error`. Other options are those of `stratify`, and with `by` of `stratify_domains`.
    """
    counts = as_choices(request.strata) or list(range(1, 9))
    if not any(isinstance(count, Mapping) for count in counts):  # those by label keep their order
        counts = sorted({whole("strata", count, most=MAX_STRATA) for count in counts})
    if request.boundaries is not None:
        raise InputError("frontier chooses the boundaries itself. Leave them out.")
    has_target = (
        any(map(as_list, [*request.offered().values(), request.domain_cv]))
        or request.limits is not None
    )
    targets, data = (
        (request if has_target else replace(request, n=1)).targets(),
        as_pieces(request.data),
    )

    def task_for(target: dict[str, Any], strata: Any) -> Task:
        return make_task(request.one_design(strata=strata, **target), data, request.x, request.by)

    first = task_for(targets[0], counts[-1])
    require_same_variables([task_for(target, counts[-1]) for target in targets])
    ordered = put_in_order(first, data)
    if not has_target:
        least = first.settings.strata * first.settings.min_n * len(ordered.domains.labels)
        targets = replace(request, n=_default_sizes(int(ordered.sizes.sum()), least)).targets()
    rows: list[dict[str, Any]] = []
    for target in targets:
        previous, (name, value) = None, task_for(target, counts[-1]).target_cells()
        for strata in counts:
            count = max(strata.values()) if isinstance(strata, Mapping) else strata
            tell(f"Solving for {count} strata", len(rows) / len(targets) / len(counts))
            try:
                task = task_for(target, strata).run_with(first.settings.deadline)
                row = result_row(plan_ordered(task, ordered))
                row["gain"] = 1 - row["objective"] / previous if previous else np.nan
                previous = row["objective"]
            except StratoptError as error:
                row = result_row(str(error))
            rows.append({"target": name, "target_value": value, "strata": count, **row})
    if all(row["error"] for row in rows):
        raise InputError(rows[0]["error"])
    notify(*ordered.domains.notices)
    columns = ["target", "target_value", "strata", *RESULT_COLUMNS]
    columns.insert(columns.index("cv") + 1, "gain")
    return result_table(rows, columns)
