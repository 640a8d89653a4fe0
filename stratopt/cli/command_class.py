"""What every command adds to typer's: a plain --help, and a notice of a flag given twice."""

import inspect
import shutil
import textwrap
from typing import Any

from typer.core import TyperCommand

from .runner import say

_INDENT = 28


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[Any]] = {"Usual options": []}
        for parameter in self.params:
            panels.setdefault(vars(parameter).get("rich_help_panel") or "Usual options", []).append(
                parameter
            )
        files = " ".join(
            str(k.name).upper() for k in self.params if k.param_type_name == "argument"
        )
        lines = [
            f"Usage: {ctx.command_path} {files} [OPTIONS]",
            "",
            inspect.cleandoc(self.help or ""),
        ]
        width = min(max(shutil.get_terminal_size().columns, 60), 100)
        for title, members in panels.items():
            lines += ["", f"{title}:"]
            for parameter in members:
                name = (
                    parameter.name.upper()
                    if parameter.param_type_name == "argument"
                    else parameter.opts[0]
                )
                if name.startswith("-") and not parameter.is_flag:
                    name += " VALUE"
                text = (parameter.help or "") + (" Required." if parameter.required else "")
                start = f"  {name}  ".ljust(_INDENT)
                lines += textwrap.wrap(
                    text,
                    width,
                    initial_indent=start,
                    subsequent_indent=" " * _INDENT,
                    break_on_hyphens=False,
                )
        formatter.write("\n".join(lines))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {
            name: parameter for parameter in self.params for name in parameter.opts
        }
        if "--plot" in args:
            after = args.index("--plot") + 1
            if after == len(args) or args[after] in options:
                args = [*args[:after], f"{self.name}.png", *args[after:]]
        words, seen = iter(args), dict[str, list[str]]()
        for name, is_joined, value in (word.partition("=") for word in words):
            if name.startswith("--") and name in options and not options[name].is_flag:
                seen.setdefault(name, []).append(value if is_joined else next(words, ""))
        for name, values in seen.items():
            if len(values) > 1 and not options[name].multiple:
                say(f"Note: {name} was given {len(values)} times; the last, {values[-1]}, counts.")
        return super().parse_args(ctx, args)
