"""`collect`: join a file of answers to its sample, and keep the record of the draw."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.checks import as_list, choice
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import collected, notify
from stratopt.base.public_edge import takes
from stratopt.frames.columns import as_frame, find_column, numeric_column, stored_column
from stratopt.frames.sample_columns import OUTCOME_COLUMN, OUTCOMES
from stratopt.sampling.record import as_record

from .answer_columns import empty_rows, joined, named_as_in, new_columns, settled
from .drawn_strata import prefix_of
from .match_answers import ids_text, match_answers
from .outcomes import BLANK, REFUSED, RESPONDED, read_outcomes
from .response import notice_response, response_table, strata_of
from .stratum_titles import stratum_titles
from .unit_check import Record, column_if_any, row_column, size_name
from .unlisted_items import count_as_correct
from .used_spares import notice_order, reweighed, spares_used, with_spares

Repeated = Literal["error", "first", "last"]
Unlisted = Literal["refused", "correct"]
_MOST_LISTED = 1000  # ids of each kind, in a record


@dataclass(frozen=True)
class CollectRequest:
    sample: Any
    answers: Any
    _: KW_ONLY
    id: Hashable | None = None
    status: Hashable | None = None
    codes: Mapping[Any, str] | None = None
    spares: Any = None
    repeated: Repeated = "error"
    unlisted: Unlisted = "refused"
    draw: Any = None
    prefix: str | None = None


@takes(CollectRequest)
def collect(request: CollectRequest) -> pd.DataFrame:
    """The sample with its answers, each unit's `field_outcome`, and the spares that were used.

    The result keeps the record of the draw, and goes straight to `estimate`. Response by stratum
    is in its `attrs["response"]`, by column. Notices name unknown, repeated and unanswered ids.

    Args:
        id: The column of ids in both tables; by default the one that `select` was given, or
            else frame_row.
        status: A column of the answers with responded, refused or out_of_scope. Without it, a row
            with any value has responded. A unit with no answer is a refusal.
        unlisted: "correct" is for findings that list only the errors. An item with no row then
            keeps its book value, or gets 0 in a column with "error" in its name.
        codes: The outcome that each of your own codes means, as in {1: "responded"}.
        spares: The table from `spares`. Those with an answer join their stratum.
        repeated: For an id with rows that differ: "error", or keep the "first" or "last".
        draw: The record of the draw, or its file, for a sample that no longer carries it.
        prefix: That of `select`, for a sample without a record.
    """
    try:
        with collected() as notices:
            result = _collect(request)
    finally:
        notify(*notices)
    if "draw" in result.attrs:
        result.attrs["draw"]["collected"]["notices"] = notices
    return result


def _bare(table: Any, what: str) -> pd.DataFrame:
    """A table as a frame without its draw record, which pandas would copy with every column."""
    frame = as_frame(table).copy(deep=False)
    frame.attrs.pop("draw", None)
    if not frame.columns.is_unique:
        twice = listing([repr(name) for name in frame.columns[frame.columns.duplicated()]])
        raise InputError(f"Several columns of the {what} are named {twice}. Rename them.")
    return frame


def _collect(request: CollectRequest) -> pd.DataFrame:
    draw = (
        getattr(request.sample, "attrs", {}).get("draw") if request.draw is None else request.draw
    )
    record = None if draw is None else as_record(draw)
    sample, answers = _bare(request.sample, "sample"), _bare(request.answers, "answers")
    answers = named_as_in(sample, answers)
    prefix, repeated = (
        prefix_of(request.prefix, record),
        choice("repeated", request.repeated, Repeated),
    )
    id, their_id = _id_columns(request, record, sample, answers, prefix)
    status = None if request.status is None else find_column(answers, request.status)
    units = (
        sample
        if request.spares is None
        else with_spares(sample, _bare(request.spares, "spares"), prefix)
    )
    lists_errors = choice("unlisted", request.unlisted, Unlisted) == "correct"
    matches = match_answers(units[id], answers, their_id, repeated, lists_errors=lists_errors)
    row, is_spare = matches.row, np.arange(len(units)) >= len(sample)
    names = new_columns(units, answers, row, their_id)
    outcome = _outcomes(answers, status, request.codes, names, their_id, row)
    answers = settled(answers, sample, [their_id, status, *(set(answers.columns) - set(names))])
    if request.spares is not None:
        used = ~is_spare | (outcome != BLANK)
        notice_order(units[is_spare], used[is_spare], id, prefix)
        units, row, outcome, is_spare = units[used], row[used], outcome[used], is_spare[used]
        units = reweighed(units, sample, is_spare, prefix)
    is_correct = (row < 0) & lists_errors
    outcome = np.where(is_correct, RESPONDED, outcome)
    if len(silent := np.flatnonzero(outcome == BLANK)):
        notify(
            f"{counted(len(silent), 'id is', 'ids are')} unanswered, and counted as refused: "
            f"{ids_text(units[id], silent)}."
        )
        is_audit = record is not None and "audit" in record["design"]["details"]
        if is_audit and (row[silent] < 0).any():
            notify("If the findings list only the errors, give unlisted='correct' (--unlisted).")
        echoes = [repr(name) for name in answers.columns if name not in (*names, their_id)]
        if echoes and status is None and (row[silent] >= 0).any():
            notify(
                f"Column {listing(echoes)} of the answers only repeats the sample's, so it counts "
                "as no answer. If it is one, give it a name of its own."
            )
    strata, x = (
        strata_of(units, prefix),
        column_if_any(units, None if record is None else size_name(record)),
    )
    is_silent, outcome = outcome == BLANK, np.where(outcome == BLANK, REFUSED, outcome)
    sizes = None if x is None else np.nan_to_num(numeric_column(units, x))
    response = response_table(strata, outcome, is_spare, is_silent, sizes)
    titles = response["stratum"]
    if record is not None:
        titles = stratum_titles(record["design"], titles)
    notice_response(response, titles, None if x is None else str(x))
    fixed = _fixed_columns(units, record, prefix, [id, x])
    result, remeasured = joined(units, answers, row, names, fixed)
    renamed = {pair.name: pair.answer for pair in remeasured}
    findings = answers[[name for name in names if name != status]]
    count_as_correct(result, is_correct, findings, renamed, x)
    result[prefix + OUTCOME_COLUMN] = pd.Categorical.from_codes(
        outcome, pd.Index(OUTCOMES), validate=False
    )
    if record is not None:
        collection = {
            "id": str(id),
            **spares_used(units[is_spare], record, prefix),
            "unknown": matches.unknown[:_MOST_LISTED],
            "repeated": matches.repeated[:_MOST_LISTED],
            "response": response,
            "remeasured": [pair._asdict() for pair in remeasured],
        }
        # A reader of format 1 would take units that are out of scope for missing values.
        result.attrs["draw"] = {
            **record,
            "format": max(record["format"], 2),
            "collected": collection,
        }
    result.attrs["response"] = response
    return result


def _id_columns(
    request: CollectRequest,
    record: Record | None,
    sample: pd.DataFrame,
    answers: pd.DataFrame,
    prefix: str,
) -> tuple[Hashable, Hashable]:
    if not len(sample):
        raise InputError("The sample has no rows. Check the file and any filters.")
    if prefix + OUTCOME_COLUMN in sample.columns or "collected" in (record or ()):
        raise InputError(
            "This sample already has its answers. Give the sample as it was drawn, and all the "
            "answers in one table."
        )
    if prefix + OUTCOME_COLUMN in answers.columns:
        raise InputError(
            f"The answers have a column {prefix + OUTCOME_COLUMN!r}, which collect adds. Rename it."
        )
    name = request.id if request.id is not None or record is None else record["id"]
    if name is None and (name := row_column(sample, record, prefix)) is None:
        raise InputError("Name the column of ids that the sample and the answers share, with id.")
    found = []
    for what, table in (("sample", sample), ("answers", answers)):
        try:
            found.append(stored_column(table, str(name)))
        except InputError as error:
            raise InputError(f"In the {what}: {error}") from None
    return found[0], found[1]


def _outcomes(
    answers: pd.DataFrame,
    status: Hashable | None,
    codes: Any,
    names: list[Hashable],
    id: Hashable,
    row: Ints,
) -> Ints:
    """Each unit's outcome; BLANK where it has no row, or one that says nothing."""
    if status is None:
        if codes is not None:
            raise InputError("codes go with status, the column that holds them. Name it.")
        outcome = np.full(len(answers), RESPONDED)
        outcome[empty_rows(answers, names)] = BLANK
        if (likely := column_if_any(answers, "status")) is not None:
            notify(
                f"The answers' column {likely!r} is taken as one more answer. If it holds the "
                "outcomes, name it with status (--status)."
            )
    else:
        outcome = read_outcomes(answers, status, codes)
        blank, others = np.flatnonzero(outcome == BLANK), [k for k in names if k != status]
        blank = blank[np.isin(blank, row)] if len(blank) else blank
        if others and len(filled := np.delete(blank, empty_rows(answers.iloc[blank], others))):
            raise InputError(
                f"Column {status!r} is blank beside an answer, for {id} "
                f"{ids_text(answers[id], filled)}. Fill it in, or say what a blank means, with "
                "codes (--codes =responded)."
            )
    return np.append(outcome, BLANK)[row]


def _fixed_columns(
    units: pd.DataFrame, record: Record | None, prefix: str, id_and_size: list[Any]
) -> list[Any]:
    names: list[Any] = [
        prefix + name for name in ("stratum", "stratum_size", "probability", "weight", "spare")
    ]
    if record is not None:
        settings = record["design"]["settings"]
        names += [name for key in ("x", "by", "stratum") for name in as_list(settings.get(key))]
        names += [record["id"], record.get("row_column"), record.get("units", {}).get("column")]
    return [*id_and_size, *(column_if_any(units, name) for name in names)]
