"""Spares that were used, and so join their strata."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.frames.columns import numeric_column, stored_column
from stratopt.frames.labels import label_text
from stratopt.sampling.unit_list import joined_keys, unit_keys

from .match_answers import ids_text
from .response import strata_of
from .unit_check import Record, foreign_spares


def with_spares(sample: pd.DataFrame, extra: pd.DataFrame, prefix: str) -> pd.DataFrame:
    if any(prefix + name not in extra.columns for name in ("stratum", "spare")):
        raise InputError(
            f"The spares need the columns '{prefix}stratum' and '{prefix}spare'. Give the table "
            "that spares made, or the file from select --spares."
        )
    drawn = sample.assign(**{prefix + "spare": _like(0, extra[prefix + "spare"])})
    units = pd.concat([drawn, extra.reindex(columns=drawn.columns.intersection(extra.columns))])
    units.attrs = sample.attrs
    return units if units.index.is_unique else units.reset_index(drop=True)


def _like(value: int, column: "pd.Series[Any]") -> int | str:
    return str(value) if column.dtype.kind == "O" else value


def notice_order(spares: pd.DataFrame, used: Mask, id: Hashable, prefix: str) -> None:
    """Point out spares that were used before an earlier one of their stratum.

    Only the next spares in order keep a stratum's sample a random one.
    """
    if not used.any():
        return
    strata, place = strata_of(spares, prefix), numeric_column(spares, f"{prefix}spare")
    first_unused = np.full(len(strata.labels), np.inf)
    np.minimum.at(first_unused, strata.codes[~used], place[~used])
    joined = ids_text(spares[id], np.flatnonzero(used))
    notify(f"{counted(used.sum(), 'spare')} joined the sample: {joined}.")
    if len(early := np.flatnonzero(used & (place > first_unused[strata.codes]))):
        where = [label_text(strata.labels[code]) for code in np.unique(strata.codes[early])]
        notify(
            f"Spare {ids_text(spares[id], early)} was used out of order, while an earlier one of "
            f"stratum {listing(where)} has no answer. If it was picked for convenience, the "
            "estimate may be biased; if the earlier one was tried, list it as refused."
        )


def reweighed(
    units: pd.DataFrame, sample: pd.DataFrame, is_spare: Mask, prefix: str
) -> pd.DataFrame:
    """The units with new probabilities and weights, as if the spares had been drawn at first."""
    if not is_spare.any():
        return sample
    codes, drawn = strata_of(units, prefix).codes, ~is_spare
    size, chance = np.zeros((2, codes.max() + 1))
    size[codes[drawn]] = numeric_column(sample, f"{prefix}stratum_size")
    if not size.all():
        raise InputError("Some spares are of a stratum that the sample lacks. Give its own spares.")
    # Not the rows held, since a row that was lost must still show.
    chance[codes[drawn]] = numeric_column(sample, f"{prefix}probability")
    taken = np.rint(chance * size) + np.bincount(codes[is_spare], minlength=len(size))
    columns = {
        "stratum_size": size.astype(np.int64),
        "probability": taken / size,
        "weight": size / taken,
    }
    return units.assign(
        **{prefix + name: per_stratum[codes] for name, per_stratum in columns.items()}
    )


def spares_used(spares: pd.DataFrame, record: Record, prefix: str) -> dict[str, Any]:
    count, keys = len(record["design"]["table"]), ""
    stratum = (
        numeric_column(spares, f"{prefix}stratum").astype(np.int64)
        if len(spares)
        else np.empty(0, np.int64)
    )
    if len(spares) and "units" in record:
        name = stored_column(spares, record["units"]["column"])
        keys = joined_keys(unit_keys(spares, name, record["units"]["kind"]), stratum)
    last = int(numeric_column(spares, f"{prefix}spare").max()) if len(spares) else 0
    if len(spares) and (foreign := foreign_spares(spares, record, stratum, last)):
        notify(f"{foreign} Check that these are its own spares.")
    counts = np.bincount(stratum - 1, minlength=count).tolist()
    return {"spares": counts, "last_spare": last, "spare_keys": keys}
