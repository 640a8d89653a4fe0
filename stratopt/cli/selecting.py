"""The command that draws a sample."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

import stratopt

from ..errors import InputError, counted
from .cluster import Cluster
from .options import Missing, given, option
from .output import Output, protect_inputs
from .reading import File, Reading
from .running import announce_compiling, say

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Drawing:
    seed: Annotated[int | None, option("Draw", "Without one, a seed is made and reported.")] = None
    id: Annotated[
        str | None, option("Draw", "A column of unique ids; row order then does not matter.")
    ] = None
    method: Annotated[str | None, option("Draw", "srs (default) or systematic.")] = None
    sort_by: Annotated[list[str] | None, option("Draw", "The order of a systematic draw.")] = None
    prn: Annotated[str | None, option("Draw", "A column of permanent random numbers.")] = None
    start: Annotated[float | None, option("Draw", "Where to start among them; default 0.")] = None
    x: Annotated[str | None, option("Data", "The size variable, if it has another name here.")] = (
        None
    )
    reuse: Annotated[
        bool, option("Data", "Accept a frame that the design was not built on.", "--reuse")
    ] = False
    missing: Missing = None
    prefix: Annotated[str | None, option("Output", "For the names of the added columns.")] = None


def _deliver(sample: "pd.DataFrame", spares: "pd.DataFrame | None", output: Output) -> None:
    from ..document import json_text
    from ..draws import record_path, spares_path, write_draw
    from ..files import write_table
    from ..files.cells import json_rows

    record = sample.attrs["draw"]
    drawn = f"Drew {counted(len(sample), 'unit')} with seed {record['seed']}"
    if output.out in (None, "-"):
        if not output.json:
            write_table(sample, "-")
        say(f"{drawn}. Use --out to keep the record of the draw.")
    else:
        assert output.out is not None
        write_draw(sample, spares, output.out)
        if spares is not None:
            drawn += f" (spares in {spares_path(output.out)})"
        (say if output.json else print)(f"{drawn}: {output.out}, {record_path(output.out)}")
    if output.json:
        print(json_text(json_rows(sample)), end="")


def select(
    file: File,
    *,
    design: Annotated[str | None, typer.Option(help="The design document.")] = None,
    replay: Annotated[str | None, typer.Option(help="A draw record to repeat and check.")] = None,
    spares: Annotated[
        int | None, option("Draw", "Also list this many next units of each stratum, in order.")
    ] = None,
    drawing: Drawing,
    reading: Reading,
    cluster: Cluster,
    output: Output,
) -> None:
    """Draw a design's sample from its frame."""
    from ..draws import load_record, record_path, spares_path

    options = given(drawing)
    if (design is None) == (replay is None) or (replay and options):
        raise InputError("Give --design with its options, or --replay alone.")
    output.check_table(file, design, replay)
    if output.out not in (None, "-"):
        out = str(output.out)
        for path in (record_path(out), spares_path(out)):
            protect_inputs(str(path), file, design, replay)
    elif spares:
        raise InputError("--spares are written beside the sample. Name its file with --out.")
    plan = load_record(replay) if replay else stratopt.Design.load(str(design))
    with cluster.frame(file, reading, None, as_text=True) as frame:
        announce_compiling()
        if isinstance(plan, dict):
            sample = stratopt.replay(frame, plan)
            say("The frame and the sample match the record.")
        else:
            sample = stratopt.select(frame, plan, **options)
        _deliver(sample, stratopt.spares(frame, sample, spares) if spares else None, output)
