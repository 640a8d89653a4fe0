"""The checked options of one stratification: everything but its data."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from itertools import chain, pairwise
from typing import Any, Literal

from stratopt.base.checks import as_list, choice, number, whole
from stratopt.base.deadline import Deadline
from stratopt.base.errors import InputError
from stratopt.base.limits import MAX_STRATA
from stratopt.base.threads import worker_count
from stratopt.frames.labels import label_text
from stratopt.frames.units import as_held
from stratopt.models.forms import model_settings, survival_of
from stratopt.models.history import safety_factor

from .goal import Goal, Limit
from .options import OPTIONS, Constraints, Rates

Method = Literal[
    "exact", "cumrootf", "geometric", "lh", "kozak", "quantile", "equal_width", "given"
]
Allocation = Literal["neyman", "optimal", "proportional", "equal", "power"]

# The options that may be mappings by a domain's label.
_BY_DOMAIN = (
    "strata",
    *(name for name, option in OPTIONS.items() if option.values.form == "rates"),
)


@dataclass(frozen=True, kw_only=True)
class Settings(Constraints):
    goal: Goal
    strata: int
    response_rate: Rates = 1.0
    cost: Rates | None = None
    allocation: Allocation = "neyman"
    method: Method = "exact"
    boundaries: tuple[float, ...] | None = None
    deadline: Deadline  # shared by everything that one call solves
    workers: int
    # The options that differ by domain, each by label. The fields above then have one domain's.
    by_domain: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def target(self) -> Limit:
        """The limit that decides what is minimised."""
        return self.assured(self.goal.limits[0], self.model)

    def assured(self, limit: Limit, model: Any) -> Limit:
        if self.assurance is None or not limit.is_precision:
            return limit
        return replace(limit, safety=safety_factor(model, self.assurance, limit.name))

    def in_domain(self, label: str) -> "Settings":
        for name, by_label in self.by_domain.items():
            if label not in by_label:
                raise InputError(f"{name} has no value for {label}. Add it, or check the labels.")
        chosen = {name: by_label[label] for name, by_label in self.by_domain.items()}
        return replace(self, by_domain={}, **chosen)

    def labels(self) -> list[str]:
        """Those of the domains that have options of their own."""
        return list(dict.fromkeys(chain(*self.by_domain.values())))

    def variants(self) -> list["Settings"]:
        """The settings of each of those domains; or else these."""
        return list(map(self.in_domain, self.labels())) or [self]

    def per_stratum(self) -> dict[str, Rates]:
        return {
            "cost": 1.0 if self.cost is None else self.cost,
            "response_rate": self.response_rate,
            "survival": survival_of(self.model),
        }

    def to_dict(self) -> dict[str, Any]:
        """As `stratify` takes them, in JSON's types."""
        stored = self.target.to_settings() if self.goal.is_overall else {}
        stored.update({name: getattr(self, name) for name in DEFAULTS})
        for name, option in OPTIONS.items():
            if not option.is_stored_unset and stored[name] == DEFAULTS[name]:
                del stored[name]
        if self.model is not None:
            stored["model"] = _with_lists(model_settings(self.model))
        stored.update(
            {name: _with_lists(dict(by_label)) for name, by_label in self.by_domain.items()}
        )
        return _with_lists(stored)


DEFAULTS = {
    "strata": None,
    **{entry.name: entry.default for entry in fields(Settings) if entry.default is not MISSING},
}


def _with_lists(values: dict[str, Any]) -> dict[str, Any]:
    return {key: list(item) if isinstance(item, tuple) else item for key, item in values.items()}


def _checked(name: str, value: Any) -> Any:
    if name in OPTIONS:
        return OPTIONS[name].values.check(name, value)
    # The rest are lists in some requests, so that each request declares them for itself.
    if name == "strata":
        return whole(name, value, most=MAX_STRATA)
    if name == "allocation":
        return choice(name, value, Allocation).replace("optimal", "neyman")
    if name == "method":
        return choice(name, value, Method)
    cuts = tuple(number(name, item) for item in as_list(value))
    if any(a >= b for a, b in pairwise(cuts)):
        raise InputError("boundaries must rise from each to the next.")
    return cuts


