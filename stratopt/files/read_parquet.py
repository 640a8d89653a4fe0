"""One Parquet file, and Arrow's columns as pandas holds them without loss."""

import base64
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from .parquet_columns import finest_times, nanosecond_columns, parquet_opener, unpacked_size
from .raw_table import ReadRequest, Table
from .unpacking import MAX_UNPACKED_BYTES, Source, check_size, damaged

_NAMELESS_INDEX = r"__index_level_\d+__|__null_dask_index__"


def arrow_series(column: pa.ChunkedArray, has_nulls: bool = False) -> "pd.Series[Any]":
    """An Arrow column as a Series, in which integers and booleans stay so beside nulls.

    `has_nulls` says that the rest of the column has some, so that every part gets one type.
    """
    has_nulls = has_nulls or column.null_count > 0
    kind, series = column.type, None
    if has_nulls and pa.types.is_integer(kind):
        name = str(kind).replace("uint", "UInt").replace("int", "Int")
        series = column.to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))
    elif has_nulls and pa.types.is_boolean(kind):
        series = column.to_pandas(types_mapper=lambda _: pd.BooleanDtype())
    elif pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        series = column.cast(pa.dictionary(pa.int32(), pa.large_string())).to_pandas()
    elif pa.types.is_nested(kind) and _holds_integers(kind):
        series = typed_series(column)
    try:
        return pd.Series(column.to_pandas() if series is None else series, copy=False)
    except (ValueError, OverflowError):
        if not pa.types.is_date(kind):
            raise
        # A year outside 1 to 9999, which no date of Python's can hold.
        return pd.Series(column.to_pandas(date_as_object=False), copy=False)


def typed_series(column: pa.ChunkedArray) -> "pd.Series[Any]":
    """A column that carries its Arrow type with it."""
    return pd.Series(pd.arrays.ArrowExtensionArray(column), copy=False)


def _holds_integers(kind: pa.DataType) -> bool:
    """Inside a list or a record, pandas makes floats of integers that have a null beside them."""
    inner = (kind.field(position).type for position in range(kind.num_fields))
    return (
        pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or any(map(_holds_integers, inner))
    )


def arrow_table(names: list[str], columns: Mapping[int, pa.ChunkedArray]) -> Table:
    """Arrow columns as a Table, which notes each type that writing them would not give back."""
    series = {position: arrow_series(column) for position, column in columns.items()}
    types = {
        names[position]: type_text(column.type)
        for position, column in columns.items()
        if pa.array(series[position][:0]).type != column.type
    }
    return Table(names, series, types=types)


def type_text(kind: pa.DataType) -> str:
    """An Arrow type as text, since a frame's `attrs` must fit in JSON."""
    return base64.b64encode(pa.schema([("", kind)]).serialize()).decode()


def type_from_text(text: str) -> pa.DataType:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text))).types[0]


def named_columns(schema: pa.Schema) -> list[str]:
    return [name for name in schema.names if not re.fullmatch(_NAMELESS_INDEX, name)]


def counting_index(schema: pa.Schema, rows: int) -> dict[str, range]:
    """A named index of evenly rising numbers, which pandas stores as a note and not as a column."""
    notes = (schema.pandas_metadata or {}).get("index_columns", ())
    found = {
        str(note["name"]): range(note["start"], note["stop"], note["step"])
        for note in notes
        if isinstance(note, dict) and note.get("kind") == "range" and note.get("name") is not None
    }
    return {
        k: numbers for k, numbers in found.items() if len(numbers) == rows and k not in schema.names
    }


def range_array(numbers: range) -> pa.Array:
    return pa.array(np.arange(numbers.start, numbers.stop, numbers.step))


def read_parquet(source: Source, request: ReadRequest) -> Table:
    try:
        file = (opened := parquet_opener(source.data))()
        index = counting_index(file.schema_arrow, file.metadata.num_rows)
        names = [*named_columns(file.schema_arrow), *index]
        positions = request.needed(names, False) or list(range(len(names)))
        wanted = [names[position] for position in positions]
        stored = [name for name in dict.fromkeys(wanted) if name not in index]
        groups = range(file.num_row_groups)
        check_size(source.name, unpacked_size(opened, file, stored, groups, MAX_UNPACKED_BYTES))
        table = file.read(stored)
        for name, nano in nanosecond_columns(opened, file, table, groups).items():
            place = table.column_names.index(name)
            table = table.set_column(place, name, finest_times(name, table[name], nano))
        columns = {}
        for position, name in zip(positions, wanted, strict=True):
            if name in index:
                columns[position] = pa.chunked_array([range_array(index[name])])
                continue
            twins = table.schema.get_all_field_indices(name)
            columns[position] = table.column(twins[names[:position].count(name)])
        return arrow_table(names, columns)
    except (pa.ArrowException, OSError) as error:
        raise damaged(source.name, error) from None
