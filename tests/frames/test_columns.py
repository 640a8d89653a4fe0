import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from stratopt import InputError, StratoptWarning
from stratopt.frames.columns import (
    as_frame,
    find_column,
    is_table,
    numeric_column,
    similar_labels,
    to_numbers,
)

VALUES = [1, None, 3]
TEXT = ["1", None, "3,0"]
DAY = datetime.date(2020, 1, 2)


@pytest.mark.parametrize(
    "values",
    [
        VALUES,
        (1, np.nan, 3),
        [Decimal(1), pd.NA, "3"],
        np.array([1, np.nan, 3], np.float32),
        np.array(["1", "", "3"]),
        np.ma.masked_equal([1, -9, 3], -9),
        np.ma.masked_equal([1.0, -9.0, 3.0], -9),
        *(pd.Series(VALUES, dtype=t) for t in ("Int64", "Float32", "int8[pyarrow]", object)),
        *(pd.Series(TEXT, dtype=t) for t in ("string", "category", pd.ArrowDtype(pa.string()))),
        pd.Series([10, None, 30]).astype("category").cat.rename_categories([1, 3]),
        pd.Series([1, np.nan, 3], dtype="Sparse[float]"),
        pd.Index(VALUES, dtype="Int64"),
        pd.array(VALUES),
        pl.Series(VALUES),
        pl.Series(TEXT),
        pl.Series(TEXT, dtype=pl.Categorical),
        pa.array(VALUES),
        pa.array([Decimal("1.000"), None, Decimal("3.000")]),
        pa.array(["9", "1", None, "3"])[1:],
        pa.chunked_array([[1.0], [], [None, 3.0]]),
    ],
)
def test_array_likes(values):
    numbers = to_numbers(values, "x")
    assert (type(numbers), numbers.dtype) == (np.ndarray, np.float64)
    assert_array_equal(numbers, [1, np.nan, 3])


@pytest.mark.parametrize(
    "values",
    [
        [DAY],
        [1 + 2j],
        np.array([1 + 2j]),
        np.array([DAY], "datetime64[D]"),
        [np.timedelta64(1, "s"), 1.0],
        pd.Series(pd.to_datetime([DAY], utc=True)),
        pd.Series(pd.to_timedelta([1])),
        pl.Series([DAY]),
        pa.array([DAY]),
        [[1, 2], [3, 4]],
        np.ones((2, 2)),
        [10**400],
        5,
        "12",
        {1, 2},
        None,
    ],
)
def test_what_is_not_a_row_of_numbers_is_refused(values):
    with pytest.raises(InputError, match="^size "):
        to_numbers(values, "size")


def test_floats_are_not_copied():
    values = np.arange(5.0)
    assert to_numbers(values, "x") is values
    assert np.shares_memory(numeric_column(pd.DataFrame({"x": values}, copy=False), "x"), values)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
def test_other_tables_keep_long_integers(make):
    table = make({"id": [2**62 + 1, None], "x": [1.5, 2.5]})
    assert is_table(table)
    assert as_frame(table).to_dict("list") == {"id": [2**62 + 1, None], "x": [1.5, 2.5]}


def test_mappings_and_records_are_tables():
    assert as_frame({"x": pl.Series([1, 2]), "y": [3, 4]}).to_numpy().tolist() == [[1, 3], [2, 4]]
    assert as_frame(np.array([(1.5,)], [("x", float)]))["x"].tolist() == [1.5]
    assert not is_table(pd.Series({"columns": 1}))


@pytest.mark.parametrize(
    ("data", "message"),
    [("farms.csv", "read_frame"), ([1], "not list"), ({"x": [1], "y": [1, 2]}, "lengths differ")],
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(InputError, match=message):
        as_frame(data)


FRAME = pd.DataFrame(columns=["Área  total", "n", "N", "cost / area", 2020, "x", "x", "ab", "AB"])


@pytest.mark.parametrize(
    ("name", "label"), [(" area TOTAL", "Área  total"), ("N", "N"), ("2020", 2020)]
)
def test_names_match_loosely(name, label):
    assert find_column(FRAME, name) == label


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("area totl", "Did you mean 'Área  total'"),
        ("area", "no column 'area'"),
        ("Ab", "any of 2 columns: 'ab', 'AB'"),
        ("x", "2 columns are named 'x'"),
    ],
)
def test_names_that_match_none_or_several(name, message):
    with pytest.raises(InputError, match=message):
        find_column(FRAME, name)


def test_similar_labels():
    labels = ["São Paulo", "RS", "sao  paulo ", "SC", "rs", "RS", "か", "が"]
    assert similar_labels(labels) == [["São Paulo", "sao  paulo "], ["RS", "rs"]]


def test_a_final_stop_makes_no_other_label():
    assert similar_labels(["soy", "Soy.", "1.1", "11", ".", ".."]) == [["soy", "Soy."]]


@pytest.mark.parametrize(
    "held_as",
    [
        list,
        np.array,
        pa.array,
        lambda values: pd.Series(values, [5, 6, 7], "Int64"),
        lambda values: pd.Series(map(str, values)),
        lambda values: [f"{value:,}" for value in values],
        lambda values: [Decimal(-value) for value in values],
    ],
)
def test_whole_numbers_that_a_float_rounds_are_noticed(held_as):
    with pytest.warns(StratoptWarning, match=r"past 2\*\*53.*row 3 is read as -?9007199254740992"):
        to_numbers(held_as([1, 2**60, 2**53 + 1]), "x")
    with warnings.catch_warnings(record=True, action="always") as caught:
        to_numbers(held_as([1, 2**60, 2**53]), "x")
    assert not [warning for warning in caught if "rounded" in str(warning.message)]
