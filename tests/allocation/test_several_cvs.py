import itertools

import highspy
import numpy as np
import pandas as pd
import pytest

import stratopt as so


@pytest.mark.parametrize("seed", range(60))
def test_crossed_limits_against_brute_force(seed, capfd):
    random = np.random.default_rng(seed)
    labels, sizes = list(itertools.product("NS", "xy")), random.integers(3, 13, 4)
    sds, means = ({y: random.lognormal(shift, 1, 4) for y in "ab"} for shift in (0, 0.7))
    cost = random.choice([[1, 1, 1, 1], [1, 2, 2.5, 4], random.uniform(1, 3, 4)][seed % 3], 4)
    rate = random.choice([1, 1, 0.9], 4)
    rows = [
        ("a", None, None),
        ("b", None, None),
        ("a", "N", None),
        ("b", None, "y"),
        ("b", "S", "x"),
    ]
    limits = pd.DataFrame(rows, columns=["y", "label_1", "label_2"]).assign(
        cv=random.uniform(0.1, 0.3, 5)
    )
    units = np.array(list(itertools.product(*(range(2, size + 1) for size in sizes))))
    is_met = np.ones(len(units), bool)
    for (y, *domain), cv in zip(rows, limits["cv"], strict=True):
        inside = np.array(
            [all(d in (None, k) for d, k in zip(domain, label, strict=True)) for label in labels]
        )
        variance = (sizes / (units * rate) - 1) @ (inside * sizes * sds[y] ** 2)
        is_met &= variance <= (cv * (inside * sizes) @ means[y]) ** 2
    options = {"means": means, "limits": limits, "cost": cost, "response_rate": rate}
    if not is_met.any():
        with pytest.raises(so.InfeasibleError, match="CV limit of .* on '[ab]'.* cannot be met"):
            so.allocate_sizes(dict(zip(labels, sizes, strict=True)), sds, **options)
        return
    design = so.allocate_sizes(dict(zip(labels, sizes, strict=True)), sds, **options)
    assert (design.cost, design.optimal) == (pytest.approx((units[is_met] @ cost).min()), True)
    assert (design.precision["cv"] <= limits["cv"] * (1 + 1e-12)).all()
    assert capfd.readouterr().out == ""


def test_bethel(shared, run, tmp_path):
    strata = pd.read_csv(shared / "data/frames/bethel_strata.csv")
    sds, means = ({y: strata[f"{kind}{y}"] for y in "12"} for kind in "SM")
    design = so.allocate_sizes(strata["N"], sds=sds, means=means, cv={"1": 0.04, "2": 0.06})
    assert (design.sample_size, design.optimal) == (162, True)
    assert design.precision["price"].tolist()[1] == 0 < design.precision["price"][0]
    names = {"N": "population_size", "S1": "sd_a", "S2": "sd_b", "M1": "mean_a", "M2": "mean_b"}
    strata.rename(columns=names).to_csv(path := tmp_path / "s.csv", index=False)
    assert (
        "sample 162 " in run("allocate", path, "--summary", "--cv", "a=4%", "--cv", "b=6%").stdout
    )


def test_the_price_is_what_a_looser_limit_saves(farms):
    def design(cv):
        return so.allocate(farms, ["region", "crop"], cv={"area": cv, "harvest": 0.2})

    saved = design(0.06).sample_size - design(0.063).sample_size
    assert saved == pytest.approx(design(0.06).precision["price"][0] / 10, rel=0.15)


def test_a_domain_column_must_not_vary_within_a_stratum(farms):
    limits = [{"y": "area", "cv": 0.2, "region": "North"}]
    assert so.allocate(
        farms.assign(cell=farms["region"] + farms["crop"]), "cell", limits=limits
    ).optimal
    with pytest.raises(so.InputError, match="no one label in 'region'"):
        so.allocate(farms, "crop", limits=limits)


def with_costs_far_apart(seed):
    """Options for four strata, one of them nearly free; and the least cost, by brute force."""
    random = np.random.default_rng(seed)
    sizes = random.integers(5, 22, 4)
    sds, means = ({y: random.lognormal(k, 1, 4).round(1) + 0.1 for y in "ab"} for k in (0, 0.7))
    cost = np.append(1e-16, random.uniform(1, 5, 4).round(2)[1:])
    units = np.array(list(itertools.product(*(range(2, size + 1) for size in sizes))))
    for y in "ab":
        variances = (sizes / units - 1) @ (sizes * sds[y] ** 2)
        units = units[variances <= (0.08 * sizes @ means[y]) ** 2]
    options = {"sizes": sizes, "sds": sds, "means": means, "cv": {"a": 0.08, "b": 0.08}}
    return {**options, "cost": cost}, (units @ cost).min()


# On each of these, rounding the fractional optimum misses the least cost.
HARD_SEEDS = [45, 105, 141, 171, 174, 219, 273, 297]


@pytest.mark.parametrize("seed", HARD_SEEDS)
def test_costs_that_are_1e16_apart(seed):
    options, least = with_costs_far_apart(seed)
    design = so.allocate_sizes(**options)
    assert (design.cost, design.optimal) == (pytest.approx(least, rel=1e-9), True)


@pytest.mark.parametrize("status", ["kModelError", "kSolveError", "kUnknown", "kNotset", None])
def test_a_failure_of_the_solver_proves_nothing(status, monkeypatch):
    class Failing(highspy.Highs):
        def passModel(self, model):
            return super().passModel(model) if status else highspy.HighsStatus.kError

        def getModelStatus(self):
            return getattr(highspy.HighsModelStatus, status)

    monkeypatch.setattr(highspy, "Highs", Failing)
    options, least = with_costs_far_apart(105)
    design = so.allocate_sizes(**options)
    assert not design.optimal
    assert design.lower_bound <= least < design.cost
    assert (design.precision["cv"] <= 0.08).all()


@pytest.mark.parametrize("cv", [0.1, {"area": 0.1}, {"area": 0.1, "harvest": 0.1}])
def test_overhead_without_a_budget_is_refused(farms, cv):
    options = {"cv": cv, "cost": 2, "overhead": 50}
    with pytest.raises(so.InputError, match="overhead is part of a budget"):
        so.allocate(farms, "region", y="area", **options)
    with pytest.raises(so.InputError, match="overhead is part of a budget"):
        so.stratify(farms, "area", strata=3, **options)


@pytest.mark.parametrize("others", [{"y": ["area", "harvest"]}, {"cv": {"harvest": 0.1}}])
def test_a_domain_cv_key_that_is_a_variable_and_a_domain(farms, others):
    frame = farms.replace({"region": {"North": "harvest"}})
    with pytest.raises(so.InputError, match="'harvest', which is both a variable and a domain"):
        so.stratify_domains(frame, "area", "region", strata=2, domain_cv={"harvest": 0.2}, **others)
