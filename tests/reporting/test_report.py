import base64
import html
import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratopt as so

from ..conftest import EXAMPLE, require

HOSTILE = "<script>document.title='run'</script><img src=x.png> $a^$ & 'b'"


class Browser:
    """Chromium, driven through its debugging pipe, so that no port is opened."""

    def __init__(self, process):
        self.process, self.events, self.sent, self.session, self.rest = process, [], 0, {}, b""

    def _receive(self):
        while b"\0" not in self.rest:
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium stopped"
            self.rest += chunk
        message, _, self.rest = self.rest.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self.sent:
            pass
        return answer["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log"):
            self.call(f"{domain}.enable")
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()

    def value(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"][
            "value"
        ]

    def table(self, name):
        cells = "row => [...row.cells].map(cell => cell.innerText)"
        head, *rows = self.value(f"[...document.querySelector('table#{name}').rows].map({cells})")
        return pd.DataFrame(rows, columns=head)


@contextmanager
def chromium(profile):
    program = shutil.which("chromium")
    require(program, "chromium")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe"),
        f"--user-data-dir={profile}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    launch = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(launch, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def numbers(cells):
    return [float(cell.replace(",", "").rstrip("%")) for cell in cells]


@pytest.fixture
def write(tmp_path):
    def written(frame, design, **options):
        so.report(frame, design, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return written


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def frame(farms):
    rows = np.arange(len(farms))
    extra = {"must": rows % 199 == 0, "count": rows % 4, "visit": 1.0 + rows % 3}
    return farms.assign(**extra, patchy=farms["harvest"].where(rows % 50 > 0)).iloc[:600]


def block(page, name):
    found = re.search(f'<pre id="{name}">(.*?)</pre>', page, re.DOTALL)
    return found and html.unescape(found[1])


def commands(page):
    return [
        shlex.split(line)[1:] for line in block(page, "command").replace("\\\n", "").split("\n")
    ]


def test_in_a_browser(farms, write, tmp_path):
    frame = farms.replace({"region": {"West": HOSTILE}}).rename(columns={"area": HOSTILE})
    design = so.stratify_domains(frame, HOSTILE, "region", strata=3, n=100)
    sample = so.select(frame, design, seed=42, id="farm_id")
    estimates = so.estimate(sample, "harvest", stat="total", by="region")
    write(frame, design, draw=sample, estimates=estimates)
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "report.html")
        shown, table = browser.table("strata"), design.table
        assert shown["region"].tolist() == table["region"].tolist()
        exact = {"N": "population_size", "n": "sample_size", "lower": "lower", "upper": "upper"}
        for title, name in exact.items():
            assert numbers(shown[title]) == table[name].tolist()
        for name in ("mean", "sd"):
            assert numbers(shown[name]) == pytest.approx(table[name].tolist(), rel=1e-5)
        headline = browser.value(
            "[...document.querySelectorAll('.headline dd')].map(e => e.innerText)"
        )
        assert numbers(headline[:3]) == [2000, 100, 12]
        assert numbers(headline[3:]) == pytest.approx(
            [100 * design.cv, math.sqrt(design.variance)], rel=5e-3
        )
        errors = numbers(
            browser.table("methods").set_index("method")["standard error"][["exact", "srs"]]
        )
        assert errors == pytest.approx(np.sqrt([design.variance, design.srs_variance]), rel=1e-5)
        assert browser.table("sizes").set_index("strata").loc["3", "n = 100"] == headline[3]
        shown = browser.table("estimates-1")
        assert numbers(shown["estimate"]) == pytest.approx(estimates["estimate"].tolist(), rel=1e-5)
        assert design.fingerprint in browser.value("document.querySelector('#frame').innerText")

        assert HOSTILE in shown["region"].tolist()
        assert HOSTILE in browser.value("document.querySelector('h1').innerText")
        assert HOSTILE in browser.value("document.title")
        assert browser.value("document.scripts.length") == 0
        assert browser.value("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4

        urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
        assert [url for url in urls if not url.startswith("data:")] == [
            (tmp_path / "report.html").as_uri()
        ]
        assert browser.seen("Log.entryAdded") == []  # a blocked request would be logged


def test_a_label_is_text_inside_the_pictures(farms, write):
    frame = farms.replace({"crop": {"soy": "<script>$^$"}})
    page = write(frame, so.allocate(frame, "crop", n=40))
    drawing = base64.b64decode(re.search(r'base64,([^"]*)"', page)[1]).decode()
    assert "&lt;script&gt;$^$" in drawing
    assert "<script" not in drawing + page


SIZE, DOMAINS = {"x": "area", "strata": 3}, {"x": "area", "by": "region", "strata": 2}
DESIGNS = [
    (so.stratify, {**SIZE, "n": 60}),
    (so.stratify, {**SIZE, "cv": 0.031, "y": "patchy", "missing": "drop", "closed": "lower"}),
    (so.stratify, {**SIZE, "margin": 4000, "margin_of": "total", "confidence": 0.9, "ddof": 0}),
    (so.stratify, {**SIZE, "budget": 300, "overhead": 20, "cost": [1, 2, 3.5], "max_n": 50}),
    (so.stratify, {**SIZE, "n": 60, "take_none": True, "bias_penalty": 0.5, "certainty": "must"}),
    (so.stratify, {**SIZE, "n": 60, "weight": "count", "round_to": 25, "response_rate": 0.8}),
    (so.stratify, {**SIZE, "n": 60, "model": so.LogLinear(1, 1, 0.1, (0.8, 0.9, 1))}),
    (so.stratify, {**SIZE, "n": 60, "model": so.Linear(-1, 4, 2, 1), "take_all_above": 900}),
    (so.stratify, {**SIZE, "n": 60, "method": "kozak", "seed": 5, "allocation": "power"}),
    (so.stratify, {**SIZE, "n": 60, "allocation": "proportional", "min_n": 4}),
    (so.stratify, {"x": "area", "strata": 2, "n": 60, "round_to": [100]}),
    (so.stratify, {"x": "area", "boundaries": [50], "n": 600}),
    (so.stratify_domains, {**DOMAINS, "n": 80, "domain_cv": {"East": 0.1}}),
    (so.stratify_domains, {**DOMAINS, "domain_cv": 0.1, "weight": "count", "method": "quantile"}),
    (so.allocate, {"stratum": ["region", "crop"], "y": "area", "n": 90, "merge_below": 10}),
    (so.allocate, {"stratum": "region", "y": ["area", "harvest"], "cv": 0.1, "cost": "visit"}),
    (so.allocate, {"stratum": "region", "y": "area", "n": 50, "cost": [1e-5, 2, 3, 4]}),
    (so.allocate, {"stratum": "region", "ranges": [9, 8, 7, 30], "n": 50, "response_rate": 0.5}),
    (so.allocate, {"stratum": "region", "sample_sizes": [5, 6, 7, 8], "y": "area"}),
    (
        so.allocate,
        {"stratum": "region", "shares": {"West": 4, "East": 1, "North": 1, "South": 2}, "n": 50},
    ),
]


@pytest.mark.parametrize(("make", "options"), DESIGNS)
def test_the_command_and_the_code_reproduce_the_design(
    make, options, frame, write, run, tmp_path, monkeypatch, no_pictures
):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("frame.csv", index=False)
    design = make(frame, **options)
    design.save("original.json")
    page = write(frame, so.Design.load("original.json"))
    assert "gave the same design" in page
    assert "Not available" not in page
    assert ("(this design)" in page) == (design.variance is not None)
    run(*commands(page)[0])
    names = {}
    exec(block(page, "python"), names)
    for again in (so.Design.load("design.json"), names["design"]):
        pd.testing.assert_frame_equal(again.table, design.table)
        assert again.variance == pytest.approx(design.variance)
        assert (again.fingerprint, again.optimal) == (design.fingerprint, design.optimal)


def test_designs_without_a_frame(write, run):
    summary = so.allocate_sizes(
        {"a": 50, "b": 70}, [3, 9], means=[10, 20], n=20, min_n={"a": 9, "b": 2}
    )
    model, support = so.Linear(1, 2, 3), (-1, None)
    density = so.stratify_distribution(stats.norm(3), strata=3, n=30, model=model, support=support)
    for design in (summary, density):
        page, names = write(None, design), {}
        assert "no frame and no fingerprint" in page
        exec(block(page, "python"), names)
        pd.testing.assert_frame_equal(names["design"].table, design.table)
    again = json.loads(run(*commands(page)[0][:-2], "--json").stdout)
    assert again["boundaries"] == list(density.boundaries)
    with pytest.warns(so.StratoptWarning, match="does not use the one given"):
        write(pd.DataFrame({"x": [1]}), summary)


def test_the_command_line_from_design_to_estimates(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, "my farms.csv")
    source = ["my farms.csv", "--where", "region=East|West"]
    run("stratify", *source, "--x", "area", "--strata", 4, "--cv", "3%", "--out", "d.json")
    run("select", *source, "--design", "d.json", "--seed", 0, "--id", "farm_id", "--out", "s.csv")
    run(
        "estimate",
        "s.csv",
        "--y",
        "harvest",
        "--stat",
        "total",
        "--side",
        "lower",
        "--out",
        "e.csv",
    )
    extras = ["--draw", "s.draw.json", "--estimates", "e.csv"]
    run("report", *source, "--design", "d.json", *extras, "--out", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The draw was repeated for this report, and matches." in page
    assert f"{pd.read_csv('e.csv')['estimate'][0]:,.0f}" in page
    for command in commands(page):
        run(*command)
    for ours, theirs in (("design.json", "d.json"), ("sample.csv", "s.csv")):
        assert (tmp_path / ours).read_bytes() == (tmp_path / theirs).read_bytes()
    for taken in ("my farms.csv", "d.json", "s.draw.json", "e.csv"):
        refusal = run("report", *source, "--design", "d.json", *extras, "--out", taken, status=2)
        assert "is an input" in refusal.stderr
    other = ["my farms.csv", "--where", "region=East", "--design", "d.json", "--out", "r.html"]
    assert "not the frame" in run("report", *other, status=2).stderr
    assert (
        "needs the frame" in run("report", "--design", "d.json", "--out", "r.html", status=2).stderr
    )


@pytest.mark.parametrize(
    ("options", "change", "cause"),
    [
        ({}, lambda f: f.iloc[1:], "599 usable units, not 600"),
        ({}, lambda f: f.assign(area=f["area"] - 1e-6), "values or labels differ"),
        ({"y": "harvest"}, lambda f: f.assign(harvest=f["harvest"] * 1.001), "'harvest' differ"),
        ({"weight": "count"}, lambda f: f.assign(count=3 - f["count"]), "values or labels differ"),
    ],
)
def test_another_frame_is_refused(options, change, cause, frame, write, tmp_path):
    design = so.stratify(frame, **SIZE, n=60, **options)
    with pytest.raises(so.InputError, match=cause):
        write(change(frame), design)
    assert list(tmp_path.iterdir()) == []


def test_the_same_units_in_another_shape_are_accepted(frame, write, no_pictures):
    design = so.stratify(frame, **SIZE, n=60)
    counted = so.stratify(frame, **SIZE, n=60, weight="count")
    pages = [
        write(frame.iloc[::-1], design),
        write(frame["area"].to_numpy(), design),
        write(frame.rename(columns={"area": "ha"}), design, x="ha"),
        write(frame["area"].tolist(), so.stratify(frame["area"].tolist(), strata=3, n=60)),
        write(frame["area"].repeat(frame["count"]), counted),
    ]
    assert all("gave the same design" in page for page in pages)
    assert "--x ha" in pages[2]


def test_a_foreign_draw_or_table_is_refused(frame, write):
    design = so.stratify(frame, **SIZE, n=60)
    with pytest.raises(so.InputError, match="of another design"):
        write(frame, design, draw=so.select(frame, so.stratify(frame, **SIZE, n=61), seed=1))
    with pytest.raises(so.InputError, match="same row order"):
        write(frame.iloc[::-1], design, draw=so.select(frame, design, seed=1))
    with pytest.raises(so.InputError, match="no column estimate"):
        write(frame, design, estimates=frame)
    with pytest.raises(so.InputError, match="must be a Design"):
        write(frame, "design.json")


def test_a_draw_from_another_frame_is_not_passed_off(frame, write, no_pictures):
    design = so.stratify(frame, **SIZE, n=60)
    page = write(frame, design, draw=so.select(frame.iloc[:500], design, seed=1, reuse=True))
    assert "The draw was not checked" in page
    assert "do not carry over" in page
    assert "N at the draw" in page
    assert len(commands(page)) == 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"model": np.sqrt}, "Python function"), ({"y": np.arange(600.0)}, "given as values")],
)
def test_what_was_not_recorded_gets_no_command(options, reason, frame, write, no_pictures):
    page = write(frame, so.stratify(frame, **SIZE, n=60, **options))
    assert reason in page
    assert "<pre" not in page
    assert 'id="methods"' not in page


