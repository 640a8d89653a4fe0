"""The kernels that work on many domains at once, each beside a plain twin."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize_scalar

from stratopt.allocation.pareto_front import pareto_front
from stratopt.boundaries.boxes.solve import box_problem
from stratopt.boundaries.problem import Problem
from stratopt.boundaries.several.cut_graph import CutGraph
from stratopt.boundaries.several.one_stratifier import descend
from stratopt.frames.ordering import Grouping, first_at_least
from stratopt.planners.plan import put_in_order
from stratopt.requests.by_size import DomainOptions
from stratopt.requests.task import make_task
from stratopt_kernels.allocation import BUDGET, SHARE
from stratopt_kernels.grouping import merge_places
from stratopt_kernels.several_paths import fit_rooms
from stratopt_kernels.several_prices import Designs, Terms, pivot, tune_prices, value_alone
from stratopt_kernels.several_units import SAMPLE
from stratopt_kernels.sharing import (
    PROBE,
    RANGE,
    bound_domains,
    fill_lower,
    find_price,
    meet_limits,
    narrow_ranges,
)
from stratopt_kernels.trees import improve_trees

from .. import naive_several as brute

pytestmark = pytest.mark.parametrize("seed", range(8))


def test_dealing_into_groups_and_finding_in_them(seed):
    random = np.random.default_rng(seed)
    group, values = random.integers(0, 5, 60), random.integers(0, 20, 60).astype(float)
    grouping = Grouping.of(group, 6, 60)
    ordered = grouping.sorted(values)
    assert ordered.tolist() == values[np.lexsort((values, group))].tolist()
    asked, wanted = random.integers(0, 6, 40), random.integers(-1, 22, 40).astype(float)
    expected = [
        (group < g).sum() + (values[group == g] < value).sum()
        for g, value in zip(asked, wanted, strict=True)
    ]
    assert first_at_least(ordered, grouping.starts, asked, wanted).tolist() == expected


def test_merging_two_lists_of_cells(seed):
    random = np.random.default_rng(seed)
    one, other = (sorted(map(tuple, random.integers(0, 4, (size, 2)))) for size in (9, seed))
    parts, cells = np.array(one + other).T.copy()
    places, distinct = np.empty(len(parts), np.int64), sorted({*one, *other})
    assert merge_places(parts, cells.astype(np.uint64), len(one), places) == len(distinct)
    assert places.tolist() == [distinct.index(pair) for pair in one + other]


def test_the_knapsack_s_front(seed):
    random, room = np.random.default_rng(seed), [np.inf, 6.0][seed % 2]
    starts = np.append(0, random.integers(1, 5, 4).cumsum())
    costs, variances = random.integers(0, 9, (2, starts[-1])).astype(float)
    ways = list(itertools.product(*itertools.starmap(range, itertools.pairwise(starts))))
    totals = {(costs[[*way]].sum(), variances[[*way]].sum()) for way in ways}
    least = min(v + 0.5 * c for c, v in totals)
    near = {(c, v) for c, v in totals if v + 0.5 * c <= least + room}
    front = pareto_front(starts, costs, variances, 0.5, room, 1e6)
    found = list(zip(front.cost, front.variance, strict=True))
    assert found == sorted(
        a for a in near if not any(b != a and max(np.subtract(b, a)) <= 0 for b in near)
    )
    for index, total in enumerate(found):
        assert (costs[front.choices(index)].sum(), variances[front.choices(index)].sum()) == total


def random_shares(random, designs):
    shares = np.zeros((designs, 2), SHARE)
    shares["population"] = shares["most"] = random.integers(3, 12, shares.shape)
    shares["spread"], shares["least"], shares["cost"] = random.lognormal(2, 1, shares.shape), 1, 1
    return shares


def allocations(strata):
    """The cost and the variance of each."""
    sizes = strata["population"]
    for units in itertools.product(*(range(1, int(size) + 1) for size in sizes)):
        yield sum(units), strata["spread"] @ (sizes / units - 1)


def test_meeting_each_domain_s_limit(seed):
    random = np.random.default_rng(seed)
    shares, limits = random_shares(random, 6), random.uniform(2, 40, 6)
    expected = [
        min(cost for cost, variance in allocations(strata) if variance + 1 <= limit)
        for strata, limit in zip(shares, limits, strict=True)
    ]
    meet_limits(shares, np.ones(6), limits)
    assert shares["least"].sum(axis=1).tolist() == expected


def test_the_price_at_which_a_budget_is_just_met(seed):
    shares, starts = random_shares(np.random.default_rng(seed), 6), np.array([0, 1, 4, 6])
    options = [
        [pair for strata in shares[start:stop] for pair in allocations(strata)]
        for start, stop in itertools.pairwise(starts)
    ]

    def best_at(price):
        return np.array(
            [min(pairs, key=lambda pair: pair[1] + price * pair[0]) for pairs in options]
        )

    chosen, values = np.zeros((2, 3), np.int64), np.empty(3)
    price = find_price(shares, np.zeros(6), starts, BUDGET, 14.5, 1.0, chosen, values)
    assert best_at(price * (1 + 1e-7))[:, 0].sum() < 14.5 < best_at(price / (1 + 1e-7))[:, 0].sum()
    assert values == pytest.approx(best_at(price) @ [price, 1])


def test_what_lines_below_a_variance_allow(seed):
    random, costs, starts = np.random.default_rng(seed), np.arange(2.0, 41), np.array([0, 4])
    truth = np.minimum.accumulate(900 / costs * random.uniform(0.9, 1.1, len(costs)))
    probes, ranges, price = np.zeros(4, PROBE), np.zeros(1, RANGE), random.uniform(2, 9)
    probes["price"], probes["cap"] = [1, *random.uniform(1, 12, 2), 12], np.inf
    probes["bound"] = (truth + np.outer(probes["price"], costs)).min(axis=1)
    lines = (probes["bound"][:, None] - np.outer(probes["price"], costs)).max(axis=0).clip(0)
    lower = np.empty(len(costs))
    fill_lower(probes, starts, np.zeros(len(costs), np.int64), costs, lower)
    assert lower == pytest.approx(lines, abs=1e-9)
    ranges["floor"], ranges["ceiling"] = 2, 40
    bound_domains(probes, starts, price, 1.0, ranges)
    priced = lines + price * costs
    assert 0.99 * priced.min() <= ranges["lowest"][0] <= priced.min() + 1e-9
    narrow_ranges(probes, starts, price, 10.0, ranges)
    is_inside = (ranges["first"] <= costs) & (costs <= ranges["last"])
    assert is_inside.tolist() == (priced <= ranges["lowest"] + 10).tolist()


def test_rooms_keep_about_the_arcs_asked_for(seed):
    excess, rooms = np.random.default_rng(seed).lognormal(0, 1, 3000), np.full(2, np.inf)
    fit_rooms(excess, np.array([0, 2900, 3000]), np.array([500.0, 500.0]), rooms)
    assert np.sort(excess[:2900])[499] <= rooms[0] <= np.sort(excess[:2900])[551]
    assert rooms[1] == np.inf


def test_the_price_of_one_limit(seed):
    random, samples = np.random.default_rng(seed), np.zeros((1, 3), SAMPLE)
    sizes, spreads = random.integers(20, 90, 3), random.lognormal(0, 1, (1, 3, 1))
    samples["population"] = samples["most"] = sizes
    samples["response"] = samples["cost"] = samples["least"] = 1
    scale = 0.3 / spreads.sum()

    def dual(price):
        units = np.clip(np.sqrt(price * scale * spreads.ravel() * sizes), 1, sizes)
        return units.sum() + price * (scale * spreads.ravel() @ (sizes / units - 1) - 1)

    best = minimize_scalar(lambda price: -dual(price), bounds=(0, 1e3), method="bounded")
    one = np.ones(1, np.int64)
    terms = Terms(np.arange(2), one - 1, one, np.array([scale]), np.array([1.0, 0]))
    designs, prices, values = Designs(np.arange(2), samples, spreads), np.ones(1), np.empty(1)
    value_alone(terms, designs, prices, np.ones(1, np.bool_), 60, values)
    assert values[0] == pytest.approx(-best.fun, rel=1e-6)
    tune_prices(terms, designs, prices, 150, 5e-3, values)
    assert (prices[0], values[0] - prices[0]) == pytest.approx((best.x, -best.fun), rel=1e-4)


def test_the_simplex_method(seed):
    random = np.random.default_rng(seed)
    columns = np.vstack((np.eye(4), random.random((12, 4))))
    costs, basis, inverse = random.uniform(1, 2, 16), np.arange(4), np.eye(4)
    pivot(columns, costs, basis, inverse, 200)
    expected = linprog(costs, A_eq=columns.T, b_eq=np.ones(4)).fun
    assert costs[basis] @ inverse.sum(axis=1) == pytest.approx(expected)


def priced_case(seed, x):
    """Two small domains, the prices in each, and the least priced cost of every design there."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.lognormal(0, 1, (24, 2)), columns=["a", "b"])
    frame = frame.assign(x=random.integers(0, 9, 24), z=random.integers(0, 5, 24), g=[0, 1] * 12)
    options = DomainOptions(strata=3, cv={"a": 0.1, "b": 0.1}, response_rate=0.9)
    task, weights = make_task(options, frame, x, "g"), random.uniform(0.2, 2, (2, 3))
    xs, ys = ([frame[name].to_numpy() for name in names] for names in (x, "ab"))
    every = (
        brute.designs(xs, ys, np.arange(g, 24, 2), strata=3, response_rate=0.9) for g in (0, 1)
    )
    least = [(found @ prices).min() for found, prices in zip(every, weights, strict=True)]
    return task.settings, put_in_order(task, frame), weights, np.array(least)


