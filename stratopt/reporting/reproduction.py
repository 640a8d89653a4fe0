"""The commands that repeat a report's design, draw, answers and estimates."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.formatting import exact_number, flag_of
from stratopt.designs.design import Design
from stratopt.planners.remake import Recipe
from stratopt.version import __version__

from . import markup
from .audit_sections import is_audit
from .estimate_sections import Estimates
from .rerun_text import FrameFile, design_code, design_command, shell_command

NOT_REPRODUCED = (
    "Running the recorded settings again did not give this design. A time limit, another version, "
    "an option that is not recorded, a changed column or an edited design file can cause that."
)
_WIDTH = 88
_DRAWN = ("id", "sort_by", "prn", "start", "rotate", "x", "reuse", "missing", "prefix", "method")


def _flags(name: str, value: Any) -> list[str]:
    """A flag for each item of a list, LABEL=VALUE for each of a mapping, or a switch."""

    def text(value: Any) -> str:
        return exact_number(value) if isinstance(value, float) else str(value)

    if isinstance(value, bool):
        return [flag_of(name if value else f"no_{name}")]
    items = [f"{k}={text(v)}" for k, v in value.items()] if isinstance(value, dict) else value
    return [f"{flag_of(name)} {shlex.quote(text(item))}" for item in as_list(items)]


def _command(verb: str, files: list[str], options: dict[str, Any]) -> str:
    lines = [f"stratopt {verb} {shlex.join(files)}"]
    for name, value in options.items():
        for part in _flags(name, value):
            if len(lines[-1]) + len(part) < _WIDTH:
                lines[-1] += f" {part}"
            else:
                lines.append(f"    {part}")
    return " \\\n".join(lines)


def _needs_record(record: dict[str, Any]) -> bool:
    """Whether the seed alone would give another sample from this file."""
    return record["respelled"] or "replace" in record


def _draw_command(record: dict[str, Any], source: FrameFile, out: str, collected: Any) -> str:
    options = {"design": "design.json", "seed": record["seed"]}
    for name in _DRAWN:
        if record.get(name) and (name, record[name]) != ("method", "srs"):
            options[name] = record[name]
    if _needs_record(record):
        options = {"replay": "sample.draw.json"}
    if collected and any(collected["spares"]):
        options["spares"] = collected.get("last_spare", max(collected["spares"]))
    return shell_command("select", source, {**options, "out": out})


def _later_commands(
    record: dict[str, Any] | None, source: FrameFile, estimates: Sequence[Estimates]
) -> list[str]:
    """The commands that follow the design's. None writes over a file that holds the answers."""
    workings = [estimate.workings for estimate in estimates if estimate.workings is not None]
    collected = next(
        filter(None, (working.get("collected") for working in [*workings, record or {}])), None
    )
    joining = None if record is None or not collected else collected.get("command")
    files = [working.get("command", {}).get("file", "-") for working in workings]
    sources = {joining["answers"]} if joining else {*files}
    sources |= {"sample.draw.json"} if record and _needs_record(record) else set()
    drawn, answered = (
        f"{stem}_again.csv" if any(k.startswith(f"{stem}.") for k in sources) else f"{stem}.csv"
        for stem in ("sample", "answered")
    )
    commands = [] if record is None else [_draw_command(record, source, drawn, collected)]
    if joining:
        options = {**joining["reading"], **joining["options"], "out": answered}
        commands.append(_command("collect", [drawn, joining["answers"]], options))
    for working, file in zip(workings, files, strict=True):
        command = working.get("command", {})
        options = {**command.get("reading", {}), **working["options"], "draw": command.get("draw")}
        if joining and working["collected"]:
            file, options["draw"] = answered, None
        elif file == "-":
            file = answered if working["collected"] else drawn
        if working["uses_frame"]:
            options["frame"] = command.get("frame") or source.name
        commands.append(_command("estimate", [file], options))
    return commands


def reproduction(
    design: Design,
    recipe: Recipe | str,
    same: bool,
    source: FrameFile,
    record: dict[str, Any] | None,
    estimates: Sequence[Estimates],
) -> str:
    """The section on how to repeat the work. `recipe` may be the reason why there is none."""
    later, command = _later_commands(record, source, estimates), None
    if isinstance(recipe, str):
        parts = [markup.paragraph(f"No command can be given for this design, because {recipe}.")]
    else:
        text = "These settings were run again for this report, and gave the same design."
        if not same:
            text = "These settings were run again for this report, and gave another design."
        elif design.settings.get("time_limit") is not None:
            text += " With a time limit, another run may stop at another design."
        if source.file is None and (recipe.frame is not None or record is not None):
            text += f" {source.name} stands for the file that holds the frame."
        parts = [markup.paragraph(text, "" if same else "warning")]
        if is_audit(design):
            command = shell_command("audit", source, {**recipe.options, "out": "design.json"})
        else:
            command = design_command(recipe, source)
        if re.search(r"--model \S*design\.json", command or ""):
            text = "First copy the design's own file to design.json, since it holds the model."
            parts.append(markup.paragraph(text))
    if commands := [*filter(None, [command]), *later]:
        parts.append(markup.code("\n".join(commands), "command"))
    if any(command.startswith("stratopt estimate") for command in later):
        text = "estimate reads the sample with its measured values, which the report does not hold."
        parts.append(markup.paragraph(text, "aside"))
    if isinstance(recipe, Recipe):
        if commands:
            parts.append(markup.paragraph("The design, in Python:"))
        parts.append(markup.code(design_code(recipe, source), "python"))
    made = (
        f"The design was made with stratopt {design.version}, and this report with {__version__}."
    )
    return markup.section("reproduce", "To reproduce it", *parts, markup.paragraph(made, "aside"))
