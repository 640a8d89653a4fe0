"""Writing a sample with its record and spares, so that no earlier draw is lost."""

import filecmp
import itertools
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.json_file import write_json
from stratopt.base.notices import collected, notify
from stratopt.base.safe_write import cannot_write, flush_folder, seal
from stratopt.files.own_samples import PACKED
from stratopt.files.own_samples import record_path as record_path
from stratopt.files.read_frame import FrameRequest, read_frame, read_with_labels
from stratopt.files.write.destinations import ENDINGS, ending
from stratopt.files.write.write_table import write_table

from .record import load_record, stored_options

_SAME_DRAW = ("frame", "sample", "strata", "prefix", "collected")


def spares_path(sample_path: str | os.PathLike[str]) -> Path:
    path = Path(sample_path)
    return path.with_name(f"{path.stem}.spares{path.suffix}")


def read_sample(
    path: str,
    draw: str | None = None,
    labels: Sequence[str] | None = None,
    reading: dict[str, Any] | None = None,
) -> Any:
    """A sample's cells as they are written, with its record if that is named or lies beside it.

    Given `labels`, numbers are converted, except in those columns and the record's labels.
    `reading` holds options of `read_frame`.
    """
    has_record = draw is not None or (path != "-" and record_path(path).exists())
    record = load_record(draw or record_path(path)) if has_record else None
    kept = [*(labels or ()), *_record_labels(record)]
    options: dict[str, Any] = {"as_text": labels is None, **(reading or {})}
    sample = read_with_labels(FrameRequest(path, **options), kept)
    if record is not None:
        sample.attrs["draw"] = record
        mark_sizes(sample, record)
    return sample


def mark_sizes(table: Any, record: dict[str, Any]) -> None:
    """Note that a sample's sizes have the frame's decimal mark, since `select` copies its cells."""
    reading = stored_options(record)[1]
    if "decimal" in reading and "size" in record:
        conventions = Conventions.of(table)
        replace(
            conventions, marks={record["size"]["column"]: reading["decimal"], **conventions.marks}
        ).attach(table)


def label_columns(table: Any) -> list[str]:
    """A sample's columns of ids and labels, in which a code such as 1.10 must stay text."""
    return _record_labels(table.attrs.get("draw"))


def _record_labels(record: dict[str, Any] | None) -> list[str]:
    if record is None:
        return []
    settings = record["design"]["settings"]
    return [*as_list(record["id"]), *as_list(settings.get("by") or settings.get("stratum"))]


def _files_of(sample_path: Path) -> list[Path]:
    return [sample_path, record_path(sample_path), spares_path(sample_path)]


def _is_sample(path: Path) -> bool:
    if ending(path) not in (*ENDINGS, *PACKED, ".xls", ".ods", ".sav", ".sas7bdat", ".txt"):
        return False
    if ending(path) == ".json":
        with path.open("rb") as file:
            return (start := file.read(2**16)).startswith(b"[") and b'stratum_size"' in start
    try:
        with collected():
            names = read_frame(path, as_text=True).columns
    except StratoptError:
        return False
    return any(str(name).endswith("stratum_size") for name in names)


def _is_same_draw(path: Path, record: dict[str, Any]) -> bool:
    try:
        earlier = load_record(path)
    except StratoptError:
        return False
    return all(earlier.get(key) == record.get(key) for key in _SAME_DRAW)


def _namesakes(target: Path, record: dict[str, Any]) -> list[Path]:
    """The files of samples that would take this record for theirs: q.csv, for q.xlsx."""
    target_record = record_path(target)
    if _is_same_draw(target_record, record):
        return []
    alike = [
        path
        for path in sorted(target.parent.iterdir())
        if path.name != target.name
        and record_path(path).name == target_record.name
        and path.is_file()
    ]
    return [file for path in alike if _is_sample(path) for file in (path, spares_path(path))]


def _set_aside(target: Path, files: list[Path], inputs: Sequence[str | None]) -> None:
    """Rename the earlier files that a draw would overwrite.

    An earlier sample may have been filled in, and its record may hold the only seed.
    """
    files = [path for path in dict.fromkeys(files) if path.exists()]
    for path, source in itertools.product(files, filter(None, inputs)):
        if os.path.exists(source) and path.samefile(source):
            raise InputError(
                f"{target} would share {record_path(target).name} with {source}, which is an "
                "input of this command. Give the new sample another name."
            )
    stem, present = target.stem, os.listdir(target.parent)
    backups = (f"{stem}.old{number}" for number in itertools.count(1))
    backup = next(name for name in backups if not any(k.startswith(f"{name}.") for k in present))
    names = [backup + path.name.removeprefix(stem) for path in files]
    for path, name in zip(files, names, strict=True):
        path.rename(path.with_name(name))
    notify(f"The earlier, different files are kept as {', '.join(names)}.")


def write_draw(
    sample: Any, spares: Any, path: str | os.PathLike[str], inputs: Sequence[str | None] = ()
) -> None:
    """Write a sample, its record and any spares. Different files of those names are kept."""
    target, record = Path(path), sample.attrs["draw"]
    labels = label_columns(sample)
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
            drafts, files = _files_of(Path(folder, target.name)), _files_of(target)
            try:
                write_table(sample, drafts[0], labels)
                write_json(record, drafts[1])
                if spares is not None:
                    write_table(spares, drafts[2], labels)
            except InputError as error:  # name the user's file, and not its draft
                raise InputError(str(error).replace(f"{Path(folder).name}{os.sep}", "")) from None
            pairs = [pair for pair in zip(drafts, files, strict=True) if pair[0].exists()]
            for new, old in pairs:
                seal(new, old if old.exists() else target)
            others = _namesakes(target, record)
            if others or any(
                old.exists() and not filecmp.cmp(new, old, shallow=False) for new, old in pairs
            ):
                _set_aside(target, [*files, *others], inputs)
            for new, old in pairs:
                new.replace(old)
    except OSError as error:
        raise cannot_write(path, error) from None
    flush_folder(target.parent)
