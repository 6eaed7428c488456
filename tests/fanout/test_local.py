"""Fan-out to real local processes, with real signals."""

import os
import signal
import subprocess
import sys

import joblib
import psutil
import pytest
from support import fanout_tasks as tasks
from support.fanout_parent import (
    HANG_SECONDS,
    living_group,
    parent_process,
    started_tasks,
    wait_until,
)

from lowfilt_study.errors import InputError, RunError
from lowfilt_study.fanout import fan_out, worker_count
from lowfilt_study.fanout.local import RETRIES_WITHOUT_PROGRESS


def squares(count):
    return [(number, number * number) for number in range(count)]


def test_worker_count():
    assert worker_count(None) == joblib.cpu_count()
    assert worker_count(3) == 3
    with pytest.raises(InputError, match="at least 1"):
        worker_count(0)


def test_importing_and_having_no_tasks_load_neither_joblib_nor_dask():
    code = (
        "import sys; from lowfilt_study.fanout import fan_out;"
        "assert list(fan_out(abs, [], jobs=2)) == [];"
        "assert not {'joblib', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=HANG_SECONDS)


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_task_is_yielded_once(jobs):
    assert sorted(fan_out(tasks.square, range(500), jobs=jobs)) == squares(500)


def test_one_job_runs_in_this_process():
    assert list(fan_out(tasks.nap, [0], jobs=1)) == [(0, os.getpid())]


def test_later_calls_reuse_the_workers():
    list(fan_out(tasks.nap, [0], jobs=2))
    children = {child.pid for child in psutil.Process().children()}
    assert {pid for _, pid in fan_out(tasks.nap, [0.01] * 6, jobs=2)} <= children


def test_workers_have_one_thread(monkeypatch):
    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"]
    for name in names:
        monkeypatch.setenv(name, "8")
    assert {value for _, value in fan_out(os.getenv, names, jobs=2)} == {"1"}


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("raised", "seen", "message"),
    [
        (InputError("as it was"), InputError, "^as it was$"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "a bug"),
        (MemoryError(), RunError, "out of memory.*--jobs"),
    ],
)
def test_a_tasks_exception_propagates(jobs, raised, seen, message):
    with pytest.raises(seen, match=message):
        list(fan_out(tasks.throw, [raised] * 3, jobs=jobs))


@pytest.mark.parametrize("function", [tasks.die_once, tasks.die_once_while_replying])
def test_a_killed_workers_tasks_are_retried(function, tmp_path, capfd):
    fuse = tmp_path / "fuse"
    fuse.touch()
    work = [(number, fuse if number == 5 else None) for number in range(12)]
    notes = []
    assert sorted(fan_out(function, work, jobs=2, notify=notes.append)) == squares(12)
    assert len(notes) == 1
    assert "Retrying" in notes[0]
    assert capfd.readouterr() == ("", "")


def test_retries_without_progress_are_bounded():
    notes = []
    with pytest.raises(RunError, match=r"died 4 times.*--jobs"):
        list(fan_out(tasks.die, [0, 1], jobs=2, notify=notes.append))
    assert len(notes) == RETRIES_WITHOUT_PROGRESS


def test_closing_early_stops_the_workers_quietly(capfd):
    results = fan_out(tasks.nap, [0, 600, 600, 600], jobs=2)
    _, worker = next(results)
    results.close()
    assert not psutil.pid_exists(worker)
    assert capfd.readouterr() == ("", "")


def test_closing_with_large_values_in_the_pipes(capfd):
    results = fan_out(tasks.echo, [bytes(4_000_000)] * 200, jobs=2)
    next(results)
    results.close()
    assert sorted(fan_out(tasks.square, range(4), jobs=2)) == squares(4)
    assert capfd.readouterr() == ("", "")


def wait_for_moment(moment, parent, folder):
    if moment == "starting":  # the parent, two resource trackers and a first worker
        wait_until(lambda: len(living_group(parent)) >= 4)
    elif moment == "busy":
        wait_until(lambda: started_tasks(folder) >= 2)
    else:
        wait_until((folder / "idle").exists)


@pytest.mark.parametrize("moment", ["starting", "busy", "idle"])
@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_ctrl_c_stops_everything_quietly(send, moment, tmp_path):
    with parent_process(tmp_path, seconds=0 if moment == "idle" else 600, count=8) as parent:
        wait_for_moment(moment, parent, tmp_path)
        send(parent.pid, signal.SIGINT)
        assert parent.communicate(timeout=HANG_SECONDS) == ("", "")
        assert parent.returncode == 130
        wait_until(lambda: not living_group(parent))


@pytest.mark.parametrize("moment", ["starting", "busy", "idle"])
def test_a_killed_parent_leaves_nothing(moment, tmp_path):
    with parent_process(tmp_path, seconds=0 if moment == "idle" else 600, count=8) as parent:
        wait_for_moment(moment, parent, tmp_path)
        if moment == "starting":
            # Let the parent finish handing both workers their instructions.
            wait_until(lambda: len(living_group(parent)) >= 5)
            wait_until(lambda: all(sum(p.cpu_times()[:2]) > 0.03 for p in workers_of(parent)))
        parent.kill()
        assert parent.communicate(timeout=HANG_SECONDS) == ("", "")
        wait_until(lambda: not living_group(parent))


def workers_of(parent):
    return [child for child in living_group(parent) if "--process-name" in child.cmdline()]
