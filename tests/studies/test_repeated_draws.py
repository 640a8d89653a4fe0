import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.sampling.unit_numbers import row_numbers


@pytest.fixture
def design(farms):
    return so.stratify(farms, "area", strata=4, n=120)


def test_the_simulated_variance_is_the_designs(farms, design):
    table = so.simulate(farms, design, "area", stat="total", draws=8000, seed=1)
    assert table.sampling.tolist() == ["stratified", "srs"]
    assert table.true_value.tolist() == pytest.approx([farms.area.sum()] * 2)
    assert (table.bias.abs() < 3 * table.bias_se).all()
    expected = [design.variance, design.srs_variance]
    # A variance from 8,000 normal draws has a CV of 1.6%.
    assert table.variance.tolist() == pytest.approx(expected, rel=0.06)
    assert table.estimated_variance.tolist() == pytest.approx(expected, rel=0.04)
    assert table.deff.tolist() == pytest.approx([expected[0] / expected[1], 1], rel=0.08)
    assert table.coverage[0] == pytest.approx(0.95, abs=0.015)
    assert table.coverage[1] < table.coverage[0]  # the farms are skewed


def test_strata_that_already_exist(farms):
    farms["area"] = np.log(farms.area)
    design = so.allocate(farms, "region", y="area", n=80)
    found = so.simulate(farms, design, "area", stat="total", draws=4000, seed=2).iloc[0]
    assert found.variance == pytest.approx(design.variance, rel=0.07)


@pytest.mark.parametrize(
    "drawing", [{}, {"method": "systematic"}, {"method": "systematic", "sort_by": "region"}]
)
def test_each_draw_is_what_select_and_estimate_give(farms, design, drawing, monkeypatch):
    seeds = np.array([11, 12, 13], np.uint64)
    monkeypatch.setattr(
        "stratopt.studies.repeated_draws.row_numbers",
        lambda seed, count: seeds if count == len(seeds) else row_numbers(seed, count),
    )
    found = so.simulate(farms, design, "harvest", draws=3, seed=0, **drawing).iloc[0]
    samples = [so.select(farms, design, seed=seed, **drawing) for seed in seeds.tolist()]
    each = pd.concat([so.estimate(sample, "harvest") for sample in samples])
    errors = each.estimate - farms.harvest.mean()
    assert (found.bias, found.variance) == pytest.approx((errors.mean(), errors.var()))
    assert found.rmse == pytest.approx((errors**2).mean() ** 0.5)
    assert found.estimated_variance == pytest.approx((each.se**2).mean())


@pytest.mark.parametrize(
    ("y", "options", "truth"),
    [
        ("soy", {"stat": "proportion"}, lambda f: f.soy.mean()),
        ("harvest", {"stat": "quantile", "quantile": 0.5}, lambda f: np.sort(f.harvest)[999]),
        ("harvest", {"stat": "ratio", "x": "area"}, lambda f: f.harvest.sum() / f.area.sum()),
        ("harvest", {"estimator": "ratio", "x": "area"}, lambda f: f.harvest.mean()),
        ("harvest", {"estimator": "regression", "x": "area"}, lambda f: f.harvest.mean()),
        ("harvest", {"side": "lower"}, lambda f: f.harvest.mean()),
    ],
)
def test_intervals_cover_the_true_value(farms, design, y, options, truth):
    farms["soy"] = farms.crop == "soy"
    found = so.simulate(farms, design, y, draws=600, seed=3, **options).iloc[0]
    assert found.true_value == pytest.approx(truth(farms))
    assert found.coverage == pytest.approx(0.95, abs=0.035)


def test_a_take_none_stratum_shows_as_bias(farms):
    design = so.stratify(farms, "area", strata=4, n=20, take_none=True)
    left_out = farms.area[design.assign(farms) == 1].sum()
    found = so.simulate(farms, design, "area", stat="total", draws=2000, seed=4).iloc[0]
    assert left_out > 6 * found.bias_se
    assert found.bias == pytest.approx(-left_out, abs=3 * found.bias_se)


def test_dropped_rows_are_outside_the_population(farms):
    farms.loc[:2, ["area", "harvest"]] = np.nan
    design = so.stratify(farms, "area", strata=3, n=50, missing="drop")
    with pytest.warns(so.StratoptWarning, match="leaves out 3 rows"):
        table = so.simulate(farms, design, "harvest", draws=5, seed=1)
    assert table.true_value[0] == pytest.approx(farms.harvest.mean())


