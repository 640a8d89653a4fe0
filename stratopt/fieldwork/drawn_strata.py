"""The strata of a sample, checked against what is known of the draw."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import as_list, number
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.frames.columns import find_column, numeric_column
from stratopt.frames.labels import Groups, label_text

from .known_sizes import (
    FOR_AREAS,
    MOST_UNITS,
    ROUNDING,
    labelled_groups,
    named,
    row_counts,
    sized_groups,
    sizes_from_weights,
)
from .request import Weighting
from .stratum_titles import stratum_titles
from .unit_check import Differences, Record, column_if_any, compare_units

_NOT_AS_DRAWN = "The sample's units differ from those in the record of its draw."


@dataclass(frozen=True)
class DrawnStrata:
    groups: Groups
    size: Floats
    drawn: Floats  # more than a stratum's rows, where some were removed after the draw
    has_lost_rows: bool = False
    numbers: Ints | None = None  # in the design, where these are the strata of a recorded draw
    titles: list[str] | None = None  # of those strata, for messages

    @property
    def titled(self) -> Groups:
        """The groups under the names that messages give them."""
        if self.titles is None:
            return self.groups
        return replace(self.groups, labels=[(title,) for title in self.titles])


def prefix_of(given: str | None, record: Record | None) -> str:
    if given is not None and not isinstance(given, str):
        raise InputError(f"prefix must be text, not {given!r}.")
    return given if given is not None else "" if record is None else record["prefix"]


def drawn_counts(record: Record) -> Ints:
    """The units drawn in each stratum of the design, with the spares that joined it."""
    spares = record.get("collected", {}).get("spares", 0)
    return np.asarray(np.add(record["strata"]["sample_size"], spares))


def read_strata(frame: pd.DataFrame, record: Record | None, request: Weighting) -> DrawnStrata:
    stratum, stratum_size = request.stratum, request.stratum_size
    prefix = prefix_of(request.prefix, record)
    if record is not None:
        notify(*_record_notices(record))
    if request.weight is not None:
        if stratum_size is not None or request.population_size is not None:
            raise InputError(
                "weight gives the size of each stratum. Give it, or stratum_size or "
                "population_size, but not both."
            )
        if record is None or stratum is not None:
            return _weighted_strata(frame, record, request, prefix)
        if find_column(frame, request.weight) != f"{prefix}weight":
            raise InputError(
                "The record of this sample's draw gives its weights. Leave weight out, or name "
                "the strata that it goes with as stratum."
            )
    if request.population_size is not None:
        if stratum is not None or stratum_size is not None:
            raise InputError(
                "population_size is for a simple random sample, which has no strata. Give it, "
                "or stratum and stratum_size, but not both."
            )
        return _one_stratum(frame, request, prefix)
    if stratum is None:
        stratum = _added_column(frame, prefix, "stratum")
    if stratum_size is None:
        stratum_size = _added_column(frame, prefix, "stratum_size")
    groups, size = sized_groups(frame, stratum, stratum_size, "stratum", request.counts_units)
    held = row_counts(groups.codes, groups)
    are_as_drawn = [find_column(frame, name) for name in as_list(stratum)] == [f"{prefix}stratum"]
    lost_strata: list[int] = []
    numbers, titles, differences = None, None, Differences()
    if are_as_drawn and record is not None and prefix == record["prefix"]:
        drawn, lost_strata = _recorded_counts(record, groups, size)
        numbers = np.array([int(label_text(label)) for label in groups.labels])
        titles = stratum_titles(record["design"], numbers.tolist())
        differences = compare_units(frame, record, numbers[groups.codes])
    else:
        drawn = _implied_counts(frame, groups, size, prefix) if are_as_drawn else held
        _notice_other_units(frame, record)
    _check_units(groups, held > drawn, differences)
    _check_losses(groups, drawn - held, lost_strata, differences.lost, request.missing)
    if are_as_drawn:
        _check_weights(frame, f"{prefix}weight", (size / drawn)[groups.codes])
    has_lost_rows = bool(lost_strata or (held < drawn).any())
    return DrawnStrata(groups, size, drawn, has_lost_rows, numbers, titles)


def _notice_other_units(frame: pd.DataFrame, record: Record | None) -> None:
    """Point out rows that differ from the draw's, where the user names the strata."""
    if record is None:
        return
    if (count := drawn_counts(record).sum()) != len(frame):
        notify(
            f"The draw had {counted(count, 'unit')} and this sample has {len(frame):,}. Its "
            "rows are taken as a whole random sample of the strata that you named."
        )
    if (found := compare_units(frame, record, None)).certain:
        notify(f"{_NOT_AS_DRAWN} {found.certain}{found.lost}".strip())


