"""`max_strata`, as users meet it. tests/boundaries/test_partitions.py checks the optimum."""

import json
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.boundaries.partitions import search
from stratopt.frames import pieces
from stratopt.planners.remake import recipe_of, remake, same_design

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

CELLS, CVS = ["crop", "size"], {"area": 0.05, "harvest": 0.05}
GROUPED = {"max_strata": 4, "within": "region"}
STORED = Path(__file__).parent.parent / "stored" / "format3"


@pytest.fixture
def frame(farms):
    return farms.assign(size=np.digitize(farms["area"], [10, 25, 50, 100, 200, 500]))


@pytest.fixture
def design(frame):
    return so.allocate(frame, CELLS, cv=CVS, **GROUPED)


def cv_from_units(frame, design, y, ddof=1):
    groups = frame.groupby(design.assign(frame[design.settings["stratum"]]))[y]
    sizes = groups.size()
    taken = design.table.set_index("stratum")["sample_size"][sizes.index]
    return (
        np.sqrt((sizes * (sizes / taken - 1) * groups.var(ddof).fillna(0)).sum()) / frame[y].sum()
    )


def by_cell(frame, y):
    groups = frame.groupby(["region", *CELLS])[y]
    return groups.size(), groups.std().fillna(0), groups.mean()


@pytest.mark.parametrize("row", range(3))
def test_reference_rows(shared, row):
    known = pd.read_csv(shared / "reference/grouped_cells.csv").iloc[row]
    frame = pd.read_csv(shared / "data" / known["file"])
    cvs = {y: float(cv) for y, cv in (pair.split("=") for pair in known["cv"].split())}
    limits = [{"y": y, "region": r, "cv": cvs[y]} for y in cvs for r in frame["region"].unique()]
    design = so.allocate(
        frame, known["cells"].split(), limits=limits, max_strata=10, within="region", ddof=0
    )
    assert design.sample_size <= 0.98 * known["known_n"]
    assert (design.optimal, design.lower_bound) == (False, None)
    assert design.table["region"].value_counts().max() <= 10
    for _, region in frame.groupby("region"):
        assert all(cv_from_units(region, design, y, ddof=0) <= cv for y, cv in cvs.items())
    assert pd.isna(known["ungrouped_n"]) or (
        design.details["ungrouped_sample_size"] == known["ungrouped_n"]
    )


def test_the_design_lists_its_cells_and_what_they_saved(frame, design):
    cells, table = design.cells, design.table
    assert list(cells) == ["region", *CELLS, "stratum", "population_size"]
    assert (frame.merge(cells, "left")["stratum"] == design.assign(frame)).all()
    assert cells.groupby("stratum").size().tolist() == table["cells"].tolist()
    assert table.groupby("region")["mean"].is_monotonic_increasing.all()
    assert design.precision["cv"].tolist() == pytest.approx(
        [cv_from_units(frame, design, y) for y in CVS]
    )
    apart = so.allocate(frame, ["region", *CELLS], cv=CVS)
    saving = f"{1 - design.sample_size / apart.sample_size:.1%}"
    assert f"would be {apart.sample_size}: grouping saves {saving}" in repr(design)
    assert apart.cells.empty


def test_a_group_has_its_units_mean_cost_and_response_rate(frame):
    frame = frame.assign(price=1 + frame["size"] / 2, rate=1 - frame["size"] / 50)
    rates = frame.groupby(["region", *CELLS])["rate"].first()
    for target in ({"n": 80}, {"budget": 200}):
        design = so.allocate(
            frame, CELLS, y="area", cost="price", response_rate=rates, **target, **GROUPED
        )
        means = frame.groupby(design.assign(frame))[["price", "rate"]].mean()
        assert design.table[["cost", "response_rate"]].to_numpy() == pytest.approx(means.to_numpy())
    assert 195 < design.cost <= 200


