"""A survey and an audit, each from its frame to its report, on the command line."""

import html
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..estimation.samples import notice, notices, toy
from .test_report import commands


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def read(name="report.html"):
    page = Path(name).read_text(encoding="utf-8")
    return page, " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def reproduced(run, page, *inputs):
    """What the page's last command gives, where nothing but the inputs is left."""
    for path in Path().iterdir():
        if path.name not in inputs:
            path.unlink()
    *earlier, last = commands(page)
    for command in earlier:
        run(*command)
    return json.loads(run(*last, "--json").stdout)


def notes(result):
    return [line.removeprefix("Note: ") for line in result.stderr.splitlines()]


def test_a_survey(run, farms):
    farms.drop(columns="harvest").to_csv("register.csv", index=False)
    run("stratify", "register.csv", "--x", "area", "--strata", 3, "--n", 150, "--out", "d.json")
    drawing = "--design", "d.json", "--seed", 4, "--id", "farm_id", "--spares", 2
    run("select", "register.csv", *drawing, "--out", "s.csv")
    asked = pd.concat([pd.read_csv("s.csv")[3:], pd.read_csv("s.spares.csv")[1:3]])
    answers = asked[["farm_id"]].merge(farms[["farm_id", "harvest"]])
    answers["result"] = np.resize(["ok"] * 17 + ["no", "no", "sold"], len(answers))
    answers.assign(harvest=answers.harvest.where(answers.result == "ok")).to_csv(
        "a.csv", index=False
    )
    codes = "--codes", "ok=responded", "--codes", "no=refused", "--codes", "sold=out_of_scope"
    joined = run("collect", "s.csv", "a.csv", "--status", "result", *codes, "--out", "c.xlsx")
    how = "--stat", "total", "--by", "region", "--estimator", "ratio", "--x", "area", "--json"
    more = "--frame", "register.csv", "--missing", "ratio", "--interval", "satterthwaite"
    estimated = run("estimate", "c.xlsx", "--y", "harvest", *how, *more, "--out", "e.xlsx")
    rows, truth = json.loads(estimated.stdout), 0.95 * farms.groupby("region").harvest.sum()
    assert all(row["ci_low"] < truth[row["region"]] < row["ci_high"] for row in rows)
    extras = "--draw", "c.draw.json", "--estimates", "e.xlsx", "--out", "report.html"
    run("report", "register.csv", "--design", "d.json", *extras)
    page, text = read()
    assert len(said := notes(joined) + notes(estimated)) >= 6
    assert all(note in text for note in said)
    assert "Estimator Ratio: the known total of area" in text
    assert f"{farms.area[farms.region == 'West'].sum():,.2f}" in text
    assert "misstatement" not in text
    assert reproduced(run, page, "register.csv", "a.csv") == rows


def test_an_audit(run):
    amount = (
        np.random.default_rng(0).lognormal(5, 1.5, 3000).round(2) * np.r_[[-1] * 40, [1] * 2960]
    )
    ledger = pd.DataFrame(
        {"doc": range(3000), "kind": ["bill"] * 2900 + ["transfer"] * 100, "amount": amount}
    )
    ledger.to_csv("ledger.csv", index=False)
    terms = "--tolerable", "5%", "--expected", "1%", "--where", "kind=bill"
    assert (
        "Promise:" in run("audit", "ledger.csv", "--x", "amount", *terms, "--out", "d.json").stdout
    )
    run("select", "ledger.csv", "--design", "d.json", "--seed", 1, "--id", "doc", "--out", "s.csv")
    items = pd.read_csv("s.csv").assign(error=0.0)
    items.loc[[3, 50], "error"] = items.amount[3], -4.25
    items[["doc", "error"]].to_csv("findings.csv", index=False)
    run("collect", "s.csv", "findings.csv", "--out", "c.csv")
    limit = "--y", "error", "--stat", "total", "--interval", "gamma", "--side", "upper", "--json"
    estimated = run("estimate", "c.csv", *limit, "--out", "e.csv")
    (row,) = rows = json.loads(estimated.stdout)
    assert row["estimate"] == pytest.approx(items.error @ items.weight)
    extras = "--draw", "s.draw.json", "--estimates", "e.csv", "--out", "report.html", "--json"
    found = json.loads(run("report", "ledger.csv", "--design", "d.json", *extras).stdout)
    assert (found["estimates"][0]["table"], found["draw_replayed"]) == (rows, True)
    page, text = read()
    for expected in [
        f"projected misstatement is {row['estimate']:,.2f}, and its one-sided 95% upper limit is "
        f"{row['ci_high']:,.2f}. That is within the tolerable",
        "Estimator Expansion",
        f"2 errors in {len(items)} items examined",
        f"doc {items.doc[50]} {items.stratum[50]} {items.amount[50]:,.2f} -4.25",
        f"Sampled from 2,860 {len(items)} {amount[40:2900].sum():,.2f}",
        f"never sampled 40 {amount[:40].sum():,.2f}",
        f"filtered by where 100 {amount[2900:].sum():,.2f} All rows 3,000 {amount.sum():,.2f}",
        "claims compliance with no auditing standard",
        "gave the same design",
        *notes(estimated),
    ]:
        assert expected in text
    assert reproduced(run, page, "ledger.csv", "findings.csv") == rows


