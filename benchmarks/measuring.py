"""Timing a function or a command, and printing a table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from lowfilt_study import Spec, load_spec
from lowfilt_study.engine.batch import WATCHED_PATHS, Batch, run_batch
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.study import plan_study

T = TypeVar("T")

CONFIGS = Path(__file__).parents[1] / "configs"
# ru_maxrss counts bytes on macOS, and kibibytes elsewhere.
_BYTES = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def best_of(function: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """The least time of some calls, after one that compiles."""
    result, times = function(), []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times), result


def shipped(name: str, **changes: Any) -> Spec:
    return load_spec(CONFIGS / f"{name}.yaml", {"expect": [], **changes})


def time_level(spec: Spec, paths: int) -> tuple[float, Level, list[float]]:
    """The seconds for one level's paths, and the first filter's errors."""
    level = plan_study(spec)[0][0]
    batch = Batch(level.work["plain"], range(WATCHED_PATHS, WATCHED_PATHS + paths))
    seconds, outcome = best_of(lambda: run_batch(batch))
    name = next(iter(level.case.filters))
    rows = [level.terms[level.difference(name, "signal", i, 2.0)] for i in range(2)]
    return seconds, level, ((outcome.norms[rows] ** 2).mean(axis=1) ** 0.5).tolist()


def lowfilt(*words: object, **environment: str) -> Cost:
    """The cost of a command. The memory is the peak of its main process."""
    command = [sys.executable, "-m", "lowfilt_study", *map(str, words)]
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
