"""A population in order of size, domain by domain, as the kernels take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import check_magnitude
from stratopt.base.errors import InputError
from stratopt.base.threads import in_threads
from stratopt.frames.domains import Domains, Split
from stratopt.frames.labels import label_key
from stratopt.frames.ordering import Grouping, first_at_least
from stratopt.frames.units import Units
from stratopt.models.forms import RandomReplacement, overall_moments
from stratopt.models.variables import Variable
from stratopt.requests.settings import Settings
from stratopt_kernels.grouping import fill_digests
from stratopt_kernels.segments import CHUNK, MOMENTS, WEIGHTED_CHUNK
from stratopt_kernels.table import MAIN, PARTS, CellTable, index_variable

from .bucket_doubts import Doubts
from .cells import NONE, WORTH_THREADS, Cells, cells_of_units, part_codes, sort_units


@dataclass(frozen=True)
class Population:
    domains: Domains
    names: dict[str, str | None]  # of the columns, by role
    cells: Cells
    table: CellTable
    digests: list[int]  # by domain
    doubts: Doubts | None = None  # where rows are buckets

    def units_before(self, rows: Ints) -> Floats:
        return self.table.before[rows] if len(self.table.before) else rows.astype(np.float64)

    @cached_property
    def sizes(self) -> Floats:
        """The number of units, by domain and then by part."""
        before = self.units_before(self.table.starts)
        return (before[1:] - before[:-1]).reshape(-1, PARTS)

    def has_open(self, domain: int) -> bool:
        """Whether any of a domain's rows to be cut may hide a cut."""
        rows = slice(*self.table.starts[PARTS * domain + MAIN :][:2])
        return bool(self.table.buckets["is_open"][0, self.table.link[rows]].any())

    def sliced(self, start: int, stop: int) -> "Population":
        """Some neighbouring domains. They share their rows with the rest."""
        table, parts = self.table, slice(PARTS * start, PARTS * stop + 1)
        table = table._replace(
            starts=table.starts[parts],
            tree_starts=table.tree_starts[parts],
            monotone=table.monotone[:, PARTS * start : PARTS * stop].copy(),
        )
        domains = self.domains._replace(labels=self.domains.labels[start:stop])
        return replace(self, domains=domains, table=table, digests=self.digests[start:stop])

    def count_within(self, low: float, high: float) -> Floats:
        """For each domain, how many of the units to be cut have a size in this range."""
        table, parts = self.table, PARTS * np.arange(len(self.digests)) + MAIN
        first, past = (
            self.units_before(
                first_at_least(table.x, table.starts, parts, np.full(len(parts), end))
            )
            for end in (low, np.nextafter(high, np.inf))
        )
        return past - first


def _multiples(x: Floats, step: float) -> Floats:
    """The least multiple of `step` at or above each x, as its decimal digits would be read."""
    numerator, denominator = map(float, Fraction(repr(step)).as_integer_ratio())
    count = np.ceil(x / step)
    if np.abs(count).max(initial=0) > 2**52:
        raise InputError(f"round_to={step:g} is finer than these values can hold. Raise it.")
    count = np.where(count * numerator / denominator < x, count + 1, count + 0.0)  # no -0.0
    count = np.where((count - 1) * numerator / denominator >= x, count - 1, count)
    return np.asarray(count * numerator / denominator)


def round_keys(x: Floats, settings: Settings) -> Floats:
    """Each unit's nearest allowed boundary on its closed side: units that share one are tied."""
    sign = 1 if settings.closed == "upper" else -1
    signed = sign * x
    if isinstance(settings.round_to, Sequence):
        allowed = np.sort(sign * np.array(settings.round_to))
        keys = np.append(allowed, signed.max(initial=-np.inf))[np.searchsorted(allowed, signed)]
    else:
        keys = _multiples(signed, float(settings.round_to or 1))
    return np.asarray(sign * keys + 0.0)


def _check_parts(title: str, largest: Floats) -> None:
    """Refuse values too large or small to square. `largest` has each part's greatest in size."""
    check_magnitude(title, 0.0, largest.max())
    check_magnitude(title, 0.0, largest.min(where=largest > 0, initial=1.0))


