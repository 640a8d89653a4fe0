"""Samples drawn elsewhere, missing values, post-strata, and bad input."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .samples import one, quietly, sample_of, television

SIZES = {"A": 155, "B": 62, "Rural": 93}
BOOK = {"x": "x", "estimator": "ratio", "x_total": 9400}
POST = {"post_stratum": "side", "post_stratum_size": {"odd": 110, "even": 200}}


@pytest.mark.parametrize("size", ["homes", SIZES, pd.Series(SIZES)])
def test_a_sample_drawn_elsewhere(size):
    sample = television().rename(columns={"stratum": "town", "stratum_size": "homes"})
    assert one(sample, stratum="town", stratum_size=size).se == pytest.approx(1.40339564626)


def test_strata_from_several_columns_and_labels_of_another_type():
    sample = sample_of(a=(10, [2, 4, 6, 8]), b=(1, [500])).assign(u=7, v=[1, 1, 1, 1, 2])
    total = one(sample, stat="total", stratum=["u", "v"], stratum_size={("7", 1): 10, "7 / 2": 1})
    assert (total.estimate, total.se) == pytest.approx((550, 10))


def test_a_simple_random_sample():
    total = one({"y": [2, 4, 6, 8]}, stat="total", population_size=10)
    assert (total.estimate, total.se, total.deff) == pytest.approx((50, 10, 1))
    with pytest.warns(so.StratoptWarning, match="'stratum' is not used"):
        one(television(), population_size=310)


def test_a_missing_value_is_an_error_with_its_rows_and_the_choices():
    sample = sample_of(a=(10, [2, None, 6, 8]))
    with pytest.raises(so.InputError, match=r"1 missing value \(row 2\).*reweight.*drop"):
        one(sample)


def test_reweighting_lets_respondents_stand_for_their_stratum():
    with pytest.warns(so.StratoptWarning, match="stand for them"):
        total = one(sample_of(a=(10, [2, 4, None, 6, 8])), stat="total", missing="reweight")
    assert (total.estimate, total.se, total.sample_size) == pytest.approx((50, 10, 4))


def test_dropping_estimates_for_the_domain_of_respondents():
    with pytest.warns(so.StratoptWarning, match="not the whole population's total"):
        total = one(sample_of(a=(10, [2, 4, None, None])), stat="total", missing="drop")
    assert (total.estimate, total.se**2) == pytest.approx((15, 55))


def test_each_variable_loses_only_its_own_rows():
    sample = television().assign(x=lambda s: s.x.where(s.index > 2))
    assert so.estimate(sample, ["x", "y"], missing="drop").sample_size.tolist() == [37, 40]


def test_a_blank_answer_is_not_a_no():
    sample = sample_of(a=(10, ["yes", "", "no", None]))
    with pytest.raises(so.InputError, match="2 missing values"):
        one(sample, stat="proportion")
    assert one(sample, stat="proportion", missing="drop").estimate == 0.5


def test_a_domain_with_no_respondent_keeps_its_row():
    sample = sample_of(a=(10, [2, 4, None])).assign(part=[1, 1, 2])
    with pytest.warns(so.StratoptWarning, match="no sampled unit has a value"):
        last = so.estimate(sample, "y", by="part", stat="total", missing="drop").iloc[-1]
    assert last.sample_size == 0
    assert np.isnan(last.estimate)


def test_post_stratification_with_either_variance():
    sample = television()[["y", "side"]]
    groups, share = sample.groupby("side").y, np.array([200, 110]) / 310
    linear = quietly(sample, population_size=310, **POST).iloc[0]
    textbook = quietly(sample, population_size=310, post_variance="textbook", **POST).iloc[0]
    spread, fpc = groups.var().to_numpy(), 1 - 40 / 310
    assert linear.estimate == textbook.estimate == pytest.approx(share @ groups.mean())
    assert linear.se**2 == pytest.approx(fpc * 40 / 39 * share**2 @ spread * 19 / 20**2)
    assert textbook.se**2 == pytest.approx(fpc / 40 * share @ spread + (1 - share) @ spread / 40**2)


def test_post_strata_get_their_known_sizes():
    assert so.estimate(
        television(), "side", stat="count", **POST
    ).estimate.tolist() == pytest.approx([200, 110])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"post_stratum": "stratum", "post_stratum_size": SIZES}, "B, Rural has under 20"),
        ({**POST, "post_stratum_size": {"odd": 100, "even": 100}}, "hold 200 units .* 310"),
    ],
)
def test_doubtful_post_strata_are_noticed(options, text):
    with pytest.warns(so.StratoptWarning, match=text):
        one(television(), **options)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"stat": "median"}, "stat must be one of"),
        ({"y": "hours"}, "no column 'hours'"),
        ({"y": []}, "name of a column"),
        ({"y": np.ones(40)}, "name of a column"),
        ({"y": "side"}, "'side'"),
        ({"y": "side", "stat": "proportion"}, "stat='table'"),
        ({"stat": "ratio"}, "needs x"),
        ({"x": "x"}, "x has no part"),
        ({"x_total": 5}, "goes with an estimator"),
        ({**BOOK, "x": None}, "needs x,"),
        ({**BOOK, "x_total": None}, "needs x_total"),
        ({**BOOK, "by": "side"}, "cannot go with by"),
        ({**BOOK, "stat": "variance"}, "a mean or a total"),
        ({"quantile": 0.5}, "goes with stat='quantile'"),
        ({"stat": "quantile", "quantile": 50}, "below 1"),
        ({"confidence": 95}, "below 1"),
        ({"interval": "z"}, "t, normal"),
        ({"side": "left"}, "both, lower, upper"),
        ({"missing": "zero"}, "error, reweight, drop"),
        ({"prefix": "s_"}, "no column 's_stratum'.*population_size"),
        ({"population_size": 39}, "at least 40"),
        ({"population_size": 310, "stratum": "stratum"}, "not both"),
        ({"stratum_size": {"A": 155, "B": 62}}, "no size for Rural"),
        ({"stratum_size": {**SIZES, "C": 5}}, "has C, where no unit was sampled"),
        ({"stratum_size": {**SIZES, "B": 7}}, "more sampled rows than units in stratum B"),
        ({"stratum_size": [155, 62, 93]}, "a size for each label"),
        ({"stratum_size": {**SIZES, "B": 0}, "fpc": False}, "no size for B"),
        ({"fpc": "no"}, "True or False"),
        ({"post_stratum": "side"}, "needs both"),
        ({**POST, "post_variance": "textbook"}, "holds for a simple random sample"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(so.InputError, match=text):
        one(television(), **options)


@pytest.mark.parametrize(
    ("column", "rows", "value", "options", "text"),
    [
        ("stratum", [3], None, {"missing": "drop"}, r"stratum is missing in 1 row \(row 4\)"),
        ("stratum_size", [3], 154, {}, "varies within stratum A"),
        ("stratum_size", [3], 7.75, {}, "varies within stratum A"),
        ("stratum_size", range(20), 7.75, {}, "more sampled rows than units.*--no-fpc"),
        ("stratum_size", range(20), 0, {"fpc": False}, "above 0"),
        ("stratum_size", [3], np.nan, {}, "must hold the size of each stratum"),
        ("y", [3], np.inf, {"missing": "drop"}, "infinite"),
        ("y", [3], 1e200, {}, "too large"),
        ("y", range(40), np.nan, {"missing": "drop"}, "No row has"),
        ("y", range(20, 28), np.nan, {"missing": "reweight"}, "No unit of stratum B"),
        ("y", range(21, 28), np.nan, {"missing": "reweight"}, "variance of stratum B"),
        ("y", range(0, 40, 2), np.nan, {"missing": "reweight", **POST}, "even needs at least"),
        ("x", [3], np.nan, {"missing": "drop", **BOOK}, "x_total covers"),
        ("side", [3], None, {"by": "side"}, "'side' has 1 missing value"),
    ],
)
def test_bad_values(column, rows, value, options, text):
    sample = television().astype(dict.fromkeys(["y", "x", "stratum_size"], float))
    sample.loc[list(rows), column] = value
    with pytest.raises(so.InputError, match=text):
        one(sample, **options)


def test_an_empty_sample_and_an_endless_table():
    with pytest.raises(so.InputError, match="no rows"):
        one(television().iloc[:0])
    with pytest.raises(so.InputError, match="160,000 cells"):
        one(sample_of(a=(1000, range(400))), stat="table", by="y")


def test_estimating_loads_no_numba():
    code = (
        "import sys, stratopt as so; so.estimate({'y': [1, 2]}, 'y', population_size=9); "
        "print({'numba', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
