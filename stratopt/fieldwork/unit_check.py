"""Whether a sample's rows are the units that its record says were drawn."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import betaincinv

from stratopt.base.array_types import Ints, Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.notices import collected
from stratopt.files.write.stata import stata_name
from stratopt.frames.columns import file_rows, numeric_column, stored_column
from stratopt.frames.sample_columns import ROW_COLUMN
from stratopt.frames.units import rows_text
from stratopt.sampling.id_spellings import SPELLINGS, Texts, as_digits, as_numbers, id_texts
from stratopt.sampling.plain_hashing import plain_linked_digest, plain_text_numbers
from stratopt.sampling.unit_list import one_line_each, split_keys, telling_column, unit_keys

Record = Mapping[str, Any]
_NAMED = 10
_BY_CHANCE = 1e-12  # that a drawn unit has a random number as high as one that is called foreign
_NEXT_BY_CHANCE = 1e-4  # the same for a spare, where being wrong costs less
SAME_SIZE = 2e-7  # relative; a file may hold a size in single precision


@dataclass(frozen=True)
class Differences:
    """Sentences, each of which may be empty."""

    certain: str = ""
    possible: str = ""  # an edit could have the same effect
    lost: str = ""


def column_if_any(frame: pd.DataFrame, name: str | None) -> Hashable | None:
    """The frame's column of this name, or of the name that Stata gave it; None if it has none."""
    if name is None:
        return None
    try:
        return stored_column(frame, name)
    except InputError:
        return renamed if (renamed := stata_name(str(name))) in frame.columns else None


def size_name(record: Record) -> str | None:
    """The column by which the design cuts its strata, if there is one."""
    name = record["size"]["column"] if "size" in record else record["x"]
    name = name or record["design"]["settings"].get("x")
    return name if isinstance(name, str) else None


def row_column(sample: pd.DataFrame, record: Record | None, prefix: str = "") -> Hashable | None:
    """The column in which a draw without id gave each unit's row in the frame."""
    return column_if_any(
        sample, prefix + ROW_COLUMN if record is None else record.get("row_column")
    )


def unit_names(frame: pd.DataFrame, record: Record | None, rows: Ints) -> list[str]:
    """Name these rows for a message: by id, frame row or label, or else by row in the sample."""
    name = row_column(frame, record)
    if record is not None:
        units = record.get("units", {})
        label = units["column"] if units.get("kind") == "label" else None
        id = record["id"] or record.get("collected", {}).get("id")
        found = column_if_any(frame, id), name, column_if_any(frame, label)
        name = next((column for column in found if column is not None), None)
    if name is None:
        places = file_rows(frame)
        numbers = (rows if places is None else places[rows]) + 1
        return [f"sample row {number}" for number in numbers.tolist()]
    return [f"{name} {text}" for text in id_texts(frame[name].iloc[rows]).to_pylist()]


def _named(frame: pd.DataFrame, name: Hashable, rows: Mask, what: str) -> str:
    if not rows.any():
        return ""
    values = list(dict.fromkeys(id_texts(frame[name][rows]).to_pylist()))
    where = rows_text(rows, file_rows(frame))
    return f"{what}: {name} {listing(values, _NAMED)} ({where}). "


def _numpy(mask: Any) -> Mask:
    return np.asarray(mask.to_numpy(zero_copy_only=False))


def _tally(ours: Texts, listed: Texts, strata: Ints | None) -> tuple[Mask, Mask, Mask]:
    """The rows past the number listed, the rows not listed at all, and the listed units lost."""
    codes = pa.concat_arrays([ours, listed]).dictionary_encode().indices.to_numpy().astype(np.int64)
    if strata is not None:
        codes = pd.factorize(codes * (strata.max() + 1) + strata)[0]
    our_codes, theirs = codes[: len(ours)], codes[len(ours) :]
    held, drawn = (np.bincount(part, minlength=codes.max() + 1) for part in (our_codes, theirs))
    surplus = (held > drawn)[our_codes] & _numpy(pc.not_equal(ours, ""))
    return surplus, surplus & (drawn == 0)[our_codes], (held < drawn)[theirs]


