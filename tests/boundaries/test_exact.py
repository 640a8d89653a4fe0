"""The exact solver against brute force, with every constraint alone and in pairs."""

import itertools
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratopt as so
from stratopt.boundaries.exact.kernel_call import Search
from stratopt_kernels import prefix_moments, shortest_path

from .. import naive


def per_stratum(random, choices, strata):
    return [float(value) for value in random.choice(choices, strata)]


CONSTRAINTS = {
    "take_all": lambda r, x, L: {"take_all": int(r.integers(1, L))},
    "take_all_above": lambda r, x, L: {"take_all_above": float(np.sort(x)[-r.integers(2, 5)])},
    "certainty": lambda r, x, L: {"certainty": r.random(len(x)) < 0.12},
    "certain rate": lambda r, x, L: {"certainty": x == x[3], "certainty_response_rate": 0.95},
    "take_none": lambda r, x, L: {"take_none": True, "bias_penalty": r.choice([0.2, 1.0])},
    "response_rate": lambda r, x, L: {"response_rate": per_stratum(r, [0.4, 0.8, 1, 1], L)},
    "cost": lambda r, x, L: {"cost": per_stratum(r, [1, 1.5, 4, np.pi], L)},
    "max_n": lambda r, x, L: {"max_n": int(r.integers(3, 6))},
    "min_n": lambda r, x, L: {"min_n": int(r.choice([1, 3])), "min_size": int(r.choice([1, 4]))},
    "min_distinct": lambda r, x, L: {"min_distinct": int(r.choice([2, 3]))},
    "round_step": lambda r, x, L: {"round_to": float(r.choice([0.5, 2, 5]))},
    "round_list": lambda r, x, L: {"round_to": [-20.0, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 1e6]},
    "weight": lambda r, x, L: {"weight": r.choice([0, 1, 1, 1, 2, 3], len(x))},
    "closed": lambda r, x, L: {"closed": "lower"},
    "ddof": lambda r, x, L: {"ddof": 0},
    "y": lambda r, x, L: {"y": np.minimum(np.abs(x), 500) + r.normal(5, 20, len(x))},
    "linear": lambda r, x, L: {"model": so.Linear(3, r.choice([-0.5, 2]), 0.3, r.choice([0, 2]))},
    "survival": lambda r, x, L: {"model": so.LogLinear(0.1, 0.8, 0.1, r.choice([0.7, 1]))},
    "survivals": lambda r, x, L: {"model": so.LogLinear(0, 1, 0.05, per_stratum(r, [0.6, 1], L))},
    "replacement": lambda r, x, L: {"model": so.RandomReplacement(0.1)},
    "function": lambda r, x, L: {"model": lambda x: (9 + 8 * np.sin(x / 9), 1 + np.cos(x))},
}
STUDY = {"y", "linear", "survival", "survivals", "replacement", "function"}
PAIRS = [pair for pair in itertools.combinations(CONSTRAINTS, 2) if not set(pair) <= STUDY]


def for_brute_force(x, options):
    """The same problem with a row for each unit, and any model written out."""
    options = dict(options)
    counts = options.pop("weight", 1)
    x = np.repeat(x, counts)
    for name in options.keys() & {"y", "certainty"}:
        options[name] = np.repeat(options[name], counts)
    match options.pop("model", None):
        case so.Linear(a, b, c, g):
            options.update(y=a + b * x, noise=c * x**g)
        case so.LogLinear(a, b, c, p):
            mean = np.exp(a + c / 2) * x**b
            options.update(y=mean, noise=mean**2 * (np.exp(c) - 1), survival=p)
        case so.RandomReplacement(p):
            mean = (1 - p) * x + p * x.mean()
            noise = (1 - p) * (x - mean) ** 2 + p * ((x[:, None] - mean) ** 2).mean(axis=0)
            options.update(y=mean, noise=noise)
        case function if function:
            options["y"], options["noise"] = function(x)
    return x, options


def check(random, shape, names):
    """Compare one random problem under each kind of target. Returns how many were feasible."""
    x, strata = naive.population(random, shape, random.integers(10, 17)), int(random.integers(2, 5))
    if set(names) & {"survival", "survivals"}:
        x = np.abs(x)
    options = {"strata": strata}
    for name in names:
        options.update(CONSTRAINTS[name](random, x, strata))
    units, plain = for_brute_force(x, options)
    candidates = list(naive.designs(units, **plain))
    spend = int(random.integers(2 * strata, max(len(units), 2 * strata) + 1))
    targets = [{"budget": 2.1 * spend} if "cost" in options else {"n": spend}]
    if all(total for _, _, total in candidates):
        targets.append({"cv": random.choice([0.02, 0.1, 0.3])})
    feasible = 0
    for target in targets:
        expected = naive.best(candidates, **target)
        if expected is None:
            with pytest.raises(so.InfeasibleError):
                so.stratify(x, **options, **target)
            continue
        if target.get("n", 0) > max(cost for cost, _, _ in candidates):
            continue
        design = so.stratify(x, **options, **target)
        error = (
            design.variance + (options.get("bias_penalty", 0) * design.details.get("bias", 0)) ** 2
        )
        feasible += 1
        assert design.optimal
        if "cv" in target and "survivals" in names:  # equally cheap designs differ in their total
            assert error <= (target["cv"] * design.total) ** 2 * (1 + 1e-9)
        else:
            assert error == pytest.approx(expected[1], rel=1e-9)
        assert design.objective == pytest.approx(expected["cv" not in target], rel=1e-9)
        assert so.Design.from_dict(design.to_dict()) == design
    return feasible


