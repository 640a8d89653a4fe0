"""Option groups of the commands that design a sample, named as in Python."""

from collections.abc import Iterable
from dataclasses import dataclass, make_dataclass, replace
from typing import Any

from stratopt.requests.goal import TARGETS
from stratopt.requests.options import OPTIONS, Form

from .parsing import flag, given, parse_list

_MAX_RANGE = 1000
_PANELS = ("Allocation", "Data", "History", "Strata", "Method")  # in the order of --help
_TYPES: dict[Form, Any] = {  # what typer takes; `given` parses the texts
    "whole": int | None,
    "number": float | None,
    "switch": bool,
    "word": str | None,
    "share": str | None,
    "numbers": str | None,
    "rates": list[str] | None,
    "models": list[str] | None,
}
_LIMITS = "A file of limits: y, cv and any domain columns."
_DOMAIN_CV = "With domains: the CV of every domain, or LABEL=CV."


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
    limits: str | None = flag(_LIMITS, "Target")


@dataclass(frozen=True)
class DomainTarget(LimitsTarget):
    domain_cv: list[str] | None = flag(_DOMAIN_CV, "Target")


def _flags_for(names: Iterable[str]) -> Any:
    """A group with the flag of each of these declared options."""
    members = []
    for name in sorted(names, key=lambda name: _PANELS.index(OPTIONS[name].panel)):
        option = OPTIONS[name]
        default = False if option.values.form == "switch" else None
        members.append((name, _TYPES[option.values.form], flag(option.help, option.panel, default)))
    return make_dataclass("Flags", members, frozen=True)


@dataclass(frozen=True)
class _AllocationRule:
    allocation: str | None = flag("neyman (default), proportional, equal or power.", "Allocation")


@dataclass(frozen=True)
class _Roles(_AllocationRule):
    y: list[str] | None = flag("The study variable, if it is not x; may repeat.", "Data")
    weight: str | None = flag("A column of counts, for a frequency table.", "Data")
    certainty: str | None = flag("A yes/no column of units to take.", "Strata")


_RuleOptions = _flags_for(("power", "min_n", "max_n", "ddof", "missing"))
_AllOptions = _flags_for(OPTIONS)


@dataclass(frozen=True)
class Rules(_RuleOptions, _AllocationRule):  # type: ignore[misc, valid-type]
    """Those that fixed strata take too."""


@dataclass(frozen=True)
class ConstraintFlags(_AllOptions, _Roles):  # type: ignore[misc, valid-type]
    workers: int | None = flag("Threads; by default one for each core.", "Method")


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
class StrataFlag:
    strata: list[str] | None = flag("The number of strata; or LABEL=NUMBER for each domain.")


@dataclass(frozen=True)
class Sweep:
    strata: list[str] | None = flag(
        "Numbers of strata: 4, or 3,5,7, or 2-8; or LABEL=NUMBER for each domain."
    )
    n: list[str] | None = flag("Sample sizes: 100,200,500.")
    cv: list[str] | None = flag("CVs to reach: 1%,2%; or NAME=CV for each variable.")
    margin: list[str] | None = flag("Margins to reach.", "Target")
    budget: list[str] | None = flag("Budgets; they need --cost.", "Target")
    limits: str | None = flag(_LIMITS, "Target")
    domain_cv: list[str] | None = flag(_DOMAIN_CV, "Target")

    def parsed(self) -> dict[str, Any]:
        """A list for each flag, but for those that are given by name or as a file."""
        lists = {}
        for name in ("strata", *TARGETS):
            texts = getattr(self, name)
            if texts and not (name in ("strata", "cv") and "=" in "".join(texts)):
                lists[name] = texts
        others = given(replace(self, **dict.fromkeys(lists)))
        if "strata" in lists:
            items = " ".join(lists["strata"]).replace(",", " ").split()
            lists["strata"] = [count for item in items for count in _expand(item)]
        return {**others, **{name: parse_list(name, texts) for name, texts in lists.items()}}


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
