import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from stratopt.cli import app

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "docs" / "farms.csv"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--rehearsed", action="store_true", help="see tests/rehearsed.py")


@pytest.fixture(scope="session")
def unrehearsed(request):
    if not request.config.getoption("--rehearsed", False):
        return []
    from .rehearsed import rehearse_and_watch

    return rehearse_and_watch()


@pytest.fixture(autouse=True)
def needs_no_more_compiling(unrehearsed):
    yield
    found, unrehearsed[:] = "\n".join(unrehearsed), []
    assert not found, f"Pass the usual types, or add a call to cli/rehearsals.py:\n{found}"


def require(present, what):
    """Skip a test that needs something from outside the project, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not here")


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    require(folder.is_dir(), "../shared, with the public data and reference results,")
    return folder


@pytest.fixture
def farms():
    return pd.read_csv(EXAMPLE)


@pytest.fixture
def run():
    """Run a command in this process, and check its exit status."""

    def invoke(*arguments, status=0, input=None):
        result = CliRunner().invoke(app, list(map(str, arguments)), input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
