import itertools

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
