"""Where a command's result goes: a table for people, strict JSON, or a file."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stratopt.base.errors import InputError
from stratopt.base.formatting import percent, table_text, value_text
from stratopt.base.json_file import json_text, write_json
from stratopt.base.progress import finish
from stratopt.cli.runner import say
from stratopt.files.write.destinations import ENDINGS, check_place, check_writable, ending

from .parsing import flag

if TYPE_CHECKING:
    import pandas as pd

    from stratopt.designs.design import Design

_PERCENT_COLUMNS = ("cv", "limit_met", "loss", "gap", "gain")


def protect_inputs(output: str | None, *inputs: str | None) -> None:
    """Refuse, before any work, to write over a file that is being read, or where none can be."""
    if output is None or output == "-":
        return
    check_place(output)
    for source in inputs:
        both_exist = source is not None and os.path.exists(source) and os.path.exists(output)
        if both_exist and os.path.samefile(str(source), output):
            raise InputError(f"{output} is an input of this command. Write to another file.")


def print_table(table: "pd.DataFrame") -> None:
    from stratopt.files.write.cell_text import json_rows

    rows = json_rows(table)
    cells, left = {}, []
    for name in table.columns:
        values = [row[name] for row in rows]
        if any(isinstance(value, str | list) for value in values):
            left.append(str(name))
        show = percent if name in _PERCENT_COLUMNS and str(name) not in left else value_text
        if any(value is not None for value in values):
            cells[str(name)] = [show(value) for value in values]
    print(table_text(cells, left))


@dataclass(frozen=True)
class Output:
    out: str | None = flag("Write the result to this file.")
    json: bool = flag("Print JSON and nothing else.", "Output", default=False)

    @property
    def is_file(self) -> bool:
        return self.out not in (None, "-")

    def check_table(self, *inputs: str | None) -> None:
        protect_inputs(self.out, *inputs)
        if self.out is not None:
            check_writable(self.out)
        if self.out == "-" and self.json:
            raise InputError("--json and --out - both print the result. Give one of them.")

    def check_design(self, *inputs: str | None) -> None:
        protect_inputs(self.out, *inputs)
        if self.out is not None and ending(self.out) in set(ENDINGS) - {".json"}:
            raise InputError(f"A design is a JSON document, not {self.out}. End its name in .json.")

    def design(self, design: "Design", reading: dict[str, Any] | None = None) -> None:
        """Put out a design, noting the `reading` options that a later command may need."""
        from stratopt.designs.build import with_sections
        from stratopt.designs.describe import design_text

        if reading:
            design = with_sections(design, reading=reading)
        self.document(design.to_dict(), design_text(design))

    def document(self, content: dict[str, Any], text: str) -> None:
        finish()
        try:  # print even if saving fails, so that the work is not lost
            if self.out is not None and self.out != "-":
                write_json(content, self.out)
        finally:
            print(json_text(content).rstrip() if self.json or self.out == "-" else text)

    def table(self, table: "pd.DataFrame", shown: "pd.DataFrame | str | None" = None) -> None:
        """Put out a table. `shown` is a narrower view or a summary of it, for people."""
        from stratopt.files.write.write_table import typed_rows, write_table

        finish()
        try:
            if self.out is not None:
                write_table(table, self.out)
        finally:
            if self.json:
                print(json_text(typed_rows(table)), end="")
            elif self.out != "-":
                if isinstance(shown, str):
                    print(shown)
                else:
                    print_table(table if shown is None else shown)


def tell_remarks(table: Any, names: list[str]) -> None:
    """Errors and notes are too long for a table's cells, so people get them on standard error."""
    for row in table.to_dict("records"):
        for kind in ("error", "note"):
            if isinstance(row[kind], str):
                say(
                    f"{', '.join(f'{name} {value_text(row[name])}' for name in names)}: {row[kind]}"
                )
