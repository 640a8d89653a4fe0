"""A frame as buckets, divided or opened pass by pass until no search wants more."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from stratopt.base.errors import InfeasibleError
from stratopt.boundaries.apart import follows_formula, is_exact_neyman
from stratopt.boundaries.population import Population
from stratopt.frames.domains import Domains, Split, split_domains
from stratopt.frames.labels import Groups, label_key
from stratopt.frames.pieces import MANY_ROWS
from stratopt.frames.units import Units, dropped_notice
from stratopt.models.forms import Linear, LogLinear, RandomReplacement
from stratopt.models.history import History
from stratopt.models.variables import Variable
from stratopt.requests.settings import Settings
from stratopt_kernels.table import PARTS

from .passes import OverArrays, OverPieces, Passed, Passes
from .table import BucketTable
from .tallying import Tallied
from .work import Tallier

# The bits that a cell spans: 1,024 or 256 cells from a size to its double. Finer cells leave fewer
# units to sort, and take longer to search.
FINE, _COARSE = 42, 44
# With few rows or many strata, a sort costs less than a second search.
FEWEST_ROWS, ROWS_PER_CUBE_OF_STRATA = 2**19, 2000
GATHERED, GATHERED_SHARE = 2**20, 0.15  # more wanted units than this are divided again first
_CELLS, _CELL_BITS = 2**16, (4, 14)  # made by a division: in all, and the range for each bucket
_MOST_TALLIES = 2**20  # cells times variables that a division may make: 100 MB
_MOST_GATHERED = (
    2**24
)  # values, where too many buckets are wanted to divide; past it, a gap is left
_MOST_PASSES = 4  # for several variables, whose gap the buckets seldom decide by then
_TIE_PASSES = 2  # that open buckets for the least variance alone, once n is proven


class _Proven(Protocol):
    @property
    def optimal(self) -> bool: ...

    @property
    def details(self) -> dict[str, Any]: ...


S = TypeVar("S")
D = TypeVar("D", bound=_Proven)


def can_stream(variables: Sequence[Variable], settings: Settings) -> bool:
    """A model that is the user's own function may need every size at once."""
    streamed = Linear | LogLinear | RandomReplacement | History | None
    return (
        all(isinstance(variable.model, streamed) for variable in variables)
        and (is_exact_neyman(settings) or follows_formula(settings, settings.target))
        and settings.round_to is None
        and settings.min_distinct == 1
    )


def fits_memory(first: Passed) -> bool:
    """Whether a first pass found so few rows that their columns had better be gathered."""
    return first.rows + first.dropped < MANY_ROWS


def domains_of(passes: Passes, passed: Passed, labels: list[Any]) -> Domains:
    """What a first pass has shown of the domains."""
    if isinstance(passes, OverArrays):
        return passes.split.domains
    names = list(map(str, passes.by))
    notices = Groups(names, labels, np.empty(0, np.int64)).notices()
    if passed.dropped:
        notices.append(dropped_notice(passed.dropped))
    return Domains(names, labels, passed.dropped, notices)


def overall_moments_of(sizes: Tallied) -> dict[tuple[str, ...], tuple[float, float]]:
    """The mean and variance of the sizes in each domain."""
    moments, starts = {}, sizes.starts[::PARTS]
    for d, labels in enumerate(sizes.labels):
        cells = sizes.tallies[0, starts[d] : starts[d + 1]]
        size, anchor = cells["units"].sum(), cells["low"][cells["units"].argmax()]
        shift = ((cells["low"] - anchor) @ cells["units"] + cells["first"].sum()) / size
        apart = (cells["low"] - anchor) - shift
        squares = cells["second"] + apart * (2 * cells["first"] + apart * cells["units"])
        moments[label_key(labels)] = float(anchor + shift), float(squares.sum() / size)
    return moments