def test_reproducing_never_replaces_a_sample_that_was_filled_in(run):
    frame, design, _ = toy()
    frame[["id", "x"]].to_csv("f.csv", index=False)
    design.save("d.json")
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--out", "sample.csv")
    sample = pd.read_csv("sample.csv")
    sample.assign(audited=sample.x - np.where(sample.index == 2, 9, 0)).to_csv(
        "sample.csv", index=False
    )
    book = "--y", "audited", "--x", "x", "--estimator", "difference", "--stat", "total", "--json"
    rows = json.loads(run("estimate", "sample.csv", *book, "--out", "e.csv").stdout)
    extras = "--draw", "sample.draw.json", "--estimates", "e.csv", "--out", "report.html"
    run("report", "f.csv", "--design", "d.json", *extras)
    page, text = read()
    assert "Known total (x_total) 28,015.00, from the design" in text
    assert "projected misstatement is 179.10" in text
    assert "not the gamma limit" in text
    assert reproduced(run, page, "f.csv", "sample.csv", "sample.draw.json") == rows


def test_estimates_that_were_edited_or_are_of_another_sample_are_not_passed_off():
    frame, design, sample = toy()
    table = so.estimate(sample, "y")
    with pytest.raises(so.InputError, match="from another sample"):
        so.report(frame, design, "r.html", draw=so.select(frame, design, seed=2), estimates=table)
    with notice("was changed after estimate made it"):
        so.report(frame, design, "r.html", draw=sample, estimates=table.assign(ci_high=30.0))
    assert "does not know how it was made" in read("r.html")[1]


@pytest.mark.parametrize(
    ("errors", "missing", "verdict"),
    [
        (
            lambda x: 0 * x,
            "error",
            '"verdict">From column error, the projected misstatement is 0.00',
        ),
        (
            lambda x: (0 * x).mask(x.index % 3 > 0),
            "drop",
            '"warning">.*only part of the population',
        ),
        (lambda x: -x.where(x.index % 5 == 0, 0), "error", '"warning">.*omits understatements'),
    ],
)
def test_no_audit_passes_on_part_of_its_items_or_beside_large_understatements(
    farms, errors, missing, verdict
):
    plan = so.plan_audit(farms, "area", tolerable="5%")
    items = so.select(farms, plan, seed=1)
    how = {"stat": "total", "interval": "gamma", "side": "upper", "missing": missing}
    limit = so.estimate(items.assign(error=errors(items.area)), "error", **how)
    so.report(farms, plan, "report.html", estimates=limit)
    lines = [line for line in read()[0].splitlines() if "projected misstatement is" in line]
    assert lines
    assert all(re.search(verdict, line) for line in lines)


def test_a_share_given_as_a_plain_number_gets_a_notice(farms):
    assert "give '0.5%'" in notices(so.plan_audit, farms, "area", tolerable="5%", expected=0.005)[1]
    design = so.stratify(farms, "area", strata=2, n=20)
    assert "give 0.25" in notices(so.select, farms, design, seed=1, id="farm_id", rotate=25)[1]


def test_no_verdict_on_a_reused_plan_or_on_marks(farms):
    plan, how = so.plan_audit(farms, "area", tolerable="5%"), {"stat": "total", "interval": "gamma"}
    items = so.select(farms[:900], plan, seed=1, reuse=True)
    so.report(farms, plan, "report.html", estimates=so.estimate(items.assign(e=0), "e", **how))
    assert "plan was reused" in read()[1]
    assert "within the tolerable" not in read()[1]
    items = so.select(farms, plan, seed=1)
    marks = so.estimate(items.assign(wrong=items.index % 9 == 0), "wrong", **how)
    so.report(farms, plan, "report.html", estimates=marks)
    assert "projected misstatement is" not in read()[1]
    assert "audited values" in notices(so.estimate, items.assign(a=items.area), "a", **how)[1]


@pytest.mark.parametrize("ending", ["csv", "dta"])
def test_the_size_variable_survives_the_sample_s_file(run, ending):
    sizes = 1000 + 37 * np.arange(200)
    frame = pd.DataFrame({"id": range(200), "Net sales": [f"{size:,}" for size in sizes]})
    frame.to_csv("f.csv", index=False)
    pd.DataFrame({"id": range(200), "y": 2 * sizes}).to_csv("a.csv", index=False)
    asked = "--x", "Net sales", "--decimal", ".", "--strata", 2, "--n", 20
    run("stratify", "f.csv", *asked, "--out", "d.json")
    drawing = "--design", "d.json", "--seed", 1, "--id", "id", "--spares", 1
    run("select", "f.csv", *drawing, "--out", f"s.{ending}")
    assert "share_of_x" in run("collect", f"s.{ending}", "a.csv", "--out", f"c.{ending}").stdout
    for x in {"Net sales", "Net_sales" if ending == "dta" else "Net sales"}:
        for known in ((), ("--frame", "f.csv")):
            how = "--stat", "total", "--estimator", "ratio", "--x", x, *known, "--json"
            (row,) = json.loads(run("estimate", f"c.{ending}", "--y", "y", *how).stdout)
            assert row["estimate"] == pytest.approx(2 * sizes.sum())


