"""A folder or glob of Parquet files as one table, with one type for each column."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.notices import notify

from .parquet_columns import nanosecond_columns, notice_lost_digits, parquet_opener, unpacked_size
from .raw_table import ReadRequest, Table
from .read_parquet import (
    arrow_series,
    arrow_table,
    counting_index,
    named_columns,
    range_array,
    typed_series,
)
from .unpacking import MAX_EXPANSION, MAX_UNPACKED_BYTES, Source, check_size, damaged

_ENDINGS = (".parquet", ".parq", ".pq")
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


def names_many(path: str) -> bool:
    """Whether a path is a folder, a glob or an address, and so is not one file to open."""
    return os.path.isdir(path) if os.path.exists(path) else bool(re.search(r"[*?\[]|://", path))


_MANY_GROUPS = 16  # with more row groups, a footer is kept: memory, against parsing it for each


def is_parquet(path: str) -> bool:
    return names_many(path) or (path.endswith(_ENDINGS) and os.path.isfile(path))


def _stamp(info: Any) -> tuple[int | None, int | None]:
    """A file's size and time, which change when it is written again."""
    return info.size, info.mtime_ns


def _matches(pattern: str) -> list[str]:
    """What a glob finds, but for the hidden names, such as _temporary, that a wildcard led to."""
    asked_for = [part for part in Path(pattern).parts if part.startswith(("_", "."))]

    def is_hidden(name: str) -> bool:
        is_key = "=" in name
        is_asked_for = any(fnmatch(name, part) for part in asked_for)
        return name.startswith(("_", ".")) and not is_key and not is_asked_for

    found = glob.glob(pattern, recursive=True)
    return [path for path in found if not any(map(is_hidden, Path(path).parts))]


def _listed(path: str) -> tuple[Any, str, list[str]]:
    """The file system, the folder below which names are keys, and the files in natural order."""
    from pyarrow import fs

    system, root = fs.FileSystem.from_uri(path) if "://" in path else (fs.LocalFileSystem(), path)
    found = [root]
    if "://" not in path and not os.path.exists(path):
        root, found = os.path.dirname(re.split(r"[*?\[]", path)[0]), _matches(path)
    files, others = list[str](), list[str]()
    for entry in system.get_file_info(found):
        if entry.is_file and (entry.path == root or not entry.base_name.startswith(("_", "."))):
            files.append(entry.path)
        elif entry.type == fs.FileType.Directory:
            for one in system.get_file_info(fs.FileSelector(entry.path, recursive=True)):
                if one.is_file and not re.search("/[._]", one.path[len(entry.path) :]):
                    (files if one.path.endswith(_ENDINGS) else others).append(one.path)
    if files and others:
        notify(
            f"Not read, since a name must end in {', '.join(_ENDINGS)}: {listing(sorted(others))}. "
            "If these are part of the frame, rename them, or give a glob that matches them all."
        )
    if not files:
        what = "is a folder with" if os.path.isdir(path) else "matches"
        raise InputError(f"{path} {what} no Parquet file. Name a file, or check the path.")

    def natural(name: str) -> list[Any]:  # as Dask orders them, so that a seed keeps its sample
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    root = re.sub(r"([^/=]+=[^/]*/?)+$", "", root)  # such a folder is itself a key
    return system, root, sorted(set(files), key=natural)


