"""`report`: check a design against its frame, and write the page."""

import os
from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import public
from stratopt.base.safe_write import atomic_path
from stratopt.designs.describe import heading
from stratopt.designs.design import Design, require_design
from stratopt.designs.match_frame import Matched, column_of, match, refuse
from stratopt.designs.record import Sections, StratumTable
from stratopt.files.write.cell_text import json_rows
from stratopt.frames.columns import numeric_column
from stratopt.frames.group_moments import group_moments
from stratopt.planners.remake import NoRecipe, Recipe, recipe_of, remake, same_design
from stratopt.plots.canvas import INSTALL, has_matplotlib

from . import audit_sections, markup, sample_sections
from . import design_sections as sections
from .alternatives import comparison_of, frontier_of
from .backtest_section import backtest_section, checked_backtest
from .book_section import book_section
from .errors_section import errors_section, has_errors
from .estimate_sections import (
    Estimates,
    checked_estimates,
    estimate_notices,
    estimate_rows,
    methods_section,
)
from .findings_section import findings_section
from .promised_cvs import promises
from .reproduction import NOT_REPRODUCED, reproduction
from .rerun_text import FrameFile

_TO_FILL_IN = "_" * 30  # for a signature or a date on paper


@dataclass(frozen=True)
class Subject:
    """What a report is on."""

    frame: Any
    design: Design
    draw: Any = None
    estimates: Any = None
    x: Hashable | None = None
    source: FrameFile = field(default_factory=FrameFile)
    whole_file: Any = None  # the frame before `where`
    notices: Sequence[str] = ()  # from reading the frame
    backtest: Any = None  # a checked table
    about: Mapping[str, str] = field(default_factory=dict)


class Checked(NamedTuple):
    units: Matched | None
    record: dict[str, Any] | None
    replayed: dict[str, Any] | None  # the record again, if the frame gave its sample
    estimates: list[Estimates]
    notices: list[str]


def _check_study_variable(design: Design, units: Matched) -> None:
    """The fingerprint leaves y out, though every figure rests on it."""
    columns, names = StratumTable(design), as_list(design.settings.get("y"))
    if not names or (label := column_of(units.frame, names[0])) is None:
        return
    values, count = numeric_column(units.frame, label)[units.rows], len(columns["stratum"])
    sizes, means, squares = group_moments(units.stratum - 1, values, count, units.weights)
    found = {"mean": means}
    if len(names) == 1:  # the sd of several proxies is a blend
        found["sd"] = np.sqrt(squares / np.maximum(sizes - design.settings.get("ddof", 1), 1))
    rounding = 1e-9 * np.abs(values).max()
    if not all(
        np.allclose(values, columns[name], 1e-6, rounding) for name, values in found.items()
    ):
        refuse(design, f"the values of its column {names[0]!r} differ")


def _alternatives(design: Design, recipe: Recipe | str) -> tuple[list[str], dict[str, Any]]:
    """The sections, and their tables. In place of a recipe, the reason why there is none."""
    if design.kind == "distribution":
        recipe = "it was made from a distribution, and they need a frame"
    elif Sections.of(design).precision:
        recipe = "they take one study variable and one stratifier"
    elif design.variance is None:
        recipe = "it has no standard deviations to judge them by"
    if isinstance(recipe, str):
        text = f"This design is not set beside other methods or sample sizes, because {recipe}."
        return [markup.section("comparison", "Against other methods", markup.paragraph(text))], {}
    parts, tables = [], {}
    for name, solve, show in (
        ("comparison", comparison_of, sections.comparison),
        ("frontier", frontier_of, sections.frontier),
    ):
        try:
            table = solve(design, recipe)
            if table["error"].notna().all():
                raise InputError(table["error"].iloc[0])
        except StratoptError as error:
            parts.append(
                markup.section(name, f"The {name}", markup.paragraph(f"Not available. {error}"))
            )
        else:
            parts.append(show(design, table))
            tables[name] = json_rows(table)
    return parts, tables


def check_subject(subject: Subject) -> Checked:
    """Refuse a frame, a draw or estimates that do not belong together."""
    design, frame, units = subject.design, subject.frame, None
    require_design(design)
    with collected() as notices:
        if design.fingerprint is not None:
            if frame is None:
                raise InputError("A report on this design needs the frame that it was built on.")
            units = match(design, frame, subject.x)
            _check_study_variable(design, units)
        elif frame is not None and subject.draw is None:
            notify(
                "This design was made without a frame, so the report does not use the one given."
            )
        record = (
            None if subject.draw is None else sample_sections.checked_record(subject.draw, design)
        )
        estimates, replayed = checked_estimates(subject.estimates, record), None
        if record is not None:
            is_its_frame = not record["reuse"] and (units is None or units.weights is None)
            replayed = sample_sections.replayed_record(record, frame, is_its_frame)
    notify(*dict.fromkeys(notices))
    return Checked(units, record, replayed, estimates, notices)


def _remade(subject: Subject, units: Matched | None) -> tuple[Recipe | str, bool]:
    """The recipe, or why there is none; and whether it gives the design again."""
    design, frame = subject.design, None if units is None else units.frame
    tell("Making the design again")
    try:
        if frame is not None and audit_sections.is_audit(design):
            recipe = audit_sections.audit_recipe(design, frame, subject.x)
        else:
            recipe = recipe_of(design, frame, subject.x)
        again = remake(recipe)
    except NoRecipe as reason:
        return str(reason), False
    return recipe, same_design(design, again) and (again.optimal or not design.optimal)


