"""Next period's sample: moving each stratum's start, and the overlap that this leaves."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing, percent
from stratopt.base.notices import notify
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable
from stratopt.frames.columns import as_frame, stored_column

from .id_spellings import as_numbers, id_texts
from .request import Draw

_CHANCE = 3  # standard deviations of the number of units that leave
_LEAST_SHARE = 0.05  # about so many leave through births and deaths alone


def rotated_starts(design: Design, rotate: float) -> Floats:
    """Where each stratum's sample starts among the random numbers.

    The starts come from the design alone. They owe nothing to the numbers, so each unit's chance
    is still n/N, on any frame.
    """
    table = StratumTable(design)
    if None in table.sizes:
        raise InputError(
            "rotate needs each stratum's sampling fraction, and this design has no population "
            "size. Make it with population_size."
        )
    return np.asarray(rotate * np.divide(table.taken, table.sizes) % 1)


def rotated(uniform: Floats, stratum: Ints, design: Design, rotate: float) -> Floats:
    """How far past its stratum's start each number lies, going round at 1."""
    moved: Floats = uniform - np.append(0, rotated_starts(design, rotate))[stratum]
    return np.where(moved < 0, moved + 1, moved)


def overlap(sample: pd.DataFrame, previous: Any, draw: Draw) -> list[int]:
    """How many units of each stratum the previous sample had too. A notice tells the shares."""
    earlier, name = as_frame(previous), str(draw.id)
    ours, theirs = (id_texts(table[stored_column(table, name)]) for table in (sample, earlier))
    if pc.count_distinct(plain := as_numbers(ours)).as_py() == len(ours):
        ours, theirs = plain, as_numbers(theirs)  # one of the two may have been read as text
    is_kept = pc.is_in(ours, theirs).to_numpy(zero_copy_only=False)
    stratum, strata = sample[draw.prefix + "stratum"].to_numpy(), sample.attrs["draw"]["strata"]
    wanted = np.array(strata["sample_size"])
    kept = np.bincount(stratum[is_kept] - 1, minlength=len(wanted))
    shares = [f"{percent(kept[h] / wanted[h])} in stratum {h + 1}" for h in np.flatnonzero(wanted)]
    notify(
        f"The overlap with the previous sample is {kept.sum():,} of {len(sample):,} units "
        f"({percent(kept.sum() / len(sample))}): {listing(shares, 12)}."
    )
    record = earlier.attrs.get("draw") or {}
    if remark := _mismatch(record, draw) or _shortfall(record, draw, strata, kept):
        notify(remark)
    return list(map(int, kept))


def _mismatch(record: dict[str, Any], draw: Draw) -> str | None:
    """Why the draw does not follow on from the recorded one, if it does not."""
    if not record or draw.replace is not None:
        return None
    if "replace" in record:
        return (
            "The previous sample was drawn with replace, and only replace follows on from it. "
            "Give replace=0 (--replace 0) to keep as much of it as can be kept."
        )
    names = ("prn",) if draw.prn else ("seed", "id", "prn", "method")
    if differing := [name for name in names if record.get(name) != getattr(draw, name)]:
        return (
            f"The previous sample was drawn with another {' and '.join(differing)}, so any overlap "
            "is by chance. To control it, draw both in the same way."
        )
    if draw.rotate and (before := record.get("rotate", 0.0)) >= draw.rotate:
        return (
            f"rotate counts from the first draw, and the previous one already had {before:g}. To "
            f"move on by {draw.rotate:g}, give rotate={before + draw.rotate:g}, or "
            f"replace={min(draw.rotate, 1):g} in its place."
        )
    return None


def _shortfall(
    record: dict[str, Any], draw: Draw, strata: dict[str, Any], kept: Ints
) -> str | None:
    """A remark where fewer units stayed than was asked for, by more than chance explains."""
    share = draw.rotate - record.get("rotate", 0.0) if draw.replace is None else draw.replace
    if (draw.replace is None and not draw.rotate) or share >= 1:
        return None
    sizes, wanted = np.array(strata["population_size"]), np.array(strata["sample_size"])
    earlier = sum(record.get("strata", strata)["sample_size"])
    whole = kept[wanted == sizes].sum()  # these cannot leave
    expected = min(whole + (1 - share) * (earlier - whole), wanted.sum())
    if kept.sum() >= expected - _CHANCE * np.sqrt(max(share, _LEAST_SHARE) * (earlier - whole)):
        return None
    found = f"Only {kept.sum():,} units stayed, where about {expected:,.0f} were meant to."
    if draw.replace is None:
        return (
            f"{found} rotate loses its overlap when sample sizes or strata change. Give "
            f"replace={share:g} (--replace {percent(share)}) in its place."
        )
    return (
        f"{found} A unit also leaves when it is gone from the frame, when its id is spelled "
        "another way, or when its chance falls, as in a stratum with a smaller sampling fraction."
    )
