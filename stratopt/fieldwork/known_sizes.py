"""Strata and post-strata of a sample: which rows are in each, and how large each is."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import number
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.frames.columns import find_column, numeric_column
from stratopt.frames.labels import Groups, group_rows, label_key, label_text
from stratopt.frames.units import rows_text

T = TypeVar("T")
Sizes = Hashable | Mapping[Any, float]  # a column, or a size for each label
ROUNDING = 1e-6  # relative: what a spreadsheet may do to a weight
MOST_UNITS = 2**53
FOR_AREAS = "For sizes that are areas or shares, give fpc=False (--no-fpc)."


def named(groups: Groups, which: Mask) -> str:
    return listing([label_text(groups.labels[group]) for group in np.flatnonzero(which)])


def _by_number(texts: Iterable[str]) -> dict[float, str]:
    """The texts that read as a number which no other does."""
    spellings: dict[float, list[str]] = {}
    for text in texts:
        with suppress(ValueError):
            spellings.setdefault(float(text), []).append(text)
    return {value: found[0] for value, found in spellings.items() if len(found) == 1}


def spelled_as(labels: Collection[str], given: Mapping[str, T]) -> dict[str, T]:
    """`given` with its keys spelled like these labels: 1 as 1.0, if no other is that number."""
    if all(label in given for label in labels):
        return dict(given)
    ours = _by_number(labels)
    spelling = {text: ours.get(value, text) for value, text in _by_number(given).items()}
    return {spelling.get(text, text): item for text, item in given.items()}


def row_counts(codes: Ints, groups: Groups) -> Floats:
    return np.bincount(codes, minlength=len(groups.labels)).astype(np.float64)


def labelled_groups(
    frame: pd.DataFrame, columns: Any, noun: str, rows: Ints | None = None
) -> Groups:
    groups = group_rows(frame, columns)
    if (blank := groups.codes < 0).any():
        raise InputError(
            f"The {noun} is missing in {counted(blank.sum(), 'row')} ({rows_text(blank, rows)}). "
            f"Fill in {listing(map(repr, groups.names))}: every sampled unit needs one."
        )
    return groups


def sized_groups(
    frame: pd.DataFrame,
    columns: Any,
    sizes: Sizes,
    option: str,
    counts_units: bool,
    among: Mask | None = None,
) -> tuple[Groups, Floats]:
    """The groups that `columns` make, and their population sizes. `option` is the columns' own.

    Rows that are not `among` those to group get the code -1.
    """
    noun = option.replace("_", "-")
    rows = np.arange(len(frame)) if among is None else np.flatnonzero(among)
    codes, frame = np.full(len(frame), -1), frame if among is None or among.all() else frame[among]
    groups = labelled_groups(frame, columns, noun, rows)
    if isinstance(sizes, Mapping | pd.Series):
        size = _from_mapping(groups, sizes, option)
    elif isinstance(sizes, Hashable):
        size = _from_column(frame, groups, sizes, noun, rows)
    else:
        raise InputError(f"{option}_size must be a column's name, or a size for each label.")
    if counts_units and (over := row_counts(groups.codes, groups) > size).any():
        raise InputError(
            f"There are more sampled rows than units in {noun} {named(groups, over)}. "
            f"{option}_size must count the whole population; check it, and look for repeated rows. "
            f"{FOR_AREAS}"
        )
    codes[rows] = groups.codes
    return replace(groups, codes=codes), size


def notice_fractions(sizes: Floats) -> None:
    """Point out sizes that are not whole, since the correction is wrong for areas and shares."""
    if len(fractions := sizes[sizes != np.rint(sizes)]):
        notify(
            f"A size of {fractions[0]:,.10g} is not whole, but is taken as a number of units, so "
            "the finite population correction makes the standard error smaller. "
            f"{FOR_AREAS} If they do count units, say so with fpc=True (--fpc)."
        )


def sizes_from_weights(
    frame: pd.DataFrame, groups: Groups, name: Hashable, counts_units: bool
) -> Floats:
    """The sum of each stratum's weights, which must all be the same."""
    title, weight = f"Column {find_column(frame, name)!r}", numeric_column(frame, name)
    _check_positive(title, weight, "what each row stands for")
    if counts_units and (light := weight < 1 - ROUNDING).any():
        raise InputError(
            f"{title} must hold the number of units that each row stands for, from 1, but has "
            f"{weight[light][0]:g} ({rows_text(light)}). Give weights that add up to the "
            f"population. {FOR_AREAS}"
        )
    held = row_counts(groups.codes, groups)
    size = np.asarray(np.bincount(groups.codes, weight), np.float64)
    unequal = ~np.isclose(weight, (size / held)[groups.codes], rtol=ROUNDING, atol=0)
    if unequal.any():
        where = f"stratum {named(groups, row_counts(groups.codes[unequal], groups) > 0)}"
        raise InputError(
            f"{title} varies within {where if groups.names else 'the sample'}. Name every column "
            "that defines the strata with stratum. For unequal weights within a stratum, use a "
            "general package such as R's survey."
        )
    return np.where(np.isclose(size, np.rint(size), rtol=ROUNDING, atol=0), np.rint(size), size)


def _check_positive(title: str, values: Floats, content: str, rows: Ints | None = None) -> None:
    if (bad := ~((values > 0) & (values <= MOST_UNITS))).any():
        raise InputError(
            f"{title} must hold {content}, above 0 and at most {MOST_UNITS:.0e}, but has "
            f"{values[bad][0]:g} ({rows_text(bad, rows)}). Correct it."
        )


def _from_column(
    frame: pd.DataFrame, groups: Groups, name: Hashable, noun: str, rows: Ints
) -> Floats:
    title, values = f"Column {find_column(frame, name)!r}", numeric_column(frame, name)
    _check_positive(title, values, f"the size of each {noun}", rows)
    size = np.empty(len(groups.labels))
    size[groups.codes] = values
    if (varying := row_counts(groups.codes[values != size[groups.codes]], groups) > 0).any():
        raise InputError(
            f"{title} varies within {noun} {named(groups, varying)}. Give every row of a {noun} "
            "the same size, and name every column that defines it."
        )
    return size


def _from_mapping(
    groups: Groups, sizes: "Mapping[Any, float] | pd.Series[Any]", option: str
) -> Floats:
    given: dict[str, float] = {}
    for label, size in sizes.items():
        text = label_text(label if isinstance(label, tuple) else [label])
        if text in given:
            raise InputError(f"{option}_size gives {text} twice. Give each size once.")
        given[text] = number(f"{option}_size of {text}", size, least=0, most=MOST_UNITS)
    sampled = [label_text(label) for label in groups.labels]
    given = spelled_as(sampled, given)
    if len(set(sampled)) < len({label_key(label) for label in groups.labels}):
        raise InputError(f"Labels that hold ' / ' are ambiguous. Give {option}_size as a column.")
    if unknown := [text for text in sampled if not given.get(text)]:
        raise InputError(f"{option}_size has no size for {listing(unknown)}. Give one for each.")
    size_of_sampled = np.array([given.pop(text) for text in sampled], np.float64)
    if unsampled := [text for text, size in given.items() if size]:
        raise InputError(
            f"{option}_size has {listing(unsampled)}, where no unit was sampled. Merge each with "
            "a neighbour, or leave it out to estimate for the rest of the population."
        )
    return size_of_sampled
