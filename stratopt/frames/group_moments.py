"""The size, mean and sum of squares of each group of values."""

import numpy as np

from stratopt.base.array_types import Floats, Ints


def group_moments(
    codes: Ints, values: Floats, count: int, weights: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Each group's size, mean and sum of squares, the same to the last bit in any row order."""
    order = np.argsort(values) if weights is None else np.lexsort((weights, values))
    codes, values = codes[order], values[order]
    weights = np.ones(len(order)) if weights is None else weights[order]
    anchors = np.zeros(count)
    anchors[codes] = values  # any of a group's own values keeps its differences small
    sizes = np.bincount(codes, weights, count).astype(np.float64)
    apart = values - anchors[codes]
    offsets = np.bincount(codes, weights * apart, count) / np.maximum(sizes, 1)
    squares = np.bincount(codes, weights * (apart - offsets[codes]) ** 2, count)
    return sizes, anchors + offsets, squares.astype(np.float64)


def pooled_moments(
    codes: Ints, sizes: Floats, means: Floats, squares: Floats
) -> tuple[Floats, Floats, Floats]:
    """The same three figures for unions of groups: group i is part of union `codes[i]`.

    `means` and `squares` have a column for each variable. Groups that agree on a mean give their
    union exactly that mean.
    """
    totals = np.bincount(codes, sizes).astype(np.float64)
    anchors = np.zeros((len(totals), means.shape[1]))
    anchors[codes] = means
    pooled_means, pooled_squares = anchors.copy(), np.empty(anchors.shape)
    for k, apart in enumerate((means - anchors[codes]).T):
        offsets = np.bincount(codes, sizes * apart) / totals
        between = sizes * (apart - offsets[codes]) ** 2
        pooled_means[:, k] += offsets
        pooled_squares[:, k] = np.bincount(codes, squares[:, k] + between)
    return totals, pooled_means, pooled_squares