def run_cases(names, repeats):
    random = np.random.default_rng(zlib.crc32(" ".join(names).encode()))
    assert sum(check(random, shape, names) for shape in naive.SHAPES * repeats) > 0


def test_no_constraint():
    run_cases([], 30)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_each_constraint(name):
    run_cases([name], 8)


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_each_pair_of_constraints(pair):
    run_cases(pair, 1)


@pytest.mark.parametrize("shape", naive.SHAPES)
@pytest.mark.parametrize("ddof", [0, 1])
def test_larger_populations_against_the_plain_recursion(shape, ddof):
    random = np.random.default_rng([ddof, naive.SHAPES.index(shape)])
    for strata, n in [(3, 9), (5, 23), (7, 40)]:
        x = naive.population(random, shape, 70)
        if (expected := naive.joint_optimum(x, strata, n, ddof)) < np.inf:
            design = so.stratify(x, strata=strata, n=n, ddof=ddof)
            assert design.optimal
            assert design.variance == pytest.approx(expected, rel=1e-9)


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from(naive.SHAPES), st.integers(1, 4), st.integers(0, 1))
def test_proportional_block_solver_dense_kernel_and_brute_force_agree(seed, shape, strata, ddof):
    x = np.sort(naive.population(np.random.default_rng(seed), shape, 14))
    least = naive.least_sum(x, strata, lambda i, j: (j - i) * naive.variance(x[i:j], ddof))
    values, counts = np.unique(x, return_counts=True)
    cuts = np.zeros(strata + 1, np.int64)
    dense = shortest_path(prefix_moments(values, counts), cuts, ddof=ddof, min_size=2)
    assert dense == pytest.approx(least, rel=1e-10)
    if least < np.inf:
        design = so.stratify(x, strata=strata, n=10, ddof=ddof, allocation="proportional")
        assert design.optimal
        assert design.objective == pytest.approx(14 / 10 * (1 - 10 / 14) * least, rel=1e-10)


@pytest.mark.parametrize("noise", [0.0, 0.3, 3.0])
def test_proportional_on_a_study_variable_matches_the_dense_kernel(noise):
    random = np.random.default_rng(5)
    x = np.sort(random.lognormal(0, 1, 4000))
    y = np.sin(x) + noise * random.standard_t(4, len(x))
    least = shortest_path(prefix_moments(y), np.zeros(6, np.int64), ddof=1, min_size=2)
    design = so.stratify(x, y=y, strata=5, n=400, allocation="proportional")
    assert design.optimal
    assert design.objective == pytest.approx(9 * least, rel=2e-9)


@pytest.mark.parametrize("allocation", ["neyman", "proportional"])
@pytest.mark.parametrize("size", [40, 5000])
def test_shifting_or_shuffling_changes_no_stratum(allocation, size):
    random = np.random.default_rng(size)
    for x in (np.round(random.lognormal(5, 1.5, size)), np.arange(float(size))):
        designs = [
            so.stratify(values, strata=6, n=31, allocation=allocation)
            for values in (x, x + 1e9, random.permutation(x))
        ]
        tables = [d.table[["population_size", "sample_size"]].to_numpy().tolist() for d in designs]
        assert tables[0] == tables[1] == tables[2]
        assert designs[0] == designs[2]


def test_row_order_changes_nothing_with_ties_and_a_study_variable():
    random = np.random.default_rng(3)
    x, y, order = random.integers(0, 40, 900), random.normal(9, 3, 900), random.permutation(900)
    assert so.stratify(x, y=y, strata=4, n=50) == so.stratify(x[order], y=y[order], strata=4, n=50)


def test_a_search_cut_short_reports_a_true_gap(monkeypatch):
    x = np.random.default_rng(0).lognormal(8, 1.5, 20_000)
    for target in ({"n": 500}, {"cv": 0.01}):
        optimum = so.stratify(x, strata=8, **target).objective
        with monkeypatch.context() as patch:
            patch.setattr("stratopt.boundaries.exact.kernel_call.MAX_WORK", 1500)
            design = so.stratify(x, strata=8, **target)
        assert not design.optimal
        assert design.lower_bound <= optimum <= design.objective
        assert design.gap == pytest.approx(1 - design.lower_bound / design.objective)
        assert ("Not proven optimal" if "n" in target else "of the least possible") in repr(design)


