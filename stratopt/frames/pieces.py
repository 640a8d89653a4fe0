"""A frame as pieces that are read one at a time: in memory, in Parquet files, or on Dask.

Every pass must see what the first one saw. A Parquet file is known by its size and its time of
change. A Dask frame is computed anew for each pass, so it is known by digests of its columns.
"""

import itertools
import os
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stratopt.base.array_types import Ints, Mask
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.formatting import counted
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.numerals.from_arrays import text_cells
from stratopt.numerals.localised import Unreadable, parse_numbers, shown_mark, telling_cells

from .piece_digests import Digests, Watched, piece_digests, summed

if TYPE_CHECKING:  # a call on an array loads nothing of `files`
    from stratopt.files.parquet_files import RowGroup

MANY_ROWS = 2**22  # a frame with fewer is simply held in memory
_JOINED = 8  # results that one task on Dask joins
_SPILLS = 64  # files among which a column's hashes are dealt, to look for repeats
_PERSIST = "Hold it still with frame.persist(), or write it to Parquet first"
_OTHER_ORDER = (
    "This Dask frame does not give the same rows in the same order each time that it is computed, "
    f"as after a merge or a shuffle. {_PERSIST}. A draw with id needs no fixed order."
)

T = TypeVar("T")


class _Outcome(NamedTuple):
    result: Any  # or the error, returned because Dask would log a raised one as a crash
    notices: list[str]
    digests: Digests


def _in_piece(
    function: Callable[..., Any],
    rows: Any,
    title: str,
    conventions: Conventions,
    digest: Callable[[pd.DataFrame], Digests],
    *items: Any,
) -> _Outcome:
    with collected() as notices:
        try:
            frame = (rows() if callable(rows) else rows).copy(deep=False)
            conventions.attach(frame)
            digests = digest(frame)
            return _Outcome(function(frame, *items), notices, digests)
        except StratoptError as error:
            return _Outcome(type(error)(f"In {title}: {error}"), notices, {})


def _join_all(join: Callable[[Any, Any], Any], *outcomes: _Outcome) -> _Outcome:
    results, notices, digests = zip(*outcomes, strict=True)
    error = next((result for result in results if isinstance(result, StratoptError)), None)
    told = list(dict.fromkeys(itertools.chain(*notices)))
    return _Outcome(error or reduce(join, results), told, summed(digests))


def _delivered(outcomes: Iterable[_Outcome], count: int) -> Iterator[Any]:
    """The results of pieces, with their errors raised and each kind of notice given once."""
    told: set[str] = set()
    for done, (result, notices, _) in enumerate(outcomes):
        tell(f"Reading {counted(count, 'piece')}", done / count)
        for text in notices:
            if (kind := text.partition(" (")[0]) not in told:  # without its example
                told.add(kind)
                notify(text)
        if isinstance(result, StratoptError):
            raise result
        yield result


