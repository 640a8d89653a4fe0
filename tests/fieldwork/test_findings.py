"""An audit's findings: without ids, with only the errors listed, and as audited values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..estimation.samples import notice, notices, one

LIMIT = {"stat": "total", "interval": "gamma", "side": "upper"}
AUDITED = {"stat": "total", "interval": "gamma", "estimator": "difference", "x": "amount"}


@pytest.fixture(scope="module")
def ledger():
    return pd.DataFrame({"amount": np.random.default_rng(0).lognormal(5, 1, 1000).round(2)})


@pytest.fixture(scope="module")
def items(ledger):
    return so.select(ledger, so.plan_audit(ledger, "amount", tolerable="10%"), seed=1)


@pytest.fixture
def whole(items):
    """Every item with its error and audited value."""
    error = np.zeros(len(items))
    error[[3, 20]] = items.amount.iloc[3], 4.25
    return items.assign(error=error, audited=items.amount - error)


@pytest.fixture
def findings(whole):
    return whole.loc[whole.error != 0, ["frame_row", "amount", "error", "audited"]]


@pytest.mark.parametrize(
    ("columns", "roles"),
    [
        ({"audited": "audited"}, {"audited": "audited"}),
        ({"audited": "value"}, {"value": "audited"}),
        ({"audited": "amount"}, {"amount_answer": "audited"}),
        ({"error": "Misstatement"}, {"Misstatement": "error"}),
        (
            {"amount": "book", "error": "error", "audited": "audited"},
            {"error": "error", "audited": "audited"},
        ),
    ],
)
def test_an_item_with_no_row_keeps_its_book_value(items, whole, findings, columns, roles):
    listed = findings[["frame_row", *columns]].rename(columns=columns).assign(remark="seen")
    with notice(f"{len(items) - 2} items have no row, and count as correct"):
        result = so.collect(items, listed, unlisted="correct")
    for name, role in roles.items():
        assert result[name].tolist() == whole[role].tolist()
    assert set(result.field_outcome) == {"responded"}
    assert result.remark.count() == 2


def test_by_default_it_is_a_refusal_and_the_option_is_named(items, findings):
    result, told = notices(so.collect, items, findings)
    assert (result.field_outcome == "refused").sum() == len(items) - 2
    assert "unlisted='correct'" in told


def test_an_empty_row_is_an_item_that_was_not_examined(items, findings):
    listed = pd.concat([findings[["frame_row", "error"]], items[["frame_row"]][:1]])
    result, told = notices(so.collect, items, listed, unlisted="correct")
    assert "1 id is unanswered" in told
    assert "give unlisted" not in told
    assert result.field_outcome[:2].tolist() == ["refused", "responded"]
    assert np.isnan(result.error.iloc[0])


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda rows: rows.assign(frame_row=[rows.frame_row.iloc[0], 0]), "unknown id: 0.*hide"),
        (lambda rows: rows.set_axis(["frame_row", "a", "b", "c"], axis=1), "cannot tell which"),
        (lambda rows: rows[["frame_row"]].assign(remark="seen"), "nothing but numbers"),
        (lambda rows: rows[["frame_row"]].assign(error=["5", "five"], code=1), "'five' in row 2"),
    ],
)
def test_findings_that_could_hide_an_error_are_refused(items, findings, change, text):
    with pytest.raises(so.InputError, match=text):
        so.collect(items, change(findings), unlisted="correct")


def test_audited_values_need_the_book_and_errors_do_not(items, findings):
    bare = items.to_dict("list")
    with pytest.raises(so.InputError, match="needs book values"):
        so.collect(bare, findings, unlisted="correct")
    result = so.collect(bare, findings[["frame_row", "error"]], unlisted="correct")
    assert result.error.sum() == findings.error.sum()


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("stat", ["total", "mean"])
def test_audited_values_give_the_limit_of_their_errors(whole, side, stat):
    expected = one(whole, "error", **{**LIMIT, "stat": stat})
    found, told = notices(one, whole, "audited", side=side, **{**AUDITED, "stat": stat})
    assert (found.misstatement, found.misstatement_limit) == pytest.approx(
        (expected.estimate, expected.ci_high)
    )
    assert ("Ask for side='lower'" in told) == (side == "upper")


def test_an_item_is_cited_by_its_row_in_the_frame(ledger, whole):
    (found,) = so.estimate(whole, "error", **LIMIT).attrs["workings"]["errors"]
    rows = [int(unit.removeprefix("frame_row ")) for unit in found["items"]["unit"]]
    assert ledger.amount[np.array(rows) - 1].tolist() == found["items"]["book_value"]
    (found,) = so.estimate(whole.drop(columns="frame_row"), "error", **LIMIT).attrs["workings"][
        "errors"
    ]
    assert found["items"]["unit"][0] == "sample row 4"


@pytest.mark.parametrize("count", [0, 1])
def test_on_the_command_line_with_decimal_commas(ledger, run, tmp_path, monkeypatch, count):
    monkeypatch.chdir(tmp_path)
    ledger.assign(kind="bill").to_csv("ledger.csv", index=False, sep=";", decimal=",")
    run("audit", "ledger.csv", "--x", "amount", "--tolerable", "10%", "--out", "d.json")
    run("select", "ledger.csv", "--design", "d.json", "--seed", 1, "--out", "s.csv")
    items = so.read_frame("s.csv")
    lines = [f"{row};0,5\n" for row in items.frame_row[:count]]
    Path("a.csv").write_text("".join(["frame_row;audited\n", *lines]))
    run("collect", "s.csv", "a.csv", "--unlisted", "correct", "--out", "c.csv")
    asked = [f"--{name}={value}" for name, value in {**AUDITED, "side": "upper"}.items()]
    (row,) = json.loads(run("estimate", "c.csv", "--y", "audited", *asked, "--json").stdout)
    projected = ((items.amount - 0.5) * items.weight)[:count].sum()
    assert row["misstatement"] == pytest.approx(projected, abs=1e-6)
    printed = run("estimate", "c.csv", "--y", "audited", *asked).stdout
    assert f"one-sided 95% upper limit is {row['misstatement_limit']:,.6g}." in printed
