"""Ids as text, and the other ways in which a file or a reader may spell the same ids."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.frames.labels import plain_label

Texts = Any  # an Arrow array of large strings

_WHOLE = r"^-?\d+$"
_SCIENTIFIC = r"^-?\d(\.\d+)?[eE]\+\d\d$"
_MOST_DECIMALS, _MOST_DIGITS = 6, 18


def id_texts(column: "pd.Series[Any]") -> Texts:
    """Ids as text, so that 7 in a DataFrame and in a CSV file are one unit. A blank is empty."""
    if pd.api.types.is_integer_dtype(column) or isinstance(column.dtype, pd.StringDtype):
        texts = pa.array(column).cast(pa.large_string())
    else:
        cells = [str(plain_label(value)) for value in column.tolist()]
        texts = pa.array(cells, pa.large_string(), mask=column.isna().to_numpy())
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return texts.fill_null("") if texts.null_count else texts


def _rewrite(texts: Texts, pattern: str, change: Callable[[str], str]) -> Texts:
    found = pc.match_substring_regex(texts, pattern)
    changed = [change(text) for text in texts.filter(found).to_pylist()]
    return pc.replace_with_mask(texts, found, pa.array(changed, texts.type))


def as_numbers(texts: Texts) -> Texts:
    """Respell ids such as 1.0, 001 and 1e+00 as 1. Others lose spaces, and dates a midnight."""
    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), " 00:00:00", "")
    texts = _rewrite(texts, _SCIENTIFIC, lambda text: str(plain_label(float(text))))
    texts = pc.replace_substring_regex(texts, r"^\+?(-?)0*(\d+)([.,]0*)?$", r"\1\2")
    return pc.replace_substring_regex(texts, r"^(-?\d+)[.,](\d*[1-9])0*$", r"\1.\2")


def as_digits(texts: Texts) -> Texts:
    """The number behind a cell's format, such as 1234 for 001-234."""
    return as_numbers(pc.replace_substring_regex(texts, r"\D+", ""))


def _decimals(texts: Texts, places: int, mark: str) -> Texts:
    texts = pc.replace_substring_regex(as_numbers(texts), r"^(-?\d+)$", r"\1.")
    texts = pc.replace_substring_regex(texts, r"^(-?\d+\.\d*)$", r"\1" + "0" * places)
    pattern = rf"^(-?\d+)\.(\d{{{places}}}(\d*[1-9])?)0*$"
    return pc.replace_substring_regex(texts, pattern, rf"\1{mark}\2")


def _padded(texts: Texts, width: int) -> Texts:
    texts = as_numbers(texts)
    return pc.if_else(pc.utf8_is_digit(texts), pc.utf8_lpad(texts, width, "0"), texts)


def _grouped(texts: Texts, mark: str) -> Texts:
    return _rewrite(as_numbers(texts), _WHOLE, lambda text: f"{int(text):,}".replace(",", mark))


def _shortest(text: str) -> str:
    """A whole number as R writes it: 100000 as 1e+05, because that is shorter."""
    return min(text, re.sub(r"\.?0*e", "e", f"{int(text):.14e}"), key=len)


def _as_r_writes(texts: Texts) -> Texts:
    return _rewrite(as_numbers(texts), r"^\d{1,10}00000$", _shortest)


class Spelling(NamedTuple):
    words: str  # completes "the ids were"
    spell: Callable[[Texts], Texts]


def _spellings() -> Iterator[Spelling]:
    yield Spelling("plain numbers, such as 1 for 1.0 or 001", as_numbers)
    yield Spelling("their digits alone, without a cell's format", as_digits)
    for places in range(1, _MOST_DECIMALS + 1):
        for mark in ".,":
            words = f"written with decimals, such as 1{mark}{'0' * places}"
            yield Spelling(words, partial(_decimals, places=places, mark=mark))
    for width in range(2, _MOST_DIGITS + 1):
        yield Spelling(f"padded with zeros, such as {1:0{width}}", partial(_padded, width=width))
    for mark in ",. ":
        yield Spelling(f"grouped, such as 1{mark}000", partial(_grouped, mark=mark))
    yield Spelling("written as R writes them, such as 1e+05", _as_r_writes)


SPELLINGS = tuple(_spellings())


def is_respelled_by_reading(texts: Texts) -> bool:
    """Whether these ids change when `read_frame` makes numbers of them. It leaves 007 as text."""
    numeric = pc.match_substring_regex(texts, r"^\s*-?(0|[1-9]\d*)([.,]\d*)?([eE]\+\d+)?\s*$")
    return bool(pc.all(numeric).as_py()) and not as_numbers(texts).equals(texts)
