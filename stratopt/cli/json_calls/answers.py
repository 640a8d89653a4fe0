"""From one line of request to one line of answer. The functions' signatures define the calls."""

import inspect
import json
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

import stratopt
from stratopt.base.checks import choice
from stratopt.base.errors import InfeasibleError, InputError, StratoptError
from stratopt.base.formatting import listing
from stratopt.base.limits import MAX_REQUEST_BYTES
from stratopt.base.notices import collected
from stratopt.base.public_edge import check_option
from stratopt.cli.runner import say
from stratopt.files.read_json import unique_keys
from stratopt.files.write.cell_text import json_value
from stratopt.files.write.write_table import typed_rows
from stratopt.sampling.sample_files import label_columns

from .arguments import python_arguments

_KEYS = ("id", "call", "data", "options", "reading")
_PUBLIC: list[str] = vars(stratopt)["__all__"]
_RESULTS = ("Design", "DataFrame", "Batch", "History")


@cache
def _function(name: str) -> Callable[..., Any] | None:
    """The public function of this name, if JSON can hold its result."""
    if name not in _PUBLIC or not inspect.isfunction(found := getattr(stratopt, name)):
        return None
    result = inspect.signature(found).return_annotation
    return found if getattr(result, "__name__", result) in _RESULTS else None


def call_names() -> list[str]:
    return [name for name in _PUBLIC if _function(name)]


def _request(line: bytes | None) -> dict[str, Any]:
    if line is None:
        raise InputError(
            f"This line is longer than the {MAX_REQUEST_BYTES // 2**20} MiB that a request may be. "
            "Save the data in a file, and give its path."
        )
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"This line is not valid JSON in UTF-8: {error}. Write each request on one line."
        ) from None
    if not isinstance(request, dict):
        raise InputError(f"A request is an object with the keys {listing(_KEYS)}.")
    return request


def _object(request: dict[str, Any], key: str) -> dict[str, Any]:
    if (value := request.get(key)) in (None, []):  # R and PHP write an empty object as []
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{key} must be an object of names and values.")
    return value


def _call(request: dict[str, Any]) -> Any:
    for key in request:
        choice("A request's key", key, _KEYS)
    name = request.get("call")
    if not isinstance(name, str) or (function := _function(name)) is None:
        raise InputError(f"call must be one of {', '.join(call_names())}; not {name!r:.100}.")
    parameters = inspect.signature(function).parameters
    given = {k: value for k, value in _object(request, "options").items() if value is not None}
    first = next(iter(parameters))
    if request.get("data") is None or first in given:
        raise InputError(f"Give the {first} of {name} as the request's data, beside its options.")
    given = {first: request["data"], **given}
    for option in given:
        check_option(option, parameters, name)
    for option, parameter in parameters.items():
        if parameter.default is parameter.empty and option not in given:
            raise InputError(f"{name} needs the option {option}.")
    return function(**python_arguments(name, given, _object(request, "reading")))


def _contents(result: Any) -> dict[str, Any]:
    """The result as `--json` prints it. A sample also has the record of its draw."""
    if hasattr(result, "to_dict") and not isinstance(result, pd.DataFrame):
        return {"result": result.to_dict()}
    table = result if isinstance(result, pd.DataFrame) else result.table
    if "log_likelihood" in table:  # the fits' distributions are objects of SciPy
        table = table.drop(columns="distribution", errors="ignore")
    record = {"draw": table.attrs["draw"]} if "draw" in table.attrs else {}
    return {"result": typed_rows(table, label_columns(table)), **record}


def _described(error: Exception) -> dict[str, str]:
    """Bad input by its public class. Any other error is a fault of ours, and is also logged."""
    if isinstance(error, UnicodeEncodeError):
        error = InputError("A text holds half of a surrogate pair. Write it in valid Unicode.")
    for kind in (InputError, InfeasibleError, StratoptError):
        if isinstance(error, kind):
            return {"type": kind.__name__, "message": str(error)}
    for line in "".join(traceback.format_exception(error)).splitlines():
        say(line)
    return {"type": type(error).__name__, "message": str(error)}


def _checked_id(request: dict[str, Any]) -> Any:
    try:
        return json_value(request.get("id"))
    except RecursionError:
        raise InputError("The id is nested too deeply. Give a number or a text.") from None


def answer(line: bytes | None) -> str:
    """The answer to a line, whatever goes wrong. None stands for a line that was too long."""
    request_id = None
    try:
        request_id = _checked_id(request := _request(line))
        with collected() as notices:
            contents = _contents(_call(request))
        told = list(dict.fromkeys(notices))
        return json.dumps({"id": request_id, **contents, "notices": told}, allow_nan=False)
    except Exception as error:
        return json.dumps({"id": request_id, "error": _described(error)})
