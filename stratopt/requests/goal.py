"""What a design must achieve: a list of limits on its precision, its size or its cost."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

from stratopt.base.checks import as_list, choice, number, whole
from stratopt.base.errors import InputError
from stratopt.base.limits import MAX_MAGNITUDE

MarginOf = Literal["mean", "total"]
TARGETS = ("n", "cv", "margin", "budget")
TARGET_OPTIONS = (*TARGETS, "margin_of", "confidence", "overhead")
EVERY_DOMAIN: tuple[str, ...] = ()


@dataclass(frozen=True)
class Limit:
    name: str  # one of TARGETS
    value: float
    margin_of: str = "mean"
    confidence: float = 0.95
    overhead: float = 0.0
    safety: float = 1.0  # what a precision is divided by, for assurance
    variable: str | None = None  # None for the one study variable
    domain: tuple[str | None, ...] | None = None  # its labels, where None is all

    @property
    def is_precision(self) -> bool:
        return self.name in ("cv", "margin")

    def variance(self, population_size: float, total: float | None) -> float:
        """The most variance that the estimated total may have."""
        if self.name == "margin":
            z = NormalDist().inv_cdf(0.5 + self.confidence / 2)
            error = self.value * (population_size if self.margin_of == "mean" else 1) / z
        elif total is None:
            raise InputError("A cv target needs the stratum means. Give them, or use n or margin.")
        elif total == 0:
            raise InputError("The total is 0, so a CV has no meaning. Use n or margin instead.")
        else:
            error = self.value * total
        return min(error * error / self.safety**2, 1e300)

    def to_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {self.name: self.value}
        if self.name == "margin":
            settings.update(margin_of=self.margin_of, confidence=self.confidence)
        if self.name == "budget":
            settings["overhead"] = self.overhead
        return settings


@dataclass(frozen=True)
class Goal:
    limits: tuple[Limit, ...]  # any on the whole population come first

    @property
    def is_overall(self) -> bool:
        """Whether the domains share a limit, and so cannot be solved apart."""
        return self.limits[0].domain is None


def checked_cv(name: str, value: Any) -> float:
    if hasattr(value, "items"):
        raise InputError(f"{name} must be one number here, since there is only one variable.")
    cv = number(name, value, above=0)
    if cv >= 1:
        raise InputError(f"{name} is a fraction below 1: for {cv:g}%, give {cv / 100:g}.")
    return cv


@dataclass(frozen=True, kw_only=True)
class TargetOptions:
    margin_of: MarginOf = "mean"
    confidence: float = 0.95
    overhead: float = 0.0

    def offered(self) -> dict[str, Any]:
        """The targets that were given."""
        return {name: value for name in TARGETS if (value := getattr(self, name)) is not None}

    def idle(self) -> dict[str, str]:
        is_used = "margin" in self.offered()
        return {} if is_used else dict.fromkeys(("margin_of", "confidence"), "margin as the target")

    def check_overhead(self, target: str) -> float:
        overhead = number("overhead", self.overhead, least=0)
        if overhead and target != "budget":
            raise InputError("overhead is part of a budget. Give budget, or leave overhead out.")
        return overhead

    def limit(self, offered: dict[str, Any]) -> Limit:
        if not offered:
            raise InputError("No target was given. Give one of n, cv, margin or budget.")
        if len(offered) > 1:
            raise InputError(f"Give one target, not {' and '.join(offered)} together.")
        ((name, value),) = offered.items()
        if name == "n":
            value = whole(name, value)
        elif name == "cv":
            value = checked_cv(name, value)
        else:
            value = number(name, value, above=0, most=MAX_MAGNITUDE)
        overhead = self.check_overhead(name)
        confidence = number("confidence", self.confidence, least=0.001, most=1 - 1e-9)
        return Limit(
            name, value, choice("margin_of", self.margin_of, MarginOf), confidence, overhead
        )


@dataclass(frozen=True, kw_only=True)
class OneTarget(TargetOptions):
    n: int | None = None
    cv: float | Mapping[Any, float] | None = None
    margin: float | None = None
    budget: float | None = None

    def goal(self) -> Goal:
        return Goal((self.limit(self.offered()),))


@dataclass(frozen=True, kw_only=True)
class TargetLists(TargetOptions):
    n: int | Sequence[int] | None = None
    cv: float | Mapping[Any, float] | Sequence[float | Mapping[Any, float]] | None = None
    margin: float | Sequence[float] | None = None
    budget: float | Sequence[float] | None = None

    def targets(self) -> list[dict[str, Any]]:
        """The four target options, for each value of the one that was given."""
        lists = {
            name: [value]
            if hasattr(value, "items") and not hasattr(value, "dtype")
            else as_list(value)
            for name, value in self.offered().items()
        }
        lists = {name: values for name, values in lists.items() if values}
        offers = (zip(lists, values, strict=True) for values in itertools.product(*lists.values()))
        return [{**dict.fromkeys(TARGETS), **dict(offered)} for offered in offers]
