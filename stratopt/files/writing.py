"""`write_table`: samples and results as files that other tools open."""

import os

import pandas as pd

from .atomic import atomic_path


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV or Parquet, by the path's ending."""
    with atomic_path(path) as temporary:
        if str(path).endswith(".parquet"):
            table.to_parquet(temporary, index=False)
        else:
            table.to_csv(temporary, index=False)
