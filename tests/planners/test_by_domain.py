import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .. import naive


def frontier_of(x, options, cv):
    """Each sample size of one domain with its least variance, among those that meet `cv`."""
    for strata in range(options["strata"], 0, -1):
        reduced = {
            **options,
            "strata": strata,
            "take_all": min(options.get("take_all", 0), strata - 1),
        }
        if found := list(naive.designs(x, **reduced)):
            return [(n, v) for n, v, total in found if cv is None or v <= (cv * total) ** 2]
    return [(len(x), 0.0)]


@pytest.mark.parametrize("options", [{}, {"take_all": 1}, {"max_n": 4}, {"ddof": 0, "min_n": 1}])
@pytest.mark.parametrize("domain_cv", [None, 0.12])
def test_sharing_matches_brute_force(options, domain_cv):
    random, checked = np.random.default_rng(len(options)), 0
    options = {"strata": 3, **options}
    for _ in range(25):
        shapes = random.choice(["skewed", "ties", "even", "high outlier"], 3)
        parts = [naive.population(random, shape, random.integers(3, 14)) + 1 for shape in shapes]
        frame = pd.DataFrame(
            {"x": np.concatenate(parts), "d": np.repeat(range(3), [len(p) for p in parts])}
        )
        front = naive.combine(frontier_of(x, options, domain_cv) for x in parts)
        candidates = [(n, v, frame["x"].sum()) for n, v in front.items()]
        for target in ({"n": random.integers(len(frame) // 2, len(frame))}, {"cv": 0.03}):
            arguments = {"domain_cv": domain_cv, **options, **target}
            if (expected := naive.best(candidates, **target)) is None:
                with pytest.raises(so.InfeasibleError):
                    so.stratify_domains(frame, "x", "d", **arguments)
                continue
            design = so.stratify_domains(frame, "x", "d", **arguments)
            assert design.optimal is True
            assert design.variance == pytest.approx(expected[1], rel=1e-9)
            assert design.objective == pytest.approx(expected["n" in target], rel=1e-9)
            assert all(domain["cv"] <= (domain_cv or 9) for domain in design.details["domains"])
            checked += 1
    assert checked > 20


def test_a_cv_for_each_domain_is_each_domains_own_design(farms):
    wanted = {"North": 0.05, "East": 0.03, "South": 0.1, "West": 0.02}
    design = so.stratify_domains(farms, "area", "region", strata=3, domain_cv=wanted)
    for region, rows in design.table.groupby("region"):
        alone = so.stratify(farms[farms["region"] == region], "area", strata=3, cv=wanted[region])
        assert rows["sample_size"].tolist() == alone.table["sample_size"].tolist()
        assert tuple(rows["boundary"].dropna()) == alone.boundaries
    assert design.optimal


def test_small_domains_get_fewer_strata():
    frame = pd.DataFrame({"x": [5, 5, 5, 9, 0, 0, *range(20)], "d": [*"aaabzz", *"c" * 20]})
    with pytest.warns(so.StratoptWarning, match=r"a \(1\), b \(taken whole\)"):
        design = so.stratify_domains(frame, "x", "d", strata=3, domain_cv=0.1)
    assert design.table["d"].tolist() == [*"abcccz"]


@pytest.mark.parametrize(
    "options",
    [
        {"n": 120},
        {"cv": 0.03, "closed": "lower", "round_to": 10},
        {"n": 200, "take_all_above": 1500, "certainty": "key"},
        {"n": 150, "allocation": "proportional"},
        {"n": 150, "method": "lh"},
        {"cv": 0.05, "method": "cumrootf", "allocation": "power"},
        {"domain_cv": 0.2, "take_none": True, "cost": [1, 2, 3]},
        {"n": 150, "y": "harvest", "response_rate": [0.7, 0.8, 1]},
    ],
)
def test_saving_selecting_and_estimating_work_unchanged(farms, options):
    frame = farms.assign(key=farms.index % 400 == 0)
    made = so.stratify_domains(frame, "area", "region", strata=3, **options)
    design = so.Design.from_dict(json.loads(json.dumps(made.to_dict(), allow_nan=False)))
    sample = so.select(frame, design, seed=3)
    assert (design, len(sample)) == (made, design.sample_size)
    assert design.evaluate(frame, options.get("y", "area"))["variance"][0] == pytest.approx(
        design.variance
    )
    assert len(so.estimate(sample, "harvest", by="region")) == 4


def test_what_cannot_be_shared_is_refused(farms):
    with pytest.raises(so.InputError, match="take_none cannot"):
        so.stratify_domains(farms, "area", "region", strata=3, n=99, take_none=True)
    with pytest.raises(so.InfeasibleError, match="too small for domain_cv"):
        so.stratify_domains(farms, "area", "region", strata=3, n=99, domain_cv=0.01)


def test_corn_by_state(shared, run):
    crops = shared / "data/ibge/harvested_ha_2023_all_crops.csv"
    arguments = "stratify", crops, "--x", "Milho (em grão)", "--by", "uf", "--strata", 4
    result = run(*arguments, "--n", 1000, "--missing", "drop", "--json")
    design = json.loads(result.stdout)
    assert (design["optimal"], design["sample_size"], len(design["details"]["domains"])) == (
        True,
        1000,
        27,
    )
    assert "DF (taken whole)" in result.stderr
    assert (
        "sample 600" in run(*arguments, "--n", 600, "--missing", "drop", "--method", "kozak").stdout
    )


def test_a_bound_on_the_proportional_formula_is_not_taken_for_a_count():
    frame = pd.DataFrame({"x": [*np.arange(1, 41) ** 2, 5, 6, 7], "d": [*"a" * 40, *"bbb"]})
    design = so.stratify_domains(
        frame, "x", "d", strata=2, domain_cv=0.1, allocation="proportional", take_all=1
    )
    assert (design.lower_bound, design.optimal) == (None, False)


def test_a_frequency_table_of_a_huge_population():
    frame = pd.DataFrame({"x": np.arange(1, 41) ** 2, "d": [*"ab" * 20], "w": 10**12})
    assert so.stratify_domains(frame, "x", "d", weight="w", strata=3, cv=0.01).optimal


def test_a_label_that_is_also_a_column_still_names_its_domain(farms):
    options = {"strata": 3, "n": 300, "domain_cv": {"corn": 0.02}}
    plain, wider = (
        so.stratify_domains(frame, "area", "crop", **options)
        for frame in (farms, farms.assign(corn=1))
    )
    assert wider.to_dict() == plain.to_dict()
