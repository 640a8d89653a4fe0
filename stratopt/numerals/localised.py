"""Numbers as people type them.

A column's decimal mark comes from its own values or from the user, never from the delimiter or
from another column: files that have passed through several programs mix conventions.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.array_types import Floats, Mask
from stratopt.base.formatting import exact_number
from stratopt.base.name_matching import quoted

from .flags import ABSENT, FLAGS_GUESS, without_flags
from .plain import IDENTIFIER, read_plain

BLANKS = ("", ".", "NA", "N/A", "n/a", "n.a.", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")
WITHHELD = ("..", "...", "…", "X")  # SIDRA: does not apply, not available, suppressed
AMBIGUOUS = r"[1-9]\d{0,2}[.,]\d{3}"

CURRENCY = (
    r"[A-Z]{0,3}[$¢£¥₠-₿]|kr\.?|zł|Kč|Rs\.?"
    r"|ARS|AUD|BRL|CAD|CHF|CLP|CNY|COP|DKK|EUR|GBP|INR|JPY|MXN|NOK|NZD|PLN|SEK|USD|ZAR"
)
_SPACES = r"[\x{a0}\x{2007}\x{2009}\x{202f}]"
_DASHES = r"[\x{2212}\x{2013}\x{2014}]"
_SIGNS = {"#": 1, "+#": 1, "-#": -1, "#-": -1, "(#)": -1}
_COMMA = "the comma as the decimal mark"
_OPTIONS = "decimal='.' or decimal=',' (--decimal)"


def _grammar(decimal: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}({mark}\d{{3}})+" for mark in (thousands, " ", "['’]"))
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if thousands == "," else ""
    plain = rf"(\d+({decimal}\d*)?|{decimal}\d+)([eE][-+]?\d+)?"
    return rf"^({plain}|({grouped}{lakhs})({decimal}\d+)?)$"


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_DIGITS = r"[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+|\.$)?"


class Unreadable(Exception):
    """A cell that is no number, or could be two. The caller knows its column and row."""

    def __init__(self, position: int, value: object, problem: str, others: int = 0) -> None:
        self.position, self.value, self.problem, self.others = position, value, problem, others

    def message(self, what: str, row: int | None = None) -> str:
        more = f" (and {self.others:,} more like it)" if self.others else ""
        place = "" if row is None else f" in row {row:,}{more}"
        return f"{what} has {quoted(self.value)}{place}, {self.problem}"


@dataclass(frozen=True)
class Parsed:
    values: Floats
    whole: bool = False  # every number is written as an integer
    identifiers: bool = False  # as numbers, the cells would lose something
    guesses: dict[str, str] = field(default_factory=dict)  # how it was read: a detail or example


def guess_notice(what: str, guess: str, detail: str) -> str:
    return f"{what}: read {guess}{detail}."


def matching(text: Any, pattern: str, ignore_case: bool = False) -> Mask:
    found = pc.match_substring_regex(text, pattern, ignore_case=ignore_case)
    return _mask(found)


def _mask(found: Any) -> Mask:
    return np.array(found.fill_null(False).to_numpy(zero_copy_only=False), np.bool_)


def _among(text: Any, words: Sequence[str]) -> Mask:
    return _mask(pc.is_in(text, pa.array(words, text.type)))


def _shows_a_point(text: pa.ChunkedArray) -> bool:
    """Whether some plain number's point cannot be a thousands separator."""
    proof = r"\.(\d{0,2}$|\d{4}|\d*[eE])|^[-+]?(0\d*|\d{4,})?\."
    blocks = (text.slice(start, 4096) for start in range(0, len(text), 4096))
    return any((matching(block, proof) & matching(block, r"\d")).any() for block in blocks)


def may_be_grouped(text: pa.ChunkedArray) -> bool:
    """Whether the first rows look like 87, 1.234, 12.500, with at most a slip such as 12.50."""
    first = text[:4096]
    ambiguous = matching(first, r"^\D*[1-9]\d{0,2}\.\d{3}\D*$").sum()
    others = matching(first, r"\d\.\d").sum() - ambiguous
    return bool(ambiguous > 30 * max(others, 1) and matching(first, r"^\D*\d{1,3}\D*$").any())


def parse_numbers(
    text: pa.ChunkedArray, decimal: str | None = None, na_values: Sequence[str] = ()
) -> Parsed:
    """A text column as correctly rounded floats, NaN where missing. Raises Unreadable."""
    parsed = _parse(text, decimal, na_values)
    if not (decimal or parsed.whole or _COMMA in parsed.guesses) and may_be_grouped(text):
        parsed.guesses["the point as the decimal mark"] = (
            ", though few values show it. If 1.234 means 1234, give decimal=',' (--decimal ,)"
        )
    return parsed


