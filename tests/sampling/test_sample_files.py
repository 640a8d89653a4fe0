import io
import json
import os
import stat
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import stratopt as so
from stratopt.files.write.write_table import write_table
from stratopt.sampling.sample_files import write_draw

from ..conftest import EXAMPLE

SELECT = "select", "farms.csv", "--design", "d.json", "--id", "farm_id", "--seed"


@pytest.fixture(autouse=True)
def _folder(farms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("farms.csv").write_bytes(EXAMPLE.read_bytes())
    so.stratify(farms, "area", strata=3, n=30).save("d.json")


def seed_in(name):
    return json.loads(Path(name).read_text())["seed"]


@pytest.mark.parametrize("first", ["csv", "parquet", "json"])
def test_a_sample_in_another_format_keeps_its_own_record(run, first):
    run(*SELECT, 1, "--spares", 1, "--out", f"q.{first}")
    earlier = Path(f"q.{first}").read_bytes()
    assert f"q.old1.{first}" in run(*SELECT, 2, "--out", "q.xlsx").stderr
    assert Path(f"q.old1.{first}").read_bytes() == earlier
    assert (seed_in("q.old1.draw.json"), seed_in("q.draw.json")) == (1, 2)
    assert {path.name for path in Path().glob("q.*")} == {
        *(f"q.old1.{first}", f"q.old1.spares.{first}", "q.old1.draw.json", "q.xlsx", "q.draw.json")
    }
    run(*SELECT, 3, "--out", "q.tsv")
    assert (seed_in("q.old2.draw.json"), Path("q.old2.xlsx").exists()) == (2, True)


def test_one_draw_may_be_written_in_two_formats(run):
    run(*SELECT, 1, "--out", "q.csv")
    assert run(*SELECT, 1, "--out", "q.xlsx").stderr == ""
    tables = [run("estimate", name, "--y", "harvest").stdout for name in ("q.csv", "q.xlsx")]
    assert tables[0] == tables[1]


def test_files_that_are_no_samples_stay(run):
    Path("farms.json").write_bytes(Path("d.json").read_bytes())
    for seed in (1, 2):
        run(*SELECT, seed, "--out", "farms.xlsx")
    assert Path("farms.csv").read_bytes() == EXAMPLE.read_bytes()
    assert Path("farms.json").exists()


def test_a_subsample_cannot_take_the_record_of_its_frame(run):
    run(*SELECT, 1, "--out", "q.csv")
    so.allocate(pd.read_csv("q.csv"), "stratum", n=9).save("second.json")
    again = "select", "q.csv", "--design", "second.json", "--prefix", "s_", "--out", "q.xlsx"
    assert "would share q.draw.json with q.csv" in run(*again, status=2).stderr
    assert seed_in("q.draw.json") == 1


@pytest.mark.parametrize("seed", [1, 2])
def test_a_rewritten_sample_keeps_its_mode(run, seed):
    run(*SELECT, 1, "--out", "q.csv")
    os.chmod("q.csv", 0o600)
    os.chmod("q.draw.json", 0o640)
    run(*SELECT, seed, "--spares", 1, "--out", "q.csv")
    modes = [stat.S_IMODE(os.stat(f"q.{k}").st_mode) for k in ("csv", "draw.json", "spares.csv")]
    assert modes == [0o600, 0o640, 0o600]


def test_each_file_is_flushed_before_it_takes_its_name(run, monkeypatch):
    flushed, fsync = set(), os.fsync

    def watch(descriptor):
        if not Path("q.csv").exists():
            flushed.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watch)
    run(*SELECT, 1, "--spares", 1, "--out", "q.csv")
    assert {os.stat(f"q.{k}").st_ino for k in ("csv", "draw.json", "spares.csv")} <= flushed


@pytest.fixture
def small_disk():
    """A context in which no file can grow past 2 kB."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2048, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "dta", "json"])
def test_a_failed_write_names_the_file_and_loses_nothing(farms, tmp_path, small_disk, ending):
    sample = so.select(farms, so.allocate(farms, "region", n=200), seed=1)
    (folder := tmp_path / "out").mkdir()
    (path := folder / f"sample.{ending}").write_text("earlier")
    with pytest.raises(so.InputError) as failure, small_disk():
        write_draw(sample, None, path)
    assert str(failure.value).startswith(f"Cannot write {path}: File too large")
    assert [file.read_text() for file in folder.iterdir()] == ["earlier"]


def test_output_that_is_cut_short_is_an_error(farms, tmp_path, small_disk, monkeypatch):
    with io.TextIOWrapper(io.FileIO(tmp_path / "out.csv", "w")) as unbuffered:
        monkeypatch.setattr("sys.stdout", unbuffered)
        with pytest.raises(so.InputError, match="Cannot write standard output"), small_disk():
            write_table(farms, "-")
