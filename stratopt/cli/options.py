"""Option groups of the commands that design a sample, named as in Python."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from ..errors import InputError, notify


def option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


def parse_number(name: str, text: str) -> float:
    """A number, or a percentage as a fraction."""
    from decimal import Decimal, InvalidOperation

    stripped = text.strip()
    try:
        return float(Decimal(stripped[:-1]) / 100 if stripped.endswith("%") else Decimal(stripped))
    except (InvalidOperation, ValueError):
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} takes numbers like 0.02 or 2%, not {text!r}.") from None


def parse_list(name: str, texts: str | list[str]) -> list[float]:
    """Numbers separated by commas or spaces, in one use of an option or several."""
    joined = texts if isinstance(texts, str) else " ".join(texts)
    flag = f"--{name.replace('_', '-')} {joined}"
    if re.search(r"\d,0\d\d\b", joined):
        raise InputError(
            f"In {flag}, commas separate values. Write numbers without thousands marks."
        )
    if re.fullmatch(r"\d{1,2}(,\d{3})+", joined):
        notify(f"{flag} is read as a list. For one number, write {joined.replace(',', '')}.")
    return [parse_number(name, item) for item in joined.replace(",", " ").split()]


def parse_model(text: str) -> Any:
    from ..models import NAMED_MODELS

    name, _, parameters = text.partition(":")
    try:
        return NAMED_MODELS[name.strip().lower().replace("-", "_")](*_model_arguments(parameters))
    except (KeyError, TypeError):
        raise InputError(
            "--model takes linear:INTERCEPT,SLOPE,ERROR_VARIANCE[,POWER], "
            "loglinear:INTERCEPT,SLOPE,ERROR_VARIANCE[,SURVIVAL...] or "
            f"random_replacement:PROBABILITY; not {text!r}."
        ) from None


def _model_arguments(parameters: str) -> list[Any]:
    values = parse_list("model", parameters)
    return values if len(values) <= 4 else [*values[:3], values[3:]]


def parse_distribution(text: str) -> Any:
    """From NAME:KEY=VALUE,... Keys are required, as scipy's order (shape, loc, scale) surprises."""
    from scipy import stats

    from ..fitting import FAMILIES

    name, _, arguments = text.strip().partition(":")
    family = getattr(stats, FAMILIES[name][0] if name in FAMILIES else name, None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            f"There is no distribution {name!r}. Name one of {', '.join(FAMILIES)}, or any "
            "continuous one of scipy.stats."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    pairs = [item.partition("=") for item in arguments.replace(",", " ").split()]
    values = {shapes[0] if key == "shape" and shapes else key: value for key, _, value in pairs}
    if not set(shapes) <= values.keys() <= {*shapes, "loc", "scale"}:
        keys = ",".join(
            f"{key}=NUMBER"
            for key in (*(["shape"] if len(shapes) == 1 else shapes), "loc", "scale")
        )
        raise InputError(f"Give it as --distribution {name}:{keys}; loc and scale are optional.")
    return family(**{key: parse_number("distribution", value) for key, value in values.items()})


def _parse(name: str, value: Any) -> Any:
    if name in ("cv", "confidence"):
        return parse_number(name, value)
    if name == "model":
        return parse_model(value)
    if name == "distribution":
        return parse_distribution(value)
    if name in ("boundaries", "support"):
        return parse_list(name, value)
    if name in ("response_rate", "cost", "round_to"):
        values = parse_list(name, value)
        return values[0] if len(values) == 1 and "," not in value else values
    return value


def given(*groups: Any) -> dict[str, Any]:
    """The options that the user gave, as Python's functions take them."""
    return {
        name: _parse(name, value)
        for group in groups
        for name, value in vars(group).items()
        if value is not None and value is not False
    }


Missing = Annotated[
    str | None, option("Data", "error (default), or drop rows with a missing value.")
]


@dataclass(frozen=True)
class Precision:
    margin_of: Annotated[str | None, option("Target", "mean (default) or total.")] = None
    confidence: Annotated[str | None, option("Target", "Of the margin; default 0.95.")] = None
    overhead: Annotated[float | None, option("Target", "The fixed part of the budget.")] = None


@dataclass(frozen=True)
class Goal(Precision):
    n: Annotated[int | None, option("Target", "The total sample size.")] = None
    cv: Annotated[str | None, option("Target", "The CV to reach: 0.02 or 2%.")] = None
    margin: Annotated[float | None, option("Target", "The interval's half-width to reach.")] = None
    budget: Annotated[float | None, option("Target", "What may be spent; needs --cost.")] = None


@dataclass(frozen=True)
class Rules:
    allocation: Annotated[
        str | None, option("Allocation", "neyman (default), proportional, equal or power.")
    ] = None
    power: Annotated[float | None, option("Allocation", "For power allocation; default 0.5.")] = (
        None
    )
    min_n: Annotated[int | None, option("Allocation", "Least sample in a stratum; default 2.")] = (
        None
    )
    max_n: Annotated[int | None, option("Allocation", "Greatest sample in a stratum.")] = None
    ddof: Annotated[
        int | None, option("Allocation", "Variances divide by N - ddof; default 1.")
    ] = None
    missing: Missing = None


@dataclass(frozen=True)
class Constraints(Rules):
    y: Annotated[str | None, option("Data", "The study variable, if it is not x.")] = None
    model: Annotated[
        str | None, option("Data", "A model of y, such as linear:INTERCEPT,SLOPE,ERROR_VARIANCE.")
    ] = None
    weight: Annotated[str | None, option("Data", "A column of counts, for a frequency table.")] = (
        None
    )
    min_size: Annotated[int | None, option("Strata", "Fewest units in a stratum; default 2.")] = (
        None
    )
    min_distinct: Annotated[int | None, option("Strata", "Fewest distinct values in one.")] = None
    closed: Annotated[
        str | None, option("Strata", "The end that holds its boundary: upper (default) or lower.")
    ] = None
    round_to: Annotated[
        str | None, option("Strata", "Allowed boundaries: a step (100) or a list (10,50,100).")
    ] = None
    take_all: Annotated[int | None, option("Strata", "How many top strata to take whole.")] = None
    take_all_above: Annotated[float | None, option("Strata", "Take every unit past this.")] = None
    certainty: Annotated[str | None, option("Strata", "A yes/no column of units to take.")] = None
    take_none: Annotated[
        bool, option("Strata", "Allow leaving the smallest units out.", "--take-none")
    ] = False
    bias_penalty: Annotated[float | None, option("Strata", "Weight of that bias; default 1.")] = (
        None
    )
    response_rate: Annotated[
        str | None, option("Allocation", "One rate, or one for each stratum: 0.7,0.8,1.")
    ] = None
    cost: Annotated[str | None, option("Allocation", "Of a unit, or one for each stratum.")] = None
    classes: Annotated[int | None, option("Method", "Histogram classes for cumrootf.")] = None
    seed: Annotated[int | None, option("Method", "For kozak; default 0.")] = None
    time_limit: Annotated[
        float | None, option("Method", "Seconds after which to return the best design so far.")
    ] = None

    def columns(self) -> list[str | None]:
        return [self.y, self.weight, self.certainty]


@dataclass(frozen=True)
class Method:
    method: Annotated[
        str | None,
        option("Method", "exact (default), cumrootf, geometric, lh, kozak, quantile, equal_width."),
    ] = None
    boundaries: Annotated[str | None, option("Method", "Your own boundaries: 10,50,200.")] = None


@dataclass(frozen=True)
class Density:
    distribution: Annotated[
        str | None, option("Distribution", "Of x, such as weibull:shape=2.3,scale=13.")
    ] = None
    support: Annotated[
        str | None, option("Distribution", "Its range: LOW,HIGH; inf is allowed.")
    ] = None


Size = Annotated[str | None, typer.Option("--x", help="The size variable's column.")]
Count = Annotated[int | None, typer.Option("--strata", help="The number of strata.")]
By = Annotated[
    list[str] | None, typer.Option(help="A column whose labels form groups; may repeat.")
]
