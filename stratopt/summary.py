"""A design in words: its table, its precision, and exactly what was proven."""

import math
from html import escape
from typing import TYPE_CHECKING, Any

from .errors import counted
from .groups import label_text
from .text import exact_number, percent, printable, short_number, table_text

if TYPE_CHECKING:
    from .design import Design

_CRITERIA = {
    "variance": "variance",
    "mean_squared_error": "mean squared error",
    "sample_size": "sample size",
    "cost": "cost",
}
_RULES = {
    "shares": "by the given shares",
    "sample_sizes": "given",
    "optimal": "by N S / sqrt(cost)",
}
_MARKS = {"certainty": "certainty", "take_none": "take-none", "take_all": "take-all"}


def heading(design: "Design") -> str:
    settings, strata = design.settings, len(design._columns["stratum"])
    subject = settings.get("x") or " by ".join(settings.get("stratum", ()))
    text = counted(strata, "stratum", "strata") + (f" of {subject}" if subject else "")
    if design.kind == "domains":
        domains = counted(len(design.details["domains"]), "domain")
        text += f" in {domains} of {' by '.join(settings['by'])}"
    if design.population_size is None:
        return f"{text}: sample {design.sample_size:,}"
    return f"{text}: sample {design.sample_size:,} of {counted(design.population_size, 'unit')}"


def table_cells(design: "Design", most: int | None = None) -> dict[str, list[str]]:
    columns = {name: values[:most] for name, values in design._columns.items()}
    cells = {"stratum": [str(h) for h in columns["stratum"]]}
    for name in design.details.get("label_columns", ()):
        cells[name] = [str(label) for label in columns[name]]
    ends = short_number if design.kind == "distribution" else exact_number
    formats: dict[str, Any] = {"lower": ends, "upper": ends, "boundary": ends}
    shows_cuts = design.settings.get("round_to") is not None or design.method != "exact"
    ranges = ("lower", "upper", *(["boundary"] * shows_cuts), "width", "share")
    for name in (*ranges, "population_size", "sample_size", "mean", "sd"):
        if any(value is not None for value in columns.get(name, ())):
            cells[name] = [formats.get(name, short_number)(value) for value in columns[name]]
    for name in ("response_rate", "cost"):
        if name in columns:
            cells[name] = [short_number(value) for value in columns[name]]
    marks = [
        next((mark for name, mark in _MARKS.items() if name in columns and columns[name][h]), "")
        for h in range(len(columns["stratum"]))
    ]
    if any(marks):
        cells["note"] = marks
    return cells


def _boundary_lines(design: "Design") -> list[str]:
    if not design.boundaries:
        return []
    show = short_number if design.kind == "distribution" else exact_number
    side = "below" if design.closed == "upper" else "above"
    values = "  ".join(map(show, design.boundaries))
    lines = [f"Boundaries: {values}  (a value on one goes to the stratum {side})"]
    if on_y := design.details.get("y_boundaries"):
        lines.append(f"On the y scale: {'  '.join(map(short_number, on_y))}")
    return lines


def _precision_lines(design: "Design") -> list[str]:
    details, lines = design.details, []
    if rated := [domain for domain in details.get("domains", ()) if domain["cv"] is not None]:
        worst = max(rated, key=lambda domain: domain["cv"])
        lines.append(
            f"Highest CV of a domain: {percent(worst['cv'])}, in {label_text(worst['labels'])}"
        )
    if "proxy_cvs" in details:  # a blend is the standard error of no one total
        lines.append(f"CV {percent(design.cv)}")
    elif design.variance is not None:
        error = f"standard error of the total {short_number(math.sqrt(design.variance))}"
        lines.append(
            error.capitalize() if design.cv is None else f"CV {percent(design.cv)}, {error}"
        )
    elif design.cv is not None:
        lines.append(f"CV {percent(design.cv)}, with no finite population correction")
    if (margin := design.settings.get("margin")) is not None:
        level, subject = percent(design.settings["confidence"]), design.settings["margin_of"]
        line = f"Margin within {short_number(margin)} for the {subject}, at {level} confidence"
        if design.total is not None and design.population_size:
            value = design.total / (design.population_size if subject == "mean" else 1)
            line += f"; the {subject} is {short_number(value)}"
        lines.append(line)
    if design.srs_variance and design.variance is not None:
        gain = "none is left here"
        if design.variance:
            ratio = design.srs_variance / design.variance
            gain = f"{short_number(ratio, 3)} times this design's variance"
        srs_cv = math.sqrt(design.srs_variance) / abs(design.total) if design.total else None
        lines.append(
            f"Simple random sampling of {design.sample_size:,}: "
            + (f"CV {percent(srs_cv)}, {gain}" if srs_cv else gain)
        )
    if details.get("bias"):
        lines.append(
            f"The take-none stratum biases the total by {short_number(details['bias'])}; "
            f"relative root mean squared error {percent(details['rrmse']) or 'undefined'}"
        )
    if design.cost is not None:
        lines.append(f"Cost {short_number(design.cost)}")
    if "rounding_loss" in details:
        loss = percent(details["rounding_loss"]) or short_number(design.objective)
        lines.append(
            f"Round boundaries add {loss} to the {_CRITERIA.get(design.criterion, 'variance')}"
        )
    return lines


