"""Each session builds its own environment. `nox` alone runs all but `oldest` and `benchmarks`."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import nox

nox.options.sessions = ["ruff", "mypy", "tests", "survey", "build"]
nox.options.default_venv_backend = "venv"

ROOT = Path(__file__).parent.resolve()
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
EXTRAS = ",".join(PROJECT["project"]["optional-dependencies"])
# Every install of the same kernels finds its code here, so the sessions share one compile.
KERNELS = {"NUMBA_CACHE_DIR": str(ROOT / ".nox" / "kernels")}


def install(session: nox.Session, *groups: str) -> None:
    session.install("-e", f".[{EXTRAS}]", *nox.project.dependency_groups(PROJECT, *groups))


def install_system(session: nox.Session, probe: str, *packages: str) -> None:
    """As root on Debian, install what `probe` shows to be absent. Elsewhere its tests skip."""
    is_absent = subprocess.run(probe, shell=True, capture_output=True).returncode != 0
    if is_absent and shutil.which("apt-get") and os.geteuid() == 0:
        options = {"external": True, "silent": True, "env": {"DEBIAN_FRONTEND": "noninteractive"}}
        session.run("apt-get", "update", **options)
        session.run("apt-get", "install", "-y", "--no-install-recommends", *packages, **options)


def install_r(session: nox.Session) -> None:
    probe = "Rscript -e 'library(jsonlite); library(survey)'"
    install_system(session, probe, "r-cran-jsonlite", "r-cran-survey")


def run_tests(session: nox.Session, cache: dict[str, str]) -> None:
    """Compile first, on every core: each process of the tests would compile the same kernels."""
    arguments = session.posargs or ["-n", "2", "--rehearsed"]
    if not session.posargs:
        session.run("stratopt", "compile", env=cache)
    # glibc then spoils freed memory, so that a kernel that reads any gives a wrong result.
    session.run("pytest", *arguments, env={**cache, "MALLOC_PERTURB_": "165"})


@nox.session
def ruff(session: nox.Session) -> None:
    session.install("ruff")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def mypy(session: nox.Session) -> None:
    install(session, "types")
    session.run("mypy")
    session.run("mypy", "tests/typing/misuse.py")
    session.run("lint-imports")


@nox.session
def tests(session: nox.Session) -> None:
    install_system(session, "chromium --version", "chromium", "fonts-dejavu-core")
    install_system(session, "setpriv --version", "util-linux")
    install_r(session)
    install(session, "test")
    run_tests(session, KERNELS)


@nox.session
def oldest(session: nox.Session) -> None:
    """The tests, with the lowest version of each dependency that pyproject.toml allows."""
    project = PROJECT["project"]
    groups = (project["dependencies"], *project["optional-dependencies"].values())
    pins = [bound.replace(">=", "==") for group in groups for bound in group]
    session.install("-e", ".", *pins, *nox.project.dependency_groups(PROJECT, "test"))
    run_tests(session, {"NUMBA_CACHE_DIR": str(ROOT / ".nox" / "oldest-kernels")})  # another Numba


@nox.session
def survey(session: nox.Session) -> None:
    """Compare estimates with R's survey package. Without R this skips, or fails in CI."""
    install_r(session)
    install(session, "test")
    session.run("pytest", "-s", "tests/r_survey/compare.py", *session.posargs, env=KERNELS)


@nox.session
def benchmarks(session: nox.Session) -> None:
    install_r(session)
    install(session, "benchmark")
    session.run("pytest", "benchmarks", *session.posargs, env=KERNELS)


def expect_proof(session: nox.Session, *command: str) -> None:
    printed = session.run(*command, silent=True, external=True, env=KERNELS)
    if "Proven optimal" not in str(printed):
        session.error(f"No proven design from {command}:\n{printed}")


@nox.session
def build(session: nox.Session) -> None:
    """Run the example outside the checkout: from a wheel, a git URL and the README's first line."""
    session.install("build")
    with tempfile.TemporaryDirectory() as folder:
        session.run("python", "-m", "build", "--outdir", folder, silent=True)
        example = ["stratify", str(ROOT / "docs/farms.csv"), "--x", "area", "--strata", "5"]
        with session.chdir(folder):
            for source in (str(next(Path(folder).glob("*.whl"))), f"git+{ROOT.as_uri()}"):
                session.install(source)
                expect_proof(session, "stratopt", *example, "--n", "200")
                session.run("python", "-m", "pip", "uninstall", "--quiet", "--yes", "stratopt")
            session.run("git", "clone", "--quiet", str(ROOT), "clone", external=True)
        first_line = re.findall("```sh\n(.*)", (ROOT / "README.md").read_text(encoding="utf-8"))[0]
        with session.chdir(Path(folder, "clone")):
            expect_proof(session, "bash", "-c", first_line)
