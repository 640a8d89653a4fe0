"""`stratopt select`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.cli.flags.cluster import Cluster
from stratopt.cli.flags.output import Output, protect_inputs
from stratopt.cli.flags.parsing import flag, given, parse_number
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.flags.stored_reading import with_stored_reading
from stratopt.cli.runner import announce_compiling, say

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Drawing:
    seed: int | None = flag("Without one, a seed is made and reported.", "Draw")
    id: str | None = flag("A column of unique ids; row order then does not matter.", "Draw")
    method: str | None = flag("srs (default) or systematic.", "Draw")
    sort_by: list[str] | None = flag("The order of a systematic draw.", "Draw")
    prn: str | None = flag("A column of permanent random numbers.", "Draw")
    start: float | None = flag("Where to start among them; default 0.", "Draw")
    previous: str | None = flag("The earlier sample, with which to report the overlap.", "Draw")
    replace: str | None = flag("The share of that sample that is to leave: 0.25 or 25%.", "Draw")
    rotate: str | None = flag("Move the starts by this share, from the first draw's.", "Draw")
    x: str | None = flag("The size variable, if it has another name here.", "Data")
    reuse: bool = flag("Accept a frame that the design was not built on.", "Data", default=False)
    missing: str | None = flag("error (default), or drop rows with a missing value.", "Data")
    prefix: str | None = flag("For the names of the added columns.", "Output")


def _deliver(
    sample: "pd.DataFrame", spares: "pd.DataFrame | None", output: Output, inputs: list[str | None]
) -> None:
    from stratopt.base.json_file import json_text
    from stratopt.files.write.write_table import typed_rows, write_table
    from stratopt.sampling.sample_files import label_columns, record_path, spares_path, write_draw

    record = sample.attrs["draw"]
    drawn = f"Drew {counted(len(sample), 'unit')} with seed {record['seed']}"
    if output.out in (None, "-"):
        if not output.json:
            write_table(sample, "-")
        say(f"{drawn}. Use --out to keep the record of the draw.")
    else:
        assert output.out is not None
        write_draw(sample, spares, output.out, inputs)
        if spares is not None:
            drawn += f" (spares in {spares_path(output.out)})"
        (say if output.json else print)(f"{drawn}: {output.out}, {record_path(output.out)}")
    if output.json:
        print(json_text(typed_rows(sample, label_columns(sample))), end="")


def select(
    file: File,
    *,
    design: str | None = flag("The design document."),
    replay: str | None = flag("A draw record to repeat and check."),
    spares: int | None = flag("Also list this many next units of each stratum, in order.", "Draw"),
    drawing: Drawing,
    reading: Reading,
    cluster: Cluster,
    output: Output,
) -> None:
    """Draw a design's sample from its frame.

    Example:
      stratopt select farms.csv --design design.json --seed 42 --id farm_id --out sample.csv
    """
    from stratopt.sampling.record import load_record
    from stratopt.sampling.sample_files import read_sample, record_path, spares_path

    options = given(drawing)
    if (design is None) == (replay is None) or (replay and options):
        raise InputError("Give --design with its options, or --replay alone.")
    inputs = [file, design, replay, drawing.previous]
    output.check_table(*inputs)
    if output.out not in (None, "-"):
        out = str(output.out)
        for path in (record_path(out), spares_path(out)):
            protect_inputs(str(path), *inputs)
    elif spares:
        raise InputError("--spares are written beside the sample. Name its file with --out.")
    plan = load_record(replay) if replay else stratopt.Design.load(str(design))
    for share in options.keys() & {"rotate", "replace"}:
        options[share] = parse_number(share, options[share])
    if drawing.previous is not None:
        options["previous"] = read_sample(drawing.previous)

    def draw(reading: Reading) -> tuple["pd.DataFrame", "pd.DataFrame | None"]:
        with cluster.frame(file, reading, None, as_text=True) as frame:
            announce_compiling()
            if isinstance(plan, dict):
                sample = stratopt.replay(frame, plan)
            else:
                sample = stratopt.select(frame, plan, **options)
            sample.attrs["draw"]["reading"] = reading.options()
            return sample, stratopt.spares(frame, sample, spares) if spares else None

    document = plan if isinstance(plan, dict) else plan.to_dict()
    drawn = with_stored_reading(file, reading, document, draw, drawing.reuse)
    if replay:
        say("The frame and the sample match the record.")
    _deliver(*drawn, output, inputs)