def test_an_unproven_design_is_never_called_proven(frame, write, no_pictures):
    rough = so.stratify(frame, **SIZE, n=60, method="quantile")
    best = so.stratify(frame, **SIZE, n=60)
    stopped = replace(best, optimal=False, gap=0.02, lower_bound=0.98 * best.objective)
    for design in (rough, stopped):
        page = write(frame, design)
        assert "Not proven optimal" in page
        assert "Proven optimal" not in page
    assert "at most 2% below" in page


def test_a_design_that_its_settings_do_not_give_is_flagged(frame, write, no_pictures):
    design = so.stratify(frame, **SIZE, n=60)
    with pytest.warns(so.StratoptWarning, match="did not give this design"):
        page = write(frame, replace(design, variance=design.variance / 2))
    assert "did not give this design" in page
    assert "(this design)" not in page
    rough = so.stratify(frame, **SIZE, n=60, method="quantile")
    assert "did not give this design" in write(frame, replace(rough, optimal=True, gap=0.0))


def test_without_matplotlib_the_tables_remain(frame, write, no_pictures):
    with pytest.warns(so.StratoptWarning, match="no pictures.*plot extra"):
        page = write(frame, so.stratify(frame, **SIZE, n=60))
    assert "<img" not in page
    assert all(f'<table id="{name}">' in page for name in ("strata", "methods", "sizes"))


def test_a_blend_of_proxies_is_not_taken_for_one_total(frame, write, no_pictures):
    page = write(frame, so.allocate(frame, "region", y=["area", "harvest"], n=50))
    assert "Standard error of the total" not in page
    assert "standard error of the total" not in page


def test_a_total_of_zero_has_standard_errors_and_no_cv(write):
    values = np.arange(-100.0, 101)
    page = write(values, so.stratify(values, strata=3, n=30))
    assert "The standard error of the total at other sample sizes" in page
    assert "<th>CV</th>" not in page
