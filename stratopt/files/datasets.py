"""Formats whose columns have names and types of their own: Parquet, Stata, SAS and SPSS."""

import io
import re
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import InputError
from .arrays import all_whole, number_series
from .sources import Source, check_size, damaged
from .table import Request, Table


def arrow_series(column: pa.ChunkedArray) -> "pd.Series[Any]":
    """Without turning integers or booleans that have nulls into floats or objects."""
    kind, series = column.type, None
    if column.null_count and pa.types.is_integer(kind):
        name = str(kind).replace("uint", "UInt").replace("int", "Int")
        series = column.to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))
    elif column.null_count and pa.types.is_boolean(kind):
        series = column.to_pandas(types_mapper=lambda _: pd.BooleanDtype())
    elif pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        series = column.cast(pa.dictionary(pa.int32(), pa.large_string())).to_pandas()
    return pd.Series(column.to_pandas() if series is None else series, copy=False)


def read_parquet(source: Source, request: Request) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source.data))
        # pandas stores an index that has no name under such a one.
        names = [n for n in file.schema_arrow.names if not re.fullmatch(r"__index_level_\d+__", n)]
        positions = request.needed(names, False) or list(range(len(names)))
        wanted = [names[position] for position in positions]
        check_size(source.name, _unpacked_size(file.metadata, set(wanted)))
        table = file.read(list(dict.fromkeys(wanted)))
        columns = {}
        for position, name in zip(positions, wanted, strict=True):
            twins = table.schema.get_all_field_indices(name)
            columns[position] = arrow_series(table.column(twins[names[:position].count(name)]))
    except (pa.ArrowException, OSError) as error:
        raise damaged(source.name, error) from None
    return Table(names, columns)


def _unpacked_size(metadata: Any, wanted: set[str]) -> int:
    groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
    chunks = (group.column(column) for group in groups for column in range(group.num_columns))
    return sum(
        max(chunk.total_uncompressed_size, 8 * chunk.num_values)
        for chunk in chunks
        if chunk.path_in_schema in wanted or chunk.path_in_schema.split(".")[0] in wanted
    )


def read_stata(source: Source, request: Request) -> Table:
    try:
        # Codes, not value labels: a labelled size variable is still a number.
        frame = pd.read_stata(io.BytesIO(source.data.to_pybytes()), convert_categoricals=False)
    except (ValueError, OSError, LookupError, OverflowError, MemoryError, struct.error) as error:
        raise damaged(source.name, error) from None
    for name in frame.columns:
        values = frame[name].to_numpy()
        # pandas widens an integer column that has a missing value.
        if values.dtype == np.float64 and np.isnan(values).any() and all_whole(values):
            frame[name] = number_series(values.copy(), whole=True)
    return _table(frame)


def read_sas_or_spss(source: Source, request: Request) -> Table:
    # Not pandas.read_sas: it reads zero in a transport file as 5.4e-79.
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{source.name} is a SAS or SPSS file, which needs pyreadstat. "
            "Install it with: pip install '.[readstat]'"
        ) from None
    reader = getattr(pyreadstat, f"read_{source.format}")
    with tempfile.TemporaryDirectory() as folder:
        path = source.path or str(Path(folder, "data"))
        if source.path is None:
            Path(path).write_bytes(source.data)
        try:
            frame, _ = reader(path, encoding=request.encoding)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise damaged(source.name, error) from None
    return _table(frame)


def _table(frame: pd.DataFrame) -> Table:
    columns = {position: frame.iloc[:, position] for position in range(frame.shape[1])}
    return Table([str(name) for name in frame.columns], columns)
