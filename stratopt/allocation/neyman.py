"""The whole sample sizes with the least variance or cost (Neyman 1934)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats
from stratopt.requests.goal import Limit
from stratopt_kernels.allocation import BUDGET, SHARE, VARIANCE, allocate
from stratopt_kernels.incumbent import LEEWAY

from .share_rules import spend_rest
from .strata import Strata
from .unequal_costs import improve


def share_records(strata: Strata, target: Limit) -> tuple[NDArray[Any], float]:
    """The strata and the target's limit, as the allocation kernel takes them."""
    shares = np.empty(len(strata.size), SHARE)
    shares["spread"] = np.where(strata.most > 0, strata.spread / strata.response, 0.0)
    shares["population"], shares["cost"] = strata.size, strata.prices(target)
    shares["least"], shares["most"] = strata.least, strata.most
    limit = strata.limit(target) * (1 + LEEWAY)
    if target.is_precision:  # less what even a census would leave
        limit -= strata.error(np.where(strata.most > 0, strata.size, 0.0))
    return shares, limit


def neyman_units(strata: Strata, target: Limit) -> tuple[Floats, float]:
    """The best sample sizes found, and a bound on the variance or cost that they minimise."""
    shares, limit = share_records(strata, target)
    price = allocate(shares, VARIANCE if target.is_precision else BUDGET, limit)
    units = shares["units"].copy()
    if np.ptp(shares["cost"]) > 0 and price > 0:
        units, gap = improve(shares, limit, price, target.is_precision)
    else:  # at equal costs, taking the greatest saving each time is optimal
        gap = 0.0
    if target.name == "n":
        units = spend_rest(units, strata.most, target.value)
    value = float(strata.cost @ units) if target.is_precision else strata.error(units)
    return units, value - gap
