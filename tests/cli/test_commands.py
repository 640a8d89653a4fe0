import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratopt as so
import stratopt_kernels

from ..conftest import EXAMPLE

ASKED = "--x", "area", "--strata", "5", "--n", "200"


def process(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True, check=True
    )


def test_json_is_the_document_that_is_saved(run, farms, tmp_path):
    printed = run("stratify", EXAMPLE, *ASKED, "--json", "--out", tmp_path / "d.json").stdout
    assert printed == (tmp_path / "d.json").read_text()
    assert json.loads(printed) == so.stratify(farms, "area", strata=5, n=200).to_dict()


def test_standard_input_and_percentages(run, farms):
    printed = run(
        "stratify", "-", *ASKED[:4], "--cv", "2%", "--json", input=EXAMPLE.read_text()
    ).stdout
    assert (
        json.loads(printed)["sample_size"]
        == so.stratify(farms, "area", strata=5, cv=0.02).sample_size
    )


def test_lists_and_models(run):
    options = (
        "--cost",
        "1,1,2,2,3",
        "--round-to",
        "10",
        "--model",
        "loglinear:0,1,0.1,0.9",
        "--take-none",
    )
    settings = json.loads(
        run("stratify", EXAMPLE, *ASKED[:4], "--budget", 300, *options, "--json").stdout
    )["settings"]
    assert (settings["cost"], settings["round_to"]) == ([1, 1, 2, 2, 3], 10)
    assert (settings["model"]["survival"], settings["take_none"]) == (0.9, True)


def test_a_distribution(run):
    options = (
        "--distribution",
        "weibull:shape=2.34318488,scale=13.40282496",
        "--support",
        "1.5,25.1",
    )
    printed = run(
        "stratify", *options, "--model", "linear:10.9449,0.114115,1.83", "--strata", 2, "--n", 500
    )
    assert "Objective 1.3658" in printed.stdout


def test_fit_goes_from_a_pilot_to_boundaries(run):
    arguments = "fit", EXAMPLE, "--x", "area", "--y", "harvest", "--strata", 3, "--n", 90
    design, printed = json.loads(run(*arguments, "--json").stdout), run(*arguments).stdout
    steps = json.loads(run(*arguments[:6], "--json").stdout)
    assert design["details"]["fit"] == steps
    assert next(row["family"] for row in steps if row["step"] == "distribution") == "lognormal"
    assert design["settings"]["model"]["slope"] == steps[1]["estimate"]
    assert all(word in printed for word in ("lack_of_fit", "ks_statistic", "On the y scale"))


def test_allocate_from_a_summary(run):
    summary = "stratum,population_size,sd\nsmall,100,1\nmid,50,2\nbig,4,500\n"
    design = json.loads(
        run("allocate", "-", "--summary", "--n", 20, "--json", input=summary).stdout
    )
    assert [(row["label"], row["sample_size"]) for row in design["table"]] == [
        ("small", 8),
        ("mid", 8),
        ("big", 4),
    ]


