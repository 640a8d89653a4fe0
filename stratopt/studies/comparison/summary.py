"""What a table from `compare` says of each method, over all its problems."""

import math

import pandas as pd

from stratopt.base.formatting import counted, table_text
from stratopt.base.limits import TOLERANCE

PROBLEM_COLUMNS = ("population", "strata", "target", "target_value")


def _by_problem(table: pd.DataFrame, is_met: "pd.Series[bool]") -> "pd.Series[bool]":
    """For each row, whether any row of its problem meets a condition."""
    keys = [table[name] for name in PROBLEM_COLUMNS if name in table] or [is_met | True]
    return is_met.groupby(keys, dropna=False, observed=True).transform("any")


def scored(table: pd.DataFrame) -> pd.DataFrame:
    """The table without the problems where the exact method has no design to compare with."""
    return table[_by_problem(table, table["loss"].notna())]


def _loss_text(loss: float) -> str:
    if not math.isfinite(loss):
        return "-" if math.isnan(loss) else "infinite"
    return f"{loss:,.0%}" if loss >= 1 else f"{round(loss, 3) + 0.0:.1%}"


def _methods_text(table: pd.DataFrame) -> str:
    is_exact, loss = table["method"] == "exact", table["loss"]
    is_proven = _by_problem(table, is_exact & table["optimal"])
    others = table.assign(is_best=is_proven & (loss.abs() <= TOLERANCE))[~is_exact]
    by_method = others.groupby("method", sort=False)
    losses = by_method["loss"]
    columns = {
        "Method": list(map(str, losses.count().index)),
        f"Designs, of {is_exact.sum():,}": [f"{count:,}" for count in losses.count()],
        "At the optimum": [f"{count:,}" for count in by_method["is_best"].sum()],
        "Median loss": list(map(_loss_text, losses.median())),
        "Mean loss": list(map(_loss_text, losses.mean())),
        "Worst loss": list(map(_loss_text, losses.max())),
    }
    return table_text(columns, ["Method"])


def _populations_text(table: pd.DataFrame) -> str:
    """A table of each method's loss, for a study with one problem on each population."""
    exact = table[table["method"] == "exact"]
    columns = {
        "Population": list(map(str, exact["population"])),
        "N": [f"{size:,}" for size in exact["population_size"]],
        "Exact n": [f"{size:,}" for size in exact["sample_size"]],
        "Exact CV": ["-" if math.isnan(cv) else f"{cv:.2%}" for cv in exact["cv"]],
    }
    del columns["Exact n" if exact["target"].iloc[0] in ("n", "budget") else "Exact CV"]
    for method, rows in table[table["method"] != "exact"].groupby("method", sort=False):
        columns[str(method)] = list(map(_loss_text, rows["loss"]))
    return table_text(columns, ["Population"])


def summary_text(table: pd.DataFrame) -> str:
    """Each method's losses in brief; first by population, if each has only one problem."""
    problems, table = (table["method"] == "exact").sum(), scored(table)
    exact = table[table["method"] == "exact"]
    parts = [_methods_text(table)]
    if "population" in table and exact["population"].is_unique:
        parts.insert(0, _populations_text(table))
    proven = int(exact["optimal"].sum())
    verdict = f"The exact method is proven optimal in {proven:,} of {counted(problems, 'problem')}."
    if proven < len(exact):
        verdict += " Where it is not, losses are from its design, and none counts as the optimum."
    if len(exact) < problems:
        verdict += f" It has no design in {problems - len(exact):,}, which the table leaves out."
    return "\n\n".join([*parts, verdict])
