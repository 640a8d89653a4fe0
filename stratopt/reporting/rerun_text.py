"""A recipe as text to run: a shell command, and the same in Python."""

import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, is_dataclass
from typing import Any

import numpy as np

from stratopt.base.checks import as_list
from stratopt.frames.labels import label_text
from stratopt.models.density_cells import parameters
from stratopt.models.forms import model_settings
from stratopt.models.history import History
from stratopt.planners.remake import Recipe

_WIDTH = 88
_REPEATED = ("x", "by", "stratum", "within", "y", "sort_by", "where", "na_values")


@dataclass(frozen=True)
class FrameFile:
    """Where the frame was read from, if that is known, and with which options."""

    file: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.file or "frame.csv"


def _number(value: Any) -> str:
    """Every digit, and no exponent, which `allocate --cost` would take for a column's name."""
    return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)


def _numbers(values: Iterable[Any]) -> str:
    return ",".join(map(_number, values))


def option_texts(name: str, value: Any) -> list[str]:
    """What follows the flag, for each time that it is given."""
    if name == "model" and isinstance(value, History | dict):
        return ["design.json"]  # which holds it
    if name == "model":
        family, *figures = model_settings(value).values()
        return [f"{family}:{_numbers(item for figure in figures for item in as_list(figure))}"]
    if name == "dist":
        pairs = (f"{key}={_number(parameter)}" for key, parameter in parameters(value).items())
        return [f"{value.dist.name}:{','.join(pairs)}"]
    if name == "support":
        low, high = value
        return [_numbers(["-inf" if low is None else low, "inf" if high is None else high])]
    if isinstance(value, dict):
        return [f"{label_text(as_list(labels))}={_number(cv)}" for labels, cv in value.items()]
    if name in _REPEATED:
        return [str(item) for item in as_list(value)]
    if isinstance(value, list | tuple):
        return [_numbers(value) + ("," if len(value) == 1 else "")]  # "100" alone would be a step
    return [_number(value)]


def _flags(options: dict[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = "--" + {"dist": "distribution"}.get(name, name).replace("_", "-")
        if value is True:
            yield flag
        else:
            yield from (f"{flag} {shlex.quote(text)}" for text in option_texts(name, value))


def shell_command(verb: str, source: FrameFile | None, options: dict[str, Any]) -> str:
    lines = [f"stratopt {verb}" + ("" if source is None else f" {shlex.quote(source.name)}")]
    for part in _flags({**({} if source is None else source.reading), **options}):
        if len(lines[-1]) + len(part) < _WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(f"    {part}")
    return " \\\n".join(lines)


def _fits_command_line(recipe: Recipe) -> bool:
    options, cost = recipe.options, recipe.options.get("cost")
    domains = options["domain_cv"] if isinstance(options.get("domain_cv"), dict) else ()
    return not (
        recipe.kind == "summary"
        or "limits" in options
        or any(isinstance(options.get(name), list) for name in ("min_n", "max_n"))
        or any(" / " in label for labels in domains for label in labels)
        or (isinstance(cost, str) and not cost.strip("0123456789., "))
    )


def design_command(recipe: Recipe, source: FrameFile) -> str | None:
    """None for the few designs that only Python can ask for."""
    if not _fits_command_line(recipe):
        return None
    verb = "allocate" if recipe.kind == "categories" else "stratify"
    options = {**recipe.options, "out": "design.json"}
    return shell_command(verb, None if recipe.frame is None else source, options)


def _expression(name: str, value: Any) -> str:
    if name == "dist":
        pairs = (f"{key}={parameter!r}" for key, parameter in parameters(value).items())
        return f"stats.{value.dist.name}({', '.join(pairs)})"
    if name == "model" and isinstance(value, History | dict):
        return 'so.Design.load("design.json").settings["model"]'
    return f"so.{value!r}" if is_dataclass(value) else repr(value)


def _call(start: str, first: list[str], options: dict[str, Any]) -> str:
    parts = [*first, *(f"{name}={_expression(name, value)}" for name, value in options.items())]
    line = f"{start}({', '.join(parts)})"
    return (
        line
        if len(line) <= _WIDTH
        else "\n    ".join([f"{start}(", *(f"{p}," for p in parts)]) + "\n)"
    )


def design_code(recipe: Recipe, source: FrameFile) -> str:
    lines = ["import stratopt as so"]
    if "dist" in recipe.options:
        lines.append("from scipy import stats")
    lines.append("")
    if recipe.frame is not None:
        labelled = {"as_text": True} if recipe.kind != "size" else {}
        reading = {**source.reading, **labelled}
        lines.append(_call("frame = so.read_frame", [repr(source.name)], reading))
    first = [] if recipe.frame is None else ["frame"]
    lines.append(_call(f"design = so.{recipe.function.__name__}", first, recipe.options))
    return "\n".join(lines)