def test_a_fixed_n_that_the_cells_alone_could_not_take(frame):
    design = so.allocate(frame, CELLS, y="area", n=40, **GROUPED)
    assert (design.sample_size, design.details["ungrouped_objective"]) == (40, None)
    assert f"min_n alone would take {by_cell(frame, 'area')[0].clip(upper=2).sum()} " in repr(
        design
    )


def test_domains_with_limits_share_max_strata_and_are_never_crossed(frame):
    limits = [{"y": "area", "region": region, "cv": 0.1} for region in ("North", "West")]
    options = {"cv": {"area": 0.04}, "limits": limits}
    design = so.allocate(frame, ["region", *CELLS], max_strata=9, **options)
    regions = design.cells.groupby("stratum")["region"].agg(frozenset)
    assert len(regions) == 9
    assert all(found in ({"North"}, {"West"}) or found <= {"East", "South"} for found in regions)
    assert {"East", "South"} in regions.tolist()
    assert cv_from_units(frame[frame["region"] == "West"], design, "area") <= 0.1
    with pytest.raises(so.InfeasibleError, match="3 domains.*max_strata=2 is too few"):
        so.allocate(frame, ["region", *CELLS], max_strata=2, **options)


def test_domains_that_share_max_strata_do_better_than_with_equal_shares(frame):
    cvs = {"North": 0.02, "West": 0.02, "East": 0.3, "South": 0.3}
    limits = [{"y": "area", "region": region, "cv": cv} for region, cv in cvs.items()]
    equal = so.allocate(frame, CELLS, limits=limits, max_strata=3, within="region")
    shared = so.allocate(frame, ["region", *CELLS], limits=limits, max_strata=12)
    assert len(shared.table) == 12
    assert shared.sample_size < 0.8 * equal.sample_size


def test_a_dozen_cells_in_each_domain_are_proven(frame):
    frame = frame[frame["crop"] != "tea"].assign(size=lambda f: f["size"].clip(1, 4))
    limits = [{"y": y, "region": r, "cv": 0.15} for y in CVS for r in frame["region"].unique()]
    both = {"limits": limits, "cv": {"area": 0.07}}
    for target in ({"limits": limits}, {"cv": CVS}, both, {"y": "harvest", "n": 90}):
        design = so.allocate(frame, CELLS, max_strata=6, within="region", **target)
        assert len(design.cells) == 48
        assert "Proven optimal: no grouping of the cells" in repr(design)


def test_one_stratum_for_each_label_is_plain_allocation(frame):
    design = so.allocate(frame, CELLS, cv=CVS, max_strata=1, within="region")
    plain = so.allocate(frame, "region", cv=CVS)
    assert (design.sample_size, design.optimal) == (plain.sample_size, True)


def test_room_for_every_cell_is_never_worse_than_the_cells(frame):
    design = so.allocate(frame, ["region", *CELLS], y="harvest", cv=0.01, max_strata=1000)
    assert design.sample_size <= design.details["ungrouped_sample_size"]


def test_summaries_give_the_design_of_their_frame(frame, run, tmp_path):
    sizes, sds, means = by_cell(frame, "harvest")
    expected = so.allocate(frame, CELLS, y="harvest", cv=0.05, **GROUPED).cells["stratum"].tolist()
    design = so.allocate_sizes(sizes, sds, means=means, cv=0.05, **GROUPED)
    assert design.cells["stratum"].tolist() == expected
    options = {"means": means.to_numpy(), "cv": 0.05, "max_strata": 4, "within": "label_1"}
    numbered = so.allocate_sizes(sizes.to_dict(), sds.to_numpy(), **options)
    assert numbered.cells["stratum"].tolist() == expected
    summary = pd.DataFrame({"population_size": sizes, "sd": sds, "mean": means})
    summary.to_csv(path := tmp_path / "summary.csv")
    flags = "--stratum", "crop", "--stratum", "size", "--within", "region", "--max-strata", 4
    printed = json.loads(run("allocate", path, "--summary", *flags, "--cv", "5%", "--json").stdout)
    assert printed["details"]["cells"]["stratum"] == expected
    assert printed["details"]["label_columns"] == ["region"]
    assert same_design(remake(recipe_of(design, None, None)), design)


