"""The manual's SLURM script, on loopback, with stand-ins for `srun` and for the study."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

from support.fanout_parent import HANG_SECONDS, living_group, wait_until
from support.studies import ROOT

STUDY = (
    "import sys; from lowfilt_study.fanout import fan_out;"
    "print(list(fan_out(abs, [-7], scheduler=sys.argv[-1])))"
)
COMMANDS = {
    "srun": 'exec "$@"',
    "dask": f'exec "{sys.executable}" -m dask "$@" --host 127.0.0.1',
    "lowfilt": f'exec "{sys.executable}" -c "{STUDY}" "$@"',
}


def test_a_job_finds_its_own_cluster_and_leaves_nothing(tmp_path):
    (script,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/cluster.md").read_text("utf-8"), re.S)
    folder = tmp_path / ".venv/bin"
    folder.mkdir(parents=True)
    (folder / "activate").write_text(f'PATH="{folder}:$PATH"')
    for name, line in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/sh\n{line}\n")
        (folder / name).chmod(0o755)
    contact = tmp_path / "scheduler-7.json"
    contact.write_text("what an earlier try of the job left")
    variables = {"SLURM_JOB_ID": "7", "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(
            ["bash", "-c", script], cwd=tmp_path, env=os.environ | variables, stdout=log,
            stderr=log, start_new_session=True,
        ) as job,
    ):  # fmt: skip
        try:
            assert job.wait(2 * HANG_SECONDS) == 0
            wait_until(lambda: not living_group(job))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
    assert "[(0, 7)]" in (tmp_path / "log").read_text()
    assert not contact.exists()
