"""A sweep for the slowest inputs."""

import itertools
import statistics
import time
from functools import partial

import numpy as np
import pytest

import stratopt as so

from .conftest import duration, seconds

SHAPES = {
    "lognormal": lambda random, size: random.lognormal(8, 1.5, size),
    "Pareto": lambda random, size: random.pareto(1.1, size) + 1,
    "uniform": lambda random, size: random.random(size),
    "evenly spaced": lambda random, size: np.arange(float(size)),
    "two-sided": lambda random, size: random.standard_t(2, size),
    "clustered": lambda random, size: (
        random.normal(0, 1, size) + 100 * random.integers(0, 7, size) ** 2
    ),
    "tied": lambda random, size: np.floor(random.lognormal(2, 1, size)),
}
STUDIES = {"on x": None, "under a model": so.Linear(1, 1, 0.05, power=2)}


def cases():
    for shape, size in itertools.product(SHAPES, (10**3, 10**4, 10**5, 10**6)):
        x = SHAPES[shape](np.random.default_rng(1), size)
        for strata in (2, 5, 10, 20):
            for n in (2 * strata, 5 * strata + 1, size // 20 + 2 * strata, size // 2):
                yield f"{shape}, N = {size:,}, L = {strata}, n = {n:,}", x, strata, n


@pytest.mark.parametrize("study", STUDIES)
def test_sweep(figure, study):
    million = np.random.default_rng(0).lognormal(8, 1.5, 10**6)
    so.stratify(million, strata=2, n=9)
    proven, unproven = [], []
    for name, x, strata, n in cases():
        solve = partial(so.stratify, x, strata=strata, n=n, model=STUDIES[study])
        start, design = time.perf_counter(), solve()
        took = time.perf_counter() - start
        (proven if design.optimal else unproven).append((took, name, design.gap, solve))

    def beside_sort(solve):
        """The machine's speed drifts during a sweep, so its slowest inputs are timed again."""
        sorts = (lambda: np.sort(million),) * 5
        rounds = [(seconds(solve), statistics.median(map(seconds, sorts))) for _ in range(3)]
        took, sort = map(statistics.median, zip(*rounds, strict=True))
        return took / sort, took

    ratio, took, name = max((*beside_sort(case[3]), case[1]) for case in sorted(proven)[-5:])
    count = len(proven) + len(unproven)
    median = duration(statistics.median(case[0] for case in proven))
    detail = f"{duration(took)}: {name}. Median {median}"
    title = f"Slowest proof of {count} inputs {study}"
    figure(title, ratio, "times np.sort of 10⁶", 60, detail=detail)
    detail = ""
    if unproven:
        shapes = ", ".join(sorted({case[1].split(",")[0] for case in unproven}))
        gap = max(case[2] for case in unproven)
        detail = f"{shapes}; stopped within {duration(max(unproven)[0])}, gap at most {gap:.3%}"
    figure(f"Not proven, of those {count}", len(unproven), "inputs", 0, detail=detail)


@pytest.mark.parametrize(("noise", "strata"), [(0.25, 6), (2.0, 10)])
def test_a_noisy_study_variable(figure, noise, strata):
    random = np.random.default_rng(0)
    x = random.lognormal(8, 1.5, 2 * 10**6)
    y, start = x * random.lognormal(0, noise, len(x)), time.perf_counter()
    design = so.stratify(x, y=y, strata=strata, n=1000)
    took, sort = time.perf_counter() - start, seconds(lambda: np.argsort(x))
    outcome = "proven" if design.optimal else f"stopped by itself, gap {design.gap:.1%}"
    title = f"y = x · lognormal(0, {noise:g}), 2·10⁶ rows, L = {strata}, n = 1000"
    figure(title, took / sort, "times np.argsort", detail=f"{duration(took)}, {outcome}")


def test_nearly_a_census(figure):
    so.stratify(SHAPES["uniform"](np.random.default_rng(0), 10**4), strata=12, n=10**4 - 1)
    times, proven = [], 0
    shapes = ("lognormal", "uniform", "evenly spaced")
    for shape, size, strata, short in itertools.product(shapes, (10**4, 10**5), (3, 6, 12), (1, 5)):
        x, start = SHAPES[shape](np.random.default_rng(1), size), time.perf_counter()
        proven += so.stratify(x, strata=strata, n=size - short).optimal
        times.append(time.perf_counter() - start)
    title = f"n = N - 1 and N - 5, N = 10⁴ and 10⁵, L = 3 to 12: not proven, of {len(times)}"
    figure(title, len(times) - proven, "inputs", 0, detail=f"slowest {duration(max(times))}")
