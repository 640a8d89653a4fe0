"""The recipes of docs/embedding.md that are not in Python or the shell, which test_docs.py runs."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stratopt as so
import stratopt_kernels
from stratopt_kernels.disk_cache import writable_folder

from .conftest import EXAMPLE, ROOT, require

PAGE = (ROOT / "docs" / "embedding.md").read_text(encoding="utf-8")
# Root writes anywhere unless it gives that up.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def recipe(language):
    """The code, and what the page shows that it prints."""
    return re.search(rf"```{language}\n(.*?)```\n(?:\n```text\n(.*?)```)?", PAGE, re.S).groups()


def execute(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def has_r_packages():
    probe = ["Rscript", "-e", "library(jsonlite); library(survey)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.fixture(autouse=True)
def command_on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def test_r_gets_the_estimate_that_python_gets(farms, tmp_path):
    require(has_r_packages(), "R, with jsonlite and survey,")
    code, shown = recipe("r")
    farms["area"] /= 7  # so that every digit must survive each trip through JSON
    farms.to_csv(tmp_path / "farms.csv", index=False)
    sample = so.select(farms, so.stratify(farms, "area", strata=5, n=200), seed=42, id="farm_id")
    total = so.estimate(sample, "harvest", stat="total").iloc[0]
    assert shown == f"{total['estimate']:.1f}, with a standard error of {total['se']:.1f}\n"
    (tmp_path / "recipe.R").write_text(code)
    assert execute("Rscript", "recipe.R", cwd=tmp_path).stdout == shown


@pytest.mark.skipif(os.name != "posix", reason="An image has the permissions of POSIX")
def test_the_image_compiles_nothing_when_it_is_read_only(tmp_path, monkeypatch):
    """Follow the Dockerfile, with a copy of the kernels for an install.

    It gets this machine's compiled code and keeps its processor, or it would take minutes.
    test_cache.py holds the Dockerfile's choice of processor to its purpose.
    """
    is_root = os.geteuid() == 0
    require(not is_root or shutil.which("setpriv"), "setpriv")
    steps = [line.split(" ", 1) for line in recipe("dockerfile")[0].splitlines()]
    (build,) = [rest for verb, rest in steps if verb == "RUN" and "pip install" not in rest]
    execute(*build.split())
    install, skipped = tmp_path / "stratopt_kernels", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(stratopt_kernels.__file__).parent, install, ignore=skipped)
    shutil.copytree(writable_folder(), install / "__pycache__", copy_function=shutil.copyfile)
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))

    asked = {"x": "area", "strata": 3, "n": 90}
    calls = [
        ("stratify", asked),
        ("stratify", {**asked, "y": "harvest", "allocation": "proportional"}),
        ("stratify_domains", {**asked, "by": "crop", "n": None, "cv": {"harvest": 0.05}}),
        ("compare", asked),
        ("allocate", {"stratum": "crop", "y": "area", "budget": 100, "cost": 2}),
    ]
    lines = [json.dumps({"call": call, "data": str(EXAMPLE), "options": k}) for call, k in calls]
    user = UNPRIVILEGED if is_root else []
    execute("chmod", "-R", "a-w", tmp_path)
    try:
        served = execute(*user, *json.loads(dict(steps)["ENTRYPOINT"]), input="\n".join(lines))
        refused = subprocess.run([*user, *build.split()], capture_output=True, text=True)
    finally:
        execute("chmod", "-R", "u+w", tmp_path)
    assert ["result" in json.loads(line) for line in served.stdout.splitlines()] == [True] * 5
    assert "Compiling" not in served.stderr
    assert "no folder to keep compiled kernels in" in refused.stderr  # so it was read-only
