"""`stratopt simulate`."""

from dataclasses import dataclass
from typing import Any

import stratopt
from stratopt.base.formatting import printable
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.flags.statistic import STATS, StatisticFlags, design_labels
from stratopt.cli.flags.stored_reading import with_stored_reading
from stratopt.cli.runner import announce_compiling


@dataclass(frozen=True)
class Trials:
    draws: int | None = flag("How many samples; default 1000.", "Draw")
    seed: int | None = flag("Without one, a seed is made and reported.", "Draw")
    method: str | None = flag("srs (default) or systematic.", "Draw")
    sort_by: list[str] | None = flag("The order of a systematic draw.", "Draw")
    reuse: bool = flag("Accept a frame that the design was not built on.", "Draw", default=False)


def simulate(
    file: File,
    *,
    design: str = flag("The design document.", default=...),
    y: str = flag("A column known for every unit of the frame.", default=...),
    stat: str = flag(f"{STATS} or ratio.", default="mean"),
    statistic: StatisticFlags,
    trials: Trials,
    reading: Reading,
    output: Output,
) -> None:
    """Draw many samples, and compare bias, variance and coverage with simple random sampling.

    Example:
      stratopt simulate farms.csv --design design.json --y harvest --seed 1
    """
    output.check_table(file, design)
    options = {"stat": stat, **given(statistic, trials)}
    plan = stratopt.Design.load(design)
    labels = [*(statistic.by or ()), *design_labels(plan.to_dict())]

    def run(reading: Reading) -> Any:
        frame = reading.read(file, labels=labels)
        announce_compiling()
        return stratopt.simulate(frame, plan, y, **options)

    table = with_stored_reading(file, reading, plan.to_dict(), run, trials.reuse)
    output.table(table, table.drop(columns=["y", "stat", "sample_size", "draws", "seed"]))
    if not output.json and output.out != "-":
        first = table.iloc[0]
        print(
            f"\nThe {stat} of {printable(first['y'])}, in {first['draws']:,} samples of "
            f"{first['sample_size']:,} units each way; seed {first['seed']}."
        )
