"""Checks on single options."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, get_args

from .errors import InputError
from .limits import MAX_MAGNITUDE

Columns = Hashable | Sequence[Hashable]  # the name of one, or of several
Missing = Literal["error", "drop"]


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    checked = float(value)
    if not (above < checked < below and least <= checked <= most):
        limits = {"above": above, "at least": least, "below": below, "at most": most}
        wanted = [f"{word} {limit:,.15g}" for word, limit in limits.items() if math.isfinite(limit)]
        raise InputError(f"{name} must be {' and '.join(wanted)}, not {checked:,.15g}.")
    return checked


def whole(name: str, value: Any, *, least: int = 1, most: float = 2**53) -> int:
    checked = number(name, value, least=least)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if checked > most:
        raise InputError(f"{name} must be at most {most:,.0f}, not {checked:,.0f}.")
    return int(value)


def choice(name: str, value: Any, allowed: Any) -> Any:
    """The value, or an error unless it is `allowed`: a Literal type, or a collection of texts."""
    allowed = get_args(allowed) or allowed
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}.")
    return value


def check_path(name: str, value: Any) -> None:
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"{name} must be the path of a file, not {value!r:.60}.")


def as_list(value: Any) -> list[Any]:
    """One item or several, as a list."""
    if value is None:
        return []
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def is_one_choice(value: Any) -> bool:
    """Whether an option that may be a list is not. A mapping by name is one of its values."""
    return isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable)


def as_choices(value: Any) -> list[Any]:
    """The values of an option that may be a list."""
    return [value] if isinstance(value, Mapping) else as_list(value)


def numbers(name: str, value: Any, **limits: float) -> float | tuple[float, ...]:
    """One number, or a sequence of them."""
    if isinstance(value, Mapping):
        raise InputError(f"{name} must be one number or a list of them, not a mapping.")
    if isinstance(value, str) or not isinstance(value, Iterable):
        return number(name, value, **limits)
    return tuple(number(name, item, **limits) for item in value)


def check_magnitude(title: str, least: float, greatest: float) -> None:
    largest = max(abs(least), abs(greatest))
    if largest > MAX_MAGNITUDE or 0 < largest < 1 / MAX_MAGNITUDE:
        raise InputError(
            f"{title} reaches {largest:g}, outside the range 1e-100 to 1e100 in which variances "
            "can be computed. Change its unit, or check for a code that stands for missing."
        )
