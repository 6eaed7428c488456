"""All that a level runs: its own paths, and those of every check."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from lowfilt_study.checks import CHECKS
from lowfilt_study.checks.check import Check
from lowfilt_study.paths.level import Level
from lowfilt_study.paths.norms import Runs
from lowfilt_study.paths.work import Work

# Each distinct piece of work, with its number of paths.
Wanted = dict[Work, int]


class Workload(NamedTuple):
    runs: dict[Check, Runs]
    wanted: Wanted


def merged(pairs: Iterable[tuple[Work, int]]) -> Wanted:
    wanted: Wanted = {}
    for work, paths in pairs:
        wanted[work] = max(wanted.get(work, 0), paths)
    return wanted


@lru_cache(maxsize=256)
def workload(level: Level) -> Workload:
    runs = {check: check.runs(level) for check in CHECKS}
    again = ((run.work, run.paths) for each in runs.values() for run in each.values())
    return Workload(runs, merged([(level.own, level.paths), *again]))


def wanted_by(*levels: Level) -> Wanted:
    parts = (part for level in levels for part in (level, level.light_part))
    return merged(pair for part in parts for pair in workload(part).wanted.items())


def own_steps(levels: Iterable[Level]) -> int:
    return sum(level.own.steps * level.all_paths for level in levels)


def seconds_of(*levels: Level) -> float:
    """On one core. It is counted from the operations, so it is the same on every machine."""
    return sum(work.seconds(paths) for work, paths in wanted_by(*levels).items())
