"""Samples from select, whose draw is on record."""

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .samples import one, quietly


@pytest.fixture
def design(farms):
    return so.stratify(farms, "area", strata=4, n=120)


@pytest.fixture
def sample(farms, design):
    return so.select(farms, design, seed=1)


def unrecorded(sample):
    bare = sample.copy()
    bare.attrs = {}
    return bare


def test_a_fresh_sample_needs_no_options_and_is_left_unchanged(sample):
    total = quietly(sample, "harvest", stat="total").iloc[0]
    assert total.estimate == pytest.approx(sample.weight @ sample.harvest)
    assert sample.attrs["draw"]["seed"] == 1


def test_the_prefix_comes_from_the_record(farms, design, sample):
    prefixed = so.select(farms.assign(stratum=0), design, seed=1, prefix="s_")
    expected = so.estimate(sample, "harvest")
    pd.testing.assert_frame_equal(quietly(prefixed, "harvest"), expected)
    with pytest.warns(so.StratoptWarning, match="no record of its draw. It covers 2,000 units"):
        found = so.estimate(unrecorded(prefixed), "harvest", prefix="s_")
    pd.testing.assert_frame_equal(found, expected)
    pd.testing.assert_frame_equal(quietly(unrecorded(prefixed), "harvest", draw=prefixed), expected)


def test_the_part_of_the_frame_left_out_is_named(farms):
    farms.loc[:2, "area"] = np.nan
    design = so.stratify(farms, "area", strata=4, n=20, take_none=True, missing="drop")
    skipped = design.table.query("sample_size == 0").population_size.item()
    with pytest.warns(so.StratoptWarning, match=f"{skipped} units in a take-none.* 3 units that"):
        one(so.select(farms, design, seed=1), "harvest")


def test_a_systematic_draw_is_noticed(farms, design):
    with pytest.warns(so.StratoptWarning, match="systematic"):
        one(so.select(farms, design, seed=1, method="systematic"), "harvest")


@pytest.mark.parametrize("prepare", [pd.DataFrame.copy, unrecorded])
def test_a_filtered_sample_is_refused_or_taken_as_a_domain(sample, prepare):
    west = prepare(sample[sample.region == "West"])
    with pytest.raises(so.InputError, match="has lost .* rows.*use by"):
        one(west, "harvest")
    with pytest.warns(so.StratoptWarning, match="only units like those that are left"):
        found = one(west, "harvest", stat="total", missing="drop")
    expected = so.estimate(sample, "harvest", stat="total", by="region").iloc[-1]
    assert (found.estimate, found.se, found.df) == pytest.approx(
        (expected.estimate, expected.se, expected.df)
    )
    with pytest.raises(so.InputError, match="needs every row"):
        one(west, "area", missing="drop", post_stratum="region", post_stratum_size={"West": 500})


def test_deleted_rows_are_reweighted_as_blank_ones_are(sample):
    blanked = sample.assign(harvest=sample.harvest.where(np.arange(len(sample)) % 5 > 0))
    tables = [so.estimate(s, "harvest", missing="reweight") for s in (blanked, blanked.dropna())]
    pd.testing.assert_frame_equal(*tables)


def test_a_lost_stratum_is_noticed(sample):
    rest = sample[sample.stratum != 4]
    for missing in ("error", "reweight"):
        with pytest.raises(so.InputError, match="all of stratum 4"):
            one(rest, "harvest", missing=missing)
    with pytest.warns(so.StratoptWarning, match="all of stratum 4"):
        total = one(rest, "harvest", stat="total", missing="drop")
    assert total.estimate == pytest.approx(rest.weight @ rest.harvest)


@pytest.mark.parametrize("prepare", [pd.DataFrame.copy, unrecorded])
def test_repeated_rows_are_refused(sample, prepare):
    repeated = sample.iloc[[*range(len(sample)), int(sample.stratum.argmin())]]
    with pytest.raises(so.InputError, match="Stratum 1 has more rows than were drawn"):
        one(prepare(repeated), "harvest")


def test_the_record_of_another_sample_is_refused(sample):
    with pytest.raises(so.InputError, match="belongs to another sample"):
        one(sample.assign(stratum_size=sample.stratum_size + 1), "harvest")


def test_other_strata_may_be_named_but_lost_rows_are_still_noticed(sample):
    renamed = sample.assign(group=sample.stratum)
    assert quietly(renamed, "harvest", stratum="group").se[0] == one(sample, "harvest").se
    with pytest.warns(so.StratoptWarning, match="The draw had 120 units and this sample has 119"):
        one(renamed.iloc[1:], "harvest", stratum="group")


@pytest.mark.parametrize("column", ["weight", "probability"])
def test_adjusted_weights_are_not_ignored_in_silence(sample, column):
    adjusted = unrecorded(sample).assign(**{column: sample[column] * 0.873})
    with pytest.warns(so.StratoptWarning, match=f"'{column}' is not"):
        assert one(adjusted, "harvest").estimate == one(sample, "harvest").estimate


def test_a_gap_in_the_strata_is_noticed_without_the_record(sample):
    with pytest.warns(so.StratoptWarning, match="no stratum 2, and no record"):
        one(unrecorded(sample[sample.stratum != 2]), "harvest")


def test_a_damaged_record_is_refused(sample):
    del sample.attrs["draw"]["left_out"]
    with pytest.raises(so.InputError, match="draw record is damaged"):
        one(sample, "harvest")
