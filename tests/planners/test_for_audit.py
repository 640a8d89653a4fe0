import itertools
import math

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.planners import capped_weights

from ..estimation.samples import notice, one

UPPER = {"stat": "total", "interval": "gamma", "side": "upper"}


@pytest.fixture(scope="module")
def ledger():
    amount = np.random.default_rng(0).lognormal(5, 1.6, 4000).round(2)
    return pd.DataFrame(
        {"doc": range(4000), "amount": amount * np.r_[[-1] * 200, [0] * 30, [1] * 3770]}
    )


def by_brute_force(x, cap, strata, min_n):
    places = (np.flatnonzero(np.diff(x)) + 1).tolist()
    return min(
        sum(
            min(max(math.ceil((b - a) * x[b - 1] / cap), min_n), b - a)
            for a, b in itertools.pairwise([0, *cuts, len(x)])
        )
        for count in range(strata)
        for cuts in itertools.combinations(places, count)
    )


@pytest.mark.parametrize("states", [6000, 6])
def test_no_plan_has_fewer_items(states, monkeypatch):
    monkeypatch.setattr(capped_weights, "_MOST_STATES", states)
    random = np.random.default_rng(1)
    for _ in range(150):
        x = np.sort(np.ceil(random.lognormal(1, 1.2, random.integers(1, 22))))
        case = x, x.sum() * random.uniform(0.02, 0.6), random.integers(1, 5), random.integers(1, 4)
        plan, best = capped_weights.fewest_items(*case), by_brute_force(*case)
        assert plan.bound <= best <= plan.sample_sizes.sum()
        assert states == 6 or plan.bound == plan.sample_sizes.sum()
        assert len(plan.sample_sizes) <= case[2]


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
def test_the_promise_holds_wherever_the_errors_lie(ledger, confidence):
    design = so.plan_audit(ledger, "amount", tolerable="5%", expected="1.5%", confidence=confidence)
    tolerable, expected = design.settings["tolerable"], design.settings["expected"]
    assert tolerable == pytest.approx(0.05 * ledger.amount.clip(0).sum())
    sample, random = so.select(ledger, design, seed=1), np.random.default_rng(2)
    z = (sample.amount * sample.weight).to_numpy()
    orders = [
        np.argsort(-z),
        np.argsort(z),
        np.argsort(sample.weight),
        *(random.permutation(len(z)) for _ in range(20)),
    ]
    errors = {"none": 0.0}
    for number, order in enumerate(map(np.asarray, orders)):
        taint = np.empty(len(z))  # whole errors in this order, until they project to the expected
        taint[order] = np.diff(np.minimum(np.cumsum(z[order]), expected), prepend=0) / z[order]
        errors[f"e{number}"] = sample.amount * taint
    table = so.estimate(sample.assign(**errors), list(errors), confidence=confidence, **UPPER)
    assert table.estimate[1:].tolist() == pytest.approx([expected] * len(orders))
    assert table.ci_high[0] == pytest.approx(design.details["audit"]["limit_with_no_error"])
    assert (
        0.9 * tolerable
        < table.ci_high.max()
        <= design.details["audit"]["limit_as_expected"]
        <= tolerable
    )


def test_credits_and_zeros_are_set_apart(ledger):
    with notice("Set apart 200 credits"):
        design = so.plan_audit(ledger, "amount", tolerable=60_000, strata=4)
    assert design.table.population_size[:2].tolist() == [200, 30]
    assert design.table.take_none.tolist() == [True] * 2 + [False] * 4
    assert (design.to_dict()["format"], design.optimal) == (1, True)
    assert all(word in repr(design) for word in ("Promise:", "Proven optimal:", "Not proven:"))
    with notice("230 units in a take-none stratum"):
        one(so.select(ledger, design, seed=1), "amount")


def test_absolute_amounts(ledger):
    asked = {"tolerable": 60_000, "credits": "absolute"}
    design = so.Design.from_dict(so.plan_audit(ledger, "amount", **asked).to_dict())
    unsigned = so.plan_audit(ledger.amount.abs(), tolerable=60_000)
    assert design.to_dict()["format"] == 2
    assert design.assign(ledger).tolist() == unsigned.assign(ledger.amount.abs()).tolist()
    sample = so.select(ledger, design, seed=1).assign(y=0.0)
    assert (sample.amount < 0).any()
    assert one(sample, **UPPER).ci_high == pytest.approx(
        design.details["audit"]["limit_with_no_error"]
    )
    assert one(sample, x="amount", estimator="ratio").x_total == pytest.approx(ledger.amount.sum())


def test_simulate_takes_the_plan(ledger):
    design = so.plan_audit(ledger, "amount", tolerable="5%", expected="1%")
    wrong = ledger.assign(y=ledger.amount.clip(0).where(ledger.doc % 50 == 0, 0))
    found = so.simulate(wrong, design, "y", draws=200, seed=1, **UPPER)
    assert found.coverage.min() >= 0.95
    assert found.width[0] < found.width[1] / 3


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({}, "Give tolerable"),
        ({"tolerable": "2%", "expected": "2%"}, "must be below the tolerable"),
        ({"tolerable": "two%"}, "a share such as"),
        ({"tolerable": 9, "confidence": 0.5}, "at least 0.8"),
        ({"tolerable": 9, "credits": "net"}, "apart, absolute"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(so.InputError, match=text):
        so.plan_audit([5, 6, 7], **options)


def test_a_fraction_taken_for_an_amount_is_noticed(ledger):
    with notice("examines every item"):
        so.plan_audit(ledger[:400], "amount", tolerable=0.02)
    with pytest.raises(so.InputError, match="no positive amount"):
        so.plan_audit([-5, -6, 0], tolerable=2)
