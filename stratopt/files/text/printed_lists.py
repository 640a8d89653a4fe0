"""Tables laid out for a screen: ruled with dashes and bars, or aligned with spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.name_matching import quoted
from stratopt.numerals.localised import CURRENCY

from .decoding import as_buffer, lines
from .headers import HEAD_ROWS
from .rows import is_value

_RULE = re.compile(r"(?=.*[-=]{3})[-=+|: ]*")
_GAP = re.compile(r" {2,}")
_PACKED_RECORD = re.compile(r"(?=(\D*\d){25})[^,]{50,}")


def is_ruled(data: pa.Buffer) -> bool:
    """Whether rows with bars stand beside a rule, as in a list from SAP or a Markdown table."""
    head = [line.strip() for line in islice(lines(data), HEAD_ROWS)]
    barred = ["|" in line and not _RULE.fullmatch(line) for line in head]
    if True not in barred:
        return False
    first = barred.index(True)
    rows = [line for line in head[first:] if line and not _RULE.fullmatch(line)]
    if 2 * sum(barred) <= len(rows):
        return False
    # Lower down, and with no bar at the edge, dashes may be a unit's missing values.
    near = head if head[first].startswith("|") else head[max(0, first - 1) : first + 2]
    return any(map(_RULE.fullmatch, near))


def without_rules(data: pa.Buffer, footer_rows: int | None, name: str) -> tuple[pa.Buffer, str]:
    """The table alone, as bar-separated text with each row on its old line; and a notice."""
    texts = [line.rstrip().lstrip("\f") for line in lines(data)]
    if footer_rows:
        for position in [p for p, text in enumerate(texts) if text][-footer_rows:]:
            texts[position] = ""
    content = {p: text for p, text in enumerate(texts) if text and not _RULE.fullmatch(text)}
    barred = {position: text for position, text in content.items() if "|" in text}
    if not barred:
        raise InputError(f"{name} has no rows left. Check footer_rows (--footer-rows).")
    count = Counter(text.count("|") for text in barred.values()).most_common(1)[0][0]
    start = next(position for position, text in barred.items() if text.count("|") == count)
    header = _cells(texts[start], texts[start])
    above = [text for position, text in content.items() if position < start]
    titles = {_without_digits(text) for text in above}  # dates and page numbers change
    out, left_out = io.StringIO(), []
    writer = csv.writer(out, delimiter="|", lineterminator="\n")
    for position, text in enumerate(texts):
        cells = _cells(text, texts[start]) if position in barred else []
        is_title = len(cells) != len(header) and _without_digits(text) in titles
        is_repeat = position > start and cells == header
        if position in content and (is_title or is_repeat or not cells):
            left_out.append(text)
            cells = []
        writer.writerow(cells)
    notice = f"{name}: read as a ruled list, without its rules and the spaces around its cells."
    if left_out:
        notice += (
            f" Left out {counted(len(left_out), 'line')} of titles, notes or repeated headers, "
            f"such as {quoted(' '.join(left_out[-1].split()))}."
        )
    return as_buffer(out.getvalue()), notice


def _without_digits(text: str) -> str:
    return re.sub(r"[\d\s]", "", text)


def _cells(line: str, header: str) -> list[str]:
    """A bar that stands under none of the header's is part of a cell. Nothing is quoted."""
    cells = line.split("|")
    if line.count("|") > header.count("|"):
        bars = [position for position, char in enumerate(header) if char == "|"]
        if all(line[position : position + 1] == "|" for position in bars):
            edges = zip([-1, *bars], [*bars, len(line)], strict=True)
            cells = [line[left + 1 : right] for left, right in edges]
    cells = [cell.strip() for cell in cells]
    if header.lstrip().startswith("|") and not cells[0]:
        del cells[0]
    if header.endswith("|") and cells and not cells[-1]:
        del cells[-1]
    return cells


def refuse_fixed_width(head: Sequence[str], name: str) -> None:
    """Refuse lines with no delimiter whose columns only their positions tell apart."""
    filled = [line.rstrip() for line in head if line.strip()]
    body = filled[len(filled) // 2 :]
    if len(filled) < 2 or any(re.search(r"\D,|,\D", line) for line in body):
        return
    packed = len(set(map(len, filled))) == 1 and all(map(_PACKED_RECORD.fullmatch, filled))
    if packed or _are_aligned(filled[-max(2, len(body)) :]):
        raise InputError(
            f"{name} is fixed-width text: position, not a delimiter, marks its columns. If no "
            "cell is blank or holds a space, use delimiter='space' (--delimiter space). Otherwise "
            "split it by its layout, as pandas.read_fwf does, and save it as CSV. If it is one "
            "column, use delimiter='tab' (--delimiter tab)."
        )


def _are_aligned(body: list[str]) -> bool:
    """Whether lines have a gap at one place, and numbers among their fields."""
    fields = [
        [cell for cell in _GAP.split(line.strip()) if re.search(r"\w", re.sub(CURRENCY, "", cell))]
        for line in body
    ]
    split = [(line, cells) for line, cells in zip(body, fields, strict=True) if len(cells) > 1]
    numbered = sum(any(is_value(word) for word in " ".join(cells).split()) for _, cells in split)
    if 2 * len(split) <= len(body) or 2 * numbered < len(split):
        return False
    gaps = (
        {p for p, char in enumerate(line) if char == " " and p > len(line) - len(line.lstrip())}
        for line, _ in split
    )
    return bool(set.intersection(*gaps))
