"""Whole commands, in new processes."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import EXAMPLE

from .conftest import duration, seconds

RELEASED = "de13a07"  # version 0.1.0
COMMAND = ["-m", "stratopt", "stratify", EXAMPLE, "--x", "area", "--strata", "5", "--n", "200"]
ONE_KERNEL = "import numba, pandas\n@numba.njit(cache=True)\ndef f(x): return x + 1\nf(1)\n"


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    subprocess.run(command, env={**os.environ, **environment}, capture_output=True, check=True)


def test_cached(race, tmp_path):
    (script := tmp_path / "one_kernel.py").write_text(ONE_KERNEL)
    python(script)
    peers = {"importing numba and pandas and loading one cached kernel": lambda: python(script)}
    race("The example command, warm", lambda: python(*COMMAND), peers, at_most=1.3)


def test_first_run(figure, tmp_path):
    root, released = Path(__file__).parent.parent, tmp_path / "released"
    export = ["git", "-C", root, "archive", "--format=zip", "-o", tmp_path / "code.zip", RELEASED]
    if subprocess.run(export, capture_output=True).returncode:
        pytest.skip(f"This checkout has no commit {RELEASED} to compare with")
    shutil.unpack_archive(tmp_path / "code.zip", released)

    def compiling(code, cache):
        paths = os.pathsep.join(map(str, (code, code / "kernels")))
        environment = {
            "NUMBA_CACHE_DIR": str(tmp_path / cache),
            "PYTHONPATH": paths,
            "PYTHONSAFEPATH": "1",
        }
        cold, warm = (seconds(lambda: python(*COMMAND, **environment)) for _ in range(2))
        return cold - warm

    rounds = [(compiling(root, f"new{k}"), compiling(released, f"old{k}")) for k in range(3)]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{duration(ours)} against {duration(theirs)}"
    figure("The example command's compiling", ours / theirs, "times 0.1.0's", 0.5, detail=detail)
