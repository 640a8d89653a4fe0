"""The arguments that JSON cannot hold as Python has them: tables, designs and distributions.

Any other argument goes to its function as it is, and is checked there.
"""

import inspect
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import stratopt
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted
from stratopt.base.public_edge import check_option
from stratopt.cli.flags.parsing import parse_distribution
from stratopt.cli.flags.statistic import design_labels
from stratopt.files.read_frame import FrameRequest
from stratopt.files.read_json import row_columns, typed_column
from stratopt.frames.pieces import is_streamed
from stratopt.sampling.sample_files import label_columns, read_sample

from .recent_frames import recent_frame

_SAMPLES = ("sample", "previous")
# A sample comes first, since its record names the labels of its frame.
_TABLES = (*_SAMPLES, "data", "frame", "panel", "answers", "spares", "limits")
_OTHER_FILES = ("path", "design", "draw", "checkpoint")
# These give back a file's rows, and draw by ids as they are spelled.
_ON_TEXT = ("select", "replay", "spares", "collect")
_READING = set(inspect.signature(FrameRequest).parameters) - {"path"}


def _check_local(path: str) -> None:
    """No request may reach a network, or read the requests that follow it."""
    is_device = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    if path == "-" or "://" in path or is_device or "\0" in path:
        raise InputError(
            f"run reads only files on this machine, not {path!r:.100}. Give a file's path, or the "
            "data itself."
        )


def _labels(given: dict[str, Any]) -> list[str]:
    """The columns that may hold labels, and so keep their spelling: any that an option names."""
    options = [value for name, value in given.items() if name not in (*_TABLES, *_OTHER_FILES)]
    names = [name for value in options for name in as_list(value) if isinstance(name, str)]
    if "design" in given:
        names += design_labels({"settings": given["design"].settings})
    if hasattr(sample := given.get("sample"), "attrs"):
        names += label_columns(sample)
    return names


def _read(path: str, name: str, call: str, labels: list[str], reading: dict[str, Any]) -> Any:
    """A file's table, read as the command of the same job reads it."""
    _check_local(path)
    as_text = call in _ON_TEXT or name == "limits"
    if name in _SAMPLES:
        return read_sample(path, None, None if as_text else labels, reading)
    if not reading and is_streamed(path):
        return path
    return recent_frame(path, {"as_text": as_text, **reading}, labels)


def _table(name: str, value: Any, read: Callable[[str], Any]) -> Any:
    """A path, rows or columns as a frame. A list of values stays as it is."""
    if isinstance(value, str):
        return read(value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = row_columns(value, name)
    if not isinstance(value, dict):
        return value
    for column, cells in value.items():
        if not isinstance(cells, list):
            raise InputError(f"Column {quoted(column)} of {name} must be a list of values.")
    return {column: typed_column(cells) for column, cells in value.items()}


def python_arguments(call: str, given: dict[str, Any], reading: dict[str, Any]) -> dict[str, Any]:
    """A call's arguments by name, of which the data is the first.

    `reading` holds options of `read_frame`, for the file of the data, or of `collect`'s answers.
    """
    given, main = dict(given), "answers" if call == "collect" else next(iter(given))
    are_populations = call == "compare" and isinstance(given[main], dict)
    sources = given[main].values() if are_populations else [given[main]]
    for option in reading:
        check_option(option, _READING, "reading")
    if reading and not (main in _TABLES and any(isinstance(source, str) for source in sources)):
        raise InputError("reading applies to the file of a table, and there is none. Omit it.")
    for name in given.keys() & _OTHER_FILES:
        if isinstance(given[name], str):
            _check_local(given[name])
    if (design := given.get("design")) is not None:
        load = stratopt.Design.load if isinstance(design, str) else stratopt.Design.from_dict
        given["design"] = load(design)
    for name in given.keys() & {"dist", "distribution"}:
        given[name] = parse_distribution(str(given[name]))
    for name in [name for name in _TABLES if name in given]:
        options = reading if name == main else {}
        read = partial(_read, name=name, call=call, labels=_labels(given), reading=options)
        if name == main and are_populations:
            given[name] = {key: _table(key, item, read) for key, item in given[name].items()}
        else:
            given[name] = _table(name, given[name], read)
    return given
