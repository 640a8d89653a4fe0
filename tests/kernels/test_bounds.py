"""The block bound holds for every pair of cuts inside its blocks."""

import itertools

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import stratopt as so
from stratopt.boundaries.problem import Problem
from stratopt.planners.plan import put_in_order
from stratopt.requests.by_size import StratifyRequest
from stratopt.requests.task import make_task
from stratopt_kernels.bounds import arc_term
from stratopt_kernels.costs import cheapest
from stratopt_kernels.graph import ARC, BLOCK, _fill_block, _limit_units
from stratopt_kernels.segments import segment, store
from stratopt_kernels.table import part_rows

from .. import naive


@numba.njit
def corner_bounds(rows, stages, ends, price):
    blocks, arcs, out = np.zeros(2, BLOCK), np.zeros(1, ARC), np.full(4, np.inf)
    for b in range(2):
        _fill_block(rows, blocks[b], b, ends[2 * b], ends[2 * b + 1])
    arc, stage = arcs[0], stages[0]
    store(arc, segment(rows, ends[1], ends[2]))
    if _limit_units(rows, stage, arc, blocks[0], blocks[1], stage.min_n, stage.max_n):
        for corner in range(4):
            term = arc_term(stage, arc, blocks[0], blocks[1], price, corner)
            out[corner] = cheapest(term, arc.least, arc.most, price)[0]
    return out


@settings(max_examples=400)
@given(st.integers(0, 2**32), st.sampled_from(["x", "y", "model"]), st.sampled_from([1.0, 0.4]))
def test_truth_is_never_below_the_interpolated_corners(seed, study, response):
    random = np.random.default_rng(seed)
    x = np.sort(random.lognormal(2, random.choice([0.05, 1]), 40))
    y = x + random.normal(0, 5, 40) if study == "y" else x
    noise = 0.5 * x if study == "model" else 0 * x
    options = {"y": {"y": y}, "model": {"model": so.Linear(0, 1, 0.5, 1)}}.get(study, {})
    options.update(strata=1, n=9, response_rate=response, min_n=1, min_size=1, ddof=seed % 2)
    sizes = np.floor(x) if seed % 3 == 0 and study == "y" else x  # ties share a row
    task = make_task(StratifyRequest(sizes, **options).one_design(), sizes, None)
    problem = Problem(put_in_order(task, sizes), task.settings)
    rows, firsts = part_rows(problem.table, 0, 0), np.unique(sizes, return_index=True)[1]
    firsts = np.append(firsts, len(x))
    starts = np.repeat(np.sort(random.integers(0, max(len(firsts) - 11, 1), 2)), 2)
    ends = np.minimum(starts + np.array([0, 1, 0, 1]) * random.integers(1, 11, 4), len(firsts) - 1)
    a, b, c, d = firsts[ends]
    price = 10 ** random.uniform(-1, 3)
    corners = corner_bounds(rows, problem.stages[0], ends, price).reshape(2, 2)
    for i, j in itertools.product(firsts[ends[0] : ends[1] + 1], firsts[ends[2] : ends[3] + 1]):
        if i < j:
            spread = naive.variance(y[i:j], seed % 2) + noise[i:j].mean()
            choices = naive.sample_options(j - i, spread, 1, j - i, response=response)
            truth = min(variance + price * m for m, variance in choices)
            s, t = (i - a) / (b - a), (j - c) / (d - c)
            assert np.array([1 - s, s]) @ corners @ np.array([1 - t, t]) <= truth * (1 + 1e-12)
