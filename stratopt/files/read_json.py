"""Tables in JSON and JSON Lines."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted

from .raw_table import ReadRequest, Table
from .read_parquet import arrow_series
from .text.decoding import first_text, to_utf8
from .unpacking import Source

# A header such as [id],[area] also begins with a bracket.
_START = re.compile(r'\s*(\[\s*)*(\{\s*["}]|(?<=[\[\s])(-?\d[\d.eE+-]*|null)\s*,\s*[-\dn])')
_ENDING = re.compile(r"\.(json|jsonl|ndjson)(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
_SPACE = re.compile(r"\s*")
_SHAPES = "Give a list of row objects, one such object on each line, or an object of columns."


def is_json(source: Source) -> bool:
    start = first_text(source).lstrip()
    if _ENDING.search(source.name):  # also after a comment, which the error then points to
        return bool(re.search(r"(?m)^[\[{]", start))
    return start.startswith(("[", "{")) and bool(_START.match(start))


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Python's own reader would silently keep the last value of a repeated key."""
    if len(content := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has the key {quoted(key)} twice")
    return content


def _values(text: str) -> Iterator[Any]:
    """The JSON values that follow one another in a text."""
    decoder, end = json.JSONDecoder(object_pairs_hook=unique_keys), 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        value, end = decoder.raw_decode(text, start)
        yield value


def row_columns(rows: Sequence[Any], name: str) -> dict[str, list[Any]]:
    """The columns of a list of row objects. A key that a row lacks is a missing value."""
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise InputError(f"In {name}, row {number:,} is {quoted(row)}, no object. {_SHAPES}")
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}


def _columns(content: Any, name: str) -> dict[str, list[Any]]:
    """The columns of a file that holds one JSON value."""
    if isinstance(content, list):
        is_flat = not any(isinstance(item, dict | list) for item in content)
        return {"x": content} if content and is_flat else row_columns(content, name)
    if "format" in content and isinstance(content.get("table"), list):  # a design
        return row_columns(content["table"], name)
    for key, value in content.items():
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, dict | list) for item in items):
            raise InputError(f"{name} is no flat table: {quoted(key)} is nested. {_SHAPES}")
    lengths = {len(value) if isinstance(value, list) else None for value in content.values()}
    if lengths == {None}:  # JSON Lines with one line
        return row_columns([content], name)
    if None in lengths:
        key = next(key for key, value in content.items() if not isinstance(value, list))
        raise InputError(f"{name} is no flat table: {quoted(key)} is no list. {_SHAPES}")
    if len(lengths) > 1:
        raise InputError(f"The columns of {name} differ in length. Write null for a missing value.")
    return dict(content)


def typed_column(cells: list[Any]) -> "pd.Series[Any]":
    """JSON values as a column. Whole numbers stay whole beside a null, and text stays text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({int}, {float}, {int, float}, {bool}, {str}):
        with suppress(pa.ArrowException, OverflowError, UnicodeError):  # Arrow would lose some
            return arrow_series(pa.chunked_array([pa.array(cells)]))
    return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)


def read_json(source: Source, request: ReadRequest) -> Table:
    data, notices = to_utf8(source, request.encoding)
    try:
        values = list(_values(str(data, "utf-8")))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not valid JSON: {error}. Correct it, or export it again."
        ) from None
    is_whole = len(values) == 1 and isinstance(values[0], list | dict)
    ending = _ENDING.search(source.name)
    if is_whole and isinstance(values[0], dict) and ending and ending[1].lower() != "json":
        is_whole = False  # one line, whatever its cells hold
    columns = _columns(values[0], source.name) if is_whole else row_columns(values, source.name)
    if not (names := list(columns)):
        raise InputError(f"{source.name} holds no rows. Check the export.")
    positions = request.needed(names, False) or range(len(names))
    return Table(names, {k: typed_column(columns[names[k]]) for k in positions}, notices=notices)
