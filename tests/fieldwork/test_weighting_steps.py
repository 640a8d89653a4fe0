"""Refusals, units out of scope, values filled in, and all of them with post-strata."""

import itertools

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..estimation.samples import notice, notices, one, sample_of, toy

R, F, X = "responded", "refused", "out_of_scope"


def test_a_unit_out_of_scope_keeps_its_weight_and_respondents_stand_for_refusals():
    sample = sample_of(a=(60, [2, 4, 9, "n/a", 77, None])).assign(s=[R, R, R, F, X, X])
    total, mean = (one(sample, stat=stat, status="s") for stat in ("total", "mean"))
    assert (total.estimate, mean.estimate, mean.sample_size) == pytest.approx((10 * 4 * 5, 5, 3))
    shares = so.estimate(sample, "s", stat="table", status="s")
    assert shares.estimate.tolist() == pytest.approx([2 / 6, 1 / 6, 3 / 6])


def test_the_total_and_its_variance_are_unbiased_over_all_samples_and_refusals():
    units, found = [(1, R), (4, R), (9, R), (20, R), (33, R), (0, X)], []
    for drawn in itertools.combinations(units, 5):
        y, status = zip(*drawn, strict=True)
        for silent in itertools.combinations(range(status.count(R)), 2):
            sample = sample_of(a=(6, y)).assign(
                s=[F if k in silent else v for k, v in enumerate(status)]
            )
            total = one(sample, stat="total", status="s")
            found.append((total.estimate, total.se**2, 1 / (6 if X in status else 10)))
    totals, variances, chances = np.transpose(found)
    assert np.average(totals, weights=chances) == pytest.approx(67)
    assert np.average(variances, weights=chances) == pytest.approx(
        np.average((totals - 67) ** 2, weights=chances)
    )


def test_a_blank_from_a_respondent_still_needs_a_choice():
    sample = sample_of(a=(50, [2, 4, 9, None, None])).assign(s=[R, R, R, R, F])
    with pytest.raises(so.InputError, match=r"1 missing value \(row 4\)"):
        one(sample, status="s")
    totals = [
        one(sample, stat="total", status="s", missing=k).estimate for k in ("reweight", "drop")
    ]
    assert totals == pytest.approx([250, 50 / 4 * 15])


def test_a_book_total_includes_the_units_out_of_scope():
    sample = sample_of(a=(40, [2, 4, 9, None])).assign(x=[1, 2, 4, 3], s=[R, R, R, X])
    book = {"status": "s", "x": "x", "x_total": 120, "estimator": "ratio"}
    assert one(sample, stat="total", **book).estimate == pytest.approx(120 * 15 / 10)
    assert one(sample, **book).estimate == pytest.approx(180 / 30)


def test_post_strata_count_the_frame_or_only_what_is_in_scope():
    sample = sample_of(a=(60, [2, 4, 9, 11, None, None])).assign(s=[R, R, R, R, X, X])
    post = {"stat": "total", "status": "s", "post_stratum": "p"}
    whole = one(sample.assign(p=[1, 1, 2, 2, 1, 2]), post_stratum_size={1: 15, 2: 45}, **post)
    assert whole.estimate == pytest.approx(5 * 6 + 15 * 20)
    with notice("for the 40, all of them in scope"):
        living = one(
            sample.assign(p=[1, 1, 2, 2, None, 2]), post_stratum_size={1: 10, 2: 30}, **post
        )
    assert living.estimate == pytest.approx(10 * 3 + 30 * 10)


def test_a_large_unit_that_refuses_is_named_and_filled_in():
    sample = toy()[2]
    whole, silent = one(sample, stat="total"), sample.assign(y=sample.y.where(sample.id < 999))
    with notice(r"1 take-all unit: id 999 \(32.1% of x\).*missing='ratio'"):
        assert round(one(silent, stat="total", missing="reweight").estimate) == 20_317
    with notice(r"the rows lost \(32.1% of x\)"):
        one(silent.dropna(), stat="total", missing="reweight")
    with notice(r"id 999 \(32.1% of x\).*filled in"):
        filled = one(silent, stat="total", missing="ratio")
    assert (filled.estimate, filled.se) == pytest.approx((whole.estimate, whole.se))
    assert filled.ci_low < 28_015 < filled.ci_high


