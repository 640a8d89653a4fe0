"""A design in words: its table, its precision, and exactly what was proven."""

import math
from functools import partial
from html import escape
from typing import Any

from stratopt.base.checks import as_list
from stratopt.base.formatting import (
    counted,
    exact_number,
    percent,
    printable,
    short_number,
    table_text,
)
from stratopt.base.html_table import table_html
from stratopt.frames.labels import label_text

from .audit_text import audit_findings
from .caveats import caveats, subject_lines
from .precision import precision_columns
from .record import DesignRecord, GroupedCells, Sections, StratumTable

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


_MOST_LIMITS = 40
_EASING = 1.05  # of the limit that shows what a price means


def heading(design: DesignRecord) -> str:
    settings, strata = design.settings, StratumTable(design).count
    subject = " and ".join(as_list(settings.get("x"))) or " by ".join(settings.get("stratum", ()))
    text = counted(strata, "stratum", "strata") + (f" of {subject}" if subject else "")
    if cells := GroupedCells(design):
        text = (
            f"{counted(strata, 'stratum', 'strata')} from {counted(len(cells['stratum']), 'cell')}"
        )
        if subject:
            text += f" of {subject}"
    if "by" in settings:
        domains = counted(len(Sections.of(design).domains), "domain")
        text += f" in {domains} of {' by '.join(settings['by'])}"
    if design.population_size is None:
        return f"{text}: sample {design.sample_size:,}"
    return f"{text}: sample {design.sample_size:,} of {counted(design.population_size, 'unit')}"


def table_cells(design: DesignRecord, most: int | None = None) -> dict[str, list[str]]:
    columns = {name: values[:most] for name, values in StratumTable(design).items()}
    cells = {"stratum": [str(h) for h in columns["stratum"]]}
    for name in StratumTable(design).label_names:
        cells[name] = [str(label) for label in columns[name]]
    if GroupedCells(design):
        cells["cells"] = [f"{count:,}" for count in columns["cells"]]
    if design.kind == "boxes":
        cells["rule"] = columns["rule"]
    ends = short_number if design.kind == "distribution" else exact_number
    formats: dict[str, Any] = {"lower": ends, "upper": ends, "boundary": ends}
    shows_cuts = design.settings.get("round_to") is not None or design.method != "exact"
    ranges = ("lower", "upper", *(["boundary"] if shows_cuts else []), "width", "share")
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


def _boundary_lines(design: DesignRecord) -> list[str]:
    if not design.boundaries:
        return []
    show = short_number if design.kind == "distribution" else exact_number
    side = "below" if design.closed == "upper" else "above"
    values = "  ".join(map(show, design.boundaries))
    lines = [f"Boundaries: {values}  (a value on one goes to the stratum {side})"]
    if on_y := Sections.of(design).y_boundaries:
        lines.append(f"On the y scale: {'  '.join(map(short_number, on_y))}")
    return lines


def _precision_lines(design: DesignRecord) -> list[str]:
    sections, lines = Sections.of(design), []
    if sections.precision and not sections.proxy_cvs:  # its own table says it all
        return [f"Cost {short_number(design.cost)}"] if design.cost is not None else []
    if rated := [domain for domain in sections.domains if domain["cv"] is not None]:
        worst = max(rated, key=lambda domain: domain["cv"])
        lines.append(
            f"Highest CV of a domain: {percent(worst['cv'])}, in {label_text(worst['labels'])}"
        )
    if sections.proxy_cvs:  # a blend is the standard error of no one total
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
    if (omitted := sections.omission) and omitted.bias:
        lines.append(
            f"The take-none stratum biases the total by {short_number(omitted.bias)}; "
            f"relative root mean squared error {percent(omitted.rrmse) or 'undefined'}"
        )
    if design.cost is not None:
        lines.append(f"Cost {short_number(design.cost)}")
    if sections.rounding:
        loss = percent(sections.rounding.rounding_loss) or short_number(design.objective)
        lines.append(
            f"Round boundaries add {loss} to the {_CRITERIA.get(design.criterion, 'variance')}"
        )
    return lines


def _units_gap_text(design: DesignRecord) -> str:
    assert design.lower_bound is not None
    gap = max(math.floor(design.sample_size - design.lower_bound + 1e-6), 1)
    return (
        f"The sample is within {counted(gap, 'unit')} of the least possible: no design within "
        f"these settings has fewer than {design.sample_size - gap:,}."
    )


def proof_text(design: DesignRecord) -> str:
    what = _CRITERIA.get(design.criterion, design.criterion)
    if design.kind == "distribution" and design.method == "grid":
        return (
            f"Objective {short_number(design.objective)}: the least on a grid, refined until no "
            f"boundary moved by more than {Sections.of(design).tolerance:.2g}. Not a proof for "
            "boundaries off that grid."
        )
    if design.kind == "boxes" and design.gap is None:
        text = "Not proven optimal: not every cut could be considered."
        if (grid := Sections.of(design).grid) is None:
            return text
        return (
            f"{text} On a grid of {' by '.join(map(str, grid.grid_cells))} cells, no tree has a "
            f"{what} below {short_number(grid.grid_bound)}; this one's cuts may lie between."
        )
    if design.gap is None:
        if GroupedCells(design):
            return "Not proven optimal: this is the best grouping found, and it has no bound."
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
    if not design.optimal and design.criterion == "sample_size":
        return _units_gap_text(design)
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
    if design.kind == "boxes":
        choices = "tree of cuts and sample sizes"
    if GroupedCells(design):
        choices = "grouping of the cells and sample sizes"
    return f"Proven optimal: no {choices} within these settings give a lower {what}."


