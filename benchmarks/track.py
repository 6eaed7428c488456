"""The whole `lowfilt track` command with `ekf`, on a hundred thousand rows and on a million."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measuring import CONFIGS, lowfilt, show

_SPEC = CONFIGS / "constant_velocity.yaml"
_STEP = 0.01


def _track(folder: Path, rows: int) -> Sequence[object]:
    """From a file to a file, with the noise left to be estimated."""
    log, out = folder / "log.csv", folder / "estimates.csv"
    lowfilt(
        "simulate", _SPEC, "--step", _STEP, "--set", f"horizon={(rows - 1) * _STEP}", "--out", log
    )
    cost = lowfilt("track", _SPEC, log, "--value", "y", "--filter", "ekf", "--out", out)
    return f"{rows:,}", f"{cost.seconds:.1f} s", f"{cost.megabytes:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # A first run compiles the kernels.
        _track(Path(folder), 1000)
        show(["Rows", "Time", "Peak memory"], (_track(Path(folder), n) for n in (10**5, 10**6)))
