"""The requests of the functions that allocate to strata that already exist."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from stratopt.base.checks import Columns, Missing, as_list, choice, number
from stratopt.base.errors import InputError

from .goal import Limit, OneTarget
from .settings import Allocation

PerStratum = float | Sequence[float] | Mapping[Any, float]


@dataclass(frozen=True, kw_only=True)
class AllocationOptions(OneTarget):
    """A value for each stratum is checked once the strata are known."""

    rate: float | None = None
    limits: Any = None
    allocation: Allocation | None = None
    power: float = 0.5
    shares: PerStratum | None = None
    sample_sizes: PerStratum | None = None
    ranges: PerStratum | None = None
    range_divisor: float = 4.0
    response_rate: PerStratum = 1.0
    min_n: PerStratum = 2
    max_n: PerStratum | None = None
    time_limit: float | None = None
    max_strata: int | None = None
    within: Columns | None = None

    @property
    def has_limits(self) -> bool:
        return self.limits is not None or hasattr(self.cv, "items")

    def families(self) -> list[Any]:
        """The columns whose labels no group of cells may cross."""
        return [] if self.max_strata is None else as_list(self.within)

    def seconds(self) -> float | None:
        return None if self.time_limit is None else number("time_limit", self.time_limit, least=0)

    def target(self, population: float) -> Limit:
        if self.rate is None:
            return self.limit(self.offered())
        if self.offered():
            raise InputError(f"Give one target, not {' and '.join(self.offered())} and rate.")
        if (rate := number("rate", self.rate, above=0)) > 1:
            raise InputError(f"rate is a fraction: for {rate:g}%, give {rate / 100:g}.")
        return self.limit({"n": max(math.floor(rate * population + 0.5), 1)})

    def idle(self) -> dict[str, str]:
        idle = super().idle()
        if self.allocation != "power":
            idle["power"] = "allocation='power'"
        if self.max_strata is None:
            idle["within"] = "max_strata"
            if not self.has_limits:
                idle["time_limit"] = "a CV limit for each variable, or max_strata"
        if self.ranges is None:
            idle["range_divisor"] = "ranges"
        if self.sample_sizes is not None:
            idle.update(dict.fromkeys(("min_n", "max_n"), "sample sizes that are not given"))
        return idle

    def rule(self, has_spread: bool) -> str:
        """An allocation's name, or "shares" or "sample_sizes"."""
        rules = ("allocation", "shares", "sample_sizes")
        given = [name for name in rules if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"Give {' or '.join(given)}, not both.")
        if given and given[0] != "allocation":
            return given[0]
        name = self.allocation or ("neyman" if has_spread else "proportional")
        return str(choice("allocation", name, Allocation)).replace("optimal", "neyman")


@dataclass(frozen=True)
class SummaryRequest(AllocationOptions):
    sizes: Sequence[int] | Mapping[Any, int]
    sds: PerStratum | Mapping[str, PerStratum] | None = None
    _: KW_ONLY
    means: PerStratum | Mapping[str, PerStratum] | None = None
    cost: PerStratum | None = None
    label_names: Sequence[str] | None = None


@dataclass(frozen=True)
class CategoriesRequest(AllocationOptions):
    frame: Any
    stratum: Columns
    _: KW_ONLY
    y: Columns | None = None
    sds: PerStratum | None = None
    cost: str | PerStratum | None = None
    merge_outliers: float | None = None
    merge_sides: Literal["lower", "both"] = "lower"
    merge_below: int | None = None
    ddof: int = 1
    missing: Missing = "error"

    def idle(self) -> dict[str, str]:
        idle = super().idle()
        if self.merge_outliers is None:
            idle["merge_sides"] = "merge_outliers"
        return idle if as_list(self.y) or self.has_limits else {**idle, "ddof": "y"}
