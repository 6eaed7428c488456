"""The extended Kalman filter and the Rauch–Tung–Striebel smoother, on recorded rows."""

from functools import partial

import numpy as np

from lowfilt_study.filters.ekf import measure
from lowfilt_study.kernels.algebra import Factored, Tensor, condition, factor_rows, vector, zeros
from lowfilt_study.kernels.program import trace_program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.kernels.trace import Scalar, apply, sqrt
from lowfilt_study.model import Model
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.flow import dynamics_of
from lowfilt_study.tracking.passes import Arrival, Belief, Lost, forward, sweep
from lowfilt_study.tracking.recorded import Estimates, RecordedScheme, Sensor


def _step(
    model: Model, smooths: bool, scalars: Tensor, state: Tensor, _: Tensor
) -> tuple[list[Scalar], list[Scalar]]:
    """Writes means, variances, normalised innovations, the deviance, and `_step_back`'s scalars."""
    n = model.states
    arrival, before = Arrival.unpack(scalars, n, model.observations), Belief.unpack(state, n)
    t, (z, present) = arrival.t, arrival.groups
    scheme = RecordedScheme(model, arrival.epsilon, 0.0, tuple(arrival.noise_std), tuple(present))
    rows, weights = arrival.predicted_rows(before.spread)
    back = condition(rows, np.hstack([before.spread.lower, zeros(n, n)]), weights)
    x = before.mean + arrival.shift
    updated, innovation = measure(scheme, t, x, back.given), scheme.innovation(t, x, z)
    change = updated.gain @ innovation
    after = Belief(x + change, updated.remaining).pack()

    normalised = innovation / vector(map(sqrt, updated.given.variances()))
    independent, variances = updated.whitener @ innovation, updated.given.weights
    logs = vector(apply("log", variance) for variance in variances)
    deviance = (independent * independent / variances + scheme.where_present(logs)).sum()
    backward = [*change, *back.gain.ravel(), *back.remaining.pack()] if smooths else []
    return after, [*after[: 2 * n], *normalised, deviance, *backward, *(after if smooths else [])]


def _step_back(
    n: int, scalars: Tensor, state: Tensor, _: Tensor
) -> tuple[list[Scalar], list[Scalar]]:
    """From one row to the row before. The state's mean is the smoothed less the filtered one."""
    later, (change, gain, packed) = Belief.unpack(state, n), np.split(scalars, [n, n + n * n])
    gain, remaining = gain.reshape(n, n), Factored.unpack(packed, n)
    spread = factor_rows(
        np.hstack([remaining.lower, gain @ later.spread.lower]),
        np.concatenate([remaining.weights, later.spread.weights]),
    )
    earlier = Belief(gain @ (later.mean + change), spread).pack()
    return earlier, earlier[: 2 * n]


class Kalman:
    """Compiled for a model, and for any sensor."""

    def __init__(self, model: Model, *, smooths: bool = False) -> None:
        n, d = model.states, model.observations
        self._model, self._smooths, self._dynamics = model, smooths, dynamics_of(model)
        self._step = trace_program(
            partial(_step, model, smooths), scalars=Arrival.size(n, d, 2), state=Belief.rows(n)
        )

    def deviances(self, record: Measurements, sensor: Sensor) -> Floats:
        """−2 log-likelihood of each row given those before it, up to a constant."""
        return self._forward(record, sensor)[:, 2 * self._model.states + self._model.observations]

    def estimates(self, record: Measurements, sensor: Sensor) -> Estimates:
        n, d = self._model.states, self._model.observations
        out = self._forward(record, sensor)
        moments, innovations, _, backward = np.split(out, np.cumsum([2 * n, d, 1]), axis=1)
        if self._smooths:
            moments = self._smoothed(record, moments, backward)
        innovations = np.where(np.isnan(record.values), np.nan, innovations)
        return Estimates(moments[:, :n], moments[:, n:], innovations)

    def _forward(self, record: Measurements, sensor: Sensor) -> Floats:
        first = Belief.of(*self._model.initial_law(sensor.epsilon)).pack()
        groups = [np.nan_to_num(record.values), 1.0 - np.isnan(record.values)]
        return forward(self._step, self._dynamics, sensor, first, record, groups)

    def _smoothed(self, record: Measurements, filtered: Floats, backward: Floats) -> Floats:
        n, size = self._model.states, Belief.rows(self._model.states)
        rows, last = backward[:0:-1, :-size], [*[0.0] * n, *backward[-1, n - size :]]
        step = trace_program(partial(_step_back, n), scalars=rows.shape[1], state=size)
        moments = np.vstack([sweep(step, last, rows)[0][::-1], last[: 2 * n]])
        moments[:, :n] += filtered[:, :n]
        if (lost := np.flatnonzero(~np.isfinite(moments).all(axis=1))).size:
            raise Lost(record, int(lost[-1]))
        return moments
