"""Numbers, labels and tables as plain text that is safe to print."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from rich.cells import cell_len


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a label cannot drive the terminal."""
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


def grouped_number(value: float) -> str:
    """As `exact_number`, with commas between thousands."""
    return f"{int(value):,}" if float(value).is_integer() and abs(value) < 1e16 else f"{value:,}"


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


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " ".join(exact_number(v) if isinstance(v, float) else str(v) for v in value)
    return short_number(value) if value is None or isinstance(value, float) else str(value)


def table_text(columns: dict[str, list[str]], left: Sequence[str] = ()) -> str:
    """Aligned columns, never cut short. Those named in `left` are flush left."""
    padded = []
    for name, cells in columns.items():
        texts = [printable(text) for text in (name, *cells)]
        width = max(map(cell_len, texts))
        gaps = [" " * (width - cell_len(text)) for text in texts]
        padded.append([t + g if name in left else g + t for t, g in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    everything = items if isinstance(items, Sequence) else list(items)
    shown = ", ".join(str(item) for item in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"


def counted(count: Any, noun: str, plural: str | None = None) -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def flag_of(option: str) -> str:
    """An option's name on the command line."""
    return "--" + option.replace("_", "-")
