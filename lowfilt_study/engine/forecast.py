"""What a study should show, and how long it will take, without running it."""

import time
from typing import Any

import numpy as np

from lowfilt_study.engine.compute import WORTH_WORKERS_SECONDS
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.run import advice_on_windows, plan_study
from lowfilt_study.fanout import worker_count
from lowfilt_study.kernels.cache import compile_seconds
from lowfilt_study.spec.study import Spec
from lowfilt_study.theory.explanation import explain_case

# Loading the libraries and drawing the figure; starting workers; compiling the time loop.
_START_SECONDS, _WORKER_SECONDS = 2.2, 1.5
_COMPILING = {"draw": 1.0, "_run_steps": 0.5}


def forecast(spec: Spec) -> dict[str, Any]:
    began = time.monotonic()
    planned = plan_study(spec)
    planning = time.monotonic() - began
    works = [level.work["plain"] for levels in planned for level in levels]
    written = {k: v for entry in works[0].filters for k, v in entry.plan.compiling.items()}
    compiling = compile_seconds((p for work in works for p in work.programs), _COMPILING | written)
    computing = sum(level.seconds for levels in planned for level in levels)
    workers = worker_count(None) if computing >= WORTH_WORKERS_SECONDS else 1
    starting = _START_SECONDS + planning + (_WORKER_SECONDS if workers > 1 else 0)
    with np.errstate(all="ignore"):
        cases = [
            explain_case(case, [level.setting for level in levels])
            | {"levels": [_level(level, workers) for level in levels]}
            for case, levels in zip(spec.cases, planned, strict=True)
        ]
    return {
        "study": spec.name,
        "description": spec.description,
        "paths": spec.paths,
        "workers": workers,
        "seconds": starting + compiling + computing / workers,
        "compile_seconds": compiling,
        "may_be_slower": any(entry.plan.may_be_slower for entry in works[0].filters),
        "advice": advice_on_windows(planned),
        "cases": cases,
    }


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
