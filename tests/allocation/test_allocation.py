from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratopt as so

from .. import naive

SCHEAFFER = {"sizes": [155, 62, 93], "sds": [5, 15, 10], "margin": 2}
SCHEAFFER["confidence"] = 2 * NormalDist().cdf(2) - 1


def taken(design):
    return design.table["sample_size"].tolist()


@pytest.mark.parametrize(
    ("sizes", "sds", "options", "expected"),
    [
        ([100, 50, 4], [1, 2, 500], {"n": 20}, [8, 8, 4]),
        ([10, 10, 10], [1, 1, 1], {"n": 10}, [4, 3, 3]),
        ([10, 10, 10], None, {"n": 10}, [4, 3, 3]),
        ([145, 855], [1, 1], {"n": 10, "min_n": 1}, [2, 8]),
        ([50, 50], [0, 10], {"n": 10}, [2, 8]),
        ([900, 100], [10, 8], {"n": 100, "allocation": "proportional"}, [90, 10]),
        ([900, 100], [10, 8], {"n": 100, "allocation": "equal"}, [50, 50]),
        ([900, 100], [10, 8], {"n": 100}, [92, 8]),
        ([900, 100], None, {"n": 100, "shares": [1, 3]}, [25, 75]),
        ([900, 100], None, {"n": 100, "ranges": [40, 32]}, [92, 8]),
        ([900, 100], None, {"n": 40, "allocation": "power", "means": [1, 1]}, [30, 10]),
        ([900, 100], [10, 8], {"n": 100, "max_n": [70, 100]}, [70, 30]),
        ([500, 500], [1, 1], {"n": 90, "cost": [1, 4], "allocation": "optimal"}, [60, 30]),
        ({"a": 9, "b": 1}, {"b": 0, "a": 2}, {"sample_sizes": {"a": 4, "b": 1}}, [4, 1]),
    ],
)
def test_worked_allocations(sizes, sds, options, expected):
    assert taken(so.allocate_sizes(sizes, sds, **options)) == expected


def test_worked_variances():
    assert so.allocate_sizes([100, 50, 4], [1, 2, 500], n=20).variance == 2200
    shared = so.allocate_sizes([900, 100], [10, 8], n=100, allocation="proportional")
    assert shared.variance / 1000**2 == pytest.approx(0.8676)
    frame = pd.DataFrame({"h": [1] * 15 + [2] * 5, "y": [*range(10, 25), *range(50, 59, 2)]})
    design = so.allocate(frame, "h", y="y", sample_sizes=[6, 2])
    assert design.variance / 400 == pytest.approx(1.3125)
    assert design.srs_variance / 400 == pytest.approx(21.53, abs=0.005)


@pytest.mark.parametrize(
    ("options", "n"), [({"allocation": "equal"}, 56.7), ({}, 56.3), ({"cost": [9, 9, 16]}, 57.4)]
)
def test_scheaffers_sample_sizes(options, n):
    design = so.allocate_sizes(**SCHEAFFER, **options)
    assert design.details["fractional_sample_size"] == pytest.approx(n, abs=0.05)
    assert design.variance <= 310**2
    if "allocation" in options:
        assert taken(design) == [19, 19, 19]


def test_a_budget_with_overhead():
    design = so.allocate_sizes(
        [155, 62, 93], [5, 15, 10], cost=[9, 9, 16], budget=600, overhead=100
    )
    assert design.details["fractional_sample_size"] == pytest.approx(
        500 * 800.8333 / 8835, abs=1e-3
    )
    assert 591 < design.cost <= 600


def random_strata(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 7)
    sizes, sds = random.integers(1, 14, count), random.choice([0, 1, 1, 2.5, 40], count)
    return random, sizes, sds, random.choice([1, 0.5], count)


@settings(max_examples=400)
@given(st.integers(0, 2**32), st.sampled_from(["n", "cv", "budget", "costed cv"]))
def test_neyman_matches_brute_force(seed, goal):
    random, sizes, sds, response = random_strata(seed)
    cost = random.choice([1, 2, 2.5, np.e], len(sizes)) if goal in ("budget", "costed cv") else None
    prices = np.ones(len(sizes)) if cost is None else cost
    lists = [
        naive.sample_options(size, sd**2, min(2, size), 9, price, rate)
        for size, sd, price, rate in zip(sizes, sds, prices, response, strict=True)
    ]
    front = [(c, v, 5 * sizes.sum()) for c, v in naive.combine(lists).items()]
    spend = front[random.integers(len(front))][0]
    target = (
        {"cv": random.uniform(0.01, 0.9)}
        if "cv" in goal
        else {goal: spend if goal == "n" else spend + 0.3}
    )
    options = {"means": 5, "cost": cost, "response_rate": response, "max_n": 9, **target}
    if (expected := naive.best(front, **target)) is None:
        with pytest.raises(so.InfeasibleError, match="out of reach"):
            so.allocate_sizes(sizes, sds, **options)
        return
    design = so.allocate_sizes(sizes, sds, **options)
    assert design.optimal
    assert design.objective == pytest.approx(expected["cv" not in target], rel=1e-9)
    assert goal != "n" or design.sample_size == spend


@given(st.integers(0, 2**32))
def test_shares_are_kept_within_one_unit_at_the_least_n(seed):
    random = np.random.default_rng(seed)
    sizes, sds = random.integers(20, 60, 4), random.uniform(1, 9, 4)
    options = {"allocation": "proportional", "min_n": 1, "means": 10}
    design = so.allocate_sizes(sizes, sds, cv=random.uniform(0.02, 0.06), **options)
    n = design.sample_size
    assert np.abs(taken(design) - n * sizes / sizes.sum()).max() < 1
    for fewer in range(max(n - 8, 4), n):
        assert so.allocate_sizes(sizes, sds, n=fewer, **options).cv > design.settings["cv"]


