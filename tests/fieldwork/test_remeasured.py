"""A survey that measures the frame's own variables again."""

import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..estimation.samples import notice, notices, one, quietly

RATIO = {"stat": "total", "estimator": "ratio"}


@pytest.fixture(scope="module")
def frame():
    size = np.arange(1.0, 201)
    return pd.DataFrame({"id": range(200), "size": size, "area": 3 * size, "zone": size % 2})


@pytest.fixture(scope="module")
def sample(frame):
    design = so.stratify(frame, "size", y="area", strata=2, n=40)
    return so.select(frame, design, seed=1, id="id")


@pytest.fixture
def answered(sample):
    answers = sample[["id"]].assign(size=0.9 * sample["size"], area=2 * sample["area"], zone=7)
    return so.collect(sample, answers[2:])


def without_list(answered):
    """As release 0.2.0 recorded it."""
    copy = answered.copy()
    del copy.attrs["draw"]["collected"]["remeasured"]
    return copy


@pytest.mark.parametrize("shape", [lambda rows: rows, without_list, lambda r: r.to_dict("list")])
@pytest.mark.parametrize(("y", "answer"), [("size", "size_answer"), ("area_frame", "area")])
def test_an_estimate_of_the_frame_s_values_says_so(answered, shape, y, answer):
    with notice(f"'{y}' holds the frame's values.*answers are in '{answer}'"):
        table = so.estimate(shape(answered), [y, answer], stat="total")
    assert table.note.fillna("").tolist() == [f"frame's values; the answers are in {answer}", ""]
    table, told = notices(so.estimate, shape(answered), answer)
    assert "note" not in table
    assert "frame's values" not in told


def test_so_does_a_table_of_them_and_a_picture(answered):
    assert "are in zone" in so.estimate(answered, ["stratum", "zone_frame"], stat="count").note[0]
    title = so.plot_estimates(so.estimate(answered, "size")).get_title("left")
    assert title == "Mean of size, as the frame had it"


def test_a_frame_s_own_column_is_not_taken_for_an_answer(sample):
    answers = pd.DataFrame({"id": sample.id, "y": 1})
    quietly(so.collect(sample.assign(size_answer=0), answers), "size")


def test_no_column_is_filled_in_from_itself(answered):
    with pytest.raises(so.InputError, match="'size' from itself.*'size_answer'"):
        one(answered, "size", missing="ratio")
    with pytest.raises(so.InputError, match="'area' from itself.*another size"):
        one(answered, "area", missing="ratio", x="area")
    change = one(answered, "size_answer", stat="ratio", x="size", missing="ratio")
    assert change.estimate == pytest.approx(0.9)


def test_the_names_that_collect_made_find_their_totals(frame, answered):
    for known in ({}, {"frame": frame}):
        found = one(answered, "area", x="area_frame", **RATIO, **known)
        assert (found.estimate, found.x_total) == pytest.approx((120_600, 60_300))
    zones = so.estimate(answered, "area", x="area_frame", by="zone_frame", frame=frame, **RATIO)
    assert zones.estimate.tolist() == pytest.approx([60_600, 60_000])


def test_the_frame_s_total_is_not_used_for_the_answers(answered):
    with pytest.raises(so.InputError, match="'area' holds the answers, and 'area_frame'"):
        one(answered, "size_answer", x="area", **RATIO)


@pytest.mark.parametrize("ending", ["csv", "dta"])
def test_on_the_command_line(frame, run, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    frame = frame.rename(columns={"area": "sown ha"})
    frame.to_csv("f.csv", index=False)
    frame.assign(**{"size": 1, "sown ha": 2 * frame["sown ha"]}).to_csv("a.csv", index=False)
    run("stratify", "f.csv", "--x", "size", "--strata", 2, "--n", 40, "--out", "d.json")
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--id", "id", "--out", "s.csv")
    run("collect", "s.csv", "a.csv", "--out", f"c.{ending}")
    assert "the answers are in size_answer" in run("estimate", f"c.{ending}", "--y", "size").stdout
    y = "sown_ha" if ending == "dta" else "sown ha"
    asked = "--y", y, "--stat", "total", "--estimator", "ratio", "--x", f"{y}_frame", "--json"
    (row,) = json.loads(run("estimate", f"c.{ending}", *asked, "--frame", "f.csv").stdout)
    assert row["estimate"] == pytest.approx(120_600)


def test_a_stratum_with_one_answer_gets_every_way_out_and_each_works(frame, sample):
    silent = sample.id[sample.stratum == 1][1:]
    answers = frame[["id"]].assign(y=frame["size"] + frame.id % 7)[~frame.id.isin(silent)]
    answered = so.collect(sample, answers)
    ways = "spares.*from 'size', with missing='ratio'.*merge.*single_unit.*min_n"
    with pytest.raises(so.InputError, match=f"variance of stratum 1.*{ways}"):
        one(answered)
    with pytest.raises(so.InputError) as refusal:
        so.estimate(answered, "y", stat="quantile")
    assert "missing='ratio'" not in str(refusal.value)
    merged = answered.assign(merged=1, merged_size=200)
    for found in (
        one(so.collect(sample, answers, spares=so.spares(frame, sample, 1))),
        one(answered, missing="ratio"),
        one(merged, stratum="merged", stratum_size="merged_size"),
        one(answered, single_unit="average"),
    ):
        assert found.se > 0
