import gzip
import json

import pandas as pd
import pytest

import stratopt as so
from stratopt import InputError, read_frame

from ..conftest import EXAMPLE

ROWS = [
    {"id": "007", "count": 2**60 + 1, "area": 1.234, "kept": True},
    {"id": "1.10", "count": None, "area": 2},
]
LINES = "".join(json.dumps(row) + "\r\n" for row in ROWS)
COLUMNS = {name: [row.get(name) for row in ROWS] for name in ROWS[0]}


def cells(frame):
    return {
        name: [None if pd.isna(k) is True else k for k in frame[name].tolist()] for name in frame
    }


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2).encode("utf-8-sig"),
        json.dumps(ROWS).encode("utf-16"),
        json.dumps(COLUMNS),
        f"\n{LINES}\n",
        gzip.compress(LINES.encode(), mtime=0),
        "\n".join(json.dumps(row, indent=2) for row in ROWS),
    ],
    ids=range(7),
)
def test_every_layout_keeps_each_value_and_its_type(read, content):
    frame = read(content)
    assert cells(frame) == COLUMNS
    assert [frame[name].dtype.kind for name in ROWS[0]] == ["O", "i", "f", "b"]


def test_values_alone_and_one_line(read, save):
    assert cells(read("[1, 2.5, null]")) == {"x": [1, 2.5, None]}
    assert cells(read('{"a": 1, "b": "c"}')) == {"a": [1], "b": ["c"]}
    assert cells(read_frame(save('{"a": [1, 2]}', "one.jsonl"))) == {"a": [[1, 2]]}


def test_mixed_cells_lose_nothing(read):
    columns = {"a": [2**70, 1], "b": [2**60 + 1, 0.5], "c": [True, 2], "d": ["1,5", 2]}
    assert repr(cells(read(json.dumps(columns)))) == repr(columns)


def test_options(read):
    assert cells(read(LINES, columns=["ID"], where="area>1.5")) == {"id": ["1.10"]}
    assert cells(read('{"a": [1, -9]}', na_values="-9")) == {"a": [1, None]}
    with pytest.raises(InputError, match="header_row .* does not apply"):
        read(LINES, header_row=2)


@pytest.mark.parametrize("header", ["[id],[area]", "{id},area", "[2023 area],crop"])
def test_a_header_in_brackets_is_no_json(read, header):
    assert read(f"{header}\na,1\nb,2\n").columns.tolist() == header.split(",")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LINES + '{"id": ', "not valid JSON.* line 3"),
        ('[{"a": 1, "a": 2}]', "'a' twice"),
        (LINES + "5", "row 3 is '5', no object"),
        ("[[1, 2], [3, 4]]", "row 1 .* list of row objects"),
        ('{"data": [{"a": 1}], "count": 1}', "'data' is nested"),
        ('{"a": {"0": 1, "1": 2}}', "'a' is nested"),
        ('{"a": [1, 2], "b": [1]}', "differ in length"),
        ('{"a": [1, 2], "unit": "ha"}', "'unit' is no list"),
        ("[]", "no rows"),
        ("// exported today\n" + LINES, "not valid JSON.* line 1"),
        ("[" * 100_000, "not valid JSON"),
    ],
    ids=range(11),
)
def test_what_is_no_table_is_refused(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_frame(save(content, "frame.json"))


def test_our_own_output_is_read_back(run, tmp_path):
    design = tmp_path / "design.json"
    run("stratify", EXAMPLE, "--x", "area", "--strata", 3, "--n", 60, "--out", design)
    assert cells(read_frame(design)) == cells(so.Design.load(design).table)
    estimates = []
    for sample in (tmp_path / "a.csv", tmp_path / "b.json"):
        run("select", EXAMPLE, "--design", design, "--seed", 1, "--id", "farm_id", "--out", sample)
        estimates.append(run("estimate", sample, "--y", "harvest", "--by", "crop", "--json").stdout)
    assert estimates[0] == estimates[1]


def test_printed_numbers_have_the_types_of_saved_ones(run, save, tmp_path):
    frame = save("id,code,area\n" + "".join(f"1.{k},0{k},{k * k}.5\n" for k in range(10, 20)))
    design, sample, joined = (tmp_path / f"{name}.json" for name in ("design", "sample", "joined"))
    run("stratify", frame, "--x", "area", "--strata", 2, "--n", 10, "--out", design)
    drawn = run("select", frame, "--design", design, "--id", "id", "--json", "--out", sample).stdout
    assert drawn == sample.read_text()
    assert list(json.loads(drawn)[0].values())[:3] == ["1.10", "010", 100.5]
    run("select", frame, "--design", design, "--id", "id", "--out", tmp_path / "text.csv")
    answers = save("id,sold\n" + "".join(f"1.{k},{k}\n" for k in range(10, 20)), "answers.csv")
    printed = run("collect", tmp_path / "text.csv", answers, "--json", "--out", joined).stdout
    assert printed == joined.read_text()
    assert [json.loads(printed)[0][name] for name in ("id", "area", "sold")] == ["1.10", 100.5, 10]
