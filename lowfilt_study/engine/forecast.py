"""What a study should show, and how long it will take, without running it."""

import time
from typing import Any

import numpy as np

from lowfilt_study.engine.compute import WORTH_WORKERS_SECONDS
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.run import advice_on_windows, plan_study
from lowfilt_study.fanout import worker_count
from lowfilt_study.fanout.progress import Progress
from lowfilt_study.kernels.cache import compile_seconds
from lowfilt_study.results.claims import SIGNAL
from lowfilt_study.spec.study import Spec
from lowfilt_study.theory.explanation import explain_case

# Loading the libraries and drawing the figure; starting workers; compiling the time loop.
_START_SECONDS, _WORKER_SECONDS = 2.2, 1.5
_COMPILING = {"draw": 1.0, "_run_steps": 0.5}
# What a count of operations can be off by, on another processor or a busy one.
_MISCOUNT = 2.5
# The lattice beside the series of the same law; and what the checks of windows may add.
_FAR_FROM_GAUSSIAN, _WITH_WINDOWS = 150, 4
# Each case takes some tenths of a second.
_CASES_WORTH_PROGRESS = 8


def forecast(spec: Spec, progress: Progress | None = None) -> dict[str, Any]:
    shown = progress if progress and len(spec.cases) >= _CASES_WORTH_PROGRESS else Progress()
    with shown.counting(f"{spec.name}, explaining", 2 * len(spec.cases)) as advance:
        began = time.monotonic()
        planned = plan_study(spec, lambda: advance(1))
        planning, theory = time.monotonic() - began, []
        for case, own in zip(spec.cases, planned, strict=True):
            with np.errstate(all="ignore"):
                theory.append(explain_case(case, [level.setting for level in own]))
            advance(1)
    levels = [level for own in planned for level in own]
    computing = sum(level.seconds for level in levels)
    workers = worker_count(None) if computing >= WORTH_WORKERS_SECONDS else 1
    starting = _START_SECONDS + planning + (_WORKER_SECONDS if workers > 1 else 0)
    compiling = _compile_seconds(levels)
    seconds = starting + compiling + computing / workers
    dearest = [level.with_effort(is_thorough=True) for level in levels]
    most = (
        starting + _compile_seconds(levels + dearest) + sum(map(_most_seconds, dearest)) / workers
    )
    return {
        "study": spec.name,
        "description": spec.description,
        "paths": spec.paths,
        "workers": workers,
        "seconds": seconds,
        "seconds_range": [seconds / _MISCOUNT, most * _MISCOUNT],
        "compile_seconds": compiling,
        "may_be_slower": any(map(_may_be_slower, dearest)),
        "advice": advice_on_windows(planned),
        "cases": [
            found | {"levels": [_level(level, workers) for level in own]}
            for found, own in zip(theory, planned, strict=True)
        ],
    }


def _compile_seconds(levels: list[Level]) -> float:
    # A check's shorter step can fold other constants, and so need kernels of its own.
    works = [work for level in levels for work in level.work.values()]
    written = {
        k: v for work in works for entry in work.filters for k, v in entry.plan.compiling.items()
    }
    return compile_seconds((p for work in works for p in work.programs), _COMPILING | written)


def _may_be_slower(level: Level) -> bool:
    return any(entry.plan.may_be_slower for entry in level.work["plain"].filters)


def _most_seconds(level: Level) -> float:
    """If the law is hard to hold, and the checks ask for all that they may."""
    case, seconds = level.case, level.seconds * (_WITH_WINDOWS if level.windows else 1)
    if _may_be_slower(level):
        seconds *= _FAR_FROM_GAUSSIAN ** (
            0.5 if level.setting.prediction.lacking_because == "" else 1
        )
    # The distance between two filters is small beside what the step does to either.
    is_delicate = any(claim.against != SIGNAL for claim in case.claims) or not case.claims
    if case.step is None and case.has_distances and is_delicate:
        seconds = max(seconds, min(level.spec.patience, 100 * level.seconds))
    return seconds


def _level(level: Level, workers: int) -> dict[str, Any]:
    setting = level.setting
    return {
        "epsilon": setting.epsilon,
        "horizon": setting.horizon,
        "burn_in": setting.burn_in,
        "until": setting.until,
        "time_scale": setting.time_scale,
        "own_time_scale": setting.own_time_scale,
        "step": setting.clock.step,
        "steps": level.work["plain"].steps,
        "windows": level.windows.count if level.windows else 0,
        "seconds": level.seconds / workers,
    }
