"""Whether any sample sizes can meet a limit, and what to say if none can."""

import math
from collections.abc import Callable, Sequence

from stratopt.base.errors import InfeasibleError
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY

from .strata import Strata


def check_reachable(strata: Strata, target: Limit, known: Sequence[str] = ()) -> None:
    """Refuse a target that no allocation to these strata can meet.

    `known` are causes that the strata themselves cannot show.
    """
    limit, population = strata.limit(target), strata.size.sum()
    if target.is_precision:
        if (best := strata.error(strata.most)) > limit * (1 + LEEWAY):
            causes = {
                "max_n": ((strata.most < strata.size) & (strata.most > 0)).any(),
                "response_rate": (strata.response < 1).any(),
                "take_none": (strata.most == 0).any(),
            }
            names = dict.fromkeys([*filter(causes.get, causes), *known])
            raise unreachable(target, best / limit, list(names))
        return
    least = float(strata.prices(target) @ strata.least)
    if least > limit * (1 + LEEWAY):
        raise too_small(target, least, "min_n in every stratum, and all of any take-all stratum")
    if target.name == "n":
        check_capacity(limit, population, strata.most.sum(), "max_n or take_none")


def tightened_text(target: Limit, shown: Callable[[float], str]) -> str:
    """A clause that says what assurance has made of a limit, if it has tightened it."""
    if target.safety <= 1:
        return ""
    return f", which assurance tightens to {shown(target.value / target.safety)},"


def unreachable(target: Limit, ratio: float, causes: list[str]) -> InfeasibleError:
    """No design has less than `ratio` times the variance that the target allows."""
    best, way_out = target.value / target.safety * math.sqrt(ratio), "Loosen one of them."
    if target.safety > 1 and best <= target.value:
        way_out = "Lower assurance or leave it out, or loosen the limit."
    if "certainty_response_rate" in causes:
        way_out += (
            " Certainty units take the top stratum's rate, unless certainty_response_rate is given."
        )
    return InfeasibleError(
        f"{target.name}={target.value:g}{tightened_text(target, '{:.6g}'.format)} is out of reach "
        f"with this {' and '.join(causes)}: the best is at least {best:.6g}. {way_out}"
    )


def too_small(target: Limit, least: float, needs: str) -> InfeasibleError:
    return InfeasibleError(
        f"{target.name}={target.value:,.15g} is too small for {needs}. The least {target.name} is "
        f"{least + target.overhead:,.15g}. Raise it, use fewer strata, or relax those constraints."
    )


def check_capacity(n: float, population: float, capacity: float, cause: str) -> None:
    if n > population:
        raise InfeasibleError(
            f"n={n:,.0f} is more than the {population:,.0f} units in the population. Lower it."
        )
    if n > capacity:
        raise InfeasibleError(
            f"n={n:,.0f} is more than the {capacity:,.0f} units that {cause} allows. "
            "Lower n, or relax that constraint."
        )
