"""The sections that describe a design and set it beside its alternatives."""

import math
from functools import partial
from typing import Any

import pandas as pd

from stratopt.base.formatting import counted, percent, short_number
from stratopt.designs.audit_text import audit_verdict
from stratopt.designs.caveats import caveats, shown_variable
from stratopt.designs.describe import (
    findings,
    merged_cells,
    minimised,
    precision_cells,
    price_text,
    proof_text,
    table_cells,
)
from stratopt.designs.design import Design
from stratopt.designs.match_frame import Matched
from stratopt.designs.record import GroupedCells, Sections, StratumTable
from stratopt.frames.labels import label_text
from stratopt.plots.comparison import draw_comparison, ratio_text
from stratopt.plots.designs import draw_design
from stratopt.plots.frontier import plot_frontier
from stratopt.plots.stratum_sizes import plot_stratum_sizes

from . import markup, wording
from .alternatives import lacked, method_of
from .rerun_text import FrameFile

_COLUMN_TITLES = {"population_size": "N", "sample_size": "n", "response_rate": "response rate"}
_MODEL_NOTE = "Every total, CV and standard error here is anticipated under the model."
_MOST_CELLS = 2000  # listed; more would swamp the report
_SMALL_GAP = 0.05  # a design that is proven to be this near the best needs no warning


