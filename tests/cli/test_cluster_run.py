"""`lowfilt run --scheduler` on a real Dask cluster, on loopback."""

import signal
import socket

from support.cluster_fixtures import HANG_SECONDS, dask_cluster
from support.run_fixtures import (
    BATCHES,
    FOLDER,
    WORKER_TAKES_BATCH,
    contents,
    lowfilt,
    spawn,
    trap,
    unbroken,
)
from support.run_fixtures import workspace as workspace

from lowfilt_study.kernels.location import kernel_folder


def test_a_cluster_gives_the_same_files_while_it_has_a_worker(tmp_path, monkeypatch):
    expected = unbroken()
    monkeypatch.setenv("LOWFILT_WORKER_WAIT", "0.5")
    compiled = {"LOWFILT_CACHE": str(kernel_folder().parent)}
    with dask_cluster(tmp_path, workers=0) as cluster:
        run = f"run s.yaml --scheduler {cluster.address}"

        cluster.add_workers(1, compiled | trap("kill", *WORKER_TAKES_BATCH, 4))
        assert "lost every worker" in spawn(run, 3).stderr
        assert not FOLDER.exists()
        kept = set(BATCHES.glob("*/*.npz"))

        # The survivor has folders of its own, so it compiles. Its trap is never sprung.
        cluster.add_workers(1, trap("kill", "never", ""))
        cluster.add_workers(1, compiled | trap("kill", *WORKER_TAKES_BATCH))
        spawn(run)
        assert contents() == expected
        assert kept < set(BATCHES.glob("*/*.npz"))
        assert cluster.workers[2].wait(HANG_SECONDS) == -signal.SIGKILL

        cluster.add_workers(1, compiled | trap("kill", "never", ""))
        spawn(f"{run} --fresh")
        assert contents() == expected


def test_a_closed_port_ends_in_a_message(monkeypatch):
    monkeypatch.setattr("lowfilt_study.fanout.connection.CONNECT_SECONDS", 0.5)
    # Bound but not listening, so that nothing else can take the port.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        said = lowfilt(f"run s.yaml --scheduler {address}", 3).stderr
    assert f"error: Cannot reach a Dask scheduler at {address}" in said
    assert not FOLDER.exists()
