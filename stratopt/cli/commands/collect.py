"""`stratopt collect`."""

from dataclasses import dataclass
from typing import Annotated

import typer

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, percent, printable
from stratopt.base.notices import collected, notify
from stratopt.cli.flags.output import Output, print_table, protect_inputs
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.reading import Reading
from stratopt.cli.flags.statistic import OutcomeFlags


@dataclass(frozen=True)
class Joining:
    id: str | None = flag("The column of ids; by default the one that select had, or frame_row.")
    repeated: str | None = flag("For an id with rows that differ: error (default), first or last.")
    unlisted: str | None = flag("A unit with no row: refused (default), or correct in an audit.")
    prefix: str | None = flag("That of select, for a sample without a record.", "Sample")


def collect(
    file: Annotated[str, typer.Argument(help="The sample, as select wrote it.")],
    answers: Annotated[str, typer.Argument(help="The answers, with a row for each id.")],
    *,
    joining: Joining,
    outcomes: OutcomeFlags,
    spares: str | None = flag("The list of spares; by default NAME.spares.csv.", "Sample"),
    draw: str | None = flag("The record of the draw; by default NAME.draw.json.", "Sample"),
    reading: Reading,
    output: Output,
) -> None:
    """Join a file of answers to its sample, and report the response.

    The reading options are for the answers.

    Example:
      stratopt collect sample.csv answers.csv --status result --out answered.csv
    """
    import pandas as pd

    from stratopt.base.json_file import json_text
    from stratopt.files.write.write_table import typed_rows, write_table
    from stratopt.sampling.sample_files import (
        label_columns,
        read_sample,
        record_path,
        spares_path,
        write_draw,
    )

    if file == answers == "-":
        raise InputError("Only one of the two files can come from standard input.")
    if spares is None and file != "-" and spares_path(file).exists():
        spares = str(spares_path(file))
    inputs = [file, answers, spares, draw or (None if file == "-" else str(record_path(file)))]
    output.check_table(*inputs)
    is_saved = output.out not in (None, "-")
    if is_saved:
        protect_inputs(str(record_path(str(output.out))), *inputs)
    options = {**given(joining), **outcomes.options()}
    try:
        with collected() as notices:
            sample, theirs = read_sample(file, draw), reading.read(answers, as_text=True)
            extra = None if spares is None else stratopt.read_frame(spares, as_text=True)
            result = stratopt.collect(sample, theirs, spares=extra, **options)
    finally:
        notify(*notices)
    if "draw" in result.attrs:
        command = {"answers": answers, "reading": reading.options(), "options": options}
        result.attrs["draw"]["collected"].update(notices=notices, command=command)
    if is_saved and "draw" in result.attrs:
        write_draw(result, None, str(output.out), inputs)
    elif is_saved or not output.json:
        write_table(result, output.out or "-")
    if output.json:
        print(json_text(typed_rows(result, label_columns(result))), end="")
    elif is_saved:
        table = pd.DataFrame(result.attrs["response"])
        for name in table.columns[table.columns.str.startswith("response")]:
            table[name] = [percent(rate) for rate in table[name]]
        print_table(table)
        record = f", {record_path(str(output.out))}" if "draw" in result.attrs else ""
        print(f"\nCollected {counted(len(result), 'unit')}: {printable(f'{output.out}{record}')}")
