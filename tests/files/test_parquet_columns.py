from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import stratopt as so

from ..estimation.samples import notice

FILE_OR_FOLDER = pytest.mark.parametrize("name", ["a.parquet", ""], ids=["file", "folder"])


@FILE_OR_FOLDER
def test_old_timestamps_keep_far_dates(tmp_path, name):
    dates = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2020, 1, 1, 0, 0, 0, 5)]
    path = tmp_path / "a.parquet"
    parquet.write_table(pa.table({"t": dates}), path, use_deprecated_int96_timestamps=True)
    assert so.read_frame(tmp_path / name)["t"].tolist() == dates


def test_old_timestamps_keep_nanoseconds_or_say_so(tmp_path):
    table = pa.table({"t": pa.array([1_600_000_000_123_456_789], pa.timestamp("ns"))})
    parquet.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert so.read_frame(tmp_path / "a.parquet")["t"][0].nanosecond == 789
    with notice("read to the microsecond"):
        assert so.read_frame(tmp_path)["t"][0] == pd.Timestamp("2020-09-13 12:26:40.123456")


@FILE_OR_FOLDER
def test_a_page_that_fails_its_checksum_is_refused(tmp_path, name):
    path, options = tmp_path / "a.parquet", {"compression": "none", "use_dictionary": False}
    parquet.write_table(pa.table({"x": np.arange(1e3)}), path, write_page_checksum=True, **options)
    content = bytearray(path.read_bytes())
    content[3000] ^= 0x10
    path.write_bytes(content)
    with pytest.raises(so.InputError, match="checksum"):
        so.read_frame(tmp_path / name)


def test_a_repeated_name_in_a_folder_is_refused_where_it_is_read(tmp_path):
    parquet.write_table(pa.table([[1], [2], [3]], ["a", "a", "x"]), tmp_path / "a.parquet")
    with pytest.raises(so.InputError, match="more than one column 'a'"):
        so.read_frame(tmp_path)
    assert so.read_frame(tmp_path, columns=["x"])["x"].tolist() == [3]


@pytest.fixture
def small_limit(monkeypatch):
    for module in ("unpacking", "read_parquet", "parquet_files"):
        monkeypatch.setattr(f"stratopt.files.{module}.MAX_UNPACKED_BYTES", 10**6)


LONG = "x" * 2000


@FILE_OR_FOLDER
@pytest.mark.usefixtures("small_limit")
@pytest.mark.parametrize(
    ("cell", "options"),
    [
        (LONG, {}),
        (LONG, {"row_group_size": 400}),
        ([LONG], {}),
        (LONG, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
    ],
    ids=["dictionary", "row groups", "nested", "prefixes"],
)
def test_the_size_limit_counts_a_text_each_time_that_it_repeats(tmp_path, name, cell, options):
    table = pa.table({"s": [cell] * 2000})
    parquet.write_table(table, tmp_path / "a.parquet", write_statistics=False, **options)
    with pytest.raises(so.InputError, match="unpacks to more than the limit"):
        so.read_frame(tmp_path / name)


@FILE_OR_FOLDER
@pytest.mark.usefixtures("small_limit")
def test_one_long_text_or_a_column_of_categories_is_within_the_limit(tmp_path, name):
    columns = {"s": [LONG, *["a"] * 1999], "c": pa.array([LONG] * 2000).dictionary_encode()}
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    assert so.read_frame(tmp_path / name).shape == (2000, 2)