def _check_together(settings: Settings) -> None:
    strata = settings.strata
    for name, value in settings.per_stratum().items():
        if isinstance(value, tuple) and len(value) != strata:
            raise InputError(
                f"{name} has {len(value)} values for {strata} strata. "
                "Give one value, or one for each stratum from the smallest up."
            )
    if settings.max_n is not None and settings.max_n < settings.min_n:
        raise InputError(f"max_n ({settings.max_n}) is below min_n ({settings.min_n}). Raise it.")
    if settings.take_all >= strata:
        raise InputError(
            f"take_all={settings.take_all} leaves none of the {strata} strata to sample. "
            "Lower it, or ask for more strata."
        )
    if settings.take_all_above is not None and strata < 2:
        raise InputError("take_all_above makes one of the strata, so ask for at least 2.")
    if settings.assurance and not any(limit.is_precision for limit in settings.goal.limits):
        raise InputError("assurance is that a cv or margin is met. Give one, or omit assurance.")
    if settings.assurance:
        safety_factor(settings.model, settings.assurance, "cv")  # or say why there is none
    if settings.target.name == "budget" and settings.cost is None:
        raise InputError("A budget needs cost: the cost of one unit, overall or in each stratum.")
    if settings.method == "given" and settings.boundaries is None:
        raise InputError("method='given' needs boundaries.")


def _settle_boundaries(values: dict[str, Any]) -> None:
    if values.get("method", "exact") not in ("exact", "given"):
        raise InputError(f"Give boundaries or method={values['method']!r}, not both.")
    values["method"] = "given"
    strata = len(values["boundaries"]) + 1 - values.get("take_none", False)
    threshold = values.get("take_all_above")
    if threshold is not None and threshold not in values["boundaries"][-1:]:
        raise InputError("With given boundaries, take_all_above must be the last of them.")
    if values.setdefault("strata", _checked("strata", strata)) != strata:
        raise InputError(f"These boundaries make {strata} strata. Leave strata out, or match it.")


def _settings(values: dict[str, Any]) -> Settings:
    if values.get("boundaries") is not None:
        _settle_boundaries(values)
    if "strata" not in values:
        raise InputError("Give strata, the number of strata; or boundaries.")
    settings = Settings(**values)
    for variant in settings.variants():
        _check_together(variant)
    return settings


def make_settings(request: object, goal: Goal, **chosen: Any) -> Settings:
    """Check the fields of a request that are settings. `chosen` picks from those that are lists."""
    given = {**vars(request), **chosen}
    if given.get("y") is not None and given.get("model") is not None:
        raise InputError("Give y or model, not both: each says what the study variable is.")
    by_domain = {
        name: {
            label_text(as_list(key)): _checked(name, value) for key, value in given[name].items()
        }
        for name in _BY_DOMAIN
        if isinstance(given.get(name), Mapping) and given[name]
    }
    if by_domain and not given.get("by"):
        raise InputError(
            f"{next(iter(by_domain))} by label needs domains. Name their column with by."
        )
    for name, by_label in by_domain.items():
        given[name] = max(by_label.values()) if name == "strata" else next(iter(by_label.values()))
    values = {
        name: _checked(name, given[name])
        for name, default in DEFAULTS.items()
        if given.get(name) is not None and given[name] is not default
    }
    for name in values.keys() & {"boundaries", "take_all_above", "round_to"}:
        if name != "round_to" or isinstance(values[name], tuple):
            values[name] = as_held(values[name], given.get("data"), given.get("x"))
    values.update(deadline=Deadline(values.get("time_limit")), goal=goal, by_domain=by_domain)
    return _settings({**values, "workers": worker_count(given.get("workers"))})
