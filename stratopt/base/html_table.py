"""A table as HTML, for a notebook or the report."""

from collections.abc import Collection, Iterable, Mapping
from html import escape

from .formatting import printable

_WIDE_TABLE = 90  # characters in a row, past which a table is set smaller
SHORT_TABLE = 15  # rows that are shown whole, and kept on one printed page
_LONG_CELL = 20  # characters, past which a word may be broken


def escaped(text: str) -> str:
    return escape(printable(text))


def table_html(
    cells: Mapping[str, list[str]],
    name: str,
    left: Collection[str] = (),
    row_styles: Mapping[int, str] | None = None,
) -> str:
    """Columns that are wholly blank are left out. Those in `left` hold words, not figures."""
    styles = {place: f' class="{style}"' for place, style in (row_styles or {}).items()}
    cells = {title: column for title, column in cells.items() if any(column)}

    def cell(title: str, text: str, tag: str) -> str:
        kind = "words long" if len(text) > _LONG_CELL else "words"
        style = f' class="{kind}"' if title in left else ""
        return f"<{tag}{style}>{escaped(text)}</{tag}>"

    def row(texts: Iterable[str], tag: str, style: str = "") -> str:
        pairs = zip(cells, texts, strict=True)
        return f"<tr{style}>{''.join(cell(title, text, tag) for title, text in pairs)}</tr>"

    body = "\n".join(
        row(texts, "td", styles.get(k, ""))
        for k, texts in enumerate(zip(*cells.values(), strict=True))
    )
    width = sum(max(len(title), *map(len, column)) + 2 for title, column in cells.items())
    shape = " wide" if width > _WIDE_TABLE else ""
    if body.count("\n") < SHORT_TABLE:
        shape += " short"
    return (
        f'<div class="table{shape}"><table id="{name}">'
        f"<thead>{row(cells, 'th')}</thead><tbody>\n{body}\n</tbody></table></div>"
    )