def test_many_strata():
    random = np.random.default_rng(0)
    sizes, sds = random.integers(5, 500, 100_000), random.lognormal(0, 1, 100_000)
    units = np.array(taken(so.allocate_sizes(sizes, sds, n=2_000_000)))
    weight = (sizes * sds) ** 2
    assert units.sum() == 2_000_000
    gains, losses = weight / (units * (units + 1)), weight / (units * (units - 1))
    assert gains[units < sizes].max() <= losses[units > 2].min()
    assert set(taken(so.allocate_sizes([9] * 100_000, 1, n=350_001))) == {3, 4}
    costed = so.allocate_sizes(sizes, sds, cost=random.uniform(1, 9, 100_000), budget=9e6)
    assert costed.cost <= 9e6
    assert costed.gap < 1e-6


def test_an_open_gap_is_honest(monkeypatch):
    options = {"sizes": [155, 62, 93], "sds": [5, 15, 10], "cost": [9, 7.3, 16], "budget": 333}
    best = so.allocate_sizes(**options)
    monkeypatch.setattr("stratopt.allocation.unequal_costs._MAX_WORK", 0)
    rough = so.allocate_sizes(**options)
    assert (best.optimal, rough.optimal) == (True, False)
    assert rough.lower_bound <= best.variance <= rough.variance


@pytest.fixture
def cells():
    counts = [2, 3, *range(40, 49), 300]
    frame = pd.DataFrame({"cell": np.repeat(np.arange(len(counts)), counts)})
    return frame.assign(y=np.arange(len(frame)) % 7, price=frame["cell"] + 1.0)


@pytest.mark.parametrize(("sides", "merged"), [("lower", [2, 3]), ("both", [2, 3, 300])])
def test_box_and_whisker_merging(cells, sides, merged):
    options = {"merge_outliers": 1.5, "merge_sides": sides}
    design = so.allocate(cells, "cell", y="y", cost="price", budget=600, **options)
    combined, members = design.table.iloc[-1], cells[design.assign(cells) == len(design.table)]
    assert design.details["quartiles"] == [40.5, 46.5]
    assert [cell["population_size"] for cell in design.details["merged"]] == merged
    assert (combined["cell"], combined["population_size"]) == ("Combined", sum(merged))
    assert [combined["sd"], combined["cost"]] == pytest.approx(
        [members["y"].std(), members["price"].mean()]
    )
    assert "Combined holds" in repr(design)


def test_no_outlier_goes_on_and_a_plain_minimum_merges(cells):
    with pytest.warns(so.StratoptWarning, match="No cell's size is an outlier"):
        design = so.allocate(cells, "cell", n=60, merge_outliers=20, merge_below=41)
    assert design.table["population_size"].iloc[-1] == 45


def test_several_proxies_count_alike_in_any_order(farms):
    designs = [
        so.allocate(farms, "region", y=y, n=99) for y in (["area", "harvest"], ["harvest", "area"])
    ]
    cvs = designs[0].evaluate(farms, ["area", "harvest"])["cv"]
    assert taken(designs[0]) == taken(designs[1])
    assert designs[0].cv == pytest.approx(np.sqrt((cvs**2).mean()))
    assert len({round(design.srs_variance / design.variance, 9) for design in designs}) == 1


def test_warnings(farms):
    with pytest.warns(so.StratoptWarning, match="too few to estimate a variance"):
        so.allocate_sizes([20, 20], n=3, min_n=1)
    with pytest.warns(so.StratoptWarning, match="differ only in case"):
        so.allocate(pd.DataFrame({"s": ["São", "sao ", "b"] * 4}), "s", n=6)


def test_a_label_column_may_be_called_stratum():
    design = so.allocate(pd.DataFrame({"Stratum": list("aabb")}), "Stratum", n=4)
    assert design.table[["stratum", "Stratum_label"]].to_numpy().tolist() == [[1, "a"], [2, "b"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 3}, "least n is 4"),
        ({"n": 101}, "more than the 100"),
        ({"cv": 0.1}, "needs the stratum means"),
        ({"n": 9, "sds": None, "allocation": "neyman"}, "needs standard deviations"),
        ({"n": 9, "sds": [1, -1]}, "stratum 2 has -1"),
        ({"n": 9, "sizes": [50, 2.5]}, "whole numbers"),
        ({"sample_sizes": [3, 51]}, "stratum 2"),
        ({"n": 9, "shares": [1, 1], "allocation": "equal"}, "not both"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(so.StratoptError, match=message):
        so.allocate_sizes(**{"sizes": [50, 50], "sds": [0, 10], **options})


@pytest.mark.parametrize("scale", [1e-90, 1, 1e80])
def test_costs_at_any_scale(scale):
    assert taken(
        so.allocate_sizes([13, 7, 6], np.array([3, 4, 7]) * scale, cost=[4, 1, 3], budget=32)
    ) == [3, 5, 5]


def test_of_equal_decimal_costs_the_least_variance_wins():
    design = so.allocate_sizes(
        [5, 10, 11], [5, 7, 7], cost=[0.2, 0.3, 0.3], margin=81, margin_of="total"
    )
    assert taken(design) == [2, 4, 5]
