"""Whole commands, in new processes."""

import os
import statistics
import subprocess
import sys

from tests.conftest import EXAMPLE

from .conftest import seconds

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
    def compiling(cache):
        folder = str(tmp_path / cache)
        cold, warm = (seconds(lambda: python(*COMMAND, NUMBA_CACHE_DIR=folder)) for _ in range(2))
        return cold - warm

    figure("The example command's compiling", statistics.median(map(compiling, "abc")), "s")
