import json
import pickle

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.studies.batch import grid, jobs

OPTIONS = {"by": ["region", "crop"], "strata": [2, 3], "cv": 0.05}


def test_rows_come_in_a_fixed_order_and_failures_are_rows(farms):
    batch = so.stratify_many(farms, ["area", "farm_id"], workers=1, **OPTIONS)
    table = batch.table
    assert table[["x", "region", "crop", "strata"]].iloc[3].tolist() == ["area", "East", "corn", 3]
    alone = so.stratify(
        farms.query("region == 'East' and crop == 'corn'"), "area", strata=3, cv=0.05
    )
    assert (batch.designs[3], table["variance"][3]) == (alone, alone.variance)
    assert "most strata possible is 2" in table["error"][7]
    assert table["error"][32:].str.contains("F0001").all()
    pd.testing.assert_frame_equal(
        so.stratify_many(farms, ["area", "farm_id"], workers=3, **OPTIONS).table, table
    )


def test_a_model_that_raises_fails_only_its_rows(farms):
    table = so.stratify_many(
        farms,
        "area",
        by="region",
        strata=2,
        n=9,
        model=lambda x: x / (len(x) > 400) if len(x) > 400 else 1 / 0,
    ).table
    assert table["error"].fillna("").tolist() == ["", "ZeroDivisionError: division by zero", "", ""]


def test_an_interrupted_batch_resumes(farms, tmp_path, monkeypatch):
    path, solved, solve = tmp_path / "work.jsonl", [], jobs.solve_job
    expected = so.stratify_many(farms, "area", **OPTIONS).table

    def interrupt(*_):
        raise KeyboardInterrupt

    def count_and_solve(job, allowance):
        solved.extend(job.rows[job.rows != jobs.SETTLED].tolist())
        return solve(job, allowance)

    with monkeypatch.context() as patch:
        patch.setattr("stratopt.studies.batch.grid.tell", interrupt)
        with pytest.raises(KeyboardInterrupt):
            so.stratify_many(farms, "area", checkpoint=path, **OPTIONS)
    kept = len(path.read_text().splitlines()) - 1
    with path.open("a") as file:
        file.write('\n{"key": "cut sh')
    monkeypatch.setattr(grid, "solve_job", count_and_solve)
    resumed = so.stratify_many(farms, "area", checkpoint=path, **OPTIONS).table
    pd.testing.assert_frame_equal(resumed, expected)
    assert 0 < kept < expected["optimal"].sum() <= len(path.read_text().splitlines()) - 2
    solved.clear()
    changed = farms.assign(area=farms["area"].mask(farms.index == 0, 1.23))
    so.stratify_many(changed, "area", checkpoint=path, **OPTIONS)
    is_changed = (expected[["region", "crop"]] == farms.loc[0, ["region", "crop"]]).all(axis=1)
    assert is_changed.sum() == 2
    # A failure is not kept, since its cause may have passed.
    assert sorted(solved) == expected.index[is_changed | expected["error"].notna()].tolist()


def test_a_foreign_file_is_no_checkpoint(farms, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(so.InputError, match="not a stratopt batch checkpoint"):
        so.stratify_many(farms, "area", checkpoint=path, **OPTIONS)
    assert path.read_text() == "mine"


def test_the_corn_panel(shared, run, tmp_path):
    panel, out = shared / "data/ibge/corn_2000_2024_12states.csv", tmp_path / "corn.parquet"
    groups = "--by", "year", "--by", "uf", "--missing", "drop"
    run("batch", panel, "--x", "production_t", *groups, "--strata", 5, "--cv", "2%", "--out", out)
    assert pd.read_parquet(out)["optimal"].tolist() == [True] * 300
    assert list(tmp_path.iterdir()) == [out]


def most_strata(values):
    count = size = 0
    for tied in np.unique(values.dropna(), return_counts=True)[1]:
        count, size = (count + 1, 0) if size + tied >= 2 else (count, size + tied)
    return count


def test_every_crop(shared, run):
    crops = shared / "data/ibge/harvested_ha_2023_all_crops.csv"
    others = [
        word for name in ("ibge_code", "municipality", "uf") for word in ("--all-except", name)
    ]
    rows = json.loads(
        run(
            "batch", crops, *others, "--strata", 4, "--cv", "2%", "--missing", "drop", "--json"
        ).stdout
    )
    frame = pd.read_csv(crops)
    assert len(rows) == 71
    for row in rows:
        assert row["optimal"] == (row["error"] is None) == (most_strata(frame[row["x"]]) >= 4), row


@pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"cv": 0.05},
        {"n": 12, "min_n": 1, "y": "y"},
        {"cv": 0.2, "weight": "count", "response_rate": [0.6, 0.8, 1], "cost": [1, 2, 3]},
        {"n": 20, "take_all_above": 150, "certainty": "is_big", "certainty_response_rate": 0.5},
    ],
)
def test_groups_solved_together_get_the_designs_that_they_would_alone(options):
    random, size = np.random.default_rng(0), 3000
    frame = pd.DataFrame({"group": random.integers(-5, 55, size), "count": random.poisson(2, size)})
    frame["x"] = random.lognormal(3, 1, size).round()
    frame["y"], frame["is_big"] = frame["x"] * random.gamma(9, 1, size), random.random(size) < 0.01
    frame.loc[(frame["group"] == 7) | (frame.index % 97 == 0), "x"] = np.nan
    options = {"strata": 3, "missing": "drop", **options}
    batch = so.stratify_many(frame, "x", by="group", workers=1, **options)
    assert batch.table.loc[batch.table["error"].notna(), "group"].tolist() == [7]
    for design, (group, rows) in zip(batch.designs, frame.groupby("group"), strict=True):
        if group != 7:
            alone = so.stratify(rows, "x", **options)
            assert design.to_dict() == alone.to_dict()
            assert pickle.loads(pickle.dumps(design)) == design == alone


@pytest.mark.parametrize("checkpoint", [True, 3, ["a"], ""])
@pytest.mark.parametrize("study", [so.stratify_many, so.compare])
def test_a_checkpoint_must_be_a_path(farms, study, checkpoint):
    with pytest.raises(so.InputError, match="checkpoint must be the path of a file, not"):
        study(farms, "area", strata=2, n=20, checkpoint=checkpoint)
