"""Why a figure is blank, or should not be taken at its word."""

from collections.abc import Iterable
from enum import Enum

from stratopt.base.formatting import listing


class Doubt(Enum):
    NO_UNITS = "no sampled unit has a value, so there is no estimate."
    ONE_UNIT = "one sampled unit cannot show how units vary, so there is no standard error."
    ONLY_SINGLE_UNITS = (
        "every stratum has one sampled unit, so there is no variance to average and no standard "
        "error. Use single_unit='adjust', or merge strata."
    )
    ZERO_DENOMINATOR = "the estimated total of x is 0, so there is no ratio."
    NO_SPREAD = (
        "the standard error is 0 because the sample shows no variation. Units outside the sample "
        "may still differ, so no interval is given. For rare errors, interval='gamma' (amounts) "
        "and interval='beta' (proportions) give one."
    )
    HIDDEN_STRATUM = (
        "a heavily weighted stratum shows no variation, and one differing unit there would "
        "outweigh all that the standard error rests on, so no interval is given. Use "
        "interval='gamma' (amounts) or interval='beta' (proportions)."
    )
    FLAT_STRATUM = (
        "a heavily weighted stratum shows no variation, and one differing unit there would move "
        "the estimate out of its interval. Unless no unit there can differ, use interval='gamma' "
        "(amounts) or interval='beta' (proportions)."
    )
    RARE_AMOUNT = (
        "few sampled values differ from 0 or from x, and this interval then misses far more often "
        "than it says. Use interval='gamma' for the amounts (for audited values, with "
        "estimator='difference'), or interval='beta' for a proportion."
    )
    RARE_ANSWER = (
        "few sampled units are on one side, and this interval may then miss more often than it "
        "says. Use interval='beta' for a proportion, or interval='gamma' for amounts."
    )
    UNDERSTATED = (
        "some errors are negative (understatements). The estimate nets them. The limit counts "
        "them as 0, so it bounds the overstatement, and the other side has no limit."
    )
    ABOVE_BOOK = (
        "some errors are larger than their book value. They count in full, but the gamma limit "
        "assumes that no error outside the sample is, and may be too low."
    )
    CAUTIOUS_BETA = (
        "the rarer answer was seen too seldom at the greatest weight to show its variance, so the "
        "limits allow for that weight and are wider than Korn and Graubard's own."
    )
    THIN_BETA = (
        "a heavily weighted stratum shows one answer too seldom to show its variance, and the beta "
        "limits may then miss far more often than they say. Use interval='gamma', which holds."
    )
    FEW_EFFECTIVE_DF = (
        "the variance rests on a few sampled units, so the interval is likely too narrow. "
        "interval='satterthwaite' allows for that, and is much wider."
    )
    NO_DF = (
        "no stratum has two sampled units, which leaves no degrees of freedom for a t interval. "
        "Use larger domains or strata."
    )
    TAKE_ALL_DF = (
        "most degrees of freedom come from take-all strata, which say nothing of the sampling "
        "error. The interval is likely too narrow."
    )
    OPEN_QUANTILE = (
        "too few sampled units lie beyond the quantile to close its interval, so a limit or the "
        "standard error is blank."
    )
    TIED_QUANTILE = (
        "so much weight lies on the estimated quantile itself that its lower limit may be too "
        "high. Estimate the proportion at or below a value instead."
    )


def doubt_notices(doubted: Iterable[tuple[Doubt, str]]) -> list[str]:
    """A notice for each kind of doubt, naming the figures that it applies to."""
    names: dict[Doubt, list[str]] = {}
    for doubt, name in doubted:
        names.setdefault(doubt, []).append(name)
    return [f"For {listing(found)}: {doubt.value}" for doubt, found in names.items()]
