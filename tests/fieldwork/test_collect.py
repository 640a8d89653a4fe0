import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import stratopt as so
from stratopt.files.write.write_table import write_table

from ..estimation.samples import notice, notices, one, quietly


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame({"id": [f"{k:03}" for k in range(100)], "x": np.arange(100.0) + 1})


@pytest.fixture(scope="module")
def sample(frame):
    return so.select(frame, so.stratify(frame, "x", boundaries=[50], n=12), seed=1, id="id")


@pytest.fixture
def answers(sample):
    return pd.DataFrame({"id": sample.id.tolist(), "y": (sample.x * 3).astype(int).tolist()})


def test_answers_in_any_order_go_straight_to_estimate(sample, answers):
    result, told = notices(so.collect, sample, answers[::-1])
    assert told == ""
    assert result.y.tolist() == answers.y.tolist()
    pd.testing.assert_frame_equal(result[list(sample)], sample)
    pd.testing.assert_frame_equal(quietly(result), so.estimate(sample.assign(y=sample.x * 3), "y"))
    assert "collected" not in sample.attrs["draw"]


def test_unknown_repeated_and_unanswered_ids_are_named(sample, answers):
    ids, strangers = answers.id, pd.DataFrame({"id": ["Z9", None], "y": [1, 2]})
    result, told = notices(so.collect, sample, pd.concat([answers[1:], answers[3:4], strangers]))
    assert "unknown id: Z9, (blank) (rows 13, 14)" in told
    assert f"repeated in identical rows, of which one is kept: {ids[3]}" in told
    assert f"unanswered, and counted as refused: {ids[0]}" in told
    assert result.y.dtype == "Int64"
    assert result.field_outcome.tolist() == ["refused"] + ["responded"] * 11
    response, small = result.attrs["response"], sample.x[sample.stratum == 1]
    assert (response["unanswered"], response["response_rate"]) == ([1, 0], [5 / 6, 1])
    assert response["response_share_of_x"] == pytest.approx([1 - small.iloc[0] / small.sum(), 1])
    assert "83.3% in stratum 1" in told


def test_rows_that_differ_need_a_choice(sample, answers):
    twice = pd.concat([answers, answers[:1].assign(y=-1)])
    with pytest.raises(so.InputError, match=f"different rows for 1 id: {answers.id[0]}.*repeated"):
        so.collect(sample, twice)
    for rule, value in (("first", answers.y[0]), ("last", -1)):
        with notice(f"The {rule} row"):
            assert so.collect(sample, twice, repeated=rule).y.iloc[0] == value


@pytest.mark.parametrize("respell", [int, float, lambda text: f" {text} "])
def test_ids_that_a_spreadsheet_respelled_match_with_a_notice(sample, answers, respell):
    with notice("matched only as a number or without spaces"):
        result = so.collect(sample, answers.assign(id=answers.id.map(respell)))
    assert (result.id.tolist(), result.y.tolist()) == (answers.id.tolist(), answers.y.tolist())


def test_an_id_that_could_be_either_of_two_is_unknown():
    sample = pd.DataFrame({"id": ["7", "07", "8"]})
    with notice("unknown id: 007"):
        result = so.collect(sample, {"id": ["007", "07", "8"], "y": [1, 2, 3]}, id="id")
    assert result.y.fillna(0).tolist() == [0, 2, 3]
    with notice("unknown id: 8,000"):
        so.collect(sample, {"id": ["7", "8,000"], "y": [1, 2]}, id="id")


def test_no_cell_is_lost_where_names_clash(sample, answers):
    known = sample.assign(y=-5, note=np.nan, place="here")
    given = answers.assign(x=0.5, note="seen", place="here", stratum=sample.stratum.to_numpy())
    result, told = notices(so.collect, known, given.rename(columns={"y": "Y "}))
    assert (result.y.tolist(), set(result.y_frame)) == (answers.y.tolist(), {-5})
    assert (result.x.tolist(), set(result.x_answer)) == (sample.x.tolist(), {0.5})
    assert set(result) - set(known) == {"y_frame", "x_answer", "field_outcome"}
    assert set(result.note) == {"seen"}
    assert "'y_frame'" in told
    assert "'x_answer'" in told


def test_a_filled_in_copy_of_the_sample_with_a_row_left_blank(sample):
    result = so.collect(sample, sample.assign(y=[np.nan, *range(11)]))
    assert list(result) == [*sample, "y", "field_outcome"]
    assert result.attrs["response"]["unanswered"] == [1, 0]


def test_the_user_s_own_codes(sample, answers):
    given = answers.assign(s=[1, "01", "Out of scope", "gone", "REFUSED", *[1.0] * 7])
    with pytest.raises(so.InputError, match="'1', '01', 'gone'.*--codes 1=refused"):
        so.collect(sample, given, status="s")
    result = so.collect(sample, given, status="s", codes={1: "responded", "Gone": "out_of_scope"})
    assert result.field_outcome[:5].tolist() == [
        *["responded"] * 2,
        *["out_of_scope"] * 2,
        "refused",
    ]
    assert result.s.tolist() == given.s.tolist()
    blank = answers.assign(s=["", *["responded"] * 11])
    with pytest.raises(so.InputError, match="blank beside an answer"):
        so.collect(sample, blank, status="s")
    quietly(so.collect(sample, blank, status="s", codes={"": "responded"}))


