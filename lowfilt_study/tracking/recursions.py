"""Driving a recursion along recorded rows."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.filters.contract import Recursion
from lowfilt_study.filters.gaussian import Gaussian, Link
from lowfilt_study.kernels.algebra import (
    Tensor,
    factor_covariance,
    identity,
    inverse,
    vector,
    zeros,
)
from lowfilt_study.kernels.program import Program, trace_program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.kernels.trace import Scalar, apply, choose, sqrt
from lowfilt_study.model.sensor import Measurement
from lowfilt_study.model.span import Motion, Span
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.flow import dynamics_of
from lowfilt_study.tracking.passes import Lost, Outputs, forward, sweep
from lowfilt_study.tracking.recorded import Estimates, Sensor, without_epsilon

# After its time, a row holds these for each column: z, presence, noise and the gap since the last.
_GROUPS = 4


@dataclass(frozen=True)
class _Crossing(Span):
    """A whole gap, which `flow` has crossed from the filter's mean. It serves no other state."""

    flow: Tensor

    def linearised(self, x: Tensor) -> Motion:
        shift, change, noise = np.split(self.flow.reshape(len(x), -1), [1, len(x) + 1], axis=1)
        return Motion(x + shift[:, 0], identity(len(x)) + change, *factor_covariance(noise))

    def move(self, x: Tensor, noise: Tensor | None = None) -> Tensor:
        return self.linearised(x).mean

    def move_safely(self, x: Tensor) -> Tensor:
        return self.move(x)


