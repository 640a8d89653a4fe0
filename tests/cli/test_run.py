import json
import os
import subprocess
import sys

import pytest

import stratopt as so
from stratopt.cli.json_calls.answers import call_names

from ..conftest import EXAMPLE

FARMS, PANEL = str(EXAMPLE), str(EXAMPLE.with_name("panel.csv"))
ASKED = {"x": "area", "strata": 3, "n": 60}
SMALL = {"id": "ok", "call": "stratify", "data": [1, 2, 5, 9, 40], "options": {"strata": 2, "n": 4}}


def refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@pytest.fixture
def serve(run):
    def answers(*requests):
        lines = (
            line if isinstance(line, bytes) else json.dumps(line).encode() for line in requests
        )
        printed = run("run", input=b"\n".join(lines)).stdout
        return [json.loads(line, parse_constant=refuse) for line in printed.splitlines()]

    return answers


@pytest.fixture
def ask(serve):
    def answer(call, data, reading=None, **options):
        (found,) = serve({"call": call, "data": data, "options": options, "reading": reading})
        assert "error" not in found, found
        return found

    return answer


def flags(options):
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def test_each_form_of_data_gives_the_library_s_design(ask, farms):
    expected = so.stratify(farms, **ASKED).to_dict()
    for data in (FARMS, farms.to_dict("list"), farms.to_dict("records")):
        assert ask("stratify", data, **ASKED) == {"id": None, "result": expected, "notices": []}
    values = ask("stratify", farms["area"].tolist(), strata=3, n=60)["result"]
    assert values["table"] == expected["table"]


def test_every_call_is_answered(ask, farms):
    design = ask("stratify", FARMS, **ASKED)["result"]
    drawn = ask("select", FARMS, design=design, seed=1, id="farm_id")
    sample, record = drawn["result"], drawn["draw"]
    answers = [{"farm_id": row["farm_id"], "sold": row["area"]} for row in sample]
    panel = {"x": "harvest", "id": "farm_id", "period": "year"}
    calls = {
        "allocate": (FARMS, {"stratum": "crop", "y": "area", "n": 60}),
        "allocate_sizes": ({"a": 50, "b": 70}, {"sds": {"a": 1, "b": 3}, "n": 20}),
        "backtest": (PANEL, {**panel, "strata": 2, "n": 40}),
        "collect": (sample, {"answers": answers, "draw": record}),
        "compare": (FARMS, {**ASKED, "methods": ["geometric"]}),
        "estimate": (sample, {"y": "harvest", "draw": record}),
        "fit_distributions": (FARMS, {"x": "area", "families": ["gamma"]}),
        "fit_history": (PANEL, panel),
        "frontier": (FARMS, {**ASKED, "n": [40, 60]}),
        "plan_audit": (FARMS, {"x": "area", "tolerable": "10%", "strata": 2}),
        "read_frame": (FARMS, {"where": "#row<=2"}),
        "replay": (FARMS, {"draw": record}),
        "simulate": (FARMS, {"design": design, "y": "harvest", "draws": 10, "seed": 1}),
        "spares": (FARMS, {"draw": record, "count": 1}),
        "stratify_distribution": ("gamma:shape=2", {"strata": 2, "n": 20, "support": [0, 9]}),
        "stratify_domains": (FARMS, {**ASKED, "by": "crop"}),
        "stratify_many": (FARMS, {**ASKED, "by": "crop"}),
    }
    assert sorted([*calls, "select", "stratify"]) == call_names()
    found = {name: ask(name, data, **options)["result"] for name, (data, options) in calls.items()}
    assert all(found.values())
    assert found["replay"] == sample
    assert [row["sold"] for row in found["collect"]] == [row["area"] for row in sample]
    assert [row["sample_size"] for row in found["allocate_sizes"]["table"]] == [4, 16]
    assert len(found["stratify_many"]) == farms["crop"].nunique()
    modelled = ask("stratify", FARMS, **ASKED, model=found["fit_history"])["result"]
    assert modelled["settings"]["model"] == found["fit_history"]


def test_a_file_gives_the_sample_and_the_estimate_that_the_commands_give(ask, run, tmp_path):
    frame, design, sample = (str(tmp_path / name) for name in ("f.csv", "d.json", "s.csv"))
    rows = (f"{k / 100:.2f};{k % 3 + 1};{k * k},5" for k in range(100, 300))
    (tmp_path / "f.csv").write_text("\n".join(["code;zone;area", *rows]))
    run("stratify", frame, *flags(ASKED), "--out", design)
    draw = {"design": design, "seed": 3, "id": "code"}
    printed = run("select", frame, *flags(draw), "--json", "--out", sample).stdout
    assert ask("select", frame, **draw)["result"] == json.loads(printed)
    asked = {"y": "area", "by": "zone"}
    printed = run("estimate", sample, *flags(asked), "--json").stdout
    assert ask("estimate", sample, **asked)["result"] == json.loads(printed)


def test_a_study_takes_each_population_in_any_form(ask, farms):
    forms = {"file": FARMS, "rows": farms.to_dict("records"), "columns": farms.to_dict("list")}
    rows = ask("compare", forms, **ASKED, methods=["exact"])["result"]
    variance = so.stratify(farms, **ASKED).variance
    assert {row["population"]: row["variance"] for row in rows} == dict.fromkeys(forms, variance)