def test_spares_that_answered_make_a_larger_sample(frame, sample):
    spares = so.spares(frame, sample, 3)
    used = pd.concat([sample, spares[spares.stratum == 2][:2]])
    result, told = notices(
        so.collect, sample, {"id": used.id.tolist(), "y": (used.x**2).tolist()}, spares=spares
    )
    assert "out of order" not in told
    assert result.spare.tolist() == [0] * 12 + [1, 2]
    assert result.weight.sum() == pytest.approx(100)
    larger = so.allocate(frame.assign(h=frame.x > 50), "h", sample_sizes=[6, 8])
    same = so.select(frame.assign(h=frame.x > 50, y=frame.x**2), larger, seed=1, id="id")
    pd.testing.assert_frame_equal(quietly(result), so.estimate(same, "y"))
    bare = pd.DataFrame(result.to_dict("list"))
    assert one(bare).se == pytest.approx(one(same).se)
    with pytest.raises(so.InputError, match="To add answers or spares, use collect"):
        one(pd.concat([sample, sample[:1].assign(id=spares.id.iloc[0])]), "x", draw=sample)


def test_a_spare_out_of_order_is_noticed(frame, sample, answers):
    spares = so.spares(frame, sample, 3)
    given = pd.concat([answers, pd.DataFrame({"id": spares.id.iloc[[0, 2, 3]].tolist(), "y": 1})])
    with notice(f"Spare {spares.id.iloc[2]} was used out of order.* stratum 1 "):
        assert so.collect(sample, given, spares=spares).attrs["response"]["spares"] == [2, 1]


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        (lambda s, a: (s, a.rename(columns={"id": "key"})), {}, "In the answers: .*no column 'id'"),
        (lambda s, a: (s, a.assign(id="x" + a.id)), {}, "None of the answers' ids"),
        (lambda s, a: (s, a[:0]), {}, "no rows"),
        (lambda s, a: (s.iloc[[0, 0, 1]], a), {}, "repeat id"),
        (lambda s, a: (so.collect(s, a), a), {}, "already has its answers"),
        (lambda s, a: (s.to_dict("list"), a), {}, "Name the column of ids"),
        (lambda s, a: (s, a), {"codes": {1: "responded"}}, "go with status"),
        (lambda s, a: (s, a), {"status": "y", "codes": {1: "dead"}}, "one of responded"),
        (lambda s, a: (s, a), {"spares": {"id": ["099"]}}, "need the columns"),
    ],
)
def test_bad_input(sample, answers, change, options, text):
    with pytest.raises(so.InputError, match=text):
        so.collect(*change(sample, answers), **options)


def test_the_answers_reading_options_outlive_the_command(frame, sample, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("f.csv", index=False)
    so.Design.from_dict(sample.attrs["draw"]["design"]).save("d.json")
    run("select", "f.csv", "--design", "d.json", "--seed", 1, "--id", "id", "--out", "s.csv")
    cells = ["-999", *["1.250"] * 11]
    Path("a.csv").write_text(
        "id;y;n\n" + "".join(f"{k};{v};a\n" for k, v in zip(sample.id, cells, strict=True))
    )
    joining = "collect", "s.csv", "a.csv", "--decimal", ",", "--na-values", "-999"
    assert "1 cell meaning missing" in run(*joining, "--out", "c.csv").stderr
    rows = json.loads(run(*joining, "--json").stdout)
    assert [row["y"] for row in rows] == [None, *[1250] * 11]
    (row,) = json.loads(
        run("estimate", "c.csv", "--y", "y", "--missing", "reweight", "--json").stdout
    )
    assert row["estimate"] == pytest.approx(1250)
    for taken in ("s.csv", "s.xlsx", "a.csv"):
        assert "is an input" in run(*joining, "--out", taken, status=2).stderr


def test_an_answer_that_repeats_the_sample_is_said_to_be_none(sample):
    findings = sample[["id", "x"]].assign(remark=["seen"] + [None] * 11)
    assert "'x' of the answers only repeats" in notices(so.collect, sample, findings)[1]


def test_the_answers_keep_their_parquet_types(sample, tmp_path):
    values = pa.array([Decimal("1.25")] * len(sample), pa.decimal128(18, 2))
    parquet.write_table(pa.table({"id": sample.id.tolist(), "y": values}), tmp_path / "a.parquet")
    write_table(so.collect(sample, so.read_frame(tmp_path / "a.parquet")), tmp_path / "c.parquet")
    assert parquet.read_schema(tmp_path / "c.parquet").field("y").type == values.type


@pytest.mark.parametrize(("seed", "is_foreign"), [(1, False), (2, True)])
def test_the_spares_of_another_draw_are_pointed_out(farms, seed, is_foreign):
    design = so.stratify(farms, "area", strata=3, n=60)
    matching, other = (so.select(farms, design, seed=k, id="farm_id") for k in (1, seed))
    spares = so.spares(farms, other, 3).loc[lambda rows: ~rows.farm_id.isin(matching.farm_id)]
    answers = pd.DataFrame({"farm_id": [*matching.farm_id, *spares.farm_id], "y": 1})
    told = notices(so.collect, matching, answers, spares=spares)[1]
    assert ("does not come next" in told) == is_foreign
