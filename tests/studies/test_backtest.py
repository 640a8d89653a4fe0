import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.studies.backtest import backtest_summary

from ..conftest import EXAMPLE, ROOT

PANEL = ROOT / "docs/panel.csv"
KEYS = {"id": "farm_id", "period": "year"}
FLAGS = "--x", "harvest", "--id", "farm_id", "--period", "year"


@pytest.fixture
def panel():
    return pd.read_csv(PANEL)


def test_a_row_is_the_design_made_by_hand_and_its_exact_cv(panel):
    table = so.backtest(panel, "harvest", strata=4, cv=0.02, **KEYS)
    assert table["design"].tolist() == ["size", "history", "hindsight"] * 7
    frame = panel[panel["year"] == 2020]
    later = panel[panel["year"] == 2021].set_index("farm_id")["harvest"]
    frame = frame.assign(later=frame["farm_id"].map(later).fillna(0))
    model = so.fit_history(panel[panel["year"] <= 2020], "harvest", **KEYS)
    ways = {}, {"model": model}, {"y": "later"}
    for row, way in zip(table[table["period"] == 2020].itertuples(), ways, strict=True):
        design = so.stratify(frame, "harvest", strata=4, cv=0.02, **way)
        groups, taken = (
            frame["later"].groupby(design.assign(frame)),
            design.table["sample_size"].to_numpy(),
        )
        variance = (groups.size() * groups.var() * (groups.size() / taken - 1)).sum()
        assert (row.sample_size, row.promised_cv) == (design.sample_size, design.cv)
        assert row.realised_cv == pytest.approx(np.sqrt(variance) / frame["later"].sum())


@pytest.mark.parametrize(
    "options",
    [{"cv": 0.03, "assurance": 0.9}, {"by": "region", "domain_cv": 0.1}, {"n": 60, "lag": 2}],
)
def test_no_later_period_changes_an_earlier_design(panel, options):
    noise = np.random.default_rng(0).lognormal(0, 2, len(panel))
    changed = panel.assign(
        harvest=panel["harvest"].where(panel["year"] <= 2020, panel["harvest"] * noise)
    )
    changed = changed[(changed["year"] <= 2020) | (changed.index % 9 > 0)]
    first, second = (
        so.backtest(table, "harvest", strata=3, **KEYS, **options) for table in (panel, changed)
    )
    known = (first["period"] <= 2020) & (first["design"] != "hindsight")
    made = ["period", "design", "sample_size", "promised_cv"]
    assert known.sum() >= 6
    pd.testing.assert_frame_equal(first[known][made], second[known][made], check_exact=True)
    assert not first[made].equals(second[made])


def test_too_few_periods_are_counted(panel):
    with pytest.raises(so.InputError, match="at least 3 periods"):
        so.backtest(panel[panel["year"] < 2015], "harvest", strata=2, cv=0.1, **KEYS)
    assert len(so.backtest(panel[panel["year"] < 2016], "harvest", strata=2, cv=0.1, **KEYS)) == 3


@pytest.mark.parametrize("x", ["production_t", "planted_ha"])
@pytest.mark.parametrize("strata", [5, 10])
def test_corn_gets_the_cv_that_it_was_promised(shared, x, strata):
    corn = pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")
    options = {"id": "ibge_code", "period": "year", "strata": strata, "cv": 0.02}
    by_design = so.backtest(corn, x, **options).groupby("design")
    learned, hindsight = by_design.get_group("history"), by_design.get_group("hindsight")
    assert (len(learned), learned["optimal"].all()) == (20, True)
    assert 0.85 <= learned["ratio"].median() <= 1.1
    assert learned["ratio"].max() <= 1.5
    assert learned["sample_size"].median() <= 1.15 * hindsight["sample_size"].median()
    assured = so.backtest(corn, x, assurance=0.9, **options).query("design == 'history'")
    assert (assured["realised_cv"] <= 0.02).mean() >= 0.8
    assert assured["optimal"].all()


