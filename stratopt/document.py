"""Stored JSON: writing it, reading it back, and refusing what is damaged or foreign."""

import json
import math
import os
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, NoReturn

from .errors import InputError
from .files.atomic import atomic_path
from .limits import MAX_CATEGORICAL_STRATA, MAX_DOCUMENT_BYTES

FORMAT = 1


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def write_json(value: Any, path: str | os.PathLike[str]) -> None:
    text = json_text(value)
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return value


def read_json(path: str | os.PathLike[str], what: str) -> Any:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_DOCUMENT_BYTES
            content = b"" if too_large else file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{path} is larger than the {MAX_DOCUMENT_BYTES // 2**20} MiB that a {what} may be. "
            "Check that it is the right file."
        )
    try:
        return json.loads(content, parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a {what}: it is not valid JSON ({error}). "
            "Give the file that stratopt wrote, unedited."
        ) from None


def check_format(content: Any, what: str, mark: str) -> None:
    """`mark` is a key that only this kind of document has."""
    if not isinstance(content, dict) or "format" not in content or mark not in content:
        raise InputError(f"This is not a stratopt {what}. Give the file that stratopt wrote.")
    if isinstance(content["format"], int) and content["format"] > FORMAT:
        raise InputError(
            f"This {what} has format {content['format']}, and this stratopt reads up to {FORMAT}. "
            "Upgrade stratopt."
        )


@cache
def _validator() -> Any:
    from jsonschema import Draft202012Validator

    schema = files(__package__).joinpath("design.schema.json").read_text(encoding="utf-8")
    return Draft202012Validator(json.loads(schema))


def _damaged(reason: str) -> NoReturn:
    raise InputError(
        f"The design document is damaged: {reason}. Restore it, or make the design again."
    )


def _check_schema(content: dict[str, Any]) -> None:
    from jsonschema.exceptions import best_match

    rows = content["table"]
    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        if len(rows) > MAX_CATEGORICAL_STRATA:
            _damaged(f"it has more than {MAX_CATEGORICAL_STRATA:,} strata")
        # The validator is slow, so it sees one row for each combination of keys and types.
        kinds = {(*row, *map(type, row.values())): row for row in rows}
        content = {**content, "table": list(kinds.values())}
    if (error := best_match(_validator().iter_errors(content))) is not None:
        place = ".".join(part for part in error.absolute_path if isinstance(part, str))
        _damaged(f"{place or 'at the top level'}: {error.message[:200]}")


def _check_strata(content: dict[str, Any]) -> None:
    rows = content["table"]
    if any(row.keys() != rows[0].keys() for row in rows):
        _damaged("the rows of its table have different columns")
    if [row["stratum"] for row in rows] != list(range(1, len(rows) + 1)):
        _damaged("its strata are not numbered from 1")
    for row in rows:
        size = math.inf if row["population_size"] is None else row["population_size"]
        taken = row["sample_size"]
        if not (taken == 0 if row.get("take_none") else 1 <= taken <= size):
            _damaged(f"stratum {row['stratum']} samples {taken} of {size} units")
    for name in ("population_size", "sample_size"):
        if content[name] is not None and content[name] != sum(row[name] or 0 for row in rows):
            _damaged(f"its strata do not add up to its {name}")
    if not set(content["details"].get("label_columns", ())) <= rows[0].keys():
        _damaged("its table lacks a label column")
    if content["kind"] in ("size", "distribution"):
        boundaries = content["boundaries"]
        cut = [row for row in rows if not row.get("certainty")]
        if len(boundaries) != len(cut) - 1 or any(a >= b for a, b in pairwise(boundaries)):
            _damaged("its boundaries do not match its strata")
        for boundary, (below, above) in zip(boundaries, pairwise(cut), strict=True):
            if None not in (low := below["upper"], high := above["lower"]) and not (
                low <= boundary <= high
            ):
                _damaged(f"the boundary {boundary} does not lie between its strata")


def check_design(content: Any) -> None:
    check_format(content, "design document", "table")
    _check_schema(content)
    _check_strata(content)
