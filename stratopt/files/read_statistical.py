"""Stata, SAS and SPSS files, whose columns have names and types of their own."""

import io
import re
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted_list
from stratopt.numerals.from_arrays import all_whole, number_series

from .encoding_names import iconv_name, unknown_encoding
from .raw_table import ReadRequest, Table
from .unpacking import Source, damaged

_DATE_FAULTS = (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta)
_NO_DATE_FORMAT = re.compile(r"(F|BEST|COMMA|DOLLAR)?[\d.]*")
_FIRST_DAY, _PAST_LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("10000-01-01")

# From the columns wanted (None for all), and whether to convert dates, to those columns.
Read = Callable[[list[str] | None, bool], pd.DataFrame]


def read_stata(source: Source, request: ReadRequest) -> Table:
    raw = source.data.to_pybytes()

    def read(names: list[str] | None, dates: bool) -> pd.DataFrame:
        # Codes, not value labels: a labelled size variable is still a number.
        return pd.read_stata(
            io.BytesIO(raw), columns=names, convert_dates=dates, convert_categoricals=False
        )

    try:
        frame, undated = _with_dates(read, lambda _: True)
    except (ValueError, OSError, LookupError, OverflowError, MemoryError, struct.error) as error:
        raise damaged(source.name, error) from None
    for name in frame.columns:
        values = frame[name].to_numpy()
        # pandas widens an integer column that has a missing value.
        if values.dtype == np.float64 and np.isnan(values).any() and all_whole(values):
            frame[name] = number_series(values.copy(), whole=True)
    return _table(frame, undated, source, request)


def read_sas_or_spss(source: Source, request: ReadRequest) -> Table:
    # Not pandas.read_sas: it reads zero in a transport file as 5.4e-79.
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{source.name} is a SAS or SPSS file, which needs pyreadstat. "
            "Install it with: pip install '.[readstat]'"
        ) from None
    reader = getattr(pyreadstat, f"read_{source.format}")
    encoding = request.encoding and iconv_name(request.encoding)
    formats: dict[str, Any] = {}

    def read(names: list[str] | None, dates: bool) -> pd.DataFrame:
        frame, about = reader(
            path, encoding=encoding, usecols=names, disable_datetime_conversion=not dates
        )
        formats.update(about.original_variable_types)
        return pd.DataFrame(frame)

    with tempfile.TemporaryDirectory() as folder:
        path = source.path or str(Path(folder, "data"))
        if source.path is None:
            Path(path).write_bytes(source.data)
        try:
            frame, undated = _with_dates(
                read, lambda name: not _NO_DATE_FORMAT.fullmatch(formats.get(name) or "")
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise _fault(source.name, request.encoding, error) from None
    return _table(frame, undated, source, request)


def _fault(name: str, encoding: str | None, error: Exception) -> InputError:
    if encoding and "character set" in str(error):
        return unknown_encoding(encoding)
    if isinstance(error, UnicodeError) or "encoding" in str(error):
        return InputError(
            f"{name} has text that is not in {encoding or 'the encoding that it declares'}. "
            "Give its encoding with encoding (--encoding), such as latin-1 or cp1252."
        )
    return damaged(name, error)


def _with_dates(read: Read, may_be_date: Callable[[str], bool]) -> tuple[pd.DataFrame, list[str]]:
    """Every column; and which stay as stored numbers, because a value is no date."""
    if (frame := _dated(read, None)) is not None:
        return frame, []
    frame, undated = read(None, False), []
    pending = [[k for k in frame.columns if frame[k].dtype.kind in "iuf" and may_be_date(k)]]
    while pending:  # the readers do not say which column failed, so halve the suspects
        names = pending.pop()
        if (dated := _dated(read, names)) is not None:
            frame[names] = dated[names]
        elif len(names) > 1:
            pending += [names[len(names) // 2 :], names[: len(names) // 2]]
        else:
            undated += names
    return frame, undated


def _dated(read: Read, names: list[str] | None) -> pd.DataFrame | None:
    """Read columns with their dates; None if one lies outside the years that Python can hold."""
    try:
        frame = read(names, True)
    except _DATE_FAULTS:
        return None
    for _, column in frame.items():
        if column.dtype.kind == "M":
            days = column.to_numpy().astype("datetime64[D]")
            if ((days < _FIRST_DAY) | (days >= _PAST_LAST_DAY)).any():
                return None
    return frame


def _table(frame: pd.DataFrame, undated: list[str], source: Source, request: ReadRequest) -> Table:
    names = [str(name) for name in frame.columns]
    columns = {position: frame.iloc[:, position] for position in range(frame.shape[1])}
    needed = request.needed(names, False)
    told = [name for name in undated if needed is None or names.index(name) in needed]
    notice = (
        f"{source.name} has a date outside the years 1 to 9999 in {quoted_list(told)}. "
        "Such a column is read as the numbers that the file stores."
    )
    return Table(names, columns, notices=[notice] if told else [])
