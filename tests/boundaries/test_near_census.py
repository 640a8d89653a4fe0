import numpy as np
import pytest

import stratopt as so
from stratopt.boundaries.exact.kernel_call import Search

from .. import naive

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")


@pytest.mark.parametrize("seed", range(40))
def test_the_recursion_alone_finds_what_the_search_does(seed, monkeypatch):
    random = np.random.default_rng(seed)
    x = np.round(random.lognormal(3, 1, int(random.choice([14, 90]))), int(random.choice([0, 3])))
    extras = [
        {},
        {"min_n": 1, "ddof": 0},
        {"min_size": 3},
        {"y": x + random.normal(0, 5, len(x))},
        {"model": so.LogLinear(0, 1, 0.01, survival=0.9)},
        {"certainty": x == x.max(), "certainty_response_rate": 0.9},
    ]
    options = {"strata": int(random.integers(2, 4)), **extras[seed % len(extras)]}
    n = len(x) - int(random.integers(1, 6))
    expected, solution = so.stratify(x, n=n, **options), Search.solution

    def nothing_found(search):
        return solution(search)._replace(cuts=search.domain.latest, variance=1e300, bound=0.0)

    monkeypatch.setattr(Search, "solution", nothing_found)
    design = so.stratify(x, n=n, **options)
    assert (design.optimal, design.sample_size) == (True, n)
    assert design.variance == pytest.approx(expected.variance, rel=1e-10, abs=1e-20)
    if len(x) < 20 and len(options) == 1:
        assert design.variance == pytest.approx(naive.joint_optimum(x, options["strata"], n))


def test_one_unit_short_of_a_census_leaves_out_one_of_the_tightest_three():
    x = np.sort(np.random.default_rng(0).lognormal(8, 1.5, 10_000))
    design = so.stratify(x, strata=8, n=len(x) - 1)
    runs = (np.lib.stride_tricks.sliding_window_view(x, size) for size in range(3, 30))
    least = min((run.var(axis=1, ddof=1) * run.shape[1] / (run.shape[1] - 1)).min() for run in runs)
    assert design.optimal
    assert design.variance == pytest.approx(least, rel=1e-6)
