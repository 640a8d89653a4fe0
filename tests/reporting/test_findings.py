"""What a reviewer with two minutes sees."""

import html
import itertools
import json
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..conftest import EXAMPLE
from ..estimation.samples import toy
from .test_report import HOSTILE, block, chromium, commands


@pytest.fixture
def write(tmp_path, monkeypatch):
    """The page without pictures, and its text."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    def written(frame, design, **options):
        so.report(frame, design, tmp_path / "report.html", **options)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return page, " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())

    return written


@pytest.fixture(scope="module")
def survey():
    """Twenty districts whose area is measured again. In D3 and D7 it has changed wildly."""
    frame = pd.read_csv(EXAMPLE).drop(columns="harvest")
    frame["district"] = [f"D{row % 20}" for row in frame.index]
    how = {"strata": 1, "domain_cv": 0.3, "min_n": 5, "model": so.Linear(0, 1, 0.01, power=2)}
    design = so.stratify_domains(frame, "area", "district", **how)
    sample = so.select(frame, design, seed=1, id="farm_id")
    is_wild = sample.district.isin(["D3", "D7"]) & ~sample.district.duplicated()
    answers = sample[["farm_id"]].assign(area=np.where(is_wild, 1e6, 100 + sample.index % 9))
    answered = so.collect(sample, answers[:-1])
    tables = [
        so.estimate(answered, "area_answer", by="district", stat="total"),
        so.estimate(answered, "area_answer", stat="ratio", x="area"),
    ]
    return frame, design, {"draw": answered, "estimates": tables}


def test_the_findings_come_first_and_long_tables_fold_but_print_whole(survey, tmp_path):
    frame, design, results = survey
    so.report(frame, design, tmp_path / "report.html", about={"Client": HOSTILE}, **results)
    in_sight = (
        "[...document.querySelector('#promises').tBodies[0].rows].filter(r => r.offsetHeight)"
    )
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "report.html")
        parts = browser.value("[...document.querySelectorAll('section, nav')].map(e => e.id)")
        assert parts[:2] == ["findings", "contents"]
        links = browser.value("[...document.querySelectorAll('nav a')].map(a => a.hash.slice(1))")
        assert links == parts[2:]
        assert browser.value("document.querySelector('.about dd').innerText") == HOSTILE
        assert browser.value("document.querySelector('#findings img').offsetTop") < 600
        shown, table = browser.table("promises"), results["estimates"][0].set_index("district")
        assert set(shown.domain[shown.result == "missed"]) == {"D3", "D7"}
        achieved = shown["achieved CV"].str.rstrip("%").astype(float) / 100
        assert achieved.tolist() == pytest.approx(table.cv[shown.domain].tolist(), rel=5e-3)
        assert browser.value(f"{in_sight}.map(r => r.className)") == ["missed"] * 2 + [""] * 3
        browser.call("Emulation.setEmulatedMedia", media="print")
        assert browser.value(f"{in_sight}.length") == 20
        browser.call("Emulation.setEmulatedMedia", media="screen")
        browser.value("document.querySelectorAll('summary').forEach(e => e.click()), 0")
        assert browser.value(f"{in_sight}.length") == 20


def test_what_a_survey_s_report_says(survey, write):
    frame, design, results = survey
    page, text = write(frame, design, **results)
    silent = results["draw"].iloc[-1]
    assert re.search("2 of 20 promised CVs were missed. The worst is area_answer in D[37]", text)
    for expected in (
        "Ratio of area_answer to area",
        "Denominator area",
        "Planned CV, under the model",
        "Domains, under the model",
        f"in stratum {silent.stratum} ({silent.district})",
        "refused or gave no answer",
    ):
        assert expected in text
    assert '<td class="words">20 (D9)</td>' in page
    assert "Book totals" not in text
    notes = re.findall("<(?:li|p[^>]*)>([^<]{60,})<", page)
    assert [note for note in notes if text.count(html.unescape(note)) > 1] == []


def test_a_promise_is_set_only_against_the_survey_s_own_figures(farms, write):
    design = so.stratify(farms, "area", strata=3, cv=0.05)
    sample = so.select(farms, design, seed=1, id="farm_id")
    answered = so.collect(sample, sample[["farm_id"]].assign(area=sample.harvest, flat=0))
    for unfit in ("area", "flat"):
        assert "promised" not in write(farms, design, estimates=so.estimate(answered, unfit))[1]
    harvest = so.estimate(sample, "harvest")
    text = write(farms, design, estimates=harvest)[1]
    assert f"harvest has a CV of {100 * harvest.cv[0]:.3g}% against 5% promised for area." in text


def test_each_of_several_variables_has_its_own_promise(farms, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    limits = {"cv": {"area": 0.05, "harvest": 0.08}, "domain_cv": {"harvest": 0.2}}
    design = so.stratify_domains(farms, "area", "region", strata=2, **limits)
    design.save("d.json")
    sample = so.select(farms, design, seed=1)
    table = so.estimate(sample, ["harvest", "area"], stat="total")
    table.to_csv("e.csv", index=False)
    printed = run("report", EXAMPLE, "--design", "d.json", "--estimates", "e.csv", "--json").stdout
    found = {row["y"]: row for row in json.loads(printed)["promises"]}
    assert len(found) == 2
    for y, cv in zip(table.y, table.cv, strict=True):
        assert found[y]["promised_cv"] == limits["cv"][y]
        assert found[y]["achieved_cv"] == pytest.approx(cv)
        assert found[y]["missed"] == (cv > limits["cv"][y])


def test_a_small_gap_is_no_alarm(farms, write):
    best = so.stratify(farms, "area", strata=3, cv=0.03)
    size = best.sample_size
    near = replace(best, optimal=False, lower_bound=size - 4, gap=4 / size)
    assert '"verdict">The sample is within 4 units of the least possible' in write(farms, near)[0]
    far = replace(near, lower_bound=size / 2, gap=0.5)
    assert '"warning">The sample is within' in write(farms, far)[0]


def test_a_working_paper_s_head_and_amounts(farms, write, run, tmp_path):
    plan = so.plan_audit(farms, "area", tolerable="7%", expected="0.7%")
    assert len(repr(plan.settings["tolerable"])) > 15
    page, text = write(farms, plan, about={"Client": "Acme", "Year": 2025, "Reviewed by": None})
    assert "Client Acme Year 2025 Reviewed by ___" in text
    assert not re.search(r"\.\d{9}", block(page, "command") + text)
    assert "gave the same design" in text
    with pytest.raises(so.InputError, match="a text for each name"):
        write(farms, plan, about="Acme")
    plan.save(tmp_path / "d.json")
    asked = "report", EXAMPLE, "--design", tmp_path / "d.json", "--out", tmp_path / "r.html"
    run(*asked, "--about", "Prepared by=J. Silva, a=b")
    assert "<dt>Prepared by</dt><dd>J. Silva, a=b</dd>" in (tmp_path / "r.html").read_text("utf-8")
    assert "NAME=TEXT" in run(*asked, "--about", "Acme", status=2).stderr


def test_an_estimate_without_the_correction_says_so_and_is_repeated(farms, write):
    design = so.stratify(farms, "area", strata=2, n=20)
    table = so.estimate(so.select(farms, design, seed=1), "harvest", fpc=False)
    page, text = write(farms, design, estimates=table)
    assert "Finite population correction None" in text
    assert "--no-fpc" in commands(page)[-1]


def test_ten_strata_get_ten_colours(farms):
    ax = so.plot_design(so.stratify(farms, "area", strata=10, n=100), farms)
    colours = [np.array(band.get_facecolor()) for band in ax.patches]
    assert len(colours) == 10
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 0.25


def test_units_that_two_notices_name_are_listed_once(write):
    frame, design, sample = toy()
    answered = so.collect(sample, sample[["id"]].assign(z=2 * sample.x)[:-1])
    tables = [so.estimate(answered, "z", missing=rule) for rule in ("ratio", "reweight")]
    text = write(frame, design, estimates=tables)[1]
    assert text.count("No value from 1 take-all unit: id 999") == 1
    assert "Table 2: For the same take-all units: The other units of the stratum stand" in text
