"""Slow, plain twins of the kernels that group cells. They work on the units' own values."""

import itertools

import numpy as np


def partitions(items, most):
    """Every way to put the items into at most `most` groups."""
    if not items:
        yield []
        return
    for rest in partitions(items[1:], most):
        if len(rest) < most:
            yield [[items[0]], *rest]
        for k, group in enumerate(rest):
            yield [*rest[:k], [items[0], *group], *rest[k + 1 :]]


def group_options(units, ys, min_n=2, max_n=None, ddof=1):
    """A row for each sample size of one stratum: n, its cost, and each variable's variance.

    `units` has the columns `cost` and `rate`.
    """
    size = len(units)
    n = np.arange(min(min_n, size), min(max_n or size, size) + 1)
    variances = units[ys].var(ddof=ddof).fillna(0).to_numpy()
    factors = size * (size / (n * units["rate"].mean()) - 1)
    return np.column_stack((n, n * units["cost"].mean(), np.outer(factors, variances)))


def priced_value(units, ys, weights, **limits):
    """The least of cost plus weighted variances, for one stratum."""
    options = group_options(units, ys, **limits)
    return (options[:, 1] + options[:, 2:] @ weights).min()


def all_designs(frame, ys, max_strata, within=None, **limits):
    """Every design that keeps regions apart, as an array by design, region and figure.

    The figures are those of `group_options`. Without `within`, regions share `max_strata`.
    """
    by_region = []
    for _, region in frame.groupby("region"):
        known, found = {}, []
        for partition in partitions(sorted(set(region["cell"])), max_strata):
            sums = np.zeros((1, 2 + len(ys)))
            for group in map(tuple, partition):
                if group not in known:
                    known[group] = group_options(region[region["cell"].isin(group)], ys, **limits)
                sums = (sums[:, None] + known[group]).reshape(-1, sums.shape[1])
            found.append(np.column_stack((sums, np.full(len(sums), len(partition)))))
        by_region.append(np.concatenate(found))
    picks = np.array(list(itertools.product(*(range(len(rows)) for rows in by_region))))
    designs = np.stack([rows[pick] for rows, pick in zip(by_region, picks.T, strict=True)], axis=1)
    if within is None:
        designs = designs[designs[:, :, -1].sum(axis=1) <= max_strata]
    return designs[:, :, :-1]
