"""Labels and ids that read as numbers keep their spelling in every command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TOTAL = "--stat", "total", "--json"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_sample(first, second):
    rows = [f"{first},100,{y}" for y in (10, 11, 12)] + [f"{second},100,{y}" for y in (50, 51, 52)]
    Path("s.csv").write_text("\n".join(["stratum,stratum_size,y", *rows]))


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("1", "1.0"), ("1.20", "1.3")])
def test_two_strata_stay_two(run, labels):
    write_sample(*labels)
    (row,) = json.loads(run("estimate", "s.csv", "--y", "y", *TOTAL).stdout)
    assert (row["estimate"], row["se"]) == pytest.approx((6200, 80.42), abs=0.005)
    rows = json.loads(run("estimate", "s.csv", "--y", "y", "--by", "stratum", *TOTAL).stdout)
    assert [(row["stratum"], row["estimate"]) for row in rows] == [
        *zip(labels, (1100, 5100), strict=True)
    ]
    rows = json.loads(
        run("estimate", "s.csv", "--y", "stratum", "--stat", "count", "--json").stdout
    )
    assert tuple(row["stratum"] for row in rows) == labels


def test_a_size_or_total_finds_its_label_in_another_spelling(run):
    write_sample("1.0", "2.0")
    asked = "estimate", "s.csv", "--y", "y", "--stratum", "stratum", *TOTAL
    (row,) = json.loads(run(*asked, "--stratum-size", "1=10", "--stratum-size", "2=20").stdout)
    assert row["estimate"] == pytest.approx(1130)
    known = "--estimator", "ratio", "--x", "y", "--x-total", "1=1000", "--x-total", "2=5000"
    rows = json.loads(run(*asked, "--by", "stratum", *known).stdout)
    assert [row["x_total"] for row in rows] == [1000, 5000]
    write_sample("1.1", "1.10")
    assert "no size for 1.10" in run(*asked, "--stratum-size", "1.1=10", status=2).stderr


def test_from_the_frame_to_the_report(run):
    zones, rows = ["1.1", "1.10", "2.50"], np.arange(90)
    ids = [f"{row // 10}.{row % 10 + 1}0" for row in rows]
    frame = pd.DataFrame({"id": ids, "zone": np.resize(zones, 90), "x": 100 + rows % 17})
    frame.to_csv("f.csv", index=False)
    planned = "--x", "x", "--by", "zone", "--strata", 1, "--domain-cv", "1%"
    run("stratify", "f.csv", *planned, "--out", "d.json")
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--id", "id", "--out", "s.csv")
    answers = frame[["id"]].assign(y=2 * frame.x, code=np.resize(["3.1", "3.10", "-9"], 90))
    answers.to_csv("a.csv", index=False)
    run("collect", "s.csv", "a.csv", "--na-values", "-9", "--out", "c.csv")
    collected = pd.read_csv("c.csv", dtype=str, keep_default_na=False)
    assert set(collected.id) <= set(ids)
    assert {*zip(collected.zone, collected.code, strict=True)} == {
        *zip(zones, ["3.1", "3.10", ""], strict=True)
    }
    ratio = "--by", "zone", "--estimator", "ratio", "--x", "x", "--frame", "f.csv"
    found = json.loads(run("estimate", "c.csv", "--y", "y", *ratio, *TOTAL).stdout)
    truth = (2 * frame.groupby("zone").x.sum()).to_dict()
    assert {row["zone"]: row["estimate"] for row in found} == pytest.approx(truth)
    tried = "--design", "d.json", "--y", "x", "--by", "zone", "--draws", 2, "--seed", 1
    found = json.loads(run("simulate", "f.csv", *tried, *TOTAL).stdout)
    assert {row["zone"]: 2 * row["true_value"] for row in found} == truth
    run("estimate", "c.csv", "--y", "y", "--by", "zone", "--out", "e.csv")
    shown = "--design", "d.json", "--draw", "c.draw.json", "--estimates", "e.csv", "--json"
    found = json.loads(run("report", "f.csv", *shown).stdout)
    assert sorted(row["domain"] for row in found["promises"]) == zones


def test_an_audit_of_one_account_cites_its_items_as_written(run):
    rows = np.arange(400)
    docs = [f"{row}.10" for row in rows]
    ledger = {"doc": docs, "account": np.resize(["1.1", "1.10"], 400), "amount": 50 + rows % 31}
    pd.DataFrame(ledger).to_csv("f.csv", index=False)
    terms = "--x", "amount", "--tolerable", "20%", "--where", "account=1.10", "--json"
    assert (
        json.loads(run("audit", "f.csv", *terms, "--out", "d.json").stdout)["population_size"]
        == 200
    )
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--id", "doc", "--out", "s.csv")
    doc = pd.read_csv("s.csv", dtype=str).doc[0]
    Path("a.csv").write_text(f"doc,error\n{doc},5\n")
    run("collect", "s.csv", "a.csv", "--unlisted", "correct", "--out", "c.csv")
    run("estimate", "c.csv", "--y", "error", "--interval", "gamma", *TOTAL, "--out", "e.csv")
    (found,) = json.loads(Path("e.csv.workings.json").read_text())["errors"]
    assert found["items"]["unit"] == [f"doc {doc}"]
