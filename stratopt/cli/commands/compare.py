"""`stratopt compare`."""

import glob
import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import stratopt
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.cli.flags.checkpoint import CHECKPOINT_HELP, resumable
from stratopt.cli.flags.design import ConstraintFlags, DensityFlags, Precision, Sweep
from stratopt.cli.flags.frame import Earlier, size_columns
from stratopt.cli.flags.output import Output, protect_inputs, tell_remarks
from stratopt.cli.flags.parsing import flag, given, parse_list
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import Reading
from stratopt.cli.runner import announce_compiling, say
from stratopt.requests.goal import TARGETS


def _expanded(path: str) -> list[str]:
    """The files of a pattern that no shell expanded. One of Parquet files stays one frame."""
    from stratopt.files.parquet_files import is_parquet

    if os.path.exists(path) or "://" in path or path == glob.escape(path):
        return [path]
    if not (found := sorted(glob.glob(os.path.expanduser(path), recursive=True))):
        raise InputError(f"No file matches {path}. Check the pattern.")
    is_one_frame = any(is_parquet(name) or not Path(name).suffix for name in found)
    return [path] if is_one_frame else found


def _populations(
    paths: list[str], earlier: Earlier, x: Any, by: Any, reading: Reading, options: dict[str, Any]
) -> dict[str, Any]:
    """Each file's frame, by the file's name; or by its path, where two have one name."""
    if earlier.is_learning:
        raise InputError(
            "A model is learned for one frame. Give one file, or make a model with fit and give it "
            "as --model."
        )
    names, frames = [Path(path).stem for path in paths], dict[str, Any]()
    for name, path in zip(names if len(set(names)) == len(names) else paths, paths, strict=True):
        tell(f"Reading {name}", len(frames) / len(paths))
        try:
            with collected() as notices:
                frames[name] = earlier.read(path, x, by, replace(reading), options).frame
        except InputError as error:
            raise InputError(f"In population {name}: {error}") from None
        notify(*(f"In population {name}: {notice}" for notice in notices))
    return frames


def _show_problem(table: Any, output: Output) -> None:
    shown = table.drop(columns=["boundaries", "note", "error"])
    shown["boundaries"] = [
        " ".join(f"{b:.6g}" for b in cuts) if isinstance(cuts, list) else "failed"
        for cuts in table["boundaries"]
    ]
    output.table(table, shown)
    if not output.json:
        tell_remarks(table, ["method"])


def _show_study(table: Any, output: Output) -> None:
    from stratopt.studies.comparison.summary import PROBLEM_COLUMNS, summary_text

    output.table(table, summary_text(table))
    failed = table[table["error"].notna()]
    names = [name for name in PROBLEM_COLUMNS if name in table]
    tell_remarks(failed[failed["method"] == "exact"], names)
    if len(failed) and output.out is None and not output.json:
        say(f"--out writes every row, with the reason for {counted(len(failed), 'failure')}.")


def compare(
    file: Annotated[
        list[str], typer.Argument(help="A frame; or several, each a population of a study.")
    ],
    *,
    x: list[str] | None = flag("The size variable's column; repeat it to cut on several."),
    by: list[str] | None = flag("A column whose labels form domains; may repeat."),
    methods: str | None = flag("Only these: cumrootf,kozak,srs.", "Method"),
    boundaries: str | None = flag("Your own, as one more row.", "Method"),
    sweep: Sweep,
    precision: Precision,
    earlier: Earlier,
    constraints: ConstraintFlags,
    density: DensityFlags,
    checkpoint: str | None = flag(CHECKPOINT_HELP, "Output"),
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Set the exact method beside the classical ones and simple random sampling.

    Several files, numbers of strata or targets make a study, which prints a summary.

    Example:
      stratopt compare farms.csv --x area --strata 5 --n 200
    """
    paths = list(dict.fromkeys(path for pattern in file for path in _expanded(pattern)))
    output.check_table(*paths, checkpoint, earlier.history)
    plotting.check(output.out, *paths, checkpoint, earlier.history)
    protect_inputs(checkpoint, *paths, earlier.history)
    earlier.check()
    options = {**given(precision, constraints, density), **sweep.parsed()}
    for name in ("strata", *TARGETS):
        if isinstance(values := options.get(name), list) and len(values) == 1:
            options[name] = values[0]
    options["methods"] = methods and methods.replace(",", " ").split()
    options["boundaries"] = boundaries and parse_list("boundaries", boundaries)
    if len(paths) == 1 and paths[0] in file:
        data, size, options, _ = earlier.read(paths[0], size_columns(x), by, reading, options)
    else:
        data = _populations(paths, earlier, size := size_columns(x), by, reading, options)
    announce_compiling()
    has_lists = any(isinstance(options.get(name), list) for name in ("strata", *TARGETS))
    is_study = has_lists or isinstance(data, dict)
    with resumable(checkpoint, output) if is_study else nullcontext(checkpoint) as kept:
        table = stratopt.compare(data, size, by=by, checkpoint=kept, **options)
        (_show_study if is_study else _show_problem)(table, output)
    plotting.save(partial(stratopt.plot_comparison, table))
