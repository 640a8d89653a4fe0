"""An audit's plan in words: what it promises, what is proven, and what is not."""

from stratopt.base.formatting import percent, short_number

from .record import DesignRecord


def audit_verdict(design: DesignRecord) -> str:
    most = f"with at most {design.settings['strata']} strata by amount"
    rule = (
        "keeps every sampled stratum's weight times its greatest amount within "
        f"{short_number(design.details['audit']['cap'])}, the cap that keeps the plan's promise"
    )
    if design.optimal:
        return f"Proven optimal: {most}, no smaller sample {rule}."
    least = short_number(design.lower_bound)
    return f"Not proven optimal: {most}, it is only shown that no sample under {least} {rule}."


def audit_findings(design: DesignRecord) -> list[str]:
    settings, audit = design.settings, design.details["audit"]
    book, level = audit["book_value"], f"{100 * settings['confidence']:.10g}%"

    def amount(value: float) -> str:
        return f"{short_number(value)} ({percent(value / book)})"

    signs, basis = [], ""
    if settings["credits"] == "absolute":
        signs = ["The strata are of absolute amounts; mean and sd keep the signs."]
        basis = " in absolute amounts"
    return [
        *signs,
        f"Book value {short_number(book)}{basis}; misstatement "
        f"tolerable {amount(settings['tolerable'])}, expected {amount(settings['expected'])}",
        f"With no error found, the {level} upper gamma limit is "
        f"{amount(audit['limit_with_no_error'])}",
        "Promise: if every item is examined, none is overstated by more than its book value, and "
        f"the projected overstatement is at most the expected, the limit is at most "
        f"{amount(audit['limit_as_expected'])}, wherever the errors lie.",
        audit_verdict(design),
        "Not proven: that the sample will project no more than expected (if the true misstatement "
        "is as expected, up to about half of all samples project more); or the gamma limit's "
        "confidence, which rests on simulation.",
    ]
