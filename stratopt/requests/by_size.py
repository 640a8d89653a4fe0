"""The requests of the functions that cut a size variable. Their fields are those signatures."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

from stratopt.base.checks import Columns, as_choices, as_list, is_one_choice
from stratopt.frames.labels import label_key
from stratopt.models.forms import Model

from .goal import EVERY_DOMAIN, Goal, Limit, OneTarget, TargetLists, TargetOptions, checked_cv
from .options import Closed, Constraints, Rates
from .settings import Allocation, Method

Functions = Mapping[str, Callable[..., Any]]  # a user's own methods, by name


@dataclass(frozen=True, kw_only=True)
class SizeOptions(Constraints, TargetOptions):
    y: Any = None
    weight: Any = None
    certainty: Any = None
    limits: Any = None
    workers: int | None = None

    def one_design(self, **chosen: Any) -> "DomainOptions":
        """The options of one design. `chosen` picks from those that are lists."""
        given = {name: value for name, value in vars(self).items() if name in _DOMAIN_OPTIONS}
        return DomainOptions(**{**given, **chosen})

    def methods_run(self) -> set[str]:
        given = getattr(self, "boundaries", None) is not None
        return {"given"} if given else set(map(str, as_list(getattr(self, "method", None))))

    def idle(self) -> dict[str, str]:
        methods, rules = self.methods_run(), set(map(str, as_list(vars(self)["allocation"])))
        if "exact" in methods and not rules <= {"neyman", "optimal"}:
            methods.add("kozak")  # which the exact method falls back on
        needs = {
            "power": ("power" in rules, "allocation='power'"),
            "classes": (methods & {"cumrootf", "lh", "kozak"}, "method cumrootf, lh or kozak"),
            "seed": ("kozak" in methods, "a random search; the seed of a draw goes to select"),
            "time_limit": (methods & {"exact", "kozak"}, "method exact or kozak"),
            "min_distinct": (methods != {"given"}, "boundaries that are not given"),
            "bias_penalty": (self.take_none, "take_none"),
            "certainty_response_rate": (self.certainty is not None, "certainty"),
        }
        return {**super().idle(), **{k: need for k, (is_met, need) in needs.items() if not is_met}}

    def roles(self) -> dict[str, Any]:
        """The columns beside x that were given, each as a name or as values."""
        given = {"y": self.y, "weight": self.weight, "certainty": self.certainty}
        return {role: source for role, source in given.items() if source is not None}


@dataclass(frozen=True, kw_only=True)
class OneDesign(SizeOptions, OneTarget):
    strata: int | Mapping[Any, int] | None = None
    allocation: Allocation = "neyman"
    boundaries: Sequence[float] | None = None


@dataclass(frozen=True)
class StratifyRequest(OneDesign):
    data: Any
    x: Columns | None = None
    _: KW_ONLY
    method: Method = "exact"


@dataclass(frozen=True, kw_only=True)
class DomainOptions(OneDesign):
    domain_cv: float | Mapping[Any, float] | None = None
    method: Method = "exact"

    def goal(self) -> Goal:
        if hasattr(self.domain_cv, "items"):
            cvs = {label_key(as_list(label)): cv for label, cv in self.domain_cv.items()}  # type: ignore[union-attr]
        else:
            cvs = {EVERY_DOMAIN: self.domain_cv}
        limits = [
            Limit("cv", checked_cv("domain_cv", cv), domain=labels)
            for labels, cv in cvs.items()
            if cv is not None
        ]
        if self.offered() or not limits:
            return Goal((*super().goal().limits, *limits))
        self.check_overhead("cv")
        return Goal(tuple(limits))


_DOMAIN_OPTIONS = frozenset(DomainOptions.__dataclass_fields__)


@dataclass(frozen=True)
class DomainsRequest(DomainOptions):
    frame: Any
    x: Columns
    by: Columns


@dataclass(frozen=True)
class CompareRequest(SizeOptions, TargetLists):
    data: Any
    x: Columns | None = None
    _: KW_ONLY
    by: Columns | None = None
    domain_cv: float | Mapping[Any, float] | None = None
    strata: int | Mapping[Any, int] | Sequence[int | Mapping[Any, int]] | None = None
    allocation: Allocation = "neyman"
    boundaries: Sequence[float] | None = None
    methods: Sequence[Method | Literal["srs"] | Functions] | Functions | None = None
    distribution: Any = None
    support: tuple[float, float] | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def methods_run(self) -> set[str]:
        names = [name for name in as_choices(self.methods) if isinstance(name, str)]
        return {"exact", *(names or get_args(Method))}

    def has_lists(self) -> bool:
        """Whether `strata` or the target is a list, if only of one."""
        given = self.strata, *self.offered().values()
        return any(value is not None and not is_one_choice(value) for value in given)

    def idle(self) -> dict[str, str]:
        return super().idle() | ({"support": "distribution"} if self.distribution is None else {})


@dataclass(frozen=True)
class FrontierRequest(SizeOptions, TargetLists):
    data: Any
    x: Columns | None = None
    _: KW_ONLY
    by: Columns | None = None
    domain_cv: float | Mapping[Any, float] | None = None
    strata: int | Mapping[Any, int] | Sequence[int | Mapping[Any, int]] | None = None
    allocation: Allocation = "neyman"
    method: Method = "exact"
    boundaries: None = None


@dataclass(frozen=True)
class BatchRequest(SizeOptions, TargetLists):
    frame: Any
    x: Columns
    _: KW_ONLY
    by: Columns | None = None
    domains: Columns | None = None
    domain_cv: float | Mapping[Any, float] | None = None
    strata: int | Mapping[Any, int] | Sequence[int | Mapping[Any, int]] | None = None
    allocation: Allocation | Sequence[Allocation] = "neyman"
    method: Method | Sequence[Method] = "exact"
    boundaries: Sequence[float] | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None

    def idle(self) -> dict[str, str]:
        return super().idle() | ({} if self.executor is None else {"workers": "local threads"})


@dataclass(frozen=True)
class DistributionRequest(OneTarget):
    dist: Any
    _: KW_ONLY
    support: tuple[float | None, float | None] | None = None
    strata: int | None = None
    model: Model | None = None
    population_size: int | None = None
    allocation: Literal["neyman", "optimal", "proportional"] = "neyman"
    cost: Rates | None = None
    min_n: int = 2
    max_n: int | None = None
    boundaries: Sequence[float] | None = None
    closed: Closed = "upper"
    tolerance: float | None = None
    grid: int | None = None

    def idle(self) -> dict[str, str]:
        is_sought = self.boundaries is None
        return super().idle() | (
            {} if is_sought else {"tolerance": "boundaries that are not given"}
        )
