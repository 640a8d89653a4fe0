"""Every pair of options works, or is refused by the table of engines. Spelling does not matter."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import stratopt as so
from stratopt.planners.engines import ENGINES

from ..conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

BY = {"by": "region"}
TARGETS = {
    "n": {"n": 60},
    "budget": {"budget": 150, "overhead": 5, "cost": 2.0},
    "margin": {"margin": 12.0},
    "one CV by name": {"cv": {"a": 0.1}},
    "two CVs": {"cv": {"a": 0.1, "b": 0.12}},
    "a table of limits": {"limits": [{"y": "a", "cv": 0.1}, {"y": "b", "cv": 0.12}]},
}
OPTIONS = {
    **TARGETS,
    "domains": BY,
    "domain_cv": {**BY, "domain_cv": 0.2},
    "strata by domain": {**BY, "strata": {"east": 3, "west": 2}},
    "cost by domain": {**BY, "cost": {"east": 1, "west": 1.5}},
    "response by domain": {**BY, "response_rate": {"east": 0.95, "west": 0.99}},
    "boxes": {"x": ["x", "z"]},
    "y": {"y": "a"},
    "two y": {"y": ["a", "b"]},
    "model": {"model": so.Linear(1, 1, 4.0)},
    "survival": {"model": so.LogLinear(1, 1, 0.01, [0.98, 0.99, 1])},
    "weight": {"weight": "count"},
    "certainty": {"certainty": "sure"},
    "cost": {"cost": [1, 2, 3]},
    "response_rate": {"response_rate": 0.97},
    "take_all": {"take_all": 1},
    "take_all_above": {"take_all_above": 300},
    "take_none": {"take_none": True},
    "min_n": {"min_n": 3},
    "max_n": {"max_n": 70},
    "min_size": {"min_size": 6},
    "min_distinct": {"min_distinct": 4},
    "round_to": {"round_to": 10},
    "closed": {"closed": "lower"},
    "ddof": {"ddof": 0},
    "boundaries": {"boundaries": [40, 120]},
    "cumrootf": {"method": "cumrootf"},
    "kozak": {"method": "kozak"},
    "lh": {"method": "lh"},
    "proportional": {"allocation": "proportional"},
    "power": {"allocation": "power"},
}
REFUSALS = [
    f"cannot be combined with {engine.solves}: {reason}."
    for engine in ENGINES
    for reason in engine.refuses.values()
]
# Pairs that contradict each other, whatever the engine.
CONTRADICTIONS = {
    **dict.fromkeys(
        itertools.product(("two CVs", "a table of limits", "two y"), ("model", "survival")),
        "give model as a mapping",
    ),
    **dict.fromkeys(itertools.product(["y"], ("model", "survival")), "Give y or model, not both"),
    **dict.fromkeys(itertools.product(["boundaries"], ("cumrootf", "kozak", "lh")), "not both"),
    ("strata by domain", "survival"): "3 values for 2 strata",
    ("strata by domain", "cost"): "3 values for 2 strata",
    ("take_all_above", "boundaries"): "must be the last of them",
    ("take_none", "boundaries"): "These boundaries make 2 strata",
}


@pytest.fixture(scope="module")
def frame():
    random, size = np.random.default_rng(0), 140
    x = np.round(random.lognormal(3.8, 1, size))
    columns = {
        "x": x,
        "z": random.integers(1, 5, size),
        "a": x * random.lognormal(0, 0.3, size),
        "b": x**0.5 * random.lognormal(0, 0.5, size),
        "count": random.integers(1, 3, size),
        "sure": np.arange(size) < 2,
        "region": np.tile(["east", "west"], size // 2),
    }
    return pd.DataFrame(columns)


def design_of(frame, **options):
    has_target = options.keys() & {"n", "budget", "margin", "cv", "limits"}
    options = {"x": "x", "strata": 3, **({} if has_target else {"cv": 0.1}), **options}
    return (so.stratify_domains if "by" in options else so.stratify)(frame, **options)


def raw_cv(frame, design, y, options):
    """From the units, the strata that they are assigned to, and the table's sample sizes."""
    units = frame.loc[frame.index.repeat(frame["count"])] if "weight" in options else frame
    groups = units.groupby(np.asarray(design.assign(units)))[y]
    sampled = design.table.set_index("stratum")["sample_size"] * options.get("response_rate", 1)
    factors = groups.size() * (groups.size() / sampled - 1)
    return np.sqrt((groups.var(ddof=options.get("ddof", 1)) * factors).sum()) / units[y].sum()


