import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratopt as so

from .samples import notice, notices, one, quietly, sample_of, toy

GAMMA, BETA = {"stat": "total", "interval": "gamma"}, {"stat": "proportion", "interval": "beta"}
W = 995 / 50 * 19  # the toy frame's greatest weight times book value


def gamma(share, mean, variance):
    return stats.gamma.ppf(share, mean**2 / variance, scale=variance / mean)


@pytest.fixture(scope="module")
def clean():
    return toy()[2].assign(y=0.0)


def with_errors(sample, *amounts, large=0.0):
    return sample.assign(y=[*amounts, *[0.0] * (54 - len(amounts)), large])


def test_no_error_found_still_gives_a_limit(clean):
    found = quietly(clean, side="upper", **GAMMA).iloc[0]
    assert (found.estimate, found.ci_high, found.interval) == (
        0,
        pytest.approx(W * np.log(20)),
        "gamma",
    )
    mean = one(clean, interval="gamma")
    assert (mean.ci_low, mean.ci_high) == pytest.approx((0, W * np.log(40) / 1000))


def test_the_limits_are_fay_and_feuer_s_plus_the_take_all_amount(clean):
    sample, z = with_errors(clean, 10, 4, 7, large=500), 19.9 * np.array([10, 4, 7])
    found = quietly(sample, **GAMMA).iloc[0]
    expected = gamma(0.025, z.sum(), z @ z), gamma(0.975, z.sum() + W, z @ z + W**2)
    assert (found.ci_low, found.ci_high) == pytest.approx(500 + np.array(expected))
    audited = one(sample.assign(y=sample.x - sample.y), estimator="difference", x="x", **GAMMA)
    assert (audited.ci_low, audited.ci_high) == pytest.approx(
        (28_015 - found.ci_high, 28_015 - found.ci_low)
    )
    strata = so.estimate(sample, "y", by="stratum", **GAMMA)
    assert strata.ci_high.tolist() == pytest.approx([expected[1], 500])


def test_a_domain_may_have_errors_in_strata_where_none_of_it_was_drawn(clean):
    table = so.estimate(clean.assign(part=clean.id == 999), "y", by="part", side="upper", **GAMMA)
    assert table.ci_high.tolist() == pytest.approx([W * np.log(20)] * 2)
    with pytest.raises(so.InputError, match="Use stat='total'"):
        so.estimate(clean.assign(part=clean.id % 2), "y", by="part", interval="gamma")


def test_understatements_do_not_lower_the_limit(clean):
    with notice("understatements"):
        found = one(with_errors(clean, 10, -10, large=-900), **GAMMA)
    assert found.estimate == -900
    assert found.ci_high == one(with_errors(clean, 10), **GAMMA).ci_high
    assert np.isnan(found.ci_low)


def test_an_error_above_its_book_value_counts_in_full(clean):
    with notice("larger than their book value"):
        found = one(with_errors(clean, 100), side="upper", **GAMMA)
    assert found.ci_high == pytest.approx(gamma(0.95, 2 * 1990, 2 * 1990**2))


def test_a_sample_drawn_elsewhere_needs_its_frame_for_the_greatest_amounts():
    frame = pd.DataFrame({"stratum": ["a"] * 90 + ["b"] * 10, "x": [*range(90), *[-400] * 10]})
    sample = sample_of(a=(90, [0] * 30), b=(10, [0] * 5)).assign(x=[*range(30), *[-400] * 5])
    known = quietly(sample, x="x", frame=frame, side="upper", **GAMMA)
    assert known.ci_high[0] == pytest.approx(2 * 400 * np.log(20))
    with notice("sample's own stands in"):
        one(sample, x="x", **GAMMA)
    with pytest.raises(so.InputError, match="needs x"):
        one(sample, **GAMMA)


def test_the_gamma_limit_covers_exactly_where_every_error_is_the_greatest():
    frame = pd.DataFrame({"x": np.full(5000, 10.0)})
    sample = so.select(frame, so.stratify(frame, "x", strata=1, n=100), seed=1)
    wrong = {f"y{k}": np.where(np.arange(100) < k, 10.0, 0.0) for k in range(40)}
    table = so.estimate(sample.assign(**wrong), list(wrong), confidence=0.9, **GAMMA)
    errors = np.arange(600)[:, None]
    chance = stats.hypergeom.pmf(np.arange(40), 5000, errors, 100)
    for holds in (table.ci_high.to_numpy() >= 10 * errors, table.ci_low.to_numpy() <= 10 * errors):
        assert 0.95 <= (chance * holds).sum(1).min() < 0.96  # so it cannot be tightened


def test_the_beta_limits_of_a_simple_random_sample_are_clopper_and_pearson_s():
    none = quietly({"y": [0] * 50}, population_size=10**9, **BETA).iloc[0]
    assert (none.ci_low, none.ci_high, none.interval) == (
        0,
        pytest.approx(1 - 0.025 ** (1 / 50)),
        "beta",
    )
    every = one({"y": [1] * 50}, population_size=10**9, **BETA)
    assert (every.ci_low, every.ci_high) == pytest.approx((1 - none.ci_high, 1))
    some = quietly({"y": [1] * 3 + [0] * 47}, population_size=10**9, **BETA).iloc[0]
    n = 49  # the variance divides by n - 1
    assert some.ci_high == pytest.approx(stats.beta.ppf(0.975, 0.06 * n + 1, 0.94 * n))