def _weighted_strata(
    frame: pd.DataFrame, record: Record | None, request: Weighting, prefix: str
) -> DrawnStrata:
    stratum = request.stratum
    if stratum is None and (stratum := column_if_any(frame, f"{prefix}stratum")) is None:
        groups = Groups([], [(1,)], np.zeros(len(frame), np.int64))
    else:
        groups = labelled_groups(frame, stratum, "stratum")
    _notice_other_units(frame, record)
    size = sizes_from_weights(frame, groups, request.weight, request.counts_units)
    return DrawnStrata(groups, size, row_counts(groups.codes, groups))


def _added_column(frame: pd.DataFrame, prefix: str, name: str) -> Hashable:
    try:
        return find_column(frame, prefix + name)
    except InputError as error:
        raise InputError(
            f"{error} Name the sample's columns with stratum and stratum_size or weight, or give "
            "the prefix that select was given. For a simple random sample, give population_size."
        ) from None


def _one_stratum(frame: pd.DataFrame, request: Weighting, prefix: str) -> DrawnStrata:
    size = number("population_size", request.population_size, above=0, most=MOST_UNITS)
    if request.counts_units and size < len(frame):
        raise InputError(
            f"population_size must be at least {len(frame):,}, the number of sampled rows, not "
            f"{size:,.15g}. {FOR_AREAS}"
        )
    if f"{prefix}stratum" in frame and frame[f"{prefix}stratum"].nunique() > 1:
        notify(
            f"population_size makes this a simple random sample, and column '{prefix}stratum' is "
            "not used. If the sample was drawn by stratum, leave population_size out."
        )
    groups = Groups([], [(1,)], np.zeros(len(frame), np.int64))
    return DrawnStrata(groups, np.array([size]), np.array([float(len(frame))]))


def _record_notices(record: Record) -> list[str]:
    reasons = {"take_none": "in a take-none stratum", "missing": "that had a missing value"}
    parts = [
        f"{counted(record['left_out'][key], 'unit')} {reason}"
        for key, reason in reasons.items()
        if record["left_out"][key]
    ]
    notices = []
    if parts:
        notices.append(
            f"The estimate leaves out part of the frame, which could not be drawn: "
            f"{' and '.join(parts)}."
        )
    if record["method"] == "systematic":
        notices.append(
            "The sample is systematic, and its standard errors treat it as simple random within "
            "strata. They are usually too large where the sort order is related to y."
        )
    return notices


def _recorded_counts(record: Record, groups: Groups, size: Floats) -> tuple[Floats, list[int]]:
    """How many units were drawn from each stratum that has rows, and the strata that have none."""
    pairs = zip(record["strata"]["population_size"], drawn_counts(record), strict=True)
    recorded = {str(number): pair for number, pair in enumerate(pairs, 1)}
    found = np.array([recorded.pop(label_text(label), (0, 0)) for label in groups.labels], float)
    if (foreign := found[:, 0] != size).any():
        raise InputError(
            f"The record of the draw has no stratum {named(groups, foreign)} of the size that the "
            "sample gives. To use other strata, put them in new columns and name those with "
            "stratum and stratum_size. If the record belongs to another sample, remove it."
        )
    return found[:, 1], [int(number) for number, (_, drawn) in recorded.items() if drawn]


def _optional_numbers(frame: pd.DataFrame, name: str) -> Floats | None:
    try:
        return numeric_column(frame, name) if name in frame else None
    except InputError:
        return None