def _are_copies(frame: pd.DataFrame, rows: Mask) -> Mask:
    copies = np.zeros(len(frame), bool)
    copies[rows] = frame[rows].astype(str).duplicated(keep=False)
    return copies


def _against_list(frame: pd.DataFrame, record: Record, stratum: Ints | None) -> Differences:
    units, added = record["units"], record.get("collected", {})
    is_id = units["kind"] == "id"
    if (name := column_if_any(frame, units["column"])) is None:
        unchecked = f"There is no column {units['column']!r}, so the units were not checked. "
        return Differences(possible=unchecked if is_id else "")
    try:
        ours = one_line_each(unit_keys(frame, name, units["kind"]))
    except InputError:  # the sizes are no longer numbers, which matters only if they are used
        return Differences()
    counts = [record["strata"]["sample_size"], added.get("spares", [])]
    listed = split_keys("\n".join(filter(None, (units["keys"], added.get("spare_keys")))))
    numbers = [
        np.repeat(np.arange(1, len(per_stratum) + 1), np.array(per_stratum, np.int64))
        for per_stratum in counts
    ]
    strata = None if stratum is None else np.concatenate([stratum, *numbers])
    surplus, foreign, lost = _tally(ours, listed, strata)
    if is_id and surplus.any():  # a file or its reader may have spelled them another way
        plain = as_numbers(ours), as_numbers(listed)
        surplus, foreign, lost = _tally(*plain, strata)
        if foreign.any() and any(pc.all(pc.utf8_is_digit(keys)).as_py() for keys in plain):
            digits = _tally(as_digits(ours), as_digits(listed), strata)
            surplus, foreign, lost = (surplus, foreign, lost) if digits[1].any() else digits
    doubled = surplus & ~foreign
    if units["kind"] == "size":  # units may share a size
        doubled = _are_copies(frame, doubled)
    repeats = _named(frame, name, doubled, "Repeated")
    others = _named(frame, name, surplus & ~doubled, "Not drawn, or not in that stratum")
    if not is_id:
        return Differences(repeats, others)
    if others and not repeats and stratum is not None:
        if _has_drawn_sizes(frame, record, stratum):
            return Differences(possible=f"Its sizes are those drawn, but not its {name!r}. ")
        if _may_be_spares(record, ours, stratum, foreign) and (foreign == surplus).all():
            return Differences(possible=_named(frame, name, foreign, "Not drawn, unless as spares"))
    gone = listed.filter(pa.array(lost)).to_pylist()
    losses = f"Lost: {name} {listing(gone, _NAMED)}. " if gone else ""
    return Differences(repeats + others, "", losses)


def _has_drawn_sizes(frame: pd.DataFrame, record: Record, stratum: Ints) -> bool:
    """Whether each stratum's sizes add up as they did at the draw, as when only ids were recoded.

    Sizes that often tie could match by chance, and so do not count.
    """
    drawn, name = record.get("size", {}).get("sampled"), column_if_any(frame, size_name(record))
    try:
        with collected():
            x = np.abs(numeric_column(frame, name))
    except InputError:
        return False
    sums = np.bincount(stratum - 1, x, len(record["strata"]["sample_size"]))
    is_varied = len(np.unique(x)) > 2 * len(sums)
    return drawn is not None and is_varied and np.allclose(sums, drawn, rtol=SAME_SIZE, atol=0)


def _is_by_seed(record: Record) -> bool:
    """Whether the seed and a unit's id tell its place in the order of the draw."""
    is_moved = record.get("rotate") or record.get("moved")
    return record["method"] == "srs" and record["prn"] is None and not is_moved


def _may_be_spares(record: Record, texts: Texts, stratum: Ints, foreign: Mask) -> bool:
    """Whether these rows, put in the place of others, could be the next ones of their strata."""
    counts = np.bincount(stratum[foreign] - 1, minlength=len(record["strata"]["sample_size"]))
    high = _too_high(record, texts, stratum, counts, _NEXT_BY_CHANCE)
    return _is_by_seed(record) and 2 * counts.sum() < len(texts) and not high[foreign].any()


