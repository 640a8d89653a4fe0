"""`stratopt audit`."""

from dataclasses import dataclass
from functools import partial

import stratopt
from stratopt.cli.flags.output import Output
from stratopt.cli.flags.parsing import flag, given, parse_number
from stratopt.cli.flags.plotting import Plotting
from stratopt.cli.flags.reading import File, Reading
from stratopt.cli.runner import announce_compiling


@dataclass(frozen=True)
class AuditFlags:
    confidence: str | None = flag("Of the upper limit; default 0.95.")
    strata: int | None = flag("The most strata to use; default 8.", "Strata")
    credits: str | None = flag("apart (default), or sample them by absolute amount.", "Strata")
    min_n: int | None = flag("Least sample in a stratum; default 2.", "Strata")
    missing: str | None = flag("error (default), or drop rows with no book value.", "Data")


def _amount(name: str, text: str) -> float | str:
    return text if text.strip().endswith("%") else parse_number(name, text)


def audit(
    file: File,
    *,
    x: str | None = flag("The column of book values."),
    tolerable: str = flag("The misstatement that can be accepted: 50000 or 2%.", default=...),
    expected: str = flag("The misstatement that is expected; default 0.", default="0"),
    plan: AuditFlags,
    reading: Reading,
    output: Output,
    plotting: Plotting,
) -> None:
    """Plan an audit's sample from the tolerable and expected misstatement.

    Example:
      stratopt audit ledger.csv --x amount --tolerable 3% --expected 0.5% --out design.json
    """
    output.check_design(file)
    plotting.check(output.out, file)
    amounts = _amount("tolerable", tolerable), _amount("expected", expected)
    options = {"tolerable": amounts[0], "expected": amounts[1], **given(plan)}
    frame = reading.read(file, None if x is None else [x])
    announce_compiling()
    design = stratopt.plan_audit(frame, x, **options)
    output.design(design, reading.options())
    plotting.save(partial(stratopt.plot_design, design, frame))