def test_the_commands(run, panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    asked = "--strata", 4, "--cv", "2%"
    direct = run("stratify", PANEL, *FLAGS, *asked, "--out", "design.json")
    assert "last period, 2024" in direct.stderr
    assert so.Design.load("design.json").details["reading"] == {"where": ["year=2024"]}
    assert "1,600 pairs" in run("fit", PANEL, *FLAGS, "--out", "model.json", "--plot").stdout
    for model in ("model.json", "design.json"):
        again = run(
            "stratify", PANEL, "--where", "year=2024", "--x", "harvest", *asked, "--model", model
        )
        assert again.stdout == direct.stdout
    panel.pivot(index="farm_id", columns="year", values="harvest").to_csv("wide.csv")
    wide = run("stratify", "wide.csv", "--periods", "2020,2021,2022,2023,2024", *asked, "--json")
    assert json.loads(wide.stdout)["table"] == so.Design.load("design.json").to_dict()["table"]
    rows = json.loads(run("backtest", PANEL, *FLAGS, *asked, "--plot", "--json").stdout)
    assert (len(rows), rows[0]["period"]) == (21, "2017")
    assert {picture.name for picture in tmp_path.glob("*.png")} == {"fit.png", "backtest.png"}


def test_an_earlier_sample_is_history(run, farms, tmp_path):
    sample = so.select(farms, so.stratify(farms, "area", strata=4, n=300), seed=1)
    sample.to_csv(path := tmp_path / "old.csv", index=False)
    asked = "--x", "area", "--y", "harvest", "--strata", 4, "--cv", "2%", "--json"
    done = run("stratify", EXAMPLE, "--history", path, *asked)
    model = so.fit_history(sample, "area", y="harvest", weight="weight")
    design = so.stratify(farms, "area", strata=4, cv=0.02, model=model)
    assert json.loads(done.stdout)["sample_size"] == design.sample_size
    assert design.evaluate(farms, "harvest")["cv"][0] == pytest.approx(0.02, rel=0.15)


def test_the_report_shows_a_backtest(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    asked = (
        PANEL,
        "--x",
        "harvest",
        "--id",
        "farm_id",
        "--period",
        "year",
        "--strata",
        3,
        "--cv",
        "3%",
    )
    run("stratify", *asked, "--out", "design.json")
    run("backtest", *asked, "--out", "tested.csv")
    run("report", PANEL, "--design", "design.json", "--backtest", "tested.csv", "--out", "r.html")
    section = (tmp_path / "r.html").read_text().split('id="backtest"')[1].split("</section>")[0]
    ratios = pd.read_csv("tested.csv").query("design == 'size'")["ratio"]
    assert f"<td>{ratios.median():.2f}</td><td>{ratios.max():.2f}</td>" in section
    assert "<img" in section
    assert "may not be a test of it" not in section
    run("stratify", *asked[:-1], "5%", "--assurance", 0.9, "--out", "design.json")
    run("report", PANEL, "--design", "design.json", "--backtest", "tested.csv", "--out", "r.html")
    assert "limits of 3%, and the design has CV limits of 5%" in (tmp_path / "r.html").read_text()
    assert "omit assurance" not in (tmp_path / "r.html").read_text()
    with pytest.raises(so.InputError, match="not a table from backtest"):
        so.report(None, so.Design.load("design.json"), "r.html", backtest=pd.read_csv(PANEL))


def test_a_missing_later_value_changes_no_design(panel):
    blanked = panel.assign(
        harvest=panel.harvest.mask((panel.year == 2024) & (panel.index % 7 == 0))
    )
    whole, gappy = (
        so.backtest(table, "harvest", strata=4, cv=0.02, missing="drop", **KEYS)[-3:]
        for table in (panel, blanked)
    )
    assert gappy.sample_size[:2].tolist() == whole.sample_size[:2].tolist()
    assert gappy.ratio.tolist() == pytest.approx(whole.ratio.tolist(), rel=0.15)
    assert gappy.ratio.iloc[-1] == pytest.approx(1)


def test_the_summary_keeps_domains_apart_and_skips_a_cv_that_is_undefined(panel):
    failed = panel.harvest.mask((panel.year == 2024) & (panel.region == "North"), 0)
    options = {"by": "region", "strata": 3, "cv": 0.02, "domain_cv": 0.1}
    table = so.backtest(panel.assign(harvest=failed), "harvest", **options, **KEYS)
    summary, overall = backtest_summary(table).set_index(["design", "scope"]), table.region.isna()
    on_size = table[overall & (table.design == "size")]
    assert summary.median_n["size", "overall"] == on_size.sample_size.median()
    assert summary.limit_met["size", "overall"] == (on_size.realised_cv <= 0.02).mean()
    assert table.realised_cv.isna().any()
    assert summary.limit_met["hindsight"].tolist() == [1, 1]
    legend = so.plot_backtest(table).get_legend().get_texts()[0].get_text()
    assert legend == f"size: median n {on_size.sample_size.median():.0f}"
    assert "scope" not in backtest_summary(on_size.drop(columns="region").assign(note="v1"))


def test_a_take_all_stratum_needs_only_one_later_value(panel):
    top = panel[panel.year == 2023].nlargest(3, "harvest")
    is_lost = (panel.year == 2024) & (panel.farm_id == top.farm_id.iloc[0])
    options = {"strata": 3, "cv": 0.05, "take_all_above": top.harvest.iloc[2], "missing": "drop"}
    table = so.backtest(
        panel.assign(harvest=panel.harvest.mask(is_lost)), "harvest", **options, **KEYS
    )
    assert table.period.iloc[-1] == 2023
