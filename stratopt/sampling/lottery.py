"""Every unit's stratum and random number, and how many units to take from each stratum."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.notices import notify
from stratopt.designs.assign_rows import assign, numeric_columns, sample_sizes_for
from stratopt.designs.design import Design
from stratopt.designs.match_frame import frame_difference, wrong_frame
from stratopt.designs.record import StratumTable
from stratopt.designs.stratum_rule import StratumRule
from stratopt.frames.columns import stored_column
from stratopt.frames.pieces import DaskPieces, Pieces
from stratopt_kernels.hashing import linked_digest

from .moved_numbers import MovedNumbers, keys_and_numbers
from .plain_hashing import Numbers
from .request import Draw
from .rotation import rotated
from .schemes import lowest, permanent_numbers, sort_keys, systematic
from .size_summary import size_summary, summarise
from .unit_numbers import id_numbers, row_numbers


class Lottery(NamedTuple):
    """The rows of a frame, or of one of its pieces, ready to be drawn from."""

    stratum: Ints
    numbers: Numbers
    permanent: Floats | None
    x: Floats | None

    def fingerprint(self) -> int:
        values = np.empty(0) if self.x is None else np.require(self.x, requirements=["C", "W"])
        return int(linked_digest(self.numbers, self.stratum, values))

    def take(self, rows: Ints) -> "Lottery":
        return Lottery._make(None if field is None else field[rows] for field in self)

    def lowest(self, wanted: Ints) -> Ints:
        return lowest(self.stratum, self.numbers, self.permanent, wanted)

    @classmethod
    def joined(cls, parts: Iterable["Lottery"]) -> "Lottery":
        columns = zip(*parts, strict=True)
        return cls._make(
            None if pieces[0] is None else np.concatenate(pieces) for pieces in columns
        )


def make_lottery(
    frame: pd.DataFrame, design: Design, draw: Draw, first_row: int = 0
) -> tuple[Lottery, int, list[str]]:
    """Give each row its stratum and random number. Also returns its digest and repeated ids.

    The digest is the one that a design's fingerprint is made of.
    """
    x = None if draw.x is None else stored_column(frame, draw.x)
    stratum, values, digest = assign(design, frame, x, draw.missing)
    repeated: list[str] = []
    if draw.id is None:
        numbers = row_numbers(draw.seed, len(frame), first_row)
    else:
        numbers, repeated = id_numbers(
            draw.seed, frame, stored_column(frame, draw.id), draw.spelling
        )
    permanent = None
    if draw.prn is not None:
        permanent = permanent_numbers(frame, stored_column(frame, draw.prn), draw.start)
    if draw.rotate:
        permanent = rotated(keys_and_numbers(numbers, permanent)[1], stratum, design, draw.rotate)
    if draw.moved:
        moved = MovedNumbers.from_text(draw.moved)
        permanent = moved.applied(*keys_and_numbers(numbers, permanent))
    return Lottery(stratum, numbers, permanent, values), digest, repeated


def _refusal(design: Design, cause: str) -> str:
    if "weight" not in design.settings:
        return wrong_frame(design, cause)
    name = design.settings["weight"] or "weight"
    return (
        f"The design was made from a frequency table, where {name!r} counts the units of each row. "
        "A draw needs a row for each unit, and this frame is no list of those "
        f"{design.population_size:,} units. Give that list, or repeat each row: "
        f"frame.loc[frame.index.repeat(frame[{name!r}])]"
    )


def wanted_sizes(design: Design, sizes: Ints, digest: int, reuse: bool) -> Ints:
    """How many to take from each stratum, once the frame is known to be the right one."""
    if not sizes.any():
        raise InputError("No row of this frame is in the design. Check the data and filters.")
    if design.fingerprint is not None and (cause := frame_difference(design, sizes, digest)):
        if not reuse:
            raise InputError(
                f"{_refusal(design, cause)}. To keep the strata on another frame, make a new "
                "draw with reuse=True (--reuse)."
            )
        notify("Reusing the design on another frame: its variance and its proof do not carry over.")
        if "weight" in design.settings:
            notify("The design was made with weight, but the draw takes each row as one unit.")
    wanted = sample_sizes_for(design, sizes)
    if len(changed := np.flatnonzero(wanted != StratumTable(design).taken) + 1):
        notify(
            f"The sample has {wanted.sum():,} units, not {design.sample_size:,}: stratum "
            f"{listing(changed.tolist())} is taken whole at its size in this frame."
        )
    return wanted


def order_keys(frame: pd.DataFrame, lottery: Lottery, draw: Draw) -> list[NDArray[Any]]:
    """What a systematic draw sorts by."""
    keys = sort_keys(frame, [stored_column(frame, name) for name in draw.sort_by])
    if not keys and lottery.x is not None:
        keys.append(lottery.x)
    return keys if draw.id is None else [*keys, lottery.numbers]  # so that row order settles no tie


class Tally(NamedTuple):
    """What a draw needs of a frame, or of one piece."""

    counts: Ints  # of each stratum, after that of the rows dropped
    digest: int
    fingerprint: int
    rows: Ints  # those that may be drawn
    finalists: Lottery
    repeated: list[Any]  # ids; the likelier fault, a wrong frame, is looked for first
    size: Any  # a summary of the size variable, if the design has one


def _tally(
    frame: pd.DataFrame, first_row: int = 0, *, design: Design, draw: Draw, spares: int
) -> Tally:
    lottery, digest, repeated = make_lottery(frame, design, draw, first_row)
    strata = StratumTable(design).count
    counts = np.bincount(lottery.stratum, minlength=strata + 1)
    wanted = sample_sizes_for(design, counts[1:])
    if draw.method == "srs":
        rows = lottery.lowest(np.where(wanted > 0, wanted + spares, 0))
    else:
        rows = systematic(lottery.stratum, order_keys(frame, lottery, draw), wanted, draw.seed)
    rows.sort()
    size = None if lottery.x is None else summarise(lottery.x, lottery.stratum, strata)
    mark = lottery.fingerprint()
    return Tally(counts, digest, mark, rows, lottery.take(rows), repeated, size)


def lottery_columns(pieces: Pieces, design: Design, draw: Draw) -> list[Any]:
    """The columns that a draw reads, with their numbers settled. Any size variable is the first."""
    header, rule = pieces.header, StratumRule(design)
    x = None if draw.x is None else stored_column(header, draw.x)
    numeric = numeric_columns(design, header, x)
    numeric += [stored_column(header, name) for name in as_list(draw.prn)]
    others = (*rule.by, design.settings.get("certainty"), draw.id, *draw.sort_by)
    pieces.settle_numbers(numeric)
    return [*numeric, *(stored_column(header, name) for name in others if name is not None)]


def tally(pieces: Pieces, design: Design, draw: Draw, spares: int) -> Tally:
    """One pass, in which each piece offers only its own best candidates."""
    if draw.id is None:  # a unit's number follows its row
        pieces.require_order()
    header, columns = pieces.header, lottery_columns(pieces, design, draw)
    if draw.method != "srs":  # it needs one order of all the rows
        pieces = Pieces(pieces.gathered(columns))
    work = partial(_tally, design=design, draw=draw, spares=spares)
    first_rows = pieces.edges[:-1].tolist() if draw.id is None else None
    counts, digests, marks, rows, finalists, repeats, sizes = zip(
        *pieces.map(work, columns, first_rows), strict=True
    )
    repeated = list(dict.fromkeys(text for piece in repeats for text in piece))
    if draw.id is not None and not repeated:
        repeated = pieces.repeats(stored_column(header, draw.id))
    size = None if sizes[0] is None else size_summary(str(columns[0]), sizes)
    lengths = np.sum(counts, 1)
    offsets = np.repeat(np.cumsum(lengths) - lengths, list(map(len, rows)))
    every = np.concatenate(rows) + offsets, Lottery.joined(finalists)
    return Tally(np.sum(counts, 0), sum(digests), sum(marks), *every, repeated, size)


def _is_among(wanted: Numbers, name: Hashable, draw: Draw, frame: pd.DataFrame) -> Mask:
    numbers = id_numbers(draw.seed, frame, name, draw.spelling)[0]
    return pd.Index(numbers).isin(wanted)


def finalists_rows(pieces: Pieces, found: Tally, chosen: Ints, draw: Draw) -> pd.DataFrame:
    """The frame's whole rows of some of the finalists, given by their rising places."""
    if draw.id is None or not isinstance(pieces, DaskPieces):
        return pieces.take(found.rows[chosen])
    # After a shuffle, Dask gives the rows in another order each time, so they are found by id.
    name, wanted = stored_column(pieces.header, draw.id), found.finalists.numbers[chosen]
    rows = pieces.take_where(partial(_is_among, wanted, name, draw))
    numbers = id_numbers(draw.seed, rows, name, draw.spelling)[0]
    return rows.take(pd.Index(numbers).get_indexer(pd.Index(wanted)))
