"""The first section, for a reviewer who reads no other."""

from collections.abc import Sequence
from typing import Any

from stratopt.base.formatting import percent
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable

from . import audit_sections, design_sections, markup
from .errors_section import projections
from .estimate_sections import Estimates, estimate_notices, shown_estimates
from .promised_cvs import Promise, promises_table, promises_verdict

_NOT_COVERED = "Units that the design drops or never samples are not covered by its estimates."


def _response(collected: dict[str, Any] | None) -> str:
    """The response rate among the units in scope, as text; empty where all responded."""
    if collected is None:
        return ""
    counts = collected["response"]
    responded, silent = sum(counts["responded"]), sum(counts["refused"] + counts["unanswered"])
    return percent(responded / (responded + silent)) if silent else ""


def _notes(design: Design, tables: Sequence[Estimates]) -> list[str]:
    notices = estimate_notices(tables)
    notes = [*notices.values(), *(text for text in design.notices if text not in notices)]
    leaves_out = design.dropped or StratumTable(design).has("take_none")
    is_said = any("leaves out part of the frame" in text for text in notices)
    if tables and leaves_out and not is_said:
        notes.insert(0, _NOT_COVERED)
    return [markup.subheading("Notes"), markup.notes(notes)] if notes else []


def findings_section(
    design: Design,
    tables: Sequence[Estimates],
    promised: tuple[list[Promise], int],
    collected: dict[str, Any] | None,
    warning: str,
) -> str:
    """The section that sums up the results and the plan.

    `warning` is about the report as a whole, and may be empty.
    """
    kind = audit_sections if audit_sections.is_audit(design) else design_sections
    misstatements = projections(tables, design)
    return markup.section(
        "findings",
        "Findings",
        markup.facts({**kind.headline(design), "Response": _response(collected)}, "headline"),
        markup.paragraph(warning, "warning") if warning else "",
        *misstatements,
        promises_verdict(promised[0]),
        *shown_estimates(tables, has_picture=bool(misstatements)),
        *promises_table(design, *promised),
        *_notes(design, tables),
        markup.subheading("The plan") if tables else "",
        kind.verdict(design),
    )
