"""The options of a stratification, checked once."""

import difflib
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from .errors import InputError
from .limits import COST_RANGE, LEAST_RATE, MAX_STRATA
from .models import Model, checked_model, model_settings, survival_of
from .options import as_list, choice, number, numbers, whole
from .target import Target, make_target

METHODS = ("exact", "cumrootf", "geometric", "lh", "kozak", "quantile", "equal_width", "given")
ALLOCATIONS = ("neyman", "optimal", "proportional", "equal", "power")
TARGET_OPTIONS = ("n", "cv", "margin", "budget", "margin_of", "confidence", "overhead")
COLUMN_OPTIONS = ("y", "weight", "certainty")

PerStratum = float | tuple[float, ...]


@dataclass(frozen=True)
class Settings:
    """Everything but the data. `stratify` documents each option."""

    target: Target
    strata: int
    allocation: str = "neyman"
    power: float = 0.5
    method: str = "exact"
    boundaries: tuple[float, ...] | None = None
    classes: int | None = None
    seed: int = 0
    model: Model | None = None
    min_n: int = 2
    max_n: int | None = None
    min_size: int = 2
    min_distinct: int = 1
    ddof: int = 1
    closed: str = "upper"
    take_all: int = 0
    take_all_above: float | None = None
    take_none: bool = False
    bias_penalty: float = 1.0
    response_rate: PerStratum = 1.0
    cost: PerStratum | None = None
    round_to: PerStratum | None = None
    missing: str = "error"
    time_limit: float | None = None

    def per_stratum(self) -> dict[str, PerStratum]:
        return {
            "cost": 1.0 if self.cost is None else self.cost,
            "response_rate": self.response_rate,
            "survival": survival_of(self.model),
        }

    def to_dict(self) -> dict[str, Any]:
        """As `stratify` takes them, in JSON's types."""
        settings = {**self.target.to_settings(), **vars(self)}
        del settings["target"]
        if self.model is not None:
            settings["model"] = _with_lists(model_settings(self.model))
        return _with_lists(settings)


_NAMES = tuple(field.name for field in fields(Settings))[1:]


def _with_lists(values: dict[str, Any]) -> dict[str, Any]:
    return {key: list(item) if isinstance(item, tuple) else item for key, item in values.items()}


def _checked(name: str, value: Any) -> Any:
    match name:
        case "strata":
            return whole(name, value, most=MAX_STRATA)
        case "allocation":
            return choice(name, value, ALLOCATIONS).replace("optimal", "neyman")
        case "method":
            return choice(name, value, METHODS)
        case "closed":
            return choice(name, value, ("upper", "lower"))
        case "missing":
            return choice(name, value, ("error", "drop"))
        case "min_n" | "max_n" | "min_size" | "min_distinct":
            return whole(name, value)
        case "classes":
            return whole(name, value, most=10**7)
        case "seed" | "take_all":
            return whole(name, int(value) if isinstance(value, bool) else value, least=0)
        case "ddof":
            return whole(name, value, least=0, most=1)
        case "power" | "bias_penalty":
            return number(name, value, least=0, most=1 if name == "power" else 1e6)
        case "time_limit":
            return number(name, value, least=0)
        case "take_all_above":
            return number(name, value)
        case "take_none":
            if value not in (True, False):
                raise InputError(f"take_none must be true or false, not {value!r}.")
            return bool(value)
        case "response_rate":
            return numbers(name, value, least=LEAST_RATE, most=1)
        case "cost":
            return numbers(name, value, least=COST_RANGE[0], most=COST_RANGE[1])
        case "round_to":
            allowed = numbers(name, value)
            if isinstance(allowed, tuple):
                return tuple(sorted(set(allowed)))
            return number(name, value, above=0)
        case "boundaries":
            cuts = tuple(number(name, item) for item in as_list(value))
            if any(a >= b for a, b in pairwise(cuts)):
                raise InputError("boundaries must rise from each to the next.")
            return cuts
    return checked_model(value)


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
    if settings.target.name == "budget" and settings.cost is None:
        raise InputError("A budget needs cost: the cost of one unit, overall or in each stratum.")
    if settings.method == "given" and settings.boundaries is None:
        raise InputError("method='given' needs boundaries.")
    if settings.take_none and settings.method not in ("exact", "kozak", "given"):
        raise InputError(f"The {settings.method} method has no take_none. Use exact or kozak.")
    if settings.round_to is not None and settings.method not in ("exact", "kozak"):
        raise InputError(f"The {settings.method} method has no round_to. Use exact or kozak.")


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


def make_settings(options: dict[str, Any]) -> Settings:
    """Check `stratify`'s options, but for the columns. An option that is None is not given."""
    known = (*_NAMES, *TARGET_OPTIONS, *COLUMN_OPTIONS)
    for name in options.keys() - known:
        nearest = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {nearest[0]}?" if nearest else "See stratify for the options."
        raise InputError(f"There is no option {name}. {hint}")
    given = {name: value for name, value in options.items() if value is not None}
    if "y" in given and "model" in given:
        raise InputError("Give y or model, not both: each says what the study variable is.")
    values = {name: _checked(name, given[name]) for name in _NAMES if name in given}
    if "boundaries" in values:
        _settle_boundaries(values)
    if "strata" not in values:
        raise InputError("Give strata, the number of strata; or boundaries.")
    target = make_target(**{name: given[name] for name in TARGET_OPTIONS if name in given})
    settings = Settings(target, **values)
    _check_together(settings)
    return settings


def with_method(settings: Settings, method: str, boundaries: Any = None) -> Settings:
    values = {**vars(settings), "method": method}
    if boundaries is not None:
        values["boundaries"] = _checked("boundaries", boundaries)
        _settle_boundaries(values)
    changed = Settings(**values)
    _check_together(changed)
    return changed
