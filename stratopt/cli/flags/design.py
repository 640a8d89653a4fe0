"""Option groups of the commands that design a sample, named as in Python."""

from dataclasses import dataclass
from typing import Any

from .parsing import flag, parse_list

_MAX_RANGE = 1000


@dataclass(frozen=True)
class Precision:
    margin_of: str | None = flag("mean (default) or total.", "Target")
    confidence: str | None = flag("Of the margin; default 0.95.", "Target")
    overhead: float | None = flag("The fixed part of the budget.", "Target")


@dataclass(frozen=True)
class Target(Precision):
    n: int | None = flag("The total sample size.")
    cv: list[str] | None = flag("The CV to reach: 0.02 or 2%; or NAME=CV for each variable.")
    margin: float | None = flag("The interval's half-width to reach.", "Target")
    budget: float | None = flag("What may be spent; needs --cost.", "Target")


@dataclass(frozen=True)
class LimitsTarget(Target):
    limits: str | None = flag("A file of limits: y, cv and any domain columns.", "Target")


@dataclass(frozen=True)
class DomainTarget(LimitsTarget):
    domain_cv: list[str] | None = flag("With --by: the CV of every domain, or LABEL=CV.", "Target")


@dataclass(frozen=True)
class Rules:
    allocation: str | None = flag("neyman (default), proportional, equal or power.", "Allocation")
    power: float | None = flag("For power allocation; default 0.5.", "Allocation")
    min_n: int | None = flag("Least sample in a stratum; default 2.", "Allocation")
    max_n: int | None = flag("Greatest sample in a stratum.", "Allocation")
    ddof: int | None = flag("Variances divide by N - ddof; default 1.", "Allocation")
    missing: str | None = flag("error (default), or drop rows with a missing value.", "Data")


@dataclass(frozen=True)
class ConstraintFlags(Rules):
    y: list[str] | None = flag("The study variable, if it is not x; may repeat.", "Data")
    model: list[str] | None = flag(
        "A model of y: a file from fit, or such as linear:A,B,C; or NAME=MODEL for each.", "Data"
    )
    assurance: str | None = flag("Meet the target in this share of periods: 0.9.", "History")
    weight: str | None = flag("A column of counts, for a frequency table.", "Data")
    min_size: int | None = flag("Fewest units in a stratum; default 2.", "Strata")
    min_distinct: int | None = flag("Fewest distinct values in one.", "Strata")
    closed: str | None = flag(
        "The end that holds its boundary: upper (default) or lower.", "Strata"
    )
    round_to: str | None = flag("Allowed boundaries: a step (100) or a list (10,50,100).", "Strata")
    take_all: int | None = flag("How many top strata to take whole.", "Strata")
    take_all_above: float | None = flag("Take every unit past this.", "Strata")
    certainty: str | None = flag("A yes/no column of units to take.", "Strata")
    take_none: bool = flag("Allow leaving the smallest units out.", "Strata", default=False)
    bias_penalty: float | None = flag("Weight of that bias; default 1.", "Strata")
    response_rate: str | None = flag("One rate, or one for each stratum: 0.7,0.8,1.", "Allocation")
    certainty_response_rate: str | None = flag("By default the top stratum's.", "Allocation")
    cost: str | None = flag("Of a unit, or one for each stratum.", "Allocation")
    classes: int | None = flag("Histogram classes for cumrootf.", "Method")
    seed: int | None = flag("For kozak; default 0.", "Method")
    time_limit: float | None = flag(
        "Seconds after which to return the best design so far.", "Method"
    )
    workers: int | None = flag("Threads; by default one for each core.", "Method")

    def columns(self) -> list[str | None]:
        return [*(self.y or ()), self.weight, self.certainty]


@dataclass(frozen=True)
class MethodFlags:
    method: str | None = flag(
        "exact (default), cumrootf, geometric, lh, kozak, quantile, equal_width.", "Method"
    )
    boundaries: str | None = flag("Your own boundaries: 10,50,200.", "Method")


@dataclass(frozen=True)
class DensityFlags:
    distribution: str | None = flag("Of x, such as weibull:shape=2.3,scale=13.", "Distribution")
    support: str | None = flag("Its range: LOW,HIGH; inf is allowed.", "Distribution")


@dataclass(frozen=True)
class Sweep:
    strata: list[str] | None = flag("Numbers of strata: 4, or 3,5,7, or 2-8.")
    n: list[str] | None = flag("Sample sizes: 100,200,500.")
    cv: list[str] | None = flag("CVs to reach: 1%,2%.")
    margin: list[str] | None = flag("Margins to reach.", "Target")
    budget: list[str] | None = flag("Budgets; they need --cost.", "Target")

    def parsed(self) -> dict[str, Any]:
        lists = {name: texts for name, texts in vars(self).items() if texts}
        if self.strata:
            items = " ".join(self.strata).replace(",", " ").split()
            lists["strata"] = [count for item in items for count in _expand(item)]
        return {name: parse_list(name, texts) for name, texts in lists.items()}


def _expand(item: str) -> list[str]:
    first, _, last = item.partition("-")
    if first.isdecimal() and last.isdecimal() and 0 <= int(last) - int(first) < _MAX_RANGE:
        return [str(count) for count in range(int(first), int(last) + 1)]
    return [item]


@dataclass(frozen=True)
class GridFlags:
    population_size: int | None = flag("So that n_h <= N_h.", "Distribution")
    tolerance: float | None = flag("For the boundaries.", "Distribution")
    grid: int | None = flag("Cells in the first grid.", "Distribution")
