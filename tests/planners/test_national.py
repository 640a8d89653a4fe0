"""The national jobs on a small census: their limits, threads, pieces, deadlines and Ctrl-C."""

import _thread
import signal
import threading

import numpy as np
import pytest

import stratopt as so
from stratopt.base import deadline
from stratopt.boundaries.boxes import solve as boxes
from stratopt.boundaries.buckets import bucketed_frame, passes
from stratopt.boundaries.several import one_stratifier, pool
from stratopt.frames import pieces

from ..census import JOBS, PRODUCTS, census, design_of

pytestmark = pytest.mark.filterwarnings("ignore::stratopt.StratoptWarning")

LOOSE = {"cv": dict.fromkeys(PRODUCTS, 0.15)}
SMALLER = {
    "States": {"strata": 4},
    "Districts, n": {"n": 900, "strata": 3},
    "Districts, CVs": {"strata": 3},
    "One y": {"strata": 4},
    "Six": {**LOOSE, "strata": 3},
    "Six by state": {**LOOSE, "strata": 3, "domain_cv": 0.3},
    "Boxes": {**LOOSE, "strata": 4},
    "Boxes by state": {**LOOSE, "strata": 3, "domain_cv": 0.3},
}


@pytest.fixture(scope="module")
def frame():
    return census(12_000, seed=3, states=4, districts=30)


@pytest.fixture(autouse=True)
def as_a_large_frame(monkeypatch):
    monkeypatch.setattr(boxes, "_FEW_ROWS", 0)
    monkeypatch.setattr(boxes, "_CELLS", 2**11)
    monkeypatch.setattr("stratopt.boundaries.several.solve._LARGE_FRAME", 0)
    monkeypatch.setattr("stratopt.boundaries.several.solve._LARGE_BRANCHING_WORK", 1e6)


def assert_meets_limits(frame, design, job):
    """Every CV is computed again from the units."""
    options = {**JOBS[job], **SMALLER[job]}
    cvs = options.get("cv")
    cvs = cvs if isinstance(cvs, dict) else {options.get("y", "area"): cvs}
    groups = frame.groupby(np.asarray(design.assign(frame)))
    sizes, sampled = groups.size(), design.table.set_index("stratum")["sample_size"]
    assert sizes.tolist() == design.table["population_size"].tolist()
    assert sampled.sum() == options.get("n", design.sample_size)
    for y, cv in cvs.items():
        variances, totals = (
            groups[y].var().fillna(0) * sizes * (sizes / sampled - 1),
            groups[y].sum(),
        )
        assert variances.sum() <= ((cv or np.inf) * totals.sum()) ** 2 * (1 + 1e-9)
        if "domain_cv" in options:
            domain = groups[options["by"]].first()
            allowed = (options["domain_cv"] * totals.groupby(domain).sum()) ** 2
            assert (variances.groupby(domain).sum() <= allowed * (1 + 1e-9)).all()


@pytest.mark.parametrize("job", JOBS)
def test_limits_hold_and_threads_change_nothing(frame, job):
    alone, together = (design_of(frame, job, **SMALLER[job], workers=count) for count in (1, 3))
    assert alone == together
    assert_meets_limits(frame, alone, job)
    assert alone.optimal or "Six" in job or "Boxes" in job


@pytest.mark.parametrize("job", JOBS)
def test_parquet_in_pieces_agrees_with_memory(frame, job, tmp_path, monkeypatch):
    expected, taken, run = design_of(frame, job, **SMALLER[job]), [], passes.OverPieces.run
    frame.to_parquet(path := tmp_path / "census.parquet", row_group_size=5000)
    for module in (pieces, bucketed_frame):
        monkeypatch.setattr(module, "MANY_ROWS", 0)
    monkeypatch.setattr(passes.OverPieces, "run", lambda *work: taken.append(1) or run(*work))
    design = design_of(path, job, **SMALLER[job])
    assert_meets_limits(frame, design, job)
    assert design.fingerprint == expected.fingerprint
    assert design.objective == pytest.approx(expected.objective, rel=0.02)
    assert 1 <= len(taken) <= (7 if "Boxes" in job else 4)
    if "Boxes" not in job:
        assert design.lower_bound <= expected.objective * (1 + 1e-12)
        assert expected.lower_bound <= design.objective * (1 + 1e-12)


@pytest.mark.parametrize("job", JOBS)
def test_with_no_time_at_all_there_is_a_design_and_a_true_bound(frame, job):
    best = design_of(frame, job, **SMALLER[job])
    hurried = design_of(frame, job, **SMALLER[job], time_limit=1e-9)
    assert_meets_limits(frame, hurried, job)
    assert (hurried.lower_bound or 0) <= best.objective * (1 + 1e-12)


@pytest.fixture
def keyboard():
    """A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("keyboard")
@pytest.mark.parametrize("job", JOBS)
def test_ctrl_c_in_a_search_leaves_no_thread(frame, job, monkeypatch):
    remaining, is_pressed = deadline.Deadline.remaining, threading.Event()

    def interrupted(self):
        is_searching = any(thread.name == "stratopt-worker" for thread in threading.enumerate())
        if (is_searching or job == "Six") and not is_pressed.is_set():
            is_pressed.set()
            _thread.interrupt_main()
        return remaining(self)

    design_of(frame, job, **SMALLER[job])  # so that no thread is in the compiler
    monkeypatch.setattr(deadline.Deadline, "remaining", interrupted)
    with pytest.raises(KeyboardInterrupt):
        design_of(frame, job, **{**SMALLER[job], "strata": 14}, workers=2)
    assert "stratopt-worker" not in [thread.name for thread in threading.enumerate()]


def test_a_time_limit_buys_what_the_default_left(frame, monkeypatch):
    monkeypatch.setattr(one_stratifier, "_ROUND_ARCS", (50, 50))
    monkeypatch.setattr("stratopt.boundaries.several.solve.branch_and_price", lambda *_: None)
    monkeypatch.setattr(one_stratifier, "_LEAST_ARCS", 3)
    monkeypatch.setattr(one_stratifier, "_SKETCHES", 0)
    usual = design_of(frame, "Six", strata=5)
    longer = design_of(frame, "Six", strata=5, time_limit=1000)
    assert longer.gap < usual.gap / 2


def test_many_small_domains_keep_a_true_bound(monkeypatch):
    """Their bounds are rounded up one by one, and they get fewer rounds."""
    frame = census(260, seed=5, states=2, districts=9)
    options = {
        "by": "district",
        "strata": 2,
        "cv": {"area": 0.02, "workers": 0.03},
        "domain_cv": 0.15,
    }
    best = so.stratify_domains(frame, "area", **options)
    monkeypatch.setattr(pool, "_CROWD", 1)
    monkeypatch.setattr(pool, "_MANY_DOMAINS", 1)
    for name in ("branch_and_price", "solve_domains_alone"):
        monkeypatch.setattr(f"stratopt.boundaries.several.solve.{name}", lambda *_: None)
    rough = so.stratify_domains(frame, "area", **options)
    assert 0.9 * best.sample_size < rough.lower_bound <= best.sample_size <= rough.sample_size
