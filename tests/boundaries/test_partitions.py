"""The search for groups of cells and its proof, against brute force over all partitions."""

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.allocation.demands import Demands
from stratopt.base.deadline import Deadline
from stratopt.boundaries.partitions import proof, solve
from stratopt.boundaries.partitions.problem import CellProblem, SizedGrouping
from stratopt.boundaries.partitions.search import search_groups
from stratopt.boundaries.partitions.subsets import subsets_of
from stratopt_kernels.partition_moves import Blocks, CellArrays
from stratopt_kernels.partition_proof import price_subsets
from stratopt_kernels.partition_search import regroup
from tests.naive_partitions import all_designs, partitions, priced_value

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

YS = ["a", "b"]


def small_frame(seed, regions, cells, largest=6):
    """Costs differ for odd seeds, and response rates for every third."""
    random, parts = np.random.default_rng(seed), []
    for region in range(regions):
        for cell in range(cells):
            size, centre = random.integers(1, largest + 1), random.lognormal(2, 0.8, 2)
            values = np.round(centre * random.lognormal(0, 0.35, (size, 2)), 1)
            cost = random.choice([1, 2, 3.5]) if seed % 2 else 1.0
            rate = random.choice([1, 0.9, 0.8]) if seed % 3 == 0 else 1.0
            labels = {"region": region, "cell": cell, "cost": cost, "rate": rate}
            parts.append(pd.DataFrame(values, columns=YS).assign(**labels))
    return pd.concat(parts, ignore_index=True)


def problem_of(frame, max_strata, cv=0.1):
    """Of a frame with one region."""
    groups = frame.groupby("cell")
    sizes, means = groups.size().to_numpy(float), groups[[*YS, "cost", "rate"]].mean()
    squares = groups[YS].var(ddof=0).to_numpy() * sizes[:, None]
    columns = sizes, means["cost"], means["rate"], means[YS], squares, [2.0], [np.inf]
    arrays = (np.array(column, float, order="C") for column in columns)
    cells, block = CellArrays(np.zeros(len(sizes), np.int64), *arrays, 1.0), np.zeros(1, np.int64)
    scales = np.diag(1 / (cv * frame[YS].sum().to_numpy()) ** 2)
    return CellProblem(cells, block, max_strata, Demands(scales, [block, block]))


def least_priced(frame, weights, max_strata):
    known = {}
    for partition in partitions(sorted(set(frame["cell"])), max_strata):
        for group in set(map(tuple, partition)) - known.keys():
            known[group] = priced_value(frame[frame["cell"].isin(group)], YS, weights)
        yield sum(known[tuple(group)] for group in partition)


@pytest.mark.parametrize("seed", range(12))
def test_both_kernels_find_the_least_priced_partition(seed):
    frame, max_strata = small_frame(seed, 1, 6), 2 + seed % 5
    weights = np.random.default_rng(seed).lognormal(-5.5, 1, 2)
    problem = problem_of(frame, max_strata)
    least = min(least_priced(frame, weights, max_strata))

    slot, one = problem.whole_blocks(), np.zeros(1, np.int64)
    blocks = Blocks(
        np.array([0, 6]), one + max_strata, np.array([1e5]), seed, slot, np.zeros(6), one
    )
    regroup(problem.cells, weights[None], blocks, one)
    groups = frame.groupby(slot[frame["cell"]])
    assert sum(priced_value(units, YS, weights) for _, units in groups) == pytest.approx(least)

    subsets = subsets_of(problem)
    priced, figures = np.array([[1, *weights, 0]]), np.empty((1, 4))
    price_subsets(subsets, priced, figures)
    assert [subsets.least[0, -1], figures[0] @ priced[0]] == pytest.approx([least, least])


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_the_search_alone_finds_the_least_sample(seed):
    frame = small_frame(seed, 1, 6)
    designs = all_designs(frame, YS, 4)[:, 0]
    is_met = (designs[:, 2:] <= (0.1 * frame[YS].sum().to_numpy()) ** 2).all(axis=1)
    found = search_groups(problem_of(frame, 4), Deadline())
    assert found.values.tolist() == [designs[is_met, 0].min()]


