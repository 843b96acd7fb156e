"""A real Dask scheduler and two worker processes, all on loopback."""

import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client, LocalCluster

import dehum
from dehum import batch
from support.command import dehum as command
from support.pipeline import humming

FILES = 24


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        scheduler = stack.enter_context(LocalCluster(n_workers=0, **options))
        address = scheduler.scheduler_address
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        flags = ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        workers = []
        for _ in range(2):
            workers.append(stack.enter_context(subprocess.Popen([*start, *flags])))
            stack.callback(workers[-1].kill)
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, {worker.pid: worker for worker in workers}


def test_every_recording_is_cleaned_though_a_worker_is_killed_midway(cluster, tmp_path):
    address, client, workers = cluster
    (archive := tmp_path / "in").mkdir()
    for number in range(FILES):
        np.save(archive / f"{number}.npy", number + humming(duration_s=30.0))
    (archive / "bad.npy").write_bytes(b"\x93NUMPY")
    options = {"fs": 500, "method": "allpass"}
    pids = client.run(os.getpid)
    entries, interrupted = [], 0
    for entry in batch.run(batch.plan([archive], tmp_path / "out", options), scheduler=address):
        entries.append(entry)
        if len(entries) == 2:
            busiest, tasks = max(client.processing().items(), key=lambda item: len(item[1]))
            workers[pids[busiest]].kill()
            interrupted = len(tasks)
    assert interrupted
    assert sorted(entry.status for entry in entries) == ["cleaned"] * FILES + ["failed"]
    for number in range(FILES):
        expected = dehum.clean(archive / f"{number}.npy", **options).samples
        np.testing.assert_allclose(np.load(tmp_path / f"out/{number}.npy"), expected, atol=1e-9)
    assert not list(tmp_path.rglob("*.part"))
    flags = ["--fs", 500, "--method", "biquad", "--include", "1.npy", "--scheduler", address]
    assert command("clean", archive, "-o", tmp_path / "again", *flags).status == 0
    assert (tmp_path / "again/1.npy").exists()
