"""Numbers, labels and tables as plain text that is safe to print."""

import math
import unicodedata
from collections.abc import Sequence
from numbers import Integral
from typing import Any


def printable(text: str) -> str:
    """With control characters spelled out, so that a label cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in text
    )


def exact_number(value: float | None) -> str:
    """Every digit needed to read the same number back."""
    if value is None:
        return ""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e16 else repr(value)


def short_number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return ""
    if isinstance(value, Integral) or 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def percent(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return ""
    return f"{100 * fraction:,.0f}%" if abs(fraction) >= 1 else f"{100 * fraction:.3g}%"


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " ".join(exact_number(v) if isinstance(v, float) else str(v) for v in value)
    return short_number(value) if value is None or isinstance(value, float) else str(value)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def table_text(columns: dict[str, list[str]], left: Sequence[str] = ()) -> str:
    """Aligned columns, never cut short. Those named in `left` are flush left."""
    padded = []
    for name, cells in columns.items():
        texts = [printable(text) for text in (name, *cells)]
        width = max(map(_width, texts))
        gaps = [" " * (width - _width(text)) for text in texts]
        padded.append([t + g if name in left else g + t for t, g in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