def hiding(large, small):
    return sample_of(a=(20_000, np.arange(30) < large), b=(200, np.arange(30) < small))


def test_a_large_stratum_without_variation_does_not_hide_behind_a_small_one():
    for stat in ("proportion", "mean", "total"):
        with notice("heavily weighted stratum shows no variation.*no interval.*beta"):
            found = one(hiding(0, 6), stat=stat)
        assert np.isnan([found.ci_low, found.ci_high]).all()
    with notice("move the estimate out of its interval"):
        assert (
            one(
                sample_of(a=(2000, [0] * 30), b=(200, np.arange(30) < 6)), stat="proportion"
            ).ci_high
            > 0
        )


def test_the_beta_limit_covers_there_exactly():
    counts = np.arange(16)
    flags = {f"y{a}_{b}": hiding(a, b).y for a, b in itertools.product(counts, counts)}
    table = so.estimate(
        pd.concat([hiding(0, 0), pd.DataFrame(flags)], axis=1), list(flags), confidence=0.9, **BETA
    )
    for large, small in itertools.product(range(0, 3000, 50), (0, 10, 30)):
        chance = np.outer(
            *(
                stats.hypergeom.pmf(counts, *stratum, 30)
                for stratum in ((20_000, large), (200, small))
            )
        ).ravel()
        truth = (large + small) / 20_200
        assert min(chance @ (table.ci_high >= truth), chance @ (table.ci_low <= truth)) >= 0.95


def test_where_an_answer_is_rare_only_in_one_stratum_beta_names_gamma_which_holds():
    """The largest fifth of a ledger is wrong: none of stratum a, a tenth of b and all of c."""
    counts = np.arange(20)
    samples = [
        sample_of(a=(2980, [0] * 40), b=(1146, np.arange(43) < k), c=(874, [1] * 147))
        for k in counts
    ]
    chance, truth = stats.hypergeom.pmf(counts, 1146, 126, 43), 0.2
    beta, told = zip(*(notices(one, rows, side="upper", **BETA) for rows in samples), strict=True)
    misses = np.array([row.ci_high < truth for row in beta])
    assert chance @ misses > 0.1
    assert all("Use interval='gamma'" in told[k] for k in np.flatnonzero(misses))
    limits = pd.concat(
        quietly(rows, stat="proportion", interval="gamma", confidence=0.9) for rows in samples
    )
    assert min(chance @ (limits.ci_high >= truth), chance @ (limits.ci_low <= truth)) >= 0.95
    quietly(sample_of(a=(2980, np.arange(40) < 15), b=(874, np.arange(147) < 60)), **BETA)


def test_the_gamma_limits_of_a_share_are_those_of_the_rarer_answer_s_count():
    sample, how = sample_of(a=(900, np.arange(30) < 2), b=(100, [0] * 20)), {"interval": "gamma"}
    expected = np.array([gamma(0.025, 60, 1800), gamma(0.975, 90, 2700)])
    limits = ["ci_low", "ci_high"]
    counts = so.estimate(sample.astype({"y": int}), "y", stat="count", **how)
    assert counts[limits].iloc[1].tolist() == pytest.approx(expected)
    yes = one(sample, stat="proportion", **how)
    assert (yes[limits].tolist(), yes.interval) == (pytest.approx(expected / 1000), "gamma")
    no = one(sample.assign(y=sample.y == 0), stat="proportion", **how)
    assert no[limits].tolist() == pytest.approx(1 - expected[::-1] / 1000)
    with pytest.raises(so.InputError, match="Use stat='count'"):
        so.estimate(sample.assign(part=sample.index % 2), "y", by="part", stat="proportion", **how)


@pytest.mark.parametrize(
    "options",
    [{"estimator": name, "stat": "total"} for name in ("difference", "ratio", "regression")]
    + [{"stat": "ratio"}],
)
def test_an_error_in_a_take_all_unit_is_no_variation(options):
    sample = toy()[2]
    with notice("shows no variation"):
        found = one(sample.assign(y=sample.y.where(sample.id != 995, 0)), x="x", **options)
    assert found.se == 0
    assert np.isnan(found.ci_low)


def test_the_usual_interval_names_the_others_where_few_values_differ(clean):
    sample = with_errors(clean, 10, 4, 7)
    audited = sample.assign(y=sample.x - sample.y)
    for table, options in [
        (sample, {}),
        (audited, {}),
        (audited, {"x": "x", "estimator": "ratio"}),
    ]:
        with notice("few sampled values differ from 0 or from x.*gamma.*beta"):
            one(table, **options)
    with notice("few sampled units are on one side.*beta"):
        one(sample.assign(y=sample.y > 0), stat="proportion")
    assert notices(one, sample, "x")[1] == ""


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"interval": "beta"}, "for a proportion"),
        ({"interval": "gamma", "stat": "quantile"}, "for a total, a mean"),
        ({"interval": "gamma", "estimator": "ratio", "x": "x"}, "estimator='difference'"),
        ({"interval": "gamma", "missing": "ratio"}, "Leave missing='ratio'"),
    ],
)
def test_bad_options(clean, options, text):
    with pytest.raises(so.InputError, match=text):
        one(clean, **options)
