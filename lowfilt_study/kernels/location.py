"""Where compiled kernels are kept."""

import os
from pathlib import Path


def kernel_folder() -> Path:
    if chosen := os.environ.get("LOWFILT_CACHE"):
        return Path(chosen) / "kernels"
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    # expanduser, unlike Path.home, does not raise for a user without a home.
    return Path(base or os.path.expanduser("~/.cache")) / "lowfilt" / "kernels"  # noqa: PTH111
