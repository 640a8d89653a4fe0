import os
import signal
from contextlib import suppress

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import stratopt as so
from stratopt.boundaries.buckets import bucketed_frame

from ..conftest import EXAMPLE


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    cluster = LocalCluster(n_workers=2, processes=True, **options)
    with Client(cluster, set_as_default=False) as connected:
        yield connected
    with suppress(TimeoutError):  # old versions can hang here once a worker has been killed
        cluster.close(timeout=20)


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    x = random.lognormal(8, 1.5, 150_000) * random.choice([-0.01, 1, 1, 1, 1], 150_000)
    x[random.choice(len(x), 9000)] = 0
    x[::9999] = np.nan
    return pd.DataFrame({"id": random.permutation(len(x)), "x": x})


def test_a_worker_killed_mid_batch_loses_nothing(client, monkeypatch):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat(range(200), 900), "x": random.lognormal(8, 1.5, 180_000)})
    options = {"by": "g", "strata": 10, "n": 100}
    expected, killed = so.stratify_many(frame, "x", **options).table, []
    processes = client.run(os.getpid)

    def kill_a_busy_worker(_, share):
        busy = [] if killed else [name for name, held in client.processing().items() if held]
        if busy:
            os.kill(processes[busy[0]], signal.SIGKILL)
            killed.append(share)

    monkeypatch.setattr("stratopt.studies.batch.grid.tell", kill_a_busy_worker)
    table = so.stratify_many(frame, "x", executor=client, **options).table
    assert 0 < killed[0] < 1
    pd.testing.assert_frame_equal(table, expected)


def assert_same(design, expected):
    exact = ["lower", "upper", "population_size", "sample_size"]
    pd.testing.assert_frame_equal(design.table[exact], expected.table[exact], check_exact=True)
    assert design.optimal
    assert design.variance == pytest.approx(expected.variance, rel=1e-12)
    for name in ("boundaries", "fingerprint", "dropped", "settings"):
        assert getattr(design, name) == getattr(expected, name)


def test_a_worker_killed_mid_design_changes_nothing(frame, client, monkeypatch, tmp_path):
    import dask

    def read(part):
        if part.index[0] > 50_000 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return part

    monkeypatch.setattr(bucketed_frame, "MANY_ROWS", 0)
    parts, options = (
        dd.from_pandas(frame, npartitions=10),
        {"strata": 4, "n": 300, "missing": "drop"},
    )
    expected = so.stratify(parts, "x", **options)
    with dask.config.set(scheduler=client):
        design = so.stratify(parts.map_partitions(read, meta=frame[:0]), "x", **options)
    assert (tmp_path / "killed").exists()
    assert design.to_dict() == expected.to_dict()


@pytest.mark.parametrize("options", [{}, {"id": "id"}])
def test_partitions_on_a_cluster_give_the_same_sample(frame, client, options):
    import dask

    parts = dd.from_pandas(frame, npartitions=5)
    with dask.config.set(scheduler=client):
        design = so.stratify(parts, "x", strata=4, n=300, missing="drop")
        sample = so.select(parts, design, seed=9, **options)
    assert_same(design, so.stratify(frame, "x", strata=4, n=300, missing="drop"))
    expected = so.select(frame, design, seed=9, **options)
    pd.testing.assert_frame_equal(sample, expected)
    assert sample.attrs == expected.attrs


def test_bad_partitions(frame):
    with pytest.raises(so.InputError, match="In partition 0: .* missing"):
        so.stratify(dd.from_pandas(frame, npartitions=3), "x", strata=3, n=30)
    twice = dd.from_pandas(pd.DataFrame({"id": [1, 2, 3, 4, 5, 1], "x": range(6)}), npartitions=3)
    with pytest.raises(so.InputError, match="duplicate id: 1"):
        so.select(twice, so.stratify(twice, "x", strata=2, n=4), seed=1, id="id")


def test_commands_on_a_scheduler(client, farms, run, tmp_path):
    address, folder = ("--scheduler", client.scheduler.address), tmp_path / "farms"
    dd.from_pandas(farms, npartitions=3).to_parquet(folder, write_index=False)
    asked, design = ("--x", "area", "--strata", 4, "--n", 50), tmp_path / "design.json"
    assert run("batch", EXAMPLE, *asked, *address).stdout == run("batch", EXAMPLE, *asked).stdout
    printed = run("stratify", folder, *asked, *address, "--out", design).stdout
    assert printed == run("stratify", EXAMPLE, *asked).stdout
    draws = [
        run("select", *source, "--design", design, "--seed", 1, "--out", tmp_path / "s.csv")
        and pd.read_csv(tmp_path / "s.csv")
        for source in ([folder, "--partitioned"], [EXAMPLE])
    ]
    pd.testing.assert_frame_equal(*draws)


def test_a_relative_path_is_of_our_folder_and_not_the_workers(
    client, farms, run, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    farms.to_parquet("farms.parquet")
    asked = "stratify", "farms.parquet", "--x", "area", "--strata", 4, "--n", 50
    assert run(*asked, "--scheduler", client.scheduler.address).stdout == run(*asked).stdout


def test_partitions_refuse_a_cv_only_once_it_is_proven_out_of_reach(monkeypatch):
    monkeypatch.setattr(bucketed_frame, "MANY_ROWS", 0)
    frame = pd.DataFrame({"x": np.random.default_rng(0).lognormal(3, 1.5, 3000)})
    options = {"strata": 3, "response_rate": [0.9, 0.5, 0.7]}
    best, parts = so.stratify(frame, n=3000, **options).cv, dd.from_pandas(frame, npartitions=4)
    assert so.stratify(parts, cv=best * 1.00001, **options).optimal
    with pytest.raises(so.InfeasibleError, match="out of reach"):
        so.stratify(parts, cv=best * 0.9999, **options)
