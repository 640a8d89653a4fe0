"""Notices are text that a call collects as it goes, and issues as warnings when it returns."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from .errors import StratoptWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

receiver: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)


def _warn(message: str) -> None:
    """Issue a notice as a warning that points at the caller's line, outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StratoptWarning, stacklevel=level)


def notify(*messages: str) -> None:
    for message in messages:
        (receiver.get() or _warn)(message)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keep this thread's notices in a list, to pass on or to drop."""
    notices: list[str] = []
    token = receiver.set(notices.append)
    try:
        yield notices
    finally:
        receiver.reset(token)
