"""`select`: draw a design's sample from its frame, with a record that can replay it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.designs.design import Design, require_design
from stratopt.designs.match_frame import as_units
from stratopt.frames.columns import file_rows, stored_column
from stratopt.frames.fingerprints import fingerprint_text
from stratopt.frames.pieces import Pieces, as_pieces
from stratopt.frames.sample_columns import ROW_COLUMN, SAMPLE_COLUMNS
from stratopt.version import __version__

from .id_spellings import id_texts, is_respelled_by_reading
from .lottery import Tally, finalists_rows, tally, wanted_sizes
from .replacement import moved_on
from .request import Draw, SelectRequest
from .rotation import overlap
from .size_summary import sampled_totals
from .unit_list import unit_list
from .unit_numbers import GENERATOR, refuse_duplicates

# Options that a record holds only where they are set, and what they are otherwise.
_UNSET = {"rotate": 0, "replace": None, "rounds": 0, "moved": "", "row_column": None}


def _clashes(frame: pd.DataFrame, added: Sequence[str]) -> list[str]:
    ours = {name.casefold() for name in added}
    return [repr(name) for name in frame.columns if str(name).strip().casefold() in ours]


def check_names(frame: pd.DataFrame, prefix: str, added: Sequence[str] = SAMPLE_COLUMNS) -> None:
    if clashes := _clashes(frame, [prefix + name for name in added]):
        raise InputError(
            f"The frame already has a column {listing(clashes)}, which the sample adds. Give a "
            "prefix for the added columns (prefix='s_', --prefix s_), and the same to estimate."
        )


def row_numbering(pieces: Pieces, rows: Ints, name: str | None) -> dict[str, Ints]:
    """The column that numbers these rows as messages do: from 1, and in the file before `where`."""
    if name is None:
        return {}
    if clashes := _clashes(pieces.header, [name]):
        notify(
            f"The frame has its own column {listing(clashes)}, so the sample gets none with each "
            "unit's row in the frame. To have one, give a prefix (prefix='s_', --prefix s_)."
        )
        return {}
    places = file_rows(pieces.header)
    return {name: (rows if places is None else places[rows]) + 1}


def _format(draw: Draw) -> int:
    """The lowest whose readers replay the draw rightly."""
    if draw.replace is not None:
        return 3
    return 2 if draw.rotate else 1


def _record(design: Design, draw: Draw, found: Tally, wanted: Ints, mark: int) -> dict[str, Any]:
    """The record of a draw, from which it can be replayed. `mark` is the sample's fingerprint."""
    dropped, sizes = int(found.counts[0]), found.counts[1:]
    options = {
        name: value
        for name, value in vars(draw).items()
        if name != "spelling" and (name not in _UNSET or value != _UNSET[name])
    }
    return {
        "format": _format(draw),
        "version": __version__,
        "generator": GENERATOR,
        **options,
        "frame": {
            "rows": int(found.counts.sum()),
            "fingerprint": fingerprint_text(found.fingerprint),
        },
        "sample": {"rows": int(wanted.sum()), "fingerprint": fingerprint_text(mark)},
        "strata": {"population_size": sizes.tolist(), "sample_size": wanted.tolist()},
        "left_out": {"take_none": int(sizes[wanted == 0].sum()), "missing": dropped},
        **({} if found.size is None else {"size": found.size}),
        "design": design.to_dict(),
    }


def _units(rows: pd.DataFrame, stratum: Ints, draw: Draw, found: Tally) -> dict[str, Any]:
    id = None if draw.id is None else stored_column(rows, draw.id)
    if id is not None and draw.spelling is not None:
        rows = pd.DataFrame({id: draw.spelling.spell(id_texts(rows[id])).to_pylist()})
    x = None if id is not None or found.size is None else stored_column(rows, found.size["column"])
    return {"units": units} if (units := unit_list(rows, stratum, id, x)) else {}


