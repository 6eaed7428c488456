"""Weighted sums of independent measurements, such as a slope on log-log axes.

Paths are independent, each is averaged over time before anything else, and every level of ε has its
own noise. So errors at different levels are independent, while those at one level are paired, even
across the cases of a sweep. The fit is unweighted: the slope that it estimates does not depend on
the sample.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, chndtrix, ndtri, stdtrit

from lowfilt_study.results.record import ErrorRow

Floats = NDArray[np.float64]

# What "surely" means, on one side. A study makes hundreds of checks, and chance should upset none.
_SURELY = 0.999
_NO_SHARE = 1e-12
# With a bias of so many standard errors, an interval misses on one side only.
_ONE_SIDED = 4.0


class Measured(NamedTuple):
    """A number, its standard error, and the degrees of freedom of that."""

    value: float = 0.0
    std: float = 0.0
    freedom: float = 1e6

    def interval_among(self, count: int) -> tuple[float, float]:
        """So many of these intervals all hold at 95% together."""
        half = float(stdtrit(self.freedom, 1 - 0.025 / count)) * self.std
        return self.value - half, self.value + half

    @property
    def interval(self) -> tuple[float, float]:
        return self.interval_among(1)

    @property
    def half_width(self) -> float:
        return float(stdtrit(self.freedom, 0.975)) * self.std

    @property
    def least(self) -> float:
        """The size that it surely has. Below zero, even its sign is in doubt."""
        return abs(self.value) - float(stdtrit(self.freedom, _SURELY)) * self.std

    @property
    def utmost(self) -> float:
        """The size that it surely does not pass."""
        return 2 * abs(self.value) - self.least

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

    def allowing(self, bias: float) -> "Measured":
        """Widened just so far that its interval holds at 95%, though the value has this bias."""
        # The standard error of a Gaussian with the same interval.
        std = self.half_width / float(ndtri(0.975))
        near = min(abs(bias), _ONE_SIDED * std)
        folded = std * math.sqrt(chndtrix(0.95, 1, (near / std) ** 2)) if std > 0 else std
        half_width = folded + abs(bias) - near
        return self._replace(std=half_width / float(stdtrit(self.freedom, 0.975)))


def weighted_sum(terms: Sequence[Measured], weights: Floats | float = 1.0) -> Measured:
    """With Welch and Satterthwaite's degrees of freedom."""
    values, stds, freedoms = np.transpose(terms).copy()
    variances = (weights * stds) ** 2
    total = float(variances.sum())
    freedom = 1 / float(((variances / total) ** 2 / freedoms).sum()) if total > 0 else 1.0
    return Measured(float(np.broadcast_to(weights, len(terms)) @ values), math.sqrt(total), freedom)


def binomial_interval(hits: Floats | float, count: Floats | float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's 95% interval for a share."""
    return (
        np.where(hits > 0, betaincinv(hits, count - hits + 1, 0.025), 0.0),
        np.where(hits < count, betaincinv(hits + 1, count - hits, 0.975), 1.0),
    )


def share_interval(row: ErrorRow) -> tuple[float, float]:
    count = row.paths - row.lost_paths
    low, high = binomial_interval(np.round(row.error * count), count)
    return float(low), float(high)


def log_error(row: ErrorRow) -> Measured:
    """A share's is the one that has the binomial interval, which for none reaches far down."""
    if row.score == "ever" and math.isfinite(row.error):
        low, high = np.log(np.maximum(share_interval(row), _NO_SHARE)).tolist()
        return Measured((low + high) / 2, (high - low) / 2 / Measured(0, 1).half_width)
    return Measured(row.error, row.std_error, max(row.paths - row.lost_paths - 1, 1)).logarithm


def sum_of_logs(rows: Sequence[ErrorRow], weights: Floats) -> Measured:
    total = weighted_sum(list(map(log_error, rows)), weights)
    at_level: dict[float, list[tuple[ErrorRow, float]]] = {}
    for row, weight in zip(rows, weights, strict=True):
        at_level.setdefault(row.epsilon, []).append((row, weight))
    if (
        len(at_level) == len(rows)
        or len({len(row.groups) for row in rows}) > 1
        or len(rows[0].groups) < 2
    ):
        return total
    return weighted_sum(list(map(_paired, at_level.values())))._replace(value=total.value)


def _paired(terms: Sequence[tuple[ErrorRow, float]]) -> Measured:
    """The noise of a sum over rows that share their paths: the jackknife of their groups."""
    count, without = len(terms[0][0].groups), np.zeros(1)
    for row, weight in terms:
        kept = 1 - np.bincount(np.arange(row.paths) % count, minlength=count) / row.paths
        without = without + weight / row.norm * np.log((1 - np.array(row.groups)) / kept)
    return Measured(0.0, math.sqrt((count - 1) * np.var(without)), count - 1)


def slope_weights(places: Sequence[float]) -> Floats:
    """The least-squares slope is the sum of these times the log errors. One level has none."""
    if len(places) < 2:
        return np.zeros(len(places))
    centred = np.log(places) - np.log(places).mean()
    return centred / (centred @ centred)
