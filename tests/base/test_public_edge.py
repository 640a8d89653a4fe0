"""Calls leave the process as they found it, and their notices reach the caller."""

import csv
import pickle
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest

import stratopt as so

from ..conftest import EXAMPLE


def test_notices_point_at_the_caller_and_survive_an_error(tmp_path):
    (path := tmp_path / "f.csv").write_text("A title\n\nid,x\na,1\nb,2\nc,5\n")
    with pytest.warns(so.StratoptWarning, match="header") as seen, pytest.raises(so.InputError):
        so.read_frame(path, where="x>9")
    assert seen[0].filename == __file__


@pytest.mark.parametrize("function", [so.stratify, so.compare, so.frontier])
def test_a_misspelt_option_is_named(function):
    with pytest.raises(so.InputError, match="no option cvv .* Did you mean cv"):
        function([1, 2, 3], strata=2, cvv=0.1)


def test_concurrent_reports_change_nothing_and_equal_a_serial_one(farms, tmp_path):
    design = so.stratify(farms.rename(columns={"area": "面积"}), "面积", strata=3, n=60)
    changes = []

    def write(name):
        so.report(farms, design, tmp_path / f"{name}.html", x="area")
        return (tmp_path / f"{name}.html").read_bytes()

    serial = write("serial")
    before = list(warnings.filters), dict(matplotlib.rcParams.copy())
    with ThreadPoolExecutor(3) as pool:
        running = [pool.submit(write, k) for k in range(3)]
        while not all(future.done() for future in running):
            changes.append(matplotlib.rcParams["svg.fonttype"] != before[1]["svg.fonttype"])
            time.sleep(0.005)
    assert [future.result() for future in running] == [serial] * 3
    assert (list(warnings.filters), dict(matplotlib.rcParams.copy())) == before
    assert not any(changes)


def test_concurrent_fits_silence_no_later_warning():
    values = np.random.default_rng(0).lognormal(0, 1, 300)
    so.fit_distributions(values)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(so.fit_distributions, [values] * 8))
    assert list(warnings.filters) == before


def test_reading_a_long_cell_leaves_the_limit_of_csv(tmp_path):
    (path := tmp_path / "f.csv").write_text(f'shape,x\n"{"a" * 200_000}\nb",1\nc,2\n')
    before = csv.field_size_limit()
    assert so.read_frame(path)["x"].tolist() == [1, 2]
    assert csv.field_size_limit() == before < 200_000


def test_a_public_function_keeps_its_name_and_help():
    assert pickle.loads(pickle.dumps(so.stratify)) is so.stratify
    assert so.read_frame.__doc__.startswith("Read a table")
    assert len(so.read_frame(EXAMPLE)) == 2000
