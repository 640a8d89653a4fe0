from itertools import pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stratopt.planners.plan import put_in_order
from stratopt.requests.by_size import StratifyRequest
from stratopt.requests.task import make_task
from stratopt.sampling.size_summary import summarise
from stratopt_kernels import NEYMAN, PROPORTIONAL, prefix_moments, shortest_path, stratum_moments
from stratopt_kernels.segments import segment
from stratopt_kernels.table import part_rows

from .. import naive

seeds, shapes = st.integers(0, 2**32), st.sampled_from(naive.SHAPES)


@numba.njit
def run_of(rows, start, stop):
    found = segment(rows, start, stop)
    return found.units, found.anchor + found.offset, found.squares


@given(seeds, shapes, st.sampled_from([0.0, 1e9]), st.booleans())
def test_prefix_sums_and_the_tree_match_exact_arithmetic(seed, shape, shift, weighted):
    random = np.random.default_rng(seed)
    x = np.sort(naive.population(random, shape, 700)) + shift
    weights = random.integers(1, 9 if weighted else 2, len(x)).astype(float)
    places = np.arange(float(len(x)))
    request = StratifyRequest(places, y=x, weight=weights if weighted else None, strata=1, n=2)
    rows = part_rows(
        put_in_order(make_task(request.one_design(), places, None), places).table, 0, 0
    )
    prefix = prefix_moments(x, weights)
    start, stop = np.sort(random.choice(len(x) + 1, 2, replace=False))
    for i, j in ((start, stop), (start, start + 1), (2, 9), (0, len(x))):
        size, mean, squares = naive.moments(x[i:j], weights[i:j])
        for found in (stratum_moments(prefix, i, j), run_of(rows, i, j)):
            assert found[0] == size
            assert found[1] == pytest.approx(mean, abs=1e-13 * np.abs(x[i:j]).max())
            assert found[2] == pytest.approx(squares, rel=1e-12, abs=0)


def test_one_distinct_value_has_no_spread_at_all():
    x = np.array([-1e15, 0.1, 0.1, 0.1, 0.3, 7.0, 8.0, 9.0, 1e15])
    assert stratum_moments(prefix_moments(x), 1, 4) == (3.0, 0.1, 0.0)


@given(seeds, shapes, st.integers(1, 4), st.sampled_from([PROPORTIONAL, NEYMAN]), st.integers(0, 1))
def test_dense_path_matches_brute_force(seed, shape, strata, kind, ddof):
    random = np.random.default_rng(seed)
    x = np.unique(naive.population(random, shape, 11))
    weights, within = random.integers(1, 4, len(x)), random.random(len(x))
    scales = random.uniform(1, 3, strata)

    def total(cuts):
        costs = []
        for i, j in pairwise(cuts):
            size, _, squares = naive.moments(x[i:j], weights[i:j])
            variance = (squares + weights[i:j] @ within[i:j]) / max(size - ddof, 1)
            costs.append(np.inf if size < 2 else size * variance ** (0.5 if kind == NEYMAN else 1))
        return scales @ costs

    least = min(map(total, naive.stratifications(x, strata)), default=np.inf)
    cuts = np.zeros(strata + 1, np.int64)
    found = shortest_path(prefix_moments(x, weights, within), cuts, kind, ddof, 2, scales)
    assert found == pytest.approx(least, rel=1e-11)
    assert least == np.inf or total(cuts) == pytest.approx(least, rel=1e-11)


def test_best_cuts_need_not_be_monotone():
    x, cuts, best = np.array([2.0, 5, 12, 18, 26, 27, 33, 110]), np.zeros(3, np.int64), []
    for count in range(4, 9):
        shortest_path(prefix_moments(x[:count]), cuts, NEYMAN, 1, 2)
        best.append(cuts[1])
    assert best == [2, 2, 4, 3, 6]


def test_both_kernels_work_inside_jitted_code():
    @numba.njit
    def top_mean(x):
        prefix, cuts = prefix_moments(x), np.zeros(3, np.int64)
        shortest_path(prefix, cuts)
        return stratum_moments(prefix, cuts[1], cuts[2])[1]

    assert top_mean(np.array([1.0, 2, 3, 50, 60])) == 55


def test_kernels_refuse_what_would_read_out_of_bounds():
    x = np.arange(4.0)
    with pytest.raises(IndexError):
        stratum_moments(prefix_moments(x), 2, 5)
    with pytest.raises(ValueError, match="one weight"):
        prefix_moments(x, np.ones(3))
    with pytest.raises(ValueError, match="finite"):
        prefix_moments(np.array([1, np.nan]))


@given(seeds, shapes)
def test_totals_and_extremes_match_a_loop_over_strata(seed, shape):
    random = np.random.default_rng(seed)
    x, stratum = naive.population(random, shape, 60), random.permutation(np.arange(60) % 5)
    expected = [[f(x[stratum == h]) for h in range(1, 5)] for f in (np.sum, np.min, np.max)]
    np.testing.assert_allclose(summarise(x, stratum, 4), expected, atol=1e-12 * np.abs(x).sum())