def priced_cost(problem, cuts, weights):
    moments = problem.moments(cuts)
    blended, sizes = np.einsum("kdh,dk->dh", moments["spread"], weights[:, 1:]), moments["units"][0]
    units = np.minimum(np.arange(2, 13)[:, None, None], sizes)
    return (weights[:, :1] * units + blended * (sizes / (0.9 * units) - 1)).min(axis=0).sum(axis=1)


def test_a_descent_finds_the_shortest_paths_or_a_bound_on_them(seed):
    settings, population, weights, least = priced_case(seed, ["x"])
    problem = Problem(population, settings)
    graph, known = CutGraph.first(problem, np.empty(0)), 2 * least
    full = descend(graph, weights, known, np.full(2, 1e4))
    assert full.lengths == pytest.approx(least)
    assert priced_cost(problem, full.cuts, weights) == pytest.approx(least)
    assert (descend(graph, weights, known, np.full(2, 3.0)).lengths <= least * (1 + 1e-12)).all()


def test_the_best_tree_on_a_grid_and_steps_towards_it(seed):
    settings, frame, weights, least = priced_case(seed, ["x", "z"])
    problem = box_problem(frame, settings)
    trees, grids = problem.latest.copy(), [problem.grid(d, np.inf) for d in (0, 1)]
    assert [
        grid.price(prices) for grid, prices in zip(grids, weights, strict=True)
    ] == pytest.approx(least)
    costs, seeds = [priced_cost(problem, trees, weights)], np.arange(2, dtype=np.uint64)
    for boxes in (0.0, *[1e4] * 30):
        improve_trees(
            problem.cloud, problem.stages, problem.cut_counts, weights, boxes, seeds, trees
        )
        costs.append(priced_cost(problem, trees, weights))
    assert (costs[1] <= costs[0] * (1 + 1e-12)).all()
    assert np.min(costs, axis=0) == pytest.approx(least)
    trees[:, :6] = [grid.best_tree(3) for grid in grids]
    assert priced_cost(problem, trees, weights) == pytest.approx(least)
