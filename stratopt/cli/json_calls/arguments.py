"""The arguments that JSON cannot hold as Python has them: tables, designs and distributions.

Any other argument goes to its function as it is, and is checked there.
"""

import inspect
import os
from typing import Any

import stratopt
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.public_edge import check_option
from stratopt.cli.flags.parsing import parse_distribution
from stratopt.cli.flags.statistic import design_labels
from stratopt.files.read_frame import FrameRequest
from stratopt.files.read_json import row_columns, typed_column
from stratopt.frames.pieces import is_streamed
from stratopt.sampling.sample_files import label_columns, read_sample

from .recent_frames import recent_frame

_FRAMES = ("data", "frame", "panel", "answers")  # to which `reading` applies
_SAMPLES = ("sample", "previous")
_TABLES = (*_SAMPLES, *_FRAMES, "spares", "limits")  # a sample first: its record names labels
_FILES = (*_TABLES, "path", "design", "draw", "checkpoint")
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
    options = [value for name, value in given.items() if name not in _FILES]
    names = [name for value in options for name in as_list(value) if isinstance(name, str)]
    if "design" in given:
        names += design_labels({"settings": given["design"].settings})
    if hasattr(sample := given.get("sample"), "attrs"):
        names += label_columns(sample)
    return names


def _read(name: str, path: str, call: str, given: dict[str, Any], reading: dict[str, Any]) -> Any:
    """A file's table, read as the command of the same job reads it."""
    if name in _SAMPLES:
        return read_sample(path, labels=None if call in _ON_TEXT else _labels(given))
    if name not in _FRAMES:
        return stratopt.read_frame(path, as_text=True)
    if not reading and is_streamed(path):
        return path
    return recent_frame(path, {"as_text": call in _ON_TEXT, **reading}, _labels(given))


def _inline_table(name: str, value: Any) -> Any:
    """Rows or columns as a frame. A list of values stays as it is."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = row_columns(value, name)
    if not isinstance(value, dict):
        return value
    lengths = {len(cells) if isinstance(cells, list) else None for cells in value.values()}
    if len(lengths) != 1 or None in lengths:  # the function takes these, or says what is wrong
        return value
    return {column: typed_column(cells) for column, cells in value.items()}


def python_arguments(call: str, given: dict[str, Any], reading: dict[str, Any]) -> dict[str, Any]:
    """A call's arguments by name. `reading` holds options of `read_frame`, for its frame's file."""
    given = dict(given)
    for option in reading:
        check_option(option, _READING, "reading")
    if reading and not any(isinstance(given.get(name), str) for name in _FRAMES):
        raise InputError("reading applies to the file of a frame, and there is none. Omit it.")
    for name in given.keys() & _FILES:
        if isinstance(given[name], str):
            _check_local(given[name])
    if (design := given.get("design")) is not None:
        load = stratopt.Design.load if isinstance(design, str) else stratopt.Design.from_dict
        given["design"] = load(design)
    for name in given.keys() & {"dist", "distribution"}:
        given[name] = parse_distribution(str(given[name]))
    for name in [name for name in _TABLES if name in given]:
        if isinstance(given[name], str):
            given[name] = _read(name, given[name], call, given, reading)
        else:
            given[name] = _inline_table(name, given[name])
    return given
