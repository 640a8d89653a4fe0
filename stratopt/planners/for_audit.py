"""`plan_audit`: a design in the auditor's terms."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv

from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.checks import check_magnitude
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.build import Origin, build_design, stratum_columns
from stratopt.designs.design import Design
from stratopt.designs.record import Sections
from stratopt.designs.totals import Allocated, Proof
from stratopt.frames.fingerprints import values_digest
from stratopt.frames.group_moments import group_moments
from stratopt.frames.units import complete_units, in_memory, read_units
from stratopt.requests.audit import AuditRequest
from stratopt.requests.goal import Limit

from .capped_weights import fewest_items

_MARGIN = 1e-9  # relative; keeps rounding from putting a limit just past the tolerable amount


def worst_limit(projected: float, cap: float, confidence: float) -> float:
    """The highest gamma limit for this projection, where no weighted error can pass `cap`.

    The variance Σz² + w² is then at most cap · (Σz + cap), as if every error were that large.
    """
    return float(cap * gammaincinv(projected / cap + 1, confidence)) if cap else projected


def _cap(tolerable: float, expected: float, confidence: float) -> float:
    """The greatest at which the expected misstatement still gives a limit within the tolerable."""
    share = expected / tolerable

    def excess(log_cap: float) -> float:
        return worst_limit(share, math.exp(log_cap), confidence) - 1

    least = math.log(1e-12)
    return (
        tolerable
        * math.exp(least if excess(least) > 0 else brentq(excess, least, 0))
        * (1 - _MARGIN)
    )


def _notices(x: Floats, keys: Floats, sample_size: int) -> list[str]:
    notices = []
    if (credits := x[keys < 0]).size:
        notices.append(
            f"Set apart {counted(credits.size, 'credit')} of {credits.sum():,.2f} in all. No limit "
            "covers them: test them separately, or sample them by size with credits='absolute'."
        )
    if zeros := np.count_nonzero(keys == 0):
        notices.append(f"Set apart {counted(zeros, 'item')} with a book value of 0.")
    if sample_size == np.count_nonzero(keys > 0):
        notices.append(
            "The plan examines every item. Check that tolerable is an amount, or a share such as "
            "'2%'; more strata may also help."
        )
    return notices


@reads_named_columns
@takes(AuditRequest)
def plan_audit(request: AuditRequest) -> Design:
    """The smallest stratified sample whose gamma limit can accept a population as it is expected.

    Whenever the sample projects no more overstatement than `expected`, the upper limit from
    `estimate(..., interval="gamma", side="upper")` is at most `tolerable`, wherever the errors lie.
    For that, no item's weight times its book value may pass a cap.

    Args:
        data, x: The ledger and its column of book values; or the values themselves.
        tolerable, expected: Misstatements: amounts, or shares of the book value such as "2%".
        confidence: Of the one-sided limit, from 0.8.
        strata: The most strata to use. Items that are set apart come on top.
        credits: "apart" leaves negative amounts out of the sample, and "absolute" stratifies on
            absolute amounts. Zeros, which cannot be overstated, are always set apart.
        min_n: The least sample in a stratum that is not taken whole.
        missing: "error", or "drop" to leave out and count rows with no book value.
    """
    units = read_units(in_memory(request.data, request.x, {}), request.x, {})
    units = complete_units(units, request.missing)
    x = units.columns["x"]
    check_magnitude(units.title("x"), x.min(), x.max())
    keys = np.abs(x) if request.credits == "absolute" else x
    ordered = np.sort(keys) + 0.0
    apart = np.unique([0, *(np.searchsorted(ordered, 0, side) for side in ("left", "right"))])
    if not len(amounts := ordered[apart[-1] :]):
        raise InputError(
            f"{units.title('x')} has no positive amount. For a ledger of credits, give "
            "credits='absolute'."
        )
    book = math.fsum(amounts.tolist())
    settings = request.settings(book)
    expected, confidence = settings["expected"], settings["confidence"]
    cap = _cap(settings["tolerable"], expected, confidence)
    plan = fewest_items(amounts, cap, settings["strata"], settings["min_n"])
    cuts = np.concatenate((apart[:-1], plan.cuts + apart[-1]))
    lower, upper = ordered[cuts[:-1]], ordered[cuts[1:] - 1]
    taken = np.concatenate((np.zeros(len(apart) - 1), plan.sample_sizes)).astype(np.float64)
    size, mean, squares = group_moments(np.searchsorted(upper, keys), x, len(upper))
    ones = np.ones(len(size))
    strata = Strata(size, size * squares / np.maximum(size - 1, 1), mean, taken, taken, ones, ones)
    table = stratum_columns(strata, taken, lower.tolist(), upper.tolist())
    if len(apart) > 1:
        table["take_none"] = (taken == 0).tolist()
    sampled = (taken > 0) & (taken < size)
    reach = float((size * upper / np.maximum(taken, 1))[sampled].max(initial=0))
    audit = {
        "book_value": book,
        "cap": cap,
        "limit_with_no_error": worst_limit(0.0, reach, confidence),
        "limit_as_expected": worst_limit(expected, reach, confidence),
    }
    n = int(taken.sum())
    design = build_design(
        "size",
        "exact",
        Allocated(strata, taken, Limit("n", n), False, 1),
        Proof("sample_size", n, plan.bound),
        table=table,
        settings={**units.names, **settings, "allocation": "audit"},
        sections=Sections("x", audit=audit),
        origin=Origin(values_digest(x), units.dropped),
        notices=[*units.notices, *_notices(x, keys, n)],
        boundaries=upper[:-1].tolist(),
    )
    notify(*design.notices)
    return design