def test_a_census_with_a_value_filled_in_is_not_exact():
    sample = sample_of(a=(4, [12, 18, 33, None])).assign(x=[10, 20, 30, 20])
    found = one(sample, stat="total", missing="ratio", x="x")
    unit_variance = (1.5**2 + 3**2 + 1.5**2) / (60 - 1400 / 60)
    assert (found.estimate, found.se**2) == pytest.approx((84, unit_variance * (20 + 20**2 / 60)))


def test_a_stratum_without_respondents_takes_the_whole_sample_s_ratio():
    sample = sample_of(a=(30, [2, 5, 5]), b=(1, [None])).assign(x=[1, 2, 3, 500])
    found, told = notices(one, sample, stat="total", missing="ratio", x="x")
    assert found.estimate == pytest.approx(120 + 1000)
    assert found.se > 100
    assert "row 4 (89.3% of x)" in told
    assert "whole sample's ratio" in told


@pytest.mark.parametrize(
    "options",
    [
        {"stat": "total", "missing": "ratio", "x": "x"},
        {
            "stat": "mean",
            "missing": "ratio",
            "x": "x",
            "post_stratum": "p",
            "post_stratum_size": "m",
        },
        {"stat": "total", "post_stratum": "p", "post_stratum_size": "m"},
        {"stat": "mean", "x": "x", "estimator": "ratio"},
    ],
)
def test_the_variance_allows_for_every_step(options):
    random, sizes, taken, draws = np.random.default_rng(1), [600, 200, 40], [60, 80, 40], 350
    x = np.concatenate([random.uniform(10**h, 2 * 10**h, size) for h, size in enumerate(sizes)])
    h, p, dead = np.repeat(range(3), sizes), np.arange(840) % 2, np.arange(840) % 25 == 0
    fixed = {
        "stratum": h,
        "stratum_size": np.repeat(sizes, sizes),
        "x": x,
        "p": p,
        "m": np.full(840, 420),
    }
    book, found = {"x_total": x.sum()} if "estimator" in options else {}, []
    for _ in range(draws):
        y = 2 * x + random.normal(0, 6 * np.sqrt(x))
        status = np.where(dead, X, np.where(random.random(840) < 0.35, F, R))
        rows = np.concatenate(
            [random.choice(np.flatnonzero(h == k), n, False) for k, n in enumerate(taken)]
        )
        sample = {name: column[rows] for name, column in {**fixed, "y": y, "s": status}.items()}
        figure = one(sample, status="s", **options, **book)
        truth = y[~dead].sum() if options["stat"] == "total" else y[~dead].mean()
        found.append((figure.estimate - truth, figure.se))
    errors, se = np.transpose(found)
    ratio_bias = 0.2 if "post_stratum" in options else 0.0  # in standard errors
    assert abs(errors.mean()) < (3 / draws**0.5 + ratio_bias) * errors.std()
    assert np.mean(se**2) == pytest.approx(errors.var(), rel=0.2)  # 2.6 of its own standard errors
    assert np.mean(np.abs(errors) < 2 * se) > 0.92


@pytest.mark.parametrize(
    ("change", "options", "text"),
    [
        (pd.DataFrame.copy, {"x": None}, "needs x, a size"),
        (pd.DataFrame.copy, {"stat": "quantile"}, "would distort"),
        (lambda s: s.assign(x=[1, -2, 3, 4]), {}, r"missing, infinite or negative value \(row 2\)"),
        (lambda s: s.assign(g=[1, 1, 1, None]), {"by": "g"}, "fills in only 'y'"),
        (lambda s: s.assign(probability=0.5), {}, "Restore the rows"),
    ],
)
def test_what_cannot_be_filled_in(change, options, text):
    sample = change(sample_of(a=(10, [2, 4, 9, None])).assign(x=[1, 2, 4, 3]))
    with pytest.raises(so.InputError, match=text):
        one(sample, **{"missing": "ratio", "x": "x", **options})