def _parse(text: pa.ChunkedArray, decimal: str | None, na_values: Sequence[str]) -> Parsed:
    plain = read_plain(text, pa.array([*BLANKS, *na_values]))
    # A code such as 9.999 must not count as evidence of the decimal mark.
    if plain is not None and (
        plain.whole or decimal == "." or (not decimal and not na_values and _shows_a_point(text))
    ):
        return Parsed(without_codes(plain.values, na_values), plain.whole, plain.identifiers)
    return _DistinctCells(text, na_values).parse(decimal)


def numeric_codes(na_values: Sequence[str]) -> list[float]:
    return [float(code) for code in na_values if re.fullmatch(r"[-+]?\d+(\.\d+)?", code)]


def without_codes(values: Floats, na_values: Sequence[str]) -> Floats:
    """The values, with NaN for numbers that stand for a missing one, such as -999."""
    codes = numeric_codes(na_values)
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def has_ambiguous(text: pa.ChunkedArray) -> bool:
    return bool(matching(text, rf"^\D*{AMBIGUOUS}\D*$").any())


def shown_mark(text: pa.ChunkedArray, na_values: Sequence[str] = ()) -> str | None:
    """The decimal mark that a column's numbers prove, if they agree on one."""
    if read_plain(text, pa.array(BLANKS)) is not None and not na_values:
        return "." if _shows_a_point(text) else None
    cells = _DistinctCells(text, na_values)
    shown = [mark for mark, rows in cells.proofs.items() if rows.any()]
    return shown[0] if len(shown) == 1 else None


