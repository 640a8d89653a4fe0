"""`read_frame`: one reader for every command."""

import os
import sys
from collections.abc import Sequence

import pandas as pd

from ..columns import find_column
from ..errors import InputError


def read_frame(
    path: str | os.PathLike[str], *, columns: Sequence[str] | None = None, as_text: bool = False
) -> pd.DataFrame:
    """Read a CSV or Parquet file; "-" is standard input.

    `columns` keeps only those. With `as_text`, a text file's cells stay exactly as written.
    """
    try:
        if str(path).endswith(".parquet"):
            frame = pd.read_parquet(path)
        else:
            frame = pd.read_csv(
                sys.stdin.buffer if path == "-" else path,
                dtype=str if as_text else None,
                float_precision="round_trip",
            )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Give a CSV or Parquet file.") from None
    if columns is None:
        return frame
    return frame[list(dict.fromkeys(find_column(frame, name) for name in columns))]
