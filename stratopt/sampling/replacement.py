"""`replace`: moving the random numbers, so that a share of the previous sample leaves.

A stratum's sample is the head of a queue: its units in the order of their numbers. The numbers at
the head move down, those that pass 0 go to a distant stretch, and the units of that stretch join
the head. This only rearranges [0, 1), in a way that owes nothing to the numbers, so they stay
uniform and independent and every draw is simple random. A unit takes its number with it into any
other stratum, because the record lists the few that have moved.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.notices import collected
from stratopt.designs.assign_rows import sample_sizes_for
from stratopt.designs.design import Design
from stratopt.frames.pieces import Pieces

from .lottery import lottery_columns, make_lottery, tally
from .moved_numbers import MovedNumbers, keys_and_numbers
from .paired_strata import StratumPairs, paired_strata
from .plain_hashing import Numbers
from .request import Draw

_GOLDEN = (5**0.5 - 1) / 2  # its multiples keep each round's stretch far from the earlier ones
_HALVINGS = 30  # of a bisection, which then ends within a billionth of its range


class Move(NamedTuple):
    """For each stratum, a turn by `shift` of the ring [0, head) + [distant, distant + step)."""

    shift: Floats
    head: Floats
    distant: Floats
    step: Floats


def _leaving(pairs: StratumPairs, shift: Floats) -> float:
    """How many units of the previous sample are expected to leave, if each stratum shifts so."""
    begin = (shift[pairs.stratum] - pairs.old_start) % 1
    end = begin + pairs.new_fraction
    staying = np.maximum(np.minimum(end, pairs.old_fraction) - begin, 0)
    staying += np.clip(end - 1, 0, pairs.old_fraction)  # a sample that comes round again
    return float(pairs.units @ (pairs.old_fraction - staying))


def _starts(pairs: StratumPairs, count: int) -> Floats:
    """For each new stratum, where `rotate` had put the start of most of its sampled units."""
    sampled = np.where(pairs.old_fraction < 1, pairs.units * pairs.old_fraction, 0)
    largest = pd.Series(sampled).groupby(pairs.stratum).idxmax()
    starts = np.zeros(count)
    starts[largest.index] = pairs.old_start[largest]
    return starts


def _steps(pairs: StratumPairs, starts: Floats, share: float) -> Floats:
    """How far each stratum moves on: by `share` of its previous sampling fraction.

    All move less where the new strata and sample sizes already remove units, so that `share`
    leaves in all.
    """
    units = np.bincount(pairs.stratum, pairs.units, len(starts))
    sampled = np.bincount(pairs.stratum, pairs.units * pairs.old_fraction, len(starts))
    fractions = sampled / np.where(units > 0, units, 1)
    asked = pairs.units @ np.minimum(share * pairs.old_fraction, 1 - pairs.new_fraction)
    allowed = max(asked, _leaving(pairs, starts)) + 1e-9 * sampled.sum()
    low, high = 0.0, share
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _leaving(pairs, starts + middle * fractions) <= allowed:
            low = middle
        else:
            high = middle
    return np.asarray(low * fractions)


def _planned_move(
    pairs: StratumPairs, sizes: Ints, wanted: Ints, share: float, rounds: int
) -> Move:
    starts = _starts(pairs, len(sizes))
    step = _steps(pairs, starts, share)
    # How far the sample reaches among the numbers is random, so the head has room to spare.
    reach = (wanted + 3 * np.sqrt(wanted) + 3) / np.maximum(sizes, 1)
    head = np.minimum(starts + step + reach, 1 - step)
    distant = head + (1 - step - head) * (rounds * _GOLDEN % 1)
    shift = np.where((wanted > 0) & (wanted < sizes), starts + step, 0)
    return Move(shift, head, distant, step)


def _moved_units(
    frame: pd.DataFrame, design: Design, draw: Draw, earlier: MovedNumbers, move: Move
) -> tuple[Numbers, Floats]:
    """The keys of the units that this move reaches, and their new numbers."""
    lottery = make_lottery(frame, design, draw)[0]
    keys, numbers = keys_and_numbers(lottery.numbers, lottery.permanent)
    rows = np.flatnonzero(np.append(0, move.shift)[lottery.stratum])
    keys, numbers = keys[rows], earlier.applied(keys[rows], numbers[rows])
    shift, head, distant, step = (values[lottery.stratum[rows] - 1] for values in move)
    is_distant = (numbers >= distant) & (numbers < distant + step)
    on_ring = np.where(is_distant, numbers - distant + head, numbers)
    turned = (on_ring - shift) % (head + step)
    moved = np.where(turned < head, turned, np.minimum(turned - head + distant, 1))
    is_reached = is_distant | (numbers < head)
    return keys[is_reached], moved[is_reached]


def moved_on(
    pieces: Pieces, design: Design, draw: Draw, record: Mapping[str, Any], share: float
) -> Draw:
    """The draw that replaces `share` of the sample of `record`."""
    earlier, rounds = MovedNumbers.from_text(record.get("moved", "")), record.get("rounds", 0) + 1
    with collected():  # the draw itself gives them
        sizes = tally(pieces, design, draw, 0).counts[1:]
        if not sizes.any():  # and refuses this
            return draw
        wanted = sample_sizes_for(design, sizes)
        pairs = paired_strata(record, design, sizes, wanted)
        move = _planned_move(pairs, sizes, wanted, share, rounds)
        work = partial(_moved_units, design=design, draw=draw, earlier=earlier, move=move)
        keys, numbers = zip(*pieces.map(work, lottery_columns(pieces, design, draw)), strict=True)
    moved = earlier.updated(np.concatenate(keys), np.concatenate(numbers))
    return replace(draw, replace=share, rounds=rounds, moved=moved.to_text())
