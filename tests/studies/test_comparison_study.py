import json
import shutil

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.studies.comparison import contest
from stratopt.studies.comparison.summary import summary_text

from ..conftest import EXAMPLE, ROOT

QUICK = {"methods": ["geometric", "quantile", "srs"], "strata": [2, 4], "n": [20, 40]}


@pytest.fixture
def populations():
    random = np.random.default_rng(0)
    return {
        "skewed": random.lognormal(3, 1, 300),
        "signed": random.normal(1, 1, 200),  # which the geometric rule cannot cut
        "tied": np.repeat([1.0, 2.0, 7.0], 30),  # which holds no 4 strata
    }


def untimed(table):
    return table.drop(columns="seconds")


def equal_counts(values, strata, target):
    return values[len(values) * np.arange(1, strata) // strata - 1]


def test_a_study_is_its_problems_in_order_on_any_number_of_threads(populations):
    table = so.compare(populations, workers=3, **QUICK)
    pd.testing.assert_frame_equal(
        untimed(table), untimed(so.compare(populations, workers=1, **QUICK))
    )
    assert len(table) == 3 * 2 * 2 * 4
    rows = table.iloc[24:28].reset_index(drop=True)
    assert rows.iloc[0, :5].tolist() == ["signed", 4, "n", 20, 200]
    alone = so.compare(populations["signed"], strata=4, n=20, methods=QUICK["methods"])
    pd.testing.assert_frame_equal(untimed(rows[alone.columns]), untimed(alone))
    assert (rows["seconds"] > 0).all()
    assert table["error"][40:].str.contains("most strata possible is 3").all()
    assert table["loss"][40:].isna().all()


def test_a_mapping_is_one_table_only_if_x_names_an_array_in_it(farms):
    options = {"strata": 2, "n": 20, "methods": ["srs"]}
    columns = {"area": farms["area"], "harvest": farms["harvest"]}
    assert "population" not in so.compare(columns, "area", **options)
    assert so.compare(columns, **options)["population"].unique().tolist() == ["area", "harvest"]
    regions = dict(list(farms.groupby("region")))
    assert so.compare(regions, "area", **options)["population"].unique().tolist() == list(regions)
    with pytest.raises(so.InputError, match=r"In population West: .*area"):
        so.compare({**regions, "West": farms[["crop"]]}, "area", **options)
    with pytest.raises(so.InfeasibleError, match="least n is 4"):
        so.compare(regions, "area", strata=2, n=3)


def test_a_function_joins_the_other_methods_and_is_scored_as_they_are(populations):
    seen = []

    def spoiler(values, strata, target):
        seen.append((values.copy(), strata, target))
        boundaries = equal_counts(values, strata, target)
        values[:] = 0
        return boundaries

    x = populations["skewed"]
    methods = {"first": spoiler, "second": equal_counts}
    table = so.compare(x, strata=3, cv=0.05, methods=methods).set_index("method")
    assert list(table.index[-4:]) == ["equal_width", "srs", "first", "second"]
    ((values, strata, target),) = seen
    assert (values.tolist(), strata, target) == (sorted(x), 3, {"cv": 0.05})
    for name in methods:
        assert table.loc[name, "variance"] == table.loc["quantile", "variance"]
        assert table.loc[name, "loss"] == table.loc["quantile", "loss"] > 0


def test_a_function_gets_each_unit_that_is_to_be_cut():
    frame = pd.DataFrame({"x": [4, 1, 2, 3, 900], "count": [3, 2, 2, 3, 2]})
    seen = []
    table = so.compare(
        *(frame, "x"),
        **{"strata": 3, "n": 8, "weight": "count", "take_all_above": 100},
        methods=["srs", {"mine": lambda *given: seen.append(given) or [2]}],
    )
    assert table["method"].tolist() == ["exact", "srs", "mine"]
    assert (seen[0][0].tolist(), seen[0][1]) == ([1, 1, 2, 2, 3, 3, 3, 4, 4, 4], 2)
    assert table["boundaries"][2] == [2, 100]


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda *_: None, "finite numbers, not None"),
        (lambda *_: "low", "finite numbers, not 'low'"),
        (lambda *_: [10, 20, 30], "3 boundaries, and these strata need 2"),
        (lambda *_: [20, 10], "must rise"),
        (lambda values, *_: [20, values[-2]], "1 unit in stratum 3, which needs 2"),
    ],
)
def test_a_function_that_fails_is_a_row(populations, rule, reason):
    table = so.compare(populations["skewed"], strata=3, n=30, methods=["srs", {"mine": rule}])
    assert reason in table["error"][2]
    assert table["loss"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("methods", "reason"),
    [({"lh": max}, "no other has"), ({"mine": 3}, "must be a function"), ([max], "a name")],
)
def test_a_function_needs_a_name_of_its_own(populations, methods, reason):
    with pytest.raises(so.InputError, match=reason):
        so.compare(populations, strata=2, n=20, methods=methods)