def test_a_census_always_covers(farms):
    few = farms.head(12)
    table = so.simulate(few, so.stratify(few, "area", strata=2, n=12), "harvest", draws=5, seed=1)
    assert table.coverage.tolist() == [1, 1]
    assert table.rmse.tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_sample_without_an_interval_does_not_cover(farms, design):
    farms["rare"] = farms.area == farms.area.min()
    with pytest.warns(so.StratoptWarning, match="gave no full interval"):
        table = so.simulate(farms, design, "rare", stat="proportion", draws=100, seed=1)
    assert (table.coverage < 0.2).all()


def test_a_made_seed_repeats_the_simulation(farms, design):
    with pytest.warns(so.StratoptWarning, match="No seed"):
        first = so.simulate(farms, design, "harvest", stat="quantile", draws=5)
    again = so.simulate(farms, design, "harvest", stat="quantile", draws=5, seed=first.seed[0])
    pd.testing.assert_frame_equal(first, again)
    assert first["quantile"].tolist() == [0.25, 0.25, 0.5, 0.5, 0.75, 0.75]


def test_one_unit_strata_need_a_choice(farms):
    design = so.allocate(farms, "region", n=4, min_n=1)
    with pytest.raises(so.InputError, match="stratum 1, 2, 3, 4.*single_unit"):
        so.simulate(farms, design, "harvest", seed=1)
    table = so.simulate(farms, design, "harvest", draws=5, seed=1, single_unit="adjust")
    assert table.estimated_variance[0] > 0


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        (lambda f: f.iloc[1:], {}, "not the frame"),
        (lambda f: f.assign(harvest=f.harvest.where(f.index != 4)), {}, r"\(row 5\).*every unit"),
        (lambda f: f.assign(zero=0), {"stat": "ratio", "x": "zero"}, "adds up to 0"),
        (pd.DataFrame.copy, {"draws": 1}, "draws must be at least 2"),
        (pd.DataFrame.copy, {"stat": "table"}, "stat must be one of"),
        (pd.DataFrame.copy, {"y": ["area", "harvest"]}, "one column"),
        (pd.DataFrame.copy, {"design": "design.json"}, "Design.load"),
    ],
)
def test_bad_input(farms, design, change, options, text):
    with pytest.raises(so.InputError, match=text):
        so.simulate(change(farms), **{"design": design, "y": "harvest", "seed": 1, **options})


@pytest.mark.parametrize("options", [{"stat": "total"}, {"estimator": "ratio", "x": "area"}])
def test_each_domain_is_what_select_and_estimate_give(farms, design, options, monkeypatch):
    seeds = np.array([11, 12, 13], np.uint64)
    monkeypatch.setattr(
        "stratopt.studies.repeated_draws.row_numbers",
        lambda seed, count: seeds if count == len(seeds) else row_numbers(seed, count),
    )
    options = {"by": "region", "interval": "satterthwaite", **options}
    table = so.simulate(farms, design, "harvest", draws=3, seed=0, **options)
    found = table[table.sampling == "stratified"].set_index("region")
    samples = [so.select(farms, design, seed=seed) for seed in seeds.tolist()]
    each = pd.concat([so.estimate(sample, "harvest", frame=farms, **options) for sample in samples])
    truth = farms.groupby("region").harvest.agg("sum" if "stat" in options else "mean")
    means = (
        each.assign(width=each.ci_high - each.ci_low)
        .groupby("region")[["estimate", "width"]]
        .mean()
    )
    assert found.true_value.tolist() == pytest.approx(truth.tolist())
    assert found.bias.tolist() == pytest.approx((means.estimate - truth).tolist())
    assert found.width.tolist() == pytest.approx(means.width.tolist())


def test_a_domain_that_a_sample_lacks_is_a_miss_and_a_total_of_0(farms, design):
    with pytest.warns(so.StratoptWarning, match="gave no full interval for tea"):
        table = so.simulate(farms, design, "harvest", stat="total", by="crop", draws=300, seed=1)
    tea = table[table.crop == "tea"].iloc[0]
    assert tea.coverage < 0.5
    assert abs(tea.bias) < 3 * tea.bias_se


def test_a_design_from_a_model_is_said_to_be_tried_on_the_frame_s_values(farms):
    design = so.stratify(farms, "area", strata=3, n=30, model=so.Linear(0, 4, 1, power=2))
    with pytest.warns(so.StratoptWarning, match="'area' as the frame has it.*very values"):
        so.simulate(farms, design, "area", draws=2, seed=1)
    with pytest.warns(so.StratoptWarning, match="'harvest' as the frame has it.*no part in them.$"):
        so.simulate(farms, design, "harvest", draws=2, seed=1)
