"""The flags that say what to estimate, and how to state its uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError

from .parsing import flag


@dataclass(frozen=True)
class StatisticFlags:
    by: list[str] | None = flag("A column of domains.", "Statistic")
    quantile: list[str] | None = flag("Which quantiles; default 0.25,0.5,0.75.", "Statistic")
    x: str | None = flag("A ratio's denominator, or the book value.", "Statistic")
    estimator: str | None = flag("difference, ratio or regression, against --x.", "Statistic")
    confidence: str | None = flag("Default 0.95; also 95%.", "Interval")
    interval: str | None = flag(
        "t (default), normal or satterthwaite; for rare errors, gamma or beta.", "Interval"
    )
    side: str | None = flag("both (default), or only the lower or upper limit.", "Interval")
    single_unit: str | None = flag(
        "For one-unit strata: error (default), adjust, average or certainty.", "Interval"
    )


@dataclass(frozen=True)
class OutcomeFlags:
    status: str | None = flag("A column of responded, refused or out_of_scope.", "Outcomes")
    codes: list[str] | None = flag("What a code in it means: 1=responded. May repeat.", "Outcomes")

    def options(self) -> dict[str, Any]:
        pairs = [text.rpartition("=") for text in self.codes or ()]
        codes = {code: outcome for code, sign, outcome in pairs if sign}
        if len(codes) < len(pairs):
            raise InputError("--codes takes each code once: --codes 1=responded --codes 2=refused.")
        return {name: value for name, value in (("status", self.status), ("codes", codes)) if value}


def design_labels(design: Mapping[str, Any]) -> list[str]:
    """The columns whose labels place a unit in the strata of this design document."""
    return [name for key in ("by", "stratum") for name in as_list(design["settings"].get(key))]


STATS = "mean, total, proportion, variance, quantile"
