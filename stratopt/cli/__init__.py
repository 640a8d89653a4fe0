"""The command line. Its modules import pandas and Numba only inside the commands."""

import gc
from typing import Annotated

import typer

from stratopt.version import __version__

from .command_class import Command
from .commands.allocate import allocate
from .commands.audit import audit
from .commands.backtest import backtest
from .commands.batch import batch
from .commands.collect import collect
from .commands.compare import compare
from .commands.compile import compile
from .commands.estimate import estimate
from .commands.fit import fit
from .commands.frontier import frontier
from .commands.report import report
from .commands.run import run
from .commands.select import select
from .commands.simulate import simulate
from .commands.stratify import stratify
from .runner import command

app = typer.Typer(
    help="Proven-optimal stratified samples: design, draw and estimate.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"stratopt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


_EVERYDAY = (stratify, allocate, audit, select, collect, estimate, report)
_STUDIES = (backtest, compare, frontier, batch, fit, simulate)
for _function in (*_EVERYDAY, *_STUDIES, run, compile):
    _summary = str(_function.__doc__).partition("\n")[0]
    app.command(cls=Command, short_help=_summary)(command(_function))


def main() -> None:
    # Imports and the compiler make millions of objects, and little of it is garbage.
    gc.set_threshold(500_000)
    try:
        app(prog_name="stratopt")
    finally:
        gc.freeze()  # spares the last collection at exit