def _too_high(
    record: Record, texts: Texts, stratum: Ints, spares: Any = 0, chance: float = _BY_CHANCE
) -> Mask:
    """The units whose random numbers are too high for them to have been drawn.

    A simple random draw takes a stratum's lowest numbers, so a high one was not drawn.
    """
    if not _is_by_seed(record):
        return np.zeros(len(texts), bool)
    size, drawn = (np.array(record["strata"][k], float) for k in ("population_size", "sample_size"))
    drawn = np.minimum(drawn + spares, size)
    highest = betaincinv(np.maximum(drawn, 1), size - drawn + 1, 1 - chance)
    return np.asarray(plain_text_numbers(record["seed"], texts) * 2.0**-64 > highest[stratum - 1])


def foreign_spares(spares: pd.DataFrame, record: Record, stratum: Ints, last: int) -> str:
    """A sentence on those whose ids the record's seed would not have put next."""
    if (name := column_if_any(spares, record["id"])) is None:
        return ""
    texts = id_texts(spares[name])
    spelled = (texts, *(spelling.spell(texts) for spelling in SPELLINGS))
    high = min(
        (_too_high(record, candidate, stratum, last) for candidate in spelled), key=np.count_nonzero
    )
    ids = listing(texts.filter(pa.array(high)).to_pylist(), _NAMED)
    return f"Spare {ids} does not come next with this sample's seed." if high.any() else ""


def _has_fingerprint(frame: pd.DataFrame, record: Record, texts: Texts, stratum: Ints) -> bool:
    """Whether the sample has its record's fingerprint, or lacks what is needed to tell."""
    name, x = column_if_any(frame, size_name(record)), None
    if len(frame) != record["sample"]["rows"]:
        return True
    if record["design"]["kind"] != "categories":
        try:
            with collected():
                x = numeric_column(frame, name)
        except InputError:
            return True
    digest = plain_linked_digest(plain_text_numbers(record["seed"], texts), stratum, x)
    return bool(f"{digest:016x}" == record["sample"]["fingerprint"])


def _without_list(frame: pd.DataFrame, record: Record, stratum: Ints | None) -> Differences:
    """Compare a sample with a record that lists no units, by the seed and the fingerprint."""
    if (name := column_if_any(frame, record["id"])) is None:
        copies = np.asarray(frame.astype(str).duplicated())
        x = column_if_any(frame, size_name(record))
        if not copies.any() or (name := telling_column(frame[~copies], x)) is None:
            return Differences()
        return Differences(possible=_named(frame, name, copies, "Repeated in every column"))
    texts = id_texts(frame[name])
    doubled = np.asarray(frame[name].duplicated(keep=False)) & _numpy(pc.not_equal(texts, ""))
    if doubled.any() and frame[name].dtype.kind != "f":  # 1.1 and 1.10 may have been two ids
        return Differences(_named(frame, name, doubled, "Repeated"))
    if (copies := _are_copies(frame, doubled)).any():
        return Differences(_named(frame, name, copies, "Repeated"))
    if stratum is None or "collected" in record or not pc.all(pc.not_equal(texts, "")).as_py():
        return Differences()
    fewest = np.ones(len(frame), bool)
    for spell in (lambda unchanged: unchanged, *(spelling.spell for spelling in SPELLINGS)):
        high = _too_high(record, spelled := spell(texts), stratum)
        if not high.any() and _has_fingerprint(frame, record, spelled, stratum):
            return Differences()
        fewest = min(fewest, high, key=np.count_nonzero)
    vague = "The fingerprint of their ids, strata and sizes is another. "
    return Differences(possible=_named(frame, name, fewest, "Not drawn with its seed") or vague)


def compare_units(frame: pd.DataFrame, record: Record, stratum: Ints | None) -> Differences:
    """How a sample's units differ from those that its record says were drawn.

    `stratum` has each row's number in the design, unless the sample names other strata.
    """
    return (_against_list if "units" in record else _without_list)(frame, record, stratum)
