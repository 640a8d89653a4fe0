"""Errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep


class StratoptError(ValueError):
    """Bad input. The message names the cause and the way out."""


class InputError(StratoptError):
    """The data, a file or an option is not usable as given."""


class InfeasibleError(StratoptError):
    """No design meets every constraint."""


class StratoptWarning(UserWarning):
    """Something that the user should know about a result."""


def notify(*messages: str) -> None:
    """Warn, pointing at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, StratoptWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    everything = items if isinstance(items, Sequence) else list(items)
    shown = ", ".join(str(item) for item in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"


def counted(count: Any, noun: str, plural: str | None = None) -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"