def _rows_at(frame: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """These rows of a piece. One that has shrunk gives fewer, and is then refused by its digest."""
    return frame.take(rows[rows < len(frame)])


def _rows_where(is_wanted: Callable[[pd.DataFrame], Mask], frame: pd.DataFrame) -> pd.DataFrame:
    return frame.take(np.flatnonzero(is_wanted(frame)))


def _telling_cells(frame: pd.DataFrame) -> list[list[str]]:
    return [telling_cells(text_cells(column.to_numpy(object))) for _, column in frame.items()]


class Pieces:
    """A frame in memory, which is one piece. Subclasses have many."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.header = frame  # has the columns; it need have no rows

    def map(
        self, function: Callable[..., T], columns: Sequence[Any], each: Sequence[Any] | None = None
    ) -> Iterator[T]:
        """`function(piece)` in order; or `function(piece, item)` for each item that is not None."""
        yield function(self.header, *(each or ()))

    def require_order(self) -> None:
        """From now on, refuse a pass whose rows come in another order."""

    @cached_property
    def edges(self) -> Ints:
        """The row at which each piece starts, and then the number of rows."""
        self.require_order()
        return np.cumsum([0, *self.map(len, self.header.columns[:1].tolist())])

    def settle_numbers(self, columns: Sequence[Any]) -> None:
        """Fix how these columns' text is read as numbers, which no piece can tell alone."""

    def repeats(self, name: Hashable) -> list[Any]:
        """Values that stand in more than one piece. Others that repeat may be among them."""
        return []

    def gathered(self, columns: Sequence[Any]) -> pd.DataFrame:
        """At least these columns, in memory."""
        return self.header

    def take(self, rows: Ints) -> pd.DataFrame:
        """Whole rows, by their rising positions."""
        return self.header.iloc[rows]


class ManyPieces(Pieces):
    on_dask = False
    _conventions = Conventions(partial=True)
    _types: dict[str, str] = {}  # noqa: RUF012

    def _pieces(self, columns: list[Any]) -> list[tuple[Any, str]]:
        """Each piece, as a delayed frame or a function that reads it, and its title."""
        raise NotImplementedError

    def _watched(self, columns: list[Any] | None) -> list[Watched]:
        """What a pass over these columns, or over whole rows, takes digests of."""
        return []

    def _check(self, outcomes: Sequence[_Outcome]) -> None:
        """Refuse a pass that saw another frame than an earlier one did."""

    def _calls(
        self, function: Callable[..., Any], columns: Sequence[Any] | None, each: Any = None
    ) -> list[tuple[Any, ...]]:
        names = list(dict.fromkeys(self.header.columns if columns is None else columns))
        pieces, watched = self._pieces(names), self._watched(None if columns is None else names)
        extras = [()] * len(pieces) if each is None else [(item,) for item in each]
        if len(extras) != len(pieces):
            raise InputError(_OTHER_ORDER)
        if any(items and items[0] is None for items in extras):
            watched = []  # digests are of the whole frame
        return [
            (function, *piece, self._conventions, partial(piece_digests, watched, number), *items)
            for number, (piece, items) in enumerate(zip(pieces, extras, strict=True))
            if not items or items[0] is not None
        ]

    def _run(self, calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        if not self.on_dask:
            return _delivered(itertools.starmap(_in_piece, calls), len(calls))
        from dask.base import compute
        from dask.delayed import delayed

        outcomes = compute(*(delayed(_in_piece)(*call) for call in calls))
        self._check(outcomes)
        return _delivered(outcomes, len(calls))

    def map(
        self, function: Callable[..., T], columns: Sequence[Any], each: Sequence[Any] | None = None
    ) -> Iterator[T]:
        return self._run(self._calls(function, columns, each))

    def fold(
        self, function: Callable[..., T], columns: Sequence[Any], join: Callable[[T, T], T]
    ) -> T:
        """The results of `map`, joined in order. On Dask, the workers join them."""
        if not self.on_dask:
            return reduce(join, self.map(function, columns))
        from dask.delayed import delayed

        tasks = [delayed(_in_piece)(*call) for call in self._calls(function, columns)]
        while len(tasks) > 1:
            starts = range(0, len(tasks), _JOINED)
            tasks = [delayed(_join_all)(join, *tasks[k : k + _JOINED]) for k in starts]
        self._check(outcomes := [tasks[0].compute()])
        found: T = next(_delivered(outcomes, 1))
        return found

    def settle_numbers(self, columns: Sequence[Any]) -> None:
        texts = [name for name in dict.fromkeys(columns) if self.header[name].dtype.kind == "O"]
        found = list(self.map(_telling_cells, texts)) if texts else []
        marks = dict(self._conventions.marks)
        for position, name in enumerate(texts):
            cells = text_cells([cell for piece in found for cell in piece[position]])
            try:
                parse_numbers(cells)
            except Unreadable as fault:
                raise InputError(fault.message(f"Column {name!r}")) from None
            marks[str(name)] = shown_mark(cells) or "."
        self._conventions = replace(self._conventions, marks=marks)

    def gathered(self, columns: Sequence[Any]) -> pd.DataFrame:
        return self._joined(self.map(pd.DataFrame, columns))

    def _by_piece(self, rows: Ints) -> list[Ints]:
        """Rising positions in the frame, as positions in each piece."""
        parts = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        return [part - first for part, first in zip(parts, self.edges[:-1], strict=True)]

    def _joined(self, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        joined = pd.concat(frames)
        joined.attrs = {}
        Conventions(marks=self._conventions.marks, types=self._types).attach(joined)
        return joined


class DaskPieces(ManyPieces):
    on_dask = True

    def __init__(self, data: Any) -> None:
        self._frame = data
        self.header = data._meta
        self._first_seen: Digests = {}
        self._in_order = False

    def require_order(self) -> None:
        self._in_order = True

    def _pieces(self, columns: list[Any]) -> list[tuple[Any, str]]:
        chosen = self._frame[columns]
        if self._in_order:
            # Dask's optimiser would join small files in another way for each set of columns.
            narrowed = chosen.simplify()
            chosen = narrowed if narrowed.npartitions == chosen.npartitions else chosen
        parts = chosen.to_delayed(optimize_graph=not self._in_order)
        return [(part, f"partition {number}") for number, part in enumerate(parts)]

    def _watched(self, columns: list[Any] | None) -> list[Watched]:
        if columns is None:  # no later pass would compare the others
            return list(self._first_seen)
        earlier = [what for what in self._first_seen if set(what.columns) <= set(columns)]
        groups = [*((name,) for name in columns), tuple(columns)]
        return list({*earlier, *(Watched(names, self._in_order) for names in groups if names)})

    def _check(self, outcomes: Sequence[_Outcome]) -> None:
        if any(isinstance(outcome.result, StratoptError) for outcome in outcomes):
            return
        for what, digest in summed(outcome.digests for outcome in outcomes).items():
            if self._first_seen.setdefault(what, digest) == digest:
                continue
            if what.in_order:
                raise InputError(_OTHER_ORDER)
            raise InputError(
                "This Dask frame had other values when it was computed again: its source has "
                f"changed, or a step in it is random or depends on the order of rows. {_PERSIST}."
            )

    def take(self, rows: Ints) -> pd.DataFrame:
        return self._joined(self._run(self._calls(_rows_at, None, self._by_piece(rows))))

    def take_where(self, is_wanted: Callable[[pd.DataFrame], Mask]) -> pd.DataFrame:
        """Whole rows, by a test of their cells, which needs no fixed order."""
        return self._joined(self._run(self._calls(partial(_rows_where, is_wanted), None)))

    def repeats(self, name: Hashable) -> list[Any]:
        counts = self._frame[name].value_counts(sort=False, split_out=self._frame.npartitions)
        return list(counts[counts > 1].compute().index)


def _hashes(frame: pd.DataFrame) -> NDArray[np.uint64]:
    return np.asarray(pd.util.hash_pandas_object(frame, index=False, categorize=False))


def _read_unchanged(group: "RowGroup", columns: list[Any]) -> pd.DataFrame:
    """Read a row group, and then refuse it if its file has changed, even during the read."""
    try:
        return group(columns)
    finally:
        if not group.is_unchanged():
            raise InputError(
                "The file has changed since it was first read, or a worker has another copy of "
                "it. Run again when nothing writes to it, from a folder that all workers share."
            )


class ParquetPieces(ManyPieces):
    def __init__(self, path: str | os.PathLike[str], on_dask: bool = False) -> None:
        from stratopt.files.parquet_files import row_groups
        from stratopt.files.read_parquet import arrow_table

        self._groups, self.on_dask = row_groups(os.path.expanduser(path)), on_dask
        empty = pa.schema(self._groups[0].types).empty_table()
        self.header = self._groups[0].frame(empty)
        self._types = arrow_table(empty.column_names, dict(enumerate(empty.columns))).types
        self.edges = np.cumsum([0, *(group.rows for group in self._groups)])

    def _pieces(self, columns: list[Any]) -> list[tuple[Any, str]]:
        return [
            (partial(_read_unchanged, group, columns), f"row group {group.number} of {group.path}")
            for group in self._groups
        ]

    def gathered(self, columns: Sequence[Any]) -> pd.DataFrame:
        return super().gathered(columns).reset_index(drop=True)

    def take(self, rows: Ints) -> pd.DataFrame:
        each = [part if len(part) else None for part in self._by_piece(rows)]
        return self._joined(self.map(_rows_at, self.header.columns.tolist(), each)).set_axis(rows)

    def repeats(self, name: Hashable) -> list[Any]:
        """Find repeats by their hashes, which go to disk in parts so that memory holds few."""
        twice = []
        with ExitStack() as stack:
            spills = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(_SPILLS)]
            starts = np.arange(1, _SPILLS, dtype=np.uint64) * np.uint64(2**64 // _SPILLS)
            for hashes in map(np.sort, self.map(_hashes, [name])):
                for spill, portion in zip(
                    spills, np.split(hashes, hashes.searchsorted(starts)), strict=True
                ):
                    spill.write(portion.tobytes())
            for spill in spills:
                spill.seek(0)
                ordered = np.sort(np.frombuffer(spill.read(), np.uint64))
                twice += ordered[1:][ordered[1:] == ordered[:-1]].tolist()
        if not twice:
            return []
        suspects = np.array(twice, np.uint64)
        values = pd.concat(
            self.map(lambda piece: piece[np.isin(_hashes(piece), suspects)], [name])
        )[name]
        return list(values[values.duplicated()].unique())


def is_streamed(path: str | os.PathLike[str]) -> bool:
    from stratopt.files.parquet_files import is_parquet, row_groups

    name = os.path.expanduser(path)
    return is_parquet(name) and sum(group.rows for group in row_groups(name)) >= MANY_ROWS


def as_pieces(data: Any) -> Any:
    """A Dask frame or the path of a large Parquet frame as ManyPieces; other data as it is."""
    if type(data).__module__.startswith("dask") and hasattr(data, "to_delayed"):
        if hasattr(data, "to_dask_dataframe"):  # an array
            if data.ndim != 1:
                raise InputError(f"x must have one dimension, not shape {data.shape}.")
            data = data.to_dask_dataframe()
        return DaskPieces(data if data.ndim == 2 else data.to_frame(data.name or "x"))
    if isinstance(data, str | os.PathLike):
        from stratopt.files.parquet_files import is_parquet
        from stratopt.files.read_frame import read_frame

        if is_parquet(os.path.expanduser(data)):
            return ParquetPieces(data) if is_streamed(data) else read_frame(data)
    return data
