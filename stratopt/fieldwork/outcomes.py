"""What became of each sampled unit: it responded, refused, or proved to be out of scope."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.frames.columns import find_column
from stratopt.frames.labels import plain_label
from stratopt.frames.sample_columns import OUTCOMES

RESPONDED, REFUSED, OUT_OF_SCOPE, BLANK = 0, 1, 2, -1


def _word(value: Any) -> str:
    """A status as it is compared: without case or spacing, and the same as a number or as text."""
    text = str(plain_label(value)).strip().casefold()
    return re.sub(r"[\s-]+(?=\D)", "_", re.sub(r"^0*(\d+)(\.0*)?$", r"\1", text))


def _meanings(codes: Mapping[Any, str] | None) -> dict[str, int]:
    if codes is not None and not isinstance(codes, Mapping):
        raise InputError("codes must give an outcome for each code, as in {1: 'responded'}.")
    user_codes: dict[str, int] = {}
    for code, outcome in (codes or {}).items():
        if _word(outcome) not in OUTCOMES:
            raise InputError(
                f"codes gives {code!r} the outcome {outcome!r}. Give each code one of "
                f"{', '.join(OUTCOMES)}."
            )
        meaning = OUTCOMES.index(_word(outcome))
        if user_codes.setdefault(_word(code), meaning) != meaning:
            raise InputError(f"codes gives {code!r} two outcomes. Give it one.")
    return {"": BLANK, **{word: number for number, word in enumerate(OUTCOMES)}, **user_codes}


def read_outcomes(frame: pd.DataFrame, status: Hashable, codes: Mapping[Any, str] | None) -> Ints:
    label, meanings = find_column(frame, status), _meanings(codes)
    places, values = pd.factorize(frame[label])
    if unknown := [str(value) for value in values if _word(value) not in meanings]:
        raise InputError(
            f"Column {label!r} has {listing(map(repr, unknown), 8)}, where the outcomes are "
            f"{', '.join(OUTCOMES)}. Say what each code means, with codes "
            f"(--codes {unknown[0]}=refused)."
        )
    return np.array([*(meanings[_word(value)] for value in values), meanings[""]])[places]
