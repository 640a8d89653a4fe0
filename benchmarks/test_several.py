"""Several study variables and stratifiers, beside R's SamplingStrata and a sort."""

import statistics
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from .conftest import duration, seconds

LARGE = """
import numpy as np, pandas as pd, stratopt as so
random = np.random.default_rng(0)
x = random.lognormal(8, 1.5, 10**6)
powers = dict(a=1, b=0.8, c=0.6, d=0.4)
ys = {y: x**p * random.lognormal(0, 0.4, len(x)) for y, p in powers.items()}
frame = pd.DataFrame({"x": x, **ys})
options = {"strata": 6, "cv": dict.fromkeys(powers, 0.015)}
"""
MEMORY = """
import re
def resident(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
so.stratify(frame[:300], "x", **options)
open("/proc/self/clear_refs", "w").write("5")
before = resident("VmRSS")
so.stratify(frame, "x", **options)
print((resident("VmHWM") - before) / frame.memory_usage(index=False).sum())
"""


@pytest.mark.parametrize(("stratifiers", "target"), [(1, 50), (2, 10)])
def test_reference_rows(shared, figure, stratifiers, target):
    frame = pd.read_csv(shared / "data/frames/swiss_municipalities.csv")
    rows = pd.read_csv(shared / "reference/several_variables.csv")
    rows, ours, savings = rows[rows["x"].str.split().map(len) == stratifiers], [], []
    for row in rows.itertuples():

        def solve(row=row):
            cvs = dict.fromkeys(row.y.split(), row.cv)
            return so.stratify(frame, row.x.split(), strata=row.strata, cv=cvs, ddof=0)

        size = solve().sample_size
        assert size <= row.known_n
        ours.append(statistics.median(seconds(solve) for _ in range(3)))
        savings.append(1 - size / row.samplingstrata_n)
    name = "one stratifier" if stratifiers == 1 else "two stratifiers"
    figure(
        f"{len(rows)} Swiss problems, {name}",
        statistics.geometric_mean(rows["samplingstrata_seconds"] / ours),
        "times faster than SamplingStrata's recorded seconds",
        at_least=target,
        detail=f"median {duration(statistics.median(ours))}; "
        f"{min(savings):.0%} to {max(savings):.0%} fewer units",
    )


def test_a_million_rows(race, figure):
    exec(LARGE, names := {})
    frame, options = names["frame"], names["options"]
    design = so.stratify(frame, "x", **options)
    assert (design.precision["cv"] <= design.precision["limit"]).all()
    race(
        f"10⁶ rows, 4 variables, L = 6: n = {design.sample_size:,}, gap {design.gap:.2%}",
        lambda: so.stratify(frame, "x", **options),
        {"np.argsort": lambda: np.argsort(names["x"])},
        at_most=40,
        rounds=3,
    )
    if sys.platform == "linux":
        added = float(subprocess.check_output([sys.executable, "-c", LARGE + MEMORY]))
        figure("Its memory, above the input", added, "times the input", at_most=5)


def test_two_thousand_strata(figure):
    random, ys = np.random.default_rng(0), ["a", "b"]
    labels = [(region, industry) for region in range(50) for industry in range(40)]
    sizes = dict(zip(labels, random.integers(20, 2000, 2000).tolist(), strict=True))
    means = {y: random.lognormal(3, 1, 2000) for y in ys}
    sds = {y: mean * random.lognormal(0, 0.5, 2000) for y, mean in means.items()}
    domains = [{"label_1": k} for k in range(50)] + [{"label_2": k} for k in range(40)]
    domains += [{"label_1": k, "label_2": k} for k in range(9)] + [{}]
    limits = [{"y": y, "cv": 0.06 if domain else 0.008, **domain} for y in ys for domain in domains]

    def solve():
        return so.allocate_sizes(sizes, sds, means=means, limits=limits)

    design = solve()
    assert len(design.precision) == 200
    assert (design.precision["cv"] <= design.precision["limit"] * (1 + 1e-12)).all()
    detail = f"{duration(seconds(solve))}, n = {design.sample_size:,}"
    figure(
        "Allocating 2,000 strata under 200 limits",
        100 * design.gap,
        "% above its bound",
        0.5,
        detail=detail,
    )
