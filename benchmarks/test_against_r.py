"""The 26 populations of the literature, beside R's stratification package where it is installed."""

import shutil
import statistics
import subprocess

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .conftest import duration, seconds

# Prints the seconds that each design took, then its stratum sizes and sample sizes.
CALLS = """
suppressMessages(library(stratification))
for (file in commandArgs(TRUE)) for (strata in c(3, 5, 7, 10)) {
  x <- read.csv(file)$x
  set.seed(1)
  start <- Sys.time()
  capture.output(found <- try(suppressWarnings(strata.LH(x, n = 100, Ls = strata)), silent = TRUE))
  took <- as.numeric(Sys.time() - start, units = "secs")
  if (!inherits(found, "try-error")) cat(basename(file), strata, took, found$Nh, found$nh, "\\n")
}
"""


def has_stratification():
    probe = ["Rscript", "-e", "library(stratification)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


def test_populations(shared, figure, tmp_path):
    if not has_stratification():
        pytest.skip("R's stratification package is not installed, so it is not compared")
    folder = shared / "data/populations"
    (script := tmp_path / "calls.R").write_text(CALLS)
    printed = subprocess.check_output(["Rscript", script, *sorted(folder.glob("*.csv"))], text=True)
    ours, theirs, worse, better = [], [], 0, 0
    for file, strata, took, *counts in map(str.split, printed.splitlines()):
        x = pd.read_csv(folder / file)["x"].to_numpy(float)
        sizes, taken = np.array(counts, int).reshape(2, -1)
        options = {
            "strata": int(strata),
            "n": 100,
            "ddof": 0,
            "min_n": 1,
            "min_size": min(*sizes, 2),
        }
        design = so.stratify(x, **options)
        assert design.optimal
        ours.append(statistics.median(seconds(lambda: so.stratify(x, **options)) for _ in range(5)))  # noqa: B023
        theirs.append(float(took))
        spreads = np.array([part.var() for part in np.split(np.sort(x), np.cumsum(sizes)[:-1])])
        ratio = design.variance / (sizes * spreads * (sizes / taken - 1)).sum()
        if ratio > 1 + 1e-9:
            worse += 1
        elif ratio < 1 - 1e-9:
            better += 1
    our_time, peer = (duration(statistics.median(times)) for times in (ours, theirs))
    figure(
        f"26 populations, L = 3, 5, 7, 10, n = 100 ({len(ours)} that R solves), geometric mean",
        statistics.geometric_mean(np.divide(theirs, ours)),
        "times faster than strata.LH",
        at_least=500,
        detail=f"medians {our_time} against {peer}",
    )
    assert not worse
    figure("Of those, designs better than R's", better, "designs", detail="none is worse")
