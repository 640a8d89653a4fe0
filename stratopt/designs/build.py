"""The one place where a Design is built, from strata, sample sizes and a proof."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.limits import TOLERANCE
from stratopt.frames.fingerprints import fingerprint_text
from stratopt.requests.goal import Limit

from .design import Design
from .record import Kind, Omission, Sections
from .sample_notices import sample_notices
from .totals import Allocated, Proof, Totals, totals_by


class Origin(NamedTuple):
    """The frame that a design was built on."""

    digest: int
    dropped: int


def stratum_columns(
    strata: Strata, units: Floats, lower: list[Any] | None = None, upper: list[Any] | None = None
) -> dict[str, list[Any]]:
    blank = [None] * len(units)
    columns = {
        "stratum": list(range(1, len(units) + 1)),
        "lower": lower or blank,
        "upper": upper or blank,
        "population_size": strata.size.astype(np.int64).tolist(),
        "sample_size": units.astype(np.int64).tolist(),
        "mean": blank if strata.mean is None else strata.mean.tolist(),
        "sd": np.sqrt(strata.spread / strata.size).tolist(),
        "take_all": (units == strata.size).tolist(),
    }
    if (strata.response < 1).any():
        columns["response_rate"] = strata.response.tolist()
    return columns


def omission(strata: Strata, units: Floats) -> Omission:
    total = strata.total
    rrmse = math.sqrt(strata.error(units)) / abs(total) if total else None
    return Omission(0.0 - strata.left_out, rrmse)


def _proof_fields(proof: Proof) -> dict[str, Any]:
    criterion, objective, bound, _ = proof
    gap = None
    if objective is not None and bound is not None:
        if bound > objective * (1 + TOLERANCE):
            raise RuntimeError(f"A bound of {bound!r} exceeds {objective!r}. Please report this.")
        objective, bound = float(objective), float(min(max(bound, 0.0), objective))
        gap = (objective - bound) / objective if objective else 0.0
    return {
        "criterion": criterion,
        "objective": objective,
        "lower_bound": bound,
        "gap": gap,
        "optimal": gap is not None and gap <= TOLERANCE,
    }


def design_of(
    kind: Kind,
    method: str,
    totals: Totals,
    target: Limit,
    proof: Proof,
    *,
    table: Mapping[str, list[Any]],
    settings: dict[str, Any],
    details: dict[str, Any],
    origin: Origin | None,
    notices: Iterable[str],
    boundaries: Iterable[float],
    figures: dict[str, float | None] | None = None,
) -> Design:
    """As `build_design`, from the totals of its strata."""
    proven, notices = _proof_fields(proof), [*notices, *sample_notices(totals, target, table)]
    if proof.is_cut_short and not proven["optimal"] and settings.get("time_limit") is None:
        notices.append(
            "The search stopped at its default limit on work. A time_limit (--time-limit) lets it "
            "go on, for a design or a bound that may be a little better."
        )
    return Design(
        kind=kind,
        method=method,
        boundaries=tuple(boundaries),
        closed=settings.get("closed", "upper"),
        **{**totals.precision(), "srs_variance": totals.srs_variance, **(figures or {})},
        cost=None if totals.cost is None else totals.cost + target.overhead,
        **proven,
        fingerprint=None if origin is None else fingerprint_text(origin.digest),
        dropped=0 if origin is None else origin.dropped,
        notices=tuple(notices),
        settings=settings,
        details=details,
        _columns=table,
    )


def build_design(
    kind: Kind,
    method: str,
    allocated: Allocated,
    proof: Proof,
    *,
    table: dict[str, list[Any]],
    settings: dict[str, Any],
    sections: Sections,
    origin: Origin | None = None,
    notices: Iterable[str] = (),
    figures: dict[str, float | None] | None = None,
    boundaries: Iterable[float] = (),
) -> Design:
    """Make a Design from allocated strata and what is proven of them.

    `figures` replace those that the strata would give, such as a variance that is not known.
    """
    (totals,) = totals_by(allocated, np.array([0, len(allocated.units)]))
    return design_of(
        *(kind, method, totals, allocated.target, proof),
        table=table,
        settings=settings,
        details=sections.to_details(),
        origin=origin,
        notices=notices,
        boundaries=boundaries,
        figures=figures,
    )


def with_sections(design: Design, **parts: Any) -> Design:
    return replace(design, details=replace(Sections.of(design), **parts).to_details())
