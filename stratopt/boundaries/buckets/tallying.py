"""What a pass takes from one piece of a frame: tallies of its cells, or a few of its units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.base.threads import in_threads
from stratopt.boundaries.cells import NONE, WORTH_THREADS, Sorted, run_edges
from stratopt.frames.labels import Label, label_key, label_order
from stratopt.frames.ordering import keys_of
from stratopt.models.variables import Variable
from stratopt_kernels.grouping import merge_places
from stratopt_kernels.table import PARTS
from stratopt_kernels.tallies import TALLY, add_tallies, tally_sorted

Keys = NDArray[np.uint64]

# Cells times variables in a first pass: 50 MB. Past that, its cells are made wider.
MOST_TALLIES = 2**19
_WIDEST = 63


class Tallied(NamedTuple):
    """Cells in order of part and then of key."""

    labels: list[tuple[Label, ...]]  # of the domains that the parts belong to
    parts: Ints
    keys: Keys  # the least that each cell could hold
    tallies: NDArray[Any]  # by variable and then by cell
    digests: list[int]  # by domain; only a first pass has them
    shift: int | None = None  # the bits that every cell spans, in a first pass

    @property
    def starts(self) -> Ints:
        return self.parts.searchsorted(np.arange(PARTS * len(self.labels) + 1))

    def _among(self, labels: list[tuple[Label, ...]]) -> "Tallied":
        """Numbered for a longer list of domains."""
        numbers = {label_key(domain): d for d, domain in enumerate(labels)}
        places = np.array([numbers[label_key(domain)] for domain in self.labels], np.int64)
        digests = [0] * len(labels)
        for place, digest in zip(places.tolist(), self.digests, strict=True):
            digests[place] = digest
        parts = PARTS * places[self.parts // PARTS] + self.parts % PARTS
        return self._replace(labels=labels, parts=parts, digests=digests)

    def __add__(self, other: Any) -> "Tallied":
        one = self
        if one.labels != other.labels:
            known = {label_key(domain): domain for domain in (*other.labels, *one.labels)}
            labels = sorted(known.values(), key=label_order)
            one, other = one._among(labels), other._among(labels)
        parts, keys = np.append(one.parts, other.parts), np.append(one.keys, other.keys)
        places, middle = np.empty(len(parts), np.int64), len(one.parts)
        shift = None if one.shift is None else max(one.shift, other.shift)
        while True:
            keys = keys if shift is None else widened(keys, shift)
            count = merge_places(parts, keys, middle, places)
            if shift is None or shift == _WIDEST or count * len(one.tallies) <= MOST_TALLIES:
                break
            shift += 1
        tallies, firsts = np.zeros((len(one.tallies), count), TALLY), np.empty(count, np.int64)
        for k, out in enumerate(tallies):
            add_tallies(one.tallies[k], places[:middle], out)
            add_tallies(other.tallies[k], places[middle:], out)
        firsts[places] = np.arange(len(places))
        digests = [a + b for a, b in zip(one.digests, other.digests, strict=True)]
        return Tallied(one.labels, parts[firsts], keys[firsts], tallies, digests, shift)


def widened(keys: Keys, shift: Any) -> Keys:
    """The least key of each one's cell, where a cell spans `shift` bits."""
    return np.asarray(keys >> np.uint64(shift) << np.uint64(shift))


def first_cells(units: Sorted, shift: int, variables: int) -> tuple[Keys, Ints, int]:
    """The keys and edges of cells that span at least `shift` bits and are few enough, and the bits.

    A frame has no fewer cells than any piece of it, so its own do not depend on its pieces.
    """
    edges = run_edges(keys := widened(keys_of(units.x), shift), units.starts)
    keys = keys[edges[:-1]]
    while len(keys) * variables > MOST_TALLIES and shift < _WIDEST:
        shift += 1
        kept = run_edges(keys := widened(keys, shift), edges.searchsorted(units.starts))
        keys, edges = keys[kept[:-1]], edges[kept]
    return keys, edges, shift


def tally_cells(
    columns: dict[str, Floats],
    units: Sorted,
    edges: Ints,
    variables: Sequence[Variable],
    labels: list[tuple[Label, ...]],
    workers: int = 1,
) -> tuple[Ints, NDArray[Any]]:
    """The part and the tallies of the units between each edge and the next."""
    weights = columns["weight"][units.order] if "weight" in columns else NONE
    tallies = np.empty((len(variables), len(edges) - 1), TALLY)

    def fill(k: int) -> None:
        variable = variables[k]
        column = columns[variable.role][units.order] if len(units.order) else units.x
        values, noise = variable.moments(column + 0.0, units.starts, labels)
        tally_sorted(edges, units.x, values, noise, weights, tallies[k])

    in_threads(fill, range(len(variables)), workers if len(units.x) > WORTH_THREADS else 1)
    return units.starts.searchsorted(edges[:-1], "right") - 1, tallies
