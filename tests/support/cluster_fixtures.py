"""A real Dask scheduler and real worker processes on loopback, for any test that needs them.

with dask_cluster(tmp_path) as cluster:
    run(..., scheduler=cluster.address)
    cluster.workers[0].kill()
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

HANG_SECONDS = 120
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """`address`, and the `Popen` handles `scheduler` and `workers`. Logs are in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        self.address = None
        self.scheduler = None
        self.workers = []

    def start_scheduler(self, environment):
        contact = self.folder / "scheduler.json"
        arguments = ["scheduler", "--port", "0", "--scheduler-file", str(contact)]
        self.scheduler = self._start("scheduler", arguments, environment)

        def has_address():
            with suppress(FileNotFoundError, json.JSONDecodeError):
                self.address = json.loads(contact.read_text())["address"]
            return self.address

        self._wait_for("scheduler", self.scheduler, has_address)

    def add_workers(self, count=1, environment=None):
        """Start workers and wait until they have joined. With no nanny, a killed one stays dead."""
        arguments = ["worker", self.address, "--nthreads", "1", "--no-nanny"]
        started = {}
        for _ in range(count):
            name = f"worker-{len(self.workers)}"
            started[name] = self._start(name, arguments, environment)
            self.workers.append(started[name])
        for name, worker in started.items():
            self._wait_for(name, worker, lambda name=name: "Registered to" in self._log(name))

    def stop(self):
        for process in filter(None, [*self.workers, self.scheduler]):
            process.kill()
            process.wait()

    def _start(self, name, arguments, environment):
        """Each process has its own working, cache and temporary folder, as on its own machine."""
        home = self.folder / name
        home.mkdir(parents=True)
        variables = {
            **os.environ,
            "LOWFILT_CACHE": str(home / "cache"),
            "TMPDIR": str(home),
            # The tests' own task functions, and this checkout's lowfilt.
            "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[1:3])),
            **(environment or {}),
        }
        with (home / "log").open("w") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *LOOPBACK_ONLY],
                cwd=home,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _log(self, name):
        return (self.folder / name / "log").read_text()

    def _wait_for(self, name, process, is_ready):
        deadline = time.monotonic() + HANG_SECONDS
        while not is_ready():
            assert process.poll() is None, f"{name} stopped:\n{self._log(name)}"
            assert time.monotonic() < deadline, f"{name} did not start:\n{self._log(name)}"
            time.sleep(0.05)


@contextmanager
def dask_cluster(folder, workers=2, scheduler_environment=None):
    """A running `Cluster` under `folder`, whose processes are all killed on leaving."""
    cluster = Cluster(Path(folder) / "cluster")
    try:
        cluster.start_scheduler(scheduler_environment)
        cluster.add_workers(workers)
        yield cluster
    finally:
        cluster.stop()
