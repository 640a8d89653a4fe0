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
from dataclasses import fields
from typing import Any

import typer

from stratopt.base.errors import StratoptError
from stratopt.base.formatting import flag_of, printable
from stratopt.base.notices import receiver
from stratopt.base.progress import listener

from .progress_bar import ProgressBar

BAD_INPUT, INTERRUPTED = 2, 130
_COMPILING = (
    "Compiling the kernels that this run needs, once. Other commands and options may need more; "
    "`stratopt compile` compiles them all."
)
_COMPILING_UNSAVED = (
    "Compiling the kernels that this run needs, with no folder to keep them in. Set "
    "NUMBA_CACHE_DIR to one that can be written, and run `stratopt compile`."
)


def say(message: str) -> None:
    """To standard error, where it cannot mix with a result."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def _reporting() -> Iterator[None]:
    """Show notices and progress as they come. The command owns its process."""
    bar, tell_once = ProgressBar(), functools.cache(say)
    tokens = receiver.set(lambda text: tell_once(f"Note: {text}")), listener.set(bar)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell_once(f"Warning: {message}")
            yield
    finally:
        receiver.reset(tokens[0])
        listener.reset(tokens[1])
        bar.close()


@functools.cache
def announce_compiling() -> None:
    """Have the first compilation, if there is one, explain the wait."""
    from numba.core import event

    from stratopt_kernels.disk_cache import writable_folder

    class Notice(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                say(_COMPILING if writable_folder() else _COMPILING_UNSAVED)

        def on_end(self, _: object) -> None:
            """Nothing to add."""

    event.register("numba:compile", Notice())


def _run(function: Callable[..., None], arguments: dict[str, Any]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _reporting():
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


def _for_typer(parameter: inspect.Parameter) -> inspect.Parameter:
    if isinstance(field := parameter.default, dataclasses.Field):
        option = typer.Option(field.default, flag_of(parameter.name), **field.metadata)
        parameter = parameter.replace(default=option)
    return parameter.replace(kind=parameter.KEYWORD_ONLY)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function a command. A parameter that is a dataclass stands for its fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        members = [parameter]
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[name] = group
            members = [
                parameter.replace(name=f.name, annotation=f.type, default=f) for f in fields(group)
            ]
        parameters += map(_for_typer, members)

    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            values = {field.name: arguments.pop(field.name) for field in fields(group)}
            arguments[name] = group(**values)
        _run(function, arguments)

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