def _implied_counts(frame: pd.DataFrame, groups: Groups, size: Floats, prefix: str) -> Floats:
    """How many units were drawn in each stratum, from the probabilities that `select` wrote."""
    held = row_counts(groups.codes, groups)
    probability = _optional_numbers(frame, f"{prefix}probability")
    if probability is None or not ((probability > 0) & (probability <= 1)).all():
        return held
    implied, drawn = probability * size[groups.codes], np.empty(len(size))
    drawn[groups.codes] = np.rint(implied)
    # Rounded probabilities are trusted only as far as they point to one whole number.
    if np.abs(implied - drawn[groups.codes]).max() < 0.01 and drawn.all():
        _notice_coverage(groups, size)
        return drawn
    notify(
        f"Column '{prefix}probability' is not a stratum's sample size over its size, and is not "
        "used. Every unit of a stratum is taken to have had the same chance."
    )
    return held


def _notice_coverage(groups: Groups, size: Floats) -> None:
    """Check for lost strata in a sample with no record.

    `select` numbers strata from 1, so a gap shows one. A lost last stratum leaves no gap.
    """
    labels = {label_text(label) for label in groups.labels}
    if all(label.isdecimal() for label in labels):
        skipped = [number for number in range(1, len(labels) + 1) if str(number) not in labels]
        notify(
            f"The sample has {f'no stratum {skipped[0]}, and ' if skipped else ''}no record of its "
            f"draw. It covers {counted(size.sum(), 'unit')} in "
            f"{counted(len(size), 'stratum', 'strata')}, and the estimate leaves out any other. "
            "Give the record as draw (--draw) to have that checked."
        )


def _check_units(groups: Groups, extra: Mask, differences: Differences) -> None:
    named_units = f"{differences.certain}{differences.possible}{differences.lost}"
    if extra.any():
        raise InputError(
            f"Stratum {named(groups, extra)} has more rows than were drawn from it. {named_units}"
            "Look for rows that a join repeated or probabilities that were rounded, and give the "
            "sample as drawn. To add answers or spares, use collect."
        )
    if differences.certain:
        raise InputError(
            f"{_NOT_AS_DRAWN} {named_units}Give the sample as drawn, with its own record; collect "
            "adds answers and spares. If the ids were recoded on purpose, rename their column."
        )
    if differences.possible:
        notify(
            f"The sample may not be the one that its record describes. {differences.possible}"
            "Unless it was edited on purpose, check that the record is its own."
        )


def _check_losses(
    groups: Groups, lost: Floats, lost_strata: list[int], names: str, missing: str
) -> None:
    losses = []
    if lost.any():
        losses.append(f"{counted(lost.sum(), 'row')} of stratum {named(groups, lost > 0)}")
    if lost_strata:
        losses.append(f"all of stratum {listing(lost_strata)}")
    if not losses:
        return
    cause = f"The sample has lost {' and '.join(losses)} since it was drawn. {names}".strip()
    if missing == "ratio":
        raise InputError(
            f"{cause} missing='ratio' fills in from a unit's own row. Restore the rows, as collect "
            "does, or use missing='reweight'."
        )
    if missing == "error":
        raise InputError(
            f"{cause} For part of the population, keep every row and use by, or take the rows "
            "that are left as a domain with missing='drop'. For nonresponse, use "
            "missing='reweight'."
        )
    if missing == "drop":
        notify(f"{cause} The estimate covers only units like those that are left.")
    elif lost_strata:
        raise InputError(
            f"{cause} No row is left to stand for a lost stratum. Restore its rows, or estimate "
            "for the rest of the population with missing='drop'."
        )
    else:
        notify(f"{cause} The rows that are left stand for their whole strata.")


def _check_weights(frame: pd.DataFrame, name: str, weight: Floats) -> None:
    given = _optional_numbers(frame, name)
    if given is not None and not np.allclose(given, weight, rtol=ROUNDING, atol=0):
        notify(
            f"Column {name!r} is not used, and differs from the weights that are: each stratum's "
            "size over the number of units drawn from it."
        )
