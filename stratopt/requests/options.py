"""The options that every function on a size variable takes, each declared once.

An option's keyword, check, flag, place in a design document and title in a report all come from its
line here. `--help` imports this module, so it must load neither NumPy nor pandas.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, NamedTuple

from stratopt.base.checks import Missing, choice, number, numbers, whole
from stratopt.base.errors import InputError
from stratopt.base.limits import COST_RANGE, LEAST_RATE

Closed = Literal["upper", "lower"]
Rates = float | Sequence[float]  # one for all strata, or one for each from the smallest up
# How a value is typed after its flag. A share may be a percentage; rates may be by domain label.
Form = Literal["whole", "number", "share", "numbers", "rates", "word", "switch", "models"]


class ValueRule(NamedTuple):
    """What an option takes."""

    form: Form
    check: Callable[[str, Any], Any]  # from its name and a value, to that value in its one form


class Option(NamedTuple):
    values: ValueRule
    help: str  # of its flag
    panel: str  # the heading above that in --help
    title: str | None = None  # in a report, where its name will not do
    is_stored_unset: bool = True  # False for a new option, so that other designs stay as they were


def _option(default: Any, *described: Any, **more: Any) -> Any:
    """A field with this default. The other arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(*described, **more)})


def _checked_by(form: Form, check: Callable[..., Any], **limits: Any) -> ValueRule:
    return ValueRule(form, partial(check, **limits))


def _count(name: str, value: Any) -> int:
    """A whole number from 0, where True is 1."""
    return whole(name, int(value) if isinstance(value, bool) else value, least=0)


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _step_or_values(name: str, value: Any) -> Any:
    if isinstance(allowed := numbers(name, value), tuple):
        return tuple(sorted(set(allowed)))
    return number(name, value, above=0)


def _model(_: str, value: Any) -> Any:
    from stratopt.models.forms import checked_model

    return checked_model(value)


_WHOLE, _COUNT = ValueRule("whole", whole), ValueRule("whole", _count)


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """The docstring of `stratify` explains each."""

    model: Any = _option(  # a Model, its stored form, or a mapping to either by variable
        None,
        ValueRule("models", _model),
        "A model of y: a file from fit, or such as linear:A,B,C; or NAME=MODEL for each.",
        "Data",
        "Model of the study variable",
    )
    assurance: float | None = _option(
        None,
        _checked_by("share", number, least=0.5, most=0.999),
        "Meet the target in this share of periods: 0.9.",
        "History",
        "Share of periods that should meet the target",
        is_stored_unset=False,
    )
    power: float = _option(
        0.5,
        _checked_by("number", number, least=0, most=1),
        "For power allocation; default 0.5.",
        "Allocation",
    )
    classes: int | None = _option(
        None, _checked_by("whole", whole, most=10**7), "Histogram classes for cumrootf.", "Method"
    )
    seed: int = _option(0, _COUNT, "For kozak; default 0.", "Method")
    min_n: int = _option(
        2,
        _WHOLE,
        "Least sample in a stratum; default 2.",
        "Allocation",
        "Least sample in a stratum",
    )
    max_n: int | None = _option(
        None, _WHOLE, "Greatest sample in a stratum.", "Allocation", "Greatest sample in a stratum"
    )
    min_size: int = _option(
        2, _WHOLE, "Fewest units in a stratum; default 2.", "Strata", "Fewest units in a stratum"
    )
    min_distinct: int = _option(
        1, _WHOLE, "Fewest distinct values in one.", "Strata", "Fewest distinct values in one"
    )
    ddof: int = _option(
        1,
        _checked_by("whole", whole, least=0, most=1),
        "Variances divide by N - ddof; default 1.",
        "Allocation",
        "Variances divide by N less",
    )
    closed: Closed = _option(
        "upper",
        _checked_by("word", choice, allowed=Closed),
        "The end that holds its boundary: upper (default) or lower.",
        "Strata",
        "End that holds a boundary",
    )
    take_all: int = _option(
        0, _COUNT, "How many top strata to take whole.", "Strata", "Top strata taken whole"
    )
    take_all_above: float | None = _option(
        None,
        ValueRule("number", number),
        "Take every unit past this.",
        "Strata",
        "Units taken whole past",
    )
    take_none: bool = _option(
        False,
        ValueRule("switch", _switch),
        "Allow leaving the smallest units out.",
        "Strata",
        "Take-none stratum allowed",
    )
    bias_penalty: float = _option(
        1.0,
        _checked_by("number", number, least=0, most=1e6),
        "Weight of that bias; default 1.",
        "Strata",
    )
    response_rate: Rates | Mapping[Any, Rates] = _option(
        1.0,
        _checked_by("rates", numbers, least=LEAST_RATE, most=1),
        "One rate, or one for each stratum: 0.7,0.8,1; or LABEL=RATES for each domain.",
        "Allocation",
    )
    certainty_response_rate: float | None = _option(
        None,
        _checked_by("share", number, least=LEAST_RATE, most=1),
        "By default the top stratum's.",
        "Allocation",
        "Response rate of certainty units",
        is_stored_unset=False,
    )
    cost: Rates | Mapping[Any, Rates] | None = _option(
        None,
        _checked_by("rates", numbers, least=COST_RANGE[0], most=COST_RANGE[1]),
        "Of a unit, or one for each stratum; or LABEL=COSTS for each domain.",
        "Allocation",
        "Cost of a unit",
    )
    round_to: float | Sequence[float] | None = _option(
        None,
        ValueRule("numbers", _step_or_values),
        "Allowed boundaries: a step (100) or a list (10,50,100).",
        "Strata",
        "Boundaries rounded to",
    )
    missing: Missing = _option(
        "error",
        _checked_by("word", choice, allowed=Missing),
        "error (default), or drop rows with a missing value.",
        "Data",
        "Rows with a missing value",
    )
    time_limit: float | None = _option(
        None,
        _checked_by("number", number, least=0),
        "Seconds after which to return the best design so far.",
        "Method",
        "Time limit in seconds",
    )


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Constraints)}
