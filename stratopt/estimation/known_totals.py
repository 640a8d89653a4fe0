"""What each domain's figure knows of x: its total for an estimator, and its reach for a limit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list, number
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.notices import notify
from stratopt.fieldwork.book_values import (
    SampledFrame,
    edited_strata,
    follows_strata,
    recorded_book,
)
from stratopt.fieldwork.known_sizes import spelled_as
from stratopt.fieldwork.unit_check import size_name
from stratopt.fieldwork.variables import SampleVariable
from stratopt.fieldwork.weights import Fieldwork
from stratopt.frames.columns import file_rows, numeric_column
from stratopt.frames.labels import Groups, label_text
from stratopt.frames.units import rows_text

from .book import Book
from .request import EstimateRequest
from .variance import SampleDomain

_IMPLAUSIBLE = 1e-6  # the chance of a sample this far from a true x_total
_AGREEING = 1e-9  # relative

Known = dict[str, tuple[float, float | None]]  # by domain: the total of x, and the number of units


def _from_design(fieldwork: Fieldwork, name: str, domains: Groups) -> Known | None:
    record, strata = fieldwork.record, fieldwork.strata
    book = recorded_book(record, fieldwork.name_in_frame(name))
    if record is None or book is None or book.total is None:
        return None
    if not domains.names:
        sampled = np.array(record["strata"]["sample_size"]) > 0
        return {"": (math.fsum(book.total[sampled]), None)}
    if strata.numbers is None or not follows_strata(domains, strata, record):
        return None
    owner, known = np.zeros(len(strata.size), np.int64), domains.codes >= 0
    owner[strata.groups.codes[known]] = domains.codes[known]
    totals = np.bincount(owner, book.total[strata.numbers - 1], len(domains.labels))
    return {label_text(k): (float(v), None) for k, v in zip(domains.labels, totals, strict=True)}


def _design_total(fieldwork: Fieldwork, name: str) -> float | None:
    known = _from_design(fieldwork, name, Groups([], [()], np.empty(0, np.int64)))
    return None if known is None else known[""][0]


def _from_frame(
    population: SampledFrame, fieldwork: Fieldwork, name: str, domains: Groups
) -> Known:
    found = population.domain_totals(name, domains.names)
    designed = _design_total(fieldwork, name)
    total = math.fsum(total for total, _ in found.values())
    if designed is not None and not math.isclose(total, designed, rel_tol=_AGREEING):
        raise InputError(
            f"This is not the frame that the sample was drawn from: its {name!r} adds up to "
            f"{total:,.12g}, not {designed:,.12g}. Give that frame, or give x_total."
        )
    sampled = set(map(label_text, domains.labels))
    known: Known = spelled_as(sampled, {label_text(label): pair for label, pair in found.items()})
    if unsampled := sorted(known.keys() - sampled):
        notify(f"The sample has no unit of {listing(unsampled)}, so no estimate.")
    return known


def _given(x_total: Any, domains: Groups) -> dict[str, float]:
    if isinstance(x_total, Mapping | pd.Series):
        if not domains.names:
            raise InputError("x_total has a total for each domain. Name their column with by.")
        labels = {label_text(as_list(label)): total for label, total in x_total.items()}
        totals = {text: number(f"x_total of {text}", total) for text, total in labels.items()}
        return spelled_as(set(map(label_text, domains.labels)), totals)
    if domains.names:
        raise InputError(
            "One x_total is for the whole population, so it cannot go with by. Give one for each "
            "domain, or give the frame (--frame) in its place."
        )
    return {"": number("x_total", x_total)}


def _unlike_frame(
    fieldwork: Fieldwork, population: SampledFrame | None, x: SampleVariable, domains: Groups
) -> str:
    """Where the sample's x or domains are no longer those that the frame's totals are of."""
    frame, spare = fieldwork.frame, f"{fieldwork.prefix}spare"
    if population is not None and (rows := population.strangers(x, domains)).any():
        names = " or ".join(map(repr, (x.name, *domains.names)))
        return (
            f"The sample's {names} differs from the frame's ({rows_text(rows, file_rows(frame))})."
        )
    for name, from_frame, answer in fieldwork.remeasured:
        is_in_its_place = x.name == answer == name
        if is_in_its_place and (np.abs(x.values - numeric_column(frame, from_frame)) > 0).any():
            return f"{x.title} holds the answers, and {from_frame!r} the frame's values."
    is_drawn = np.ones(len(frame), np.bool_)
    if spare in frame and "collected" in (fieldwork.record or ()):
        is_drawn = ~(numeric_column(frame, spare) > 0)
    if len(edited := edited_strata(fieldwork.record, fieldwork.strata, x, is_drawn)):
        return f"{x.title} was changed after the draw, in stratum {listing(edited.tolist())}."
    return ""


def _check_sum(fieldwork: Fieldwork, name: str, given: dict[str, float]) -> None:
    """Check that the domains' given totals add up to the total that the design knows."""
    designed = _design_total(fieldwork, name)
    total = math.fsum(given.values())
    if designed is not None and not math.isclose(total, designed, rel_tol=_AGREEING):
        notify(
            f"x_total adds up to {total:,.12g} over the domains, and the design's total of "
            f"{name!r} is {designed:,.12g}. Each estimate moves with its x_total, and its "
            "standard error does not show that. Check them, or give the frame (--frame) instead."
        )


