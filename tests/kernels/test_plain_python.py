"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and give the same designs."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt_kernels import cells
from stratopt_kernels.records import record_type

from ..conftest import EXAMPLE, ROOT

CVS = {"area": 0.08, "harvest": 0.08}
CASES = {
    "one column": lambda f: so.stratify(f, "area", strata=4, n=30),
    "y": lambda f: so.stratify(f, "area", y="harvest", strata=3, cv=0.05),
    "model": lambda f: so.stratify(f, "area", model=so.Linear(0, 1, 0.5, 1.5), strata=3, n=20),
    "take-none": lambda f: so.stratify(f, "area", strata=3, n=12, take_none=True),
    "costs": lambda f: so.stratify(f, "area", strata=3, budget=40, cost=[1, 2, 3.5]),
    "nearly a census": lambda f: so.stratify(f[:30], "area", strata=3, n=27),
    "domains": lambda f: so.stratify_domains(f, "area", "half", strata=2, n=20),
    "several variables": lambda f: so.stratify(f, "area", strata=3, cv=CVS),
    "several in domains": lambda f: so.stratify_domains(f, "area", "half", strata=2, cv=CVS),
    "grouped cells": lambda f: so.allocate(f, "crop", cv=CVS, max_strata=2),
    "boxes": lambda f: so.stratify(f[:14], ["area", "harvest"], strata=3, cv=CVS),
}


def results():
    frame = pd.read_csv(EXAMPLE)[:60].assign(half=[0, 1] * 30)
    found = {}
    for name, solve in CASES.items():
        design = solve(frame)
        found[name] = [design.objective, design.optimal, *design.table["population_size"].tolist()]
    pages, counts = np.zeros(2**12 + 1, np.uint64), np.zeros((64, cells.COLUMNS), np.uint64)
    digest, _ = cells.count_all(np.geomspace(0.1, 90, 50), np.uint64(50), pages, counts)
    found["counts"] = [int(digest), *counts.ravel().tolist()]
    return found


def test_small_cases_give_the_compiled_results():
    script = f"import json, {__name__} as cases; print(json.dumps(cases.results()))"
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
    )
    plain, compiled = json.loads(printed), results()
    assert plain["counts"] == compiled["counts"]
    for name in CASES:
        assert plain[name] == pytest.approx(compiled[name], rel=1e-12), name


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(ValueError, match="'mean' would hide"):
        record_type([("units", "f8"), ("mean", "f8")])
