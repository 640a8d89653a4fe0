"""A frame in pieces is read several times, and must be the same each time."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.boundaries.buckets import bucketed_frame
from stratopt.frames.pieces import ParquetPieces, as_pieces

PASSES = itertools.count()


@pytest.fixture
def design(farms):
    return so.stratify(farms, "area", strata=4, n=100)


def unsteady(frame, change):
    """A Dask frame whose partitions are changed anew at each computation."""

    def changed(part):
        return change(part, np.random.default_rng(next(PASSES)))

    return dd.from_pandas(frame, npartitions=4).map_partitions(changed, meta=frame[:0])


def shuffled(part, random):
    return part.sample(frac=1, random_state=random)


def by_id(sample):
    return sample.sort_values("farm_id").reset_index(drop=True)


@pytest.mark.parametrize("method", ["srs", "systematic"])
def test_rows_in_any_order_give_the_sample_in_memory_by_id(farms, design, method):
    parts, options = unsteady(farms, shuffled), {"seed": 1, "id": "farm_id", "method": method}
    sample, expected = (so.select(frame, design, **options) for frame in (parts, farms))
    pd.testing.assert_frame_equal(by_id(sample), by_id(expected), check_dtype=False)
    assert sample.attrs["draw"] == expected.attrs["draw"]


def test_a_merged_frame_is_designed_drawn_and_followed(farms, design, monkeypatch):
    monkeypatch.setattr(bucketed_frame, "MANY_ROWS", 0)
    left, right = farms[["farm_id", "area"]], farms[["farm_id", "harvest"]][::-1]
    parts = dd.from_pandas(left, npartitions=3).merge(dd.from_pandas(right, npartitions=3))
    assert so.stratify(parts, "area", strata=4, n=100).boundaries == design.boundaries
    first = so.select(farms, design, seed=1, id="farm_id")
    for call in (
        lambda frame: so.replay(frame, first),
        lambda frame: so.spares(frame, first, 2),
        lambda frame: so.select(frame, design, previous=first, replace=0.5),
    ):
        found, expected = by_id(call(parts)), by_id(call(left.merge(right)))
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("method", ["srs", "systematic"])
def test_without_id_a_changing_order_is_refused(farms, design, method):
    parts = unsteady(farms, shuffled)
    with pytest.raises(so.InputError, match=r"same order.*persist\(\)"):
        so.select(parts, design, seed=1, method=method)
    held = parts.persist()
    sample, expected = (so.select(k, design, seed=1, method=method) for k in (held, held.compute()))
    pd.testing.assert_frame_equal(sample, expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda part, random: part.assign(area=part["area"] + random.random()),
        lambda part, random: part.assign(area=random.permutation(part["area"])),
        lambda part, random: part.drop(random.choice(part.index, 9)),
    ],
)
def test_changing_values_are_refused(farms, design, change):
    parts = unsteady(farms, change)
    for id in ("farm_id", None):
        with pytest.raises(so.InputError, match=r"persist\(\)"):
            so.select(parts, design, seed=1, id=id, reuse=True)
    pieces, columns = as_pieces(parts), ["area", "region"]
    pieces.fold(len, columns, max)
    with pytest.raises(so.InputError, match="other values"):
        pieces.fold(len, columns, max)


def test_a_design_minds_the_values_and_not_their_order(monkeypatch):
    monkeypatch.setattr(bucketed_frame, "MANY_ROWS", 0)
    frame = pd.DataFrame({"x": np.random.default_rng(0).lognormal(8, 1.5, 100_000)})
    design = so.stratify(unsteady(frame, shuffled), "x", strata=4, n=300)
    assert design.boundaries == so.stratify(frame, "x", strata=4, n=300).boundaries
    drifting = unsteady(frame, lambda part, random: part + random.random())
    with pytest.raises(so.InputError, match="other values"):
        so.stratify(drifting, "x", strata=4, n=300)


@pytest.mark.parametrize("id", ["farm_id", None])
@pytest.mark.parametrize(
    "prepare",
    [
        lambda parts: parts,
        lambda parts: parts[parts["area"] > 0],
        lambda parts: parts.repartition(partition_size="60kB"),
    ],
)
def test_dask_may_join_files_differently_for_each_set_of_columns(
    farms, design, tmp_path, prepare, id
):
    wide = farms.assign(a=1.0, b=2.0, c=3.0)
    dd.from_pandas(wide, npartitions=8).to_parquet(tmp_path, write_index=False)
    sample = so.select(prepare(dd.read_parquet(tmp_path)), design, seed=1, id=id)
    expected = so.select(wide, design, seed=1, id=id)
    assert sample.to_dict("list") == expected.to_dict("list")


def test_a_parquet_file_that_is_replaced_between_passes_is_refused(
    farms, design, tmp_path, monkeypatch
):
    farms.to_parquet(path := tmp_path / "farms.parquet", row_group_size=500)
    take = ParquetPieces.take

    def take_from_another(pieces, rows):
        farms[::-1].to_parquet(path, row_group_size=500, index=False)
        return take(pieces, rows)

    monkeypatch.setattr(ParquetPieces, "take", take_from_another)
    with pytest.raises(so.InputError, match="farms.parquet: The file has changed"):
        so.select(ParquetPieces(path), design, seed=1, id="farm_id")
