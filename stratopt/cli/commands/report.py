"""`stratopt report`."""

from dataclasses import replace
from typing import Annotated, Any

import typer

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import printable
from stratopt.base.notices import collected, notify
from stratopt.base.progress import finish
from stratopt.cli.flags.output import protect_inputs
from stratopt.cli.flags.parsing import flag
from stratopt.cli.flags.reading import Reading
from stratopt.cli.flags.stored_reading import with_stored_reading
from stratopt.cli.runner import announce_compiling


def _read_estimates(path: str) -> Any:
    from stratopt.estimation.workings import KEY, load_workings, workings_path

    table = stratopt.read_frame(path, as_text=True, decimal=".")
    if workings_path(path).exists():
        table.attrs[KEY] = load_workings(workings_path(path))
    return table


def _about_lines(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    lines = {name.strip(): text for name, sign, text in pairs if sign and name.strip()}
    if len(lines) < len(pairs):
        raise InputError("--about takes NAME=TEXT, with each name once: --about 'Client=Acme'.")
    return lines


def _whole_file(file: str | None, reading: Reading) -> Any:
    """The rows before --where, so that the report can say what that left out."""
    if file in (None, "-") or not reading.where:
        return None
    with collected():  # they would be about rows that are not in the frame
        return replace(reading, where=None).read(str(file), as_text=True)


def report(
    file: Annotated[
        str | None,
        typer.Argument(help="The design's frame, if it has one; - reads standard input."),
    ] = None,
    *,
    design: str = flag("The design document.", default=...),
    out: str | None = flag("The HTML file to write."),
    draw: str | None = flag("The record of a draw, such as sample.draw.json."),
    estimates: list[str] | None = flag("A table from estimate --out; may repeat."),
    backtest: str | None = flag("A table from backtest --out."),
    x: str | None = flag("The size variable, if it has another name here."),
    about: list[str] | None = flag("A line to head the report: Client=Acme. May repeat."),
    json: bool = flag("Print what the report found, as JSON and nothing else.", default=False),
    reading: Reading,
) -> None:
    """Write one HTML file that explains a design to a reviewer.

    Example:
      stratopt report farms.csv --design design.json --out report.html
    """
    from stratopt.base.json_file import json_text
    from stratopt.reporting.backtest_section import checked_backtest
    from stratopt.reporting.rerun_text import FrameFile
    from stratopt.reporting.write_report import (
        Checked,
        Subject,
        check_subject,
        has_book_values,
        write_report,
    )
    from stratopt.sampling.record import load_record

    protect_inputs(out, file, design, draw, backtest, *(estimates or ()))
    if not (json if out is None else out.lower().endswith((".html", ".htm"))):
        raise InputError("The report is a file in HTML. Name it so, as in --out report.html.")
    lines = _about_lines(about or [])
    plan, record = stratopt.Design.load(design), None if draw is None else load_record(draw)
    tables = [_read_estimates(path) for path in estimates or ()]
    tested = None
    if backtest is not None:
        with collected():  # no row of it is a unit or a total
            tested = checked_backtest(stratopt.read_frame(backtest, as_text=True, decimal="."))
    # Labels and ids are read as the commands that made the design and the draw read them.
    as_text = plan.kind != "size" or draw is not None

    def check(reading: Reading) -> tuple[Subject, Checked]:
        with collected() as notices:
            frame = None if file is None else reading.read(file, as_text=as_text)
        notify(*notices)
        announce_compiling()
        source = FrameFile(None if file == "-" else file, reading.options())
        subject = Subject(frame, plan, record, tables, x, source, notices=notices, backtest=tested)
        checked = check_subject(subject)
        whole_file = _whole_file(file, reading) if has_book_values(plan, checked) else None
        return replace(subject, whole_file=whole_file, about=lines), checked

    found = write_report(*with_stored_reading(file, reading, plan.to_dict(), check), out)
    finish()
    print(json_text(found).rstrip() if json else printable(f"Wrote {out}"))
