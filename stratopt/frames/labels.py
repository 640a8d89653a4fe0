"""Groups of rows by the labels in one or more columns: strata, domains and batches."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import Columns, as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing

from .columns import find_column, similar_labels

Label = str | int | float | bool


@dataclass(frozen=True)
class Groups:
    names: list[str]  # of the columns
    labels: list[tuple[Label, ...]]  # of each group, in a fixed order
    codes: Ints  # each row's group; -1 where a label is missing

    @cached_property
    def in_order(self) -> tuple[Ints, Ints]:
        """The rows of each group in turn; and where each group starts, and then the last ends."""
        is_short = len(self.labels) < 2**15  # NumPy sorts 16-bit numbers by radix
        codes = self.codes.astype(np.int16) if is_short else self.codes
        if (codes[1:] >= codes[:-1]).all():
            order, groups = np.arange(len(codes)), np.arange(len(self.labels) + 1)
            edges = self.codes.searchsorted(groups)
        else:
            order = np.argsort(codes, kind="stable")
            edges = np.cumsum(np.bincount(self.codes + 1, minlength=len(self.labels) + 1))
        return order[edges[0] :], edges - edges[0]

    def positions(self) -> list[Ints]:
        """The rows of each group."""
        order, starts = self.in_order
        return [order[start:stop] for start, stop in pairwise(starts.tolist())]

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:]

    def presence(self) -> dict[str, Floats]:
        """The labels as `find_missing` takes a column."""
        return {f"Column {' or '.join(map(repr, self.names))}": np.where(self.codes < 0, np.nan, 0)}

    def notices(self) -> list[str]:
        """Point out labels that are probably one."""
        return [
            f"Column {name!r} has labels that differ only in case, accents, spaces or a final "
            "stop, and count as different: "
            f"{listing([' and '.join(map(repr, group)) for group in alike], 3)}."
            for k, name in enumerate(self.names)
            if any(isinstance(label[k], str) for label in self.labels)
            and (alike := similar_labels([str(label[k]) for label in self.labels]))
        ]


def plain_label(value: Any) -> Label:
    """A label as JSON holds it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else str(value)
    return value if isinstance(value, str | int) else str(value)


def label_key(labels: Iterable[Any]) -> tuple[str, ...]:
    """The key by which labels are compared: 7 in a DataFrame is "7" in a text file."""
    return tuple(str(plain_label(label)) for label in labels)


def label_text(labels: Iterable[Any]) -> str:
    return " / ".join(label_key(labels))


def _order(text: str) -> tuple[int, float, str]:
    """Numbers by value, then text: the same whether or not a file's reader typed the column."""
    try:
        value = float(text)
    except ValueError:
        return 1, 0.0, text
    return (0, value, text) if np.isfinite(value) else (1, 0.0, text)


def label_order(labels: Iterable[Any]) -> list[tuple[int, float, str]]:
    """A key that sorts groups as `group_rows` does."""
    return [_order(text) for text in label_key(labels)]


def _factorize(column: "pd.Series[Any]") -> tuple[Ints, list[Label]]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":  # each is its own label
        codes, uniques = pd.factorize(column, sort=True)
        if np.abs(uniques.to_numpy(np.float64)).max(initial=0) < 2**53:  # as `_order` has them
            return codes, uniques.tolist()
    codes, uniques = pd.factorize(column)
    labels = [plain_label(value) for value in uniques.tolist()]
    by_text = {str(label): label for label in labels if str(label).strip()}
    texts = sorted(by_text, key=_order)
    rank = {text: position for position, text in enumerate(texts)}
    recode = np.array([*(rank.get(str(label), -1) for label in labels), -1], np.int64)
    return recode[codes], [by_text[text] for text in texts]


def group_rows(frame: pd.DataFrame, columns: Columns) -> Groups:
    found = [find_column(frame, name) for name in as_list(columns)]
    if not found or len(set(found)) < len(found):
        raise InputError("Name one or more columns to group by, each once.")
    codes, first = _factorize(frame[found[0]])
    labels: list[tuple[Label, ...]] = [(label,) for label in first]
    for name in found[1:]:
        inner, values = _factorize(frame[name])
        known = (codes >= 0) & (inner >= 0)
        crossed, pairs = pd.factorize(codes[known] * len(values) + inner[known], sort=True)
        codes = np.full(len(frame), -1, np.int64)
        codes[known] = crossed
        labels = [(*labels[p // len(values)], values[p % len(values)]) for p in pairs.tolist()]
    return Groups([str(name) for name in found], labels, codes)


def label_columns(names: Sequence[str], taken: Iterable[str]) -> list[str]:
    """Names for label columns in a result, kept apart from its own columns even in case."""
    used, result = {name.casefold() for name in taken}, []
    for name in names:
        while name.casefold() in used:
            name += "_label"
        used.add(name.casefold())
        result.append(name)
    return result


def within(labels: Iterable[Sequence[Label]], domain: Sequence[Label | None]) -> Mask:
    """Which labels are in a domain, where None stands for every label of its column."""
    places = [k for k, part in enumerate(domain) if part is not None]
    wanted = label_key(domain[k] for k in places)
    return np.array([label_key(label[k] for k in places) == wanted for label in labels], np.bool_)
