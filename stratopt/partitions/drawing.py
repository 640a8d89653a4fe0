"""Draw from a partitioned frame: each partition offers only its own best candidates."""

from typing import Any

import numpy as np
import pandas as pd

from ..design import Design
from ..errors import InputError
from ..picking import Ints, lowest
from ..randomness import refuse_duplicates
from ..selection import Draw, Lottery, check_names, finish_sample, make_lottery, wanted_sizes
from . import on_partitions


def _count(part: pd.DataFrame, first_row: int, design: Design, draw: Draw) -> tuple[Ints, int, int]:
    lottery = make_lottery(part, design, draw, first_row)
    counts = np.bincount(lottery.stratum, minlength=len(design._columns["stratum"]) + 1)
    return counts, lottery.digest, lottery.fingerprint()


def _candidates(
    part: pd.DataFrame, first_row: int, design: Design, draw: Draw, wanted: Ints
) -> tuple[pd.DataFrame, list[Any]]:
    lottery = make_lottery(part, design, draw, first_row)
    rows = np.sort(lowest(lottery.stratum, lottery.numbers, lottery.permanent, wanted))
    arrays = lottery.stratum, lottery.numbers, lottery.permanent, lottery.x
    return part.iloc[rows], [None if array is None else array[rows] for array in arrays]


def _check_ids(frame: Any, name: str) -> None:
    counts = frame[name].value_counts(sort=False, split_out=frame.npartitions)
    refuse_duplicates(name, sorted(map(str, counts[counts > 1].compute().index)))


def select_partitions(frame: Any, design: Design, draw: Draw) -> pd.DataFrame:
    if draw.method != "srs":
        raise InputError("A partitioned frame has no single sort order. Draw with method='srs'.")
    check_names(frame._meta, draw.prefix)
    pieces = frame.to_delayed()
    lengths = on_partitions(len, [(piece,) for piece in pieces])
    parts = list(zip(pieces, np.cumsum([0, *lengths[:-1]]).tolist(), strict=True))
    counted, digests, marks = zip(*on_partitions(_count, parts, design, draw), strict=True)
    if draw.id is not None:
        _check_ids(frame, draw.id)
    counts = np.sum(counted, axis=0)
    wanted = wanted_sizes(design, counts[1:], sum(digests), draw.reuse)
    frames, arrays = zip(*on_partitions(_candidates, parts, design, draw, wanted), strict=True)
    joined: list[Any] = [
        None if own[0] is None else np.concatenate(own) for own in zip(*arrays, strict=True)
    ]
    stratum, numbers, permanent, x = joined
    rows = np.sort(lowest(stratum, numbers, permanent, wanted))
    fingerprints = sum(marks), Lottery(stratum, numbers, permanent, x, 0).fingerprint(rows)
    chosen = pd.concat(frames).iloc[rows]
    return finish_sample(chosen, stratum[rows], counts, wanted, fingerprints, design, draw)
