"""Shortest paths through blocks of cuts, where each study variable has its own price.

An arc stands for its core: the units that it holds wherever in their blocks its cuts fall. With
no more sampled units, a core has no more variance in any variable, so cores give a lower bound.
"""

from typing import NamedTuple

import numpy as np

from .costs import best_units
from .jit import Floats, Ints, Record, Records, inline, kernel, step
from .several_graph import SeveralGraph

# Each pass over the arcs narrows a threshold by the factor _BINS. More passes keep a number of arcs
# that is nearer to the one asked for.
_BINS, _PASSES = 64, 3


class Paths(NamedTuple):
    """Each domain's shortest path."""

    length: Floats  # infinite where there is none
    figures: Floats  # its cost, and then each variable's variance
    lo: Ints  # the ends of the block at each boundary
    hi: Ints
    units: Floats


@inline
def _best_sample(stage: Record, arc: Record, spread: float, price: float) -> tuple[float, float]:
    """The best sample size, and the factor that turns N S² into the variance."""
    most = max(min(arc.most, arc.core), arc.least)
    units = best_units(spread * arc.core / stage.response, price * stage.cost, arc.least, most)
    responding = max(min(units, arc.core), 1.0) * stage.response
    return units, max(arc.core - responding, 0.0) / responding


@step
def _blend(spreads: Floats, weights: Floats, start: int, out: Floats) -> None:
    """Add to `out` the priced sum of the variables' N S², for the arcs from `start` on."""
    for variable in range(len(spreads)):
        weight, row = weights[variable + 1], spreads[variable, start : start + len(out)]
        for a in range(len(out)):
            out[a] += weight * row[a]


@kernel
def find_paths(
    stages: Records,
    graph: SeveralGraph,
    spreads: Floats,
    weights: Floats,
    paths: Paths,
    excess: Floats,
) -> None:
    """Add each domain's shortest path to `paths`, which start with the strata set aside.

    weights[d] are the prices of the figures. `excess` gets how much longer than that path the best
    one through each arc is.
    """
    blocks, arcs = graph.blocks, graph.arcs
    blended, entry = np.zeros(len(arcs)), np.zeros(len(blocks), np.int64)
    forward, backward = np.full(len(blocks), np.inf), np.full(len(blocks), np.inf)
    for d in range(len(weights)):
        first, last = graph.block_starts[d], graph.block_starts[d + 1] - 1
        start, stop, price = graph.arc_starts[d], graph.arc_starts[d + 1], weights[d, 0]
        _blend(spreads, weights[d], start, blended[start:stop])
        forward[first] = backward[last] = 0.0
        # Until the backward pass, `excess` holds each arc's own priced cost.
        for a in range(start, stop):
            arc = arcs[a]
            stage = stages[d, blocks[arc.left].boundary]
            units, factor = _best_sample(stage, arc, blended[a], price)
            excess[a] = price * stage.cost * units + blended[a] * factor
            if forward[arc.left] + excess[a] < forward[arc.right]:
                forward[arc.right], entry[arc.right] = forward[arc.left] + excess[a], a
        length = forward[last]
        paths.length[d] += length
        for a in range(stop - 1, start - 1, -1):
            rest = excess[a] + backward[arcs[a].right]
            backward[arcs[a].left] = min(backward[arcs[a].left], rest)
            excess[a] = forward[arcs[a].left] + rest - length if length < np.inf else np.inf
        node = last
        while length < np.inf and node != first:
            a = entry[node]
            node = arcs[a].left
            h = blocks[node].boundary
            units, factor = _best_sample(stages[d, h], arcs[a], blended[a], price)
            paths.lo[d, h], paths.hi[d, h] = blocks[node].lo, blocks[node].hi
            paths.units[d, h] = units
            paths.figures[d, 0] += stages[d, h].cost * units
            for variable in range(len(spreads)):
                paths.figures[d, variable + 1] += spreads[variable, a] * factor


@kernel
def fit_rooms(excess: Floats, arc_starts: Ints, most_arcs: Floats, rooms: Floats) -> None:
    """Lower each domain's room until about its `most_arcs` arcs have no greater excess."""
    counts = np.empty(_BINS, np.int64)
    for d in range(len(rooms)):
        excesses, high = excess[arc_starts[d] : arc_starts[d + 1]], 0.0
        if len(excesses) <= most_arcs[d]:
            continue
        for value in excesses:
            if value <= rooms[d] and value < np.inf:
                high = max(high, value)
        low, below = 0.0, 0
        for turn in range(_PASSES):
            counts[:] = 0
            width = (high - low) / _BINS
            for value in excesses:
                if width > 0 and (turn == 0 or value >= low) and value <= high:
                    counts[min(int(max(value - low, 0.0) / width), _BINS - 1)] += 1
            place = 0
            while place < _BINS and below + counts[place] <= most_arcs[d]:
                below += counts[place]
                place += 1
            if place == _BINS:
                break
            low, high = low + place * width, low + (place + 1) * width
            rooms[d] = high
            if counts[place] < 0.1 * most_arcs[d]:
                break


@kernel
def hold_to_limits(
    stages: Records, graph: SeveralGraph, spreads: Floats, heaviest: Floats, is_kept: Records
) -> None:
    """Raise each arc's least sample size, so that it breaks no limit by itself.

    heaviest[d, variable] is the greatest share of a limit that one unit of variance takes.
    """
    for d in range(len(heaviest)):
        for a in range(graph.arc_starts[d], graph.arc_starts[d + 1]):
            arc, load = graph.arcs[a], 0.0
            for variable in range(len(spreads)):
                load = max(load, heaviest[d, variable] * spreads[variable, a])
            response = stages[d, graph.blocks[arc.left].boundary].response
            needed = np.ceil(arc.core * load / (1 + load) / response * (1 - 1e-12))
            arc.least = max(arc.least, needed)
            is_kept[a] = arc.least <= arc.most and needed <= arc.core
