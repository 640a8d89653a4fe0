"""`compare`: every method on each population, number of strata and target."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from stratopt.base.checks import as_choices, as_list, choice
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.frames.columns import is_table
from stratopt.frames.labels import plain_label
from stratopt.frames.pieces import as_pieces
from stratopt.frames.units import in_memory, read_units
from stratopt.planners.by_size import stratify
from stratopt.requests.by_size import CompareRequest
from stratopt.requests.settings import Method
from stratopt.requests.task import make_task, require_same_variables
from stratopt.studies.batch.checkpoint import Checkpoint, problem_key
from stratopt.studies.batch.workers import Allowance, run_jobs
from stratopt.studies.result_table import result_table

from .contest import Contest, Row, Standings, hold
from .summary import PROBLEM_COLUMNS
from .your_method import Rule

COMPARED = (*(method for method in get_args(Method) if method != "given"), "srs")
_COLUMNS = (
    *("method", "boundaries", "sample_size", "variance", "cv", "cost", "loss", "optimal"),
    *("seconds", "note", "error"),
)


def _methods(request: CompareRequest) -> dict[str, Rule | None]:
    """The rows of each problem in order, each with its function if it is the user's."""
    entries = as_choices(request.methods)
    if any(map(callable, entries)):
        raise InputError("Give a function a name for its row: methods={'mine': function}.")
    functions = {k: rule for e in entries if isinstance(e, Mapping) for k, rule in e.items()}
    for name, rule in functions.items():
        if not isinstance(name, str) or name in (*COMPARED, "given", "distribution"):
            raise InputError(f"Your method needs a name, as text, that no other has; not {name!r}.")
        if not callable(rule):
            raise InputError(f"Method {name!r} must be a function of values, strata and target.")
    names = [choice("methods", e, COMPARED) for e in entries if not isinstance(e, Mapping)]
    fixed = {"given": request.boundaries, "distribution": request.distribution}
    names = ["exact", *(names or COMPARED), *(name for name in fixed if fixed[name] is not None)]
    return {**dict.fromkeys(names), **functions}


def _holds_populations(request: CompareRequest) -> bool:
    """A mapping of arrays is one table, by column, if x names one of them."""
    if not isinstance(request.data, Mapping):
        return False
    has_tables = any(is_table(v) or isinstance(v, str | os.PathLike) for v in request.data.values())
    return has_tables or request.x is None


def _contests(request: CompareRequest, methods: dict[str, Rule | None]) -> list[Contest]:
    """The problems on one population."""
    counts = as_choices(request.strata)
    if not counts and request.boundaries is not None:
        counts = [len(as_list(request.boundaries)) + 1]
    grid = [
        request.one_design(strata=strata, boundaries=None, **target)
        for strata, target in itertools.product(counts or [None], request.targets())
    ]
    data = as_pieces(request.data)
    tasks = [make_task(options, data, request.x, request.by) for options in grid]
    require_same_variables(tasks)
    x, roles, by = tasks[0].sizes[0], tasks[0].roles, tasks[0].by
    request = replace(request, data=in_memory(data, x, roles, by))
    units = read_units(request.data, x, roles)
    return [Contest(request, *problem, units, methods) for problem in zip(grid, tasks, strict=True)]


def _named_contests(
    request: CompareRequest, methods: dict[str, Rule | None]
) -> Iterator[tuple[Any, Contest]]:
    """Each problem after the name of its population. Bad input stops the study before any work."""
    if not request.data:
        raise InputError("There is nothing to compare. Give one or more populations.")
    for name, data in request.data.items():
        try:
            with collected() as notices:
                contests = _contests(replace(request, data=data), methods)
        except StratoptError as error:
            raise type(error)(f"In population {name}: {error}") from None
        notify(*(f"In population {name}: {notice}" for notice in notices))
        yield from ((plain_label(name), contest) for contest in contests)


def _row_keys(contest: Contest) -> dict[str, str]:
    """A checkpoint's key for each row that it can keep: it cannot tell functions apart."""
    problem = problem_key(contest.units, contest.request.data, contest.task)
    names = [k for k, rule in contest.methods.items() if rule is None and k != "distribution"]
    keys = {name: f"{problem} {name}" for name in names}
    if "given" in keys:
        keys["given"] += f" {as_list(contest.request.boundaries)}"
    return keys


