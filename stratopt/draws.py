"""The record of a draw: keeping it beside its sample, and reading it back."""

import filecmp
import itertools
import os
import tempfile
from pathlib import Path
from typing import Any

from .document import check_design, check_format, read_json, write_json
from .errors import InputError, notify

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


def spares_path(sample_path: str | os.PathLike[str]) -> Path:
    path = Path(sample_path)
    return path.with_name(f"{path.stem}.spares{path.suffix}")


def _files_of(sample_path: Path) -> list[Path]:
    return [sample_path, record_path(sample_path), spares_path(sample_path)]


def _set_aside(path: Path) -> None:
    """An earlier sample may have been filled in, and its record may hold the only seed."""
    names = (path.with_name(f"{path.stem}.old{k}{path.suffix}") for k in itertools.count(1))
    backup = next(name for name in names if not any(own.exists() for own in _files_of(name)))
    pairs = [
        pair for pair in zip(_files_of(path), _files_of(backup), strict=True) if pair[0].exists()
    ]
    for old, new in pairs:
        old.rename(new)
    notify(f"The earlier, different files are kept as {', '.join(new.name for _, new in pairs)}.")


def write_draw(sample: Any, spares: Any, path: str | os.PathLike[str]) -> None:
    """Write a sample, its record and any spares. Different files of those names are kept."""
    from .files import write_table

    target = Path(path)
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
            drafts = _files_of(Path(folder, target.name))
            write_table(sample, drafts[0])
            write_json(sample.attrs["draw"], drafts[1])
            if spares is not None:
                write_table(spares, drafts[2])
            pairs = [
                pair for pair in zip(drafts, _files_of(target), strict=True) if pair[0].exists()
            ]
            if any(old.exists() and not filecmp.cmp(new, old, shallow=False) for new, old in pairs):
                _set_aside(target)
            for new, old in pairs:
                new.replace(old)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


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
