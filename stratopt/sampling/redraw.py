"""`replay`: drawing a recorded sample again."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.notices import collected, notify
from stratopt.base.public_edge import public
from stratopt.designs.design import Design
from stratopt.frames.columns import stored_column
from stratopt.frames.pieces import Pieces

from .id_spellings import SPELLINGS, Spelling, as_digits, id_texts
from .lottery import Tally
from .record import as_record
from .request import Draw
from .select import draw_sample, pieces_of
from .unit_list import listed_ids
from .unit_numbers import GENERATOR

_PROBED = 2000  # ids of each sort, by which spellings that change nothing are passed over


def _differing_part(sample: pd.DataFrame, record: dict[str, Any]) -> str | None:
    return next((k for k in ("frame", "sample") if sample.attrs["draw"][k] != record[k]), None)


def _probe(frame: pd.DataFrame, name: Any) -> "pd.Series[Any]":
    """A few ids that show every change of spelling: the shortest, the longest and round ones."""
    texts = pd.Series(id_texts(frame[name]).to_pandas())
    order = np.argsort(texts.str.len().to_numpy(), kind="stable")
    odd = texts[texts.str.contains(r"00000$|\D")][:_PROBED]
    return pd.concat([texts.iloc[order[:_PROBED]], texts.iloc[order[-_PROBED:]], odd])


def _other_spellings(pieces: Pieces, record: dict[str, Any]) -> Iterator[Spelling]:
    """The spellings of the ids that could be the record's. Each costs a pass over the frame."""
    name, listed = stored_column(pieces.header, record["id"]), listed_ids(record)
    ids = id_texts(
        pd.concat(pieces.map(lambda frame: _probe(frame, name), [name])).drop_duplicates()
    )
    tried = [ids]
    for spelling in SPELLINGS:
        spelled = spelling.spell(ids)
        if any(spelled.equals(other) for other in tried) or len(spelled.unique()) < len(ids):
            continue
        if listed is None or any(
            spelling.spell(k).equals(listed) for k in (listed, as_digits(listed))
        ):
            tried.append(spelled)
            yield spelling


def redraw(
    pieces: Pieces, record: dict[str, Any], spares: int = 0
) -> tuple[pd.DataFrame, Tally, Draw]:
    """The recorded sample, with the pass and the options that gave it."""
    if record["generator"] != GENERATOR:
        raise InputError(f"This stratopt has no generator {record['generator']!r}. Upgrade it.")
    design = Design.from_dict(record["design"])
    options = {field.name: record[field.name] for field in fields(Draw) if field.name in record}
    draw = replace(Draw(**options), spelling=None)
    sample, found = draw_sample(pieces, design, draw, spares)
    if (part := _differing_part(sample, record)) is None:
        return sample, found, draw
    if record["id"] and sample.attrs["draw"]["strata"] == record["strata"]:
        for spelling in _other_spellings(pieces, record):
            draw = replace(draw, spelling=spelling)
            with collected():  # the first pass has given them
                try:
                    sample, found = draw_sample(pieces, design, draw, spares)
                except InputError:  # it spells two ids alike
                    continue
            if _differing_part(sample, record) is None:
                notify(
                    f"When this sample was drawn, the ids in {record['id']!r} were "
                    f"{spelling.words}. A unit's random number follows its id's spelling, so they "
                    "were spelled that way again. A new draw from the ids as they are here would "
                    "give another sample."
                )
                sample.attrs["draw"]["respelled"] = True
                return sample, found, draw
    how = ", with its ids as they were spelled" if record["id"] else ", in the same row order"
    raise InputError(
        f"The replay does not match the record: the {part}'s fingerprint differs. "
        f"Give the frame that the sample was drawn from{how}."
    )


@public
def replay(frame: Any, draw: Any) -> pd.DataFrame:
    """Draw a recorded sample again, and check it against the record.

    `draw` is the record, the path of its file, or the sample that carries it.
    """
    record = as_record(draw)
    sample = redraw(pieces_of(frame, record["design"]["settings"]), record)[0]
    if "overlap" in record:
        sample.attrs["draw"]["overlap"] = record["overlap"]
    return sample
