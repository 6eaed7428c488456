"""Slopes on log-log axes.

Paths are independent, each is averaged over time before anything else, and every level has its own
noise. So the levels' errors are independent, and any weighted sum of their logarithms has a known
variance. The fit is unweighted: the slope that it estimates does not depend on the sample.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from lowfilt_study.results.record import ErrorRow

Floats = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float
    std: float
    freedom: float

    def interval(self) -> tuple[float, float]:
        """At 95%."""
        half = float(stdtrit(self.freedom, 0.975)) * self.std
        return self.value - half, self.value + half


def slope_weights(rows: Sequence[ErrorRow]) -> Floats:
    """The least-squares slope is the sum of these times the log errors."""
    logs = np.log([row.epsilon for row in rows])
    centred = logs - logs.mean()
    return centred / (centred @ centred)


def combine(rows: Sequence[ErrorRow], weights: Floats) -> Estimate:
    """A weighted sum of log errors, with Welch and Satterthwaite's degrees of freedom."""
    variances = (weights * [row.std_error / row.error for row in rows]) ** 2
    freedoms = np.array([max(row.paths - row.lost_paths - 1, 1) for row in rows])
    total = float(variances.sum())
    freedom = 1 / float(((variances / total) ** 2 / freedoms).sum()) if total > 0 else 1.0
    return Estimate(float(weights @ np.log([row.error for row in rows])), math.sqrt(total), freedom)


def fit_slope(rows: Sequence[ErrorRow]) -> Estimate:
    return combine(rows, slope_weights(rows))
