"""`select`: draw a design's sample from its frame, with a record that can replay it."""

import secrets
from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from stratopt_kernels.hashing import linked_digest

from .assignment import assign, sample_sizes_for
from .columns import as_frame, find_column, is_table, stored_column, to_numbers
from .design import Design, require_design
from .document import FORMAT
from .draws import as_record
from .errors import InputError, counted, listing, notify
from .fingerprints import fingerprint_text
from .options import as_list, choice, number, whole
from .partitions import is_partitioned
from .picking import Ints, lowest, permanent_numbers, places, sort_keys, systematic
from .randomness import GENERATOR, Numbers, id_numbers, row_numbers
from .units import Floats
from .version import __version__

SAMPLE_COLUMNS = ("stratum", "stratum_size", "probability", "weight")


@dataclass(frozen=True)
class Draw:
    """How a sample is drawn: `select`'s options, as the record holds them."""

    seed: int
    method: str
    id: str | None
    sort_by: list[str]
    prn: str | None
    start: float
    x: str | None
    reuse: bool
    missing: str | None
    prefix: str


@dataclass(frozen=True)
class Lottery:
    """The rows of a frame, or of one of its partitions, ready to be drawn from."""

    stratum: Ints
    numbers: Numbers
    permanent: Floats | None
    x: Floats | None
    digest: int

    def fingerprint(self, rows: Any = slice(None)) -> int:
        values = (
            np.empty(0) if self.x is None else np.require(self.x[rows], requirements=["C", "W"])
        )
        return int(linked_digest(self.numbers[rows], self.stratum[rows], values))


def make_lottery(frame: pd.DataFrame, design: Design, draw: Draw, first_row: int = 0) -> Lottery:
    x = None if draw.x is None else stored_column(frame, draw.x)
    stratum, values, digest = assign(design, frame, x, draw.missing)
    if draw.id is None:
        numbers = row_numbers(draw.seed, len(frame), first_row)
    else:
        numbers = id_numbers(draw.seed, frame, stored_column(frame, draw.id))
    permanent = None
    if draw.prn is not None:
        permanent = permanent_numbers(frame, stored_column(frame, draw.prn), draw.start)
    return Lottery(stratum, numbers, permanent, values, digest)


def frame_difference(design: Design, sizes: Any, digest: int) -> str | None:
    """How a frame with these stratum sizes differs from the design's own, if it does."""
    if sizes.sum() != design.population_size:
        return f"it has {sizes.sum():,.0f} usable units, not {design.population_size:,}"
    same_sizes = sizes.tolist() == design._columns["population_size"]
    if not same_sizes or fingerprint_text(digest) != design.fingerprint:
        return "its values or labels differ"
    return None


def wrong_frame(design: Design, cause: str) -> str:
    flags = [
        f" --{name.replace('_', '-')} {value!r}"
        for name, values in design.details.get("reading", {}).items()
        for value in as_list(values)
    ]
    reading = f"with{''.join(flags)}" if flags else "with the same options"
    return (
        f"This is not the frame that the design was built on: {cause}. "
        f"Give that frame, read {reading}"
    )


def wanted_sizes(design: Design, sizes: Ints, digest: int, reuse: bool) -> Ints:
    """How many to take from each stratum, once the frame is known to be the right one."""
    if not sizes.any():
        raise InputError("No row of this frame is in the design. Check the data and filters.")
    if design.fingerprint is not None and (cause := frame_difference(design, sizes, digest)):
        if not reuse:
            if "weight" in design.settings:
                cause += ", and a draw needs a row for each unit"
            raise InputError(
                f"{wrong_frame(design, cause)}. To keep the strata on another frame, make a new "
                "draw with reuse=True (--reuse)."
            )
        notify("Reusing the design on another frame: its variance and its proof do not carry over.")
    wanted = sample_sizes_for(design, sizes)
    if len(changed := np.flatnonzero(wanted != design._columns["sample_size"]) + 1):
        notify(
            f"The sample has {wanted.sum():,} units, not {design.sample_size:,}: stratum "
            f"{listing(changed.tolist())} is taken whole at its size in this frame."
        )
    return wanted


