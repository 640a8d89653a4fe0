"""Distributions, allocation, selection and batches."""

import statistics
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratopt as so
from stratopt.boundaries.exact import kernel_call

from .conftest import duration, seconds


def test_distribution(figure):
    dist, model = (
        stats.weibull_min(2.34318488, scale=13.40282496),
        so.Linear(10.9449, 0.114115, 1.83),
    )

    def solve(strata):
        return seconds(
            lambda: so.stratify_distribution(
                dist, support=(1.5, 25.1), strata=strata, n=500, model=model
            )
        )

    slowest = max(statistics.median(solve(strata) for _ in range(9)) for strata in range(2, 6))
    figure("Reddy and Khan's Weibull example, the slowest of L = 2 to 5", 1000 * slowest, "ms", 50)


def test_allocation(figure):
    random = np.random.default_rng(0)
    sizes, sds = random.integers(5, 500, 10**5), random.lognormal(0, 1, 10**5)
    took = statistics.median(
        seconds(lambda: so.allocate_sizes(sizes, sds, n=2 * 10**6)) for _ in range(5)
    )
    figure("Neyman allocation to 100,000 strata", 1000 * took, "ms", 1000)


@pytest.mark.parametrize("id", [None, "id"])
def test_selection(race, id):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"id": random.permutation(10**7), "x": random.lognormal(8, 1.5, 10**7)})
    design, x = so.stratify(frame, "x", strata=6, n=1000), frame["x"].to_numpy()
    race(
        f"Selecting from 10⁷ rows, {'by id' if id else 'by row'}",
        lambda: so.select(frame, design, seed=1, id=id),
        {"np.argsort": lambda: np.argsort(x)},
        at_most=3,
        rounds=3,
    )


def test_batch_on_two_threads(race, shared):
    panel = pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")

    def solve(workers):
        options = {"by": ["year", "uf"], "strata": 5, "cv": 0.02, "workers": workers}
        return so.stratify_many(panel, "production_t", **options).table

    pd.testing.assert_frame_equal(solve(2), solve(1), check_exact=True)
    peers = {"one thread": lambda: solve(1)}
    race(
        "300 groups of the corn panel, two threads",
        lambda: solve(2),
        peers,
        faster_by=1.7,
        rounds=41,
    )


@pytest.fixture(scope="module")
def municipal_batch():
    """A function that solves 5,570 groups of 400 on so many threads."""
    sizes = np.random.default_rng(0).lognormal(3, 1.3, 5570 * 400)
    frame = pd.DataFrame({"group": np.repeat(np.arange(5570), 400), "x": sizes})
    options = {"by": "group", "strata": 4, "cv": 0.05}
    return lambda workers: so.stratify_many(frame, "x", workers=workers, **options)


def test_batch_beside_its_kernel(figure, monkeypatch, municipal_batch):
    search, spent = kernel_call.search_domains, []

    def timed_search(*arguments):
        started = time.perf_counter()
        search(*arguments)
        spent.append(time.perf_counter() - started)

    def measure():
        spent.clear()
        took = seconds(lambda: municipal_batch(1))
        return took / sum(spent), took, sum(spent)

    assert municipal_batch(1).table["optimal"].all()
    monkeypatch.setattr(kernel_call, "search_domains", timed_search)
    ratio, took, kernel = statistics.median_low(measure() for _ in range(11))
    figure(
        "A batch of 5,570 groups of 400, one thread",
        ratio,
        "times its search kernel",
        at_most=1.5,
        detail=f"{duration(took)} against {duration(kernel)}",
    )


def test_large_batch_on_two_threads(race, municipal_batch):
    race(
        "A batch of 5,570 groups of 400, two threads",
        lambda: municipal_batch(2),
        {"one thread": lambda: municipal_batch(1)},
        faster_by=1.7,
        rounds=11,
    )


@pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")
@pytest.mark.parametrize("ids", ["whole numbers", "text"])
def test_collect(race, ids):
    random, count = np.random.default_rng(0), 10**6
    frame = pd.DataFrame(
        {"id": random.permutation(3 * count), "x": random.lognormal(8, 1, 3 * count)}
    )
    if ids == "text":
        frame["id"] = "F" + frame["id"].astype(str)
    design = so.stratify(frame, "x", boundaries=[2000, 5000, 20_000], n=count + count // 20)
    sample = so.select(frame, design, seed=1, id="id")
    answers = sample[["id"]].sample(count, random_state=0).reset_index(drop=True)
    answers.attrs = {}
    answers["y"] = random.lognormal(8, 1, count)
    answers["status"] = random.choice(["responded", "refused", "out_of_scope"], count)
    bare = sample.copy()
    bare.attrs = {}
    race(
        f"Collecting 10⁶ answers, with {ids} as ids",
        lambda: so.collect(sample, answers, status="status"),
        {"a pandas merge": lambda: bare.merge(answers, on="id", how="left")},
        at_most=3,
    )
