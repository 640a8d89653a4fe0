"""Take one (cost, variance) option from each of several lists: a multiple-choice knapsack."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt_kernels.fronts import LABEL, fill_front, trace_front

_MOST_LABELS = 2**21  # 64 MB, of which only what is used takes memory


class Front(NamedTuple):
    """The combinations that no other beats on both counts, by rising cost."""

    cost: Floats
    variance: Floats
    work: float  # labels evaluated
    labels: NDArray[Any]  # those of the front come last
    lists: int

    def choices(self, index: int) -> Ints:
        """The option taken from each list, by its place among all the options."""
        options = np.empty(self.lists, np.int64)
        trace_front(self.labels, len(self.labels) - len(self.cost) + index, options)
        return options


def options_between(first: NDArray[Any], last: NDArray[Any]) -> tuple[Ints, Ints, Any]:
    """Lists of the whole numbers in some ranges: where each starts, and each number's list."""
    lengths = (last - first + 1).astype(np.int64)
    starts, owner = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(len(first)), lengths)
    return starts, owner, first[owner] + (np.arange(len(owner)) - starts[owner])


def pareto_front(
    starts: Ints, costs: Floats, variances: Floats, price: float, room: float, most_work: float
) -> Front | None:
    """The unbeaten ways to take one option from each list; None if they are too many.

    Only those within `room` of the least variance + price * cost count. List k has the options from
    starts[k] to starts[k + 1].
    """
    limits, labels = np.array([room, most_work]), np.empty(_MOST_LABELS, LABEL)
    first, last = fill_front(starts, costs, variances, price, limits, labels)
    if first == last:
        return None
    front, work = labels[first:last], float(most_work - limits[1])
    return Front(front["cost"], front["variance"], work, labels[:last], len(starts) - 1)
