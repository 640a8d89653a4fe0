"""Response by stratum: by count, and by share of the size variable."""

from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.formatting import counted, listing, percent
from stratopt.base.notices import notify
from stratopt.frames.labels import Groups
from stratopt.frames.sample_columns import OUTCOMES

from .known_sizes import labelled_groups
from .outcomes import OUT_OF_SCOPE, REFUSED, RESPONDED
from .unit_check import column_if_any


def strata_of(units: pd.DataFrame, prefix: str) -> Groups:
    if (name := column_if_any(units, f"{prefix}stratum")) is None:
        return Groups([], [("all",)], np.zeros(len(units), np.int64))
    groups = labelled_groups(units, name, "stratum")
    labels = [
        (int(label) if str(label).isdecimal() and str(label)[0] != "0" else label,)
        for (label,) in groups.labels
    ]
    return Groups(groups.names, list(labels), groups.codes)


def _rates(sums: Floats) -> list[float | None]:
    """The response rate among the units in scope, for each row of sums by outcome."""
    asked = (sums[:, RESPONDED] + sums[:, REFUSED]).tolist()
    pairs = zip(sums[:, RESPONDED].tolist(), asked, strict=True)
    return [part / whole if whole else None for part, whole in pairs]


def response_table(
    strata: Groups, outcome: Ints, is_spare: Mask, silent: Mask, x: Floats | None
) -> dict[str, list[Any]]:
    count, cells = len(strata.labels), strata.codes * len(OUTCOMES) + outcome

    def sums(values: Floats | None) -> Any:
        return np.bincount(cells, values, count * len(OUTCOMES)).reshape(count, -1)

    units, spares = sums(None), np.bincount(strata.codes[is_spare], minlength=count)
    unanswered = np.bincount(strata.codes[silent], minlength=count)
    table = {
        "stratum": [label for (label,) in strata.labels],
        "drawn": (units.sum(1) - spares).tolist(),
        "spares": spares.tolist(),
        "responded": units[:, RESPONDED].tolist(),
        "refused": (units[:, REFUSED] - unanswered).tolist(),
        "unanswered": unanswered.tolist(),
        "out_of_scope": units[:, OUT_OF_SCOPE].tolist(),
        "response_rate": _rates(units),
    }
    if x is not None:
        table["response_share_of_x"] = _rates(sums(np.abs(x)))
    return table


def notice_response(table: dict[str, list[Any]], titles: list[Any], x: str | None) -> None:
    rates = table["response_rate"]
    short = sorted(
        (h for h, rate in enumerate(rates) if rate is not None and rate < 1), key=rates.__getitem__
    )
    if not short:
        return
    shares = table.get("response_share_of_x", [None] * len(rates))
    each = [
        f"{percent(rates[h])} in stratum {titles[h]}"
        + ("" if shares[h] is None else f" ({percent(shares[h])} of {x})")
        for h in short[:12]
    ]
    responded = sum(table["responded"])
    asked = responded + sum(table["refused"]) + sum(table["unanswered"])
    notify(
        f"{responded:,} of {counted(asked, 'unit')} in scope responded. From the lowest, "
        f"response was {listing(each + [''] * (len(short) - len(each)), 12)}."
    )