def test_row_order_threads_and_pieces_do_not_change_the_design(
    frame, design, tmp_path, monkeypatch
):
    shuffled = frame.sample(frac=1, random_state=0)
    shuffled.to_parquet(path := tmp_path / "farms.parquet", row_group_size=300)
    monkeypatch.setattr(pieces, "MANY_ROWS", 1)
    monkeypatch.setattr(pieces.ManyPieces, "gathered", None)
    monkeypatch.setattr(search, "worker_count", lambda _: 3)
    for source in (shuffled, path, dd.from_pandas(shuffled, npartitions=11)):
        again = so.allocate(source, CELLS, cv=CVS, **GROUPED)
        pd.testing.assert_frame_equal(again.cells, design.cells)
        pd.testing.assert_frame_equal(again.table, design.table, rtol=1e-12)
        assert again.fingerprint == design.fingerprint


def test_pieces_that_are_incomplete_or_disagree(frame):
    frame = frame.sort_values("region", ignore_index=True)
    frame.loc[:599, "harvest"] = np.nan
    parts = dd.from_pandas(frame, npartitions=8)
    options = {"y": "harvest", "n": 200, "missing": "drop", "merge_below": 10}
    whole, streamed = (so.allocate(data, CELLS, **options) for data in (frame, parts))
    pd.testing.assert_frame_equal(streamed.table, whole.table, rtol=1e-12)
    assert streamed.dropped == 600
    by_region = dd.from_pandas(frame.set_index("region", drop=False).rename_axis(None), 4)
    with pytest.raises(so.InputError, match="no one label in 'region'"):
        so.allocate(by_region, "crop", limits=[{"y": "area", "region": "West", "cv": 0.2}])


def test_a_time_limit_ends_the_search_with_a_design(frame, design, monkeypatch):
    for name in ("_MOVES_PER_CELL", "_MOVES_PER_PAIR", "_MOST_MOVES"):
        monkeypatch.setattr(search, name, 1e15)  # years of work
    start = time.monotonic()
    hurried = so.allocate(frame, CELLS, cv=CVS, time_limit=0.05, **GROUPED)
    assert time.monotonic() - start < 60
    assert "time_limit ended the search" in hurried.notices[-1]
    assert all(cv_from_units(frame, hurried, y) <= cv for y, cv in CVS.items())


def test_from_the_design_to_an_estimate_and_a_report(frame, tmp_path):
    so.allocate(frame, CELLS, y="harvest", cv=0.05, **GROUPED).save(tmp_path / "design.json")
    design = so.Design.load(tmp_path / "design.json")
    sample = so.select(frame, design, seed=1, id="farm_id")
    assert sample.groupby("stratum").size().tolist() == design.table["sample_size"].tolist()
    total = so.estimate(sample, "harvest", stat="total")["estimate"][0]
    assert total == pytest.approx(sample["weight"] @ sample["harvest"])
    drawn = so.simulate(frame, design, "harvest", stat="total", draws=400, seed=1)
    promised = design.evaluate(frame, "harvest")["variance"][0]
    assert drawn["variance"][0] == pytest.approx(promised, rel=0.25)
    ticks = so.plot_design(design, frame).get_yticklabels()
    assert [tick.get_text() for tick in ticks[:2]] == ["1: East", "2: East"]
    so.report(frame, design, tmp_path / "report.html", draw=sample.attrs["draw"])
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("The cells of each stratum", "Every cell as a stratum", "--within region"):
        assert text in page


def test_a_cell_that_the_design_never_saw_is_named(frame, design):
    frame.loc[0, "size"] = 99
    with pytest.raises(so.InputError, match="region / crop / size East / soy / 99"):
        design.assign(frame)
    with pytest.raises(so.InputError, match="East / soy / 99"):
        so.select(frame, design, seed=1, reuse=True)


