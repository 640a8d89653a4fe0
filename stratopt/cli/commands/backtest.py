"""`stratopt backtest`."""

from functools import partial

import stratopt
from stratopt.base.formatting import percent
from stratopt.cli.flags.design import ConstraintFlags, DomainTarget, MethodFlags, StrataFlag
from stratopt.cli.flags.history import PanelFlags
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


def backtest(
    file: File,
    *,
    x: list[str] | None = flag("The size variable's column; may repeat."),
    strata: StrataFlag,
    by: list[str] | None = flag("A column whose labels form domains; may repeat."),
    goal: DomainTarget,
    panel: PanelFlags,
    constraints: ConstraintFlags,
    method: MethodFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Show what designs from earlier periods promised, and what they delivered.

    Example:
      stratopt backtest panel.csv --x harvest --id farm_id --period year --strata 4 --cv 2%
    """
    from stratopt.studies.backtest import backtest_summary

    output.check_table(file)
    plotting.check(output.out, file)
    options = {**given(strata, goal, constraints, method), **panel.options()}
    frame = reading.read(file, as_text=True)
    announce_compiling()
    table = stratopt.backtest(frame, x, by=by, **options)
    output.table(table, backtest_summary(table))
    if not output.json and output.out != "-":
        print("\nA ratio is the realised CV over the promised one. --out writes every period.")
        if (share := table["new_share"].mean()) > 0:
            print(f"New units, which no frame covers, held {percent(share)} of the later total.")
    plotting.save(partial(stratopt.plot_backtest, table))
