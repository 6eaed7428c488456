"""Is ε small enough yet? The slope over the last levels is compared with the fit."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lowfilt_study.checks.check import Check, Point
from lowfilt_study.inference.fit import Measured, fit_slope, log_error, slope_weights, weighted_sum

# Half the usual tolerance.
_SMALL_DRIFT = 0.015


class Drift(Check):
    name, biases_size = "drift", False
    meaning = "how far the error lies from the line through the smallest levels"

    def effects(self, points: Sequence[Point]) -> Sequence[Measured | None]:
        if len(points) < 3 or not all(point.is_measured for point in points):
            return [None] * len(points)
        epsilons, logs = [p.row.epsilon for p in points], [log_error(p.row) for p in points]
        # The last half too, so that closely spaced levels do not drown the drift in noise.
        for count in sorted({2, max((len(points) + 1) // 2, 2)}):
            last = np.append(np.zeros(len(points) - count), slope_weights(epsilons[-count:]))
            gap = weighted_sum(logs, slope_weights(epsilons) - last)
            if gap.least > _SMALL_DRIFT:
                return [Measured(gap.value * math.log(each / epsilons[-1])) for each in epsilons]
        return [None] * len(points)

    def explain(self, points: Sequence[Point], worst: Point) -> str:
        first, *inner, final = (fit_slope(pair).value for pair in pairwise(p.row for p in points))
        low, high = min(first, final) - _SMALL_DRIFT, max(first, final) + _SMALL_DRIFT
        # The two ends alone can look alike, and would then show no reason for the doubt.
        detours = [each for each in inner if not low < each < high]
        way = f" through {max(detours, key=lambda each: abs(each - final)):.3f}" if detours else ""
        return (
            f"{worst.row.series.label}: the local slopes are still drifting, from {first:.3f} at "
            f"the largest ε{way} to {final:.3f} at the smallest. Go to smaller ε, and limit the "
            "fit with `below`"
        )
