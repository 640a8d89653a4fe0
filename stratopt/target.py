"""The one overall target of a design: n, cv, margin or budget."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from .errors import InputError
from .limits import MAX_MAGNITUDE
from .options import choice, number, whole


@dataclass(frozen=True)
class Target:
    name: str
    value: float
    margin_of: str = "mean"
    confidence: float = 0.95
    overhead: float = 0.0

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
        return min(error * error, 1e300)

    def to_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {self.name: self.value}
        if self.name == "margin":
            settings.update(margin_of=self.margin_of, confidence=self.confidence)
        if self.name == "budget":
            settings["overhead"] = self.overhead
        return settings


def checked_cv(name: str, value: Any) -> float:
    cv = number(name, value, above=0)
    if cv >= 1:
        raise InputError(f"{name} is a fraction below 1: for {cv:g}%, give {cv / 100:g}.")
    return cv


def make_target(
    n: Any = None,
    cv: Any = None,
    margin: Any = None,
    budget: Any = None,
    margin_of: Any = "mean",
    confidence: Any = 0.95,
    overhead: Any = 0.0,
) -> Target:
    offered = {"n": n, "cv": cv, "margin": margin, "budget": budget}
    given = [name for name, value in offered.items() if value is not None]
    if not given:
        raise InputError("No target was given. Give one of n, cv, margin or budget.")
    if len(given) > 1:
        raise InputError(f"Give one target, not {' and '.join(given)} together.")
    name = given[0]
    if name == "n":
        value: float = whole("n", n)
    else:
        value = (
            checked_cv("cv", cv)
            if name == "cv"
            else number(name, offered[name], above=0, most=MAX_MAGNITUDE)
        )
    overhead = number("overhead", overhead, least=0)
    if overhead and name != "budget":
        raise InputError("overhead is part of a budget. Give budget as the target, or no overhead.")
    return Target(
        name,
        value,
        choice("margin_of", margin_of, ("mean", "total")),
        number("confidence", confidence, least=0.001, most=1 - 1e-9),
        overhead,
    )
