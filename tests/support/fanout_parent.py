"""Start fanout_tasks.py as a terminal would start a command, and watch what it leaves."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

HANG_SECONDS = 60


def wait_until(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


@contextmanager
def parent_process(folder, *, seconds, count, scheduler=None):
    """A process, in a group of its own, that fans out `count` naps of `seconds` each."""
    arguments = [str(folder), str(seconds), str(count), *([scheduler] if scheduler else [])]
    with subprocess.Popen(
        [sys.executable, "-m", "support.fanout_tasks", *arguments],
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs ignore SIGINT, and their children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        try:
            yield parent
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)


def started_tasks(folder):
    return len(list(folder.glob("*.started")))


def living_group(parent):
    """The processes in the parent's group that have not ended."""
    members = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(process.pid) == parent.pid and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members
