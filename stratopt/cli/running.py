"""What every command shares: option groups, notices, progress and exit status."""

import dataclasses
import functools
import inspect
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from ..errors import StratoptError, StratoptWarning
from ..text import printable

BAD_INPUT, INTERRUPTED = 2, 130


def say(message: str) -> None:
    """To standard error, where it cannot mix with a result."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def _notices() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"{'Note' if issubclass(category, StratoptWarning) else 'Warning'}: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", StratoptWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _progress() -> Iterator[None]:
    from ..progress import listener
    from .meter import Meter

    meter = Meter()
    token = listener.set(meter)
    try:
        yield
    finally:
        listener.reset(token)
        meter.close()


@functools.cache
def announce_compiling() -> None:
    """Have the first compilation, if there is one, explain the wait."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                say("Compiling kernels for this machine. Later runs start at once.")

        def on_end(self, _: object) -> None:
            """Nothing to add."""

    event.register("numba:compile", Notice())


def _run(function: Callable[..., None], arguments: dict[str, Any]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _notices(), _progress():
            function(**arguments)
    except StratoptError as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        if threading.active_count() > 1:  # a thread inside the compiler cannot be stopped
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise typer.Exit(INTERRUPTED) from None


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function a command. A parameter that is a dataclass stands for its fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        members = [parameter]
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[name] = group
            members = list(inspect.signature(group).parameters.values())
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            values = {field.name: arguments.pop(field.name) for field in dataclasses.fields(group)}
            arguments[name] = group(**values)
        _run(function, arguments)

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