def draw_sample(
    pieces: Pieces, design: Design, draw: Draw, spares: int = 0
) -> tuple[pd.DataFrame, Tally]:
    check_names(pieces.header, draw.prefix)
    found = tally(pieces, design, draw, spares)
    wanted = wanted_sizes(design, found.counts[1:], found.digest, draw.reuse)
    refuse_duplicates(draw.id, found.repeated)
    winners = np.sort(found.finalists.lowest(wanted))
    chosen = found.finalists.take(winners)
    sizes, taken = found.counts[chosen.stratum], wanted[chosen.stratum - 1]
    added = zip(SAMPLE_COLUMNS, (chosen.stratum, sizes, taken / sizes, sizes / taken), strict=True)
    rows = finalists_rows(pieces, found, winners, draw)
    numbering = row_numbering(pieces, found.rows[winners], draw.row_column)
    sample = rows.assign(**{draw.prefix + k: v for k, v in added}, **numbering)
    if not numbering:
        draw = replace(draw, row_column=None)
    record = _record(design, draw, found, wanted, chosen.fingerprint())
    if chosen.x is not None:
        drawn = sampled_totals(chosen.x, chosen.stratum, len(wanted))
        record["size"] = {**found.size, "sampled": drawn}
    record.update(_units(rows, chosen.stratum, draw, found))
    sample.attrs = {**sample.attrs, "draw": record}
    if dropped := found.counts[0]:
        notify(f"{counted(dropped, 'row')} with a missing value had no chance of selection.")
    return sample, found


def pieces_of(frame: Any, settings: dict[str, Any]) -> Pieces:
    frame = as_pieces(frame)
    return frame if isinstance(frame, Pieces) else Pieces(as_units(frame, settings.get("x")))


def _notice_spelling(sample: pd.DataFrame, id: str) -> None:
    texts = id_texts(sample[stored_column(sample, id)])
    if is_respelled_by_reading(texts):
        notify(
            f"The ids in {id!r} are taken as they are spelled, such as {texts[0].as_py()!r}. Read "
            "as numbers, as read_frame does without as_text=True, they give another sample for "
            "this seed. The record replays either way."
        )


@takes(SelectRequest)
def select(request: SelectRequest) -> pd.DataFrame:
    """Draw the sample: the chosen rows, plus stratum, stratum_size, probability and weight.

    A draw without `id` also adds frame_row, each unit's row in the frame. The record of the draw
    is in the result's `attrs["draw"]`.

    Args:
        seed: A whole number. Without one, a seed is made and reported.
        id: A column of unique ids. A unit's random number then depends on the seed and its id
            alone, and not on its row.
        method: "srs", or "systematic" in the order of `sort_by` (by default the size variable).
        prn, start: A column of permanent random numbers, and the point from which to take them.
        x: The size variable, where the frame calls it something else than the design does.
        reuse: Accept a frame other than the one that the design was built on.
        missing: "error" or "drop"; by default as the design had it.
        prefix: For the names of the added columns.
        previous: The earlier sample, with which to report the overlap. Its record supplies a seed
            or id that is left out.
        replace: The share of `previous` that is to leave, such as 0.25. The record of `previous`
            also supplies prn and start.
        rotate: Move each stratum's start by this share of its sampling fraction. It counts from
            the first draw (0.25, then 0.5), and keeps the overlap only while the design stays.
    """
    require_design(request.design)
    pieces = pieces_of(request.frame, request.design.settings)
    if (replaced := request.replaced_record()) is None:
        draw = request.checked(pieces.header)
    else:
        draw = request.continuing(replaced).checked(pieces.header)
        draw = moved_on(pieces, request.design, draw, replaced, float(request.replace or 0))
    if draw.id is None:
        draw = replace(draw, row_column=draw.prefix + ROW_COLUMN)
    sample = draw_sample(pieces, request.design, draw)[0]
    if draw.id is not None:
        _notice_spelling(sample, draw.id)
    if request.previous is not None:
        record = sample.attrs["draw"]
        record["overlap"] = overlap(sample, request.previous, draw)
    return sample
