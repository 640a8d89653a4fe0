"""Each figure is a ratio to a peer timed in the same run. `--publish` rewrites the docs' tables."""

import os
import platform
import re
import statistics
import time
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.conftest import shared  # noqa: F401

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
FIGURES = pytest.StashKey[dict]()  # by file


def pytest_addoption(parser):
    parser.addoption("--publish", action="store_true", help=f"write the figures to {PAGE.name}")


def pytest_configure(config):
    config.stash[FIGURES] = {}


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{value * 1000:.3g} ms"


@pytest.fixture
def figure(request):
    def record(title, value, unit, at_most=None, at_least=None, detail=""):
        target = ""
        if at_most is not None:
            target = f"at most {at_most:,g}" + ("" if value <= at_most else ": **missed**")
        if at_least is not None:
            target = f"at least {at_least:,g}" + ("" if value >= at_least else ": **missed**")
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        rows = request.config.stash[FIGURES].setdefault(request.path.stem.removeprefix("test_"), [])
        rows.append((title, f"{shown} {unit}".replace(" %", "%"), target, detail))

    return record


@pytest.fixture
def race(benchmark, figure):
    """Time `ours` and its peers in turn, and record the ratio of medians to the fastest peer."""

    def run(title, ours, peers, at_most=None, faster_by=None, rounds=9):
        theirs = {name: [] for name in peers}

        def time_peers():
            for name, peer in peers.items():
                theirs[name].append(seconds(peer))

        ours()
        benchmark.pedantic(ours, setup=time_peers, rounds=rounds)
        our_time = benchmark.stats.stats.median
        peer, name = min((statistics.median(times), name) for name, times in theirs.items())
        detail = f"{duration(our_time)} against {duration(peer)}"
        if faster_by is None:
            figure(title, our_time / peer, f"times {name}", at_most=at_most, detail=detail)
        else:
            figure(
                title,
                peer / our_time,
                f"times faster than {name}",
                at_least=faster_by,
                detail=detail,
            )

    return run


def machine():
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        processor = next(iter(re.findall(r"model name\s*: (.*)", info.read_text())), processor)
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "pyarrow")
    )
    return (
        f"Measured on {processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


def table(columns, figures):
    rows = [("Work", "Result", "Target", "Detail"), ("---",) * 4, *figures]
    return "\n".join(f"| {' | '.join(row[column] for column in columns)} |" for row in rows)


def pytest_terminal_summary(terminalreporter, config):
    """Targets are for whoever runs this. The docs get the figures of each file that they name."""
    figures = config.stash[FIGURES]
    everything = [row for rows in figures.values() for row in rows]
    terminalreporter.write_line(f"{machine()}\n\n{table((0, 1, 2, 3), everything)}")
    if config.getoption("--publish") and not terminalreporter.stats.get("failed"):
        shown = {"machine": machine(), **{k: table((0, 1, 3), rows) for k, rows in figures.items()}}
        page = re.sub(
            r"<!-- figures: (\w+) -->\n(.*?)\n<!-- /figures -->",
            lambda match: (
                f"<!-- figures: {match[1]} -->\n{shown.get(match[1], match[2])}\n<!-- /figures -->"
            ),
            PAGE.read_text(encoding="utf-8"),
            flags=re.S,
        )
        PAGE.write_text(page, "utf-8")
