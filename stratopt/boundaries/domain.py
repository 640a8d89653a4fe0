"""One domain of a problem with one study variable, for the methods that take them one at a time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InfeasibleError
from stratopt.base.formatting import counted
from stratopt.requests.goal import Limit
from stratopt_kernels.segments import Rows
from stratopt_kernels.table import ABOVE, CERTAIN, MAIN, PARTS, part_rows

from .problem import Problem, strata_of


class DomainAnswer(NamedTuple):
    """As `Answer`, for one domain. Its arrays are not padded."""

    cuts: Ints
    units: Floats | None = None
    bound: float | None = None
    boundaries: Sequence[float] | None = None
    notices: Sequence[str] = ()
    is_cut_short: bool = False
    is_variance_proven: bool | None = None


class Part(NamedTuple):
    """The rows that are to be cut."""

    x: Floats
    rows: Rows

    @property
    def size(self) -> int:
        return int(self.units_before(np.array(len(self.x))))

    @property
    def weights(self) -> Floats | None:
        return np.diff(self.rows.before) if len(self.rows.before) else None

    def units_before(self, cuts: Any) -> Any:
        before = self.rows.before
        return before[cuts.astype(np.int64)] - before[0] if len(before) else cuts


def allowed_cuts(key: Floats) -> Ints:
    """Both ends, and every place where the key changes."""
    return np.concatenate(([0], np.flatnonzero(np.diff(key)) + 1, [len(key)]))


class Domain:
    def __init__(self, problem: Problem, number: int, target: Limit) -> None:
        self.problem, self.number, self.target = problem, number, target
        self.settings = problem.variants[problem.variant[number]]
        self.listed = problem.domains[number : number + 1]  # as the problem's methods take it
        self.all_stages = problem.stages[number, : problem.counts[number]]
        self.stages = self.all_stages[: problem.cut_counts[number]]  # those that are cut
        self.latest = problem.latest[number, : len(self.stages) + 1]
        self.part_sizes = problem.population.sizes[number]

    @cached_property
    def main(self) -> Part:
        table, part = self.problem.table, PARTS * self.number + MAIN
        return Part(table.x[table.starts[part] : table.starts[part + 1]], part_rows(table, part, 0))

    @property
    def size(self) -> float:
        return float(self.part_sizes.sum())

    def aside_totals(self, by_count: bool) -> tuple[float, float]:
        """Cost and variance of the strata set aside. With `by_count`, every unit costs 1."""
        aside = self.problem.aside
        cost = aside.units if by_count else aside.cost
        return float(cost[self.number]), float(aside.variance[0, self.number])

    def require_remainder(self) -> None:
        if not self.part_sizes[MAIN]:
            option = "take_all_above" if self.part_sizes[ABOVE] else "certainty"
            raise InfeasibleError(f"{option} takes every unit, leaving none to sample. Relax it.")

    def require_feasible(self) -> None:
        if self.problem.is_feasible[self.number]:
            return
        self.require_remainder()
        settings, main = self.settings, self.main
        most = self.problem.fitting[self.number] + (1 if self.part_sizes[ABOVE] > 0 else 0)
        needs = [f"at least {counted(max(settings.min_size, settings.min_n), 'unit')} "]
        needs[0] += "(min_size)" if settings.min_size >= settings.min_n else "(min_n)"
        if settings.min_distinct > 1:
            needs.append(f"{settings.min_distinct} distinct values (min_distinct)")
        if settings.round_to is not None:
            needs.append("boundaries from round_to")
        has_aside = self.part_sizes[ABOVE] or self.part_sizes[CERTAIN]
        aside = " left by take_all_above or certainty" if has_aside else ""
        distinct = counted(np.count_nonzero(np.diff(main.x)) + 1, "distinct value")
        if self.problem.population.has_open(self.number):
            distinct = f"at least {distinct}"
        raise InfeasibleError(
            f"{counted(settings.strata, 'stratum', 'strata')} cannot be formed from the "
            f"{counted(main.size, 'unit')} with {distinct}{aside}: equal values stay together, and "
            f"a stratum needs {' and '.join(needs)}. The most strata possible is {most}. "
            f"{'Ask for no more, or relax' if most else 'Relax'} those limits."
        )

    def precision_limits(self) -> list[str]:
        return self.problem.precision_limits(self.listed)

    def padded(self, cuts: NDArray[Any]) -> Ints:
        """Cuts as the problem's methods take them."""
        row = self.problem.latest[self.listed]
        row[0, : len(cuts)] = cuts
        return row

    def moments(self, cuts: Ints) -> NDArray[Any]:
        """A STRATUM for each stage, then for each stratum set aside."""
        if cuts is self.latest:
            return self.problem.latest_moments[0, self.number, : len(self.all_stages)]
        return self.problem.moments(self.padded(cuts), self.listed)[0, 0, : len(self.all_stages)]

    def strata_at(self, cuts: Ints) -> Strata:
        return strata_of(self.all_stages, self.moments(cuts), self.settings.bias_penalty)

    def allowed_cuts(self) -> Ints:
        return allowed_cuts(self.main.rows.key)

    def repaired(self, cuts: NDArray[Any]) -> Ints:
        return self.problem.repaired(self.padded(cuts), self.listed)[0, : len(cuts)]

    def cuts_at(self, boundaries: Any) -> Ints:
        x = self.main.x
        inner = np.searchsorted(
            x, boundaries, "right" if self.settings.closed == "upper" else "left"
        )
        return np.concatenate(([0], inner, [len(x)])).astype(np.int64)
