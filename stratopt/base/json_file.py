"""Stored JSON: writing it, reading it back, and refusing what is damaged or foreign."""

import json
import math
import os
from functools import cache
from importlib.resources import files
from typing import Any

from .checks import check_path
from .errors import InputError
from .limits import MAX_DOCUMENT_BYTES
from .safe_write import atomic_path

FORMAT = 2  # the highest that can be read; a document is written in the lowest that holds it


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
    check_path("path", path)  # open would take a number for a file descriptor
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


def check_format(content: Any, what: str, mark: str, highest: int = FORMAT) -> None:
    """Refuse a document that is too new, or lacks `mark`, a key that only its kind has."""
    if not isinstance(content, dict) or "format" not in content or mark not in content:
        raise InputError(f"This is not a stratopt {what}. Give the file that stratopt wrote.")
    if isinstance(content["format"], int) and content["format"] > highest:
        raise InputError(
            f"This {what} has format {content['format']}, and this stratopt reads up to "
            f"{highest}. Upgrade stratopt."
        )


@cache
def _validator(name: str) -> Any:
    from jsonschema import Draft202012Validator

    schema = files("stratopt").joinpath(f"{name}.schema.json").read_text(encoding="utf-8")
    return Draft202012Validator(json.loads(schema))


def schema_fault(content: Any, name: str) -> str | None:
    """Where and how a document breaks the schema NAME.schema.json, if it does."""
    from jsonschema.exceptions import best_match

    if (error := best_match(_validator(name).iter_errors(content))) is None:
        return None
    place = ".".join(part for part in error.absolute_path if isinstance(part, str))
    return f"{place or 'at the top level'}: {error.message[:200]}"
