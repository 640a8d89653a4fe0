"""The bucket path is held to the sorted one."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.boundaries.buckets import bucketed_frame, passes

from ..hard_inputs import HARD

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")


@pytest.fixture
def both_ways(monkeypatch):
    """A call's outcome by sorting and by buckets, and the passes that the second took."""

    def outcome(call, *data, **options):
        try:
            return call(*data, **options)
        except so.StratoptError as error:
            return error

    def run(call, data, *names, pieces=None, **options):
        expected, taken = outcome(call, data, *names, **options), []
        with monkeypatch.context() as patch:
            patch.setattr(bucketed_frame, "MANY_ROWS", 0)
            for kind in (passes.OverArrays, passes.OverPieces):
                patch.setattr(kind, "run", lambda *a, run=kind.run: taken.append(1) or run(*a))
            data = data if pieces is None else dd.from_pandas(data, npartitions=pieces)
            found = outcome(call, data, *names, **options)
        assert taken
        return found, expected, len(taken)

    return run


def assert_as_good(found, expected, x=None):
    assert type(found) is type(expected), found
    if isinstance(expected, Exception):
        assert str(found)[:40] == str(expected)[:40]
        return
    assert found.optimal == expected.optimal
    for name in ("fingerprint", "dropped", "settings", "population_size"):
        assert getattr(found, name) == getattr(expected, name)
    assert expected.lower_bound <= found.objective * (1 + 1e-12)
    assert found.lower_bound <= expected.objective * (1 + 1e-12)
    if found.optimal and found.criterion != "proportional_variance":
        assert found.variance == pytest.approx(expected.variance, rel=2e-9, abs=1e-300)
    if x is not None:  # the table is that of its own boundaries
        ends = np.cumsum(found.table["population_size"])
        assert found.table["upper"].tolist() == np.sort(x)[ends - 1].tolist()
        assert found.table["lower"][1:].tolist() == np.sort(x)[ends[:-1]].tolist()


