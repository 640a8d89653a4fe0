"""The one way in to this package's methods: whole sample sizes for strata that are fixed."""

from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.deadline import Deadline
from stratopt.requests.goal import Limit

from .chords import best_allocation
from .feasibility import check_reachable
from .neyman import neyman_units
from .several_cvs import LimitedStrata, Sized
from .share_rules import rule_shares, shared_units
from .strata import Strata


class TargetedStrata(NamedTuple):
    """Strata with one target, and the rule that shares the sample among them."""

    strata: Strata
    target: Limit
    rule: str = "neyman"
    power: float = 0.5
    given_shares: Floats | None = None  # in the place of a rule

    def shares(self) -> Floats:
        if self.given_shares is not None:
            return self.given_shares
        return rule_shares(self.strata, self.rule, self.power)


def allocate_strata(
    problem: TargetedStrata | LimitedStrata,
    deadline: Deadline | None = None,
    guess: Floats | None = None,
) -> Sized:
    """Whole sample sizes for one target or for several limits, with a bound where there is one.

    One target that is out of reach is an error. Several limits that are get an infinite cost,
    since a search meets many such strata. Their answer is quick, unless there is a `deadline` to
    prove it by, and `guess` is of their prices.
    """
    if isinstance(problem, LimitedStrata):
        return (
            problem.quick(guess) if deadline is None else best_allocation(problem, deadline, guess)
        )
    strata, target = problem.strata, problem.target
    check_reachable(strata, target)
    if problem.rule == "neyman":
        units, bound = neyman_units(strata, target)
    else:
        units, bound = shared_units(strata, problem.shares(), target), 0.0
    value = float(strata.cost @ units) if target.is_precision else strata.error(units)
    return Sized(units, value, bound, np.empty(0))
