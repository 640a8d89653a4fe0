"""The list of drawn units that a record holds, by which a sample can be checked without its frame.

A draw by id lists the ids. Any other lists short hashes of one column that tells its units apart,
so that a record never shows values that the user did not name as ids.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.array_types import Ints
from stratopt.base.conventions import Conventions
from stratopt.base.notices import collected
from stratopt.files.raw_table import amounts
from stratopt.frames.columns import numeric_column

from .id_spellings import Texts, as_numbers, id_texts
from .plain_hashing import plain_text_numbers

_LOOKED_AT = 10  # leading columns, among which one that tells units apart is sought


def telling_column(rows: pd.DataFrame, x: Hashable | None) -> Hashable | None:
    """One of labels that all differ; or a first one of such whole numbers, which is no amount."""
    for position, (name, column) in enumerate(rows.iloc[:, :_LOOKED_AT].items()):
        kind = pd.api.types.infer_dtype(column, skipna=False)
        if name == x or kind not in ("string", "integer") or (rows.columns == name).sum() > 1:
            continue
        texts = as_numbers(id_texts(column))
        if pc.count_distinct(texts).as_py() < len(texts):
            continue
        if pc.all(pc.utf8_is_digit(texts)).as_py():
            if position == 0:
                return name
        elif kind == "string" and amounts(column, str(name), Conventions.of(rows)) is None:
            return name
    return None


def unit_keys(rows: pd.DataFrame, name: Hashable, kind: str) -> Texts:
    """What a list of this kind holds for each row. Empty where the row's cell is."""
    if kind == "id":
        return id_texts(rows[name])
    if kind == "size":
        with collected():  # reading the frame has said all that there is to say
            values = numeric_column(rows, name)
        cells = ["" if np.isnan(value) else f"{value + 0.0:.12g}" for value in values.tolist()]
        texts = pa.array(cells, pa.large_string())
    else:
        texts = as_numbers(id_texts(rows[name]))
    marks = pa.array(plain_text_numbers(0, texts) >> np.uint64(32)).cast(pa.large_string())
    return pc.if_else(pc.equal(texts, ""), texts, marks)


def one_line_each(keys: Texts) -> Texts:
    return pc.replace_substring(keys, "\n", "\\n")


def joined_keys(keys: Texts, stratum: Ints) -> str:
    """The units' keys by stratum, in one string: pandas copies a record item by item, and often."""
    keys = one_line_each(keys)
    order = pc.sort_indices(
        pa.table({"stratum": stratum, "key": keys}),
        [("stratum", "ascending"), ("key", "ascending")],
    )
    return "\n".join(keys.take(order).to_pylist())


def split_keys(text: str) -> Texts:
    return pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()


def unit_list(
    rows: pd.DataFrame, stratum: Ints, id: Hashable | None, x: Hashable | None
) -> dict[str, Any] | None:
    name, kind = id, "id"
    if name is None:
        name, kind = telling_column(rows, x), "label"
    if name is None:
        name, kind = x, "size"
    if name is None:
        return None
    keys = joined_keys(unit_keys(rows, name, kind), stratum)
    return {"column": str(name), "kind": kind, "keys": keys}


def listed_ids(record: Mapping[str, Any]) -> Texts | None:
    units = record.get("units")
    return split_keys(units["keys"]) if units and units["kind"] == "id" else None
