"""How a sample from `select` is known: by the record beside its file, and by its added columns."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

SAMPLE_COLUMNS = ("stratum", "stratum_size", "probability", "weight")
ROW_COLUMN = "frame_row"  # in a draw without id
PACKED = (".gz", ".zip")

_SIGNS = (("stratum_size", "weight"), ("spare", "stratum"))  # of a sample, and of its spares


def record_path(sample_path: str | os.PathLike[str]) -> Path:
    """The file for a sample's record: sample.draw.json for sample.csv."""
    path = Path(sample_path)
    if path.suffix.lower() in PACKED:
        path = path.with_suffix("")
    return path.with_name(f"{path.stem}.draw.json")


def has_record(path: str) -> bool:
    """Whether a file is a sample, or its spares, with the record of the draw beside it."""
    if not os.path.isfile(path):
        return False
    record = record_path(path)
    return os.path.isfile(record.with_name(record.name.replace(".spares.draw.", ".draw.")))


def added_columns(columns: Iterable[Hashable]) -> set[str]:
    """The names that `select` or `spares` has added to a table, whatever their prefix."""
    names = set(map(str, columns))
    prefixes = {
        name.removesuffix(first)
        for first, second in _SIGNS
        for name in names
        if name.endswith(first) and name.removesuffix(first) + second in names
    }
    added = (*SAMPLE_COLUMNS, ROW_COLUMN, "spare")
    return names & {prefix + name for prefix in prefixes for name in added}