def test_reading_options(ask, farms):
    found = ask("stratify", FARMS, {"where": "area>10"}, **ASKED)["result"]
    assert found["population_size"] == (farms["area"] > 10).sum() < len(farms)


def test_reading_options_for_a_sample(ask, tmp_path):
    (path := tmp_path / "sample.csv").write_text("h;N;y\na;10;1.000\na;10;3.000\n")
    options = {"y": "y", "stratum": "h", "stratum_size": "N"}
    for mark, mean in {",": 2000, ".": 2}.items():
        (row,) = ask("estimate", str(path), {"decimal": mark}, **options)["result"]
        assert row["estimate"] == mean


def test_notices_go_with_their_own_request_each_time(serve):
    gap = {**SMALL, "data": [1, 2, 5, None, 9, 40]}
    gap["options"] = {**SMALL["options"], "missing": "drop"}
    counts = [sum("Dropped" in k for k in found["notices"]) for found in serve(gap, SMALL, gap)]
    assert counts == [1, 0, 1]


def test_a_file_is_read_again_when_it_changes_and_its_notices_come_each_time(ask, tmp_path):
    for last in (40, 40, 90):
        (path := tmp_path / "frame.csv").write_text(f"id;x\na;1,5\nb;2,5\nc;7\nd;{last}\n")
        os.utime(path, (0, 0))
        found = ask("stratify", str(path), x="x", strata=2, n=4)
        assert found["result"]["total"] == 11 + last
        assert "decimal mark" in found["notices"][0]


def changed(**keys):
    return {**SMALL, "id": 7, **keys}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"{", "not valid JSON"),
        (b'{"call": "\xff"}', "not valid JSON in UTF-8"),
        (b"[" * 100_000, "not valid JSON"),
        (b'{"id": 1, "id": 2}', "'id' twice"),
        (b"[1]", "A request is an object"),
        (changed(call="report"), "call must be one of allocate, "),
        (changed(call="Design"), "call must be one of"),
        (changed(call=["stratify"]), "call must be one of"),
        (changed(n=4), "one of id, call, data, options"),
        (changed(options=[4]), "options must be an object"),
        (changed(options={"stratas": 2}), "Did you mean strata?"),
        (changed(options={"strata": "two", "n": 4}), "strata must be"),
        (changed(data=None), "as the request's data"),
        (changed(data=5), "must be a list or array"),
        (changed(data={"a": [1, 2], "b": [1]}), "lengths differ"),
        (changed(data={"a": "b"}), "must be a list of values"),
        (changed(data=["\ud800"]), "valid Unicode"),
        (changed(data=[{"a": 1}, 2]), "row 2"),
        (changed(data="absent.csv"), "Cannot read absent.csv"),
        (changed(data="-"), "only files on this machine"),
        (changed(data="/dev/null"), "only files on this machine"),
        (changed(data="file:///absent/frame.parquet"), "only files on this machine"),
        (changed(call="compare", data={"a": "file:///absent/a.parquet"}), "only files on this"),
        (changed(reading={"decimal": ","}), "reading applies to the file"),
        (changed(data=FARMS, reading={"decimals": ","}), "Did you mean decimal?"),
        (changed(call="select", options=[]), "select needs the option design"),
        (changed(call="select", options={"design": {"n": 1}}), "not a stratopt design"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_gets_an_error_and_the_next_is_served(serve, line, cause):
    bad, good = serve(line, b"  \r", SMALL)
    assert bad.keys() == {"id", "error"}
    assert bad["id"] == (None if isinstance(line, bytes) else 7)
    assert bad["error"]["type"] == "InputError"
    assert cause in bad["error"]["message"]
    assert (good["id"], good["result"]["sample_size"]) == ("ok", 4)


def test_an_infeasible_design_and_a_fault_of_ours_have_their_types(serve, monkeypatch):
    monkeypatch.setattr("stratopt.cli.json_calls.arguments.is_streamed", lambda _: 1 / 0)
    answers = serve(changed(options={"strata": 2, "n": 9}), changed(data=FARMS), SMALL)
    kinds = [answer.get("error", {}).get("type") for answer in answers]
    assert kinds == ["InfeasibleError", "ZeroDivisionError", None]


def test_an_oversized_line_is_passed_over(serve, monkeypatch):
    line = json.dumps(SMALL).encode()
    monkeypatch.setattr("stratopt.cli.commands.run.MAX_REQUEST_BYTES", len(line))
    answers = serve(line + b" ", line, b"x" * 2**21, line)
    assert ["result" in answer for answer in answers] == [False, True, False, True]
    assert "longer than" in answers[0]["error"]["message"]


def test_each_answer_comes_before_the_input_ends(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    command, pipe = [sys.executable, "-m", "stratopt", "run"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as server:
        for number in range(2):
            print(json.dumps(changed(id=number)), file=server.stdin, flush=True)
            assert json.loads(server.stdout.readline())["id"] == number
    assert server.returncode == 0
