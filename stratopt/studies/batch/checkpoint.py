"""Finished designs or rows, one JSON line each, found again by what they were solved from."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from stratopt.base.checks import check_path
from stratopt.base.errors import InputError
from stratopt.base.json_file import check_format
from stratopt.designs.design import Design
from stratopt.frames.columns import as_frame
from stratopt.frames.labels import group_rows
from stratopt.frames.units import Units
from stratopt.models.forms import model_settings
from stratopt.requests.settings import DEFAULTS
from stratopt.requests.task import Task


def problem_key(units: Units, labels: Any, task: Task) -> str:
    """Changes with the data and the settings, so that no stale result is ever reused."""
    models = {y: model_settings(model) for y, model in task.study.models.items()}
    if {"name": "function"} in models.values():
        raise InputError("A checkpoint cannot tell one model function from another. Leave it out.")
    # Leaving defaults out keeps stored keys valid when a later release adds an option.
    stored = {k: value for k, value in task.settings.to_dict().items() if value != DEFAULTS.get(k)}
    described: list[Any] = [stored, units.names]
    if task.by or task.is_by_name:
        described += [
            repr(task.study.goal),
            task.study.variables,
            models,
            task.assurance,
            task.study.domain_columns,
        ]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for values in units.columns.values():
        digest.update(values.tobytes())
    if task.by:
        groups = group_rows(as_frame(labels), task.by)
        digest.update(json.dumps(groups.labels).encode() + groups.codes.tobytes())
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        check_path("checkpoint", path)
        self.path = Path(path)
        self._entries: dict[str, dict[str, Any]] = {}
        try:
            lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        if not lines:
            self._append(json.dumps({"format": 1, "checkpoint": "stratopt batch"}))
            return
        check_format(self._parse(lines[0]), f"batch checkpoint ({path})", "checkpoint")
        for entry in map(self._parse, lines[1:]):
            if isinstance(entry, dict) and isinstance(entry.get("key"), str):
                self._entries[entry["key"]] = entry

    @staticmethod
    def _parse(line: bytes) -> Any:
        try:
            return json.loads(line)
        except (ValueError, RecursionError):  # an interruption may cut the last line short
            return None

    def _append(self, text: str) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}. Move it.") from None

    def design(self, key: str) -> Design | None:
        try:
            return Design.from_dict(self._entries[key]["design"])
        except (KeyError, InputError):  # a damaged entry is solved again
            return None

    def row(self, key: str) -> dict[str, Any] | None:
        """One method's figures in a comparison."""
        row = self._entries.get(key, {}).get("row")
        is_whole = isinstance(row, dict) and isinstance(row.get("value"), int | float)
        return row if is_whole else None

    def _add(self, kind: str, documents: dict[str, Any]) -> None:
        # Each entry starts its own line, so that one cut short spoils no other.
        entries = ({"key": key, kind: document} for key, document in documents.items())
        self._append("".join("\n" + json.dumps(entry) for entry in entries))

    def add_designs(self, designs: dict[str, Design]) -> None:
        self._add("design", {key: design.to_dict() for key, design in designs.items()})

    def add_rows(self, rows: dict[str, dict[str, Any]]) -> None:
        self._add("row", rows)
