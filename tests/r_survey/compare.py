"""Agreement with R's survey package. `nox -s survey` runs this file; plain pytest does not."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratopt as so

from ..conftest import require

TOLERANCE = 1e-9  # relative

# The file, the size variable, the study variable, and the sample size.
FRAMES = {
    "sweden": ("frames/sweden_mu284.csv", "P75", "REV84", 130),
    "banks": ("frames/fdic_banks.csv", "ASSET", "DEP", 500),
    "corn": ("ibge/corn_2004_MG_derived.csv", "planted_ha", "production_t", 250),
}

STATISTICS = {
    "mean": {"y": "y"},
    "total": {"y": "y", "stat": "total"},
    "ratio": {"y": "y", "stat": "ratio", "x": "x"},
    "count": {"y": "kind", "stat": "count"},
    "variance": {"y": "y", "stat": "variance"},
    "proportion": {"y": "flag", "stat": "proportion"},
    "table": {"y": "kind", "stat": "table"},
    "two-way": {"y": ["kind", "flag"], "stat": "table"},
    "quantile": {"y": "y", "stat": "quantile", "quantile": [0.413, 0.507, 0.751]},
}


@pytest.fixture(scope="module")
def rscript():
    path = shutil.which("Rscript")
    check = [path, "-e", "library(survey)"]
    present = path and subprocess.run(check, capture_output=True).returncode == 0
    require(present, "R with its survey package (Debian: r-cran-survey)")
    return path


def read_population(path, x, y):
    """The frame under the column names that figures.R uses, with labels that cross the strata."""
    frame = pd.read_csv(path)[[x, y]].dropna().set_axis(["x", "y"], axis=1).astype(float)
    row, ratio = np.arange(len(frame)), frame.y / frame.x
    frame = frame.assign(
        flag=(ratio > ratio.median()).astype(int),
        kind=np.array(["a", "b", "c"])[row % 3],
        domain=np.where(row < len(frame) // 2, "first", "second"),
        post=row // 7 % 3,
        gappy=frame.y.where(row % 11 > 0),
        x_total=frame.x.sum(),
        dead=np.where(row % 9 == 4, "out_of_scope", "responded"),
        outcome=np.select([row % 9 == 4, row % 5 == 1], ["out_of_scope", "refused"], "responded"),
    )
    frame["domain_x"] = frame.groupby("domain").x.transform("sum")
    return frame.assign(post_size=frame.groupby("post").post.transform("size"))


def our_figures(frame, sample, single):
    weightings = {"plain": {}, "post": {"post_stratum": "post", "post_stratum_size": "post_size"}}
    for name, weighting in weightings.items():
        for stat, options in STATISTICS.items():
            yield f"{name} {stat}", so.estimate(sample, **options, **weighting)
            yield f"{name} domain {stat}", so.estimate(sample, by="domain", **options, **weighting)
        book = {"stat": "total", "x": "x", "x_total": sample.x_total.iloc[0], **weighting}
        for estimator in ("difference", "ratio", "regression"):
            table = so.estimate(sample, "y", estimator=estimator, **book)
            yield f"{name} {estimator} estimator", table
            known = {**book, "x_total": None, "frame": frame, "by": "domain"}
            table = so.estimate(sample, "y", estimator=estimator, **known)
            yield f"{name} domain {estimator} estimator", table
        yield (
            f"{name} beta",
            so.estimate(sample, "flag", stat="proportion", interval="beta", **weighting),
        )
        for stat in ("mean", "total"):
            table = so.estimate(sample, "y", stat=stat, status="dead", **weighting)
            yield f"{name} in scope {stat}", table
    post = weightings["post"]
    yield "reweight post", so.estimate(sample, "gappy", stat="total", missing="reweight", **post)
    bare = pd.DataFrame({name: sample[name].to_numpy() for name in ("stratum", "weight", "y")})
    yield "weight", so.estimate(bare, "y", stat="total", weight="weight")
    # Sizes that are not whole: numbers of plots, and areas that the sample sizes exceed.
    sized = sample[["stratum", "y", "post"]].assign(
        plots=sample.stratum_size * 1.37,
        area=sample.stratum_size * 0.0137,
        post_area=sample.post_size * 0.0137,
    )
    sized.attrs = {}
    areas = {"stratum_size": "area", "fpc": False}
    post_areas = {**areas, "post_stratum": "post", "post_stratum_size": "post_area"}
    for stat in ("mean", "total"):
        yield f"plots {stat}", so.estimate(sized, "y", stat=stat, stratum_size="plots", fpc=True)
        yield f"areas {stat}", so.estimate(sized, "y", stat=stat, **areas)
        yield f"post areas {stat}", so.estimate(sized, "y", stat=stat, **post_areas)
        yield f"by stratum {stat}", so.estimate(sample, "y", stat=stat, by="stratum")
        yield f"normal {stat}", so.estimate(sample, "y", stat=stat, interval="normal")
        yield f"upper {stat}", so.estimate(sample, "y", stat=stat, side="upper")
        yield f"two phases {stat}", so.estimate(sample, "y", stat=stat, status="outcome")
        table = so.estimate(sample, "y", stat=stat, status="outcome", by="domain")
        yield f"two phases domain {stat}", table
        for missing in ("drop", "reweight"):
            yield f"{missing} {stat}", so.estimate(sample, "gappy", stat=stat, missing=missing)
        for rule in ("adjust", "average", "certainty"):
            yield f"{rule} {stat}", so.estimate(single, "y", stat=stat, single_unit=rule)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", FRAMES)
def test_every_shared_statistic_agrees(rscript, shared, tmp_path, name, seed):
    path, x, y, n = FRAMES[name]
    frame = read_population(shared / "data" / path, x, y)
    sample = so.select(frame, so.stratify(frame, "x", strata=5, n=n), seed=seed)
    second = sample.stratum == 2
    single = sample[~(second & sample.stratum.duplicated())].drop(columns=["probability", "weight"])
    single.attrs = {}
    sample.to_csv(tmp_path / "sample.csv", index=False)
    single.to_csv(tmp_path / "single.csv", index=False)
    subprocess.run([rscript, Path(__file__).with_name("figures.R"), tmp_path], check=True)

    theirs = pd.read_csv(tmp_path / "figures.csv", dtype=str).astype({"value": float})
    ours = dict(our_figures(frame, sample, single))
    assert set(ours) == set(theirs.case)
    differences = []
    for (case, column), rows in theirs.groupby(["case", "column"]):
        found, expected = ours[case][column].to_numpy(float), rows.value.to_numpy()
        np.testing.assert_allclose(found, expected, rtol=TOLERANCE, err_msg=f"{case}: {column}")
        known = ~np.isnan(expected)
        scale = np.where(expected == 0, 1, np.abs(expected))
        differences += (np.abs(found - expected) / scale)[known].tolist()
    assert len(differences) > 0.99 * len(theirs), "blanks on both sides prove nothing"
    print(f"\n{name}: {len(differences)} figures, largest difference {max(differences):.1e}")
