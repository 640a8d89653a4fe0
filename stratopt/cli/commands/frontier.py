"""`stratopt frontier`."""

from functools import partial

import stratopt
from stratopt.cli.flags.design import ConstraintFlags, Precision, Sweep
from stratopt.cli.flags.output import Output, tell_remarks
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


def frontier(
    file: File,
    *,
    x: str | None = flag("The size variable's column."),
    sweep: Sweep,
    precision: Precision,
    constraints: ConstraintFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Show precision against the sample size and the number of strata.

    Example:
      stratopt frontier farms.csv --x area --strata 2-6 --n 100,200
    """
    output.check_table(file)
    plotting.check(output.out, file)
    options = {**given(precision, constraints), **sweep.parsed()}
    frame = reading.read(file, None if x is None else [x, *constraints.columns()])
    announce_compiling()
    table = stratopt.frontier(frame, x, **options)
    shown = ["target", "target_value", "strata", "sample_size", "cv", "gain", "cost", "optimal"]
    if "bias" in table:
        shown.append("bias")
    output.table(table, table[shown])
    if not output.json:
        tell_remarks(table[table["error"].notna()], ["target_value", "strata"])
    plotting.save(partial(stratopt.plot_frontier, table))