def test_the_command_exports_the_cells(frame, design, run, tmp_path):
    frame.to_parquet(path := tmp_path / "farms.parquet", row_group_size=500)
    asked = "allocate", path, "--stratum", "crop", "--stratum", "size", "--within", "region"
    asked += "--cv", "area=5%", "--cv", "harvest=5%", "--cells", tmp_path / "cells.csv"
    assert "--max-strata" in run(*asked, status=2).stderr
    for more in ((), ("--partitioned",)):
        run(*asked, "--max-strata", 4, *more)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "cells.csv"), design.cells)


def test_the_noise_notice_foretells_the_cv_on_new_values():
    random = np.random.default_rng(0)
    cell = np.arange(3000) % 1500
    frame = pd.DataFrame({"fine": cell, "coarse": cell % 30})
    for y in ("now", "later"):
        frame[y] = 100 + (cell % 30) / 3 + random.normal(0, 10, len(cell))
    with pytest.warns(so.StratoptWarning, match=r"fits the noise.* about \d+% higher"):
        design = so.allocate(frame, "fine", y="now", n=100, max_strata=8)
    rise = design.evaluate(frame, "later")["cv"][0] / design.cv
    assert rise > 1.3
    assert design.details["noise_factor"] == pytest.approx(rise, rel=0.1)
    assert not so.allocate(frame, "coarse", y="now", n=100, max_strata=8).notices
    single = so.allocate(frame[:300], "fine", y="now", n=30, max_strata=8)
    assert "Every cell is one unit" in single.notices[0]
    rise = single.evaluate(frame[:300], "later")["cv"][0] / single.cv
    assert single.details["noise_factor"] == pytest.approx(rise, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_strata": 0}, "max_strata must"),
        ({"max_strata": 2.5}, "max_strata must"),
        ({"within": "state"}, "no column 'state'"),
        ({"allocation": "proportional"}, "cannot be combined with max_strata"),
        ({"merge_below": 5}, "cannot be combined with max_strata"),
        ({"y": None, "sds": 3}, "means and standard deviations"),
        ({"n": 7}, "least n is 8"),
        ({"n": 2001}, "2,000 units in the population"),
        ({"max_n": 3}, "48 units that max_n"),
        (
            {"n": None, "cv": 0.01, "max_n": 3},
            "met by no design found with this max_strata and max_n",
        ),
        ({"n": None, "budget": 50}, "needs cost"),
        ({"stratum": "crop", "within": None, "min_n": [2, 2, 2, 3]}, "min_n differs"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(so.StratoptError, match=message):
        so.allocate(frame, **{"stratum": CELLS, "y": "area", "n": 60, **GROUPED, **options})


def test_within_alone_has_no_effect(frame):
    with pytest.warns(so.StratoptWarning, match="within .* needs max_strata"):
        assert len(so.allocate(frame, "crop", y="area", n=60, within="region").table) == 4


def test_a_stored_design_opens_and_gives_its_sample(frame):
    stored = json.loads((STORED / "grouped.json").read_text())
    assert so.Design.load(STORED / "grouped.json").to_dict() == stored
    sample = so.replay(frame, STORED / "grouped.draw.json")
    assert sample["farm_id"].tolist() == pd.read_csv(STORED / "grouped.csv")["farm_id"].tolist()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda cells: cells.pop("crop"), "lacks a column"),
        (lambda cells: cells["size"].pop(), "lacks a column"),
        (lambda cells: cells["size"].__setitem__(0, cells["size"][1]), "a cell twice"),
        (lambda cells: cells["size"].__setitem__(0, [1]), "no label or number"),
        (lambda cells: cells["stratum"].__setitem__(0, 99), "do not add up"),
        (lambda cells: cells["stratum"].__setitem__(0, "1"), "not a whole number"),
    ],
)
def test_damaged_cells_are_named(damage, message):
    document = json.loads((STORED / "grouped.json").read_text())
    damage(document["details"]["cells"])
    with pytest.raises(so.InputError, match=message):
        so.Design.from_dict(document)
