"""`read_frame`: one reader for every command."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.checks import choice
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of
from stratopt.base.name_matching import locate, matches, quoted, quoted_list
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.numerals.from_arrays import number_series, stored_codes, text_cells
from stratopt.numerals.localised import (
    Parsed,
    guess_notice,
    has_ambiguous,
    may_be_grouped,
    shown_mark,
    without_codes,
)

from .own_samples import has_record
from .parquet_files import names_many, read_parquet_files
from .raw_table import Column, ReadRequest, Table, amounts, take
from .read_json import is_json, read_json
from .read_parquet import read_parquet
from .read_statistical import read_sas_or_spss, read_stata
from .read_workbook import read_workbook
from .sidra import level_notices
from .spellings import find_twins, is_respelled
from .text.delimited import read_delimited
from .total_rows import TotalsRule, settle_totals
from .unpacking import Source, open_source
from .where import kept_rows, parse_condition

_READERS: dict[str, tuple[Callable[[Source, ReadRequest], Table], tuple[str, ...]]] = {
    "text": (read_delimited, ("encoding", "delimiter", "header_row", "footer_rows")),
    "json": (read_json, ("encoding",)),
    "workbook": (read_workbook, ("sheet", "header_row", "footer_rows")),
    "parquet": (read_parquet, ()),
    "many": (read_parquet_files, ()),
    "stata": (read_stata, ()),
    **dict.fromkeys(("sas7bdat", "xport", "sav"), (read_sas_or_spss, ("encoding",))),
}
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "bar": "|",
    "space": " ",
}
_DECIMAL_NAMES = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class FrameRequest:
    path: str | os.PathLike[str]
    _: KW_ONLY
    columns: Sequence[str] | None = None
    where: str | Sequence[str] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | str | None = None
    footer_rows: int | None = None
    na_values: str | Sequence[str] | None = None
    totals: TotalsRule | None = None
    as_text: bool = False


@takes(FrameRequest)
def read_frame(asked: FrameRequest) -> pd.DataFrame:
    """Read a table from a CSV, TSV, JSON, Parquet, xlsx, xls, ods, Stata, SAS or SPSS file.

    Columns of numbers come back numeric. Identifiers such as 007 stay text, and so does a column
    that is dirty or ambiguous (1.234); it is refused only when something computes on it. Each
    guess that matters is reported as a `StratoptWarning`, and an option overrides it.

    Args:
        path: The file, which may be compressed; a folder or glob of Parquet files; or "-" for
            standard input.
        columns: Keep only these. Names match whatever their case, accents or stray spaces.
        where: Conditions that a row must all meet: "state=RS|SC", "area>0", "name!~total",
            "#row<=100". The frame's index then keeps each row's place in the table.
        sheet: A workbook's sheet, or a zip archive's file, by name or by number from 1.
        encoding: Of text, if not UTF-8, UTF-16 or Windows-1252.
        delimiter: One character, or "tab".
        decimal: "." or ",". It settles values such as 1.234.
        header_row: The header's row counted from 1, a range such as "3-5", or 0 for none.
        footer_rows: How many rows at the end, blank ones aside, are not part of the table.
        na_values: More cells that mean a missing number, such as "-" or "-999".
        totals: What to do with rows that are sums of other rows: "warn", the default; "drop",
            unless they may be a journal's credits; or "drop_sums", whatever they may be.
        as_text: Keep every cell of a text file exactly as written, and convert none elsewhere.
    """
    return read_with_labels(asked, None)


def read_with_labels(asked: FrameRequest, labels: Sequence[str] | None) -> pd.DataFrame:
    """As `read_frame`, for a caller that takes numbers as text too, and so may be given either.

    The columns named in `labels` keep their spelling, and so does any that holds both 1.1 and 1.10.
    With None, every column of numbers is converted, and a notice tells of such a pair.
    """
    path, as_text = asked.path, asked.as_text
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_frame takes a file's path, not {type(path).__name__}.")
    wanted, filters = _texts(asked.columns, "columns"), _texts(asked.where, "where")
    rule: TotalsRule = (
        "warn" if asked.totals is None else choice("totals", asked.totals, TotalsRule)
    )
    drop = rule != "warn"

    def needed(names: Sequence[str], stacked: bool) -> list[int] | None:
        tested = [parse_condition(text, names, stacked).column for text in filters]
        kept = [locate(names, name, stacked=stacked) for name in wanted]
        if kept and drop:  # any column may show the totals
            return list(range(len(names)))
        return sorted({*kept, *(c for c in tested if c is not None)}) if kept else None

    request = ReadRequest(
        needed,
        asked.sheet,
        asked.encoding,
        _delimiter(asked.delimiter),
        _decimal(asked.decimal),
        _header_rows(asked.header_row),
        _footer_rows(asked.footer_rows),
    )
    name = os.path.expanduser(path)
    source = Source(name, pa.py_buffer(b""), None, "many") if names_many(name) else None
    source = source or open_source(name, asked.sheet)
    if source.format == "text" and is_json(source):
        source = replace(source, format="json")
    table = _read_table(source, request)
    notify(*table.notices)
    positions = list(table.columns)
    if asked.columns is not None:
        found = (locate(table.names, name, stacked=table.stacked) for name in wanted)
        positions = list(dict.fromkeys(found))
    conventions = Conventions(
        request.decimal,
        _texts(asked.na_values, "na_values"),
        stacked=table.stacked,
        untyped=as_text and source.format == "text",
        types=table.types,
        sheet=table.sheet,
    )
    rows = None
    if (as_text or filters or drop) and not conventions.decimal:
        conventions = replace(conventions, marks=_marks(table, conventions))
    if filters:
        conditions = [parse_condition(text, table.names, table.stacked) for text in filters]
        rows, notices = kept_rows(table, conditions, conventions)
        notify(*notices)
    rows, notices, told = settle_totals(table, rows, positions, conventions, rule, has_record(name))
    notify(*level_notices(table, rows, conventions), *notices)
    conventions = replace(conventions, filtered=rows is not None, totals_told=told)
    return _frame(table, positions, rows, conventions, as_text, labels)


def _read_table(source: Source, request: ReadRequest) -> Table:
    """Read a source by its format. An option that the format has no use for is refused."""
    reader, usable = _READERS[source.format]
    given = {
        "sheet": None if source.chosen else request.sheet,
        "encoding": request.encoding,
        "delimiter": request.delimiter,
        "header_row": request.header_rows,
        "footer_rows": request.footer_rows,
    }
    for option, value in given.items():
        if value is not None and option not in usable:
            raise InputError(
                f"{option} ({flag_of(option)}) does not apply to {source.name}. Omit it."
            )
    return reader(source, request)


def _marks(table: Table, conventions: Conventions) -> dict[str, str]:
    marks = {}
    for position, column in table.columns.items():
        if isinstance(column, pd.Series):
            if column.dtype.kind != "O":
                continue
            column = text_cells(column.to_numpy(object))
        if has_ambiguous(column) and (mark := shown_mark(column, conventions.na_values)):
            if mark == "." and may_be_grouped(column):
                continue  # too weak to settle a subset without a word
            marks[table.names[position]] = mark
    return {name: mark for name, mark in marks.items() if table.names.count(name) == 1}


def _frame(
    table: Table,
    positions: list[int],
    rows: Any,
    conventions: Conventions,
    as_text: bool,
    labels: Sequence[str] | None,
) -> pd.DataFrame:
    labelled = {key for name in labels or () for key in matches(table.names, name, table.stacked)}
    series: dict[int, pd.Series[Any]] = {}
    guessed: dict[str, tuple[str, list[str]]] = {}
    for position in positions:
        name, column = table.names[position], table.columns[position]
        column = column if rows is None else take(column, rows)
        untyped = isinstance(column, pa.ChunkedArray) or (table.mixed and column.dtype == object)
        parsed = amounts(column, name, conventions) if untyped and not as_text else None
        if parsed is not None and labels is None:
            _notice_twins(name, column, parsed)
        elif parsed is not None and _keeps_spelling(column, parsed, position in labelled):
            parsed = None
        if parsed is None:
            series[position] = _unconverted(column, conventions, as_text)
            continue
        series[position] = number_series(parsed.values, parsed.whole)
        for guess, detail in parsed.guesses.items():
            guessed.setdefault(guess, (detail, []))[1].append(name)
    for guess, (detail, names) in guessed.items():
        notify(
            guess_notice(
                f"Column{'s' if len(names) > 1 else ''} {quoted_list(names, 3)}", guess, detail
            )
        )
    index = pd.RangeIndex(len(table) if rows is None else len(rows))
    frame = pd.DataFrame(series, index=index, copy=False)
    frame.columns = pd.Index([table.names[position] for position in positions])
    if rows is not None:
        frame.index = pd.Index(rows)
    marks = {name: mark for name, mark in conventions.marks.items() if name in frame.columns}
    types = {name: kind for name, kind in conventions.types.items() if name in frame.columns}
    replace(conventions, marks=marks, types=types).attach(frame)
    return frame


def _notice_twins(name: str, column: Column, parsed: Parsed) -> None:
    if not parsed.whole and (twins := find_twins(column, parsed.values)):
        notify(
            f"Column {quoted(name)}: {quoted(twins.first)} and {quoted(twins.second)} are read as "
            "one number. If they are different labels or ids, read the file with as_text=True."
        )


def _keeps_spelling(column: Column, parsed: Parsed, is_label: bool) -> bool:
    if is_label:
        return is_respelled(column, parsed.values)
    twins = None if parsed.whole else find_twins(column, parsed.values)
    return twins is not None and not twins.is_whole


def _unconverted(column: Column, conventions: Conventions, as_text: bool) -> "pd.Series[Any]":
    if isinstance(column, pa.ChunkedArray):
        text = column if as_text else pc.if_else(pc.equal(column, ""), None, column)
        return pd.Series(text.to_pandas(), copy=False)
    if conventions.na_values and not as_text and column.dtype.kind in "iuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
        codes = stored_codes(conventions.na_values, column)
        if (missing := np.isnan(without_codes(values, codes))).any():
            column = (column if column.dtype.kind == "f" else column.convert_dtypes()).mask(missing)
    return pd.Series(column, copy=False)


def _texts(given: object, option: str) -> list[str]:
    items = [] if given is None else [given] if isinstance(given, str | int | float) else given
    if not isinstance(items, list | tuple | pd.Index | np.ndarray):
        raise InputError(f"{option} takes a string or a list of them, not {type(given).__name__}.")
    return [str(item) if option == "columns" else str(item).strip() for item in items]


def _delimiter(given: str | None) -> str | None:
    delimiter = None if given is None else _DELIMITER_NAMES.get(str(given).lower(), str(given))
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise InputError(f"delimiter (--delimiter) takes one character or 'tab', not {given!r}.")
    return delimiter


def _decimal(given: str | None) -> str | None:
    if given is not None and str(given).lower() not in _DECIMAL_NAMES:
        raise InputError(f"decimal (--decimal) takes '.' or ',', not {given!r}.")
    return None if given is None else _DECIMAL_NAMES[given.lower()]


def _header_rows(given: int | str | None) -> range | None:
    if given is None:
        return None
    if str(given) == "0":
        return range(0)
    found = re.fullmatch(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", str(given).replace(" ", ""))
    if not found or int(found[2] or found[1]) < int(found[1]):
        raise InputError(
            "header_row (--header-row) takes a row counted from 1, a range such as 3-5, or 0 for "
            f"none; not {given!r}."
        )
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def _footer_rows(given: int | None) -> int | None:
    if given is not None and not str(given).isdecimal():
        raise InputError(f"footer_rows (--footer-rows) takes a number from 0, not {given!r}.")
    return None if given is None else int(given)