def test_an_interrupted_study_resumes(populations, tmp_path, monkeypatch):
    del populations["tied"]
    options = {**QUICK, "methods": ["quantile", "srs", {"mine": equal_counts}], "workers": 1}
    path, run, timed_row = tmp_path / "work.jsonl", [], contest._timed_row
    expected = so.compare(populations, **options)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("stratopt.studies.comparison.study.tell", interrupt)
        with pytest.raises(KeyboardInterrupt):
            so.compare(populations, checkpoint=path, **options)
    assert len(path.read_text().splitlines()) == 1 + 3
    resumed = so.compare(populations, checkpoint=path, **options)
    pd.testing.assert_frame_equal(untimed(resumed), untimed(expected))
    monkeypatch.setattr(contest, "_timed_row", lambda *a: run.append(a[1]) or timed_row(*a))
    populations["signed"][0] += 1
    again = so.compare(populations, checkpoint=path, **options)
    assert (run.count("exact"), run.count("mine")) == (4, 8)
    assert again["seconds"][:3].tolist() == resumed["seconds"][:3].tolist()


def test_a_stored_checkpoint_of_a_study_is_still_used(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/stored/format1/study.checkpoint", tmp_path)
    options = {"strata": [2, 3], "n": 12, "methods": ["quantile", "srs"]}
    expected = so.compare(np.arange(1.0, 61) ** 2, **options)
    monkeypatch.setattr(contest, "_timed_row", None)
    kept = so.compare(np.arange(1.0, 61) ** 2, checkpoint=path, **options)
    pd.testing.assert_frame_equal(untimed(kept), untimed(expected))


def test_the_profile_counts_failures_but_not_problems_that_nothing_solves(populations):
    from matplotlib.figure import Figure

    table = so.compare(populations, **QUICK)
    lines = so.plot_comparison(table, ax=Figure().add_subplot()).get_lines()
    assert [line.get_label() for line in lines[:3]] == ["exact", "geometric (4 failed)", "quantile"]
    assert [line.get_ydata()[-1] for line in lines] == [100, 60, 100, 100]
    losses = table.loc[table["method"] == "quantile", "loss"].dropna().to_numpy()
    x, shares = lines[2].get_data()
    assert shares == pytest.approx([100 * np.mean(100 * losses <= max(at, 1e-7)) for at in x])
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == 4
    assert "Designs, of 10 " in (text := summary_text(table))
    assert "optimal in 10 of 12 problems. It has no design in 2," in text


def test_only_a_proven_design_counts_as_the_optimum(populations):
    options = {"strata": [3], "n": 30, "methods": ["kozak"], "allocation": "equal"}
    table = so.compare(populations["skewed"], **options)
    assert table["loss"][1] == pytest.approx(0)
    lines = summary_text(table).splitlines()
    assert lines[1].split()[:3] == ["kozak", "1", "0"]
    assert "optimal in 0 of 1 problem. Where it is not" in lines[-1]


def test_the_command_takes_files_or_their_pattern(populations, run, tmp_path):
    (folder := tmp_path / "populations").mkdir()
    for name, values in populations.items():
        pd.DataFrame({"x": values}).to_csv(folder / f"{name}.csv", index=False)
    flags = "--x", "x", "--strata", "2,4", "--n", 20, "--methods", "quantile"
    out, plot = tmp_path / "study.csv", tmp_path / "study.png"
    done = run("compare", *sorted(folder.iterdir()), *flags, "--out", out, "--plot", plot)
    assert "population tied, strata 4, target n, target_value 20: 4 strata cannot" in done.stderr
    assert sorted(tmp_path.iterdir()) == [folder, out, plot]
    rows = json.loads(run("compare", folder / "*.csv", *flags, "--json").stdout)
    assert [row["population"] for row in rows] == pd.read_csv(out)["population"].tolist()
    assert [row["population"] for row in rows[::4]] == ["signed", "skewed", "tied"]
    assert "No file matches" in run("compare", folder / "*.tsv", *flags, status=2).stderr
    lacking = run("compare", folder / "tied.csv", EXAMPLE, *flags, status=2)
    assert "In population farms:" in lacking.stderr


def test_a_pattern_of_parquet_files_is_still_one_frame(farms, run, tmp_path):
    for region, rows in farms.groupby("region"):
        rows.to_parquet(tmp_path / f"{region}.parquet", index=False)
    flags = "--x", "area", "--strata", 3, "--n", 50, "--methods", "srs", "--json"
    rows = json.loads(run("compare", tmp_path / "*.parquet", *flags).stdout)
    assert len(rows) == 2
    assert rows[0]["variance"] == pytest.approx(so.stratify(farms, "area", strata=3, n=50).variance)


@pytest.mark.parametrize("strata", ["3,5,7,10", "5"])
def test_the_docs_show_what_the_command_prints(shared, run, strata):
    pattern = shared / "data/populations/*.csv"
    printed = run("compare", pattern, "--x", "x", "--strata", strata, "--n", 100).stdout
    assert printed in (ROOT / "docs/classical-methods.md").read_text(encoding="utf-8")
