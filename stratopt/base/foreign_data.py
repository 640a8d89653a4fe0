"""Other libraries' queries, streams and one-column matrices, as the data that the rest takes.

A query is run once, as a call begins. A stream cannot be read twice, and a query that is run again
may give its rows in another order.
"""

import dataclasses
import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from .errors import InputError
from .name_matching import mentioned

_MOST_NAMES = 1000  # a longer list holds values, and not the names of columns
_ARROW_IN_MEMORY = ("Table", "RecordBatch", "ChunkedArray")

# From the names of a table's columns to the positions of those to read.
Choose = Callable[[Sequence[str]], list[int]]


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0].lstrip("_")


def is_lazy(data: Any) -> bool:
    """Whether this is a query or an Arrow stream, whose rows are still to be read."""
    kind, library = type(data), _library(data)
    if library == "polars":
        return hasattr(kind, "collect")
    if library == "pandas" or (library == "pyarrow" and kind.__name__ in _ARROW_IN_MEMORY):
        return False
    return hasattr(kind, "__arrow_c_stream__") and not hasattr(kind, "iloc")


def _read_stream(data: Any, choose: Choose) -> tuple[list[str], list[int], Any]:
    """The names of all columns, the positions of those that were read, and those as a table."""
    import pyarrow as pa

    if _library(data) == "polars":
        places = choose(names := data.collect_schema().names())
        chosen = data.select(importlib.import_module("polars").nth(places))
        return names, places, chosen.collect().to_arrow()
    if _library(data) == "duckdb":
        places = choose(names := data.columns)
        return names, places, pa.table(data.project(", ".join(f"#{k + 1}" for k in places)))
    reader = pa.RecordBatchReader.from_stream(data)
    places = choose(names := reader.schema.names)
    schema = pa.schema([reader.schema.field(place) for place in places])
    return names, places, pa.Table.from_batches((batch.select(places) for batch in reader), schema)


def _read(data: Any, choose: Choose) -> Any:
    """An Arrow table or column. Columns that were passed over keep their names, for messages."""
    import pyarrow as pa

    try:
        names, places, table = _read_stream(data, choose)
    except Exception as error:  # each library has errors of its own
        if isinstance(error, pa.ArrowInvalid) and "non-struct type" in str(error):
            return pa.chunked_array(data)
        raise InputError(
            f"Cannot read this {type(data).__name__}: {str(error).strip().rstrip('.')}. "
            "Check that it can be collected."
        ) from error
    columns = dict(zip(places, table.columns, strict=True))
    blank = pa.nulls(len(table))
    return pa.table([columns.get(place, blank) for place in range(len(names))], names=names)


def _every_column(names: Sequence[str]) -> list[int]:
    return list(range(len(names)))


def in_hand(value: Any, choose: Choose = _every_column) -> Any:
    """An argument with any query or stream read, and any array of shape (n, 1) flattened."""
    if type(value) is dict:  # of columns, or of populations
        return {name: in_hand(item, choose) for name, item in value.items()}
    if is_lazy(value):
        return _read(value, choose)
    kind = type(value)
    is_array = hasattr(kind, "ndim") and hasattr(kind, "ravel") and not isinstance(value, type)
    if is_array and value.ndim == 2 and value.shape[1] == 1:
        return value.A1 if hasattr(kind, "A1") else value[:, 0]  # a NumPy matrix stays 2-D
    return value


def _words(value: Any) -> Iterator[str]:
    """Every text and whole number in an argument, since any of them may name a column."""
    if isinstance(value, str) or (hasattr(value, "__index__") and not hasattr(value, "__len__")):
        yield str(value)
    elif isinstance(value, Mapping):
        for item in (*value, *value.values()):
            yield from _words(item)
    elif dataclasses.is_dataclass(value):  # a design, or a model
        yield from _words(vars(value))
    elif hasattr(value, "__len__") and getattr(value, "ndim", 1) == 1 and len(value) <= _MOST_NAMES:
        for item in value.items() if hasattr(value, "items") else value:
            yield from _words(item)


def columns_named_in(arguments: Any) -> Choose:
    """Choose the columns that some argument names; failing any, the first."""
    return lambda names: mentioned(names, _words(arguments)) or [0]