def random_options(random, x):
    strata = int(random.integers(2, 8))
    goals = [{"n": int(random.choice([2 * strata + 3, 300, len(x) // 3]))}]
    goals += [{"margin": float(np.std(x) * random.choice([0.003, 0.03]))}]
    goals += [{"budget": 700.0, "cost": random.integers(1, 5, strata).tolist()}]
    extras = [
        {},
        {"allocation": "proportional"},
        {"take_all": 1, "min_size": 20},
        {"take_all_above": float(np.quantile(x, 0.9995)), "closed": "lower"},
        {"take_none": True},
        {"max_n": 40},
        {"response_rate": 0.8},
        {"min_size": len(x) // int(random.integers(strata - 1, strata + 2))},
        {"model": so.Linear(1, -2, 0.001 * float(np.var(x)))},
        {"model": so.RandomReplacement(0.02)},
    ]
    goal, extra = random.choice(goals), random.choice(extras)
    # Cuts that tie in the proportional formula may need different samples to reach a margin.
    return {"strata": strata, **(goals[0] if "allocation" in extra else goal), **extra}


@pytest.mark.parametrize("shape", HARD)
def test_hard_inputs(both_ways, shape):
    random = np.random.default_rng(list(HARD).index(shape))
    for _ in range(8):
        x = HARD[shape](random, int(random.choice([3000, 40_000])))
        found, expected, _ = both_ways(so.stratify, x, **random_options(random, x))
        assert_as_good(found, expected, x)


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    x = random.lognormal(8, 1.5, 90_000)
    x[::9999] = np.nan
    region = random.choice(["north", "south", "10", "9"], len(x), p=[0.6, 0.3, 0.09, 0.01])
    region[:3], region[-4:] = "tiny", "all certain"
    certain = (random.random(len(x)) < 1e-3) | (region == "all certain")
    count = random.integers(0, 4, len(x))
    return pd.DataFrame({"x": x, "count": count, "certain": certain, "region": region})


@pytest.fixture(scope="module")
def history(frame):
    old = frame[3:4000].dropna()
    old = old.assign(y=old["x"] * np.random.default_rng(1).lognormal(0, 0.3, len(old)))
    return so.fit_history(old, "x", y="y")


@pytest.mark.parametrize("pieces", [None, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"n": 500},
        {"cv": 0.01, "closed": "lower"},
        {"n": 900, "take_all_above": 3e5, "take_all": 2},
        {"n": 900, "weight": "count", "certainty": "certain"},
        {"cv": 0.02, "model": so.LogLinear(0, 0.9, 0.1, survival=(0.8, 0.9, 0.9, 1))},
        {"n": 500, "model": "history", "weight": "count"},
    ],
)
def test_columns_and_models(both_ways, frame, history, options, pieces):
    options = {k: history if value == "history" else value for k, value in options.items()}
    found, expected, taken = both_ways(
        so.stratify, frame, "x", pieces=pieces, strata=4, missing="drop", **options
    )
    assert_as_good(found, expected)
    assert (found.boundaries, found.notices) == (expected.boundaries, expected.notices)
    assert taken <= 3


@pytest.mark.parametrize(
    "options",
    [
        {"n": 600},
        {"domain_cv": 0.02, "certainty": "certain", "weight": "count"},
        {"cv": 0.01, "domain_cv": 0.05, "model": so.Linear(0, 1, 0.01, power=2)},
        {"n": 600, "allocation": "proportional", "take_all_above": 3e5},
    ],
)
def test_domains(both_ways, frame, options):
    found, expected, taken = both_ways(
        so.stratify_domains, frame, "x", "region", pieces=3, strata=3, missing="drop", **options
    )
    assert_as_good(found, expected)
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-12)
    assert found.notices == expected.notices
    assert taken <= 3


@pytest.mark.parametrize("options", [{}, {"weight": "count", "model": so.Linear(1, 2, 0.1, 1.5)}])
def test_neither_order_nor_pieces_change_a_digit(both_ways, frame, options):
    options = {"strata": 5, "n": 400, "missing": "drop", **options}
    shuffled = frame.sample(frac=1, random_state=0).reset_index(drop=True)
    ordered = frame.sort_values("x").reset_index(drop=True)
    designs = [
        both_ways(so.stratify, rows, "x", pieces=pieces, **options)[0].to_dict()
        for rows, pieces in ((frame, 1), (shuffled, 2), (ordered, 11))
    ]
    assert designs[0] == designs[1] == designs[2]


def test_a_large_array_on_disk_takes_buckets_unasked(tmp_path, monkeypatch):
    x = np.random.default_rng(0).lognormal(8, 1.5, 2**20)
    np.save(tmp_path / "x.npy", x)
    expected = so.frontier(x, strata=[4], n=[500])["variance"].item()
    monkeypatch.setattr("stratopt.planners.plan.sorted_population", None)
    for values in (np.load(tmp_path / "x.npy", mmap_mode="r"), x[::-1]):
        design = so.stratify(values, strata=4, n=500)
        assert design.optimal
        assert design.variance == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf, 1e200])
def test_bad_values_get_the_same_error(both_ways, bad):
    x = np.random.default_rng(0).lognormal(8, 1.5, 40_000)
    x[12_345] = bad
    found, expected, _ = both_ways(so.stratify, x, strata=3, n=50)
    assert isinstance(found, so.InputError)
    assert str(found) == str(expected)


def test_data_that_changes_between_passes_is_refused(monkeypatch):
    x, run = np.random.default_rng(0).lognormal(8, 1.5, 2**19), passes.OverArrays.run

    def run_and_change(*arguments):
        found = run(*arguments)
        x[::2] *= 2
        return found

    monkeypatch.setattr(passes.OverArrays, "run", run_and_change)
    with pytest.raises(so.InputError, match="changed while it was being read"):
        so.stratify(x, strata=3, n=50)


@pytest.mark.parametrize("goal", [{"n": 600}, {"cv": 3e-5}])
def test_domains_in_a_few_crowded_buckets(both_ways, goal):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.uniform(2000, 2010, 9000), "d": random.integers(0, 4, 9000)})
    found, expected, taken = both_ways(
        so.stratify_domains, frame, "x", "d", pieces=2, strata=5, **goal
    )
    assert_as_good(found, expected)
    assert taken <= 4
