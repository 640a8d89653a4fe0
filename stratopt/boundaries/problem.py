"""A population under its constraints: every domain's stages, and what cuts make of them.

Arrays have a row for each domain. A row holds the strata that are cut, then those set aside, and is
padded to the longest.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.demands import Figures
from stratopt.allocation.strata import Strata, cost_step_of
from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.frames.labels import label_text
from stratopt.requests.settings import Settings
from stratopt_kernels.costs import STAGE, TAKE_ALL
from stratopt_kernels.table import (
    ABOVE,
    CERTAIN,
    MAIN,
    PARTS,
    STRATUM,
    describe,
    fit_strata,
    repair_cuts,
)

from .population import Population
from .stages import Stage, aside_stages, cut_stages, whole_stage, with_fewer_strata


class Answer(NamedTuple):
    """What an engine found for every domain."""

    cuts: Ints
    units: Floats
    bound: float | None
    boundaries: Floats | None = None  # where a rule fixed them; else the values at the cuts
    notices: Sequence[str] = ()
    is_cut_short: bool = False  # by the default limit on work
    is_variance_proven: bool | None = None  # under a precision, among the designs that cost as much
    grid: tuple[float, list[int]] | None = None  # for boxes: a bound on a grid, and its cells


class Aside(NamedTuple):
    """The totals of each domain's strata that are set aside."""

    moments: NDArray[Any]
    units: Floats
    cost: Floats
    variance: Floats  # by variable first; what non-response leaves


def strata_of(stages: NDArray[Any], moments: NDArray[Any], bias_penalty: float) -> Strata:
    """Stages and their moments, as allocation takes them."""
    size = moments["units"]
    return Strata(
        size,
        moments["spread"],
        moments["average"],
        np.where(stages["kind"] == TAKE_ALL, size, np.minimum(stages["min_n"], size)),
        np.minimum(stages["max_n"], size),
        stages["cost"],
        stages["response"],
        bias_penalty,
    )