def _check_magnitudes(cells: Cells, variables: Sequence[Variable], columns: Units) -> None:
    is_filled = cells.starts[1:] > cells.starts[:-1]
    firsts, lasts = cells.starts[:-1][is_filled], cells.starts[1:][is_filled] - 1
    _check_parts(columns.title("x"), np.maximum(-cells.x[firsts], cells.highest(lasts)))
    for k, variable in enumerate(variables):
        if variable.is_size:
            continue
        low = high = cells.value[k]
        if len(cells.link):
            high = np.where(cells.link > 0, cells.buckets["high"][k][cells.link], low)
        largest = np.maximum(-np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts))
        if variable.model is None:
            _check_parts(columns.title(variable.role), largest)
        else:
            errors = np.sqrt(np.maximum.reduceat(cells.noise[k], firsts))
            _check_parts("The model", np.maximum(largest, errors))


def table_of(
    cells: Cells, variables: Sequence[Variable], columns: Units, settings: Settings
) -> CellTable:
    """The cells with all that the kernels look up. `columns` names them in any error."""
    _check_magnitudes(cells, variables, columns)
    starts, x, units, value, noise, link, buckets = cells
    lengths, key, before, rank = starts[1:] - starts[:-1], x, NONE, NONE
    chunks = lengths >> CHUNK
    if len(units):
        before = np.zeros(len(x) + 1)
        np.cumsum(units, out=before[1:])
        chunks = np.where(np.diff(before[starts]) == lengths, chunks, lengths >> WEIGHTED_CHUNK)
    if settings.round_to is not None:
        key, is_main = x.copy(), np.repeat(np.arange(len(lengths)) % PARTS == MAIN, lengths)
        key[is_main] = round_keys(x[is_main], settings)
    if settings.min_distinct > 1:
        rank = np.cumsum(np.diff(x, prepend=x[0]) > 0, dtype=np.float64)
    tree_starts = np.zeros(len(starts), np.int64)
    np.cumsum(2 * chunks, out=tree_starts[1:])
    tree = np.empty((len(variables), tree_starts[-1]), MOMENTS)
    monotone = np.array([[variable.is_size] * len(lengths) for variable in variables])
    table = CellTable(
        starts, x, key, value, before, noise, rank, link, buckets, tree_starts, tree, monotone
    )
    workers = settings.workers if len(x) > WORTH_THREADS else 1
    in_threads(lambda k: index_variable(table, k), range(len(variables)), workers)
    return table


def domain_digests(x: Floats, units: Floats, starts: Ints) -> list[int]:
    """The fingerprint of each domain's sizes, from rows in the table's order."""
    digests = np.empty(len(starts) // PARTS, np.uint64)
    fill_digests(x, units, starts[::PARTS].copy(), digests)
    return digests.tolist()


def with_overall(variables: Sequence[Variable], split: Split) -> list[Variable]:
    """Tell a model that needs them the mean and variance of its sizes in each domain."""
    if not any(isinstance(variable.model, RandomReplacement) for variable in variables):
        return list(variables)
    columns, keys = split.units.columns, [label_key(labels) for labels in split.domains.labels]
    codes = np.zeros(len(split.units), np.int64) if split.codes is None else split.codes
    order = np.argsort(codes, kind="stable")
    members = [order[a:b] for a, b in pairwise(codes[order].searchsorted(range(len(keys) + 1)))]
    weights = [columns["weight"][rows] if "weight" in columns else None for rows in members]
    return [
        variable._replace(
            overall={
                key: overall_moments(variable.model, columns[variable.role][rows], counts)
                for key, rows, counts in zip(keys, members, weights, strict=True)
            }
        )
        for variable in variables
    ]


def sorted_population(
    split: Split, variables: Sequence[Variable], settings: Settings
) -> Population:
    """The population of units that are in memory."""
    split.domains.require_units()
    columns, variables = split.units.columns, with_overall(variables, split)
    used = {"x", "weight", *(variable.role for variable in variables)}
    parts = part_codes(split, settings.take_all_above, settings.closed)
    grouping = Grouping.of(parts, PARTS * len(split.domains.labels), len(split.units))
    units = sort_units({role: columns[role] for role in columns.keys() & used}, grouping)
    cells = cells_of_units(columns, units, variables, split.domains.labels, settings.workers)
    table = table_of(cells, variables, split.units, settings)
    digests = domain_digests(cells.x, cells.units, cells.starts)
    return Population(split.domains, split.units.names, cells, table, digests)
