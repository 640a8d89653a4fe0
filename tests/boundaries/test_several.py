"""The searches for several variables and stratifiers, against brute force and the references."""

import zlib
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.boundaries.several import branching, one_stratifier

from .. import naive
from .. import naive_several as brute

OPTIONS = {
    "plain": {},
    "ddof": {"ddof": 0, "min_n": 1, "closed": "lower"},
    "cost": {"cost": [1, 2.5, 4]},
    "odd cost": {"cost": [1, np.pi, np.e]},
    "response": {"response_rate": [0.7, 0.9, 1]},
    "max_n": {"max_n": 3, "min_size": 3},
    "take_all": {"take_all": 1},
    "certainty": {"certainty": "sure", "response_rate": 0.95, "cost": 2.0},
}


def population(random, shape, size):
    x = naive.population(random, shape, size)
    base = np.minimum(np.abs(x), 300) + 1
    columns = {
        name: base**power * random.lognormal(0, 0.5, size)
        for name, power in zip("abc", (1, 0.5, 0), strict=True)
    }
    return pd.DataFrame(
        {"x": x, "z": random.integers(0, 6, size), **columns, "sure": np.arange(size) == 3}
    )


def check(frame, xs, options, cvs):
    """Returns whether the limits could be met."""
    ys, certain = (
        [frame[y].to_numpy() for y in cvs],
        frame["sure"].to_numpy() if "certainty" in options else None,
    )
    found = brute.designs(
        [frame[x].to_numpy() for x in xs], ys, np.arange(len(frame)), certain, strata=3, **options
    )
    allowed = [(cv * frame[y].sum()) ** 2 for y, cv in cvs.items()]
    if found is None or (expected := brute.least_cost(found, allowed)) == np.inf:
        with pytest.raises(so.InfeasibleError):
            so.stratify(frame, xs, strata=3, cv=cvs, **options)
        return False
    design = so.stratify(frame, xs, strata=3, cv=cvs, **options)
    assert (design.objective, design.optimal) == (pytest.approx(expected, rel=1e-9), True)
    reached = design.evaluate(frame, list(cvs))["cv"].to_numpy()
    assert reached == pytest.approx(design.precision["cv"], rel=1e-9, abs=1e-15)
    assert (reached <= np.array([*cvs.values()]) * (1 + 1e-9)).all()
    assert so.Design.from_dict(design.to_dict()) == design
    return True


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("blocks", [False, True])
def test_one_stratifier(name, blocks, monkeypatch):
    random = np.random.default_rng(zlib.crc32(name.encode()) + blocks)
    if blocks:  # as in a large frame, where arcs are dropped and blocks stay wide
        monkeypatch.setattr(one_stratifier, "_COARSE_LEVELS", (1, 1))
        monkeypatch.setattr(one_stratifier, "_LEAST_ARCS", 1)
        monkeypatch.setattr(one_stratifier, "_ROUND_ARCS", (2, 4))
        monkeypatch.setattr(branching, "_MOST_ARCS", 100)
    met = 0
    for shape in naive.SHAPES * 2:
        cvs = dict(zip("abc", random.choice([0.06, 0.1, 0.15, 0.25], 3), strict=True))
        met += check(population(random, shape, random.integers(12, 22)), ["x"], OPTIONS[name], cvs)
    assert met


@pytest.mark.parametrize("name", ["plain", "ddof", "max_n", "certainty"])
def test_two_stratifiers(name):
    random, met = np.random.default_rng(zlib.crc32(name.encode())), 0
    for shape in naive.SHAPES:
        cvs = dict(zip("ab", random.choice([0.06, 0.1, 0.2], 2), strict=True))
        met += check(population(random, shape, 14), ["x", "z"], OPTIONS[name], cvs)
    assert met


@pytest.mark.parametrize("xs", [["x"], ["x", "z"]])
@pytest.mark.parametrize("target", [{"n": 8}, {"budget": 19, "cost": 2.0}, {"cv": 0.12}])
def test_a_list_of_variables_is_the_mean_of_squared_cvs(xs, target):
    random = np.random.default_rng(1)
    for shape in ("skewed", "negative", "even"):
        frame = population(random, shape, 15)
        ys = [frame[y].to_numpy() for y in "ab"]
        found = brute.designs(
            [frame[x].to_numpy() for x in xs],
            ys,
            np.arange(15),
            strata=3,
            cost=target.get("cost", 1.0),
        )
        blend = np.sqrt((found[:, 1:] / np.sum(ys, axis=1) ** 2).mean(axis=1))
        design = so.stratify(frame, xs, strata=3, y=["a", "b"], **target)
        if "cv" in target:
            assert design.sample_size == found[blend <= 0.12, 0].min()
        else:
            assert design.cv == pytest.approx(
                blend[found[:, 0] <= target.get("n", 19)].min(), rel=1e-9
            )
        assert design.optimal
        assert "cv={'a': 0.05, 'b': 0.05}" in design.notices[0]


