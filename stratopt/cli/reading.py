"""The options that say how to read a file, shared by every command."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import option

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[str, typer.Argument(help="The data file; - reads standard input.")]


@dataclass(frozen=True)
class Reading:
    where: Annotated[
        list[str] | None,
        option("Reading", "Keep rows that meet this: state=RS|SC, area>0. May be repeated."),
    ] = None
    sheet: Annotated[
        str | None, option("Reading", "A sheet, or a file in a zip, by name or number from 1.")
    ] = None
    encoding: Annotated[
        str | None, option("Reading", "If not UTF-8, UTF-16 or Windows-1252: cp850, gbk.")
    ] = None
    delimiter: Annotated[str | None, option("Reading", "One character, or tab.")] = None
    decimal: Annotated[
        str | None, option("Reading", "The decimal mark, . or , for values like 1.234.")
    ] = None
    header_row: Annotated[
        str | None, option("Reading", "The header's row from 1, a range (3-5), or 0 for none.")
    ] = None
    footer_rows: Annotated[
        int | None, option("Reading", "How many last rows are not part of the table.")
    ] = None
    na_values: Annotated[
        list[str] | None, option("Reading", "A cell that means missing: -999. May be repeated.")
    ] = None

    def options(self) -> dict[str, Any]:
        """Those that the user gave, as `read_frame` takes them and JSON holds them."""
        return {name: value for name, value in vars(self).items() if value not in (None, [])}

    def read(
        self, path: str, columns: Sequence[str | None] | None = None, *, as_text: bool = False
    ) -> "pd.DataFrame":
        """The named columns, skipping any None; all of them without a list."""
        from ..files import read_frame

        wanted = None if columns is None else [name for name in columns if name is not None]
        return read_frame(path, columns=wanted, as_text=as_text, **self.options())
