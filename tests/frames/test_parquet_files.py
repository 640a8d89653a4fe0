"""Several Parquet files are one frame, whether they are read whole, in pieces or on Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import stratopt as so

ROUTES = pytest.mark.parametrize("route", [[], ["--partitioned"]])


def save(folder, parts):
    for name, columns in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        parquet.write_table(pa.table(columns), folder / name)
    return folder


def census(run, folder, route, *options):
    """Every row, as `select` writes it."""
    design, sample = folder.parent / "design.json", folder.parent / "sample.csv"
    size = len(so.read_frame(folder))
    run("stratify", folder, *route, "--x", "x", "--strata", 1, "--n", size, "--out", design)
    run("select", folder, *route, "--design", design, "--seed", 1, "--out", sample, *options)
    return pd.read_csv(sample, dtype=str, keep_default_na=False), so.Design.load(design)


@ROUTES
def test_a_named_index_is_a_column(run, farms, tmp_path, route):
    (folder := tmp_path / "frame").mkdir()
    for k in range(2):
        part = farms[5 * k : 5 * k + 5].rename(columns={"area": "x"})
        part.set_index("farm_id").to_parquet(folder / f"{k}.parquet")
    sample, _ = census(run, folder, route, "--id", "farm_id")
    assert sample["farm_id"].tolist() == farms["farm_id"][:10].tolist()


@ROUTES
def test_long_integers_and_folder_keys_are_written_as_they_are(run, tmp_path, route):
    parts = {
        "state=01/year=2020/a.parquet": {"x": [1, 2], "tax": [100000000000000393, None]},
        "state=S%C3%A3o/year=2021/a.parquet": {"x": [3.5, 9.0], "tax": [100000000000000395, 7]},
    }
    sample, _ = census(run, save(tmp_path / "frame", parts), route)
    assert sample["tax"].tolist() == ["100000000000000393", "", "100000000000000395", "7"]
    assert sample["state"].tolist() == ["01", "01", "São", "São"]
    assert so.read_frame(tmp_path / "frame")["year"].tolist() == [2020, 2020, 2021, 2021]


@ROUTES
def test_one_decimal_mark_serves_every_file(run, tmp_path, route):
    parts = {"a.parquet": {"x": ["12,5", "3"]}, "b.parquet": {"x": ["1.250", "4"]}}
    assert census(run, save(tmp_path / "agree", parts), route)[1].total == 1269.5
    parts["b.parquet"] = {"x": ["2.5", "4"]}
    asked = "--x", "x", "--strata", 1, "--n", 2
    failed = run("stratify", save(tmp_path / "mixed", parts), *route, *asked, status=2)
    assert "mixes decimal points and decimal commas" in failed.stderr


def test_dask_partitions_share_one_decimal_mark():
    mixed = dd.from_pandas(pd.DataFrame({"x": ["12,5", "3", "2.5", "4"]}), npartitions=2)
    with pytest.raises(so.InputError, match="mixes decimal points"):
        so.stratify(mixed, "x", strata=1, n=2)


def test_a_glob_reads_files_in_natural_order_and_skips_hidden_ones(tmp_path):
    parts = {f"part.{k}.parquet": {"x": [k]} for k in (10, 2, 1)}
    save(tmp_path, {**parts, "_temporary/part.0.parquet": {"x": [99]}, "z.pq": {"y": ["a"]}})
    assert so.read_frame(tmp_path / "part.*.parquet")["x"].tolist() == [1, 2, 10]
    frame = so.read_frame(tmp_path)
    assert (frame["x"].tolist()[:3], frame["y"].count(), len(frame)) == ([1, 2, 10], 1, 4)
    with pytest.raises(so.InputError, match="matches no Parquet file"):
        so.read_frame(tmp_path / "*.parq")


@pytest.fixture
def streamed(farms, tmp_path, monkeypatch):
    monkeypatch.setattr("stratopt.frames.pieces.MANY_ROWS", 0)
    farms["prn"] = np.random.default_rng(0).random(len(farms))
    farms.to_parquet(path := tmp_path / "farms.parquet", row_group_size=300)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"id": "farm_id"},
        {"prn": "prn", "start": 0.3},
        {"method": "systematic", "id": "farm_id"},
    ],
)
def test_a_streamed_draw_is_the_draw_in_memory(farms, streamed, options):
    design = so.stratify_domains(streamed, "area", "region", strata=2, n=60)
    assert design.boundaries == ()
    sample, expected = (
        so.select(source, design, seed=3, **options) for source in (streamed, farms)
    )
    pd.testing.assert_frame_equal(sample, expected)
    assert sample.attrs["draw"] == expected.attrs["draw"]
    pd.testing.assert_frame_equal(so.replay(streamed, expected), expected)
    if "method" not in options:
        pd.testing.assert_frame_equal(so.spares(streamed, sample, 2), so.spares(farms, sample, 2))


def test_an_id_repeated_in_another_piece_is_refused(farms, streamed):
    farms.loc[1999, "farm_id"] = "F0001"
    farms.to_parquet(streamed, row_group_size=300)
    with pytest.raises(so.InputError, match="1 duplicate id: F0001"):
        so.select(streamed, so.stratify(streamed, "area", strata=2, n=9), seed=1, id="farm_id")


def test_files_that_disagree_on_a_column_are_named(tmp_path):
    pd.DataFrame({"id": [2**60 + 1], "x": [1.0]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"id": [2.0]}).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(so.InputError, match="'id' is int64 in .*a.parquet and double in other"):
        so.read_frame(tmp_path)
    with pytest.warns(so.StratoptWarning, match="lack the column 'x'.*b.parquet"):
        so.read_frame(tmp_path, columns=["x"])


def test_an_index_of_consecutive_ids_is_a_column(tmp_path):
    frame = pd.DataFrame({"x": range(30)}, pd.RangeIndex(5, 65, 2, name="id"))
    for number, part in enumerate((frame[:20], frame[20:])):
        part.to_parquet(tmp_path / f"{number}.parquet", row_group_size=7)
    assert so.read_frame(tmp_path)["id"].tolist() == frame.index.tolist()
    alone = so.read_frame(tmp_path / "1.parquet", columns=["id"])
    assert alone["id"].tolist() == frame.index[20:].tolist()


def test_what_else_a_folder_holds(tmp_path):
    (folder := tmp_path / "g=01").mkdir()
    frame = pd.DataFrame({"x": [1, 2], "__null_dask_index__": [0, 1]})
    for name in ("a.parquet", "b.parquet.gzip"):
        frame.to_parquet(folder / name)
    (folder / "_SUCCESS").touch()
    with pytest.warns(so.StratoptWarning, match="Not read.*b.parquet.gzip. If"):
        assert so.read_frame(folder).to_dict("list") == {"x": [1, 2], "g": ["01", "01"]}
    assert len(so.read_frame(folder / "*")) == 4


@pytest.mark.parametrize(
    "call",
    [
        lambda data, _: so.allocate(data, "region", y="area", n=50).table,
        lambda data, _: so.stratify_many(data, "area", by="region", strata=2, n=20).table,
        lambda data, _: pd.DataFrame(vars(so.fit_history(data, "area", y="harvest").curve)),
        lambda data, _: so.fit_regression(data, "area", "harvest").anova,
        lambda data, design: so.simulate(data, design, "harvest", draws=5, seed=1),
        lambda data, design: design.evaluate(data, "harvest"),
        lambda data, design: so.estimate(
            so.select(data, design, seed=1), "harvest", x="area", estimator="ratio", frame=data
        ),
    ],
)
def test_a_parquet_path_stands_for_its_frame(farms, tmp_path, call):
    farms.to_parquet(path := tmp_path / "farms.parquet")
    design = so.stratify(farms, "area", strata=3, n=50)
    pd.testing.assert_frame_equal(call(path, design), call(farms, design))


@pytest.mark.parametrize("pattern", ["*", "**/*.parquet", "*/*/*.parquet"])
def test_a_wildcard_does_not_lead_into_a_hidden_folder(tmp_path, pattern):
    parts = {"g=1/0/a.parquet": {"x": [1]}, "_temporary/0/a.parquet": {"x": [99]}}
    folder = save(tmp_path / "_export", parts)
    assert so.read_frame(folder / pattern)["x"].tolist() == [1]
    assert so.read_frame(folder / "_temp*/0/*")["x"].tolist() == [99]
