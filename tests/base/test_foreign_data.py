import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import stratopt as so

ASKED = {"strata": 3, "n": 60}


class Stream:
    """Offers nothing but the interface."""

    def __init__(self, source):
        self.source = source

    def __arrow_c_stream__(self, requested_schema=None):
        return self.source.__arrow_c_stream__(requested_schema)


def once(frame):
    return pa.table(frame).to_reader(max_chunksize=300)


def relation(frame):
    return duckdb.from_arrow(pa.table(frame))


def lazy(frame):
    return pl.from_arrow(pa.table(frame)).lazy()


def unreadable_in_polars(frame):
    return lazy(frame).with_columns(bad=pl.col("crop").cast(pl.Int64))


def unreadable_in_duckdb(frame):
    return relation(frame).project("*, crop::INTEGER AS bad")


KINDS = [lazy, relation, once, lambda frame: Stream(once(frame))]
LIMITS = pd.DataFrame({"y": ["harvest"], "cv": [0.1]})
CALLS = {
    "names in another case": lambda data: so.stratify(data, "AREA", y="Harvest", **ASKED),
    "by keyword": lambda data: so.stratify(data=data, x="area", **ASKED),
    "a mapping": lambda data: so.stratify(data, "area", strata=2, cv={"harvest": 0.1}),
    "domains": lambda data: so.stratify_domains(data, "area", ["crop"], **ASKED),
    "allocate": lambda data: so.allocate(data, "crop", y="area", n=60),
    "audit": lambda data: so.plan_audit(data, "area", tolerable="10%", strata=2),
    "batch": lambda data: so.stratify_many(data, "area", by="crop", **ASKED).designs[0],
}


@pytest.mark.parametrize("kind", [*KINDS, unreadable_in_polars, unreadable_in_duckdb])
@pytest.mark.parametrize("call", CALLS)
def test_a_design_is_that_of_the_frame_and_reads_only_its_columns(farms, kind, call):
    assert CALLS[call](kind(farms)).to_dict() == CALLS[call](farms).to_dict()


@pytest.mark.parametrize("kind", [once, unreadable_in_polars, unreadable_in_duckdb])
def test_a_design_names_the_columns_that_it_needs(farms, kind):
    design = so.stratify_domains(farms, "area", "crop", **ASKED)
    assert design.assign(kind(farms)).tolist() == design.assign(farms).tolist()
    assert_frame_equal(design.evaluate(kind(farms), "harvest"), design.evaluate(farms, "harvest"))
    found, expected = (
        so.simulate(data, design, "harvest", draws=5, seed=1) for data in (kind(farms), farms)
    )
    assert_frame_equal(found, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_samples_and_limits_keep_every_column(farms, kind):
    design = so.stratify(kind(farms), "area", strata=2, limits=kind(LIMITS))
    assert design.to_dict() == so.stratify(farms, "area", strata=2, limits=LIMITS).to_dict()
    sample = so.select(farms, design, seed=1)
    assert so.select(kind(farms), design, seed=1).to_dict() == sample.to_dict()
    found = so.estimate(kind(sample.reset_index(drop=True)), "harvest")
    assert found["se"].tolist() == so.estimate(sample, "harvest")["se"].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_messages_know_the_columns_that_were_not_read(farms, kind):
    with pytest.raises(so.InputError, match="Did you mean 'area'"):
        so.stratify(kind(farms), "aera", **ASKED)
    with pytest.raises(so.InputError, match="Name the size variable with x"):
        so.stratify(kind(farms), y="harvest", **ASKED)
    alone = so.stratify(kind(farms[["area"]]), **ASKED)
    assert alone.boundaries == so.stratify(farms, "area", **ASKED).boundaries


@pytest.mark.parametrize("kind", [unreadable_in_polars, unreadable_in_duckdb])
def test_a_query_that_fails_is_bad_input(farms, kind):
    with pytest.raises(so.InputError, match="Cannot read this"):
        so.stratify(kind(farms), "bad", **ASKED)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # of np.matrix
@pytest.mark.parametrize(
    "column",
    [
        lambda values: values[:, None],
        lambda values: np.ma.masked_invalid(values[:, None]),
        lambda values: np.matrix(values).T,
        lambda values: Stream(pa.chunked_array([values])),
    ],
)
def test_one_column_in_another_shape(farms, column):
    x, y = farms["area"].to_numpy(), farms["harvest"].to_numpy()
    design = so.stratify(column(x), y=column(y), **ASKED)
    assert design.to_dict() == so.stratify(x, y=y, **ASKED).to_dict()
    assert design.assign(column(x)).tolist() == design.assign(x).tolist()


def test_two_columns_are_refused():
    with pytest.raises(so.InputError, match="one dimension"):
        so.stratify(np.ones((100, 2)), **ASKED)