class Problem:
    _BY_DOMAIN: tuple[str, ...] = (
        *("variant", "is_whole", "stages", "counts", "cut_counts", "cost_steps"),
        *("row_counts", "latest", "fitting", "is_feasible", "_first_variant"),
    )

    def __init__(
        self, population: Population, settings: Settings, may_shrink: bool = False
    ) -> None:
        """With `may_shrink`, a domain too small for the strata gets fewer, or is taken whole."""
        self.population, self.settings, self.table = population, settings, population.table
        self.domains = np.arange(len(population.digests))
        self.variants = [settings]  # the settings that domains have,
        self.variant = np.zeros(len(self.domains), np.int64)  # and which of them each has
        if settings.by_domain:
            self._vary_by_domain()
        self._first_variant = self.variant
        self.costed: Self | None = None  # where this one only counts units: the one with costs
        self.is_whole: Mask = np.zeros(len(self.domains), np.bool_)
        self._lay_out()
        if may_shrink and not self.is_feasible.all():
            self._shrink()

    def _vary_by_domain(self) -> None:
        labels = list(map(label_text, self.population.domains.labels))
        if unknown := sorted(set(self.settings.labels()) - set(labels)):
            names = " or ".join(self.settings.by_domain)
            raise InputError(
                f"{names} names {listing(unknown)}, which the frame has not. Check the labels."
            )
        self.variants, self.variant = list(map(self.settings.in_domain, labels)), self.domains

    def _stages_of(self, variant: int, is_whole: int, *is_filled: int) -> list[Stage]:
        settings = self.variants[variant]
        has_main, has_above, has_certain = map(bool, is_filled)
        if is_whole:
            return [whole_stage(settings, is_certain=not (has_main or has_above))]
        return [*cut_stages(settings, has_above), *aside_stages(settings, has_above, has_certain)]

    def _lay_out(self) -> None:
        is_filled = (self.population.sizes > 0).T.tolist()
        kinds: dict[tuple[int, ...], int] = {}  # domains of one kind have the same stages
        described = zip(self.variant.tolist(), self.is_whole.tolist(), *is_filled, strict=True)
        kind = np.array([kinds.setdefault(key, len(kinds)) for key in described])
        lists = [self._stages_of(*key) for key in kinds]
        width = max(map(len, lists))
        blank = (*whole_stage(self.settings, False)[:-1], 0)  # of no parts, so it has no units
        stages = np.array([row + [blank] * (width - len(row)) for row in lists], STAGE)
        self.stages = stages[kind]
        self.counts = np.array(list(map(len, lists)))[kind]
        self.cut_counts = self.stages["is_cut"].sum(axis=1)
        self.cost_steps = np.array(
            [cost_step_of(row["cost"][row["is_cut"] > 0].tolist() or [1.0]) for row in stages]
        )[kind]
        starts = self.table.starts
        self.row_counts = starts[MAIN + 1 :: PARTS] - starts[MAIN:-1:PARTS]
        self.latest = np.repeat(self.row_counts[:, None], width + 1, axis=1)
        self.fitting = np.empty(len(kind), np.int64)  # how many strata fit, from the top
        fit_strata(self.table, self.stages, self.cut_counts, self.latest, self.fitting)
        self.is_feasible = self.fitting == self.cut_counts
        if self.population.doubts is not None:
            self._doubt_latest_cuts()

    def _doubt_latest_cuts(self) -> None:
        """A bucket may hide a later cut, and so more room or a smaller take-all stratum."""
        assert self.population.doubts is not None
        is_tight = (self.stages["kind"] == TAKE_ALL) | ~self.is_feasible[:, None]
        is_tight &= (self.stages["is_cut"] > 0) & (self.latest[:, :-1] < self.row_counts[:, None])
        is_tight[:, 0] = False
        links = self.table.link[self.rows_at(self.latest[:, :-1])[is_tight]]
        self.population.doubts.require(links[self.table.buckets["is_open"][0, links] > 0])

    @property
    def strata_asked(self) -> Ints:
        """The number of strata asked for in each domain, which may then be given fewer."""
        return np.array([settings.strata for settings in self.variants])[self._first_variant]

    def set_strata(self, counts: Ints, is_loose: Mask | None = None) -> None:
        """Give each domain so many strata to cut, or take it whole if that is 0.

        Where it `is_loose`, min_distinct does not apply.
        """
        strata = np.where(self.population.sizes[:, ABOVE] > 0, counts + 1, counts)
        is_loose = np.zeros(len(counts), np.bool_) if is_loose is None else is_loose
        self.variant, self.is_whole, made = self._first_variant.copy(), counts == 0, {}
        for d in np.flatnonzero(((strata < self.strata_asked) | is_loose) & (counts > 0)).tolist():
            if (key := (self.variant[d], strata[d], is_loose[d])) not in made:
                made[key], settings = len(self.variants), self.variants[self.variant[d]]
                distinct = 1 if is_loose[d] else settings.min_distinct
                fewer = with_fewer_strata(settings, int(strata[d]), min_distinct=distinct)
                self.variants.append(fewer)
            self.variant[d] = made[key]
        self._lay_out()

    def _shrink(self) -> None:
        settings, sizes = self.settings, self.population.sizes
        is_cut = sizes[:, MAIN] >= max(settings.min_size, settings.min_n)
        counts = np.where(self.is_feasible, self.cut_counts - settings.take_none, self.fitting)
        self.set_strata(np.where(is_cut, np.maximum(counts, 1), 0), is_loose=counts == 0)

    def counting(self) -> Self:
        """The same problem with a cost of 1 for every unit, as a fixed n has it."""
        if self.settings.cost is None:
            return self
        counting = copy.copy(self)
        counting.stages, counting.cost_steps = self.stages.copy(), np.ones(len(self.domains))
        counting.stages["cost"] = 1.0
        counting.costed = self
        counting.aside = self.aside._replace(cost=self.aside.units)
        return counting

    def sliced(self, start: int, stop: int) -> Self:
        """The problem of some neighbouring domains, which it numbers from 0."""
        if stop - start == len(self.domains):
            return self
        part = copy.copy(self)
        for name in ("is_stratum", "starts", "latest_moments", "aside"):  # which are cached
            vars(part).pop(name, None)
        for name in self._BY_DOMAIN:
            setattr(part, name, getattr(self, name)[start:stop])
        part.population = self.population.sliced(start, stop)
        part.table, part.domains = part.population.table, np.arange(stop - start)
        return part

    def rows_at(self, cuts: Ints) -> Ints:
        """Each domain's cuts, as rows of the whole table."""
        return np.asarray(cuts + self.table.starts[MAIN:-1:PARTS, None])

    @property
    def take_all_counts(self) -> Ints:
        """How many of each domain's strata are cut, and yet must be taken whole."""
        is_forced = (self.stages["kind"] == TAKE_ALL) & (self.stages["is_cut"] > 0)
        return np.asarray(is_forced.sum(axis=1))

    @cached_property
    def is_stratum(self) -> Mask:
        """Which places in the padded arrays hold a stratum."""
        return np.asarray(np.arange(self.stages.shape[1]) < self.counts[:, None])

    @cached_property
    def starts(self) -> Ints:
        """Where each domain's strata begin in a list of them all, and then their number."""
        starts = np.zeros(len(self.counts) + 1, np.int64)
        self.counts.cumsum(out=starts[1:])
        return starts

    @cached_property
    def latest_moments(self) -> NDArray[Any]:
        """The moments of one valid design, for totals that do not depend on the cuts."""
        return self.moments(self.latest)

    @cached_property
    def aside(self) -> Aside:
        if not self.stages["parts"].any():
            none = np.zeros((len(self.table.value), len(self.domains)))
            moments = np.zeros((*none.shape, self.stages.shape[1]), STRATUM)
            return Aside(moments, units=none[0], cost=none[0], variance=none)
        moments = self.latest_moments.copy()
        moments[:, self.stages["is_cut"] > 0] = 0
        units, lost = moments["units"][0], 1 / self.stages["response"] - 1
        cost, variance = (units * self.stages["cost"]).sum(1), (moments["spread"] * lost).sum(2)
        return Aside(moments, units.sum(1), cost, variance)

    def moments(self, cuts: Ints, domains: Ints | None = None) -> NDArray[Any]:
        """A STRATUM for each variable, domain and stratum. `cuts` are those of `domains`."""
        stages = self.stages if domains is None else self.stages[domains]
        out = np.empty((len(self.table.value), *stages.shape), STRATUM)
        describe(self.table, self.domains if domains is None else domains, stages, cuts, out)
        return out

    def strata(self, moments: NDArray[Any]) -> Strata:
        """The strata of all domains in one list, with their first variable."""
        filled = self.is_stratum
        return strata_of(self.stages[filled], moments[0][filled], self.settings.bias_penalty)

    def figures(self, moments: NDArray[Any]) -> Figures:
        """The same, with every variable."""
        listed = moments[:, self.is_stratum]
        return Figures(self.strata(moments), listed["spread"], listed["average"])

    def padded(self, listed: Floats) -> Floats:
        """A figure for each stratum of all domains, as a row for each domain."""
        out = np.zeros(self.stages.shape)
        out[self.is_stratum] = listed
        return out

    def repaired(self, cuts: NDArray[Any], domains: Ints) -> Ints:
        """The nearest cuts that split no tie and leave every stratum large enough."""
        valid = cuts.astype(np.int64)
        repair_cuts(self.table, domains, self.stages, self.cut_counts, self.latest, valid)
        return valid

    def boundaries(self, cuts: Ints, fixed: Floats | None = None) -> Floats:
        """The value of the cut above each stratum; NaN where there is none."""
        settings, stages = self.settings, self.stages
        values = np.full(stages.shape, np.nan)
        is_inner = (stages["is_cut"] > 0) & (cuts[:, 1:] < self.row_counts[:, None])
        is_inner &= cuts[:, 1:] > 0  # an empty take-none stratum has none
        rows = self.rows_at(cuts[:, 1:])[is_inner]
        if settings.closed == "lower":
            values[is_inner] = self.table.key[rows]
        elif settings.round_to is not None:
            values[is_inner] = self.table.key[rows - 1]
        else:
            values[is_inner] = self.population.cells.highest(rows - 1)
        if fixed is not None:
            values = np.where(np.isnan(fixed), values, fixed)
        if settings.take_all_above is not None:
            values[:, :-1][stages["parts"][:, 1:] == 1 << ABOVE] = settings.take_all_above
        return values + 0.0

    def precision_limits(self, domains: Any = slice(None)) -> list[str]:
        """The options that can put a precision out of reach."""
        stages = self.stages[domains][self.is_stratum[domains]]
        is_lost, is_certain = stages["response"] < 1, stages["parts"] == 1 << CERTAIN
        limits = {
            "max_n": self.settings.max_n is not None and not self.is_whole[domains].all(),
            "response_rate": (is_lost & ~is_certain).any(),
            "certainty_response_rate": (is_lost & is_certain).any(),
        }
        return [name for name, binds in limits.items() if binds]
