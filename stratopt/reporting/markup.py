"""The page and its parts as HTML. Every function here escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Collection, Iterable, Mapping
from html import escape
from importlib.resources import files

from ..plots.canvas import Painter, has_matplotlib, painted
from ..text import printable

# Should a label ever slip through unescaped, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_WIDE_TABLE = 90  # characters in a row, past which a table is set smaller
_SHORT_TABLE = 15  # rows that are kept on one printed page
_LONG_CELL = 20  # characters, past which a word may be broken


def _text(text: str) -> str:
    return escape(printable(text))


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{_text(text)}</p>' if style else f"<p>{_text(text)}</p>"


def subheading(text: str) -> str:
    return f"<h3>{_text(text)}</h3>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>"


def facts(pairs: Mapping[str, str], style: str = "facts") -> str:
    """Those that have a value."""
    items = (f"<div><dt>{_text(k)}</dt><dd>{_text(v)}</dd></div>" for k, v in pairs.items() if v)
    return f'<dl class="{style}">{"".join(items)}</dl>'


def code(text: str, name: str) -> str:
    """Character for character, so that it runs when it is copied."""
    return f'<pre id="{name}">{escape(text)}</pre>'


def table(
    cells: Mapping[str, list[str]], name: str, left: Collection[str] = (), marked: int | None = None
) -> str:
    """Columns that are wholly blank are left out. Those in `left` hold words, not figures."""
    cells = {title: column for title, column in cells.items() if any(column)}

    def cell(title: str, text: str, tag: str) -> str:
        style = f' class="words{" long" * (len(text) > _LONG_CELL)}"' if title in left else ""
        return f"<{tag}{style}>{_text(text)}</{tag}>"

    def row(texts: Iterable[str], tag: str, style: str = "") -> str:
        pairs = zip(cells, texts, strict=True)
        return f"<tr{style}>{''.join(cell(title, text, tag) for title, text in pairs)}</tr>"

    body = "\n".join(
        row(texts, "td", ' class="marked"' * (k == marked))
        for k, texts in enumerate(zip(*cells.values(), strict=True))
    )
    width = sum(max(len(title), *map(len, column)) + 2 for title, column in cells.items())
    shape = " wide" * (width > _WIDE_TABLE) + " short" * (body.count("\n") < _SHORT_TABLE)
    return (
        f'<div class="table{shape}"><table id="{name}">'
        f"<thead>{row(cells, 'th')}</thead><tbody>\n{body}\n</tbody></table></div>"
    )


def picture(paint: Painter, description: str) -> str:
    """Nothing without matplotlib: the tables hold every figure."""
    if not has_matplotlib():
        return ""
    import matplotlib.style

    drawing = io.BytesIO()
    # Text stays text, so the browser's fonts supply any letter that matplotlib's lack.
    style = {"svg.fonttype": "none", "svg.hashsalt": "stratopt"}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        painted([paint]).savefig(drawing, format="svg", metadata={"Date": None})
    svg = drawing.getvalue().replace(b"<text ", b'<text xml:space="preserve" ')  # keeps columns
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<figure><img alt="{_text(description)}" src="{source}"></figure>'


def section(name: str, title: str, *parts: str) -> str:
    return "\n".join([f'<section id="{name}"><h2>{_text(title)}</h2>', *parts, "</section>"])


def page(title: str, parts: Iterable[str]) -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sample design: {_text(title)}</title>
<style>
{style}</style>
</head>
<body>
<p class="kicker">Sample design</p>
<h1>{_text(title)}</h1>
{body}
</body>
</html>
"""
