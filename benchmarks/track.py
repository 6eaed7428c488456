"""The whole `lowfilt track` command with `ekf`, on a hundred thousand rows and on a million."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_SPEC = str(Path(__file__).parents[1] / "configs" / "constant_velocity.yaml")
_SIZES = {"small": 100_000, "large": 1_000_000}
_STEP = 0.01
# ru_maxrss counts bytes on macOS, and kibibytes elsewhere.
_BYTES = 1 if sys.platform == "darwin" else 1024


def _lowfilt(*words: str) -> dict[str, float]:
    began = time.perf_counter()
    command = [sys.executable, "-m", "lowfilt_study", *words]
    with tempfile.TemporaryFile() as said, subprocess.Popen(command, stderr=said) as process:
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            said.seek(0)
            raise RuntimeError(said.read().decode())
    return {
        "seconds": time.perf_counter() - began,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss * _BYTES / 1e6,
    }


def _track(folder: Path, rows: int) -> dict[str, float]:
    """From a file to a file, with the noise left to be estimated."""
    log, out = str(folder / "log.csv"), str(folder / "estimates.csv")
    horizon = f"horizon={(rows - 1) * _STEP}"
    _lowfilt("simulate", _SPEC, "--step", str(_STEP), "--set", horizon, "--out", log)
    return _lowfilt("track", _SPEC, log, "--value", "y", "--filter", "ekf", "--out", out)


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        # A first run compiles the kernels.
        _track(Path(folder), 1000)
        costs = {size: _track(Path(folder), rows) for size, rows in _SIZES.items()}
    figures = {f"{size}_{key}": cost[key] for size, cost in costs.items() for key in cost}
    small, large = costs.values()
    return figures | {f"{key}_ratio": large[key] / small[key] for key in small}


def main() -> None:
    print(json.dumps({key: round(value, 2) for key, value in measure().items()}, indent=2))


if __name__ == "__main__":
    main()
