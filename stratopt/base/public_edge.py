"""What happens between a user's call and our code: arguments in, and notices out."""

import difflib
import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .errors import InputError
from .foreign_data import columns_named_in, in_hand
from .formatting import flag_of
from .notices import collected, notify, receiver

P = ParamSpec("P")
Request = TypeVar("Request")
Result = TypeVar("Result")


class UnknownOption(InputError, TypeError):
    """Bad input to us, and a wrong call to Python."""


def check_option(name: str, options: Collection[str], owner: str) -> None:
    if name not in options:
        nearest = difflib.get_close_matches(name, options, 1)
        hint = f"Did you mean {nearest[0]}?" if nearest else "Check its spelling."
        raise UnknownOption(f"There is no option {name} in {owner}. {hint}")


def public(function: Callable[P, Result]) -> Callable[P, Result]:
    """Take other libraries' data, and issue notices at the end, unless a caller collects them."""

    @wraps(function)
    def call(*given: Any, **named: Any) -> Result:
        arguments: Any = [in_hand(value) for value in given]
        options: Any = in_hand(named)
        if receiver.get() is not None:
            return function(*arguments, **options)
        try:
            with collected() as notices:
                return function(*arguments, **options)
        finally:
            notify(*notices)

    return call


def reads_named_columns(function: Callable[P, Result]) -> Callable[P, Result]:
    """Declare that a public function uses only the columns that its other arguments name.

    Of a query or a stream, only those are then read. The data is the first argument after `self`.
    """
    names = list(inspect.signature(function).parameters)
    place = 1 if names[0] == "self" else 0

    @wraps(function)
    def call(*given: Any, **named: Any) -> Result:
        arguments: Any = list(given)
        options: Any = dict(named)
        if options.get("limits") is not None:  # they name columns too, and may be in a file
            return function(*arguments, **options)
        if place < len(arguments):
            data = arguments.pop(place)
            arguments.insert(place, in_hand(data, columns_named_in([arguments, options])))
        elif names[place] in options:
            data = options.pop(names[place])
            options[names[place]] = in_hand(data, columns_named_in([arguments, options]))
        return function(*arguments, **options)

    return call


def takes(
    request: Callable[P, Request],
) -> Callable[[Callable[[Request], Result]], Callable[P, Result]]:
    """Make a function of one request public, with the request's fields as its parameters.

    A request's `idle()` names the options that can have no effect in it, and what each needs.
    """
    parameters = inspect.signature(request).parameters

    def decorate(function: Callable[[Request], Result]) -> Callable[P, Result]:
        def call(*arguments: Any, **options: Any) -> Result:
            for name, value in options.items():
                check_option(name, parameters, function.__name__)
                if value is None and parameters[name].default is not inspect.Parameter.empty:
                    options[name] = parameters[name].default
            asked = request(*arguments, **options)
            for name, need in getattr(asked, "idle", dict)().items():
                if name in options and str(options[name]) != str(parameters[name].default):
                    notify(f"{name} ({flag_of(name)}) has no effect here: it needs {need}.")
            return function(asked)

        result = inspect.signature(function).return_annotation
        signature = inspect.Signature(list(parameters.values()), return_annotation=result)
        vars(call)["__signature__"] = signature
        return public(wraps(function)(call))

    return decorate
