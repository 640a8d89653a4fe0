"""Totals of x from the design or the frame; weights in place of sizes; Satterthwaite's interval."""

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..sampling.test_id_spellings import as_released
from .samples import notice, notices, one, quietly, sample_of, television, toy

RATIO = {"stat": "total", "x": "area", "estimator": "ratio"}


@pytest.mark.parametrize(
    "options", [{}, {"y": "harvest"}, {"model": so.Linear(0, 4, 1, 2)}, {"take_none": True}]
)
def test_x_total_is_the_design_s_over_the_sampled_strata(farms, options):
    design = so.stratify(farms, "area", strata=4, n=20, **options)
    sample = so.select(farms, design, seed=1)
    total = farms.area[design.table.sample_size.to_numpy()[design.assign(farms) - 1] > 0].sum()
    assert (total < farms.area.sum()) == ("take_none" in options)
    for known in ({}, {"frame": farms}):
        found = one(sample, "harvest", **RATIO, **known)
        assert (found.estimator, found.x_total) == ("ratio", pytest.approx(total))
    released = as_released(sample.attrs["draw"])
    if options.keys() & {"y", "model"}:  # the design's own means are not of x
        with pytest.raises(so.InputError, match="needs x_total"):
            one(sample, "harvest", draw=released, **RATIO)
    else:
        assert one(sample, "harvest", draw=released, **RATIO).x_total == pytest.approx(total)


def test_a_reused_design_gives_the_new_frame_s_total(farms):
    sample = so.select(farms[500:], so.stratify(farms, "area", strata=3, n=50), seed=1, reuse=True)
    assert one(sample, "harvest", **RATIO).x_total == pytest.approx(farms.area[500:].sum())
    with pytest.raises(so.InputError, match="needs x_total"):
        one(sample, "harvest", draw=as_released(sample.attrs["draw"]), **RATIO)


def test_an_x_total_that_disagrees_is_noticed():
    sample, book = toy()[2], {"x": "x", "estimator": "difference", "stat": "total"}
    with notice("27,315 against 28,015"):
        assert one(sample, x_total=27_315, **book).estimate == 27_315
    assert "x_total" not in notices(one, sample, x_total=28_015, **book)[1]


@pytest.mark.parametrize("estimator", ["difference", "ratio", "regression"])
def test_a_domain_is_estimated_against_its_own_total(farms, estimator):
    design = so.stratify_domains(farms, "area", "region", strata=2, n=120)
    sample, book = so.select(farms, design, seed=1), {"x": "area", "estimator": estimator}
    totals = farms.groupby("region").area.sum()
    west = pd.DataFrame(sample[sample.region == "West"].to_dict("list"))
    for stat in ("total", "mean"):
        alone = one(west, "harvest", stat=stat, x_total=totals["West"], **book)
        for known in ({}, {"frame": farms}, {"x_total": totals}):
            found = so.estimate(sample, "harvest", stat=stat, by="region", **book, **known).iloc[-1]
            assert (found.estimate, found.se) == pytest.approx((alone.estimate, alone.se))
    crops = so.estimate(sample, "harvest", stat="total", by="crop", frame=farms, **book)
    means = so.estimate(sample, "harvest", by="crop", frame=farms, **book)
    assert crops.x_total.tolist() == pytest.approx(
        farms.groupby("crop").area.sum()[crops.crop].tolist()
    )
    assert (crops.se / means.se).tolist() == pytest.approx(
        farms.crop.value_counts()[crops.crop].tolist()
    )


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (lambda f: {"by": "crop"}, "needs x_total.*each domain.*--frame"),
        (lambda f: {"frame": f[1:]}, "1,999 rows, not 2,000"),
        (lambda f: {"frame": f.assign(area=f.area + 1)}, "adds up to"),
        (lambda f: {"frame": f.assign(crop="rye"), "by": "crop"}, "frame has no total for beans"),
        (lambda f: {"x_total": {"soy": 5}, "by": "crop"}, "x_total has no total for beans"),
        (lambda f: {"x_total": {"soy": 5}}, "Name their column with by"),
    ],
)
def test_totals_that_are_not_known(farms, options, text):
    sample = so.select(farms, so.stratify(farms, "area", strata=3, n=60), seed=1)
    with pytest.raises(so.InputError, match=text):
        so.estimate(sample, "harvest", **RATIO, **options(farms))


