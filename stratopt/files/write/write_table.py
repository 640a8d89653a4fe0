"""`write_table`: samples and results as files that other tools open."""

import csv
import io
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pandas as pd

from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.name_matching import quoted, quoted_list
from stratopt.base.notices import notify
from stratopt.base.safe_write import atomic_path, cannot_write
from stratopt.files.raw_table import amounts
from stratopt.files.text.rows import is_number
from stratopt.numerals.flags import FLAGS_GUESS
from stratopt.numerals.from_arrays import number_series, text_cells
from stratopt.numerals.localised import has_ambiguous, shown_mark

from .cell_text import json_rows, plain_cells, text_of
from .destinations import check_writable, ending
from .parquet import write_parquet
from .stata import write_stata
from .xlsx import write_xlsx

_FORMULA = re.compile(r"\s*(=.|[-+@].*[(!|])", re.DOTALL)


def write_table(
    table: pd.DataFrame, path: str | os.PathLike[str], labels: Sequence[str] = ()
) -> None:
    """Write the format that the path's ending names; "-" is CSV on standard output.

    In the columns that `labels` names, a code such as 1.10 stays text.
    """
    check_writable(path)
    kind, conventions = ending(path), Conventions.of(table)
    table = table.set_axis([str(name) for name in table.columns], axis=1).reset_index(drop=True)
    if kind in (".csv", ".tsv"):
        _write_bytes(_delimited(table, "," if kind == ".csv" else "\t", conventions), path)
        return
    if kind != ".xlsx":
        _check_names(table, path)
    if kind == ".json":
        rows = typed_rows(table, labels)
        _write_bytes(json.dumps(rows, indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)
        return
    if conventions.untyped:
        table = _with_numbers(table, conventions, labels)
    with atomic_path(path) as temporary:
        if kind == ".parquet":
            write_parquet(table, temporary, conventions.types)
        else:
            (write_xlsx if kind == ".xlsx" else write_stata)(table, temporary)


def typed_rows(table: pd.DataFrame, labels: Sequence[str] = ()) -> list[dict[Any, Any]]:
    """A result's rows for JSON, printed or saved, with a text file's numbers as numbers."""
    _check_names(table, "JSON")
    if (conventions := Conventions.of(table)).untyped:
        table = _with_numbers(table.reset_index(drop=True), conventions, labels)
    return json_rows(table)


def _check_names(table: pd.DataFrame, target: object) -> None:
    if twice := [name for name, count in Counter(table.columns).items() if count > 1]:
        raise InputError(
            f"Cannot write {target}: several columns are named {quoted_list(twice)}. "
            "Rename them, or write CSV or xlsx."
        )


def _write_output(data: bytes) -> None:
    rest = memoryview(data)
    try:
        sys.stdout.flush()
        while rest:  # an unbuffered stream may take only a part, and raise nothing
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:  # the reader, such as head, has had enough
        raise
    except OSError as error:
        raise cannot_write("standard output", error) from None


def _write_bytes(text: str, path: str | os.PathLike[str]) -> None:
    data = text.encode(errors="backslashreplace")
    if path != "-":
        with atomic_path(path) as temporary:
            temporary.write_bytes(data)
    elif hasattr(sys.stdout, "buffer") and not sys.stdout.isatty():
        _write_output(data)
    else:  # a screen, which a cell's escape codes must not drive
        sys.stdout.write(re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda c: ascii(c[0])[1:-1], text))


def _delimited(table: pd.DataFrame, delimiter: str, conventions: Conventions) -> str:
    columns, formulas = [], []
    for name, column in table.items():
        cells = plain_cells(column)
        mark = _mark_beside_text(str(name), cells, conventions) if column.dtype == object else "."
        columns.append([str(name), *(text_of(cell, mark) for cell in cells)])
        formulas += [
            cell
            for cell in (name, *cells)
            if isinstance(cell, str) and _FORMULA.match(cell) and not is_number(cell)
        ]
    if formulas:
        notify(
            f"A spreadsheet would take {counted(len(formulas), 'cell')} of this file, such as "
            f"{quoted(formulas[0])}, for a formula. To open it in one, write .xlsx instead."
        )
    # The csv module quotes a carriage return only if its line end has one.
    end = "\r\n" if any("\r" in cell for column in columns for cell in column) else "\n"
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(zip(*columns, strict=True))
    return text.getvalue()


def _mark_beside_text(name: str, cells: list[Any], conventions: Conventions) -> str:
    """The decimal mark with which to write numbers in a column that also has text.

    Once stored numbers are text, their decimal mark decides how the text beside them reads.
    """
    if not any(isinstance(cell, float | Decimal) for cell in cells):
        return "."
    text = text_cells(cells)
    mark = shown_mark(text) or conventions.mark(name)
    if mark is None and has_ambiguous(text):
        notify(
            f"Column {quoted(name)} holds numbers beside text like 1.234, and in this file they "
            "look alike. Read the frame with decimal (--decimal), or write .xlsx."
        )
    return mark or "."


def _with_numbers(
    table: pd.DataFrame, conventions: Conventions, labels: Sequence[str]
) -> pd.DataFrame:
    """A text file's numbers as numbers, where that loses no symbol and merges no two codes."""
    table = table.copy()
    for position, (name, column) in enumerate(table.items()):
        if pd.api.types.infer_dtype(column, skipna=True) != "string":
            continue
        parsed = amounts(column, str(name), conventions)
        if parsed is None or FLAGS_GUESS in parsed.guesses:
            continue
        numbers = number_series(parsed.values, parsed.whole)
        written = column.fillna("").str.strip()
        blank = written.isin(["", "NA"])
        is_lossless = name not in labels and numbers.nunique() == written[~blank].nunique()
        if is_lossless or _only_zeros_differ(written[~blank]):
            table.isetitem(position, numbers.array)
    return table


def _only_zeros_differ(written: "pd.Series[Any]") -> bool:
    """Whether these spellings of numbers differ at most by a fraction of zeros.

    12 beside 12.0 is one amount, but 1.1 beside 1.10 may be two codes.
    """
    return bool(written.str.fullmatch(r"-?\d+([.,]0*|[.,]\d*[1-9])?").all())
