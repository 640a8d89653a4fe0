"""The command that cuts a size variable into strata."""

import stratopt

from .options import Constraints, Count, Goal, Method, Size, given
from .output import Output, protect_inputs
from .reading import File, Reading
from .running import announce_compiling


def stratify(
    file: File,
    *,
    x: Size = None,
    strata: Count = None,
    goal: Goal,
    constraints: Constraints,
    method: Method,
    reading: Reading,
    output: Output,
) -> None:
    """Find the best stratum boundaries and sample sizes, and prove that none are better."""
    protect_inputs(output.out, file)
    options = given(goal, constraints, method)
    frame = reading.read(file, None if x is None else [x, *constraints.columns()])
    announce_compiling()
    output.design(stratopt.stratify(frame, x, strata=strata, **options))
