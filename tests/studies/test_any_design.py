"""`frontier`, `compare` and batches take every design that `stratify` makes, also as commands."""

import json

import pandas as pd
import pytest

import stratopt as so
from stratopt.files import read_frame as reader
from stratopt.planners.remake import recipe_of, remake, same_design

from ..conftest import EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

PANEL = EXAMPLE.with_name("panel.csv")
BY_LABEL = {
    "strata": {"East": 2, "North": 3, "South": 2, "West": 3},
    "response_rate": {"East": [0.7, 0.9], "North": 1, "South": 0.8, "West": 0.9},
    "cost": {"East": 1, "North": [1, 2, 3], "South": 2, "West": 1},
}
LABEL_FLAGS = " ".join(
    f"--{name.replace('_', '-')} {label}={str(value).strip('[]').replace(' ', '')}"
    for name, by_label in BY_LABEL.items()
    for label, value in by_label.items()
)
# Each with its domain column, its options in Python, and the same as flags.
DESIGNS = {
    "shared": ("region", {"strata": 3, "n": 150}, "--strata 3 --n 150"),
    "apart": ("region", {"strata": 2, "domain_cv": 0.1}, "--strata 2 --domain-cv 10%"),
    "both": (
        "region",
        {"strata": 2, "cv": 0.05, "domain_cv": {"North": 0.04}},
        "--strata 2 --cv 5% --domain-cv North=4%",
    ),
    "by label": ("region", {**BY_LABEL, "cv": 0.05}, f"{LABEL_FLAGS} --cv 5%"),
    "one named": (None, {"strata": 3, "cv": {"harvest": 0.05}}, "--strata 3 --cv harvest=5%"),
    "two named": (
        None,
        {"strata": 3, "cv": {"area": 0.04, "harvest": 0.05}},
        "--strata 3 --cv area=4% --cv harvest=5%",
    ),
    "limits": (
        "region",
        {"strata": 2, "limits": [{"y": "harvest", "region": "West", "cv": 0.1}]},
        "--strata 2 --limits limits.csv",
    ),
}


def figures(row):
    return row["sample_size"], pytest.approx(row["variance"])


@pytest.fixture(params=DESIGNS)
def case(request, farms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "limits.csv").write_text("y,region,cv\nharvest,West,10%\n")
    by, options, flags = DESIGNS[request.param]
    if by is None:
        return so.stratify(farms, "area", **options), by, options, flags.split()
    return so.stratify_domains(farms, "area", by, **options), by, options, flags.split()


def test_each_function_gives_the_design_of_stratify(case, farms):
    from matplotlib.figure import Figure

    design, by, options, _ = case
    compared = so.compare(farms, "area", by=by, methods=["quantile", "srs"], **options)
    swept = so.frontier(farms, "area", by=by, **options)
    assert figures(compared.iloc[0]) == figures(swept.iloc[0]) == figures(vars(design))
    assert compared["loss"][1] > 0
    assert so.stratify_many(farms, "area", domains=by, **options).designs == (design,)
    so.plot_comparison(compared, ax=Figure().add_subplot())
    swept = pd.concat([swept, swept.assign(strata=9)])
    assert so.plot_frontier(swept, ax=Figure().add_subplot()).get_xlabel() == "Number of strata"


@pytest.mark.parametrize("command", ["stratify", "frontier", "compare", "batch"])
def test_each_command_gives_it_too(case, run, command):
    design, by, _, flags = case
    if by is not None:
        flags += ["--domains" if command == "batch" else "--by", by]
    if command == "compare":
        flags += ["--methods", "srs"]
    found = json.loads(run(command, EXAMPLE, "--x", "area", *flags, "--json").stdout)
    assert figures(found if command == "stratify" else found[0]) == figures(vars(design))
    assert "sample" in run(command, EXAMPLE, "--x", "area", *flags).stdout


def test_a_saved_design_is_made_again(case, farms):
    case[0].save("design.json")
    assert (loaded := so.Design.load("design.json")).to_dict() == case[0].to_dict()
    assert same_design(remake(recipe_of(loaded, farms, None)), loaded)


def test_each_group_of_a_batch_is_a_design_over_its_domains(farms, tmp_path):
    options = {"strata": 2, "cv": {"harvest": 0.1}, "domain_cv": 0.2}
    batch = {"by": "crop", "domains": "region", "checkpoint": tmp_path / "work", **options}
    alone = [
        so.stratify_domains(rows, "area", "region", **options) for _, rows in farms.groupby("crop")
    ]
    for _ in ("solved", "resumed"):
        assert all(map(same_design, so.stratify_many(farms, "area", **batch).designs, alone))


@pytest.mark.parametrize("function", [so.frontier, so.compare, so.stratify_many])
def test_a_list_of_cvs_is_of_the_same_variables(farms, function):
    with pytest.raises(so.InputError, match="same variables"):
        function(farms, "area", strata=3, cv=[0.05, {"harvest": 0.05}])


@pytest.mark.parametrize("command", ["frontier", "compare", "batch"])
@pytest.mark.parametrize("earlier", [[], ["--history", PANEL]], ids=["panel", "history"])
def test_each_command_learns_the_model_that_stratify_does(run, command, earlier, tmp_path):
    frame = PANEL
    if earlier:
        panel, frame = pd.read_csv(PANEL), tmp_path / "frame.csv"
        panel[panel["year"] == panel["year"].max()].to_csv(frame, index=False)
    flags = [frame, *earlier, "--x", "harvest", "--id", "farm_id", "--period", "year"]
    flags += ["--strata", 3, "--cv", "3%", "--json"]
    design = json.loads(run("stratify", *flags).stdout)
    assert design["settings"]["model"]["name"] == "history"
    assert figures(json.loads(run(command, *flags).stdout)[0]) == figures(design)


@pytest.mark.parametrize(
    ("flags", "needed"),
    [
        ("--cv 5%", {"area"}),
        ("--cv harvest=5%", {"area", "harvest"}),
        ("--by region --cv 5% --domain-cv North=4%", {"area", "region"}),
        ("--by region --domain-cv harvest=9%", {"area", "region", "harvest"}),
        ("--by region --limits limits.csv", {"area", "region", "harvest"}),
        ("--cv y=5% --model y=linear:0,2,1", {"area"}),
    ],
)
@pytest.mark.parametrize("path", ["frame", "frame/farms.parquet"])
def test_only_the_needed_columns_of_parquet_are_read(
    farms, run, tmp_path, monkeypatch, flags, needed, path
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "limits.csv").write_text("Y,region,cv\nharvest,West,10%\n")
    (tmp_path / "frame").mkdir()
    farms.to_parquet("frame/farms.parquet")
    tables, read = [], reader._read_table
    monkeypatch.setattr(reader, "_read_table", lambda *a: tables.append(read(*a)) or tables[-1])
    run("stratify", path, "--x", "area", "--strata", 2, *flags.split())
    assert {tables[-1].names[position] for position in tables[-1].columns} == needed