def _collected(checked: Checked) -> dict[str, Any] | None:
    """What `collect` recorded, from the estimates or from the draw."""
    sources = [*(workings or {} for _, workings in checked.estimates), checked.record or {}]
    return next(filter(None, (source.get("collected") for source in sources)), None)


def _later_sections(subject: Subject, checked: Checked) -> list[str]:
    """The sections on the draw and the fieldwork, without the notices shown before."""
    design, record, parts = subject.design, checked.record, []
    shown = {*design.notices, *estimate_notices(checked.estimates)}

    def unseen(notices: Sequence[str]) -> list[str]:
        new = [text for text in dict.fromkeys(notices) if text not in shown]
        shown.update(new)
        return new

    if record is not None:
        parts.append(sample_sections.draw_section(record, design, bool(checked.replayed)))
    if answers := _collected(checked):
        parts.append(sample_sections.response_section(answers, design, unseen(answers["notices"])))
    parts.append(methods_section(checked.estimates))
    if notices := unseen([*subject.notices, *checked.notices]):
        parts.append(markup.section("notices", "Notices on the frame", markup.notes(notices)))
    return parts


def has_book_values(design: Design, checked: Checked) -> bool:
    """Whether the size variable is a book value, whose total an audit must account for."""
    return audit_sections.is_audit(design) or has_errors(checked.estimates)


def write_report(
    subject: Subject, checked: Checked, path: str | os.PathLike[str] | None
) -> dict[str, Any]:
    """Write the page, if there is a path for it, and return what it found as JSON holds it."""
    design, source, units = subject.design, subject.source, checked.units
    is_audit, has_book = audit_sections.is_audit(design), has_book_values(design, checked)
    # The file is claimed first, so that a bad path costs no solving. The notices of the designs
    # that are solved along the way are not about this one.
    with nullcontext() if path is None else atomic_path(path) as temporary, collected():
        recipe, same = _remade(subject, units)
        differs = isinstance(recipe, Recipe) and not same
        others, tables = ([], {}) if is_audit else _alternatives(design, recipe)
        promised = promises(design, [] if has_book else checked.estimates)
        details = [
            errors_section(checked.estimates),
            (audit_sections if is_audit else sections).request(design),
            sections.frame(design, units, source),
            book_section(design, units, subject.x, subject.whole_file) if has_book else "",
            sections.strata(design, units),
            "" if is_audit else sections.proof(design),
            *others,
            "" if subject.backtest is None else backtest_section(subject.backtest, design),
            *_later_sections(subject, checked),
            reproduction(design, recipe, same, source, checked.replayed, checked.estimates),
        ]
        if temporary is not None:
            warning = NOT_REPRODUCED if differs else ""
            about = {name: text or _TO_FILL_IN for name, text in subject.about.items()}
            parts = [
                markup.facts(about, "about") if about else "",
                findings_section(design, checked.estimates, promised, _collected(checked), warning),
                markup.contents(details),
                *details,
            ]
            kind = "Sample survey" if checked.estimates else "Sample design"
            page = markup.page(heading(design), parts, "Audit sample" if has_book else kind)
            temporary.write_bytes(page.encode("utf-8", "backslashreplace"))
    if differs:
        notify(NOT_REPRODUCED)
    if path is not None and not has_matplotlib():
        notify(f"The report has its tables but no pictures, which need matplotlib. {INSTALL}")
    return {
        "file": None if path is None else os.fspath(path),
        "design": design.to_dict(),
        "design_reproduced": same if isinstance(recipe, Recipe) else None,
        "draw_replayed": None if checked.record is None else bool(checked.replayed),
        "comparison": tables.get("comparison"),
        "frontier": tables.get("frontier"),
        "estimates": [
            {"table": estimate_rows(table), "workings": workings}
            for table, workings in checked.estimates
        ],
        "promises": [promise._asdict() for promise in promised[0]],
        "notices": list(
            dict.fromkeys(
                [*subject.notices, *checked.notices, *([NOT_REPRODUCED] if differs else [])]
            )
        ),
    }


@public
def report(
    frame: Any,
    design: Design,
    path: str | os.PathLike[str],
    *,
    draw: Any = None,
    estimates: Any = None,
    x: Hashable | None = None,
    backtest: Any = None,
    about: Mapping[str, object] | None = None,
) -> None:
    """Write one HTML file that explains a design, opens offline and prints.

    The design is solved again, and so are its alternatives, so this takes longer than making it
    did. Without matplotlib the report has no pictures.

    Args:
        frame: The frame or values that the design was built on; any other is refused. None for a
            design from summaries or a distribution.
        draw: The record of a draw, the path of its file, or the sample that carries it.
        estimates: A table from `estimate`, or a list of them. Each is shown with its estimator,
            its notices and, in an audit, the errors found.
        x: The size variable, where the frame calls it something else than the design does.
        backtest: A table from `backtest`, to show what such designs delivered before.
        about: Lines to head the report, such as {"Client": "Acme", "Prepared by": "J. Silva"}.
    """
    if not isinstance(about, Mapping | None):
        raise InputError("about must give a text for each name, as in {'Client': 'Acme'}.")
    lines = {str(name): "" if text is None else str(text) for name, text in (about or {}).items()}
    tested = None if backtest is None else checked_backtest(backtest)
    subject = Subject(frame, design, draw, estimates, x, backtest=tested, about=lines)
    write_report(subject, check_subject(subject), path)