def whole_blocks(problem, deadline):
    """In the place of the search, so that the proof must find the best grouping by itself."""
    slot = problem.whole_blocks()
    return SizedGrouping(
        slot, problem.grouped(slot).figures.strata.least[problem.cells.block], None
    )


def targets(kind, frame, designs, random):
    """A target's options, which designs meet it, and each design's objective."""
    cv, totals = random.uniform(0.06, 0.2), frame.groupby("region")[YS].sum().to_numpy()
    n, cost, variances = (designs[:, :, k].sum(axis=1) for k in (0, 1, slice(2, None)))
    overall = np.sqrt(np.abs(variances)) / totals.sum(axis=0)
    if kind == "n":
        size = int(random.integers(4, len(frame) // 2 + 4))
        return {"y": "a", "n": size}, n <= size, variances[:, 0]
    if kind == "budget":
        budget = random.uniform(15, 35)
        blend = (overall**2).mean(axis=1) * totals[:, 0].sum() ** 2
        return {"y": YS, "budget": budget + 5, "overhead": 5}, cost <= budget, blend
    if kind == "cv":
        return {"y": "b", "cv": cv}, overall[:, 1] <= cv, cost
    if kind == "cvs":
        return {"cv": dict.fromkeys(YS, cv)}, (overall <= cv).all(axis=1), cost
    limits = [{"y": y, "region": r, "cv": 1.5 * cv} for y in YS for r in range(len(totals))]
    is_met = (designs[:, :, 2:] <= (1.5 * cv * totals) ** 2).all(axis=(1, 2))
    if kind == "domains":
        return {"limits": limits}, is_met, cost
    return {"limits": limits, "cv": {"a": 0.8 * cv}}, is_met & (overall[:, 0] <= 0.8 * cv), cost


@pytest.mark.parametrize("kind", ["n", "budget", "cv", "cvs", "domains", "both"])
@pytest.mark.parametrize("seed", range(24))
def test_every_target_against_brute_force(seed, kind, monkeypatch):
    random, regions = np.random.default_rng([seed, len(kind)]), 1 + seed // 12
    frame = small_frame(seed, regions, 6 if regions == 1 else 4, 6 if regions == 1 else 5)
    limits = {"min_n": int(random.choice([1, 2, 2])), "ddof": int(random.integers(2))}
    limits["max_n"] = 4 if seed % 5 == 0 and kind != "n" else None
    # Limits by region keep the regions apart even without within, and they then share max_strata.
    within = None if kind in ("domains", "both") and seed % 4 < 2 else "region"
    max_strata = int(random.integers(2, 5))
    designs = all_designs(frame, YS, max_strata, within, **limits)
    options, is_met, objective = targets(kind, frame, designs, random)
    rates = frame.groupby(["region", "cell"])["rate"].first().to_dict()
    options.update(limits, cost="cost", response_rate=rates, max_strata=max_strata, within=within)
    if random.random() < 0.6:
        monkeypatch.setattr(solve, "search_groups", whole_blocks)
    if not is_met.any():
        with pytest.raises(so.InfeasibleError):
            so.allocate(frame, ["region", "cell"], **options)
        return
    design = so.allocate(frame, ["region", "cell"], **options)
    assert design.objective == pytest.approx(objective[is_met].min(), rel=1e-9, abs=1e-9)
    assert design.optimal


def test_a_proof_that_runs_out_of_work_claims_only_its_bound(monkeypatch):
    frame = small_frame(1, 1, 9)
    options = {"cv": dict.fromkeys(YS, 0.08), "cost": "cost", "max_strata": 5}
    best = so.allocate(frame, "cell", **options)
    monkeypatch.setattr(solve, "search_groups", whole_blocks)
    monkeypatch.setattr(proof, "_MOST_WORK", 1)
    design = so.allocate(frame, "cell", **options)
    assert best.optimal
    assert design.lower_bound < best.cost < design.cost
    assert any("default limit on work" in notice for notice in design.notices)
    assert so.allocate(frame, "cell", time_limit=60, **options).cost == pytest.approx(best.cost)