class _DistinctCells:
    """A column's distinct cells, each split into its digits and what surrounds them."""

    def __init__(self, text: pa.ChunkedArray, na_values: Sequence[str]) -> None:
        encoded = text.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        # In order of first appearance, so the first faulty cell is the first faulty row.
        self.written, self.codes = encoded.dictionary, encoded.indices.to_numpy()
        self.na_values = na_values
        cells = pc.utf8_trim_whitespace(self.written)
        self.blank = _among(cells, [*BLANKS, *na_values])
        self.withheld = _among(cells, WITHHELD) & ~self.blank
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            cells = pc.replace_substring_regex(cells, _SPACES, " ")
            cells = pc.replace_substring_regex(cells, _DASHES, "-")
        self.absent = matching(cells, f"^{ABSENT}$") & ~self.blank
        self.blank |= self.absent
        flagged, cells = cells, without_flags(self.written, cells)
        self.flagged = _mask(pc.not_equal(flagged, cells))
        self.dash = matching(cells, rf"^(({CURRENCY}) *)?-( *({CURRENCY}))?$")
        self.blank |= self.dash & ("-" in na_values)
        self.dash &= ~self.blank
        self.infinite = matching(cells, r"^[-+]?inf(inity)?$", ignore_case=True) & ~self.blank
        self.cells = cells
        self._split()

    def _split(self) -> None:
        found = pc.extract_regex(self.cells, rf"^\D*?(?P<digits>{_DIGITS})\D*$")
        self.digits = pc.struct_field(found, "digits").fill_null("")
        frames = pc.replace_substring_regex(self.cells, _DIGITS, "#", max_replacements=1)
        frames = pc.replace_substring(frames, " ", "").dictionary_encode()
        bare = pc.replace_substring_regex(frames.dictionary, CURRENCY, "", max_replacements=1)
        self.frames, self.frame_codes = frames.dictionary, frames.indices.to_numpy()
        signs = np.array([_SIGNS.get(frame, 0) for frame in bare.to_pylist()], np.float64)
        self.signs = signs[self.frame_codes]
        self.accounting = _among(bare, ["#-", "(#)"])[self.frame_codes]
        point, comma = (
            matching(self.digits, _GRAMMARS[mark]) & (self.signs != 0) & ~self.blank
            for mark in ".,"
        )
        self.numbers = point | comma
        self.proofs = {".": point & ~comma, ",": comma & ~point}
        self.ambiguous = point & comma & matching(self.digits, "[.,]")

    def _example(self, cells: Mask) -> str:
        return quoted(self.written[int(cells.argmax())].as_py())

    def _fault(self, cells: Mask, problem: str) -> Unreadable:
        rows = cells[self.codes]
        first = int(rows.argmax())
        value = self.written[int(self.codes[first])].as_py()
        return Unreadable(first, value, problem, int(rows.sum()) - 1)

    def _check_text(self) -> None:
        text = ~(self.numbers | self.blank | self.withheld | self.dash | self.infinite)
        if text.any():
            header = ""
            if text[0]:
                header = " If it belongs to the header, use header_row (--header-row)."
            raise self._fault(
                text,
                "which is not a number. Correct it, count it as missing with na_values "
                f"(--na-values), or leave its row out with where (--where).{header}",
            )

    def _check_currencies(self) -> None:
        found = pc.extract_regex(self.frames, rf"(?P<sign>{CURRENCY})")
        currencies = np.array(pc.struct_field(found, "sign").fill_null("").to_pylist(), object)
        priced = self.numbers & (currencies != "")[self.frame_codes]
        if priced.any():
            first = currencies[self.frame_codes[priced.argmax()]]
            if (other := priced & (currencies != first)[self.frame_codes]).any():
                problem = f"but also {self._example(priced)}. Put all amounts in one currency."
                raise self._fault(other, problem)

    def _mark(self, given: str | None) -> str:
        shown = [mark for mark, cells in self.proofs.items() if cells.any()]
        if len(shown) == 2:
            rare, usual = sorted(self.proofs.values(), key=lambda cells: cells[self.codes].sum())
            problem = (
                f"but also {self._example(usual)}: it mixes decimal points and decimal commas. "
                "Write all its numbers one way."
            )
            raise self._fault(rare, problem)
        if self.ambiguous.any() and not shown and not given:
            digits = self.digits[int(self.ambiguous.argmax())].as_py()
            small, large = digits.replace(",", "."), re.sub("[.,]", "", digits)
            problem = f"which could be {small} or {large}. Give the decimal mark with {_OPTIONS}."
            raise self._fault(self.ambiguous, problem)
        if self.ambiguous.any() and shown and given and shown[0] != given:
            problem = (
                f"which does not fit decimal={given!r}, so {self._example(self.ambiguous)} could "
                "be read two ways. Correct it, or change decimal (--decimal)."
            )
            raise self._fault(self.proofs[shown[0]], problem)
        return shown[0] if shown else given or "."

    def parse(self, decimal: str | None) -> Parsed:
        self._check_text()
        self._check_currencies()
        mark = self._mark(decimal)
        grouping = "[, '’]" if mark == "." else "[. '’]"
        digits = pc.replace_substring_regex(self.digits, grouping, "")
        digits = pc.if_else(self.numbers, pc.replace_substring(digits, ",", "."), None)
        values = digits.cast(pa.float64()).to_numpy(zero_copy_only=False) * self.signs
        values[self.dash] = 0.0
        values[self.infinite] = np.where(matching(self.cells, "^-")[self.infinite], -np.inf, np.inf)
        whole = not self.infinite.any() and not matching(digits, "[.eE]").any()
        grouped = self.numbers & matching(self.digits, grouping)
        guesses = self._guesses(values, grouped, comma=mark == ",")
        # Codes such as 123.456.789 all have one shape; amounts do not.
        lengths = pc.utf8_length(self.cells).to_numpy()[self.numbers]
        uniform = whole and len(lengths) > 1 and np.ptp(lengths) == 0 and lengths[0] > 8
        identifiers = (
            not self.numbers.any()
            or (uniform and bool(grouped[self.numbers].all()))
            or bool((matching(self.cells, IDENTIFIER) & self.numbers).any())
            or (whole and bool((np.abs(values) >= 1e15).any()))
        )
        return Parsed(
            without_codes(values, self.na_values)[self.codes], whole, identifiers, guesses
        )

    def _guesses(self, values: Floats, grouped: Mask, comma: bool) -> dict[str, str]:
        forms = {
            _COMMA: self.numbers & matching(self.digits, ",") & comma,
            "thousands separators": grouped,
            FLAGS_GUESS: self.numbers & self.flagged,
            "brackets or a final minus as negative": self.numbers & self.accounting,
        }
        guesses = {
            form: f" ({self._example(cells)} is {exact_number(float(values[cells.argmax()]))})"
            for form, cells in forms.items()
            if cells.any()
        }
        if self.dash.any():
            guesses["'-' as zero"] = ". If it means missing, use na_values='-' (--na-values -)"
        if self.withheld.any():
            guesses["'..', '...' and 'X' as missing"] = ""
        if self.absent.any():
            guesses["':' as missing"] = ""
        return guesses


def telling_cells(text: pa.ChunkedArray) -> list[str]:
    """A few cells that show all that a part of a column says about its decimal mark."""
    cells = _DistinctCells(text, ())
    kinds = (*cells.proofs.values(), cells.ambiguous)
    return [cells.written[int(kind.argmax())].as_py() for kind in kinds if kind.any()]
