"""Sizes that are areas, shares or counts that are not whole."""

import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .samples import notice, notices, one, quietly, sample_of, television

FIGURES = ["estimate", "se", "ci_low", "ci_high", "deff", "df"]


def points(forest=60.4, other=140.2):
    return sample_of(forest=(forest, np.arange(50) < 40), other=(other, np.arange(100) < 3))


@pytest.mark.parametrize(
    "sizes", [{}, {"stratum_size": {"forest": 60.4, "other": 140.2}}, {"weight": "km2"}]
)
def test_strata_known_by_area(sizes):
    sample = points().assign(km2=np.repeat([60.4 / 50, 140.2 / 100], [50, 100]))
    found = quietly(sample, stat="total", fpc=False, **sizes).iloc[0]
    assert (found.estimate, found.se) == pytest.approx((52.526, 4.206), abs=5e-4)
    with notice("60.4 is not whole.*--no-fpc"):
        assert one(sample, stat="total", **sizes).se < 2


def test_shares_and_an_area_that_equals_the_number_of_points():
    shares = quietly(points(60.4 / 200.6, 140.2 / 200.6), fpc=False).iloc[0]
    assert (shares.estimate, shares.se) == pytest.approx((52.526 / 200.6, 4.206 / 200.6), rel=1e-4)
    sample = points(50, 100).astype({"y": float})
    assert one(sample, fpc=False).se > one(sample).se == 0
    sample.loc[0, "y"] = np.nan
    assert "take-all" not in notices(one, sample, fpc=False, missing="reweight")[1]
    with pytest.raises(so.InputError, match="variance of stratum b"):
        one(sample_of(a=(3, [1, 2]), b=(1, [5])), fpc=False)


def test_a_number_of_plots_that_is_not_whole():
    plots, size = {"y": [190, 180, 150, 160, 170]}, 450_000 / 810
    found = quietly(plots, stat="total", population_size=size, fpc=True).iloc[0]
    assert found.estimate == pytest.approx(94_444.4, abs=0.05)
    assert found.se == pytest.approx(size * np.sqrt((1 - 5 / size) * 250 / 5))
    with notice("555.5555556 is not whole"):
        assert one(sample_of(a=(size, plots["y"])), stat="total").se == found.se


def test_post_strata_known_by_area():
    sample = points()[["stratum", "y"]].rename(columns={"stratum": "mapped"})
    areas = {"forest": 60.4, "other": 140.2}
    post = {"stat": "total", "post_stratum": "mapped", "post_stratum_size": areas}
    found = quietly(sample, population_size=200.6, fpc=False, **post).iloc[0]
    assert found.estimate == pytest.approx(52.526)
    assert found.se**2 == pytest.approx(150 / 149 * (60.4**2 * 0.16 / 50 + 140.2**2 * 0.0291 / 100))
    with notice("60.4 is not whole"):
        one(sample, population_size=201, **post)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "side"},
        {"stat": "ratio", "x": "x"},
        {"stat": "quantile"},
        {"stat": "variance"},
        {"y": "rare", "stat": "proportion"},
        {"y": "rare", "stat": "proportion", "interval": "beta"},
        {"y": "rare", "interval": "gamma", "x": "x"},
        {"status": "outcome"},
        {"status": "outcome", "missing": "ratio", "x": "x"},
        {"post_stratum": "side", "post_stratum_size": "side_size"},
        {"y": "rare", "stat": "table", "interval": "beta", "post_stratum": "side"},
        {"post_stratum": "side", "post_variance": "textbook", "stratum": "all"},
    ],
)
def test_without_the_correction_every_figure_is_that_of_an_endless_population(options):
    outcome = np.resize(["responded"] * 6 + ["refused", "out_of_scope"], 40)
    sample = television().assign(outcome=outcome, rare=lambda rows: rows.y > 44, all=1)
    sample["side_size"] = np.where(sample.side == "odd", 110, 200)
    if "post_stratum" in options:
        options = {**options, "post_stratum_size": "side_size"}
    if "stratum" in options:
        sample["stratum_size"] = 310

    def scaled(factor, **correction):
        sizes = {name: sample[name] * factor for name in ("stratum_size", "side_size")}
        return so.estimate(sample.assign(**sizes), **{"y": "y", **options}, **correction)[FIGURES]

    pd.testing.assert_frame_equal(scaled(1 / 310, fpc=False), scaled(10**10), rtol=1e-8)


def test_on_the_command_line(run, tmp_path):
    points().astype({"y": int}).to_csv(path := tmp_path / "points.csv", index=False)
    asked = "estimate", path, "--y", "y", "--stat", "total"
    (row,) = json.loads(run(*asked, "--no-fpc", "--json").stdout)
    assert row["se"] == pytest.approx(4.206, abs=5e-4)
    assert "No finite population correction" in run(*asked, "--no-fpc").stdout
    assert "not whole" in run(*asked).stderr
    assert "not whole" not in run(*asked, "--fpc").stderr
    assert "contradict" in run(*asked, "--fpc", "--no-fpc", status=2).stderr
