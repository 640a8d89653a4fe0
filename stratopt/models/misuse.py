"""Signs that a learned model does not suit the frame that it is applied to."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from stratopt.base.formatting import counted, listing, percent, short_number
from stratopt.base.name_matching import fold
from stratopt.frames.labels import Label, label_key, label_text

from .history import History

_MOST_BEYOND = 0.05  # a sample's extremes leave about this much of its frame outside them


def _is_alike(model: History, name: str | None) -> bool:
    """Whether a size variable of this name may be the one that the model learned from.

    An array has no name, and a wide panel's columns differ only in their digits.
    """
    known = {re.sub(r"\d", "", fold(str(period))) for period in model.periods[-1:]}
    is_period = re.sub(r"\d", "", fold(name or "")) in known
    return name is None or is_period or fold(model.x) in (fold(name), "x")


def size_notices(model: History, name: str | None, share_within: float) -> list[str]:
    """Point out a model that is applied to another variable, or to sizes that it never saw.

    `name` is the frame's size variable, a share of which lies within the model's own sizes.
    """
    if not _is_alike(model, name):
        return [
            f"The model of {model.y} was learned on {model.x}, but is applied to {name}. Unless "
            f"they are the same quantity, its CV is wrong: learn it on {name}, or stratify on "
            f"{model.x}."
        ]
    low, high = model.curve.sizes[0], model.curve.sizes[-1]
    if (share := 1 - share_within) <= _MOST_BEYOND:
        return []
    return [
        f"{percent(share)} of the units lie outside the sizes that the model learned from, "
        f"{short_number(low)} to {short_number(high)}. Check that x is in the same unit."
    ]


def domain_notices(model: Any, by: Sequence[str], labels: Iterable[Sequence[Label]]) -> list[str]:
    if not isinstance(model, History) or not model.by or not set(model.by) <= set(by):
        return []
    places, known = (
        [list(by).index(name) for name in model.by],
        {domain[0] for domain in model.domains},
    )
    keys = dict.fromkeys(label_key(label[k] for k in places) for label in labels)
    unknown = [label_text(key) for key in keys if key not in known]
    if not unknown:
        return []
    return [
        f"The model of {model.y} has no history of {counted(len(unknown), 'domain')}, for which "
        f"its overall curve is used: {listing(unknown)}."
    ]
