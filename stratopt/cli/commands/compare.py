"""`stratopt compare`."""

from functools import partial

import stratopt
from stratopt.cli.flags.design import ConstraintFlags, DensityFlags, Target
from stratopt.cli.flags.output import Output, tell_remarks
from stratopt.cli.flags.parsing import flag, given, parse_list
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


def compare(
    file: File,
    *,
    x: str | None = flag("The size variable's column."),
    strata: int | None = flag("The number of strata."),
    methods: str | None = flag("Only these: cumrootf,kozak,srs.", "Method"),
    boundaries: str | None = flag("Your own, as one more row.", "Method"),
    goal: Target,
    constraints: ConstraintFlags,
    density: DensityFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Set the exact method beside the classical ones and simple random sampling.

    Example:
      stratopt compare farms.csv --x area --strata 5 --n 200
    """
    output.check_table(file)
    plotting.check(output.out, file)
    options = given(goal, constraints, density)
    options["methods"] = methods and methods.replace(",", " ").split()
    options["boundaries"] = boundaries and parse_list("boundaries", boundaries)
    frame = reading.read(file, None if x is None else [x, *constraints.columns()])
    announce_compiling()
    table = stratopt.compare(frame, x, strata=strata, **options)
    shown = table.drop(columns=["boundaries", "note", "error"])
    shown["boundaries"] = [
        " ".join(f"{b:.6g}" for b in boundaries) if isinstance(boundaries, list) else "failed"
        for boundaries in table["boundaries"]
    ]
    output.table(table, shown)
    if not output.json:
        tell_remarks(table, ["method"])
    plotting.save(partial(stratopt.plot_comparison, table))