def _totals(
    request: EstimateRequest,
    fieldwork: Fieldwork,
    population: SampledFrame | None,
    x: SampleVariable,
    domains: Groups,
) -> Known:
    name = x.name
    if population is None:
        source, known = "design", _from_design(fieldwork, name, domains)
    else:
        source, known = "frame", _from_frame(population, fieldwork, name, domains)
    if cause := _unlike_frame(fieldwork, population, x, domains):
        if request.x_total is None:
            raise InputError(
                f"{cause} The {source}'s totals fit only the frame's own values. Use those, which "
                "collect keeps under names that end in _frame, or give x_total."
            )
        notify(f"{cause} x_total must be the total of the values as they are now.")
    if request.x_total is not None:
        given, theirs = _given(request.x_total, domains), known or {}
        if known is None and domains.names:
            _check_sum(fieldwork, name, given)
        differing = [
            f"{stated:,.12g} against {theirs[text][0]:,.12g}" + (f" in {text}" if text else "")
            for text, stated in given.items()
            if text in theirs and not math.isclose(stated, theirs[text][0], rel_tol=_AGREEING)
        ]
        if differing:
            notify(
                f"x_total differs from the {source}'s total of {name!r} over the sampled strata: "
                f"{listing(differing)}. The estimate moves with it, and its standard error does "
                f"not show that. Leave x_total out to use the {source}'s."
            )
        source = "x_total"
        known = {text: (stated, theirs.get(text, (0, None))[1]) for text, stated in given.items()}
    if known is None:
        whole = "each domain" if domains.names else "the population"
        raise InputError(
            f"The {request.estimator} estimator needs x_total, the total of {name!r} over {whole}. "
            "Give it, or give the frame (--frame) that the sample was drawn from."
        )
    if unknown := [text for text in map(label_text, domains.labels) if text not in known]:
        raise InputError(
            f"The {source} has no total for {listing(unknown)}. Use the frame's own labels for "
            "domains, or give x_total for each."
        )
    return known


def _reach(
    fieldwork: Fieldwork, population: SampledFrame | None, size: SampleVariable | None
) -> Book:
    """The greatest book value in each stratum, and the total that no misstatement can pass."""
    record, strata = fieldwork.record, fieldwork.strata
    name = size.name if size is not None else None if record is None else size_name(record)
    book = None if name is None else recorded_book(record, name)
    if book is not None and book.lower is not None and book.upper is not None:
        assert record is not None
        sampled = np.array(record["strata"]["sample_size"]) > 0
        largest = np.maximum(np.abs(book.lower), np.abs(book.upper))
        is_bounded = book.total is not None and (book.lower[sampled] >= 0).all()
        most = (
            float(book.total[sampled].sum()) if book.total is not None and is_bounded else math.inf
        )
        if strata.numbers is not None:
            return Book(largest=largest[strata.numbers - 1], most=most)
        if population is None:
            return Book(largest=np.full(len(strata.size), largest[sampled].max()), most=most)
    if name is not None and population is not None:
        most = float(np.abs(population.values(name)).sum())
        return Book(largest=population.largest(name), most=most)
    if size is None:
        raise InputError("interval='gamma' needs x, the column of book values.")
    notify(
        f"The greatest {name!r} in each stratum is not known, so the sample's own stands in, and "
        "the gamma limit may be too low. Give the frame (--frame)."
    )
    largest = np.zeros(len(strata.size))
    np.maximum.at(largest, strata.groups.codes, np.nan_to_num(np.abs(size.values)))
    return Book(largest=largest)


def domain_books(
    request: EstimateRequest, fieldwork: Fieldwork, x: SampleVariable | None, domains: Groups
) -> list[Book]:
    """One for each domain, still without its rows."""
    is_gamma, population = request.bounds_amounts, None
    if request.estimator is None and request.x_total is not None:
        raise InputError("x_total goes with an estimator: difference, ratio or regression.")
    if request.frame is not None:
        if request.estimator is None and not is_gamma:
            notify("frame has no effect here: it serves an estimator, or a gamma limit on amounts.")
        else:
            population = SampledFrame(
                request.frame, fieldwork.record, fieldwork.strata, fieldwork.name_in_frame
            )
    book = _reach(fieldwork, population, x) if is_gamma else Book()
    if request.estimator is None or x is None:
        return [book] * len(domains.labels)
    known = _totals(request, fieldwork, population, x, domains)
    pairs = (known[label_text(label)] for label in domains.labels)
    return [book._replace(total=total, size=size) for total, size in pairs]


def check_book_total(domain: SampleDomain, x: Floats, x_total: float) -> None:
    """Check x_total against the sample's estimate of it.

    A wrong x_total moves the estimate and leaves no trace in its standard error.
    """
    estimated = domain.total(x)
    reach = -float(stdtrit(max(domain.sampled_df, 1), _IMPLAUSIBLE))
    if abs(estimated - x_total) > reach * math.sqrt(domain.variance(x)) + 1e-9 * abs(x_total):
        notify(
            f"x_total is {x_total:,.10g}, but the sample puts it near {estimated:,.6g}. Check that "
            "it is the total of x over exactly the strata that were sampled."
        )