def test_the_corn_survey_for_three_years(run, shared):
    """As docs/fieldwork.md does it, with a new design each year and a quarter replaced."""
    panel = pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")
    panel = panel.loc[panel.year >= 2016, ["year", "uf", "ibge_code", "production_t"]]
    learning = "--x", "production_t", "--id", "ibge_code", "--period", "year", "--strata", 4
    drawing, earlier = ("--seed", 1, "--id", "ibge_code"), None
    for year, cv in ((2022, "4%"), (2023, "3.5%"), (2024, "3%")):
        panel[panel.year < year].to_csv("register.csv", index=False)
        targets = "--cv", cv, "--response-rate", 0.85, "--min-n", 5
        run("stratify", "register.csv", *learning, *targets, "--out", "d.json")
        run("select", "register.csv", "--design", "d.json", *drawing, "--out", f"s{year}.csv")
        sample, truth = pd.read_csv(f"s{year}.csv"), panel[panel.year == year]
        if earlier is not None:
            staying = earlier.ibge_code[earlier.weight > 1].isin(sample.ibge_code).mean()
            assert 0.6 < staying < 0.85
        drawing, earlier = ("--previous", f"s{year}.csv", "--replace", "25%"), sample
        answers = truth[truth.ibge_code.isin(sample.ibge_code.sample(frac=0.85, random_state=1))]
        answers[["ibge_code", "production_t"]].to_csv("a.csv", index=False)
        run("collect", f"s{year}.csv", "a.csv", "--out", "c.csv")
        total = "estimate", "c.csv", "--stat", "total", "--missing", "ratio", "--json"
        assert "'production_t_answer'" in run(*total, "--y", "production_t", status=2).stderr
        (row,) = json.loads(run(*total, "--y", "production_t_answer", "--out", "e.csv").stdout)
        assert abs(row["estimate"] - truth.production_t.sum()) < 3 * row["se"]
    extras = "--draw", "c.draw.json", "--estimates", "e.csv", "--out", "report.html", "--json"
    found = json.loads(run("report", "register.csv", "--design", "d.json", *extras).stdout)
    assert found["draw_replayed"]
    assert [(k["promised_cv"], k["achieved_cv"]) for k in found["promises"]] == [(0.03, row["cv"])]
    page, text = read()
    assert "Book totals" not in text
    assert "Share of the previous sample to replace 25%" in text
    Path("s2024.draw.json").rename("sample.draw.json")
    kept = "register.csv", "a.csv", "sample.draw.json", "design.json"
    Path("d.json").rename("design.json")
    assert reproduced(run, page, *kept) == [row]


def test_the_audit_of_payments_that_have_no_id(run, shared):
    """As docs/audit.md does it, with findings that list only the errors."""
    path = shared / "data/frames/corporate_payments_2010.csv"
    terms = "--x", "Amount", "--tolerable", "2%", "--expected", "0.4%"
    run("audit", path, *terms, "--out", "d.json")
    run("select", path, "--design", "d.json", "--seed", 7, "--out", "s.csv")
    item = pd.read_csv("s.csv").iloc[10]
    Path("a.csv").write_text(f"frame_row,audited\n{item.frame_row},0\n")
    run("collect", "s.csv", "a.csv", "--unlisted", "correct", "--out", "c.csv")
    book = "--y", "audited", "--stat", "total", "--estimator", "difference", "--x", "Amount"
    limit = "--interval", "gamma", "--side", "upper", "--out", "e.csv", "--json"
    (row,) = json.loads(run("estimate", "c.csv", *book, *limit).stdout)
    extras = "--draw", "c.draw.json", "--estimates", "e.csv", "--out", "report.html"
    run("report", path, "--design", "d.json", *extras)
    page, text = read()
    assert pd.read_csv(path).Amount[4736 - 1] == item.Amount
    assert f"frame_row 4736 {item.stratum} {item.Amount:,.2f}" in text
    assert f"projected misstatement is {item.Amount * item.weight:,.2f}, and" in text
    assert f"upper limit is {row['misstatement_limit']:,.2f}. That is within" in text
    assert "--expected 1971814.96692 " in page
    pd.read_csv("e.csv").assign(misstatement_limit=1).to_csv("e.csv", index=False)
    assert "was changed after" in run("report", path, "--design", "d.json", *extras).stderr
