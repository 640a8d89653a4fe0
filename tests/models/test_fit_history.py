"""A learned model recovers what made its data, and says what is wrong with bad data."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..conftest import ROOT

KEYS = {"id": "farm_id", "period": "year"}


@pytest.fixture
def panel():
    return pd.read_csv(ROOT / "docs/panel.csv")


def pairs(size, mean=lambda x: 3 * x, sd=lambda x: 2 * np.sqrt(np.abs(x)), signs=(1,), seed=0):
    random = np.random.default_rng(seed)
    x = random.lognormal(4, 1.2, size) * random.choice(signs, size)
    return pd.DataFrame({"x": x, "y": mean(x) + sd(x) * random.normal(size=size)})


@pytest.mark.parametrize(
    ("mean", "signs"),
    [
        (lambda x: 3 * x, (1,)),
        (lambda x: 500 - 2 * x, (1,)),
        (lambda x: 40 * np.sqrt(x), (1,)),
        (lambda x: 7 + 3 * x, (-1, 1, 1)),
    ],
)
def test_the_mean_and_spread_are_recovered(mean, signs):
    model = so.fit_history(pairs(40_000, mean, signs=signs), "x", y="y")
    x = np.outer(np.unique(signs), [20.0, 60, 200, 500]).ravel()
    found, variance = model(x)
    assert np.sqrt(variance) == pytest.approx(2 * np.sqrt(np.abs(x)), rel=0.15)
    assert (np.abs(found - mean(x)) < 0.6 * np.sqrt(variance)).all()


def test_an_exact_line_goes_on_past_the_largest_size():
    model = so.fit_history(pairs(500, lambda x: 5 + 2 * x, lambda x: 0), "x", y="y")
    mean, variance = model(np.array([50.0, 1e6]))
    assert mean == pytest.approx([105, 2_000_005], rel=1e-6)
    assert (np.sqrt(variance) < 1e-6 * mean).all()
    noisy = so.fit_history(pairs(500), "x", y="y")
    variances = noisy(np.array([1e6, 2e6]))[1]
    assert variances[1] == pytest.approx(4 * variances[0])


def test_zeros_and_ties_keep_their_own_figures():
    random = np.random.default_rng(0)
    x = random.choice([0.0, 1, 2, 50], 8000)
    y = np.where(x == 0, np.where(random.random(8000) < 0.1, 100, 0), x + random.normal(size=8000))
    mean, variance = so.fit_history({"x": x, "y": y}, "x", y="y")(np.array([0.0, 1, 50]))
    assert mean == pytest.approx([10, 1, 50], rel=0.15)
    assert np.sqrt(variance) == pytest.approx([30, 1, 1], rel=0.1)
    one_size = so.fit_history({"x": np.ones(200), "y": y[:200]}, "x", y="y")
    assert one_size(np.array([1.0]))[0] == pytest.approx(y[:200].mean())


def test_weights_undo_a_biased_sample():
    data = pairs(60_000)
    is_high = data["y"] > 3 * data["x"]
    sample = data[is_high | (data.index % 5 == 0)].assign(
        w=np.where(is_high, 1, 5)[is_high | (data.index % 5 == 0)]
    )
    at = np.array([50.0])
    assert so.fit_history(sample, "x", y="y", weight="w")(at)[0] == pytest.approx(150, abs=1.5)
    assert so.fit_history(sample, "x", y="y")(at)[0] > 155


@pytest.mark.parametrize("column", ["x", "y"])
def test_one_freak_pair_does_not_rule_the_model(column):
    data, options = pairs(2000), {"strata": 4, "cv": 0.01}
    clean = so.stratify(data["x"], model=so.fit_history(data, "x", y="y"), **options)
    spoilt = data.copy()
    spoilt.loc[77, column] = 1e8
    with pytest.warns(so.StratoptWarning, match="pair of row 78"):
        model = so.fit_history(spoilt, "x", y="y")
    design = so.stratify(data["x"], model=model, **options)
    assert design.sample_size == pytest.approx(clean.sample_size, rel=0.05)


def test_row_order_and_the_shape_of_the_panel_change_nothing(panel):
    model = so.fit_history(panel, "harvest", **KEYS)
    assert so.fit_history(panel.sample(frac=1, random_state=0), "harvest", **KEYS) == model
    wide = panel.pivot(index="farm_id", columns="year", values="harvest").reset_index()
    assert so.fit_history(wide, "harvest", periods=list(range(2013, 2025))) == model
    assert (model.periods, model.pairs) == ((2020, 2021, 2022, 2023), 1600)


def test_absent_units_are_zeros_and_new_ones_are_counted():
    ids = [*range(100), *range(20, 110)]
    data = pd.DataFrame({"id": ids, "t": [1] * 100 + [2] * 90, "v": 5.0})
    model = so.fit_history(data, "v", id="id", period="t")
    assert model(np.array([5.0]))[0] == pytest.approx(4)
    assert model.new_share == pytest.approx(1 / 9)
    with pytest.warns(so.StratoptWarning, match="absent later are left out"):
        sampled = so.fit_history(data.assign(w=2), "v", id="id", period="t", weight="w")
    assert sampled(np.array([5.0]))[0] == pytest.approx(5)


def test_a_rise_that_all_share_is_not_noise(panel):
    first = panel[panel["year"] == 2013]
    years = [
        first.assign(year=k, harvest=first["harvest"] * v) for k, v in enumerate([1, 2, 1, 1.5])
    ]
    mean, variance = so.fit_history(pd.concat(years), "harvest", **KEYS)(np.array([100.0, 1000]))
    assert (np.sqrt(variance) < 0.12 * mean).all()


@pytest.mark.parametrize(
    "labels",
    [
        ["2019Q4", "2020Q1", "2020Q2"],
        [201912, 202001, 202002],
        ["2019/20", "2020/21", "2021/22"],
        ["2020-9", "2020-10", "2020-11"],
        pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31"]),
        [8, 10, 12],
        ["2019-07", "2020-01", "2020-07"],
        ["2019T2", "2019T3", "2020T1"],
        ["2019-07", "2019-10", "2020-01"],
        ["11.2020", "12.2020", "01.2021"],
        [2020.3, 2020.4, 2021.1],
        [20204, 20211, 20212],
        pd.period_range("2020-01-06", periods=3, freq="W"),
    ],
)
def test_periods_are_put_in_order_without_a_false_gap(panel, labels, recwarn):
    some = panel[panel["year"] < 2016]
    renamed = some.assign(year=some["year"].map(dict(zip(range(2013, 2016), labels, strict=True))))
    assert (
        so.fit_history(renamed[::-1], "harvest", **KEYS).curve
        == so.fit_history(some, "harvest", **KEYS).curve
    )
    assert not recwarn


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: pd.concat([p, p[-1:]]), "Period 2024 has 1 repeated id: P0"),
        (
            lambda p: p.assign(farm_id=p["farm_id"].where(p["year"] < 2024, p["farm_id"].str[1:])),
            "None of the ids of 2023 are in 2024",
        ),
        (lambda p: p[p["year"] == 2020], "nothing to learn from"),
        (lambda p: p[p["year"] > 2022].groupby("year").head(4), "only 4 pairs"),
        (
            lambda p: p.assign(year=p["year"].map(lambda year: f"{year % 7}/1/{year}")),
            "order of the periods",
        ),
        (lambda p: p.assign(harvest=p["harvest"].mask(p.index == 5)), "1 missing value .row 6"),
        (lambda p: p.assign(farm_id=p["farm_id"].mask(p.index == 5)), "id is missing in row 6"),
    ],
)
def test_a_bad_panel_is_refused(panel, spoil, message):
    with pytest.raises(so.InputError, match=message):
        so.fit_history(spoil(panel), "harvest", **KEYS)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p[p["year"] != 2021], "missing after 2020"),
        (
            lambda p: p.assign(year=[f"{2020 + k // 2020}-0{k % 5 + 1}" for k in p.year])[
                p.year.between(2016, 2020)
            ],
            "missing after 2020-05",
        ),
        (lambda p: p[p["year"].isin([2013, 2018, 2023, 2024])], "step after 2023 is shorter"),
        (
            lambda p: p.assign(
                farm_id=p["farm_id"].mask(
                    (p["year"] == 2024) & (p.index % 2 == 0), p["farm_id"].str.lower()
                )
            ),
            "Only 4.*% of the ids of 2023",
        ),
        (lambda p: p[p["year"] > 2022].groupby("year").head(40), "only 40 pairs"),
    ],
)
def test_a_doubtful_panel_gets_a_notice(panel, spoil, message):
    with pytest.warns(so.StratoptWarning, match=message):
        assert so.fit_history(spoil(panel), "harvest", **KEYS).pairs >= 40


def test_the_model_is_stored_and_works_wherever_a_model_does(panel, tmp_path):
    model, frame = (
        so.fit_history(panel, "harvest", by="region", **KEYS),
        panel[panel["year"] == 2024],
    )
    model.save(tmp_path / "model.json")
    assert so.History.load(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))
    options = {"strata": 3, "cv": 0.05, "model": model, "assurance": 0.9}
    design = so.stratify(frame, "harvest", **options)
    assert design.optimal
    assert design.cv <= 0.05 / design.details["safety_factor"] < 0.05
    assert "an estimate from 10 periods" in repr(design)
    stored = json.loads(json.dumps(design.to_dict()))["settings"]["model"]
    assert so.stratify(frame, "harvest", **{**options, "model": stored}) == design
    for table in (
        so.compare(frame, "harvest", **options),
        so.frontier(frame, "harvest", **options),
    ):
        assert table["sample_size"][0] == design.sample_size
    domains = so.stratify_domains(
        frame, "harvest", "region", **{**options, "cv": None}, domain_cv=0.05
    )
    for _ in range(2):
        batch = so.stratify_many(
            frame, "harvest", by="region", checkpoint=tmp_path / "c", **options
        )
        assert batch.table["sample_size"].tolist() == [
            domain["sample_size"] for domain in domains.details["domains"]
        ]
    so.report(frame, design, tmp_path / "r.html")
    assert "gave the same design" in (tmp_path / "r.html").read_text(encoding="utf-8")
    (tmp_path / "model.json").write_text(json.dumps({"format": 1, "model": {**stored, "sds": [1]}}))
    with pytest.raises(so.InputError, match="damaged"):
        so.History.load(tmp_path / "model.json")


def test_a_domain_keeps_its_own_spread_and_a_tiny_one_borrows():
    calm, wild = pairs(3000), pairs(3000, sd=lambda x: 8 * np.sqrt(x), seed=1)
    data = pd.concat([calm.assign(g="calm"), wild.assign(g="wild"), calm[:4].assign(g="tiny")])
    model = so.fit_history(data, "x", y="y", by="g")
    sds = {labels[0]: curve.at(np.array([100.0]))[1][0] for labels, curve, _ in model.domains}
    assert (sds["calm"], sds["wild"]) == pytest.approx((20, 80), rel=0.15)
    assert sds["calm"] < sds["tiny"] < sds["wild"]


def test_assurance_says_what_it_needs(panel):
    short = so.fit_history(panel[panel["year"] < 2017], "harvest", **KEYS)
    for options, message in (
        ({"cv": 0.1, "model": short}, "at least 5 periods"),
        ({"cv": 0.1, "model": so.fit_history(pairs(200), "x", y="y")}, "learned from a panel"),
        ({"cv": 0.1}, "learned from a panel"),
        ({"n": 50, "model": short}, "cv or margin"),
    ):
        with pytest.raises(so.InputError, match=message):
            so.stratify(panel["harvest"], strata=2, assurance=0.9, **options)


def test_a_frame_in_another_unit_gets_a_notice(panel):
    model = so.fit_history(panel, "harvest", **KEYS)
    assert not so.stratify(panel["harvest"][-400:], strata=2, n=20, model=model).notices
    assert (
        "same unit" in so.stratify(1000 * panel["harvest"], strata=2, n=20, model=model).notices[0]
    )


@pytest.mark.parametrize("year", [2014, 2016, 2023])
def test_one_freak_value_does_not_rule_the_assurance(panel, year):
    def size(data):
        options = {"strata": 5, "cv": 0.02, "assurance": 0.9}
        model = so.fit_history(data, "harvest", **KEYS)
        return so.stratify(data[data.year == 2024], "harvest", model=model, **options).sample_size

    is_freak = (panel.farm_id == "P0028") & (panel.year == year)
    with pytest.warns(so.StratoptWarning, match=f"pair of row {is_freak.argmax() + 1:,},"):
        found = size(panel.assign(harvest=panel.harvest * np.where(is_freak, 1000, 1)))
    assert found == pytest.approx(size(panel), rel=0.1)


def test_the_only_values_that_are_not_0_are_no_freaks():
    data = pairs(300).assign(y=lambda table: np.where(table.index < 3, 50.0, 0.0))
    assert so.fit_history(data, "x", y="y").pairs == 300


def test_a_wide_panel_with_dated_names_must_be_in_order(panel):
    wide = panel.pivot(index="farm_id", columns="year", values="harvest").add_prefix("p")
    with pytest.raises(so.InputError, match="earliest first"):
        so.fit_history(wide, periods=["p2021", "p2020", "p2019"])
    with pytest.raises(so.InputError, match="earliest first"):
        so.fit_history(wide.set_axis(range(2556, 2568), axis=1), periods=[2565, 2564, 2563])


def test_a_collected_sample_counts_closed_units_as_0_and_allows_for_refusals():
    frame = pairs(20_000, sd=lambda x: 0.1 * x).assign(id=range(20_000))
    frame["status"] = np.resize(["out_of_scope"] + ["refused"] * 4 + ["responded"] * 5, 20_000)
    design = so.stratify(frame, "x", strata=3, n=6000, allocation="proportional")
    sample = so.select(frame[["id", "x"]], design, seed=1, id="id", prefix="s_")
    answers = frame.assign(y=frame.y.where(frame.status == "responded")).drop(columns="x")
    answered = so.collect(sample, answers, status="status")
    with pytest.warns(so.StratoptWarning, match="weight='s_weight'"):
        so.fit_history(answered, "x", y="y")
    mean, variance = so.fit_history(answered, "x", y="y", weight="s_weight")(frame.x.to_numpy())
    assert mean.sum() == pytest.approx(0.9 * frame.y.sum(), rel=0.02)
    assert np.sqrt(variance).sum() == pytest.approx(0.3 * frame.y.sum(), rel=0.15)
    as_text = answered.astype({"s_field_outcome": "string"})
    again = so.fit_history(as_text, "x", y="y", weight=answered.s_weight.to_numpy())
    assert again(frame.x.to_numpy())[0].tolist() == mean.tolist()


YEARS = list(range(2019, 2025))


@pytest.fixture
def wide(panel):
    """With no unit closed, and a value in twenty not available."""
    table = panel.pivot(index="farm_id", columns="year", values="harvest")[YEARS].dropna()
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.05)


def test_blanks_that_are_missing_give_the_model_of_the_long_panel(wide):
    long = wide.reset_index().melt("farm_id", value_name="harvest")
    expected = so.fit_history(long, "harvest", **KEYS, missing="drop")
    options = {"periods": YEARS, "missing": "drop"}
    assert so.fit_history(wide, "harvest", blank="missing", **options) == expected
    with pytest.warns(so.StratoptWarning, match="vanish and come back.*blank='missing'"):
        assert so.fit_history(wide, "harvest", **options).curve != expected.curve
    with pytest.raises(so.InputError, match="missing values.*missing='drop'"):
        so.fit_history(wide, "harvest", periods=YEARS, blank="missing")


def test_the_commands_take_blank(wide, run, tmp_path):
    wide.to_csv(path := tmp_path / "wide.csv", na_rep=":")
    long = wide.reset_index().melt("farm_id", value_name="x")
    long.to_csv(other := tmp_path / "long.csv", index=False, na_rep=":")
    asked = "--x", "x", "--strata", 3, "--cv", "3%", "--missing", "drop", "--json"
    as_wide = path, "--periods", ",".join(map(str, YEARS)), "--blank", "missing"
    as_long = other, "--id", "farm_id", "--period", "year"
    designs = [json.loads(run("stratify", *k, *asked).stdout) for k in (as_wide, as_long)]
    assert designs[0]["table"] == designs[1]["table"]
    assert designs[0]["dropped"] == designs[1]["dropped"] > 0
    tests = [run("backtest", *k, *asked).stdout for k in (as_wide, as_long)]
    assert tests[0].replace('"', "") == tests[1].replace('"', "")


def test_a_last_value_that_is_not_available_is_pointed_out(wide):
    table = wide.dropna().astype(str)
    table.iloc[0, -1] = ":"
    with pytest.warns(so.StratoptWarning, match="say that their value is not available"):
        so.fit_history(table, "harvest", periods=YEARS)


def test_a_freak_in_a_wide_panel_is_named_by_its_own_row(wide):
    table = wide.dropna()
    table.iloc[6, -1] *= 1e5
    with pytest.warns(so.StratoptWarning, match="the pair of row 7,"):
        so.fit_history(table, "harvest", periods=YEARS)
