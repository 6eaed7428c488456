"""The least of a deviance, −2 log-likelihood, and the 95% interval of each coordinate about it.

Each value costs a pass over the table, may be infinite, and may be rough in its last digits. So
Newton's method takes its differences along *axes* that are one standard error long.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from lowfilt_study.kernels.stages import Floats

# The root of the deviance's rise at the end of a 95% interval.
_END = 1.96
# Coordinates are like logarithms. No axis or step is longer than the first, and an interval that
# reaches past the second is open.
_LONGEST, REACH = 1.5, 7.0
# Falls of the deviance that are not worth a further step: at the least, and along a profile.
_SETTLED, _ROUGHLY_SETTLED = 1e-7, 0.02
_MOST_STEPS, _MOST_STARTS = 100, 10


class Deviance(NamedTuple):
    at: Callable[[Floats], float]
    # The size of its numerical errors.
    roughness: float = 0.0

    @property
    def probe(self) -> float:
        """The share of an axis over which differences stand well above those."""
        return min(max(5 * math.sqrt(self.roughness), 0.05), 1.5)


class Unsettled(Exception):
    """The deviance still falls, or has no finite values around a point."""


class _Lower(Exception):
    """A profile has met this point, which is better than the supposed least."""


class _Least(NamedTuple):
    point: Floats
    deviance: float
    # As columns. Along each, the deviance rises by one.
    axes: Floats


def least_with_intervals(deviance: Deviance, start: Floats) -> tuple[Floats, list[list[float]]]:
    """An open end of an interval is infinite."""
    for _ in range(_MOST_STARTS):
        best = _least(deviance, start, np.eye(len(start)) * 0.1, _SETTLED)
        try:
            return best.point, [
                [_end(deviance, best, index, side) for side in (-1, 1)]
                for index in range(len(start))
            ]
        except _Lower as lower:
            start = lower.args[0]
    raise Unsettled


def _least(deviance: Deviance, point: Floats, axes: Floats, settled: float) -> _Least:
    """Within the span of the axes."""
    value, settled = deviance.at(point), max(settled, deviance.roughness)
    if not axes.size or value == math.inf:
        return _Least(point, value, axes)
    for _ in range(_MOST_STEPS):
        slopes, axes, is_scaled = _slopes(deviance, point, value, axes)
        step, fall = -axes @ slopes / 2, float(slopes @ slopes) / 4
        if fall < settled and is_scaled:
            return _Least(point + step, value - fall, axes)
        point, lower = _along(deviance, point, value, step, fall)
        if value - lower < settled and is_scaled:
            return _Least(point, lower, axes)
        value = lower
    raise Unsettled


def _slopes(
    deviance: Deviance, point: Floats, value: float, axes: Floats
) -> tuple[Floats, Floats, bool]:
    """Along better axes; and whether the given ones were short enough to be trusted."""
    for _ in range(20):
        probes = deviance.probe * axes.T
        up, down = (np.array([deviance.at(point + x) for x in side * probes]) for side in (1, -1))
        bends = np.diag(up + down - 2 * value)
        for i, j in itertools.combinations(range(len(probes)), 2):
            both = deviance.at(point + probes[i] + probes[j])
            bends[i, j] = bends[j, i] = both - up[i] - up[j] + value
        if np.isfinite(bends).all():
            break
        axes = axes / 4
    else:
        raise Unsettled
    sizes, turn = np.linalg.eigh(bends / (2 * deviance.probe**2))
    lengths = np.linalg.norm(axes @ turn, axis=0)
    change = turn / np.maximum(np.sqrt(np.abs(sizes)), lengths / _LONGEST)
    return (up - down) / (2 * deviance.probe) @ change, axes @ change, np.abs(sizes).max() < 10


def _along(
    deviance: Deviance, point: Floats, value: float, step: Floats, fall: float
) -> tuple[Floats, float]:
    """A lower point, if there is one. A step that beats its expected `fall` was too short."""
    step = step * min(1.0, _LONGEST / (float(np.linalg.norm(step)) or 1.0))
    for _ in range(10):
        if (lower := deviance.at(point + step)) < value:
            is_short = value - lower > 1.1 * fall
            while is_short and np.linalg.norm(step) < _LONGEST / 2:
                if not (further := deviance.at(point + 2 * step)) < lower:
                    break
                step, lower = 2 * step, further
            return point + step, lower
        step, fall = step / 3, math.inf
    return point, value


def _end(deviance: Deviance, best: _Least, index: int, side: int) -> float:
    """Of the profile: the least deviance for each value of one coordinate."""
    row = best.axes[index]
    error, others = float(np.linalg.norm(row)), best.axes @ null_space(row[None])
    ridge, known = side * best.axes @ row / error**2, {0.0: (best.point, 0.0)}

    def excess(distance: float) -> float:
        if distance not in known:
            near = max(each for each in known if each < distance and known[each][1] < math.inf)
            guess = known[near][0] + (distance - near) * ridge
            try:
                found = _least(deviance, guess, others, _ROUGHLY_SETTLED)
            except Unsettled:
                found = _Least(guess, deviance.at(guess), others)
            if found.deviance < best.deviance - 5 * max(_ROUGHLY_SETTLED, deviance.roughness):
                raise _Lower(found.point)
            known[distance] = found.point, math.sqrt(max(found.deviance - best.deviance, 0.0))
        return min(known[distance][1], 10.0) - _END

    inner, distance = 0.0, min(_END * error, _LONGEST)
    furthest = REACH + max(-side * best.point[index], 0.0)
    while (miss := excess(distance)) < -0.1:
        if distance >= furthest:
            return side * math.inf
        growth = min(1.05 * _END / max(miss + _END, 0.1), 2.0)
        inner, distance = distance, min(distance * growth, distance + _LONGEST, furthest)
    if miss > 0.1:
        distance = brentq(excess, inner, distance, xtol=min(error / 50, 0.003))
    else:
        distance += (distance - inner) * -miss / (miss - excess(inner))
    return float(best.point[index] + side * distance)
