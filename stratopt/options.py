"""Checks on single options."""

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

from .errors import InputError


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


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}.")
    return value


def as_list(value: Any) -> list[Any]:
    """One item or several, as a list."""
    if value is None:
        return []
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def numbers(name: str, value: Any, **limits: float) -> float | tuple[float, ...]:
    """One number, or a sequence of them."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return number(name, value, **limits)
    return tuple(number(name, item, **limits) for item in value)
