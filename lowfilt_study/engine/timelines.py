"""Errors over time and sample paths, at a size that does not grow with the study."""

import math
from typing import Any

import numpy as np

from lowfilt_study.kernels.algebra import vector
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.paths.batch import watched_steps, window_clock
from lowfilt_study.paths.level import Level
from lowfilt_study.results.claims import SIGNAL, SKEWNESS

# Neighbouring times are pooled, which makes the curves smoother and the file smaller.
_POOLED = 6


def _listed(values: Floats, digits: int) -> list[float | None]:
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in values.tolist()]


def _times(level: Level) -> Floats:
    work = level.own
    if not work.openings:
        return work.clock.reading_times(watched_steps(work.clock))
    last = np.array(work.clock.counted[-1])
    return np.array([window_clock(work, step).reading_times(last) for step in work.openings.steps])


def errors_over_time(level: Level, frames: Floats) -> dict[str, Any]:
    times = _times(level)
    # The first steps stay apart: the start-up error changes fastest there.
    starts = np.unique(np.append(np.arange(min(8, len(times))), np.arange(0, len(times), _POOLED)))

    def pool(values: Floats) -> Floats:
        return np.add.reduceat(values, starts)

    series = []
    for name, against in level.spec.comparisons:
        rows = level.rows[name]
        if against != SKEWNESS:
            pair = [frames[:, level.rows[each]["estimate"]] for each in (against, name)]
            states = [vector(each.swapaxes(0, 1)) for each in pair]
            metrics = [
                level.metric(n, times[:, None], *states) for n in range(len(level.case.metrics))
            ]
            differences = level.case.model.short_way(states[0] - states[1])
            sizes = np.stack([*differences, *metrics], axis=1)
        elif "skewness" in rows:
            sizes = frames[:, rows["skewness"]]
        else:
            continue
        is_finite = np.isfinite(sizes)
        squares = pool(np.where(is_finite, sizes**2, 0.0).sum(axis=2)) / pool(is_finite.sum(axis=2))
        series += [
            {"filter": name, "against": against, "component": state, "values": _listed(values, 3)}
            for state, values in zip(level.case.components, np.sqrt(squares).T, strict=False)
        ]
    return {
        "case": level.case.label,
        "epsilon": level.setting.epsilon,
        "paths": frames.shape[2],
        "times": _listed(pool(times) / pool(np.ones(len(times))), 4),
        "series": series,
    }


def sample_path(level: Level, frames: Floats) -> dict[str, Any]:
    signal = frames[:, level.rows[SIGNAL]["estimate"], 0].T
    paths = {name: frames[:, rows["estimate"], 0].T for name, rows in level.rows.items()}
    # Enough digits to show the smallest error beside the largest value.
    errors = [np.median(np.abs(paths[name] - signal), axis=1) for name in level.case.filters]
    ratios = np.fmax.reduce(np.abs(signal), axis=1) / np.fmin.reduce(errors)
    digits = np.clip(np.nan_to_num(np.log10(ratios), nan=3.0) + 3, 4, 15).astype(int)
    listed = {name: list(map(_listed, path, digits)) for name, path in paths.items()}
    return {
        "case": level.case.label,
        "epsilon": level.setting.epsilon,
        "times": _listed(_times(level), 5),
        "signal": listed.pop(SIGNAL),
        "filters": listed,
    }