def test_rows_pass_through_unchanged_and_the_draw_replays(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["007,07,1.50", "07,07,2", "7,7,3e1", "12345678901234567890,7,4"]
    Path("f.csv").write_text("\n".join(["id,cell,x", *rows]))
    run("allocate", "f.csv", "--stratum", "cell", "--n", 4, "--out", "d.json")
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--id", "id", "--out", "s.csv")
    assert [line.rsplit(",", 4)[0] for line in Path("s.csv").read_text().splitlines()[1:]] == rows
    assert run("select", "f.csv", "--replay", "s.draw.json").stdout == Path("s.csv").read_text()
    by_cell = json.loads(run("estimate", "s.csv", "--y", "x", "--by", "cell", "--json").stdout)
    assert [row["estimate"] for row in by_cell] == [1.75, 17]


def test_the_readers_missing_codes_reach_estimate(tmp_path):
    (tmp_path / "s.csv").write_text("stratum,stratum_size,y\n1,9,4\n1,9,-999\n1,9,6\n")
    sample = so.read_frame(tmp_path / "s.csv", as_text=True, na_values=["-999"])
    with pytest.raises(so.InputError, match="missing"):
        so.estimate(sample, "y")


def test_row_numbers_are_the_files_after_a_filter(run):
    text = "g,x\na,1\nb,2\nb,\nb,4\n"
    result = run(
        "stratify", "-", "--x", "x", "--strata", 1, "--n", 2, "--where", "g=b", input=text, status=2
    )
    assert "row 3" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["stratify", "absent.csv", *ASKED], "absent.csv"),
        (["stratify", EXAMPLE, *ASKED[:4], "--cv", "two"], "0.02 or 2%"),
        (["stratify", EXAMPLE, *ASKED, "--model", "linear:1"], "INTERCEPT"),
        (["stratify", EXAMPLE, *ASKED, "--out", EXAMPLE], "is an input"),
        (["stratify", EXAMPLE, *ASKED, "--out", "absent/d.json"], "folder does not exist"),
        (["stratify", "--distribution", "weibull:2,13", *ASKED[2:]], "shape=NUMBER"),
        (["compare", EXAMPLE, *ASKED, "--out", "table.doc"], "format"),
        (["select", EXAMPLE, "--design", EXAMPLE], "not a design document"),
        (["allocate", EXAMPLE, "--n", 9], "--stratum"),
    ],
)
def test_bad_input_exits_with_2_and_prints_no_result(run, arguments, message):
    result = run(*arguments, status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_labels_cannot_drive_the_terminal(run):
    text = "g,x\n" + "\x1b[31m[bold]a,1\n" * 3
    printed = run("allocate", "-", "--stratum", "g", "--n", 2, input=text).stdout
    assert "\\x1b[31m[bold]a" in printed


def test_help_imports_nothing_heavy():
    imported = process("-X", "importtime", "-m", "stratopt", "stratify", "--help").stderr
    assert "typer" in imported
    assert not [name for name in ("numba", "pandas", "numpy", "scipy") if name in imported]


def test_a_draw_does_not_depend_on_the_hash_seed(run, tmp_path):
    run("allocate", EXAMPLE, "--stratum", "crop", "--n", 30, "--out", tmp_path / "d.json")
    select = (
        "-m",
        "stratopt",
        "select",
        EXAMPLE,
        "--design",
        tmp_path / "d.json",
        "--seed",
        1,
        "--id",
        "farm_id",
    )
    first, second = (process(*select, PYTHONHASHSEED=seed).stdout for seed in "12")
    assert first == second
    assert len(first.splitlines()) == 31


def test_a_second_process_compiles_nothing_until_any_kernel_changes(tmp_path):
    shutil.copytree(
        Path(stratopt_kernels.__file__).parent,
        tmp_path / "stratopt_kernels",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    command = "-m", "stratopt", "allocate", EXAMPLE, "--stratum", "crop", "--y", "area", "--n", 30

    def compiles():
        told = process(*command, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return "`stratopt compile` compiles them all" in told.stderr

    assert [compiles(), compiles()] == [True, False]
    with (tmp_path / "stratopt_kernels/costs.py").open("a") as callee:
        callee.write("# changed\n")
    assert compiles()


def test_the_solver_is_cached_too(run):
    run("stratify", EXAMPLE, *ASKED)
    process("-m", "stratopt", "stratify", EXAMPLE, *ASKED)
    assert process("-m", "stratopt", "stratify", EXAMPLE, *ASKED).stderr == ""


def test_ctrl_c_stops_a_long_search(tmp_path):
    x, y = np.random.default_rng(0).standard_t(3, (2, 300_000))
    pd.DataFrame({"x": x, "y": y}).to_parquet(tmp_path / "noise.parquet")
    script = (
        "import sys; from stratopt.cli import main, progress_bar\n"
        "progress_bar.ProgressBar.show = lambda _, text, share: print(text, flush=True)\nmain()"
    )
    arguments = (
        "stratify",
        tmp_path / "noise.parquet",
        "--x",
        "x",
        "--y",
        "y",
        "--strata",
        "20",
        "--n",
        "900",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a runner may ignore it
        **pipes,
    ) as child:
        assert "Searching" in child.stdout.readline()
        child.send_signal(signal.SIGINT)
        errors = child.communicate()[1]
    assert (child.returncode, "Traceback" in errors) == (130, False)


def test_a_new_draw_keeps_an_earlier_or_edited_sample(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("stratify", EXAMPLE, *ASKED, "--out", "d.json")
    select = "select", EXAMPLE, "--design", "d.json", "--out", "s.csv", "--seed"
    run(*select, 1, "--spares", 2)
    assert run(*select, 1).stderr == ""
    Path("s.csv").write_text(audited := Path("s.csv").read_text().replace("corn", "checked"))
    assert "s.old1.csv" in run(*select, 2).stderr
    assert Path("s.old1.csv").read_text() == audited
    assert json.loads(Path("s.old1.draw.json").read_text())["seed"] == 1
    assert [path.name for path in tmp_path.glob("*spares*")] == ["s.old1.spares.csv"]


def test_a_lost_top_stratum_is_caught_after_renaming(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("stratify", EXAMPLE, *ASKED, "--out", "d.json")
    run("select", EXAMPLE, "--design", "d.json", "--out", "s.csv", "--seed", 1)
    pd.read_csv("s.csv").query("stratum < 5").to_csv("back.csv", index=False)
    estimate = "estimate", "back.csv", "--y", "harvest"
    assert "1,914 units in 4 strata" in run(*estimate).stderr
    assert "all of stratum 5" in run(*estimate, "--draw", "s.draw.json", status=2).stderr


def test_a_wrong_filter_is_named(run, tmp_path):
    run("stratify", EXAMPLE, *ASKED, "--where", "area>5", "--out", tmp_path / "d.json")
    result = run("select", EXAMPLE, "--design", tmp_path / "d.json", "--where", "area>6", status=2)
    assert "--where 'area>5'" in result.stderr


def test_what_may_be_a_slip_is_pointed_out(run):
    assert (
        "write 1500"
        in run("stratify", EXAMPLE, "--x", "area", "--boundaries", "1,500", "--n", 50).stderr
    )
    assert "thousands" in run("frontier", EXAMPLE, "--x", "area", "--n", "1,000", status=2).stderr
    result = run(
        "allocate", "-", "--summary", "--n", 9, input="population_size,stdev\n50,1\n20,9\n"
    )
    assert ("stdev" in result.stderr, "proportional" in result.stdout) == (True, True)
    assert "for the mean, at 95%" in run("stratify", EXAMPLE, *ASKED[:4], "--margin", 5000).stdout
    assert ".json" in run("stratify", EXAMPLE, *ASKED, "--out", "d.xlsx", status=2).stderr


def test_limits_name_the_label_columns_of_a_summary(run, tmp_path):
    rows = [f"{region},{stratum}" for region in "NS" for stratum in ("1,500,10,5", "2,500,20,7.5")]
    summary, limits = tmp_path / "summary.csv", tmp_path / "limits.csv"
    summary.write_text("\n".join(["region,stratum,population_size,mean_y,sd_y", *rows]))
    asked = "allocate", summary, "--summary", "--stratum", "region", "--stratum", "stratum"
    for name in ("region", "Region", "label_1"):
        limits.write_text(f"y,{name},cv\ny,N,5%\ny,S,5%\n")
        assert json.loads(run(*asked, "--limits", limits, "--json").stdout)["sample_size"] == 130
    assert "label_1" not in run(*asked, "--n", 40).stdout
    assert json.loads(run(*asked, "--n", 40, "--json").stdout)["table"][0]["region"] == "N"
    summary.write_text(summary.read_text().replace("S,2", "s,2"))
    assert "differ only in case" in run(*asked, "--n", 40).stderr
    limits.write_text("y,state,cv\ny,N,5%\n")
    assert "'region', 'stratum'" in run(*asked, "--limits", limits, status=2).stderr
