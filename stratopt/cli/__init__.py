"""The command line. Its modules import pandas and Numba only inside the commands."""

import gc
from typing import Annotated

import typer

from ..version import __version__
from .allocating import allocate
from .designing import stratify
from .estimating import estimate, simulate
from .exploring import batch, compare, frontier
from .fitting import fit
from .reporting import report
from .running import command
from .selecting import select

app = typer.Typer(
    help="Proven-optimal stratified samples: design, draw and estimate.",
    no_args_is_help=True,
    add_completion=False,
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


for _function in (
    stratify,
    allocate,
    select,
    estimate,
    compare,
    frontier,
    batch,
    fit,
    simulate,
    report,
):
    app.command()(command(_function))


def main() -> None:
    # Imports and the compiler make millions of objects, and little of it is garbage.
    gc.set_threshold(500_000)
    try:
        app(prog_name="stratopt")
    finally:
        gc.freeze()  # spares the last collection at exit
