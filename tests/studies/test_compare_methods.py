import numpy as np
import pytest
from scipy import stats

import stratopt as so

from .. import naive

METHODS = ["cumrootf", "geometric", "lh", "kozak", "quantile", "equal_width"]


def test_rules_of_thumb():
    x = np.arange(1.0, 1001)
    options = {"strata": 3, "n": 30}
    assert so.stratify(x, method="geometric", **options).boundaries == pytest.approx([10, 100])
    assert so.stratify(x, method="equal_width", **options).boundaries == (334, 667)
    assert so.stratify(x[:900] ** 3, method="quantile", **options).boundaries == (300**3, 600**3)
    assert len(so.stratify(x**2, method="cumrootf", strata=60, n=200).boundaries) == 59


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("allocation", ["neyman", "proportional", "equal", "power"])
@pytest.mark.parametrize("target", [{"n": 150}, {"cv": 0.03}])
def test_every_method_meets_its_target_and_claims_no_proof(farms, method, allocation, target):
    x = farms["area"].clip(upper=900)
    design = so.stratify(x, strata=4, method=method, allocation=allocation, **target)
    assert design.sample_size == 150 if "n" in target else design.cv <= 0.03
    assert (design.optimal, design.lower_bound, design.gap) == (False, None, None)
    assert design.objective >= so.stratify(x, strata=4, **target).objective * (1 - 1e-9)
    assert np.bincount(design.assign(x))[1:].tolist() == design.table["population_size"].tolist()


@pytest.mark.parametrize("allocation", ["neyman", "power"])
def test_sethi_comes_close_to_a_search_with_the_same_take_all_stratum(farms, allocation):
    options = {"strata": 4, "cv": 0.02, "allocation": allocation}
    design = so.stratify(farms, "area", method="lh", **options)
    assert design.table["take_all"].iloc[-1]
    assert design.sample_size <= so.stratify(farms, "area", take_all=1, **options).sample_size + 2


def test_sethi_says_when_it_fails():
    with pytest.raises(so.InfeasibleError, match="Sethi's iteration failed"):
        so.stratify([1] * 9 + [2] * 9 + [9] * 3, strata=3, n=8, method="lh")


@pytest.mark.parametrize("seed", range(12))
def test_kozak_finds_the_brute_force_optimum_of_small_populations(seed):
    x = naive.population(np.random.default_rng(seed), "skewed", 14)
    least = naive.best(list(naive.designs(x, strata=3)), n=8)[1]
    assert so.stratify(x, strata=3, n=8, method="kozak", seed=seed).variance == pytest.approx(least)


def test_exact_under_another_rule_has_only_the_neyman_bound(farms):
    with pytest.warns(so.StratoptWarning, match="proves no optimum for equal"):
        design = so.stratify(farms, "area", strata=4, n=100, allocation="equal")
    assert not design.optimal
    assert design.lower_bound == pytest.approx(so.stratify(farms, "area", strata=4, n=100).variance)


def test_given_boundaries(farms):
    design = so.stratify(farms, "area", boundaries=[50, 200], n=60)
    assert design.table["population_size"].iloc[0] == (farms["area"] <= 50).sum()
    with pytest.raises(so.InfeasibleError, match="stratum 3"):
        so.stratify(farms, "area", boundaries=[50, 1e6], n=60)


def test_compare(farms):
    x = farms["area"].round()
    table = so.compare(x, strata=4, n=100, boundaries=[20, 90, 400]).set_index("method")
    assert list(table.index) == ["exact", *METHODS, "srs", "given"]
    assert "positive values" in table.loc["geometric", "error"]
    assert table.loc["srs", "variance"] == pytest.approx(2000 * 19 * x.var())
    assert table.loc["given", "loss"] == pytest.approx(
        table.loc["given", "variance"] / table["variance"].min() - 1
    )
    assert table["optimal"].tolist() == [True] + [False] * 8


def test_compare_for_a_cv_counts_units(farms):
    table = so.compare(farms, "area", strata=4, cv=0.05, methods=["srs"])
    relative = 2000 * farms["area"].var() / (0.05 * farms["area"].sum()) ** 2
    assert table["sample_size"][1] == np.ceil(2000 * relative / (1 + relative))


def test_compare_under_a_distribution():
    dist, model = stats.weibull_min(2.3, scale=13), so.Linear(11, 0.1, 1.8)
    x = dist.rvs(800, random_state=0)
    table = so.compare(x, strata=3, n=90, model=model, distribution=dist).set_index("method")
    best = so.stratify_distribution(dist, support=(x.min(), x.max()), strata=3, n=90, model=model)
    assert table["distribution_objective"].idxmin() == "distribution"
    assert table["distribution_objective"].min() == pytest.approx(best.objective)


def test_frontier_sorts_once(farms, monkeypatch):
    from stratopt.boundaries import population

    sorts, sort = [], population.sort_units
    monkeypatch.setattr(population, "sort_units", lambda *given: sorts.append(1) or sort(*given))
    table = so.frontier(farms, "area", strata=[2, 3, 6], n=[10, 100])
    assert len(sorts) == 1
    assert "least n is 12" in table["error"][2]
    assert table["variance"][4] == so.stratify(farms, "area", strata=3, n=100).variance
    assert table["gain"][4] == pytest.approx(1 - table["variance"][4] / table["variance"][3])
