"""What a user should know of a design's sample sizes and target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.formatting import counted, listing, percent, short_number
from stratopt.requests.goal import Limit

from .totals import Totals

_LIKELY = 0.05  # a chance of too few answers that is worth a notice
_MOST_MIN_N = 50  # a higher min_n is not worth suggesting


def _margin_doubt(totals: Totals, target: Limit) -> str | None:
    """A notice for a margin that looks meant for the other statistic."""
    population = totals.population_size
    typical = np.inf if totals.gross is None else totals.gross / population
    start = f"The margin of {target.value:,.15g} is for the {target.margin_of}"
    if target.margin_of == "total":
        if totals.sample_size > 0.9 * population and target.value < typical < np.inf:
            return f"{start}, and needs nearly a census. For the mean, give --margin-of mean."
    elif target.value > typical or 0 < 1e4 * totals.coarsest < target.variance(population, None):
        mean = (
            "" if totals.total is None else f", which is {short_number(totals.total / population)}"
        )
        return f"{start}{mean}. If it is for the total, give margin_of='total' (--margin-of total)."
    return None


def _chance_of_too_few(sizes: Floats, taken: Floats, rates: Floats) -> float:
    """The chance that some stratum gets no answer, or only one though it has more units."""
    none = (1 - rates) ** taken
    one = np.where(sizes > 1, taken * rates * (1 - rates) ** (taken - 1), 0.0)
    return float(1 - np.prod(1 - none - one))


def _response_notice(table: Mapping[str, list[Any]]) -> str | None:
    names = "population_size", "sample_size", "response_rate"
    sizes, taken, rates = (np.array(table[name], np.float64) for name in names)
    at_risk = (taken > 0) & (rates < 1)
    sizes, taken, rates = sizes[at_risk], taken[at_risk], rates[at_risk]
    if (chance := _chance_of_too_few(sizes, taken, rates)) <= _LIKELY:
        return None
    text = (
        f"At these response rates, there is a {percent(chance)} chance that some stratum gets too "
        "few answers for a variance, and estimate must then be told what to do."
    )
    for least in range(2, _MOST_MIN_N):
        # Solved again, any stratum may fall to min_n: what one gains is saved in the others.
        floor = np.full(len(sizes), float(least))
        if _chance_of_too_few(floor, floor, rates) > _LIKELY:
            continue
        way_out = f"min_n={least} (--min-n {least}) would bring that under {percent(_LIKELY)}"
        if not (is_small := sizes < least).any():
            return f"{text} {way_out}."
        small = np.array(table["stratum"], object)[at_risk][is_small].tolist()
        return (
            f"{text} {way_out}, if every stratum then has so many units. Where one cannot grow "
            f"(see stratum {listing(small)}), merge it with another, or obtain every answer there."
        )
    return f"{text} Use fewer strata."


def sample_notices(totals: Totals, target: Limit, table: Mapping[str, list[Any]]) -> list[str]:
    notices = []
    if totals.total == 0:
        notices.append("The total is 0, so there is no CV. Judge the design by its variance.")
    elif totals.total is not None and abs(totals.total) < 0.2 * (totals.gross or 0.0):
        notices.append(
            f"Positive and negative values nearly cancel (total {totals.total:,.6g}), and a CV "
            "means little where the total is near 0. Judge the design by its standard error."
        )
    if target.name == "margin" and (doubt := _margin_doubt(totals, target)):
        notices.append(doubt)
    if totals.lonely:
        listed = zip(table["stratum"], table["sample_size"], table["population_size"], strict=True)
        lonely = [stratum for stratum, taken, size in listed if taken == 1 and size != 1]
        notices.append(
            f"One sampled unit is too few to estimate a variance, in "
            f"{counted(len(lonely), 'stratum', 'strata')}: {listing(lonely)}. "
            "Use min_n=2, or merge strata."
        )
    elif "response_rate" in table and (risk := _response_notice(table)):
        notices.append(risk)
    if target.name == "n" and totals.sample_size < target.value:
        notices.append(
            f"The design samples {totals.sample_size:,.0f} units, not {target.value:,.0f}: its "
            "strata allow no more, and other strata that would are less precise."
        )
    return notices
