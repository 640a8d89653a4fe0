import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratopt as so

from .samples import one, quietly, sample_of, television


def test_worked_mean():
    mean = quietly(television()).iloc[0]
    assert (mean.estimate, mean.se) == pytest.approx((27.675, 1.40339564626), rel=1e-11)
    assert mean.deff == pytest.approx(0.70654655, abs=1e-8)
    assert mean.cv == pytest.approx(1.40339564626 / 27.675)
    assert (mean.df, mean.sample_size, mean.interval, mean.confidence) == (37, 40, "t", 0.95)


@pytest.mark.parametrize(
    ("stat", "expected"),
    [("total", (8579.25, 435.052650342)), ("variance", (128.019871795, 21.2880406942))],
)
def test_worked_total_and_variance(stat, expected):
    found = one(television(), stat=stat)
    assert (found.estimate, found.se) == pytest.approx(expected, rel=1e-11)


def test_worked_quartiles():
    table = quietly(television(), stat="quantile")
    assert table[["quantile", "estimate", "ci_low", "ci_high"]].to_numpy().tolist() == [
        [0.25, 20, 12, 26],
        [0.5, 29, 27, 34],
        [0.75, 35, 32, 40],
    ]
    assert table.se.tolist() == pytest.approx(np.array([14, 7, 8]) / (2 * stats.t.ppf(0.975, 37)))


def test_worked_means_by_stratum():
    table = quietly(television(), by="stratum")
    assert table.stratum.tolist() == ["A", "B", "Rural"]
    assert table.estimate.tolist() == pytest.approx([33.9, 25.125, 19])
    assert table.se.tolist() == pytest.approx([1.24087843, 5.03018681, 2.52204358], abs=1e-8)
    assert table.df.tolist() == [19, 7, 11]
    assert table.deff.tolist() == pytest.approx([1, 1, 1])


def test_a_certainty_unit_is_not_a_one_unit_stratum():
    total = quietly(sample_of(a=(10, [2, 4, 6, 8]), b=(1, [500])), stat="total").iloc[0]
    assert (total.estimate, total.se) == pytest.approx((550, 10))


def test_a_domain_is_not_a_filter():
    sample = sample_of(a=(10, [2, 4, 6, 8])).assign(part=[1, 1, 2, 2])
    first = so.estimate(sample, "y", stat="total", by="part").iloc[0]
    assert (first.estimate, first.se**2) == pytest.approx((15, 55))


@pytest.mark.parametrize(("interval", "reach"), [("t", 31.82), ("normal", 19.60)])
def test_the_output_names_its_interval(interval, reach):
    total = one(sample_of(a=(10, [2, 4, 6, 8])), stat="total", interval=interval)
    assert (total.ci_low, total.ci_high) == pytest.approx((50 - reach, 50 + reach), abs=0.005)
    assert (total.interval, total.df) == (interval, 3)


def test_a_domain_total_and_its_variance_are_unbiased_over_all_samples():
    first, second = [1, 4, 9, 20], [3, 50, 7, 11]
    found = []
    for a, b in itertools.product(*(itertools.combinations(v, 2) for v in (first, second))):
        sample = sample_of(a=(4, a), b=(4, b))
        table = so.estimate(sample.assign(odd=sample.y % 2), "y", stat="total", by="odd")
        odd = table[table.odd == 1]
        found.append((odd.estimate.sum(), odd.se.sum() ** 2))
    totals, variances = np.transpose(found)
    assert totals.mean() == pytest.approx(1 + 9 + 3 + 7 + 11)
    assert variances.mean() == pytest.approx(totals.var())


def test_a_ratio_has_the_variance_of_its_residuals():
    sample = television()
    ratio, x_total = one(sample, stat="ratio", x="x"), one(sample, "x", stat="total").estimate
    residuals = one(sample.assign(y=sample.y - ratio.estimate * sample.x), stat="total")
    assert (ratio.estimate, ratio.se) == pytest.approx((8579.25 / x_total, residuals.se / x_total))


@pytest.mark.parametrize("words", [(False, True), (0, 1), ("No", "yes")])
def test_a_proportion_is_a_mean_with_a_logit_interval(words):
    sample = television()
    share = one(sample.assign(y=[words[h] for h in sample.heavy]), stat="proportion")
    mean = one(sample.assign(y=sample.heavy.astype(float)))
    assert (share.estimate, share.se) == (mean.estimate, mean.se)
    p = share.estimate
    reach = stats.t.ppf(0.975, 37) * share.se / (p * (1 - p))
    odds = p / (1 - p) * np.exp([-reach, reach])
    assert [share.ci_low, share.ci_high] == pytest.approx(odds / (1 + odds))
    assert share.interval == "t (logit)"


