"""National designs on five million farms, beside a stable sort of their sizes, on all cores."""

import statistics
import subprocess
import sys
import warnings

import numpy as np
import pytest

import stratopt as so
from tests.census import JOBS, PRODUCTS, census, design_of

from .conftest import duration, seconds

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

FARMS = 5_000_000
TARGETS = dict(zip(JOBS, (2, 4, 4, 2, 4, 8, 10, 25), strict=True))
UNIT = "times np.argsort"
STREAMED = """
import re, sys, time
from stratopt.boundaries.buckets.passes import OverPieces
from tests.census import design_of
passes, run, start = [], OverPieces.run, time.perf_counter()
OverPieces.run = lambda *work: passes.append(1) or run(*work)
design = design_of(sys.argv[1], "Six by state")
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
print(peak, len(passes), time.perf_counter() - start, design.gap)
"""


@pytest.fixture(scope="module")
def frame():
    small = census(100_000)
    with warnings.catch_warnings(action="ignore"):
        for job in JOBS:  # compiles
            design_of(small, job, time_limit=0.5)
    return census(FARMS)


def timed(frame, job, rounds=1, **changes):
    """The median ratio to the sort, the median seconds, and the design."""
    sizes, sorts, ours, designs = frame["area"].to_numpy(), [], [], []
    for _ in range(rounds):
        sorts.append(seconds(lambda: np.argsort(sizes, kind="stable")))
        ours.append(seconds(lambda: designs.append(design_of(frame, job, **changes))))
    return statistics.median(ours) / statistics.median(sorts), statistics.median(ours), designs[0]


def claim(design):
    if design.optimal:
        return "proven"
    return "no bound" if design.gap is None else f"gap {design.gap:.2%}"


def record_slowest(figure, title, runs, times=1):
    """`runs` are by job. The slowest is the one that takes most of its target."""
    job = max(runs, key=lambda job: runs[job][0] / TARGETS[job])
    ratios = ", ".join(f"{ratio:.1f}" for ratio, _, _ in runs.values())
    claims = f"{sum(design.optimal for _, _, design in runs.values())} proven"
    gap = max(design.gap or 0 for _, _, design in runs.values())
    detail = f"{job}. In the order above: {ratios}; {claims}, widest gap {gap:.2%}"
    figure(title, runs[job][0], UNIT, times * TARGETS[job], detail=detail)


@pytest.mark.parametrize("job", JOBS)
def test_job(figure, frame, job):
    runs, title = [timed(frame, job, rounds=3)], job
    if job == "States":
        runs += [timed(census(FARMS, seed), job) for seed in range(1, 10)]
        title = "States, the slowest of ten seeds"
    assert "Six" in job or "Boxes" in job or all(design.optimal for _, _, design in runs)
    ratio, taken, design = max(runs, key=lambda run: run[0])
    detail = f"{duration(taken)}, n = {design.sample_size:,}, {claim(design)}"
    figure(title, ratio, UNIT, TARGETS[job], detail=detail)


def test_ten_times_the_rows(figure, frame):
    small = census(FARMS // 10)
    growth = {}
    for job in JOBS:
        rounds = 5 if TARGETS[job] <= 4 else 1  # a short time is a noisy one
        growth[job] = timed(frame, job, rounds)[1] / timed(small, job, rounds)[1]
    job = max(growth, key=growth.get)
    figure("Ten times the rows, from 500,000", growth[job], "times the time", 10, detail=job)


def test_response_rates(figure, frame):
    runs = {job: timed(frame, job, response_rate=0.995) for job in JOBS}
    record_slowest(figure, "With response rates", runs, times=2)


def test_learned_models(figure, frame):
    """Each product is a function of the area, learned from a part of the frame."""
    earlier = frame[:500_000].assign(
        later=lambda rows: rows["area"] * (0.5 + rows["workers"]) ** 0.3
    )
    models = {y: so.fit_history(earlier, "area", y=y) for y in (*PRODUCTS, "later")}
    runs = {}
    for job, options in JOBS.items():
        if isinstance(options.get("cv"), dict):
            runs[job] = timed(frame, job, model={y: models[y] for y in PRODUCTS})
        else:
            runs[job] = timed(frame, job, y=None, model=models[options.get("y", "later")])
    record_slowest(figure, "Under learned models", runs, times=2)


@pytest.mark.parametrize("shape", ["One dominant domain", "3,000 more, tiny domains", "Heavy ties"])
def test_other_shapes(figure, frame, shape):
    frame, random = frame.copy(), np.random.default_rng(0)
    if shape == "Heavy ties":
        frame["area"] = np.ceil(frame["area"])
    elif shape == "One dominant domain":
        frame.loc[random.random(FARMS) < 0.9, ["state", "district"]] = 0
    else:
        rows = random.choice(FARMS, 100_000, replace=False)
        frame.loc[rows, "state"] = frame.loc[rows, "district"] = random.integers(
            1000, 4000, len(rows)
        )
    record_slowest(figure, shape, {job: timed(frame, job) for job in JOBS})


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_fifty_million_farms_in_parquet(figure, frame, tmp_path):
    for part in range(10):
        census(FARMS, seed=part).to_parquet(tmp_path / f"{part}.parquet", row_group_size=10**6)
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", STREAMED, tmp_path])
    peak, passes, taken, gap = map(float, printed.split())
    detail = f"{passes:.0f} passes, {duration(taken)}, gap {gap:.2%}"
    figure("Six by state, 50,000,000 farms in Parquet", peak, "MB", 1000, detail=detail)
