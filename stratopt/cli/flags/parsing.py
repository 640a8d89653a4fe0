"""Declaring a flag, and turning its text into the value that Python's functions take."""

import os
import re
from collections.abc import Callable
from dataclasses import field
from typing import Any

import stratopt
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of
from stratopt.base.json_file import read_json
from stratopt.base.notices import notify
from stratopt.requests.options import OPTIONS


def flag(text: str, panel: str = "Usual options", default: Any = None) -> Any:
    """The default of a parameter or a group's field, which makes it a flag. `...` is required."""
    return field(default=default, metadata={"help": text, "rich_help_panel": panel})


def parse_number(name: str, text: str) -> float:
    """A number, or a percentage as a fraction."""
    from decimal import Decimal, InvalidOperation

    stripped = text.strip()
    try:
        return float(Decimal(stripped[:-1]) / 100 if stripped.endswith("%") else Decimal(stripped))
    except (InvalidOperation, ValueError):
        raise InputError(f"{flag_of(name)} takes numbers like 0.02 or 2%, not {text!r}.") from None


def parse_list(name: str, texts: str | list[str]) -> list[float]:
    """Numbers separated by commas or spaces, in one use of an option or several."""
    joined = texts if isinstance(texts, str) else " ".join(texts)
    typed = f"{flag_of(name)} {joined}"
    if re.search(r"\d,0\d\d\b", joined):
        raise InputError(
            f"In {typed}, commas separate values. Write numbers without thousands marks."
        )
    if re.fullmatch(r"\d{1,2}(,\d{3})+", joined):
        notify(f"{typed} is read as a list. For one number, write {joined.replace(',', '')}.")
    return [parse_number(name, item) for item in joined.replace(",", " ").split()]


def parse_model(text: str) -> Any:
    from stratopt.models.forms import NAMED_MODELS

    if os.path.isfile(text) or text.endswith(".json"):
        content = read_json(text, "model")
        if isinstance(content, dict) and "table" in content:
            return stratopt.Design.from_dict(content).settings.get("model") or parse_model("")
        return stratopt.History.load(text)
    name, _, parameters = text.partition(":")
    try:
        return NAMED_MODELS[name.strip().lower().replace("-", "_")](*_model_arguments(parameters))
    except (KeyError, TypeError):
        raise InputError(
            "--model takes a file from fit, a design with a model, "
            "linear:INTERCEPT,SLOPE,ERROR_VARIANCE[,POWER], "
            "loglinear:INTERCEPT,SLOPE,ERROR_VARIANCE[,SURVIVAL...] or "
            f"random_replacement:PROBABILITY; not {text!r}."
        ) from None


def parse_models(texts: list[str]) -> Any:
    """One model, or a mapping from NAME=MODEL pairs."""
    if all("=" in text and not os.path.isfile(text) for text in texts):
        return {
            y: parse_model(model_text)
            for y, _, model_text in (text.partition("=") for text in texts)
        }
    if len(texts) > 1:
        notify(f"--model was given {len(texts)} times; the last, {texts[-1]}, counts.")
    return parse_model(texts[-1])


def _model_arguments(parameters: str) -> list[Any]:
    values = parse_list("model", parameters)
    return values if len(values) <= 4 else [*values[:3], values[3:]]


def parse_distribution(text: str) -> Any:
    """A distribution from NAME:KEY=VALUE,... Keys are required, as scipy's order surprises."""
    from scipy import stats

    from stratopt.models.fit_distribution import FAMILIES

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


def parse_sizes(name: str, texts: list[str]) -> str | dict[str, float]:
    """One column's name, or LABEL=SIZE pairs."""
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    pairs = [text.rpartition("=") for text in texts]
    sizes = {label: size for label, _, size in pairs}
    if len(sizes) < len(pairs) or "" in sizes or any("=" in label for label in sizes):
        option = flag_of(name)
        raise InputError(
            f"{option} takes one column, or each label once: {option} North=120 {option} South=80."
        )
    return {label: parse_number(name, size) for label, size in sizes.items()}


def parse_by_name(name: str, texts: list[str], parse: Callable[[str, str], Any]) -> Any:
    """One value, or a mapping from NAME=VALUE pairs. `parse` reads a value."""
    if not any("=" in text for text in texts):
        if len(texts) > 1:
            notify(f"{flag_of(name)} was given {len(texts)} times; the last, {texts[-1]}, counts.")
        return parse(name, texts[-1])
    pairs = [text.rpartition("=") for text in texts]
    if not all(label for label, _, _ in pairs):
        what = "CV" if name.endswith("cv") else "value"
        raise InputError(
            f"Give {flag_of(name)} once with one {what}, or as NAME={what.upper()} for each."
        )
    if len(values := {label: parse(name, text) for label, _, text in pairs}) < len(pairs):
        notify(f"{flag_of(name)} was given twice for one name; the last counts.")
    return values


def _parse_numbers(name: str, text: str) -> Any:
    """One number, or a list where there is a comma or more than one."""
    values = parse_list(name, text)
    return values[0] if len(values) == 1 and "," not in text else values


def _parse_count(name: str, text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{flag_of(name)} takes a whole number, not {text!r}.") from None


def _parse(name: str, value: Any) -> Any:
    form = OPTIONS[name].values.form if name in OPTIONS else None
    if name in ("cv", "domain_cv") and isinstance(value, list):
        cvs = parse_by_name(name, value, parse_number)
        if name == "domain_cv" and isinstance(cvs, dict):
            return {tuple(label.split(" / ")): cv for label, cv in cvs.items()}
        return cvs
    if name == "strata" and isinstance(value, list):
        return parse_by_name(name, value, _parse_count)
    if form == "share" or name in ("cv", "confidence"):
        return parse_number(name, value)
    if form == "models":
        return parse_models(value)
    if form == "rates":
        return parse_by_name(name, as_list(value), _parse_numbers)
    if form == "numbers":
        return _parse_numbers(name, value)
    if name == "y" and isinstance(value, list) and len(value) == 1:
        return value[0]
    if name == "limits":
        return stratopt.read_frame(value, as_text=True)
    if name == "distribution":
        return parse_distribution(value)
    if name in ("stratum_size", "post_stratum_size"):
        return parse_sizes(name, value)
    if name in ("boundaries", "support", "quantile"):
        return parse_list(name, value)
    return value


def given(*groups: Any) -> dict[str, Any]:
    """The options that the user gave, as Python's functions take them."""
    return {
        name: _parse(name, value)
        for group in groups
        for name, value in vars(group).items()
        if value is not None and value is not False
    }
