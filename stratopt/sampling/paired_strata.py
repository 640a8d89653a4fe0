"""Which strata of a previous draw the units of each new stratum were in, judged by sizes alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.designs.design import Design
from stratopt.designs.record import Sections, StratumTable
from stratopt.frames.labels import label_key

from .rotation import rotated_starts


class StratumPairs(NamedTuple):
    """An item for each pair of a previous and a new stratum that share units."""

    stratum: Ints  # the new one, from 0
    units: Floats
    old_fraction: Floats
    old_start: Floats
    new_fraction: Floats


def _domain_keys(design: Design) -> list[Any]:
    """For each stratum, what it must share with a stratum of another design to be paired."""
    table = StratumTable(design)
    kind = *table.label_names, str(Sections.of(design).boxes)
    labels = table.labels() if table.label_names else [()] * table.count
    return [(kind, label_key(label)) for label in labels]


def _laid_out(domain: Ints, sizes: Ints) -> tuple[Ints, Floats]:
    """The strata that have units, and their upper ends when domain d fills d to d + 1."""
    strata = np.flatnonzero(sizes)
    strata = strata[np.argsort(domain[strata], kind="stable")]
    by_domain = pd.Series(sizes[strata]).groupby(domain[strata])
    shares = by_domain.cumsum() / by_domain.transform("sum")
    return strata, shares.to_numpy(np.float64) + domain[strata]


def paired_strata(
    record: Mapping[str, Any], design: Design, sizes: Ints, wanted: Ints
) -> StratumPairs:
    """Pair strata as if each unit kept its rank by size within its domain.

    A new stratum whose labels the previous design lacks is paired with itself.
    """
    previous = Design.from_dict(record["design"])
    old_sizes = np.array(record["strata"]["population_size"])
    old_fractions = record["strata"]["sample_size"] / np.maximum(old_sizes, 1)
    old_starts = np.zeros(len(old_sizes))
    if record.get("rotate"):
        old_starts = rotated_starts(previous, record["rotate"])
    codes = pd.factorize(pd.Series([*_domain_keys(design), *_domain_keys(previous)]))[0]
    new_domain, old_domain = codes[: len(sizes)], codes[len(sizes) :]
    new_strata, new_ends = _laid_out(new_domain, sizes)
    old_strata, old_ends = _laid_out(old_domain, old_sizes)

    ends = np.unique(np.concatenate([new_ends, old_ends, np.arange(codes.max() + 1)]))
    middles, widths = (ends[:-1] + ends[1:]) / 2, np.diff(ends)
    new = new_strata.take(new_ends.searchsorted(middles), mode="clip")
    old = old_strata.take(old_ends.searchsorted(middles), mode="clip")
    has_units = new_domain[new] == np.floor(middles)
    new, old, widths = new[has_units], old[has_units], widths[has_units]

    is_paired, new_fraction = old_domain[old] == new_domain[new], wanted[new] / sizes[new]
    return StratumPairs(
        new,
        widths * np.bincount(new_domain, sizes)[new_domain[new]],
        np.where(is_paired, old_fractions[old], new_fraction),
        np.where(is_paired, old_starts[old], 0.0),
        new_fraction,
    )
