"""Which unit each row of answers is for, and the rows that are for none or for one twice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.array_types import Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.frames.columns import file_rows
from stratopt.frames.units import rows_text
from stratopt.numerals.localised import AMBIGUOUS
from stratopt.sampling.id_spellings import as_numbers, id_texts

_NAMED = 10


class Matches(NamedTuple):
    row: Ints  # each unit's row of answers; -1 where it has none
    unknown: list[str]
    repeated: list[str]


def ids_text(ids: "pd.Series[Any]", rows: Ints) -> str:
    shown = listing(id_texts(ids.iloc[rows[:_NAMED]]).to_pylist(), _NAMED)
    return f"{shown} and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else shown


def _is_integer(ids: "pd.Series[Any]") -> bool:
    return isinstance(ids.dtype, np.dtype) and ids.dtype.kind == "i"


def _exact_places(units: "pd.Series[Any]", answers: "pd.Series[Any]") -> Ints:
    """The place of each answer's id among the units; -1 where it has none."""
    if _is_integer(units) and _is_integer(answers):
        index = pd.Index(units.to_numpy())
        if index.is_unique:
            return np.asarray(index.get_indexer(pd.Index(answers.to_numpy())), np.int64)
        codes = pd.factorize(index)[0]
    else:
        texts = id_texts(units)
        if pc.any(blank := pc.equal(texts, "")).as_py():
            where = rows_text(blank.to_numpy(zero_copy_only=False))
            raise InputError(f"The sample has no {units.name!r} in {where}. Give every unit an id.")
        both = pa.concat_arrays([texts, id_texts(answers)]).dictionary_encode().indices.to_numpy()
        codes, places = both[: len(units)], both[len(units) :].astype(np.int64)
        if codes[-1] == len(units) - 1:  # numbered as they first appear, so all are different
            return np.where(places < len(units), places, -1)
    twice = np.flatnonzero(pd.Index(codes).duplicated())
    raise InputError(
        f"The sample and its spares repeat {units.name} {ids_text(units, twice)}. Give the sample "
        "as it was drawn, and name a column of unique ids."
    )


def _places(units: "pd.Series[Any]", answers: "pd.Series[Any]") -> Ints:
    """Each answer's place among the units, by its id however spelled; -1 where it has none.

    A spreadsheet may have made 7 of 007, and a program 7.0 of 7.
    """
    places = _exact_places(units, answers)
    rest = np.flatnonzero(places < 0)
    if not len(rest) or (_is_integer(units) and _is_integer(answers)):
        return places
    plain = pd.Index(as_numbers(id_texts(units)).to_pandas())
    clear = np.flatnonzero(~plain.duplicated(keep=False))
    texts = id_texts(answers.iloc[rest])
    found = plain[clear].get_indexer(as_numbers(texts).to_pandas())
    # 1,000 may be one or a thousand, and an answer must never go to the wrong unit.
    found[
        pc.match_substring_regex(texts, rf"^\s*{AMBIGUOUS}\s*$").to_numpy(zero_copy_only=False)
    ] = -1
    # Beside a row for 1.10, a row for 1.1 is another unit's.
    has_fraction = pc.match_substring_regex(texts, r"[.,]\d*[1-9]").to_numpy(zero_copy_only=False)
    found[has_fraction & np.isin(np.append(clear, -1)[found], places)] = -1
    if len(respelled := rest[found >= 0]):
        places[respelled] = clear[found[found >= 0]]
        theirs = id_texts(answers.iloc[respelled[:1]])[0].as_py()
        ours = id_texts(units.iloc[places[respelled[:1]]])[0].as_py()
        notify(
            f"{counted(len(respelled), 'id')} in the answers matched only as a number or without "
            f"spaces, such as {theirs!r} for {ours!r}. The sample's spelling is kept."
        )
    return places


def _settle_repeats(
    answers: pd.DataFrame, id: Any, places: Ints, rows: Ints, rule: str
) -> tuple[Ints, list[str]]:
    """Choose among rows that answer for the same unit. Returns the rows kept, and their ids."""
    unit_places = pd.Index(places[rows])
    cells = answers.iloc[rows].drop(columns=id).astype(str).set_axis(unit_places).reset_index()
    differing = unit_places[~cells.duplicated().to_numpy()]
    first = ~unit_places.duplicated()
    conflicts = rows[first & unit_places.isin(differing[differing.duplicated()])]
    if len(conflicts):
        cause = (
            f"The answers have different rows for {counted(len(conflicts), 'id')}: "
            f"{ids_text(answers[id], conflicts)}."
        )
        if rule == "error":
            raise InputError(
                f"{cause} Keep one row for each repeated id, or choose repeated (--repeated): "
                "'first' or 'last'."
            )
        notify(f"{cause} The {rule} row of each repeated id is kept, and the others are left out.")
    if len(copies := np.setdiff1d(rows[first], conflicts)):
        notify(
            f"The answers have {counted(len(copies), 'id')} repeated in identical rows, of which "
            f"one is kept: {ids_text(answers[id], copies)}."
        )
    kept = rows[~unit_places.duplicated(keep="last")] if rule == "last" else rows[first]
    return kept, id_texts(answers[id].iloc[rows[first]]).to_pylist()


def match_answers(
    units: "pd.Series[Any]", answers: pd.DataFrame, id: Any, repeated: str, *, lists_errors: bool
) -> Matches:
    """Find each unit's row in the answers, by id.

    With `lists_errors` the answers may have no rows, but every row must find its unit.
    """
    places = _places(units, answers[id])
    twice: list[str] = []
    row = np.full(len(units) + 1, -1)
    row[places] = np.arange(len(places))  # the last item takes the unknown ids
    unknown = places < 0
    if unknown.all() and not lists_errors:
        raise InputError(
            f"None of the answers' ids is in the sample: it has {ids_text(units, np.arange(1))}, "
            f"and they have {ids_text(answers[id], np.arange(min(len(places), 1))) or 'no rows'}. "
            "Check the file, and the column of ids."
        )
    if np.count_nonzero(row[:-1] >= 0) < np.count_nonzero(~unknown):
        shared = np.flatnonzero((np.bincount(places + 1)[places + 1] > 1) & ~unknown)
        kept, twice = _settle_repeats(answers, id, places, shared, repeated)
        row[places[kept]] = kept
    strangers = id_texts(answers[id][unknown]).to_pylist() if unknown.any() else []
    if strangers:
        rows = (
            f"{counted(len(strangers), 'row')} of answers with an unknown id: "
            f"{listing([text or '(blank)' for text in strangers], _NAMED)} "
            f"({rows_text(unknown, file_rows(answers))})"
        )
        if lists_errors:
            raise InputError(
                f"There {'is' if len(strangers) == 1 else 'are'} {rows}. Under unlisted='correct' "
                "a mistyped id would hide an error. Correct it, or remove a row that is for no "
                "sampled item."
            )
        notify(
            f"Left out {rows}. Correct any that is mistyped, and give the spares if some were used."
        )
    return Matches(row[:-1], strangers, twice)
