"""Mistakes that get a notice, and ordinary requests that must not be refused."""

import json
import os
import re
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..conftest import EXAMPLE

ASKED = "--x", "area", "--strata", 3


def test_tables_show_the_error_that_a_take_none_design_is_judged_by():
    x, options = np.arange(1.0, 101) ** 3, {"strata": 2, "n": 8, "take_none": True}
    design = so.stratify(x, **options)
    assert design.cv == pytest.approx(0.0876, abs=5e-5)
    batch = so.stratify_many({"x": x}, "x", **options).table
    for table in (so.frontier(x, **options), so.compare(x, **options), batch):
        assert table["cv"][0] == pytest.approx(0.1008, abs=5e-5)
        assert table["bias"][0] == design.details["bias"]


def test_a_flag_given_twice_is_named(run):
    done = run(
        "stratify", EXAMPLE, *ASKED, "--n", 50, "--n=60", "--where", "area>1", "--where", "area>2"
    )
    assert "--n was given 2 times; the last, 60, counts" in done.stderr
    assert "--where was" not in done.stderr
    assert "sample 60 " in done.stdout


@pytest.mark.parametrize(
    ("verb", "flag", "value", "makes_it_count"),
    [
        ("stratify", "--power", 0.7, ["--allocation", "power"]),
        ("stratify", "--classes", 40, ["--method", "cumrootf"]),
        ("stratify", "--seed", 4, ["--method", "kozak"]),
        ("frontier", "--bias-penalty", 2, ["--take-none"]),
        ("batch", "--seed", 4, ["--allocation", "neyman,equal"]),
        ("allocate", "--range-divisor", 6, ["--ranges", 10]),
        ("allocate", "--merge-sides", "both", ["--merge-outliers", 1.5]),
        ("allocate", "--ddof", 0, ["--y", "area"]),
    ],
)
def test_an_option_with_no_effect_is_named(run, verb, flag, value, makes_it_count):
    asked = verb, EXAMPLE, *(("--stratum", "crop") if verb == "allocate" else ASKED), "--n", 60
    assert f"({flag}) has no effect" in run(*asked, flag, value).stderr
    assert "no effect" not in run(*asked, flag, value, *makes_it_count).stderr


def test_confidence_needs_a_margin(farms):
    with pytest.warns(so.StratoptWarning, match="confidence .* no effect"):
        so.stratify(farms, "area", strata=2, cv=0.1, confidence=0.99)


def test_a_margin_meant_for_the_other_statistic(run, farms):
    assert "--margin-of total" in run("stratify", EXAMPLE, *ASKED, "--margin", 10**4).stderr
    assert "--margin-of total" in so.allocate_sizes([90, 80], [2, 3], margin=900).notices[0]
    asked = {"strata": 3, "margin": 5}
    assert "--margin-of mean" in so.stratify(farms, "area", **asked, margin_of="total").notices[0]
    assert not so.stratify(farms, "area", **asked).notices


def test_certainty_units_may_have_their_own_response_rate():
    x = np.array([*range(1, 41), 500, 900.0])
    options = {"strata": 2, "cv": 0.05, "response_rate": 0.8, "ddof": 0, "min_n": 1}
    options.update(closed="lower", certainty=x > 100)
    for method in ("exact", "cumrootf"):
        with pytest.raises(so.InfeasibleError, match="unless certainty_response_rate is given"):
            so.stratify(x, **options, method=method)
    design = so.stratify(x, **options, certainty_response_rate=1)
    assert (design.sample_size, design.optimal) == (7, True)
    assert design.table["response_rate"].tolist() == [0.8, 0.8, 1]


def test_an_unreadable_cell_fails_its_own_group(run, tmp_path):
    cells = ["1,5", "2", "3", "9", "1.250", "2", "3", "4", "1", "oops", "3", "4"]
    pd.DataFrame({"g": np.repeat(list("abc"), 4), "x": cells}).to_csv(path := tmp_path / "f.csv")
    asked = "--x", "x", "--by", "g", "--strata", 1, "--n", 2, "--json"
    a, b, c = json.loads(run("batch", path, *asked).stdout)
    assert (a["error"], b["error"]) == (None, None)
    assert b["variance"] == pytest.approx(4 * np.var([1250, 2, 3, 4], ddof=1))
    assert "'oops' in row 10" in c["error"]


