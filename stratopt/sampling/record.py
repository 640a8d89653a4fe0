"""Reading the record of a draw back, and refusing one that is damaged."""

import os
from collections.abc import Mapping
from typing import Any

from stratopt.base.errors import InputError
from stratopt.base.json_file import check_format, read_json, schema_fault
from stratopt.designs.stored import check_design

from .moved_numbers import MovedNumbers

_FORMAT = 3  # the highest that can be read


def _list_fault(record: dict[str, Any]) -> str | None:
    """What is wrong with a record's lists by stratum and by unit, if anything.

    Not in the schema, whose validator is slow over many strata.
    """
    count = len(record["design"]["table"])
    whole = {f"strata.{name}": sizes for name, sizes in record["strata"].items()}
    whole["overlap"] = record.get("overlap", [0] * count)
    collected = record.get("collected", {"spares": [0] * count, "spare_keys": ""})
    whole["collected.spares"] = collected["spares"]
    for name, sizes in whole.items():
        if [type(size) for size in sizes] != [int] * count:
            return f"{name} must have a whole number for each stratum"
    if "size" in record:
        for name in ("total", "lower", "upper"):
            values = record["size"][name]
            if len(values) != count or any(type(value) not in (int, float) for value in values):
                return f"size.{name} must have a number for each stratum"
    try:
        MovedNumbers.from_text(record.get("moved", ""))
    except ValueError:
        return "its moved numbers cannot be read"
    if "units" in record:
        lists = record["units"]["keys"], collected["spare_keys"]
        for keys, sizes in zip(
            lists, (whole["strata.sample_size"], collected["spares"]), strict=True
        ):
            if keys.count("\n") + 1 != max(sum(sizes), 1):
                return "its list of units must have a line for each unit"
    return None


def check_record(record: Any) -> dict[str, Any]:
    check_format(record, "draw record", "generator", _FORMAT)
    if not (fault := schema_fault(record, "draw")):
        check_design(record["design"])
        fault = _list_fault(record)
    if fault:
        raise InputError(
            f"The draw record is damaged: {fault}. Give the file that select wrote, unedited."
        )
    return dict(record)


def load_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    return check_record(read_json(path, "draw record"))


def as_record(draw: Any) -> dict[str, Any]:
    """A draw's checked record, from itself, its file, or the sample that carries it."""
    if isinstance(draw, str | os.PathLike):
        return load_record(draw)
    return check_record(draw.attrs.get("draw") if hasattr(draw, "attrs") else draw)


def stored_options(document: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """ "design" or "draw", whichever the document is, and the reading options that it stores."""
    if "reading" in document:
        return "draw", document["reading"]
    return "design", document.get("design", document)["details"].get("reading") or {}