def _standard_error(variance: float | None) -> str:
    return "" if variance is None else short_number(math.sqrt(variance))


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """With None for whatever is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _modelled(design: Design) -> str:
    """Words to follow the name of a figure that rests on a model."""
    return ", under the model" if Sections.of(design).variable == "model" else ""


def headline(design: Design) -> dict[str, str]:
    figures = {
        "Population": short_number(design.population_size),
        "Sample": short_number(design.sample_size),
        "Strata": short_number(StratumTable(design).count),
    }
    if not precision_cells(design):
        figures[f"Planned CV{_modelled(design)}"] = percent(design.cv)
        if not Sections.of(design).proxy_cvs:
            title = f"Planned standard error of the total{_modelled(design)}"
            figures[title] = _standard_error(design.variance)
    return {**figures, "Cost": short_number(design.cost)}


def verdict(design: Design) -> str:
    """What is proven, and what the planned CV rests on."""
    is_close = design.optimal or (design.gap is not None and design.gap <= _SMALL_GAP)
    return "\n".join(
        [
            markup.paragraph(proof_text(design), "verdict" if is_close else "warning"),
            markup.paragraph(" ".join(lines), "aside") if (lines := caveats(design)) else "",
        ]
    )


def request(design: Design) -> str:
    return markup.section("request", "What was asked", markup.facts(wording.request(design)))


def frame(design: Design, units: Matched | None, source: FrameFile) -> str:
    if units is None:
        basis = "stratum summaries" if design.kind == "summary" else "a distribution"
        text = f"This design was made from {basis}, so it has no frame and no fingerprint."
        return markup.section("frame", "The frame", markup.paragraph(text))
    columns = StratumTable(design)
    unsampled = zip(columns["population_size"], columns["sample_size"], strict=True)
    left_out = sum(size for size, taken in unsampled if not taken)
    reading = (
        f"{k} {', '.join(v) if isinstance(v, list) else v}" for k, v in source.reading.items()
    )
    found = {
        "File": source.file or "",
        "Read with": "; ".join(reading),
        "Rows": f"{len(units.frame):,}",
        "Units in the design": short_number(design.population_size),
        "Dropped for a missing value": counted(design.dropped, "row") if design.dropped else "None",
        "Never sampled (take-none)": counted(left_out, "unit") if left_out else "",
        "Fingerprint": design.fingerprint or "",
    }
    covered = {"size": "size values", "domains": "domains and size values", "boxes": "size values"}
    note = (
        f"The fingerprint is a digest of the frame's {covered.get(design.kind, 'labels')}, in any "
        "row order. It was computed again for this report, and matches. It notices mistakes, not "
        "forgeries."
    )
    return markup.section(
        "frame", "The frame", markup.facts(found), markup.paragraph(note, "aside")
    )


def _strata_table(design: Design, cells: dict[str, list[str]], name: str) -> str:
    labels = StratumTable(design).label_names
    titles = {name: title for name, title in _COLUMN_TITLES.items() if title not in labels}
    return markup.table(
        {titles.get(k, k): v for k, v in cells.items()}, name, [*labels, "rule", "note"]
    )


def _cell_list(design: Design) -> list[str]:
    table = GroupedCells(design)
    rows = sorted(range(len(table["stratum"])), key=table["stratum"].__getitem__)
    cells = {
        name: [str(table[name][row]) for row in rows[:_MOST_CELLS]]
        for name in ("stratum", *table.label_names, "population_size")
    }
    parts = [markup.table(cells, "cells", table.label_names)]
    if len(rows) > _MOST_CELLS:
        text = f"These are the first of {len(rows):,} cells. The design document lists them all."
        parts.append(markup.paragraph(text, "aside"))
    return parts


def _domain_table(design: Design) -> str:
    domains = Sections.of(design).domains
    cells = {
        "domain": [label_text(domain["labels"]) for domain in domains],
        "N": [short_number(domain["population_size"]) for domain in domains],
        "n": [short_number(domain["sample_size"]) for domain in domains],
        "total": [short_number(domain["total"]) for domain in domains],
        "standard error": [_standard_error(domain["variance"]) for domain in domains],
        "CV": [percent(domain["cv"]) for domain in domains],
        "target CV": [
            "" if domain["domain_cv"] is None else wording.exact_percent(domain["domain_cv"])
            for domain in domains
        ],
    }
    return markup.table(cells, "domains", ["domain"])


def strata(design: Design, units: Matched | None) -> str:
    cells = table_cells(design)
    key = "N is the number of units in a stratum, and n the number to sample."
    if "lower" in cells and design.kind != "distribution":
        key += " Lower and upper are its least and greatest size."
    if "sd" in cells:
        y = design.settings.get("y") or "the study variable"
        subjects = {"x": "the size variable", "model": "the study variable under the model"}
        if (sections := Sections.of(design)).precision and not sections.proxy_cvs:
            key += f" The mean and sd are of {shown_variable(design)}."
        elif isinstance(y, list):
            key += f" The mean is of {y[0]}, and each sd and standard error blends the proxies."
        else:
            subject = subjects.get(Sections.of(design).variable or "", y)
            key += f" The {'mean and sd are' if 'mean' in cells else 'sd is'} of {subject}."
    in_findings = [proof_text(design), *caveats(design)]
    if Sections.of(design).audit:
        in_findings = [audit_verdict(design)]
    stated = [  # the key says whose mean it is
        line
        for line in findings(design)
        if line not in in_findings and not line.startswith("The mean")
    ]
    parts = [
        markup.picture(partial(draw_design, design, units), "The strata of the table below"),
        markup.paragraph(_MODEL_NOTE) if _modelled(design) else "",
        markup.bullets(stated),
    ]
    if limits := precision_cells(design):
        parts += [
            markup.subheading(f"Limits{_modelled(design)}"),
            markup.table(limits, "limits", list(limits)[:-3]),
        ]
        parts += [markup.paragraph(price_text(design), "aside"), markup.subheading("Strata")]
    elif design.kind == "domains":
        parts += [
            markup.subheading(f"Domains{_modelled(design)}"),
            _domain_table(design),
            markup.subheading("Strata"),
        ]
    parts += [_strata_table(design, cells, "strata"), markup.paragraph(key, "aside")]
    if Sections.of(design).merged:
        parts += [
            markup.subheading("Cells merged into Combined"),
            markup.picture(partial(plot_stratum_sizes, design), "A box plot of the cells' sizes"),
            _strata_table(design, merged_cells(design), "merged"),
        ]
    if GroupedCells(design):
        parts += [markup.subheading("The cells of each stratum"), *_cell_list(design)]
    return markup.section("design", "The design", *parts)


def proof(design: Design) -> str:
    figures = {
        "Minimised": design.criterion.replace("_", " "),
        "This design": short_number(design.objective, 10),
        "Proven lower bound": short_number(design.lower_bound, 10),
        "Gap": "Closed" if design.optimal else percent(design.gap),
    }
    return markup.section(
        "proof",
        "What “proven optimal” means here" if design.optimal else "What was and was not proven",
        markup.paragraph(wording.meaning(design)),
        markup.facts(figures) if design.gap is not None else "",
        markup.subheading("What the figures assume"),
        markup.bullets(wording.assumptions(design)),
    )


def _is_design(row: dict[Any, Any], design: Design) -> bool:
    return bool(
        row["method"] == method_of(design)
        and row["sample_size"] == design.sample_size
        and math.isclose(row["variance"], design.variance or 0.0, rel_tol=1e-9)
    )


def comparison(design: Design, table: pd.DataFrame) -> str:
    rows, measure = _records(table), minimised(design)[0]
    reference, is_cut = rows[0]["method"], design.kind in ("size", "domains")
    names = [wording.METHOD_NAMES[row["method"]] for row in rows]
    design_row = next((k for k, row in enumerate(rows) if _is_design(row, design)), None)
    cells = {
        "method": [row["method"] for row in rows],
        "name": [
            f"{name} (this design)" if k == design_row else name for k, name in enumerate(names)
        ],
        "n": [short_number(row["sample_size"]) for row in rows],
        "standard error": [_standard_error(row["variance"]) for row in rows],
        "CV": [percent(row["cv"]) for row in rows],
        "cost": [short_number(row["cost"]) for row in rows],
        "ratio": [
            "failed" if row["error"] else "" if row["loss"] is None else ratio_text(1 + row["loss"])
            for row in rows
        ],
    }
    text = (
        f"Each method was given the same population and target{_modelled(design)}. The ratio is "
        f"its {measure} over that of the first row, so 1.2 means 20% more."
    )
    if not rows[0]["optimal"] or (is_cut and design.settings["allocation"] != "neyman"):
        text += f" That row is not itself proven to have the least {measure}."
    if design.kind == "domains" and design.settings.keys() & {"n", "cv", "margin"}:
        text += " Each method cuts a domain for the sample size that the exact search gives it."
    if names_lacked := lacked(design):
        text += f" The classical rules have no {' or '.join(names_lacked)}, and are left out."
    if "srs" in cells["method"]:
        text += " Simple random sampling has no strata, and so none of their limits."
    said: dict[str, list[str]] = {}
    for name, row in zip(names, rows, strict=True):
        if (remark := row["error"] or row["note"]) and remark != " ".join(design.notices):
            said.setdefault(remark, []).append(name)
    remarks = [f"{', '.join(methods)}: {remark}" for remark, methods in said.items()]
    return markup.section(
        "comparison",
        "Against other methods",
        markup.paragraph(text),
        markup.picture(partial(draw_comparison, table, reference), "The ratios in the table below"),
        markup.table(
            cells,
            "methods",
            ["method", "name"],
            {} if design_row is None else {design_row: "marked"},
        ),
        *(markup.paragraph(remark, "aside") for remark in remarks),
    )


def _frontier_cell(row: dict[Any, Any]) -> str:
    if row["error"]:
        return "not possible"
    text = percent(row["cv"]) or _standard_error(row["variance"])
    if row["sample_size"] != row["target_value"]:
        text += f" (n = {row['sample_size']:,})"
    return text if row["optimal"] else f"{text}*"


def frontier(design: Design, table: pd.DataFrame) -> str:
    rows = _records(table)
    cells = {"strata": [str(count) for count in table["strata"].unique()]}
    for row in rows:
        cells.setdefault(f"n = {row['target_value']:,}", []).append(_frontier_cell(row))
    measure = "CV" if table["cv"].notna().any() else "standard error of the total"
    is_cut = design.kind in ("size", "domains")
    text = f"The {measure} at other sample sizes"
    if is_cut:
        if len(cells["strata"]) > 1:
            text += " and numbers of strata"
            if design.kind == "domains":
                text += " in each domain"
        text += ", with boundaries from the exact search."
    elif GroupedCells(design):
        text += ", with the cells grouped anew for each. The number of strata is max_strata."
    else:
        text += ", under Neyman allocation."
    if _modelled(design):
        text += " It is anticipated under the model."
    if design.settings.get("domain_cv") is not None:
        text += " The domains' own CV targets are not imposed here."
    if design.settings.get("take_none"):
        text += " It includes the bias of any take-none stratum."
    if is_cut and design.settings["allocation"] == "proportional":
        text += " Under proportional allocation, a proof is for a formula with fractional sizes."
    unproven = any(not row["optimal"] and not row["error"] for row in rows)
    return markup.section(
        "frontier",
        "The frontier",
        markup.paragraph(text),
        markup.picture(partial(plot_frontier, table), "The figures in the table below"),
        markup.table(cells, "sizes"),
        markup.paragraph("* Not proven optimal.", "aside") if unproven else "",
    )
