"""The sections on what followed the design: its draw, and the response in the field."""

from typing import Any

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, percent
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable
from stratopt.fieldwork.stratum_titles import stratum_titles
from stratopt.planners.remake import same_design
from stratopt.sampling.record import as_record
from stratopt.sampling.redraw import replay

from . import markup
from .wording import exact_percent


def checked_record(draw: Any, design: Design) -> dict[str, Any]:
    record = as_record(draw)
    drawn_for = Design.from_dict(record["design"])
    if drawn_for.fingerprint != design.fingerprint or not same_design(drawn_for, design):
        raise InputError(
            "The draw record is of another design. Give the record of a sample that was selected "
            "with this design, or leave it out."
        )
    return record


def replayed_record(
    record: dict[str, Any], frame: Any, is_its_frame: bool
) -> dict[str, Any] | None:
    """If the frame gives the recorded sample. If it is the draw's own frame, it must."""
    if frame is None:
        return None
    try:
        return {**record, "respelled": "respelled" in replay(frame, record).attrs["draw"]}
    except InputError:
        if is_its_frame:
            raise
        return None


def _row_text(record: dict[str, Any]) -> str:
    if "row_column" not in record:
        return "Their row in the frame"
    return f"{record['row_column']}: their row in the frame, from 1 at the first row of data"


def draw_section(record: dict[str, Any], design: Design, replayed: bool) -> str:
    methods = {"srs": "Simple random sampling", "systematic": "Systematic sampling"}
    left_out, prn = record["left_out"], record["prn"]
    found = {
        "Method": f"{methods.get(record['method'], record['method'])} in each stratum",
        "Seed": str(record["seed"]),
        "Generator": record["generator"],
        "Units identified by": record["id"] or _row_text(record),
        "Sorted by": ", ".join(map(str, record["sort_by"])),
        "Permanent random numbers": "" if prn is None else f"{prn}, from {record['start']}",
        "Rotated by": exact_percent(record["rotate"]) if "rotate" in record else "",
        "Share of the previous sample to replace": exact_percent(record["replace"])
        if "replace" in record
        else "",
        "Also in the previous sample": counted(sum(record["overlap"]), "unit")
        if "overlap" in record
        else "",
        "Drawn from": f"{counted(record['frame']['rows'], 'row')}",
        "Units drawn": f"{record['sample']['rows']:,}",
        "Left out as take-none": f"{left_out['take_none']:,}",
        "Left out for a missing value": f"{left_out['missing']:,}",
        "Fingerprint of rows and seed": record["frame"]["fingerprint"],
        "Fingerprint of the sample": record["sample"]["fingerprint"],
        "Drawn with": f"stratopt {record['version']}",
    }
    parts = [markup.facts(found)]
    if replayed:
        parts.append(markup.paragraph("The draw was repeated for this report, and matches."))
    else:
        text = "The draw was not checked, because the frame that it came from was not given."
        parts.append(markup.paragraph(text, "warning"))
    if record["reuse"] and not (replayed and design.fingerprint):
        text = (
            "The draw reused the design on another frame. Its variance and proof do not carry over."
        )
        parts.append(markup.paragraph(text, "warning"))
    if any(record["strata"][name] != StratumTable(design)[name] for name in record["strata"]):
        cells = {
            "stratum": stratum_titles(record["design"], StratumTable(design)["stratum"]),
            "N at the draw": [f"{size:,}" for size in record["strata"]["population_size"]],
            "n drawn": [f"{size:,}" for size in record["strata"]["sample_size"]],
        }
        parts.append(markup.table(cells, "drawn", ["stratum"]))
    if record["method"] == "systematic":
        text = "The design's variance is for a simple random draw; a systematic one may differ."
        parts.append(markup.paragraph(text, "aside"))
    return markup.section("draw", "The draw", *parts)


def response_section(collected: dict[str, Any], design: Design, notices: list[str]) -> str:
    cells = {
        name.replace("_", " "): [
            percent(value) if name.startswith("response") else str(value) for value in values
        ]
        for name, values in collected["response"].items()
    }
    cells["stratum"] = stratum_titles(design.to_dict(), cells["stratum"])
    key = (
        "Unanswered units count as refusals. Response is among the units in scope, by their number "
        "and by their share of the size variable."
    )
    return markup.section(
        "response",
        "The response",
        markup.table(cells, "responses", ["stratum"]),
        markup.paragraph(key, "aside"),
        markup.notes(notices),
    )