def check_names(frame: pd.DataFrame, prefix: str, added: Sequence[str] = SAMPLE_COLUMNS) -> None:
    ours = {(prefix + name).casefold() for name in added}
    if clashes := [repr(name) for name in frame.columns if str(name).strip().casefold() in ours]:
        raise InputError(
            f"The frame already has a column {listing(clashes)}, which the sample adds. Give a "
            "prefix for the added columns (prefix='s_', --prefix s_), and the same to estimate."
        )


def finish_sample(
    rows: pd.DataFrame,
    stratum: Ints,
    counts: Ints,
    wanted: Ints,
    fingerprints: tuple[int, int],
    design: Design,
    draw: Draw,
) -> pd.DataFrame:
    """The drawn rows with their weights and record. `counts` starts with the rows dropped."""
    sizes, taken = counts[stratum], wanted[stratum - 1]
    values = (stratum, sizes, taken / sizes, sizes / taken)
    sample = rows.assign(
        **{draw.prefix + k: v for k, v in zip(SAMPLE_COLUMNS, values, strict=True)}
    )
    left_out = {"take_none": int(counts[1:][wanted == 0].sum()), "missing": int(counts[0])}
    record = {
        "format": FORMAT,
        "version": __version__,
        "generator": GENERATOR,
        **asdict(draw),
        "frame": {"rows": int(counts.sum()), "fingerprint": fingerprint_text(fingerprints[0])},
        "sample": {"rows": len(sample), "fingerprint": fingerprint_text(fingerprints[1])},
        "strata": {"population_size": counts[1:].tolist(), "sample_size": wanted.tolist()},
        "left_out": left_out,
        "design": design.to_dict(),
    }
    sample.attrs = {**rows.attrs, "draw": record}
    if left_out["missing"]:
        notify(f"{counted(counts[0], 'row')} with a missing value had no chance of selection.")
    return sample


def _pick(frame: pd.DataFrame, lottery: Lottery, wanted: Ints, draw: Draw) -> Ints:
    if draw.method == "srs":
        return lowest(lottery.stratum, lottery.numbers, lottery.permanent, wanted)
    keys = sort_keys(frame, [stored_column(frame, name) for name in draw.sort_by])
    if not keys and lottery.x is not None:
        keys.append(lottery.x)
    if draw.id is not None:  # so that row order settles no tie
        keys.append(lottery.numbers)
    return systematic(lottery.stratum, keys, wanted, draw.seed)


def _draw(frame: pd.DataFrame, design: Design, draw: Draw) -> tuple[pd.DataFrame, Lottery]:
    check_names(frame, draw.prefix)
    lottery = make_lottery(frame, design, draw)
    counts = np.bincount(lottery.stratum, minlength=len(design._columns["stratum"]) + 1)
    wanted = wanted_sizes(design, counts[1:], lottery.digest, draw.reuse)
    rows = np.sort(_pick(frame, lottery, wanted, draw))
    marks = lottery.fingerprint(), lottery.fingerprint(rows)
    chosen = frame.iloc[rows]
    return finish_sample(
        chosen, lottery.stratum[rows], counts, wanted, marks, design, draw
    ), lottery


def as_units(frame: Any, design: Design) -> pd.DataFrame:
    if is_table(frame) or isinstance(frame, str):
        return as_frame(frame)
    index = frame.index if isinstance(frame, pd.Series) else None
    return pd.DataFrame({design.settings.get("x") or "x": to_numbers(frame, "x")}, index)


def make_draw(frame: pd.DataFrame, options: dict[str, Any]) -> Draw:
    def named(name: Hashable | None) -> str | None:
        return None if name is None else str(find_column(frame, name))

    method = choice("method", options["method"], ("srs", "systematic"))
    sort_by = [str(named(name)) for name in as_list(options["sort_by"])]
    start = number("start", options["start"], least=0, below=1)
    if sort_by and method != "systematic":
        raise InputError("sort_by orders a systematic draw. Give method='systematic' too.")
    if options["prn"] is not None and method != "srs":
        raise InputError("Permanent random numbers make a simple random draw. Leave method out.")
    if start and options["prn"] is None:
        raise InputError("start is a point among permanent random numbers. Give prn too.")
    if not isinstance(options["prefix"], str):
        raise InputError(f"prefix must be text, not {options['prefix']!r}.")
    if options["missing"] is not None:
        choice("missing", options["missing"], ("error", "drop"))
    seed = options["seed"]
    if seed is None:
        seed = secrets.randbelow(10**9)
        notify(f"No seed was given, so seed={seed} was made. Give it to draw this sample again.")
    return Draw(
        whole("seed", seed, least=0),
        method,
        named(options["id"]),
        sort_by,
        named(options["prn"]),
        start,
        named(options["x"]),
        bool(options["reuse"]),
        options["missing"],
        options["prefix"],
    )


