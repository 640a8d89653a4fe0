"""Columns of one Parquet file, read only if they are whole and of a size that memory can hold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.notices import notify

Opener = Callable[..., Any]  # from the options of a ParquetFile to that file, opened

_BATCH_BYTES, _BATCH_ROWS = 2**28, (256, 2**16)  # of what is unpacked only to be measured


def parquet_opener(source: Any, **fixed: Any) -> Opener:
    """A function that opens the file, checks its pages, and reads INT96 times as microseconds.

    In nanoseconds, Arrow's default, a date outside the years 1678 to 2262 wraps round.
    """
    from pyarrow import parquet

    def opened(**options: Any) -> Any:
        options = {"coerce_int96_timestamp_unit": "us", **fixed, **options}
        return parquet.ParquetFile(source, page_checksum_verification=True, **options)

    return opened


def _leaves(file: Any, names: Sequence[str]) -> Iterator[tuple[int, Any]]:
    """The stored columns that make up the named ones, each with its position."""
    for position, leaf in enumerate(file.schema):
        if leaf.path in names or leaf.path.split(".")[0] in names:
            yield position, leaf


def _longest_value(opened: Opener, footer: Any, chunk: Any, group: int) -> int:
    """At most how many bytes a value has that the file stores once and repeats."""
    if "DELTA_BYTE_ARRAY" in chunk.encodings:
        return int(chunk.total_uncompressed_size)
    if not any("DICTIONARY" in encoding for encoding in chunk.encodings):
        return 0
    path = chunk.path_in_schema
    with opened(metadata=footer, read_dictionary=[path]) as file:
        first = next(file.iter_batches(1, [group], [path])).column(0)
    if pa.types.is_dictionary(first.type) and len(first.dictionary):  # which comes whole
        return int(pc.max(pc.binary_length(first.dictionary)).as_py())
    return int(chunk.total_uncompressed_size)


def unpacked_size(
    opened: Opener, file: Any, names: Sequence[str], groups: Sequence[int], limit: int
) -> int:
    """The bytes that these columns take in memory, as far as is needed to compare with `limit`.

    The footer counts a repeated text once. Where that could matter, the texts are measured.
    """
    schema = file.schema_arrow
    coded = {field.name for field in schema if pa.types.is_dictionary(field.type)}
    size, texts = 0, []
    for position, leaf in _leaves(file, names):
        for group in groups:
            chunk = file.metadata.row_group(group).column(position)
            size += max(chunk.total_uncompressed_size, max(8, leaf.length) * chunk.num_values)
            if leaf.physical_type == "BYTE_ARRAY" and leaf.path not in coded and chunk.num_values:
                texts.append((chunk, group))
    at_most = size + sum(chunk.total_uncompressed_size * chunk.num_values for chunk, _ in texts)
    if size > limit or at_most <= limit:
        return size
    lengths = [_longest_value(opened, file.metadata, chunk, group) for chunk, group in texts]
    if size + np.dot(lengths, [float(chunk.num_values) for chunk, _ in texts]) <= limit:
        return size
    paths = list({chunk.path_in_schema for chunk, _ in texts})
    rows = int(np.clip(_BATCH_BYTES // (max(lengths) * len(paths)), *_BATCH_ROWS))
    size -= sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk, _ in texts)
    for batch in file.iter_batches(rows, groups, paths):
        if (size := size + batch.nbytes) > limit:
            break
    return size


def nanosecond_columns(
    opened: Opener, file: Any, table: pa.Table, groups: Sequence[int]
) -> dict[str, pa.ChunkedArray]:
    """The table's INT96 timestamps, read again in nanoseconds. Far dates have wrapped round."""
    leaves = _leaves(file, table.column_names)
    paths = [leaf.path for _, leaf in leaves if leaf.physical_type == "INT96"]
    if not (names := [path for path in paths if table.column_names.count(path) == 1]):
        return {}
    with opened(metadata=file.metadata, coerce_int96_timestamp_unit="ns") as again:
        fine = again.read_row_groups(groups, names)
    return {name: fine[name] for name in names}


def notice_lost_digits(name: str, micro: pa.ChunkedArray, nano: pa.ChunkedArray) -> None:
    # Both sides wrap round alike.
    rest = pc.subtract(nano.cast(pa.int64()), pc.multiply(micro.cast(pa.int64()), 1000))
    if pc.any(pc.not_equal(rest, 0)).as_py():
        notify(f"The times in column {name!r} are read to the microsecond, without nanoseconds.")


def finest_times(name: str, micro: pa.ChunkedArray, nano: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of times in nanoseconds if they can hold every date, or else in microseconds."""
    with suppress(pa.ArrowInvalid):
        micro.cast(nano.type)
        return nano
    notice_lost_digits(name, micro, nano)
    return micro
