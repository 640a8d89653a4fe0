"""`backtest`: design from what was known in each period, and score on what came next."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from stratopt.allocation.strata import Strata
from stratopt.base.checks import Columns, as_list
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import takes
from stratopt.designs.design import Design
from stratopt.designs.evaluate import realised_strata
from stratopt.designs.precision import domain_names, limit_rows
from stratopt.designs.record import StratumTable
from stratopt.frames.columns import find_column, numeric_column, stored_column
from stratopt.frames.labels import label_columns, within
from stratopt.frames.panel import read_panel
from stratopt.frames.units import is_name, rows_at
from stratopt.models.history import LEAST_SCORED
from stratopt.models.learner import HistoryRequest, Learner, PanelOptions, closest_size
from stratopt.planners.by_size import stratify, stratify_domains
from stratopt.requests.by_size import DomainOptions
from stratopt.requests.study import is_several, make_study

_COLUMNS = (
    *("period", "design", "y", "sample_size", "limit", "promised_cv", "realised_cv", "ratio"),
    *("optimal", "new_share"),
)


@dataclass(frozen=True)
class BacktestRequest(DomainOptions, PanelOptions):
    panel: Any
    x: Columns | None = None
    _: KW_ONLY
    by: Columns | None = None


class _Backtest:
    def __init__(self, request: BacktestRequest) -> None:
        self.request = request
        self.panel = panel = read_panel(
            request.panel, request.x, request.id, request.period, request.periods, request.blank
        )
        self.x = [stored_column(panel.frame, name) for name in panel.x]
        self.is_several = is_several(request, panel.frame, request.x, request.by)
        variables: list[Any] = []
        if self.is_several:
            names = [str(find_column(panel.frame, name)) for name in as_list(request.by)]
            study = make_study(
                request, lambda y: str(stored_column(panel.frame, str(y))), names, self.x
            )
            variables = [stored_column(panel.frame, y) for y in study.variables]
        if not (self.is_several or request.y is None or is_name(request.y)):
            raise InputError("A backtest reads y in each period. Give it as a column's name.")
        self.variables = variables or [self.x[0] if request.y is None else request.y]
        shared: Any = {k: getattr(request, k) for k in ("weight", "by", "missing", "lag", "window")}
        sizes = {y: closest_size(panel.rows_of(0), self.x, y) for y in self.variables}
        self.learners = {
            y: Learner(panel.frame, HistoryRequest(None, x, y=y, **shared))
            for y, x in sizes.items()
        }
        panel.check_links(request.lag)
        self.periods = list(panel.later(request.lag).items())
        self.links = {
            y: [learner.link(panel, *period_pair, is_sample=False) for period_pair in self.periods]
            for y, learner in self.learners.items()
        }

    def known_before(self) -> dict[int, int]:
        """For each link that can be tested, how many earlier ones were complete by its frame."""
        request, steps = self.request, self.panel.steps[[earlier for earlier, _ in self.periods]]
        counts = dict(enumerate(np.searchsorted(steps, steps - request.lag, "right").tolist()))
        least = LEAST_SCORED + request.lag if request.assurance else 1
        if max(counts.values()) < least:
            raise InputError(
                f"This backtest needs at least {least + 2 * request.lag} periods in a row: some to "
                f"learn from, a frame, and its later values. Give more, or a smaller lag."
            )
        full = max(least, request.window)
        return {
            k: count
            for k, count in counts.items()
            if count >= (full if full <= max(counts.values()) else least)
        }

    def _design(self, frame: pd.DataFrame, x: list[Any], **changes: Any) -> Design:
        options = {
            option.name: getattr(self.request, option.name) for option in fields(DomainOptions)
        }
        options.update(
            {
                "y": self.variables if self.is_several else None,
                "model": None,
                "assurance": None,
                **changes,
            }
        )
        size: Any = x if len(x) > 1 else x[0]
        if as_list(self.request.by):
            return stratify_domains(frame, size, self.request.by, **options)
        if options.pop("domain_cv") is not None:
            raise InputError("domain_cv needs domains. Name their column with by.")
        return stratify(frame, size, **options)

    def rows(self, link: int, known: int) -> Iterator[dict[str, Any]]:
        request, links = self.request, {y: by_period[link] for y, by_period in self.links.items()}
        rows = self.panel.members[self.periods[link][0]]
        rows = rows[np.all([learner.is_known[rows] for learner in self.learners.values()], axis=0)]
        frame = rows_at(self.panel.frame, rows)
        later: dict[Any, Any] = {  # NaN where it is missing, which must not change the frame
            y: pd.Series(tested.pairs.y, tested.rows).reindex(rows).to_numpy()
            for y, tested in links.items()
        }
        models = {
            y: self.learners[y].from_links(by_period[:known], bool(request.assurance))
            for y, by_period in self.links.items()
        }
        model = (
            {str(y): learned for y, learned in models.items()}
            if self.is_several
            else models[self.variables[0]]
        )
        sizes = {f"{name} then": numeric_column(frame, name) for name in self.x}
        foreseen = frame.assign(**sizes)
        for y, values in later.items():
            foreseen[find_column(frame, y)] = values
        ways: dict[str, tuple[pd.DataFrame, list[Any], dict[str, Any]]] = {
            "size": (frame, self.x, {}),
            "history": (frame, self.x, {"model": model, "assurance": request.assurance}),
            "hindsight": (
                foreseen,
                list(sizes),
                {} if self.is_several else {"y": self.variables[0]},
            ),
        }
        if request.model is not None:
            ways["model"] = frame, self.x, {"model": request.model}
        for name, (data, x, changes) in ways.items():
            with collected():  # the same notices would come for every period
                design = self._design(data, x, **changes)
                stratum = design.assign(data)
            weights = self.learners[self.variables[0]].weight[rows]
            if name == "hindsight":  # it was made without the units that it could not foresee
                weights = weights * ~np.isnan(sum(later.values()))
            for row in limit_rows(design):
                y = next(
                    (
                        variable
                        for variable in self.variables
                        if str(find_column(frame, variable)) == row["y"]
                    ),
                    self.variables[0],
                )
                strata = realised_strata(design, stratum, later[y], weights, f"The later {y}")
                yield {
                    "period": links[y].label,
                    "design": name,
                    **({"y": row["y"]} if self.is_several else {}),
                    **dict(
                        zip(
                            label_columns(domain_names(design), _COLUMNS),
                            row["labels"],
                            strict=True,
                        )
                    ),
                    **_scores(design, strata, row),
                    "new_share": links[y].new_share,
                }


def _scores(design: Design, strata: Strata, row: dict[str, Any]) -> dict[str, Any]:
    if any(label is not None for label in row["labels"]):
        strata = strata.take(within(StratumTable(design).labels(), row["labels"]))
    realised = math.sqrt(strata.error(strata.most)) / abs(strata.total or math.nan)
    return {
        "sample_size": int(strata.most.sum()),
        "limit": row["limit"] or math.nan,
        "promised_cv": math.nan if row["cv"] is None else row["cv"],
        "realised_cv": realised,
        "ratio": realised / (row["cv"] or math.nan),
        "optimal": design.optimal,
    }


@takes(BacktestRequest)
def backtest(request: BacktestRequest) -> pd.DataFrame:
    """What each way of designing would have promised and delivered, period by period.

    There is a row for each `period` and `design`: "size" is on the frame's own values, "history"
    is under a model learned from the periods before, and "hindsight" is on the later values. A
    `model` of your own joins as "model". `realised_cv` is exact, not simulated. With several
    limits, each has its own rows. The options are those of `fit_history` and `stratify_domains`.
    """
    test, rows, failures = _Backtest(request), list[dict[str, Any]](), []
    tested, told = test.known_before(), dict[str, None]()
    for done, (link, known) in enumerate(tested.items()):
        label = test.panel.labels[test.periods[link][0]]
        tell(f"Designing for {label}", done / len(tested))
        try:
            with collected() as notices:
                rows += list(test.rows(link, known))
        except StratoptError as error:
            failures.append((label, error))
        told.update(dict.fromkeys(notices))
    if not rows:
        raise failures[-1][1]
    notify(*told, *(f"Period {label} is left out. {error}" for label, error in failures))
    return pd.DataFrame(rows)


def is_of_domain(table: pd.DataFrame) -> "pd.Series[bool]":
    """Which rows are for a domain's limit. A file holds the others' labels as blanks."""
    labels = table.loc[:, "design":"sample_size"].drop(columns=list(_COLUMNS), errors="ignore")
    return (labels.notna() & labels.ne("")).any(axis=1)


def backtest_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each design and variable, over all the periods. Domains are pooled apart."""
    is_judged = table["limit"].notna() & table["realised_cv"].notna()
    met = (table["realised_cv"] <= table["limit"] * (1 + 1e-9)).where(is_judged)
    keys = [table[name] for name in ("design", "y") if name in table]
    if (of_domain := is_of_domain(table)).any():
        keys.append(of_domain.map({False: "overall", True: "a domain"}).rename("scope"))
    groups = table.assign(met=met.astype(float)).groupby(keys, sort=False)
    summary = groups.agg(
        periods=("period", "nunique"),
        median_n=("sample_size", "median"),
        median_ratio=("ratio", "median"),
        worst_ratio=("ratio", "max"),
        limit_met=("met", "mean"),
    )
    return summary.round({"median_ratio": 2, "worst_ratio": 2}).reset_index()