@pytest.mark.parametrize("options", [{"domain_cv": 0.2}, {"round_to": 5}])
def test_a_report_compares_what_can_be_compared(farms, tmp_path, monkeypatch, options):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    design = so.stratify_domains(farms, "area", "region", strata=2, n=300, **options)
    so.report(farms, design, tmp_path / "r.html")
    section = re.search('id="comparison".*?</section>', (tmp_path / "r.html").read_text(), re.S)[0]
    assert section.count("failed") <= 1  # equal widths leave a stratum nearly empty
    assert "(this design)" in section
    assert ("Cumulative" in section) != ("no round_to" in section)


def test_a_report_holds_every_method_to_the_domains_limits(run, tmp_path, farms):
    farms.to_csv(frame := tmp_path / "f.csv", index=False)
    design = so.stratify_domains(farms, "area", "region", strata=3, cv=0.05, domain_cv=0.055)
    design.save(path := tmp_path / "d.json")
    rows = json.loads(run("report", frame, "--design", path, "--json").stdout)["comparison"]
    sizes = [row["sample_size"] for row in rows if not row["error"]]
    assert len(sizes) >= 4
    assert min(sizes) == design.sample_size


def test_a_rate_is_a_target(run, farms, tmp_path):
    design = so.allocate(farms, "region", rate=0.05)
    assert design.table.equals(so.allocate(farms, "region", n=100).table)
    assert "sample 100 " in run("allocate", EXAMPLE, "--stratum", "crop", "--rate", "5%").stdout
    so.report(farms, design, tmp_path / "r.html")
    assert "gave the same design" in (tmp_path / "r.html").read_text()
    for bad, message in (({"rate": 5}, "give 0.05"), ({"rate": 0.1, "n": 9}, "one target")):
        with pytest.raises(so.InputError, match=message):
            so.allocate(farms, "region", **bad)


def test_a_stratum_may_get_no_sample(farms):
    regions = sorted(farms["region"].unique())
    sizes = [5, 0, *[5] * (len(regions) - 2)]
    design, lost = (
        so.allocate(farms, "region", y="area", sample_sizes=sizes),
        farms["region"] == regions[1],
    )
    assert (
        f"{regions[1]} gets no sample, so estimates will leave out {lost.sum()}"
        in design.notices[0]
    )
    assert design.details["bias"] == pytest.approx(-farms["area"][lost].sum())
    sample = so.select(farms, so.Design.from_dict(design.to_dict()), seed=1)
    assert regions[1] not in set(sample["region"])
    with pytest.warns(so.StratoptWarning, match=f"{lost.sum()} units in a take-none"):
        so.estimate(sample, "area")


@pytest.mark.parametrize("kind", ["array", "series"])
def test_a_dask_array_or_series_is_a_frame(farms, kind):
    x = farms["area"].to_numpy()
    lazy = (
        da.from_array(x, 700) if kind == "array" else dd.from_pandas(farms, npartitions=3)["area"]
    )
    design, expected = so.stratify(lazy, strata=3, n=30), so.stratify(x, strata=3, n=30)
    assert (design.boundaries, design.fingerprint) == (expected.boundaries, expected.fingerprint)
    drawn = so.select(lazy, design, seed=1).iloc[:, 0].tolist()
    assert drawn == so.select(x, expected, seed=1).iloc[:, 0].tolist()
    assert (design.assign(lazy) == expected.assign(x)).all()
    assert so.frontier(lazy, strata=3, n=30)["cv"][0] == pytest.approx(expected.cv)
    with pytest.raises(so.InputError, match="one dimension"):
        so.stratify(da.ones((4, 2)), strata=1, n=2)


HASH = """
import numpy as np
from stratopt_kernels.hashing import digest
print(digest(*np.ones((2, 3))))
"""
FORK = """
import os, threading, time, numpy as np
from numba.core.compiler_lock import global_compiler_lock
from stratopt_kernels.hashing import digest

def compile_slowly():
    with global_compiler_lock:
        started.set()
        time.sleep(0.5)

started = threading.Event()
threading.Thread(target=compile_slowly).start()
started.wait()
if not os.fork():
    import signal; signal.alarm(60)
    digest(*np.ones((2, 3)))
    os._exit(0)
print(os.wait()[1])
"""


def python(script, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)


def test_a_damaged_cache_is_compiled_again(tmp_path):
    expected = python(HASH, tmp_path)
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        assert python(HASH, tmp_path) == expected
        assert file.stat().st_size


def test_a_fork_while_another_thread_compiles(tmp_path):
    assert python(FORK, tmp_path) == "0\n"