@pytest.mark.parametrize("domain_cv", [None, 0.2])
def test_domains_share_the_limits_on_the_whole(domain_cv):
    random = np.random.default_rng(4)
    for shape in ("skewed", "negative", "even", "clusters"):
        frame = population(random, shape, 22).assign(g=np.arange(22) % 2)
        ys, parts = [frame[y].to_numpy() for y in "ab"], []
        for g in range(2):
            rows = np.flatnonzero(frame["g"] == g)
            found = brute.designs([frame["x"].to_numpy()], ys, rows, strata=2)
            allowed = [((domain_cv or np.inf) * y[rows].sum()) ** 2 for y in ys]
            parts.append(found[(found[:, 1:] <= allowed).all(axis=1)])
        joint = (parts[0][:, None] + parts[1]).reshape(-1, 3)
        design = so.stratify_domains(
            frame, "x", "g", strata=2, cv={"a": 0.07, "b": 0.09}, domain_cv=domain_cv
        )
        assert design.sample_size == brute.least_cost(
            joint, [(0.07 * ys[0].sum()) ** 2, (0.09 * ys[1].sum()) ** 2]
        )
        assert design.optimal
        assert (design.precision["cv"] <= design.precision["limit"] * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    "extra", [{}, {"round_to": 25, "take_all_above": 2000}, {"weight": "count", "min_distinct": 9}]
)
def test_one_variable_in_a_mapping_agrees_with_the_exact_solver(farms, extra):
    farms["count"] = farms.index % 3
    for study, plain in (({}, {"y": "harvest"}), ({"model": so.LogLinear(1, 1, 0.1, 0.9)},) * 2):
        design = so.stratify(farms, "area", strata=4, cv={"harvest": 0.03}, **study, **extra)
        expected = so.stratify(farms, "area", strata=4, cv=0.03, **plain, **extra)
        assert (design.sample_size, design.optimal) == (expected.sample_size, True)
        assert design.fingerprint == expected.fingerprint


def test_a_search_cut_short_has_a_true_bound():
    random = np.random.default_rng(0)
    frame = population(random, "skewed", 30_000).assign(
        x=lambda rows: rows["x"] + random.random(30_000)
    )
    options = {"strata": 6, "cv": {"a": 0.004, "b": 0.004}}
    optimum = so.stratify(frame, "x", **options)
    design = so.stratify(frame, "x", time_limit=0, **options)
    assert not design.optimal
    assert design.lower_bound <= optimum.objective <= design.objective
    assert (design.precision["cv"] <= 0.004).all()


@pytest.fixture(scope="module")
def swiss(shared):
    return pd.read_csv(shared / "data/frames/swiss_municipalities.csv")


def raw_cv(frame, design, y):
    groups = frame[y].groupby(design.assign(frame))
    taken = design.table.set_index("stratum")["sample_size"][groups.size().index]
    return (
        np.sqrt((groups.size() * groups.var(ddof=0) * (groups.size() / taken - 1)).sum())
        / frame[y].sum()
    )


@pytest.mark.parametrize("row", range(10))
def test_reference_rows(shared, swiss, row):
    known = pd.read_csv(shared / "reference/several_variables.csv").iloc[row]
    xs, options = (
        known["x"].split(),
        {
            "strata": known["strata"],
            "cv": dict.fromkeys(known["y"].split(), known["cv"]),
            "ddof": 0,
        },
    )
    design = so.stratify(swiss, xs, **options)
    assert design.sample_size <= known["known_n"]
    assert all(raw_cv(swiss, design, y) <= known["cv"] * (1 + 1e-12) for y in options["cv"])
    assert design.optimal == (len(xs) == 1)
    if len(xs) > 1:
        assert design.sample_size <= min(so.stratify(swiss, x, **options).sample_size for x in xs)
        assert "On a grid of" in repr(design)


def test_swiss_regions(swiss):
    frame, ys = swiss[swiss["REG"] <= 3], ["Airbat", "Surfacesbois"]
    design = so.stratify_domains(
        frame, ["POPTOT", "HApoly"], "REG", strata=8, y=ys, domain_cv=0.1, ddof=0
    )
    assert (len(design.table), len(design.precision)) == (24, 6)
    assert design.sample_size <= 72
    assert all(raw_cv(region, design, y) <= 0.1 for _, region in frame.groupby("REG") for y in ys)


def test_a_proof_where_few_designs_can_meet_the_limits():
    """Until one is found, the prices rise without end."""
    proofs = []
    for seed in range(40):
        frame = population(np.random.default_rng(seed), "skewed", 80)
        with suppress(so.InfeasibleError):
            design = so.stratify(frame, "x", strata=3, cv={"a": 0.02, "b": 0.025}, max_n=23)
            proofs.append(design.optimal)
    assert len(proofs) > 5
    assert all(proofs)