def _warm_up(method: str) -> None:
    """Load a method's kernels, so that its time is that of the method."""
    if method in ("exact", "kozak", "lh", "quantile"):
        with collected():
            stratify(np.arange(1.0, 13) ** 2, strata=2, cv=0.1, method=method)  # type: ignore[arg-type]


def _hold_numbered(job: tuple[int, Contest], allowance: Allowance) -> tuple[int, Standings]:
    return job[0], hold(job[1], allowance)


def _outcomes(contests: list[Contest], checkpoint: Any) -> list[Standings]:
    store, keys = None, list[dict[str, str]]()
    if checkpoint is not None:
        keys, store = list(map(_row_keys, contests)), Checkpoint(checkpoint)
        for contest, by_method in zip(contests, keys, strict=True):
            contest.kept.update({k: row for k, key in by_method.items() if (row := store.row(key))})
    for method in contests[0].methods:
        _warm_up(method)
    outcomes, workers = dict[int, Standings](), contests[0].task.settings.workers
    with closing(run_jobs(_hold_numbered, enumerate(contests), None, workers)) as finished:
        for place, outcome in finished:
            outcomes[place] = outcome
            if store is not None:
                store.add_rows(
                    {
                        key: outcome.rows[name]
                        for name, key in keys[place].items()
                        if name not in contests[place].kept and "error" not in outcome.rows[name]
                    }
                )
            tell(f"Solved {len(outcomes):,} of {len(contests):,}", len(outcomes) / len(contests))
    return [outcomes[place] for place in range(len(contests))]


def _loss(row: Row, exact: Row) -> float:
    if "error" in row:
        return math.nan
    if exact["value"]:
        return float(row["value"] / exact["value"] - 1)
    return math.inf if row["value"] else 0.0


def _table_rows(population: Any, contest: Contest, outcome: Standings) -> Iterator[Row]:
    cells = population, contest.task.settings.strata, *contest.task.target_cells()
    problem = dict(
        zip(PROBLEM_COLUMNS, cells, strict=True), population_size=outcome.population_size
    )
    for method, row in outcome.rows.items():
        loss = _loss(row, outcome.rows["exact"])
        yield {**problem, "method": method, "optimal": False, **row, "loss": loss}


def _columns(request: CompareRequest, is_named: bool) -> list[str]:
    """Only a study says which problem each row is of."""
    columns = list(_COLUMNS)
    if request.distribution is not None:
        columns.insert(columns.index("loss") + 1, "distribution_objective")
    if is_named or request.has_lists():
        return [*PROBLEM_COLUMNS[0 if is_named else 1 :], "population_size", *columns]
    return columns


@reads_named_columns
@takes(CompareRequest)
def compare(request: CompareRequest) -> pd.DataFrame:
    """A row for each method, under one variance formula and the same limits.

    `loss` is how much more variance (for n or a budget) or sample size or cost (for a precision)
    a method needs than the exact one, as a fraction. A method that cannot run has an `error`.

    For a study, `data` maps a name to each population, and `strata` and the target may be lists.
    Rows then come by `population`, `strata` and target. Other options are those of `stratify`, and
    with `by` of `stratify_domains`.

    Args:
        methods: Only these, beside "exact". "srs" is simple random sampling. A mapping, alone or
            in the list, adds a row for each function of yours: `{"mine": function}`. It gets the
            sorted values, the number of strata and the target, such as {"n": 100}, and returns
            the boundaries between the strata.
        boundaries: Your own, as the row "given".
        distribution, support: A frozen scipy.stats distribution of x, by default on the frame's
            range. Its boundaries join as the row "distribution", and `distribution_objective`
            scores every row under it and the `model`.
        workers: How many problems to solve at a time; by default one for each core.
        checkpoint: A file that keeps each problem's rows as it is finished. A later call with the
            same file runs only the rest, and any functions of yours.
    """
    methods, is_named = _methods(request), _holds_populations(request)
    if is_named:
        named = list(_named_contests(request, methods))
    else:
        named = [(None, contest) for contest in _contests(request, methods)]
    outcomes = _outcomes([contest for _, contest in named], request.checkpoint)
    if all(failures := [outcome.failure for outcome in outcomes]):
        raise failures[0]  # type: ignore[misc]
    rows, notices = list[Row](), list[str]()
    for (name, contest), outcome in zip(named, outcomes, strict=True):
        rows += _table_rows(name, contest, outcome)
        notices += [
            f"In population {name}: {text}" if is_named else text for text in outcome.notices
        ]
    notify(*dict.fromkeys(notices))
    return result_table(rows, _columns(request, is_named))
