"""From strata, outcomes, gaps and post-strata to the weights of one variable."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import choice
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import collected, notify
from stratopt.frames.columns import as_frame, find_column
from stratopt.frames.sample_columns import OUTCOME_COLUMN
from stratopt.sampling.record import as_record

from .drawn_strata import prefix_of, read_strata
from .known_sizes import named, notice_fractions, row_counts
from .large_units import take_all_gaps
from .outcomes import BLANK, OUT_OF_SCOPE, REFUSED, RESPONDED, read_outcomes
from .post_strata import read_post_strata
from .ratio_fill import fill_by_ratio
from .remeasured import remeasured_columns
from .request import FILLED_STATS, SingleUnit, Treatment, Weighting
from .sampling_weights import Sampling
from .unit_check import column_if_any, size_name
from .variables import SampleVariable, find_gaps, numeric_variable
from .weighting_steps import Refusals, Step

_SINGLE_UNIT_EFFECTS = {
    "adjust": "Its weighted score is measured from the mean of all, which is only a guess.",
    "average": "It is given the average variance of the other strata, which may be far off.",
    "certainty": "It adds no variance, so the standard error is too small.",
}
_OTHER_SIZE = "Give the measured column as y, name another size as x, or use missing='reweight'."
_TAKE_ALL_ADVICE = {
    "reweight": "The other units of the stratum stand for them whatever their size, so the "
    "estimate and its interval may be far off. Obtain the values, or use missing='ratio'.",
    "ratio": "They are filled in from their size. The interval holds only if they follow the "
    "others' ratio, so obtain the values if you can.",
    "estimator": "The estimator allows for their size, but the interval holds only if they follow "
    "the others, so obtain the values if you can.",
    "drop": "The estimate leaves them out.",
}


def _ways_out(ways: Sequence[str]) -> str:
    return f"The ways out: {'; '.join(f'({k}) {way}' for k, way in enumerate(ways, 1))}."


def report_single_units(strata: str, single_unit: str, remedies: Sequence[str] = ()) -> None:
    """Refuse strata with one sampled unit, and list the remedies; or note the one chosen."""
    cause = f"One sampled unit cannot show the variance of stratum {strata}."
    if single_unit == "error":
        ways = [
            *remedies,
            "choose single_unit (--single-unit): 'adjust' (its distance from the overall mean), "
            "'average' (the other strata's variance) or 'certainty' (none)",
            "in the next design, raise min_n (--min-n)",
        ]
        raise InputError(f"{cause} {_ways_out(ways)}")
    notify(f"{cause} {_SINGLE_UNIT_EFFECTS[single_unit]}")


class Weighted(NamedTuple):
    sampling: Sampling
    kept: Ints  # the rows that the sampling is of; the arrays below have an item for each
    y: Floats  # filled in where that was asked for, and 0 where a unit is out of scope
    usable: Mask  # has a weight and every value
    in_scope: Mask


class Fieldwork:
    """A sample with its strata, outcomes and post-strata, from which a variable gets weights."""

    def __init__(
        self,
        sample: Any,
        request: Weighting,
        draw: Any = None,
        *,
        textbook: bool = False,
        size: Hashable | None = None,
        tabulated: Sequence[Hashable] = (),
    ) -> None:
        """`size` replaces the design's size variable. `tabulated` are the columns of a table."""
        self.missing = choice("missing", request.missing, Treatment)
        self.frame = as_frame(sample).copy(deep=False)
        attached = self.frame.attrs.pop("draw", None)  # pandas would copy it with every column
        self.frame.attrs.pop("response", None)
        self.record = (
            None
            if draw is None and attached is None
            else as_record(attached if draw is None else draw)
        )
        if not len(self.frame):
            raise InputError("The sample has no rows. Check the file and any filters.")
        self.prefix, self._size = prefix_of(request.prefix, self.record), size
        self.remeasured = remeasured_columns(self.frame, self.record, self.prefix)
        self.strata = read_strata(self.frame, self.record, request)
        self.outcome = self._outcomes(request, tabulated)
        self._known = read_post_strata(
            self.frame, self.strata.size, self.outcome, request, textbook
        )
        self._fpc = request.counts_units
        if request.fpc is None:
            post_sizes = np.empty(0) if self._known is None else self._known.size
            notice_fractions(np.append(self.strata.size, post_sizes))

    def name_in_frame(self, column: str) -> str:
        """The frame's name for a column of the sample, which `collect` may have renamed."""
        return next((pair.name for pair in self.remeasured if pair.from_frame == column), column)

    def answer_beside(self, column: Hashable) -> str | None:
        """The column of answers, if this one holds the frame's values of the same variable."""
        name = str(find_column(self.frame, column))
        return next((pair.answer for pair in self.remeasured if pair.from_frame == name), None)

    def _outcomes(self, request: Weighting, tabulated: Sequence[Hashable]) -> Ints:
        status, outcome_column = request.status, self.prefix + OUTCOME_COLUMN
        if status is None and request.codes is not None:
            raise InputError("codes go with status, the column that holds them. Name it.")
        if status is None and (outcome_column in self.frame or "collected" in (self.record or ())):
            status = outcome_column
        names = [find_column(self.frame, name) for name in tabulated]
        if status is None or find_column(self.frame, status) in names:
            return np.full(len(self.frame), RESPONDED)  # every unit has an outcome to tabulate
        outcome = read_outcomes(self.frame, status, request.codes)
        outcome[outcome == BLANK] = REFUSED
        if not (outcome == RESPONDED).any():
            raise InputError(f"No unit responded, by column {status!r}. Check it and its codes.")
        if outside := np.count_nonzero(outcome == OUT_OF_SCOPE):
            notify(
                f"{counted(outside, 'sampled unit is', 'sampled units are')} out of scope. The "
                "estimate is for the rest of the population, whose size is itself estimated."
            )
        if (refused := np.count_nonzero(outcome == REFUSED)) and self.missing != "ratio":
            notify(
                f"{counted(refused, 'unit')} refused or gave no answer. The respondents of their "
                "strata stand for them, as if alike."
            )
        return outcome

    @cached_property
    def size(self) -> SampleVariable | None:
        """The size variable, if the sample has it."""
        if self._size is not None:
            return self._read_size()
        try:
            with collected():  # it may well have no part in the estimate
                return self._read_size()
        except InputError:
            return None

    def _read_size(self) -> SampleVariable | None:
        """Read the size variable, and give it the frame's name, which a file may have changed."""
        name = None if self.record is None else size_name(self.record)
        design_column = column_if_any(self.frame, name)
        if self._size is not None and (
            design_column is None
            or (self._size != name and find_column(self.frame, self._size) != design_column)
        ):
            return numeric_variable(self.frame, self._size)
        return (
            None
            if design_column is None
            else replace(numeric_variable(self.frame, design_column), name=str(name))
        )

    def weigh(
        self,
        variables: list[SampleVariable],
        stat: str,
        single_unit: SingleUnit | None,
        *,
        whole_frame: bool = False,
    ) -> Weighted:
        """The weights and values of the first variable, in the rows that have every variable.

        With `whole_frame` the estimate rests on a total of the frame, which includes the units that
        are out of scope. They then need the other variables too.
        """
        refused, outside = self.outcome == REFUSED, self.outcome == OUT_OF_SCOPE
        y = replace(variables[0], values=np.where(refused, np.nan, variables[0].values))
        y.values[outside] = 0.0
        among = (whole_frame | ~outside) & (~refused | (self.missing == "ratio"))
        gaps = find_gaps([y, *variables[1:]], self.missing, stat, among)
        if whole_frame and self.missing == "drop" and (gaps.any() or self.strata.has_lost_rows):
            raise InputError(
                "x_total covers units that missing='drop' leaves out. Use missing='reweight'."
            )
        text = take_all_gaps(self.frame, self.record, self.strata, gaps | refused, self.size)
        if text and self._fpc:
            rule = "reweight" if refused.any() and self.missing != "ratio" else self.missing
            rule = "estimator" if rule == "reweight" and whole_frame else rule
            notify(f"{text} {_TAKE_ALL_ADVICE[rule]}")
        if self.missing == "ratio":
            sampling, values = self._filled(y, gaps, outside)
            kept, usable = np.arange(len(gaps)), among
        else:
            absent = refused | (gaps & (self.missing == "reweight"))
            sampling, kept = self._reweighted(absent, outside & ~absent, stat)
            values, usable = y.values, among & ~gaps
        sampling = self._post_stratified(sampling, kept)
        if single_unit is not None and sampling.single.any():  # None where no variance is wanted
            lacks_answers = bool((self.strata.drawn[sampling.single] > 1).any())
            remedies = self._remedies(stat, lacks_answers=lacks_answers)
            report_single_units(named(self.strata.titled, sampling.single), single_unit, remedies)
            sampling = replace(sampling, single_unit=single_unit)
        return Weighted(sampling, kept, values[kept], usable[kept], ~outside[kept])

    def _remedies(self, stat: str, *, lacks_answers: bool) -> list[str]:
        """What can be done with this sample about strata that have too few values."""
        remedies = []
        if lacks_answers:
            remedies.append("obtain more answers there, or those of spares, and collect again")
            if stat in FILLED_STATS and not self.strata.has_lost_rows:
                size = "a size x" if self.size is None else repr(self.size.name)
                remedies.append(f"fill in the gaps from {size}, with missing='ratio' (--missing)")
        return [
            *remedies,
            "merge it with a similar stratum, in new columns that you name as stratum and "
            "stratum_size",
        ]

    def _filled(self, y: SampleVariable, gaps: Mask, outside: Mask) -> tuple[Sampling, Floats]:
        strata = self.strata
        sampling = Sampling(strata.groups.codes, strata.size, strata.drawn, fpc=self._fpc)
        if self.size is None:
            self._read_size()  # says which cell is no number
            raise InputError("missing='ratio' needs x, a size that every sampled unit has.")
        if not gaps.any():
            return sampling, y.values
        if column_if_any(self.frame, self.size.name) == column_if_any(self.frame, y.name):
            answer = self.answer_beside(column_if_any(self.frame, y.name))
            advice = f"Its answers are in {answer!r}: give that as y." if answer else _OTHER_SIZE
            raise InputError(f"missing='ratio' would fill in {y.name!r} from itself. {advice}")
        notify(
            f"{y.title} is filled in for {counted(gaps.sum(), 'unit')}, as {self.size.name!r} "
            "times the respondents' ratio in the stratum. The standard error allows for that."
        )
        donors = ~gaps & ~outside
        values, steps = fill_by_ratio(y.values, self.size, strata.titled, sampling, donors, gaps)
        return replace(sampling, steps=tuple(steps), unseen=gaps), values

    def _reweighted(self, absent: Mask, outside: Mask, stat: str) -> tuple[Sampling, Ints]:
        """The sampling with respondents standing for the absent, and the rows that it keeps.

        Where all units are in scope, the respondents are simply a smaller random sample.
        """
        strata, groups = self.strata, self.strata.titled
        codes, present = groups.codes, ~absent & ~outside
        answered, silent, others = (
            row_counts(codes[k], groups) for k in (present, absent, outside)
        )
        if (empty := (answered == 0) & (silent > 0)).any():
            ways = _ways_out(self._remedies(stat, lacks_answers=True))
            raise InputError(
                f"No unit of stratum {named(groups, empty)} has a value, so none can stand for "
                f"it. {ways} For blank values, missing='drop' leaves them out."
            )
        mixed = (silent > 0) & (others > 0)
        if (lone := mixed & (answered == 1)).any():
            notify(
                f"Stratum {named(groups, lone)} has one respondent, so its out-of-scope units "
                "stand for its refusals too. Its total may be too low."
            )
        two_phases = (mixed & ~lone)[codes]
        kept = np.flatnonzero(~absent | two_phases)
        drawn = row_counts(codes[kept], groups)
        if self.missing != "reweight":
            drawn += strata.drawn - row_counts(codes, groups)
        steps: tuple[Step, ...] = ()
        if two_phases.any():
            responded = (present & two_phases)[kept]
            steps = (Refusals(codes[kept], responded, absent[kept], drawn, self._fpc),)
        sampling = Sampling(
            codes[kept], strata.size, drawn, steps=steps, unseen=absent[kept], fpc=self._fpc
        )
        return sampling, kept

    def _post_stratified(self, sampling: Sampling, kept: Ints) -> Sampling:
        if self._known is None:
            return sampling
        if self.strata.has_lost_rows and self.missing != "reweight":
            raise InputError(
                "Post-stratification needs every row that was drawn. Restore the rows and use by, "
                "or use missing='reweight'."
            )
        if self._known.textbook and (sampling.steps or (self.outcome == OUT_OF_SCOPE).any()):
            raise InputError(
                "The textbook variance does not allow for units that are out of scope or filled "
                "in. Leave post_variance out."
            )
        step = self._known.step(kept, kept[sampling.weight > 0])
        return replace(sampling, steps=(*sampling.steps, step))
