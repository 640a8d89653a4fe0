"""Designs with several variables or stratifiers go wherever other designs do."""

import json
import re
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..conftest import EXAMPLE, ROOT

CVS = {"area": 0.03, "harvest": 0.04}
DESIGNS = {
    "line": lambda f: so.stratify(f, "area", strata=3, cv=CVS, certainty="sure"),
    "blend": lambda f: so.stratify(f, "area", strata=3, y=["area", "harvest"], n=60),
    "model": lambda f: so.stratify(
        f, "area", strata=3, cv={"next": 0.05, "area": 0.04}, model={"next": so.Linear(0, 4, 1, 2)}
    ),
    "domains": lambda f: so.stratify_domains(
        f, "area", "region", strata=2, cv=CVS, domain_cv={"North": 0.05}
    ),
    "boxes": lambda f: so.stratify(
        f, ["area", "harvest"], strata=4, cv=CVS, closed="lower", round_to=10, certainty="sure"
    ),
    "domain boxes": lambda f: so.stratify_domains(
        f, ["area", "harvest"], "region", strata=2, cv=CVS, domain_cv=0.1
    ),
    "cells": lambda f: so.allocate(
        f,
        ["region", "crop"],
        limits=[{"y": "area", "cv": 0.1}, {"y": "harvest", "crop": "soy", "cv": 0.1}],
    ),
}


@pytest.fixture
def frame(farms):
    return farms[:500].assign(sure=lambda rows: rows.index % 97 == 0)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_design_is_stored_drawn_simulated_and_reported(frame, tmp_path, name):
    design = DESIGNS[name](frame)
    assert (
        DESIGNS[name](frame.sample(frac=1, random_state=0))
        .table["sample_size"]
        .equals(design.table["sample_size"])
    )
    design.save(tmp_path / "d.json")
    stored = json.loads((tmp_path / "d.json").read_text())
    jsonschema.validate(
        stored, json.loads(files("stratopt").joinpath("design.schema.json").read_text())
    )
    assert (so.Design.load(tmp_path / "d.json"), stored["format"]) == (
        design,
        2 if "boxes" in name else 1,
    )
    assert (
        np.bincount(design.assign(frame))[1:].tolist() == design.table["population_size"].tolist()
    )
    sample = so.select(frame, design, seed=1, id="farm_id")
    assert so.estimate(sample, "area", stat="total")["estimate"][0] == pytest.approx(
        frame["area"].sum(), rel=0.4
    )
    assert (
        so.simulate(frame, design, "harvest", draws=5, seed=1)["sample_size"][0]
        == design.sample_size
    )
    so.report(frame, design, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "gave the same design" in page
    assert ('id="limits"' in page) == ("price" in repr(design)) == (name != "blend")


def test_rules_say_where_any_new_unit_goes(frame):
    design = so.stratify(frame, ["area", "harvest"], strata=6, cv=CVS)
    new = pd.DataFrame(np.random.default_rng(0).normal(200, 900, (2000, 2)), columns=list(CVS))
    stratum = design.assign(new)
    for number, rule in enumerate(design.table["rule"], 1):
        assert (
            new.eval(rule.replace(",", "").replace("≤", "<=")).tolist()
            == (stratum == number).tolist()
        )


def test_a_stored_design_of_boxes_opens():
    folder = ROOT / "tests/stored/format2"
    design, frame = so.Design.load(folder / "boxes.json"), pd.read_csv(EXAMPLE)
    assert design.to_dict() == json.loads((folder / "boxes.json").read_text())
    assert len(so.select(frame, design, seed=1)) == design.sample_size


@pytest.mark.parametrize("x", ["area", ["area", "harvest"]])
def test_a_domain_too_small_to_cut_does_not_stop_the_rest(frame, x):
    frame["region"] = ["tiny", "few", "few", "few", *["rest"] * 496]
    design = so.stratify_domains(frame, x, "region", strata=3, cv=CVS, domain_cv=0.1)
    assert "few (1), tiny (taken whole)" in design.notices[0]
    assert design.table["region"].tolist() == ["few", "rest", "rest", "rest", "tiny"]
    assert (design.precision["cv"] <= design.precision["limit"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"cv": {"area": 0.05, "harvest": 0.001}, "max_n": 5},
            "0.1% on 'harvest' cannot be met with this max_n",
        ),
        ({"cv": {"area": 0.05, "net": 0.05}}, "total of 'net' is 0"),
        ({"cv": {"area": 0.05, "harvst": 0.05}}, "no column 'harvst'"),
        ({"cv": {"area": 0.05, "holes": 0.05}}, "Column 'holes' has 1 missing value"),
        ({"cv": {"area": 5}}, "cv of area is a fraction"),
        ({"limits": [{"y": "area", "cv": 0.1, "region": "Atlantis"}]}, "names Atlantis"),
        (
            {"limits": [{"y": "area", "cv": 0.1, "crop": "soy"}]},
            "column 'crop', which is no domain",
        ),
        ({"limits": [{"y": "area"}]}, "columns y and cv"),
        ({"cv": CVS, "n": 50}, "n or budget beside CV limits"),
        ({"cv": CVS, "take_none": True}, "take_none cannot be combined"),
        ({"cv": CVS, "method": "kozak"}, "lh or kozak cannot"),
        ({"cv": CVS, "model": so.Linear(0, 1, 1)}, "model as a mapping"),
        ({"y": list(CVS), "n": 5}, "n=5 is too small"),
    ],
)
def test_errors_name_their_cause(frame, options, message):
    frame = frame.assign(net=np.tile([1, -1], 250), holes=frame["area"].mask(frame.index == 7))
    with pytest.raises(so.StratoptError, match=re.escape(message)):
        so.stratify_domains(frame, "area", "region", strata=2, **options)


