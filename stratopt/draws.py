"""The record of a draw: where it is kept, and reading it back."""

import os
from pathlib import Path
from typing import Any

from .document import check_design, check_format, read_json
from .errors import InputError

_TEXT = (str, type(None))
_FIELDS: dict[str, type | tuple[type, ...]] = {
    "version": str,
    "generator": str,
    "seed": int,
    "method": str,
    "id": _TEXT,
    "sort_by": list,
    "prn": _TEXT,
    "start": (int, float),
    "x": _TEXT,
    "reuse": bool,
    "missing": _TEXT,
    "prefix": str,
    "frame": dict,
    "sample": dict,
    "strata": dict,
    "left_out": dict,
    "design": dict,
}
_PARTS: dict[str, dict[str, type]] = {
    "frame": {"rows": int, "fingerprint": str},
    "sample": {"rows": int, "fingerprint": str},
    "strata": {"population_size": list, "sample_size": list},
    "left_out": {"take_none": int, "missing": int},
}


def record_path(sample_path: str | os.PathLike[str]) -> Path:
    """sample.csv has its record in sample.draw.json."""
    path = Path(sample_path)
    if path.suffix.lower() in (".gz", ".zip"):
        path = path.with_suffix("")
    return path.with_name(f"{path.stem}.draw.json")


def check_record(record: Any) -> dict[str, Any]:
    check_format(record, "draw record", "generator")
    wrong = [name for name, kind in _FIELDS.items() if not isinstance(record.get(name, ...), kind)]
    if not wrong:
        wrong = [
            f"{name}.{part}"
            for name, parts in _PARTS.items()
            for part, kind in parts.items()
            if not isinstance(record[name].get(part), kind)
        ]
    if not wrong:
        check_design(record["design"])
        count = len(record["design"]["table"])
        wrong = [
            f"strata.{name}"
            for name in _PARTS["strata"]
            if [type(size) for size in record["strata"][name]] != [int] * count
        ]
    if wrong:
        raise InputError(
            f"The draw record is damaged: {wrong[0]} is missing or not valid. "
            "Give the file that select wrote, unedited."
        )
    return dict(record)


def load_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    return check_record(read_json(path, "draw record"))


def as_record(draw: Any) -> dict[str, Any]:
    """From a record, its file, or the sample that carries it."""
    if isinstance(draw, str | os.PathLike):
        return load_record(draw)
    return check_record(draw.attrs.get("draw") if hasattr(draw, "attrs") else draw)
