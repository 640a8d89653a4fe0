"""Frames in Parquet files and on Dask, on one thread."""

import subprocess
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import stratopt as so
from stratopt.boundaries.buckets.passes import OverPieces

DESIGN = {"strata": 6, "n": 1000}
PEAK = """
import re, sys, stratopt as so
design = so.stratify(sys.argv[1], "x", strata=6, n=1000)
assert design.optimal and len(so.select(sys.argv[1], design, seed=1)) == 1000
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def proven(*data, **options):
    assert so.stratify(*data, **{**DESIGN, **options}).optimal


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Ten files of 10⁷ values, as pyarrow writes them by default."""
    folder, random = tmp_path_factory.mktemp("frame"), np.random.default_rng(0)
    for number in range(10):
        table = pa.table({"x": random.lognormal(8, 1.5, 10**7)})
        parquet.write_table(table, folder / f"part{number}.parquet")
    return folder


@pytest.fixture
def one_thread():
    before = pa.cpu_count()
    pa.set_cpu_count(1)
    with dask.config.set(scheduler="synchronous"):
        yield
    pa.set_cpu_count(before)


@pytest.fixture
def passes(monkeypatch):
    taken, run = [], OverPieces.run
    monkeypatch.setattr(OverPieces, "run", lambda *arguments: taken.append(1) or run(*arguments))
    return taken


def test_parquet(race, folder, one_thread):
    def read():
        for path in sorted(folder.iterdir()):
            for _ in parquet.ParquetFile(path).iter_batches(columns=["x"]):
                pass

    peers = {"pyarrow's streamed read": read}
    race("10⁸ values in Parquet files", lambda: proven(folder, "x"), peers, at_most=3, rounds=5)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_parquet_memory(figure, folder):
    def peak(path):
        return int(subprocess.check_output([sys.executable, "-c", PEAK, path])) * 1024 / 1e6

    peak(folder / "part0.parquet")  # compiles
    detail = f"{peak(folder / 'part0.parquet'):.0f} MB for 10⁷"
    figure("Their design and draw, the whole process", peak(folder), "MB", 1000, detail=detail)


@pytest.mark.parametrize("options", [{}, {"strata": 20, "n": 5000}])
def test_dask(race, figure, one_thread, passes, options):
    x = np.random.default_rng(0).lognormal(8, 1.5, 10**7)
    parts = dd.from_pandas(pd.DataFrame({"x": x}), npartitions=16).persist()
    proven(parts, "x", **options)
    title = f"10⁷ values on Dask, 16 partitions, L = {options.get('strata', 6)}"
    figure(title, len(passes), "passes", 3)
    peers = {"the same in memory": lambda: proven(x, **options)}
    race(title, lambda: proven(parts, "x", **options), peers, at_most=4)
