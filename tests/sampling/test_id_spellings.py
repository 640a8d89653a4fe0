"""A unit's number follows its id's spelling, and a record replays under any other."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import stratopt as so
from stratopt.frames.text_hashes import text_numbers
from stratopt.sampling.plain_hashing import plain_text_numbers

from ..estimation.samples import notice, quietly

NUMBERS = np.r_[1:198, 1500, 100_000, 2_000_000]
SPELLED = {
    "point": [f"{k}.0" for k in NUMBERS],
    "cents": [f"{k},00" for k in NUMBERS],
    "padded": [f"{k:05}" for k in NUMBERS],
    "grouped": [f"{k:,}" for k in NUMBERS],
    "r": [*map(str, NUMBERS[:-2]), "1e+05", "2e+06"],
}


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame({"id": NUMBERS, "x": np.arange(200.0) ** 2})


@pytest.fixture(scope="module")
def design(frame):
    return so.stratify(frame, "x", strata=2, n=20)


def as_released(record):
    return {name: value for name, value in record.items() if name not in ("units", "size")}


@pytest.mark.parametrize("kept", [dict, as_released])
@pytest.mark.parametrize("name", SPELLED)
def test_either_record_replays_from_either_side(frame, design, name, kept):
    frames = frame, frame.assign(id=SPELLED[name])
    for ours, theirs in (frames, frames[::-1]):
        sample = so.select(ours, design, seed=5, id="id")
        record = kept(sample.attrs["draw"])
        with notice("follows its id's spelling"):
            again = so.replay(theirs, record)
        assert again.index.equals(sample.index)
        assert again.id.tolist() == theirs.id[sample.index].tolist()
        assert so.spares(theirs, record, 2).index.equals(so.spares(ours, sample, 2).index)
        quietly(again, "x", draw=record)


def test_a_released_record_replays_where_a_cell_format_is_now_read(frame, design):
    sample = so.select(frame, design, seed=5, id="id")
    shown = frame.assign(id=[f"K-{k // 1000:04}/{k % 1000:03}" for k in NUMBERS])
    assert so.replay(shown, as_released(sample.attrs["draw"])).index.equals(sample.index)


def test_other_ids_are_still_refused(frame, design):
    record = as_released(so.select(frame, design, seed=5, id="id").attrs["draw"])
    with pytest.raises(so.InputError, match="does not match the record"):
        so.replay(frame.assign(id=NUMBERS + 1), record)


def test_the_command_and_python_keep_their_own_draws(frame, design, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.astype(float).to_csv("f.csv", index=False)
    design.save("d.json")
    told = run("select", "f.csv", "--design", "d.json", "--seed", 5, "--id", "id", "--out", "s.csv")
    assert "The record replays either way" in told.stderr
    theirs, typed = pd.read_csv("s.csv").id.tolist(), so.read_frame("f.csv")
    ours = so.select(typed, design, seed=5, id="id")
    assert ours.id.tolist() == so.select(frame, design, seed=5, id="id").id.tolist() != theirs
    assert so.replay(typed, "s.draw.json").id.tolist() == theirs
    (tmp_path / "p.json").write_text(json.dumps(ours.attrs["draw"]))
    run("select", "f.csv", "--replay", "p.json", "--out", "again.csv")
    assert pd.read_csv("again.csv").id.tolist() == ours.id.tolist()
    assert [run("estimate", k, "--y", "x").stderr for k in ("s.csv", "again.csv")] == ["", ""]
    run("report", "f.csv", "--design", "d.json", "--draw", "p.json", "--out", "r.html")
    assert "--replay sample.draw.json" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("seed", [0, 42, 2**53])
def test_the_numpy_hash_is_the_kernel_s(seed):
    texts = pa.array(["", "7", "é" * 4, "12345678", "123456789", "x" * 40, ""], pa.large_string())
    assert plain_text_numbers(seed, texts[1:]).tolist() == text_numbers(seed, texts[1:]).tolist()
