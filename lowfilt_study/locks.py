"""Locks between processes that outlive no holder, on any file system."""

import os
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease


def lock_for(path: Path, lease_seconds: float) -> BaseFileLock:
    """The system's lock, or else a lease that lapses once its holder is silent for this long.

    filelock's own fallback is a marker that only the holder's host can tell to be stale.
    """
    if _system_locks_in(path.parent):
        return FileLock(path)
    return SoftFileLease(path.with_name(f"{path.name}.lease"), lease_duration=lease_seconds)


def _system_locks_in(folder: Path) -> bool:
    if os.name == "nt":
        return True
    # Nobody else holds this file, so no refusal can be mistaken for contention.
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            from fcntl import LOCK_EX, LOCK_NB, flock

            flock(file.fileno(), LOCK_EX | LOCK_NB)
        except (ImportError, OSError):
            return False
    return True