def _keys(files: list[str], root: str) -> dict[str, pa.Array]:
    """The columns that folders such as state=01 give each file: integers if nothing is lost."""
    pairs = [dict(re.findall(r"([^/=]+)=([^/]*)/", file[len(root) :])) for file in files]
    keys = {}
    for name in dict.fromkeys(name for file_keys in pairs for name in file_keys):
        texts = [
            None if file_keys.get(name, _NO_KEY) == _NO_KEY else unquote(file_keys[name])
            for file_keys in pairs
        ]
        is_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text or "0") for text in texts)
        keys[unquote(name)] = pa.array(texts, pa.string()).cast("int64" if is_whole else "string")
    return keys


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    """The type that holds a column from every file. Numbers beside text become text."""
    try:
        schemas = [pa.schema([("", kind)]) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        plain = {kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds}
        return pa.large_string() if plain == kinds else _common_type(plain)


def _piece_series(column: pa.ChunkedArray, has_nulls: bool) -> "pd.Series[Any]":
    """A piece's column as a Series.

    Rows joined from pieces have no `attrs`, so a type that cells do not show is the dtype.
    """
    kind, types = column.type, pa.types
    if kind in (pa.date32(), pa.time64("us"), pa.binary()):
        is_hidden = has_nulls  # the rows drawn may all be null
    else:
        kinds = (types.is_nested, types.is_decimal, types.is_time, types.is_date64)
        binaries = (types.is_large_binary, types.is_fixed_size_binary)
        is_hidden = any(is_a(kind) for is_a in (*kinds, *binaries))
    return typed_series(column) if is_hidden else arrow_series(column, has_nulls)


def _size_limit(packed: int) -> int:
    """The most bytes to which a file may unpack: any amount that is in proportion to its size."""
    return max(MAX_UNPACKED_BYTES, MAX_EXPANSION * packed)


@dataclass(frozen=True)
class RowGroup:
    """All that a worker needs to read one piece."""

    system: Any
    path: str  # absolute, since a worker has another working folder
    stamp: tuple[int | None, int | None]  # of the file whose footer was read
    number: int
    rows: int
    keys: dict[str, Any]  # of columns that the file lacks: one value, or a range of them
    types: dict[str, pa.DataType]  # this and the next are the same for every piece
    nullable: set[str]
    footer: Any = None  # kept where parsing it for each of many row groups would be slow

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "footer": None}

    def is_unchanged(self) -> bool:
        try:
            return _stamp(self.system.get_file_info(self.path)) == self.stamp
        except OSError as error:
            raise damaged(self.path, error) from None

    def read(self, names: Sequence[str]) -> pa.Table:
        opened = parquet_opener(self.path, metadata=self.footer, filesystem=self.system)
        groups, limit = [self.number], _size_limit(self.stamp[0] or 0)
        try:
            with opened() as file:
                stored = file.schema_arrow.names
                if twice := [repr(name) for name in names if stored.count(name) > 1]:
                    raise InputError(
                        f"{self.path} has more than one column {listing(twice)}, so its columns "
                        "cannot be matched with other files' by name. Rename them, or read that "
                        "file by itself."
                    )
                held = [name for name in names if name in stored]
                if (size := unpacked_size(opened, file, held, groups, limit)) > limit:
                    check_size(self.path, size)
                table = file.read_row_group(self.number, held)
                for name, nano in nanosecond_columns(opened, file, table, groups).items():
                    notice_lost_digits(name, table[name], nano)
        except (pa.ArrowException, OSError) as error:
            raise damaged(self.path, error) from None
        columns = [
            self._cast(name, table[name]) if name in held else self._absent(name) for name in names
        ]
        return pa.table(columns, names)

    def _cast(self, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        try:
            return column.cast(self.types[name])
        except pa.ArrowException:
            raise InputError(
                f"Column {name!r} is {column.type} in {self.path} and {self.types[name]} in other "
                "files, which cannot hold its values exactly. Write it with one type in all."
            ) from None

    def _absent(self, name: str) -> pa.Array:
        if isinstance(numbers := self.keys.get(name), range):
            return range_array(numbers).cast(self.types[name])
        if name not in self.keys:
            notify(f"Some files lack the column {name!r}, so it is missing there ({self.path}).")
        return pa.repeat(pa.scalar(self.keys.get(name), self.types[name]), self.rows)

    def frame(self, table: pa.Table) -> pd.DataFrame:
        series = {k: _piece_series(table[k], k in self.nullable) for k in table.column_names}
        return pd.DataFrame(series, copy=False)

    def __call__(self, names: Sequence[str]) -> pd.DataFrame:
        return self.frame(self.read(names))


def row_groups(path: str) -> list[RowGroup]:
    """Every piece in order. Only the files' footers are read."""
    kinds: dict[str, set[pa.DataType]] = {}
    nullable, counts, footers, indexes, name = set(), [], {}, {}, path
    try:
        system, root, files = _listed(path)
        stamps = dict(zip(files, map(_stamp, system.get_file_info(files)), strict=True))
        for name in files:
            with parquet_opener(name, filesystem=system)() as opened:
                footer, schema = opened.metadata, opened.schema_arrow
            for column in named_columns(schema):
                kinds.setdefault(column, set()).add(schema.types[schema.names.index(column)])
            indexes[name] = counting_index(schema, footer.num_rows)
            for column in indexes[name]:
                kinds.setdefault(column, set()).add(pa.int64())
            groups = [footer.row_group(k) for k in range(footer.num_row_groups)]
            chunks = (group.column(k) for group in groups for k in range(group.num_columns))
            nullable |= {
                c.path_in_schema for c in chunks if c.statistics and c.statistics.null_count
            }
            counts.append([group.num_rows for group in groups])
            footers[name] = footer if len(groups) > _MANY_GROUPS else None
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, error) from None
    keys = _keys(files, root)
    types = {k: key_values.type for k, key_values in keys.items() if k not in kinds}
    types = {**{k: _common_type(file_types) for k, file_types in kinds.items()}, **types}
    pieces = []
    for position, (file, group_rows) in enumerate(zip(files, counts, strict=True)):
        whole_path = file if "://" in path else str(Path(file).absolute())
        values = {
            k: key_values[position].as_py() for k, key_values in keys.items() if k not in kinds
        }
        for number, (start, stop) in enumerate(pairwise(accumulate(group_rows, initial=0))):
            added = {**values, **{k: index[start:stop] for k, index in indexes[file].items()}}
            place = system, whole_path, stamps[file], number
            pieces.append(RowGroup(*place, stop - start, added, types, nullable, footers[file]))
    if not pieces:
        raise InputError(f"{path} has no rows. Check the export.")
    return pieces


def read_parquet_files(source: Source, request: ReadRequest) -> Table:
    pieces = row_groups(source.name)
    names = list(pieces[0].types)
    positions = request.needed(names, False) or list(range(len(names)))
    wanted = [names[position] for position in positions]
    limit = _size_limit(sum({piece.path: piece.stamp[0] or 0 for piece in pieces}.values()))
    tables, size = [], 0
    for piece in pieces:
        tables.append(piece.read(wanted))
        if (size := size + tables[-1].nbytes) > limit:
            check_size(source.name, size)
    table = pa.concat_tables(tables)
    return arrow_table(names, dict(zip(positions, table.columns, strict=True)))
