"""Fan-out to a real Dask scheduler and workers on loopback."""

import os
import signal
import socket
import sys
from pathlib import Path

import pytest
from support import fanout_tasks as tasks
from support.cluster_fixtures import dask_cluster
from support.fanout_parent import HANG_SECONDS, parent_process, started_tasks, wait_until

from lowfilt_study.errors import InputError, RunError
from lowfilt_study.fanout import connection, fan_out, releases, remote, watch

OTHER_CODE = "import lowfilt_study.kernels.fingerprint as f; f.code_version = lambda: 'other'"
NO_LOWFILT = "import sys; sys.modules['lowfilt_study'] = None"
NO_JOBLIB = "import sys; sys.modules['joblib'] = None"


def squares(count):
    return [(number, number * number) for number in range(count)]


def starting_with(code, folder):
    """The environment of a Python process that runs `code` before anything else."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join(map(str, [folder, *Path(__file__).parents[1:3]]))}


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("healthy")) as cluster:
        yield cluster


def test_both_workers_share_the_tasks(healthy, capfd):
    results = dict(fan_out(tasks.nap, [0.05] * 20, scheduler=healthy.address))
    assert sorted(results) == list(range(20))
    assert set(results.values()) == {worker.pid for worker in healthy.workers}
    assert capfd.readouterr() == ("", "")


def test_more_tasks_than_are_in_flight(healthy):
    assert sorted(fan_out(tasks.square, range(600), scheduler=healthy.address)) == squares(600)


def test_large_values(healthy):
    value = os.urandom(3_000_000)
    assert dict(fan_out(tasks.echo, [value], scheduler=healthy.address)) == {0: value}


@pytest.mark.parametrize(
    ("raised", "seen", "message"),
    [
        (InputError("as it was"), InputError, "^as it was$"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "a bug"),
        (MemoryError(), RunError, "out of memory"),
    ],
)
def test_a_tasks_exception_propagates(healthy, raised, seen, message):
    with pytest.raises(seen, match=message):
        list(fan_out(tasks.throw, [raised] * 3, scheduler=healthy.address))


def test_closing_early_is_quiet(healthy, capfd):
    results = fan_out(tasks.slow_square, range(2000), scheduler=healthy.address)
    next(results)
    results.close()
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_cancels_the_outstanding_tasks(healthy, tmp_path):
    with parent_process(tmp_path, seconds=0.3, count=1000, scheduler=healthy.address) as parent:
        wait_until(lambda: started_tasks(tmp_path))
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.communicate(timeout=HANG_SECONDS) == ("", "")
        assert parent.returncode == 130
    # Tasks that had not been cancelled would run before these later ones.
    list(fan_out(tasks.square, range(8), scheduler=healthy.address))
    assert started_tasks(tmp_path) < 200


def test_losing_one_worker_and_then_the_other(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("LOWFILT_WORKER_WAIT", "0.5")
    with dask_cluster(tmp_path) as cluster:
        fuse = tmp_path / "fuse"
        fuse.touch()
        work = [(number, fuse if number == 5 else None) for number in range(30)]
        notes = []
        results = fan_out(tasks.die_once, work, scheduler=cluster.address, notify=notes.append)
        assert sorted(results) == squares(30)
        assert any("is gone" in note for note in notes)

        # A lone worker still does the work itself, and in the given order.
        (survivor,) = (worker for worker in cluster.workers if worker.poll() is None)
        assert list(fan_out(tasks.nap, [0], scheduler=cluster.address)) == [(0, survivor.pid)]
        starts = dict(fan_out(tasks.start_time, range(20), scheduler=cluster.address))
        assert sorted(starts, key=starts.get) == list(range(20))

        with pytest.raises(RunError, match=r"lost every worker.*LOWFILT_WORKER_WAIT"):
            list(fan_out(tasks.die, range(4), scheduler=cluster.address))
        with pytest.raises(RunError, match="has no workers"):
            list(fan_out(tasks.square, range(4), scheduler=cluster.address))
        assert list(fan_out(tasks.square, [], scheduler=cluster.address)) == []
    assert capfd.readouterr() == ("", "")


def test_a_task_that_keeps_killing_workers(tmp_path):
    limit = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with (
        dask_cluster(tmp_path, scheduler_environment=limit) as cluster,
        pytest.raises(RunError, match="2 Dask workers died"),
    ):
        list(fan_out(tasks.die, [0], scheduler=cluster.address))


def test_waiting_for_a_worker_and_then_losing_the_scheduler(tmp_path, monkeypatch):
    monkeypatch.setenv("LOWFILT_WORKER_WAIT", str(HANG_SECONDS))
    with (
        dask_cluster(tmp_path, workers=0) as cluster,
        parent_process(tmp_path, seconds=600, count=4, scheduler=cluster.address) as parent,
    ):
        wait_until((tmp_path / "calling").exists)
        cluster.add_workers()
        wait_until(lambda: started_tasks(tmp_path))
        cluster.scheduler.kill()
        output, errors = parent.communicate(timeout=HANG_SECONDS)
    assert output.startswith("Lost the Dask scheduler")
    assert (parent.returncode, errors) == (3, "")


def test_a_frozen_scheduler(healthy, monkeypatch):
    monkeypatch.setattr(watch, "SCHEDULER_SILENCE_SECONDS", 1)
    monkeypatch.setattr(watch, "UNEXPLAINED_SECONDS", 0.5)
    notes = []
    results = fan_out(tasks.slow_square, range(200), scheduler=healthy.address, notify=notes.append)
    next(results)
    healthy.scheduler.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(RunError, match="Lost the Dask scheduler"):
            list(results)
    finally:
        healthy.scheduler.send_signal(signal.SIGCONT)
    assert "Waiting up to 1 s for the scheduler to answer." in notes


def test_other_versions_are_reported_and_named_with_a_failure(healthy, monkeypatch):
    ours = releases.get_versions()
    ours["packages"]["distributed"] = "1999.1"
    monkeypatch.setattr(releases, "get_versions", lambda: ours)
    notes = []
    results = fan_out(tasks.square, range(2), scheduler=healthy.address, notify=notes.append)
    assert sorted(results) == squares(2)
    (note,) = (note for note in notes if "other versions" in note)
    assert "scheduler at" in note and "(here 1999.1)" in note

    async def ask_for_what_it_lacks(client):
        await client.scheduler.identity(an_option_of_another_release=1)

    monkeypatch.setattr(connection.Client, "_update_scheduler_info", ask_for_what_it_lacks)
    with pytest.raises(RunError, match=r"distributed .*1999\.1.*Install the same") as caught:
        list(fan_out(tasks.square, range(2), scheduler=healthy.address))
    assert "Check the address" not in str(caught.value)


def test_a_lost_worker_of_another_version_is_blamed_on_that(tmp_path, monkeypatch):
    monkeypatch.setenv("LOWFILT_WORKER_WAIT", "0")
    other_dask = (
        "import distributed.versions as v; true = v.get_package_info;"
        "v.get_package_info = lambda names: true(names) | {'dask': '1999.1'}"
    )
    with dask_cluster(tmp_path, workers=0) as cluster:
        cluster.add_workers(environment=starting_with(other_dask, tmp_path))
        with pytest.raises(RunError, match=r"^The Dask worker at .* dask 1999\.1 .*lost every"):
            list(fan_out(tasks.die, [0], scheduler=cluster.address))


@pytest.mark.parametrize(
    ("code", "message"),
    [(OTHER_CODE, "other lowfilt code"), (NO_LOWFILT, "lowfilt")],
    ids=["other code", "no lowfilt"],
)
def test_a_worker_with_the_wrong_code_is_refused_late_or_early(code, message, tmp_path):
    with dask_cluster(tmp_path, workers=1) as cluster:
        results = fan_out(tasks.nap, [0.2] * 600, scheduler=cluster.address)
        next(results)
        cluster.add_workers(environment=starting_with(code, tmp_path))
        with pytest.raises(RunError, match=f"{message}.*pip install"):
            for _, pid in results:
                assert pid == cluster.workers[0].pid

        work = [(tmp_path, index, 0) for index in range(4)]
        with pytest.raises(RunError, match=f"worker at tcp.*{message}.*pip install"):
            list(fan_out(tasks.sign_in_and_nap, work, scheduler=cluster.address))
        assert started_tasks(tmp_path) == 0


def test_a_late_worker_with_nothing_but_dask_drops_out(tmp_path):
    with dask_cluster(tmp_path, workers=1) as cluster:
        results = fan_out(
            tasks.wait_for, [tmp_path] + [tmp_path / "go"] * 9, scheduler=cluster.address
        )
        first = next(results)
        cluster.add_workers(environment=starting_with(f"{NO_LOWFILT}; {NO_JOBLIB}", tmp_path))
        cluster.workers[1].wait(HANG_SECONDS)
        (tmp_path / "go").touch()
        assert dict([first, *results]) == dict.fromkeys(range(10), cluster.workers[0].pid)


def test_every_task_checks_the_code_before_it_is_opened():
    with pytest.raises(RunError, match="other lowfilt code"):
        remote.run_sealed("other", b"not a pickle")


def test_a_scheduler_with_nothing_but_dask(tmp_path):
    environment = starting_with(f"{NO_LOWFILT}; {NO_JOBLIB}", tmp_path)
    with (
        dask_cluster(tmp_path, workers=1, scheduler_environment=environment) as cluster,
        pytest.raises(RunError, match=r"pip install.*on the scheduler"),
    ):
        list(fan_out(tasks.square, range(4), scheduler=cluster.address))


@pytest.mark.parametrize("work", [[], [1]])
def test_a_scheduler_that_is_not_there(work, monkeypatch, capfd):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # bound but not listening, so nobody else can take the port
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="Cannot reach a Dask scheduler"):
            list(fan_out(tasks.square, work, scheduler=f"127.0.0.1:{reserved.getsockname()[1]}"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "address",
    ["", "host", "tcp://", ":1", "host:port", "host:99999", "http://host:1", "host:1/x", "a b:1"],
)
def test_malformed_addresses(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        connection.check_address(address)


@pytest.mark.parametrize("address", ["host:1", "tcp://host:1", "tls://host:1", "tcp://[::1]:1"])
def test_well_formed_addresses(address):
    connection.check_address(address)


@pytest.mark.parametrize("text", ["soon", "-1", "nan"])
def test_a_malformed_wait(text, monkeypatch):
    monkeypatch.setenv("LOWFILT_WORKER_WAIT", text)
    with pytest.raises(InputError, match="LOWFILT_WORKER_WAIT"):
        watch.worker_wait()


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cluster\]"'):
        list(fan_out(tasks.square, [1], scheduler="never-contacted"))
