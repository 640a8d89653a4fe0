"""The options that say how to read a file, shared by every command."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[str, typer.Argument(help="The data file; - reads standard input.")]


@dataclass(frozen=True)
class Reading:
    def read(
        self, path: str, columns: Sequence[str | None] | None = None, *, as_text: bool = False
    ) -> "pd.DataFrame":
        """The named columns, skipping any None; all of them without a list."""
        from ..files import read_frame

        wanted = None if columns is None else [name for name in columns if name is not None]
        return read_frame(path, columns=wanted, as_text=as_text)
