"""Each session builds its own environment. `nox` alone runs all but the benchmarks."""

import tempfile
from pathlib import Path

import nox

nox.options.sessions = ["ruff", "mypy", "tests", "survey", "build"]
nox.options.default_venv_backend = "venv"

ROOT = Path(__file__).parent.resolve()
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
EXTRAS = ",".join(PROJECT["project"]["optional-dependencies"])


def install(session: nox.Session, *groups: str) -> None:
    session.install("-e", f".[{EXTRAS}]", *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def ruff(session: nox.Session) -> None:
    session.install("ruff")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def mypy(session: nox.Session) -> None:
    install(session, "types")
    session.run("mypy")


@nox.session
def tests(session: nox.Session) -> None:
    install(session, "test")
    session.run("pytest", *(session.posargs or ["-n", "2"]))


@nox.session
def survey(session: nox.Session) -> None:
    """Compare estimates with R's survey package. Without R this skips, or fails in CI."""
    install(session, "test")
    session.run("pytest", "-s", "tests/r_survey/compare.py", *session.posargs)


@nox.session
def benchmarks(session: nox.Session) -> None:
    install(session, "benchmark")
    session.run("pytest", "benchmarks", *session.posargs)


@nox.session
def build(session: nox.Session) -> None:
    """Build the package, then run it outside the checkout from the wheel and from a git URL."""
    session.install("build")
    with tempfile.TemporaryDirectory() as folder:
        session.run("python", "-m", "build", "--outdir", folder)
        session.chdir(folder)
        example = ["stratify", str(ROOT / "docs/farms.csv"), "--x", "area", "--strata", "5"]
        sources = [str(next(Path(folder).glob("*.whl")))]
        if (ROOT / ".git").exists():
            sources.append(f"git+{ROOT.as_uri()}")
        for source in sources:
            session.install(source)
            printed = session.run("stratopt", *example, "--n", "200", silent=True)
            if "Proven optimal" not in str(printed):
                session.error(f"No proven design from {source}:\n{printed}")
            session.run("python", "-m", "pip", "uninstall", "--quiet", "--yes", "stratopt")
        session.chdir(ROOT)
