"""Timing a function or a command, and printing a table."""

import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CONFIGS = Path(__file__).parents[1] / "configs"
# ru_maxrss counts bytes on macOS, and kibibytes elsewhere.
_BYTES = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def best_times(jobs: Sequence[Callable[[], Any]], rounds: int = 7) -> list[float]:
    """The least time of each. They take turns, so that a busy moment slows all alike."""
    times = [math.inf] * len(jobs)
    for _, (index, job) in itertools.product(range(rounds), enumerate(jobs)):
        began = time.perf_counter()
        job()
        times[index] = min(times[index], time.perf_counter() - began)
    return times


def lowfilt(*words: object, **environment: str) -> Cost:
    return python("lowfilt_study", *words, **environment)


def python(module: str, *words: object, **environment: str) -> Cost:
    """The cost of a command. The memory is the peak of its main process."""
    command = [sys.executable, "-m", module, *map(str, words)]
    began = time.perf_counter()
    with (
        tempfile.TemporaryFile() as said,
        subprocess.Popen(command, stdout=said, stderr=said, env=os.environ | environment) as child,
    ):
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            said.seek(0)
            raise RuntimeError(said.read().decode())
    return Cost(time.perf_counter() - began, usage.ru_maxrss * _BYTES / 1e6)


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in (header, ["---"] * len(header)):
        print(f"| {' | '.join(cells)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
