"""Grouping cells: beside R's SamplingStrata, at national scale, and on the next year's values."""

import statistics

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .conftest import duration, seconds

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")


def grouped(frame, cells, cvs, **options):
    """At most 10 strata in each region, with these limits in each."""
    limits = [{"y": y, "region": r, "cv": cvs[y]} for y in cvs for r in frame["region"].unique()]
    return so.allocate(frame, cells, limits=limits, max_strata=10, within="region", **options)


def check_limits(frame, design, cvs):
    """From the units' own values."""
    groups, table = (
        frame.groupby(design.assign(frame))[list(cvs)],
        design.table.set_index("stratum"),
    )
    factors = table["population_size"] * (table["population_size"] / table["sample_size"] - 1)
    terms = groups.var(ddof=design.settings["ddof"]).fillna(0).mul(factors, axis=0)
    errors = np.sqrt(terms.groupby(table["region"]).sum())
    allowed = frame.groupby("region")[list(cvs)].sum() * pd.Series(cvs)
    assert (errors <= allowed * (1 + 1e-9)).all(axis=None)


@pytest.mark.parametrize("place", range(3))
def test_reference_rows(shared, figure, place):
    row = pd.read_csv(shared / "reference/grouped_cells.csv").iloc[place]
    frame = pd.read_csv(shared / "data" / row["file"])
    cvs = {y: float(cv) for y, cv in (pair.split("=") for pair in row["cv"].split())}

    def solve():
        return grouped(frame, row["cells"].split(), cvs, ddof=0)

    design = solve()
    check_limits(frame, design, cvs)
    assert design.sample_size <= row["known_n"]
    detail = f"n = {design.sample_size}; {design.details['ungrouped_sample_size']} ungrouped"
    if pd.notna(row["samplingstrata_kmeans_n"]):
        detail += (
            f"; SamplingStrata {row['samplingstrata_kmeans_n']:.0f}, in a recorded "
            f"{row['samplingstrata_seconds']:.0f} s"
        )
    title = (
        f"{len(design.cells)} Swiss cells, {len(cvs)} variables, CVs from {min(cvs.values()):.0%}"
    )
    taken = statistics.median(seconds(solve) for _ in range(3))
    figure(title, taken, "s", at_most=2, detail=detail)


def register(units=500_000, activities=75, classes=10):
    """Made-up businesses in 27 regions, with six variables that follow activity and size."""
    random = np.random.default_rng(0)
    activity, size = random.integers(activities, size=units), random.lognormal(2, 1.3, units)
    frame = pd.DataFrame({"region": random.integers(27, size=units), "activity": activity})
    frame["size"] = pd.qcut(size, classes, labels=False)
    for y in "abcdef":
        levels, power = random.lognormal(0, 0.7, activities), random.uniform(0.5, 1)
        frame[y] = levels[activity] * size**power * random.lognormal(0, 0.5, units)
    return frame


def test_twenty_thousand_cells(figure):
    frame, cvs = register(), dict.fromkeys("abcdef", 0.05)
    grouped(frame[:300], "size", cvs)
    found = []
    taken = seconds(lambda: found.append(grouped(frame, ["activity", "size"], cvs)))
    check_limits(frame, design := found[0], cvs)
    assert len(design.cells) >= 20_000
    sort = statistics.median(seconds(lambda: np.argsort(frame["a"].to_numpy())) for _ in range(3))
    detail = (
        f"n = {design.sample_size:,}; {design.details['ungrouped_sample_size']:,} ungrouped; "
        f"np.argsort of a column takes {duration(sort)}"
    )
    title = f"{len(design.cells):,} cells, 6 variables, 27 domains"
    figure(title, taken, "s", at_most=15, detail=detail)


@pytest.mark.parametrize(("classes", "codes"), [(10, 1), (30, 1), (10, 10), (30, 10), (10, 100)])
def test_next_year_on_the_corn_panel(shared, figure, classes, codes):
    """Cells cross last year's area with a code that says nothing, as a legal form may not."""
    panel = pd.read_csv(shared / "data/ibge/corn_2000_2024_12states.csv")
    wide = panel.pivot(index=["uf", "ibge_code"], columns="year").fillna(0)
    rows = []
    for year in range(2004, 2024):
        frame = pd.DataFrame(
            {
                "area": wide["planted_ha", year - 1],
                "now": wide["production_t", year],
                "later": wide["production_t", year + 1],
            }
        ).reset_index()
        frame["class"] = np.ceil(frame.groupby("uf")["area"].rank(pct=True) * classes)
        frame["code"] = frame["ibge_code"] // 10 % 997 % codes
        design = so.allocate(frame, ["class", "code"], y="now", n=400, max_strata=8, within="uf")
        later = design.evaluate(frame, "later")["cv"][0]
        foretold = design.details["noise_factor"]
        rows.append((len(design.cells), design.cv, later, later / design.cv, foretold))
    cells, promised, later, ratio, foretold = np.median(rows, axis=0)
    figure(
        f"Corn, {cells:,.0f} cells of {len(frame) / cells:.1f} units: the next year's CV",
        ratio,
        "times the promised",
        detail=f"{later:.2%} for {promised:.2%}; noise_factor {foretold:.2f}; medians of 20 years",
    )