def test_time_limit_returns_the_best_design_so_far():
    x = np.random.default_rng(0).lognormal(8, 1.5, 200_000)
    design = so.stratify(x, strata=150, n=5000, time_limit=0.001)
    assert not design.optimal
    assert design.sample_size == 5000
    assert 0 <= design.lower_bound < design.variance


def test_proportional_falls_back_on_every_arc(monkeypatch):
    random = np.random.default_rng(2)
    x, y = random.integers(0, 150, 400), random.normal(0, 1, 400)
    expected = so.stratify(x, y=y, strata=5, n=50, allocation="proportional")
    monkeypatch.setattr("stratopt.boundaries.exact.kernel_call.MAX_ARCS", 50)
    design = so.stratify(x, y=y, strata=5, n=50, allocation="proportional")
    assert (design.optimal, design.boundaries) == (True, expected.boundaries)


@pytest.mark.parametrize("shape", ["even", "skewed", "clusters"])
def test_large_take_all_strata_against_the_plain_recursion(shape):
    """Here the variance is not convex in n, so the search has to branch on sample sizes."""
    x = naive.population(np.random.default_rng(0), shape, 130)
    for strata, n in [(4, 70), (6, 62)]:
        design = so.stratify(x, strata=strata, n=n)
        assert design.optimal
        assert design.variance == pytest.approx(naive.joint_optimum(x, strata, n), rel=1e-9)


@pytest.mark.parametrize("extra", [{}, {"max_n": 4}, {"take_none": True}, {"cost": [1, 2.5, 4]}])
def test_a_cv_whose_total_moves_with_the_cuts(extra):
    random, solved = np.random.default_rng(11), 0
    for _ in range(6):
        x = naive.population(random, "skewed", 26)
        model = so.LogLinear(0, 1, 0.02, per_stratum(random, [0.05, 0.3, 0.6, 0.9, 1], 3))
        units, plain = for_brute_force(x, {"strata": 3, "model": model, **extra})
        candidates = list(naive.designs(units, **plain))
        finest = min(np.sqrt(error) / total for _, error, total in candidates)
        for cv in (finest * 0.999, finest * 1.001, 0.03, 0.06, 0.12, 0.25):
            if not 0 < cv < 1:
                continue
            if (expected := naive.best(candidates, cv=cv)) is None:
                with pytest.raises(so.InfeasibleError, match="out of reach with this max_n"):
                    so.stratify(x, strata=3, model=model, cv=cv, **extra)
                continue
            design = so.stratify(x, strata=3, model=model, cv=cv, **extra)
            assert design.optimal
            assert design.objective == pytest.approx(expected[0])
            assert design.details.get("rrmse", design.cv) <= cv * (1 + 1e-9)
            solved += 1
    assert solved >= 6


def test_a_moving_total_cut_short_reports_a_true_gap(monkeypatch):
    x = np.random.default_rng(0).lognormal(8, 1.5, 20_000)
    options = {"strata": 4, "cv": 0.02, "model": so.LogLinear(0, 1, 0.05, (0.3, 0.5, 0.7, 0.95))}
    optimum = so.stratify(x, **options)
    monkeypatch.setattr("stratopt.boundaries.exact.precision_target.MAX_WORK", 1)
    design = so.stratify(x, **options)
    assert (optimum.optimal, design.optimal) == (True, False)
    assert design.lower_bound <= optimum.objective <= design.objective
    assert design.cv <= 0.02


def test_compiling_spends_none_of_a_moving_total_s_time_limit(monkeypatch):
    clock, solution = SimpleNamespace(monotonic=lambda: 0.0), Search.solution

    def after_long_compiling(search):
        clock.monotonic = lambda: 1000.0
        return solution(search)

    monkeypatch.setattr("stratopt.base.deadline.time", clock)
    monkeypatch.setattr(Search, "solution", after_long_compiling)
    x = np.random.default_rng(0).lognormal(8, 1.5, 2000)
    model = so.LogLinear(0, 1, 0.05, (0.3, 0.5, 0.7, 0.95))
    assert so.stratify(x, strata=4, cv=0.02, model=model, time_limit=60).optimal


def test_a_model_that_leaves_little_to_gain_is_still_proven():
    random = np.random.default_rng(1)
    x = random.normal(0, 1, 10**4) + 100 * random.integers(0, 7, 10**4) ** 2
    design = so.stratify(x, strata=10, n=520, model=so.Linear(1, 1, 0.05, power=2))
    assert design.optimal
