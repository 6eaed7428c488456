"""A light study, and the `lowfilt` command in this process or in one of its own."""

import functools
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

import lowfilt_study
from lowfilt_study.cli import commands
from support.fanout_parent import living_group, wait_until

HANG_SECONDS = 300
RESULT_FILES = ["errors.csv", "run.json", "slopes.png", "traces.json"]
SPEC = """\
model:
  state: [x1, x2]
  drift: [x2, -x1 - x2]
  diffusion: [0, 1]
  observation: x1
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters: {M: asymptotic}
epsilon: [1e-3, 1e-4]
horizon: 5
expect:
  - {filter: M, rates: [3/4, 1/4]}
"""
RUN = "run s.yaml --jobs 1"
FOLDER = Path("results/s")
BATCHES = Path("results/.lowfilt/batches")
# An audit event, and a pattern for its arguments, with which a worker opens each batch.
WORKER_TAKES_BATCH = ("pickle.find_class", "run_batch")


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    """A working folder that holds s.yaml. Import it to use it."""
    monkeypatch.chdir(tmp_path)
    Path("s.yaml").write_text(SPEC)


def lowfilt(line, status=0):
    """The command in this process, which saves seconds of imports."""
    result = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def spawn(line, status=0, *, env=None, prepare=lambda: None, **streams):
    """The command as a terminal starts it. It must leave no process and print no traceback."""

    def before():
        # A shell's background jobs ignore SIGINT, and their children would inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        prepare()

    with subprocess.Popen(
        [sys.executable, "-m", "lowfilt_study", *shlex.split(line)],
        env={**os.environ, **(env or {})},
        encoding="utf-8",
        start_new_session=True,
        preexec_fn=before,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
    ) as process:
        try:
            out, err = process.communicate(timeout=HANG_SECONDS)
            wait_until(lambda: not living_group(process))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == status, err
    assert "Traceback" not in (err or "") and "Exception" not in (err or "")
    return subprocess.CompletedProcess(line, status, out, err)


def trap(action, event, pattern, count=1):
    """Variables that make a process act just before the `count`th matching audit event."""
    marker = Path(tempfile.mkdtemp(dir=Path.cwd())) / "sprung"
    folders = (Path(__file__).with_name("traps"), Path(lowfilt_study.__file__).parents[1])
    return {
        "PYTHONPATH": os.pathsep.join(map(str, folders)),
        "TRAP": json.dumps([action, event, pattern, count, str(marker)]),
    }


@functools.cache
def unbroken(flags=""):
    """The result files of one plain run from nothing."""
    with tempfile.TemporaryDirectory() as out:
        Path(out, "s.yaml").write_text(SPEC)
        lowfilt(f"run {shlex.quote(out)}/s.yaml --jobs 1 --out {shlex.quote(out)} {flags}")
        return contents(Path(out, "s"))


def contents(folder=FOLDER):
    """Everything in a folder, hidden or not."""
    return {path.name: path.is_file() and path.read_bytes() for path in sorted(folder.iterdir())}


def leftovers():
    return [*Path("results").rglob("*.partial"), *Path("results").rglob(".lowfilt-*")]