def test_tables_agree_with_weighted_cross_tabulation():
    sample = television()
    counts = pd.crosstab(sample.side, sample.heavy) * 7.75  # every weight is 7.75
    both = ["side", "heavy"]
    assert so.estimate(sample, both, stat="count").estimate.tolist() == pytest.approx(
        counts.stack()
    )
    cells = so.estimate(sample, both, stat="table")
    assert cells.estimate.tolist() == pytest.approx(counts.stack().to_numpy() / 310)
    assert list(zip(cells.side, cells.heavy, strict=True)) == counts.stack().index.tolist()
    rows = so.estimate(sample, "heavy", stat="table", by="side")
    shares = so.estimate(sample, "heavy", stat="proportion", by="side")
    assert rows.groupby("side").estimate.sum().tolist() == pytest.approx([1, 1])
    assert rows[rows.heavy].se.tolist() == shares.se.tolist()


@pytest.mark.parametrize("stat", ["mean", "variance", "quantile"])
def test_a_one_sided_limit_is_an_end_of_a_narrower_interval(stat):
    both = so.estimate(television(), "y", stat=stat, confidence=0.9)
    lower = so.estimate(television(), "y", stat=stat, side="lower")
    upper = so.estimate(television(), "y", stat=stat, side="upper")
    assert lower.ci_low.tolist() == pytest.approx(both.ci_low.tolist())
    assert upper.ci_high.tolist() == pytest.approx(both.ci_high.tolist())
    assert set(lower.ci_high) == set(-upper.ci_low) == {np.inf}


@pytest.mark.parametrize("estimator", ["difference", "ratio", "regression"])
def test_book_value_estimators_follow_the_textbook(estimator):
    sample, book = television(), 9400
    x_total = 7.75 * sample.x.sum()
    covariance = sum(
        (size := part.stratum_size.iloc[0]) * (size / len(part) - 1) * np.cov(part.y, part.x)
        for _, part in sample.groupby("stratum")
    )
    slope = {
        "difference": 1,
        "ratio": 8579.25 / x_total,
        "regression": covariance[0, 1] / covariance[1, 1],
    }[estimator]
    contrast = np.array([1, -slope]) * (book / x_total if estimator == "ratio" else 1)
    expected = np.array(
        [8579.25 + slope * (book - x_total), (contrast @ covariance @ contrast) ** 0.5]
    )
    for stat, divisor in (("total", 1), ("mean", 310)):
        found = quietly(sample, stat=stat, x="x", x_total=book, estimator=estimator).iloc[0]
        assert [found.estimate, found.se] == pytest.approx(expected / divisor)


def test_an_implausible_book_total_is_noticed():
    with pytest.warns(so.StratoptWarning, match="x_total is 94,000, but the sample"):
        one(television(), x="x", x_total=94000, estimator="difference")


def test_a_large_offset_costs_no_precision():
    sample = television()
    for stat in ("mean", "variance"):
        moved = one(sample.assign(y=sample.y + 1e9), stat=stat)
        assert moved.se == pytest.approx(one(sample, stat=stat).se, rel=1e-7)


def test_quantiles_are_those_of_the_expanded_sample():
    sample = sample_of(a=(30, [5, 1, 9]), b=(8, [2, 7, 7, 30]), c=(2, [4, 50]))
    expanded = np.repeat(sample.y, [10] * 3 + [2] * 4 + [1] * 2)
    shares = np.arange(1, 40) / 40  # many fall exactly on a step
    table = so.estimate(sample, "y", stat="quantile", quantile=shares)
    assert table.estimate.tolist() == np.sort(expanded)[:-1].tolist()


def test_several_variables_and_labels_that_clash_with_the_result():
    sample = television().rename(columns={"side": "SE", "heavy": "quantile"})
    table = so.estimate(sample, ["y", "x"], stat="quantile", quantile=0.5, by=["SE", "quantile"])
    assert table.columns.tolist() == [
        *("y", "stat", "SE_label", "quantile_label", "quantile", "estimate", "se", "ci_low"),
        *("ci_high", "cv", "deff", "df", "sample_size", "interval", "confidence"),
    ]
    assert table.y.tolist() == ["y"] * 4 + ["x"] * 4


def test_row_order_and_index_do_not_matter():
    sample = television()
    shuffled = sample.sample(frac=1, random_state=1).set_axis([0] * 40)
    pd.testing.assert_frame_equal(*(so.estimate(s, "y", by="side") for s in (sample, shuffled)))