def check_promises(frame, design, options):
    assert so.Design.from_dict(json.loads(json.dumps(design.to_dict()))) == design
    assert design.sample_size == options.get("n", design.sample_size)
    if "budget" in options:
        assert design.cost <= options["budget"]
    is_on_columns = not options.keys() & {"model", "take_none"}
    is_one_rate = not isinstance(options.get("response_rate"), dict)
    if is_on_columns and is_one_rate and isinstance(options.get("cv"), dict):
        for y, limit in options["cv"].items():
            assert raw_cv(frame, design, y, options) <= limit * (1 + 1e-9)
    if "weight" not in options:
        assert len(so.select(frame, design, seed=1)) == design.sample_size


@pytest.mark.parametrize("first", OPTIONS)
def test_every_pair_works_or_is_refused_by_the_table(frame, first):
    names, faults = list(OPTIONS), []
    for second in names[names.index(first) :]:
        shared = OPTIONS[first].keys() & OPTIONS[second].keys() - {"by"}
        if first != second and (shared or {first, second} <= TARGETS.keys()):
            continue
        options = {**OPTIONS[first], **OPTIONS[second]}
        try:
            check_promises(frame, design_of(frame, **options), options)
        except so.StratoptError as error:
            expected = CONTRADICTIONS.get((first, second))
            if not any(text in str(error) for text in ([expected] if expected else REFUSALS)):
                faults.append(f"{first} + {second}: {error}")
        else:
            assert (first, second) not in CONTRADICTIONS
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "spellings",
    [
        [
            {"cv": 0.05},
            {"cv": {"x": 0.05}},
            {"limits": [{"y": "x", "cv": 0.05}]},
            {"y": "x", "cv": 0.05},
        ],
        [
            {"y": "a", "cv": 0.06},
            {"cv": {"a": 0.06}},
            {"y": ["a"], "cv": 0.06},
            {"x": ["x"], "cv": {"a": 0.06}},
        ],
        [{"n": 60}, {"budget": 120, "cost": 2}, {"budget": 125, "overhead": 5, "cost": [2, 2, 2]}],
    ],
)
@pytest.mark.parametrize(
    "rest",
    [
        {},
        BY,
        {**BY, "domain_cv": 0.1},
        {"take_none": True},
        {"method": "cumrootf"},
        {"boundaries": [40, 120]},
        {"weight": "count"},
        {**BY, "response_rate": 0.97, "take_all": 1},
    ],
)
def test_equal_problems_give_equal_designs(frame, spellings, rest):
    first, *others = (design_of(frame, **options, **rest) for options in spellings)
    for design in others:
        assert design.optimal == first.optimal
        for column in ("population_size", "sample_size"):
            assert design.table[column].tolist() == first.table[column].tolist()


def test_options_by_domain_that_are_all_alike_change_nothing(frame):
    options = {"strata": 3, "cost": 2.0, "response_rate": 0.97}
    by_label = {name: {"east": value, "west": value} for name, value in options.items()}
    plain, spelled = (design_of(frame, **BY, **given) for given in (options, by_label))
    pd.testing.assert_frame_equal(plain.table, spelled.table)


def test_costs_by_stratum_in_domains_are_proven_however_the_cv_is_spelled(frame):
    designs = [design_of(frame, **BY, cv=cv, cost=[1, 2, 3]) for cv in (0.04, {"x": 0.04})]
    assert designs[0].cost == designs[1].cost
    assert all(design.optimal for design in designs)


def test_the_docs_list_the_table():
    rows = [
        f"| {engine.solves} | {'; '.join(features)} | {reason} |"
        for engine in ENGINES
        for reason in dict.fromkeys(engine.refuses.values())
        for features in [[name for name, why in engine.refuses.items() if why == reason]]
    ]
    table = "\n".join(["| With | Refused | Because |", "|---|---|---|", *rows])
    page = (ROOT / "docs/several-variables.md").read_text(encoding="utf-8")
    assert f"{table}\n\n" in page, f"The table should read:\n{table}"