def proof_text(design: "Design") -> str:
    what = _CRITERIA.get(design.criterion, design.criterion)
    if design.kind == "distribution" and design.method == "grid":
        return (
            f"Objective {short_number(design.objective)}: the least on a grid, refined until no "
            f"boundary moved by more than {design.details['tolerance']:.2g}. Not a proof for "
            "boundaries off that grid."
        )
    if design.gap is None:
        if design.kind in ("categories", "summary"):
            rule = design.settings.get("allocation", "given")
            return f"Not optimised: the allocation is {_RULES.get(rule, rule)}."
        return f"Not proven optimal: method {design.method} gives no bound."
    if design.criterion == "proportional_variance":
        state = (
            "Proven optimal"
            if design.optimal
            else f"Not proven optimal (gap {percent(design.gap)})"
        )
        return (
            f"{state} for the proportional formula (N/n)(1 - n/N) sum N_h S_h^2, with fractional "
            "n_h. That is no claim about the rounded sample sizes above."
        )
    if not design.optimal:
        return (
            f"Not proven optimal: the least {what} possible is at most {percent(design.gap)} below "
            f"this one (bound {short_number(design.lower_bound)})."
        )
    choices = (
        "sample sizes"
        if design.kind in ("categories", "summary")
        else "boundaries and sample sizes"
    )
    return f"Proven optimal: no {choices} within these settings give a lower {what}."


def caveat(design: "Design") -> str | None:
    variable, settings = design.details["variable"], design.settings
    if variable == "model":
        return "The CV is anticipated under the model, and holds only as far as the model does."
    if variable == "x":
        name = settings.get("x") or "the size variable"
        return f"The CV is computed on {name} itself, so it is optimistic for any other variable."
    if variable == "y":
        name = settings.get("y") or "y"
        if isinstance(name, list):
            each = ", ".join(f"{y} {percent(cv)}" for y, cv in design.details["proxy_cvs"].items())
            return f"The CV is the root mean square of the proxies' own: {each}."
        return f"The CV is that of {name} as the frame has it, so it is optimistic for new values."
    return None


def merged_cells(design: "Design") -> dict[str, list[str]]:
    """The cells that make up the stratum "Combined"."""
    merged, names = design.details.get("merged", []), design.details.get("label_columns", [])
    cells = {name: [str(cell["labels"][k]) for cell in merged] for k, name in enumerate(names)}
    return {**cells, "population_size": [f"{cell['population_size']:,}" for cell in merged]}


def findings(design: "Design") -> list[str]:
    lines = [*_boundary_lines(design), *_precision_lines(design), proof_text(design)]
    return [*lines, note] if (note := caveat(design)) else lines


def _more(design: "Design", most: int | None) -> list[str]:
    hidden = len(design._columns["stratum"]) - most if most else 0
    return [f"... and {counted(hidden, 'more stratum', 'more strata')}"] if hidden > 0 else []


def design_text(design: "Design", most: int | None = 200) -> str:
    left = [*design.details.get("label_columns", ()), "note"]
    table = table_text(table_cells(design, most), left)
    lines = [printable(line) for line in findings(design)]
    if design.details.get("merged"):
        cells = {name: texts[:most] for name, texts in merged_cells(design).items()}
        count = counted(len(design.details["merged"]), "cell")
        lines = [f"Combined holds {count}:", table_text(cells, left), "", *lines]
    return "\n".join([printable(heading(design)), "", table, *_more(design, most), "", *lines])


def table_html(cells: dict[str, list[str]], attributes: str = "") -> str:
    head = "".join(f"<th>{escape(printable(name))}</th>" for name in cells)
    body = "\n".join(
        "<tr>" + "".join(f"<td>{escape(printable(cell))}</td>" for cell in row) + "</tr>"
        for row in zip(*cells.values(), strict=True)
    )
    return f"<table{attributes}><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def design_html(design: "Design", most: int = 200) -> str:
    lines = "<br>".join(escape(line) for line in (*_more(design, most), *findings(design)))
    table = table_html(table_cells(design, most))
    return f"<div><p><b>{escape(heading(design))}</b></p>{table}<p>{lines}</p></div>"