def test_a_weight_gives_the_size_of_each_stratum():
    sample = television().assign(w=7.75).drop(columns="stratum_size")
    pd.testing.assert_frame_equal(quietly(sample, weight="w"), quietly(television()))
    assert one({"y": [2, 4, 6, 8], "w": [2.5] * 4}, weight="w", stat="total").se == pytest.approx(
        10
    )
    thirds = one({"y": [1, 2, 3], "w": [3.3333333] * 3}, weight="w", stat="total")
    assert thirds.estimate == pytest.approx(20, rel=1e-12)
    for change, options, text in [
        ({"w": np.r_[8, [7.75] * 39]}, {}, "varies within stratum A"),
        ({"w": 0.5}, {}, "add up to the population"),
        ({}, {"population_size": 310}, "not both"),
    ]:
        with pytest.raises(so.InputError, match=text):
            one(sample.assign(**change), weight="w", **options)


def test_satterthwaite_s_interval_and_its_notice():
    sample = sample_of(a=(100, [1, 3]), b=(21, range(50, 70)))
    with notice("interval='satterthwaite'"):
        usual = one(sample, stat="total")
    wider = quietly(sample, stat="total", interval="satterthwaite").iloc[0]
    parts = np.array([100**2 * 0.98, 21 * 35 / 20])
    assert wider.df == pytest.approx(parts.sum() ** 2 / (parts**2 / [1, 19]).sum())
    assert [round(estimate.ci_high - estimate.estimate) for estimate in (usual, wider)] == [
        207,
        1238,
    ]
    assert (usual.df, wider.interval) == (20, "satterthwaite")
    assert quietly(
        television(), by="stratum", interval="satterthwaite"
    ).df.tolist() == pytest.approx([19, 7, 11])


@pytest.fixture
def drawn(farms):
    return so.select(farms, so.stratify(farms, "area", strata=4, n=80), seed=1, id="farm_id")


def test_domain_totals_must_add_up_to_the_design_s(farms, drawn):
    totals, options = farms.groupby("region").area.sum(), {"by": "region", **RATIO}
    assert "adds up to" not in notices(so.estimate, drawn, "harvest", x_total=totals, **options)[1]
    totals["East"] *= 10
    assert "adds up to" in notices(so.estimate, drawn, "harvest", x_total=totals, **options)[1]


def test_the_frame_s_totals_are_refused_for_values_that_were_changed(farms, drawn):
    edited = drawn.assign(
        area=drawn.area.mask(drawn.stratum.duplicated() < (drawn.stratum == 2), 0)
    )
    with pytest.raises(so.InputError, match="changed after the draw, in stratum 2"):
        so.estimate(edited, "harvest", **RATIO)
    assert "was changed" in notices(so.estimate, edited, "harvest", x_total=2e5, **RATIO)[1]
    moved = drawn.assign(region=drawn.region.replace("West", "North"))
    with pytest.raises(so.InputError, match="'area' or 'region' differs from the frame's"):
        so.estimate(moved, "harvest", by="region", frame=farms, **RATIO)
    for kept in (drawn.astype({"area": np.float32}), drawn.assign(area=drawn.area.round())):
        for known in ({}, {"frame": farms}):
            assert one(kept, "harvest", **RATIO, **known).x_total == pytest.approx(farms.area.sum())


@pytest.mark.parametrize(("cell", "message"), [(np.inf, "infinite"), ("#DIV/0!", "#DIV/0!")])
def test_a_bad_size_is_named_where_it_would_fill_a_gap(drawn, cell, message):
    sample = drawn.assign(area=[cell, *drawn.area[1:]], harvest=[*drawn.harvest[:-1], np.nan])
    with pytest.raises(so.InputError, match=message):
        so.estimate(sample, "harvest", missing="ratio")
