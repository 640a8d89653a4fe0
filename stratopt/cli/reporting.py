"""The command that writes the report."""

from typing import Annotated

import typer

import stratopt

from ..errors import InputError
from ..progress import finish
from ..text import printable
from .output import protect_inputs
from .reading import Reading
from .running import announce_compiling


def report(
    file: Annotated[
        str | None,
        typer.Argument(help="The design's frame, if it has one; - reads standard input."),
    ] = None,
    *,
    design: Annotated[str, typer.Option(help="The design document.")],
    out: Annotated[str, typer.Option(help="The HTML file to write.")],
    draw: Annotated[
        str | None, typer.Option(help="The record of a draw, such as sample.draw.json.")
    ] = None,
    estimates: Annotated[
        list[str] | None, typer.Option(help="A table from estimate --out; may repeat.")
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", help="The size variable, if it has another name here.")
    ] = None,
    reading: Reading,
) -> None:
    """Write one HTML file that explains a design to a reviewer."""
    from ..reporting.commands import Source
    from ..reporting.reports import write_report

    protect_inputs(out, file, design, draw, *(estimates or ()))
    if not out.lower().endswith((".html", ".htm")):
        raise InputError("The report is a file in HTML. Name it so, as in --out report.html.")
    plan = stratopt.Design.load(design)
    tables = [stratopt.read_frame(path, as_text=True, decimal=".") for path in estimates or ()]
    # Labels and ids are read as the commands that made the design and the draw read them.
    as_text = plan.kind != "size" or draw is not None
    frame = None if file is None else reading.read(file, as_text=as_text)
    announce_compiling()
    source = Source(None if file == "-" else file, reading.options())
    write_report(frame, plan, out, draw, tables, x, source)
    finish()
    print(printable(f"Wrote {out}"))