def precision_cells(design: DesignRecord) -> dict[str, list[str]]:
    """The table of limits, the dearest first if it is long; empty for one variable."""
    sections = Sections.of(design)
    if not any(row["limit"] for row in sections.precision):
        return {}
    columns = precision_columns(design)
    order = sorted(
        range(len(columns["y"])),
        key=lambda k: -(columns["price"][k] or 0) if len(columns["y"]) > _MOST_LIMITS else 0,
    )
    formats: dict[str, Any] = {
        "cv": percent,
        "limit": percent,
        "price": partial(short_number, digits=3),
    }
    return {
        name: [
            formats.get(name, lambda value: "all" if value is None else str(value))(values[k])
            for k in order
        ]
        for name, values in columns.items()
    }


def price_text(design: DesignRecord) -> str:
    """What a price means, shown by the saving from easing the dearest limit."""
    dearest = max(Sections.of(design).precision, key=lambda row: row["price"] or 0)
    if not dearest["price"]:
        return "No limit has a price, so easing one a little would save nothing."
    saving = dearest["price"] * (1 - 1 / _EASING**2)  # the sample goes with 1 / variance
    if design.cost is not None:
        amount = f"about {short_number(saving, 2 if saving < 10 else 3)} of the cost"
    else:
        amount = f"about {counted(round(saving), 'unit')}" if saving >= 1 else "under one unit"
    domain = label_text(label for label in dearest["labels"] if label is not None)
    subject = f"{dearest['y']} in {domain}" if domain else dearest["y"]
    return (
        f"Easing the limit with the highest price, on {subject}, from {percent(dearest['limit'])} "
        f"to {percent(_EASING * dearest['limit'])} would save {amount}."
    )


def _precision_table(design: DesignRecord) -> list[str]:
    if not (cells := precision_cells(design)):
        return []
    hidden = len(cells["y"]) - _MOST_LIMITS
    table = table_text({k: column[:_MOST_LIMITS] for k, column in cells.items()}, list(cells)[:-3])
    return [
        table,
        *([f"... and {hidden:,} more, in design.precision"] if hidden > 0 else []),
        printable(price_text(design)),
        "",
    ]


def merged_cells(design: DesignRecord) -> dict[str, list[str]]:
    """The cells that make up the stratum "Combined"."""
    merged, names = Sections.of(design).merged, StratumTable(design).label_names
    cells = {name: [str(cell["labels"][k]) for cell in merged] for k, name in enumerate(names)}
    return {**cells, "population_size": [f"{cell['population_size']:,}" for cell in merged]}


def _saving_lines(design: DesignRecord) -> list[str]:
    """What grouping the cells gained, or lost where max_strata leaves too few strata."""
    if (ungrouped := Sections.of(design).ungrouped) is None:
        return []
    size, value = ungrouped
    start = "With every cell as a stratum,"
    if value is None:
        if design.criterion == "variance":
            return [f"{start} min_n alone would take {counted(size, 'unit')}, which is too many."]
        return [f"{start} the target could not be met."]
    text = f"{start} the {_CRITERIA[design.criterion]} would be {short_number(value)}"
    if not (value and design.objective is not None):
        return [f"{text}."]
    saving = 1 - design.objective / value
    if abs(saving) < 1e-9:
        return [f"{text} too."]
    return [f"{text}: grouping {'saves' if saving > 0 else 'adds'} {percent(abs(saving))}."]


def findings(design: DesignRecord) -> list[str]:
    if Sections.of(design).audit:
        return [*_boundary_lines(design), *audit_findings(design)]
    lines = [*subject_lines(design), *_boundary_lines(design), *_precision_lines(design)]
    return [*lines, *_saving_lines(design), proof_text(design), *caveats(design)]


def _more(design: DesignRecord, most: int | None) -> list[str]:
    hidden = StratumTable(design).count - most if most else 0
    return [f"... and {counted(hidden, 'more stratum', 'more strata')}"] if hidden > 0 else []


def design_text(design: DesignRecord, most: int | None = 200) -> str:
    left = [*StratumTable(design).label_names, "rule", "note"]
    table = table_text(table_cells(design, most), left)
    lines = [*_precision_table(design), *map(printable, findings(design))]
    if Sections.of(design).merged:
        cells = {name: texts[:most] for name, texts in merged_cells(design).items()}
        count = counted(len(Sections.of(design).merged), "cell")
        lines = [f"Combined holds {count}:", table_text(cells, left), "", *lines]
    return "\n".join([printable(heading(design)), "", table, *_more(design, most), "", *lines])


def design_html(design: DesignRecord, most: int = 200) -> str:
    lines = "<br>".join(escape(line) for line in (*_more(design, most), *findings(design)))
    table = table_html(table_cells(design, most), "strata")
    if limits := precision_cells(design):
        table += table_html(limits, "limits")
    return f"<div><p><b>{escape(heading(design))}</b></p>{table}<p>{lines}</p></div>"


def minimised(design: DesignRecord) -> tuple[str, float]:
    """What the design's target asks to have the least of, and how much it has."""
    if not design.settings.keys() & {"n", "budget"}:
        return ("sample size", design.sample_size) if design.cost is None else ("cost", design.cost)
    if (omitted := Sections.of(design).omission) is None:
        return "variance", design.variance or 0.0
    bias = design.settings.get("bias_penalty", 1.0) * omitted.bias
    return "mean squared error", (design.variance or 0.0) + bias**2