class BucketedFrame:
    def __init__(self, passes: Passes, tallier: Tallier, first: Passed, settings: Settings) -> None:
        self._passes, self._tallier, self._settings = passes, tallier, settings
        self._affordable = min(GATHERED, GATHERED_SHARE * first.rows)
        domains = domains_of(passes, first, first.result.labels)
        self.table = BucketTable(first.result, domains, passes.names, tallier.variables, settings)

    def _refine(self) -> bool | None:
        """One more pass. Returns whether it opened the wanted buckets; None if it cannot help."""
        rows, variables = self.table.wanted_rows(), len(self._tallier.variables)
        if not len(rows):
            return None
        units = self.table.population.cells.units[rows].sum()
        most_bits = int(np.log2(_MOST_TALLIES / variables / len(rows)))
        is_opened = units <= self._affordable or most_bits < 1
        if is_opened and units * variables > _MOST_GATHERED:
            return None
        bits = min(int(np.clip(np.log2(_CELLS / len(rows)), *_CELL_BITS)), max(most_bits, 1))
        work = self._tallier.gather if is_opened else self._tallier.divide
        self.table.replace(
            rows, self._passes.run(partial(work, self.table.wanted(rows, bits))).result
        )
        return bool(is_opened)

    def settled(self, solve: Callable[[Population], S], assemble: Callable[[S], D]) -> D:
        """The design that these two make, once no bucket can hide a better one."""
        passes, openings, is_several = 1, 0, len(self._tallier.variables) > 1
        while True:
            try:
                solved = solve(self.table.population)
            except InfeasibleError:
                if self._refine() is None:
                    raise
                continue
            is_last = is_several and passes >= _MOST_PASSES
            is_spent = is_last or self._settings.deadline.has_passed()
            if (openings or is_spent) and not self.table.doubts.is_unsettled:
                design = assemble(solved)
                is_tied = design.details.get("variance_proven") is False and openings < _TIE_PASSES
                if is_spent or (design.optimal and not is_tied):
                    return design
            if (is_opened := self._refine()) is None:
                return assemble(solved)
            passes += 1
            if is_opened:
                openings += 1


def _first_pass(
    passes: Passes, variables: Sequence[Variable], settings: Settings, shift: int
) -> tuple[Tallier, Passed]:
    is_remote = isinstance(passes, OverPieces) and passes.pieces.on_dask
    workers = 1 if is_remote else settings.workers
    tallier = Tallier(variables, settings.take_all_above, settings.closed, workers)
    if any(isinstance(variable.model, RandomReplacement) for variable in variables):
        sizes = passes.run(partial(tallier.of_sizes().tally, shift)).result
        overall = {} if sizes is None else overall_moments_of(sizes)
        tallier = replace(tallier, variables=[v._replace(overall=overall) for v in variables])
    return tallier, passes.run(partial(tallier.tally, shift))


def bucket_array(
    units: Units, variables: Sequence[Variable], settings: Settings
) -> BucketedFrame | None:
    """Put units in memory into buckets; None where a sort is the better way, or the only one.

    Missing values are still in `units`.
    """
    is_plain = len(units.columns) == 1 and variables[0].model is None
    least_rows = min(max(FEWEST_ROWS, ROWS_PER_CUBE_OF_STRATA * settings.strata**3), MANY_ROWS)
    is_counted = variables[0].model is None and "weight" not in units.columns
    if len(units) < (least_rows if is_counted else MANY_ROWS):
        return None
    if [variable.role for variable in variables] != ["x"] or not can_stream(variables, settings):
        return None
    shift = FINE if len(units) >= MANY_ROWS else _COARSE
    if is_plain and settings.take_all_above is None:  # counting shows any missing value by itself
        passes = OverArrays(Split(Domains([], [()], 0, []), units, None), is_copied=False)
        tallier, first = _first_pass(passes, variables, settings, shift)
        tallies = first.result.tallies[0]
        if np.isfinite([tallies["x_low"][0], tallies["x_high"][-1]]).all():
            return BucketedFrame(passes, tallier, first, settings)
    passes = OverArrays(split_domains(None, None, units, settings.missing))
    passes.split.domains.require_units()
    return BucketedFrame(passes, *_first_pass(passes, variables, settings, shift), settings)


def bucket_pieces(
    passes: OverPieces, variables: Sequence[Variable], settings: Settings
) -> BucketedFrame | None:
    """Put a frame in pieces into buckets; None if it is small enough to gather in memory."""
    tallier, first = _first_pass(passes, variables, settings, FINE)
    if fits_memory(first):
        return None
    if first.result is None:
        domains_of(passes, first, []).require_units()
    return BucketedFrame(passes, tallier, first, settings)
