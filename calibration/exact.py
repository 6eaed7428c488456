"""Exact errors of linear filters on linear models. Nothing here uses lowfilt.

The distance between two filters is a difference of variances that agree in up to twelve digits, so
the arithmetic is decimal, with sixty.
"""

import math
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Decimals = NDArray[Any]

_DIGITS = 60
# Of Euler's step, which starts the doubling: its relative error is 2 to the minus this.
_EXTRA_DOUBLINGS = 80
_INTERVALS = 64
# Far beyond the slowest mode of any problem.
SETTLED = (1e6, 2e6)


class LinearModel(NamedTuple):
    """dX = drift X dt + noise^(1/2) dW and dY = sensor X dt + channel dB, from N(0, start)."""

    drift: Floats
    noise: Floats
    sensor: Floats
    channel: float
    start: Floats


class LinearFilter(NamedTuple):
    """dM = drift M dt + gain (dY − sensor M dt), from 0. Its first n states are the estimate."""

    drift: Floats
    sensor: Floats
    gain: Floats


def _decimals(values: Any) -> Decimals:
    return np.vectorize(lambda value: Decimal(float(value)), otypes=[object])(values)


def _inverse(matrix: Decimals) -> Decimals:
    size = len(matrix)
    rows = np.hstack([matrix, _decimals(np.eye(size))])
    for i in range(size):
        pivot = i + int(np.abs(rows[i:, i]).argmax())
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] = rows[i] / rows[i, i]
        for j in set(range(size)) - {i}:
            rows[j] = rows[j] - rows[i] * rows[j, i]
    return rows[:, size:]


class _Flow:
    """Of P' = AP + PAᵀ + Q − PJP over a duration. Without J it is Lyapunov's equation."""

    def __init__(self, a: Decimals, q: Decimals, j: Decimals | None, duration: float) -> None:
        self._unit = unit = _decimals(np.eye(len(a)))
        rate = float(max(np.abs(each).max() for each in (a, q, j) if each is not None))
        doublings = _EXTRA_DOUBLINGS + math.ceil(math.log2(1 + rate * duration))
        step = Decimal(duration) / 2**doublings
        a, q, j = unit + a * step, q * step, None if j is None else j * step
        for _ in range(doublings):
            damped = a if j is None else a @ (damping := _inverse(unit + q @ j))
            j = None if j is None else j + a.T @ j @ damping @ a
            a, q = damped @ a, q + damped @ q @ a.T
        self._maps = a, q, j

    def __call__(self, covariance: Decimals) -> Decimals:
        a, q, j = self._maps
        if j is not None:
            covariance = _inverse(self._unit + covariance @ j) @ covariance
        return a @ covariance @ a.T + q


def _window_mean(
    a: Decimals, q: Decimals, j: Decimals | None, start: Decimals, window: tuple[float, float]
) -> Decimals:
    """By Simpson's rule."""
    covariance = _Flow(a, q, j, window[0])(start)
    onwards, total = _Flow(a, q, j, (window[1] - window[0]) / _INTERVALS), covariance
    for index in range(1, _INTERVALS + 1):
        covariance = onwards(covariance)
        total = total + covariance * (1 if index == _INTERVALS else 4 if index % 2 else 2)
    return total / (3 * _INTERVALS)


def exact_errors(
    model: LinearModel, rival: LinearFilter, window: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """Root mean squares over the window: signal − rival, signal − Kalman, and Kalman − rival."""
    with localcontext(prec=_DIGITS):
        a, q, h, channel, start = map(_decimals, model)
        own_drift, own_sensor, gain = map(_decimals, rival)
        n, m = len(a), len(own_drift)
        best = np.diag(_window_mean(a, q, h.T @ h / channel**2, start, window))
        drift, noise, first = (_decimals(np.zeros((n + m, n + m))) for _ in range(3))
        drift[:n, :n], drift[n:, :n], drift[n:, n:] = a, gain @ h, own_drift - gain @ own_sensor
        noise[:n, :n], noise[n:, n:], first[:n, :n] = q, gain @ gain.T * channel**2, start
        difference = _decimals(np.hstack([np.eye(n), -np.eye(n, m)]))
        own = np.diag(difference @ _window_mean(drift, noise, None, first, window) @ difference.T)
        # The Kalman filter's error is orthogonal to any function of the measurements.
        gap = np.where(own - best > own * Decimal("1e-20"), own - best, 0)
        return np.sqrt(own.astype(float)), np.sqrt(best.astype(float)), np.sqrt(gap.astype(float))
