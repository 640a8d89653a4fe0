"""A sample's rows against the units in its record."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.files.write.write_table import write_table

from ..conftest import EXAMPLE
from ..designs.test_documents import STORED
from ..estimation.samples import notice, notices, one, quietly
from ..sampling.test_id_spellings import as_released

FRAMES = {"id": ["farm_id", "area", "harvest"], "label": ["farm_id", "area"], "size": ["area"]}


@pytest.fixture(scope="module")
def draw():
    farms = pd.read_csv(EXAMPLE)
    design = so.stratify(farms, "area", strata=3, n=60)

    def select(seed, kind="id"):
        id = "farm_id" if kind == "id" else None
        sample = so.select(farms[FRAMES[kind]], design, seed=seed, id=id)
        assert sample.attrs["draw"]["units"]["kind"] == kind
        return sample

    return select


def swapped(sample):
    """With the first row of stratum 1 in place of its second."""
    rows, (first, second) = np.arange(len(sample)), np.flatnonzero(sample.stratum == 1)[:2]
    rows[second] = first
    return sample.iloc[rows], sample.iloc[first], sample.iloc[second]


@pytest.mark.parametrize("missing", ["error", "reweight", "drop"])
def test_a_doubled_and_a_lost_unit_are_named(draw, missing):
    sample, doubled, lost = swapped(draw(1))
    text = f"Repeated: farm_id {doubled.farm_id} .*Lost: farm_id {lost.farm_id}"
    with pytest.raises(so.InputError, match=text):
        one(sample, "area", missing=missing)


@pytest.mark.parametrize(("kind", "name"), [("label", "farm_id"), ("size", "area")])
def test_a_draw_without_ids_is_checked_too(draw, kind, name):
    sample, doubled, _ = swapped(draw(1, kind))
    with pytest.raises(so.InputError, match=f"Repeated: {name} {doubled[name]}"):
        one(sample, "area")
    with notice(f"may not be the one.*Not drawn, or not in that stratum: {name}"):
        one(draw(1, kind), "area", draw=draw(2, kind))
    assert "F0" not in sample.attrs["draw"]["units"]["keys"]


def test_another_seed_s_record_is_refused(draw):
    sample, other = draw(1), draw(2)
    stranger = sample.farm_id[~sample.farm_id.isin(other.farm_id)].iloc[0]
    with pytest.raises(
        so.InputError, match=f"Not drawn, or not in that stratum: farm_id {stranger}"
    ):
        one(sample, "area", draw=other)


def test_units_that_changed_strata_are_refused(draw):
    sample, added = draw(1), ["stratum", "stratum_size", "probability", "weight"]
    pair = [sample.stratum.idxmin(), sample.stratum.idxmax()]
    sample.loc[pair, added] = sample.loc[pair[::-1], added].set_axis(pair)
    with pytest.raises(so.InputError, match="not in that stratum"):
        one(sample, "area")


def test_lost_units_are_named_and_unchecked_ones_owned_up_to(draw):
    sample = draw(1)
    with pytest.raises(so.InputError, match=f"has lost 1 row.*{sample.farm_id.iloc[0]}"):
        one(sample.iloc[1:], "area")
    with notice("no column 'farm_id', so the units were not checked"):
        one(sample.rename(columns={"farm_id": "code"}), "area")


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
def test_a_sample_that_was_saved_and_sorted_passes(draw, kind, ending, tmp_path):
    write_table(draw(1, kind).sort_values("area"), path := tmp_path / f"s.{ending}")
    quietly(so.read_frame(path), "area", draw=draw(1, kind))


@pytest.mark.parametrize(
    "ids", [["1.1", "1.10", "1.2"], pd.date_range("2020-01-01", periods=3), ["a\nb", " c", "d"]]
)
def test_ids_that_a_file_respells_pass(ids, tmp_path):
    frame = pd.DataFrame({"id": ids, "h": 1, "y": [1, 2, 4]})
    sample = so.select(frame, so.allocate(frame, "h", n=3), seed=1, id="id")
    write_table(sample, tmp_path / "s.csv")
    quietly(so.read_frame(tmp_path / "s.csv"), draw=sample)


def test_a_released_record_shows_what_it_can(draw):
    sample, record = draw(1), as_released(draw(1).attrs["draw"])
    quietly(sample, "area", draw=record)
    with pytest.raises(so.InputError, match=f"Repeated: farm_id {swapped(sample)[1].farm_id}"):
        one(swapped(sample)[0], "area", draw=record)
    told = notices(one, draw(2), "area", draw=record)[1]
    named = told.partition("Not drawn with its seed: farm_id ")[2].split(", ")[:5]
    assert set(named) <= set(draw(2).farm_id) - set(sample.farm_id)
    with notice("fingerprint of their ids, strata and sizes is another"):
        one(sample.assign(area=sample.area + 1), "area", draw=record)
    by_row = draw(1, "label")
    with notice("Repeated in every column: farm_id"):
        one(swapped(by_row)[0], "area", draw=as_released(by_row.attrs["draw"]))


@pytest.mark.parametrize("name", ["by_id", "by_row", "systematic"])
def test_stored_samples_pass(name):
    sample = so.read_frame(STORED / f"{name}.csv")
    assert "record" not in notices(one, sample, "x", draw=STORED / f"{name}.draw.json")[1]


def test_a_damaged_list_is_refused(draw):
    sample = draw(1)
    sample.attrs["draw"]["units"]["keys"] = "F0001"
    with pytest.raises(so.InputError, match="damaged: its list of units"):
        one(sample, "area")


def test_checking_loads_no_numba(run, farms, tmp_path):
    so.stratify(farms, "area", strata=3, n=60).save(design := tmp_path / "d.json")
    run("select", EXAMPLE, "--design", design, "--id", "farm_id", "--out", tmp_path / "s.csv")
    new = ["estimate", str(tmp_path / "s.csv"), "--y", "harvest", "--x", "area"]
    calls = [
        [*new, "--estimator", "ratio", "--by", "region", "--frame", str(EXAMPLE)],
        [*new, "--interval", "gamma"],
        ["estimate", str(STORED / "by_id.csv"), "--y", "x"],
        ["collect", str(tmp_path / "s.csv"), str(EXAMPLE)],
    ]
    code = (
        "import sys; from stratopt.cli import app\n"
        f"assert [app(own, standalone_mode=False) for own in {calls}] == [None] * 4\n"
        "assert not {'numba', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_recoded_ids_and_spares_in_the_place_of_others_get_only_a_notice(farms):
    sample = so.select(farms, so.stratify(farms, "area", strata=3, n=60), seed=1, id="farm_id")
    expected = so.estimate(sample, "harvest").estimate[0]
    with pytest.warns(so.StratoptWarning, match="sizes are those drawn, but not its 'farm_id'"):
        assert so.estimate(sample.assign(farm_id=range(60)), "harvest").estimate[0] == expected
    spare, row = so.spares(farms, sample, 1).iloc[0], (sample.stratum == 1).idxmax()
    sample.loc[row, farms.columns] = spare[farms.columns]
    with pytest.warns(so.StratoptWarning, match=f"unless as spares: farm_id {spare.farm_id}"):
        assert so.estimate(sample, "harvest").estimate[0] != expected


@pytest.mark.parametrize("options", [{"rotate": 0.5}, {"prn": "p"}])
def test_no_unit_passes_for_a_spare_where_the_seed_cannot_show_it(farms, options):
    frame = farms.assign(p=np.random.default_rng(0).random(len(farms)))
    design = so.stratify(frame, "area", strata=3, n=60)
    sample = so.select(frame, design, seed=1, id="farm_id", **options)
    sample.loc[sample.index[0], ["farm_id", "area"]] = "F9999", 1e6
    with pytest.raises(so.InputError, match="Not drawn.*F9999"):
        so.estimate(sample, "harvest")
