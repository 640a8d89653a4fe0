"""The sections of an audit's report that stand where a survey's has its precision and proof."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from stratopt.base.formatting import short_number
from stratopt.designs.audit_text import audit_verdict
from stratopt.designs.design import Design
from stratopt.designs.match_frame import column_of
from stratopt.planners.for_audit import plan_audit
from stratopt.planners.remake import Recipe

from . import markup
from .wording import exact_percent

_ASKED = ("tolerable", "expected", "confidence", "strata", "credits", "min_n", "missing")
_CREDITS = {"apart": "Set apart, and not sampled", "absolute": "Sampled by absolute amount"}


@dataclass(frozen=True)
class AuditRecipe(Recipe):
    @property
    def function(self) -> Any:
        return plan_audit


def is_audit(design: Design) -> bool:
    return "audit" in design.details


def audit_recipe(design: Design, frame: pd.DataFrame, x: Any) -> Recipe:
    name = x or column_of(frame, design.settings.get("x")) or frame.columns[0]
    options = {"x": name, **{k: design.settings[k] for k in _ASKED}}
    for amount in ("tolerable", "expected"):  # a share of the book value ends in rounding error
        options[amount] = float(f"{options[amount]:.13g}")
    return AuditRecipe(design.kind, frame, options)


def headline(design: Design) -> dict[str, str]:
    return {
        "Items": short_number(design.population_size),
        "Sample": short_number(design.sample_size),
        "Book value sampled from": short_number(design.details["audit"]["book_value"]),
        "Tolerable misstatement": short_number(design.settings["tolerable"]),
    }


def verdict(design: Design) -> str:
    """What is proven of the plan, and what the paper does not claim."""
    text = (
        "This paper records a statistical sample and its arithmetic. It claims compliance with no "
        "auditing standard, and the conclusion is the auditor's."
    )
    return "\n".join([markup.paragraph(audit_verdict(design)), markup.paragraph(text, "aside")])


def request(design: Design) -> str:
    settings = design.settings
    asked = {
        "Book values": settings.get("x") or "",
        "Tolerable misstatement": f"{settings['tolerable']:,.2f}",
        "Expected misstatement": f"{settings['expected']:,.2f}",
        "Confidence, one-sided": exact_percent(settings["confidence"]),
        "Strata, at most": str(settings["strata"]),
        "Least sample in a stratum": str(settings["min_n"]),
        "Credits": _CREDITS[settings["credits"]],
    }
    return markup.section("request", "What was asked", markup.facts(asked))