def test_the_command_line(run, farms, tmp_path):
    asked = "stratify", EXAMPLE, "--x", "area", "--strata", 3, "--json"
    expected = so.stratify(farms, "area", strata=3, cv=CVS).to_dict()
    assert json.loads(run(*asked, "--cv", "area=3%", "--cv", "harvest=4%").stdout) == expected
    (path := tmp_path / "limits.csv").write_text(
        "y,cv,region\narea,3%,\nharvest,0.04,\n,6%,North\n"
    )
    rows = json.loads(run(*asked, "--by", "region", "--limits", path).stdout)["details"][
        "precision"
    ]
    assert [(row["y"], row["labels"], row["limit"]) for row in rows] == [
        ("area", [None], 0.03),
        ("harvest", [None], 0.04),
        ("area", ["North"], 0.06),
        ("harvest", ["North"], 0.06),
    ]
    both = run(*asked, "--x", "harvest", "--cv", "area=5%", "--plot", tmp_path / "p.png")
    assert json.loads(both.stdout)["kind"] == "boxes"


def test_a_backtest_scores_each_variable(run):
    panel = pd.read_csv(ROOT / "docs/panel.csv").query("year > 2017")
    panel["staff"] = np.sqrt(panel["harvest"]) * np.random.default_rng(0).lognormal(
        0, 0.3, len(panel)
    )
    cvs = {"harvest": 0.03, "staff": 0.03}
    table = so.backtest(panel, "harvest", id="farm_id", period="year", strata=3, cv=cvs)
    assert table["y"].tolist() == ["harvest", "staff"] * 6
    ratios = table.groupby("design")["ratio"]
    assert ratios.get_group("hindsight").to_numpy() == pytest.approx(1)
    assert ratios.median()["history"] == pytest.approx(1, abs=0.15)


def test_a_domain_s_blended_cv_is_of_its_own_totals(farms):
    scale = np.where(farms.region == "North", 30, 1)
    frame = farms.assign(a=scale * (1 + farms.index % 50), b=farms.harvest / scale)
    design = so.stratify_domains(frame, "area", "region", y=["b", "a"], strata=3, cv=0.05)
    groups, table = frame[["a", "b"]].groupby(design.assign(frame)), design.table
    factors = (table.population_size * (table.population_size / table.sample_size - 1)).to_numpy()
    variances = groups.var().mul(factors, axis=0).groupby(table.region.to_numpy()).sum()
    cvs = np.sqrt((variances / frame.groupby("region")[["a", "b"]].sum() ** 2).mean(axis=1))
    assert [domain["cv"] for domain in design.details["domains"]] == pytest.approx(cvs.tolist())


def test_a_limit_on_one_stratum_has_its_price(farms):
    alone = so.allocate_sizes([1000], sds={"a": [100]}, means={"a": [100]}, cv={"a": 0.05})
    assert alone.precision.price[0] == pytest.approx(1000 * 2.5 / 3.5**2, rel=0.01)

    def design(cv):
        limits = [{"y": "harvest", "region": region, "cv": cv} for region in farms.region.unique()]
        return so.allocate(farms, "region", limits=limits)

    saved = design(0.1).sample_size - design(0.105).sample_size
    assert design(0.1).precision.price.sum() / 10 == pytest.approx(saved, rel=0.1)


def test_a_limit_s_label_may_differ_in_case_and_a_stray_column_is_named(farms):
    limit = {"y": "harvest", "region": "NORTH ", "cv": 0.1}
    assert so.allocate(farms, "region", limits=[limit]).precision.region.tolist() == ["North"]
    with pytest.raises(so.InputError, match="column of limits.*'Remarks'"):
        so.allocate(farms, "region", limits=[{**limit, "Remarks": "agreed"}])
