"""The page and its parts as HTML. Every function here escapes the text that it is given."""

import base64
import re
from collections.abc import Collection, Iterable, Mapping
from html import escape
from importlib.resources import files

from stratopt.base.html_table import SHORT_TABLE, escaped, table_html
from stratopt.plots.canvas import Painter, has_matplotlib, painted

# Should a label ever slip through unescaped, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PREVIEW = 5  # rows of a folded table that stay in sight


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escaped(text)}</p>' if style else f"<p>{escaped(text)}</p>"


def subheading(text: str) -> str:
    return f"<h3>{escaped(text)}</h3>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escaped(item)}</li>" for item in items) + "</ul>"


def notes(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{escaped(item)}</li>" for item in items)
    return f'<ul class="notes">{listed}</ul>' if listed else ""


def facts(pairs: Mapping[str, str], style: str = "facts") -> str:
    """An HTML list of names and values, without those that have no value."""
    items = (
        f"<div><dt>{escaped(k)}</dt><dd>{escaped(v)}</dd></div>" for k, v in pairs.items() if v
    )
    return f'<dl class="{style}">{"".join(items)}</dl>'


def table(
    cells: Mapping[str, list[str]],
    name: str,
    left: Collection[str] = (),
    row_styles: Mapping[int, str] | None = None,
) -> str:
    """A long table is folded on screen, but for its first rows and those that have a style."""
    count = len(next(iter(cells.values())))
    if count <= SHORT_TABLE:
        return table_html(cells, name, left, row_styles)
    styles = {**dict.fromkeys(range(_PREVIEW, count), "more"), **(row_styles or {})}
    # The rows stand beside the switch, since a browser does not print what a closed one holds.
    switch = f"<details><summary>Show all {count:,} rows</summary></details>"
    return f'<div class="fold">{table_html(cells, name, left, styles)}{switch}</div>'


def code(text: str, name: str) -> str:
    """Character for character, so that it runs when it is copied."""
    return f'<pre id="{name}">{escape(text)}</pre>'


def picture(paint: Painter, description: str) -> str:
    """Nothing without matplotlib: the tables hold every figure."""
    if not has_matplotlib():
        return ""
    from stratopt.plots.svg_text import svg_of

    svg = svg_of(painted([paint]))
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<figure><img alt="{escaped(description)}" src="{source}"></figure>'


def section(name: str, title: str, *parts: str) -> str:
    return "\n".join([f'<section id="{name}"><h2>{escaped(title)}</h2>', *parts, "</section>"])


def contents(sections: Iterable[str]) -> str:
    """A link to each of these, as `section` made them."""
    headings = re.findall(r'<section id="(\w+)"><h2>(.*?)</h2>', "\n".join(sections))
    links = "".join(f'<li><a href="#{name}">{title}</a></li>' for name, title in headings)
    return f'<nav id="contents"><h2>Contents</h2><ol>{links}</ol></nav>'


def page(title: str, parts: Iterable[str], kind: str = "Sample design") -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escaped(kind)}: {escaped(title)}</title>
<style>
{style}</style>
</head>
<body>
<p class="kicker">{escaped(kind)}</p>
<h1>{escaped(title)}</h1>
{body}
</body>
</html>
"""
