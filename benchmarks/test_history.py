"""Learned models: what they deliver on the corn panel, and what they cost."""

import numpy as np
import pandas as pd
import pytest

import stratopt as so

KEYS = {"id": "ibge_code", "period": "year"}


@pytest.fixture(scope="module")
def corn(shared):
    return pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")


@pytest.mark.parametrize("x", ["production_t", "planted_ha"])
@pytest.mark.parametrize(
    "options",
    [
        {"strata": 5, "cv": 0.02},
        {"strata": 10, "cv": 0.02},
        {"strata": 5, "by": "uf", "domain_cv": 0.05},
    ],
)
def test_delivered_cv(figure, corn, x, options):
    size, learned, hindsight = (
        table[table["design"] == name]
        for table in [so.backtest(corn, x, **KEYS, **options)]
        for name in ("size", "history", "hindsight")
    )
    assured = so.backtest(corn, x, assurance=0.9, **KEYS, **options).query("design == 'history'")
    assert learned["optimal"].all()
    sizes = [
        f"{periods['sample_size'].median():,.0f}" for periods in (learned, hindsight, size, assured)
    ]
    figure(
        f"Corn {x}, L = {options['strata']}, CV {'5% by state' if 'by' in options else '2%'}",
        learned["ratio"].median(),
        "times the promised CV",
        at_most=1.1,
        detail=f"worst {learned['ratio'].max():.2f}; n {sizes[0]}, and {sizes[1]} in hindsight. "
        f"On x alone {size['ratio'].median():.2f}, n {sizes[2]}. With assurance 0.9, "
        f"{(assured['realised_cv'] <= assured['limit']).mean():.0%} meet the limit, n {sizes[3]}",
    )


@pytest.mark.parametrize("shape", ["on one row", "in a panel"])
def test_fitting(race, shape):
    random, units = np.random.default_rng(0), 10**7 // 4
    x = random.lognormal(8, 1.5, 10**7)
    data, options = {"x": x, "y": x * random.lognormal(0, 0.3, len(x))}, {"y": "y"}
    if shape == "in a panel":
        values = np.tile(x[:units], 5) * random.lognormal(0, 0.3, 5 * units)
        ids, periods = np.tile(np.arange(units), 5), np.repeat(np.arange(5), units)
        data, options = {"x": values, "id": ids, "t": periods}, {"id": "id", "period": "t"}
    frame = pd.DataFrame(data)
    assert so.fit_history(frame, "x", **options).pairs == 10**7
    race(
        f"Learning from 10⁷ pairs {shape}",
        lambda: so.fit_history(frame, "x", **options),
        {"np.argsort": lambda: np.argsort(x)},
        at_most=2,
        rounds=3,
    )


def test_a_period_of_the_backtest(race, corn):
    frames = [frame for year, frame in corn.groupby("year") if 2004 <= year < 2024]
    options = {"strata": 5, "cv": 0.02}
    race(
        "The corn backtest, for each period",
        lambda: so.backtest(corn, "production_t", **KEYS, **options),
        {
            "a design on x": lambda: [
                so.stratify(frame, "production_t", **options) for frame in frames
            ]
        },
        at_most=50,
        rounds=3,
    )
