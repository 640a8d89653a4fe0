"""The options that say how to read a file, shared by every command."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .parsing import flag

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[
    str, typer.Argument(help="A data file, a Parquet folder, or - for standard input.")
]


@dataclass
class Reading:
    where: list[str] | None = flag(
        "Keep rows that meet this: state=RS|SC, area>0. May be repeated.", "Reading"
    )
    sheet: str | None = flag("A sheet, or a file in a zip, by name or number from 1.", "Reading")
    encoding: str | None = flag("If not UTF-8, UTF-16 or Windows-1252: cp850, gbk.", "Reading")
    delimiter: str | None = flag("One character, or tab.", "Reading")
    decimal: str | None = flag("The decimal mark, . or , for values like 1.234.", "Reading")
    header_row: str | None = flag(
        "The header's row from 1, a range (3-5), or 0 for none.", "Reading"
    )
    footer_rows: int | None = flag("How many last rows are not part of the table.", "Reading")
    na_values: list[str] | None = flag(
        "A cell that means missing: -999. May be repeated.", "Reading"
    )
    totals: str | None = flag(
        "warn (default), or drop rows that are sums of others; drop_sums even in doubt.", "Reading"
    )

    def options(self) -> dict[str, Any]:
        """The options that were given, as `read_frame` takes them and JSON holds them."""
        return {name: value for name, value in vars(self).items() if value not in (None, [])}

    def read(
        self,
        path: str,
        columns: Sequence[str | None] | None = None,
        *,
        as_text: bool = False,
        labels: Sequence[str | None] = (),
    ) -> "pd.DataFrame":
        """The named columns, skipping any None; all of them without a list.

        `labels` names those that serve as labels or ids, which keep their spelling: 1.10 is not
        1.1. A name that is None, or that the file lacks, is passed over.
        """
        from stratopt.base.conventions import Conventions
        from stratopt.files.read_frame import FrameRequest, read_with_labels

        wanted = None if columns is None else [name for name in columns if name is not None]
        asked = FrameRequest(path, columns=wanted, as_text=as_text, **self.options())
        frame = read_with_labels(asked, [name for name in labels if name is not None])
        # A later command may name no columns to find the sheet by, so a design must record it.
        self.sheet = self.sheet or Conventions.of(frame).sheet
        return frame
