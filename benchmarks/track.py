"""The whole `lowfilt track` command with `ekf`, from a file to a file, with the noise estimated."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import CONFIGS, lowfilt, show

_SPEC = CONFIGS / "constant_velocity.yaml"
_STEP = 0.01


def _track(folder: Path, rows: int, tracks: int = 1) -> Sequence[object]:
    """The rows of several tracks take turns."""
    log, out = folder / "log.csv", folder / "estimates.csv"
    horizon = (rows // tracks - 1) * _STEP
    lowfilt("simulate", _SPEC, "--step", _STEP, "--set", f"horizon={horizon}", "--out", log)
    if tracks > 1:
        table = pd.read_csv(log).loc[np.arange(rows) // tracks]
        table.assign(id=np.arange(rows) % tracks).to_csv(log, index=False)
    flags = ["--by", "id"] * (tracks > 1)
    cost = lowfilt("track", _SPEC, log, "--value", "y", "--filter", "ekf", "--out", out, *flags)
    return f"{rows:,}", f"{tracks:,}", f"{cost.seconds:.1f} s", f"{cost.megabytes:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # A first run compiles the kernels.
        _track(Path(folder), 1000)
        sizes = (10**5, 1), (10**6, 1), (10**6, 1000)
        show(["Rows", "Tracks", "Time", "Peak memory"], (_track(Path(folder), *s) for s in sizes))