class RecursionDriver:
    """Traced for one ε and the usual gaps, and good for any noise.

    A filter that weighs by time corrects once for each instant. So its prediction is kept beside
    its state, and at a repeated time it starts again from that, with the measurements' mean.
    """

    def __init__(self, recursion: Recursion, sensor: Sensor) -> None:
        self._recursion = recursion = recursion.with_variances()
        self._scheme = scheme = sensor.scheme(recursion.model)
        self._n, d = recursion.model.states, recursion.model.observations
        self._dynamics = dynamics_of(recursion.model)
        self._first_law = Gaussian.of(*scheme.first_law)
        self._size = len(recursion.start(self._first_law, scheme.instant(0.0)))
        size, flow = self._size * (1 + recursion.weighs_by_time), self._n * (2 * self._n + 1)
        self._predict = trace_program(self._trace_predict, scalars=2 + flow, state=size)
        self._update = trace_program(self._trace_update, scalars=1 + _GROUPS * d, state=size)
        constants = (*self._predict.constants, *self._update.constants)
        if math.isnan(sensor.epsilon) and np.isnan(constants).any():
            raise without_epsilon("the filter")

    def deviances(self, record: Measurements, sensor: Sensor) -> Floats:
        """−2 log-likelihood of each row given those before it, up to a constant."""
        return self._forward(record, sensor, None).updated[: len(record.seconds), -1]

    def estimates(
        self, record: Measurements, sensor: Sensor, substeps: NDArray[np.int64] | None = None
    ) -> Estimates:
        """`substeps` are for the gap after each row, unless the filter follows its mean."""
        n, out = self._n, self._forward(record, sensor, substeps)
        moments, normalised = np.split(out.updated[: len(record.seconds)], [2 * n], axis=1)
        if self._recursion.looks_ahead:
            moments = self._smoothed(record, out.predicted[1:])
        innovations = None
        if normalised.size:
            innovations = np.where(np.isnan(record.values), np.nan, normalised[:, :-1])
        variances = moments[:, n:] if self._states_variances else np.full((len(moments), n), np.nan)
        return Estimates(moments[:, :n], variances, innovations)

    def _trace_predict(self, scalars: Tensor, state: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        recursion, model, epsilon = self._recursion, self._recursion.model, self._scheme.epsilon
        (t, dt), flow = np.split(scalars, [2])
        own = (model, epsilon, t, dt)
        span = _Crossing(*own, flow) if recursion.follows_its_mean else Span(*own)
        moved, outputs = recursion.predict(state[: self._size], span), zeros(0)
        if recursion.looks_ahead:
            links = recursion.look_back(state, span, self._scheme.to_reading(t))
            outputs = np.concatenate(
                [part.pack() for part in (*links, recursion.last_deviation(moved))]
            )
        if recursion.weighs_by_time:
            pairs = zip(moved, state[self._size :], strict=True)
            moved = np.tile(vector(choose(dt, *pair) for pair in pairs), 2)
        return moved, outputs

    def _trace_update(self, row: Tensor, state: Tensor, _: Tensor) -> tuple[Tensor, list[Scalar]]:
        recursion, t, (z, present, noise_std, gaps) = (
            self._recursion,
            row[0],
            row[1:].reshape(_GROUPS, -1),
        )
        measurement = replace(
            self._scheme.measurement(t, z, present), noise_std=noise_std, gaps=gaps
        )
        predicted = state[-self._size :]
        updated = recursion.update(predicted, measurement)
        mean, variances = recursion.estimate(updated, measurement)
        self._states_variances = variances is not None
        outputs = [*mean, *(zeros(self._n) if variances is None else variances)]
        if innovation := recursion.innovation(predicted, measurement):
            outputs += _surprise(innovation, measurement)
        return np.append(updated, state[self._size :]), outputs

    def _forward(
        self, record: Measurements, sensor: Sensor, substeps: NDArray[np.int64] | None
    ) -> Outputs:
        recursion, now = self._recursion, self._scheme.instant(float(record.seconds[0]))
        first = recursion.start(self._first_law, now)
        mean, variances = recursion.estimate(first, now)
        estimate = np.array([mean, zeros(self._n) if variances is None else variances], dtype=float)
        rows = _rows(record, sensor, merged=recursion.weighs_by_time)
        if recursion.looks_ahead:
            # A last, empty gap gives the last row its links.
            rows = np.vstack([rows, rows[-1]])
            rows[-1, 1:].reshape(_GROUPS, -1)[1] = 0.0
        counts = np.zeros(len(rows), np.int64) if substeps is None else np.roll(substeps, 1)
        return forward(
            self._predict, self._update, self._dynamics, sensor,
            np.tile(first, 1 + recursion.weighs_by_time), estimate, record, rows, counts,
        )  # fmt: skip

    def _smoothed(self, record: Measurements, predicted: Floats) -> Floats:
        n, size = self._n, 2 * Link.packed_size(self._n)
        step: Program = trace_program(
            partial(_step_back, n), scalars=size, state=Gaussian.packed_size(n)
        )
        moments = sweep(step, predicted[-1, size:], predicted[::-1, :size])[0][::-1]
        if (lost := np.flatnonzero(~np.isfinite(moments).all(axis=1))).size:
            raise Lost(record, int(lost[-1]))
        return moments


def _surprise(innovation: Gaussian, measurement: Measurement) -> list[Scalar]:
    """Each innovation over its standard deviation, and the row's deviance."""
    lower, diagonal = innovation.covariance
    independent = inverse(lower)[0] @ innovation.mean
    logs = measurement.where_present(vector(apply("log", variance) for variance in diagonal))
    deviance = (independent * independent / diagonal + logs).sum()
    return [*(innovation.mean / vector(map(sqrt, innovation.covariance.variances()))), deviance]


def _step_back(n: int, links: Tensor, state: Tensor, _: Tensor) -> tuple[Tensor, list[Scalar]]:
    later = Gaussian.unpack(state, n)
    earlier, read = (Link.unpack(each, n).given(later) for each in links.reshape(2, -1))
    return earlier.pack(), [*read.mean, *read.covariance.variances()]


def _rows(record: Measurements, sensor: Sensor, *, merged: bool) -> Floats:
    """If `merged`, a row holds the mean of the measurements so far at its instant."""
    present, values = ~np.isnan(record.values), np.nan_to_num(record.values)
    counts, gaps = present.astype(float), np.ones(present.shape) * sensor.spacings
    if merged:
        instant = np.cumsum(np.diff(record.seconds, prepend=-np.inf) > 0)
        values, counts = (
            pd.DataFrame(each).groupby(instant).cumsum().to_numpy() for each in (values, counts)
        )
        values = values / np.maximum(counts, 1)
        for column, spacing in enumerate(sensor.spacings):
            measured = record.seconds[present[:, column]]
            earlier = np.append(np.nan, measured)[np.searchsorted(measured, record.seconds)]
            gaps[:, column] = np.nan_to_num(record.seconds - earlier, nan=spacing)
    noise_std = sensor.noise_std / np.sqrt(np.maximum(counts, 1))
    return np.ascontiguousarray(np.column_stack([record.seconds, values, counts, noise_std, gaps]))
