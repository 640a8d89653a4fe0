"""`stratopt frontier`."""

from functools import partial

import stratopt
from stratopt.cli.flags.design import ConstraintFlags, Precision, Sweep
from stratopt.cli.flags.frame import Earlier, size_columns
from stratopt.cli.flags.output import Output, tell_remarks
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


def frontier(
    file: File,
    *,
    x: list[str] | None = flag("The size variable's column; repeat it to cut on several."),
    by: list[str] | None = flag("A column whose labels form domains; may repeat."),
    sweep: Sweep,
    precision: Precision,
    earlier: Earlier,
    constraints: ConstraintFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Show precision against the sample size and the number of strata.

    Example:
      stratopt frontier farms.csv --x area --strata 2-6 --n 100,200
    """
    output.check_table(file, earlier.history)
    plotting.check(output.out, file, earlier.history)
    earlier.check()
    options = {**given(precision, constraints), **sweep.parsed()}
    frame, size, options, _ = earlier.read(file, size_columns(x), by, reading, options)
    announce_compiling()
    table = stratopt.frontier(frame, size, by=by, **options)
    shown = ["target", "target_value", "strata", "sample_size", "cv", "gain", "cost", "optimal"]
    if "bias" in table:
        shown.append("bias")
    output.table(table, table[shown])
    if not output.json:
        tell_remarks(table[table["error"].notna()], ["target_value", "strata"])
    plotting.save(partial(stratopt.plot_frontier, table))
