"""Weighted sums of independent measurements, such as a slope on log-log axes.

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

# What "surely" means, on one side. A study makes hundreds of checks, and chance should upset none.
_SURELY = 0.999


class Measured(NamedTuple):
    """A number, its standard error, and the degrees of freedom of that."""

    value: float = 0.0
    std: float = 0.0
    freedom: float = 1e6

    @property
    def half_width(self) -> float:
        """Of its 95% interval."""
        return float(stdtrit(self.freedom, 0.975)) * self.std

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - self.half_width, self.value + self.half_width

    @property
    def least(self) -> float:
        """The size that it surely has. Below zero, even its sign is in doubt."""
        return abs(self.value) - float(stdtrit(self.freedom, _SURELY)) * self.std

    @property
    def most(self) -> float:
        """The largest size within its interval."""
        return abs(self.value) + self.half_width

    @property
    def logarithm(self) -> "Measured":
        value = np.float64(self.value)
        return Measured(float(np.log(value)), float(self.std / value), self.freedom)

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.std * abs(factor), self.freedom)


def weighted_sum(terms: Sequence[Measured], weights: Floats | float = 1.0) -> Measured:
    """With Welch and Satterthwaite's degrees of freedom."""
    values, stds, freedoms = np.transpose(terms).copy()
    variances = (weights * stds) ** 2
    total = float(variances.sum())
    freedom = 1 / float(((variances / total) ** 2 / freedoms).sum()) if total > 0 else 1.0
    return Measured(float(np.broadcast_to(weights, len(terms)) @ values), math.sqrt(total), freedom)


def log_error(row: ErrorRow) -> Measured:
    return Measured(row.error, row.std_error, max(row.paths - row.lost_paths - 1, 1)).logarithm


def slope_weights(epsilons: Sequence[float]) -> Floats:
    """The least-squares slope is the sum of these times the log errors. One level has none."""
    if len(epsilons) < 2:
        return np.zeros(len(epsilons))
    centred = np.log(epsilons) - np.log(epsilons).mean()
    return centred / (centred @ centred)


def fit_slope(rows: Sequence[ErrorRow]) -> Measured:
    return weighted_sum(list(map(log_error, rows)), slope_weights([row.epsilon for row in rows]))