def select(
    frame: Any,
    design: Design,
    *,
    seed: int | None = None,
    id: Hashable | None = None,
    method: str = "srs",
    sort_by: Hashable | Sequence[Hashable] | None = None,
    prn: Hashable | None = None,
    start: float = 0.0,
    x: Hashable | None = None,
    reuse: bool = False,
    missing: str | None = None,
    prefix: str = "",
) -> pd.DataFrame:
    """Draw the sample: the chosen rows, plus stratum, stratum_size, probability and weight.

    The record of the draw is in the result's `attrs["draw"]`.

    Args:
        seed: A whole number. Without one, a seed is made and reported.
        id: A column of unique ids. A unit's random number then depends on the seed and its id
            alone, and not on its row.
        method: "srs", or "systematic" in the order of `sort_by` (by default the size variable).
        prn, start: A column of permanent random numbers, and the point from which to take them.
        x: The size variable, where the frame calls it something else than the design does.
        reuse: Accept a frame other than the one that the design was built on.
        missing: "error" or "drop"; by default as the design had it.
        prefix: For the names of the added columns.
    """
    options = dict(locals())
    require_design(design)
    if is_partitioned(frame):
        from .partitions.drawing import select_partitions

        return select_partitions(frame, design, make_draw(frame._meta, options))
    frame = as_units(frame, design)
    return _draw(frame, design, make_draw(frame, options))[0]


def _redraw(frame: Any, draw: Any) -> tuple[pd.DataFrame, pd.DataFrame, Lottery, Draw]:
    record = as_record(draw)
    if record["generator"] != GENERATOR:
        raise InputError(f"This stratopt has no generator {record['generator']!r}. Upgrade it.")
    design = Design.from_dict(record["design"])
    frame = as_units(frame, design)
    options = {field.name: record[field.name] for field in fields(Draw)}
    for name in ("id", "prn", "x"):
        options[name] = options[name] and stored_column(frame, options[name])
    options["sort_by"] = [stored_column(frame, name) for name in options["sort_by"]]
    how = make_draw(frame, options)
    sample, lottery = _draw(frame, design, how)
    for part in ("frame", "sample"):
        if sample.attrs["draw"][part] != record[part]:
            order = "" if how.id else ", in the same row order"
            raise InputError(
                f"The replay does not match the record: the {part}'s fingerprint differs. "
                f"Give the frame that the sample was drawn from{order}."
            )
    return frame, sample, lottery, how


def replay(frame: Any, draw: Any) -> pd.DataFrame:
    """Draw a recorded sample again, and check it against the record.

    `draw` is the record, the path of its file, or the sample that carries it.
    """
    return _redraw(frame, draw)[1]


def spares(frame: Any, draw: Any, count: int) -> pd.DataFrame:
    """The next `count` units of each stratum, with their `stratum` and their order as `spare`."""
    frame, sample, lottery, how = _redraw(frame, draw)
    if how.method != "srs":
        raise InputError("A systematic draw has no next unit. Draw with method='srs' for spares.")
    check_names(frame, how.prefix, ["spare"])
    taken = np.array(sample.attrs["draw"]["strata"]["sample_size"])
    wanted = np.where(taken > 0, taken + whole("count", count), 0)
    rows = lowest(lottery.stratum, lottery.numbers, lottery.permanent, wanted)
    stratum = lottery.stratum[rows]
    order = places(stratum) - taken[stratum - 1] + 1
    added = {how.prefix + "stratum": stratum, how.prefix + "spare": order}
    return pd.DataFrame(frame.iloc[rows].assign(**added)[order > 0])
