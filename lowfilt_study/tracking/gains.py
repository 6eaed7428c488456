"""Filters with a prescribed gain, on recorded rows.

Their covariance is that of the error under the gain that they really use, in Joseph's form. Such a
filter corrects once for each instant, so at a repeated time it starts again from the prediction,
with the mean of the measurements so far.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from lowfilt_study.filters.gain import OwnGain
from lowfilt_study.filters.recursive import GainFilter
from lowfilt_study.kernels.algebra import Tensor, factor_rows, identity, vector
from lowfilt_study.kernels.program import trace_program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.kernels.trace import Scalar, apply, choose, reciprocal, sqrt
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.flow import dynamics_of
from lowfilt_study.tracking.passes import Arrival, Belief, forward
from lowfilt_study.tracking.recorded import Estimates, RecordedScheme, Sensor, without_epsilon


def gain_estimates(kind: GainFilter, record: Measurements, sensor: Sensor) -> Estimates:
    model, typical = kind.model, sensor.scheme(kind.model)
    n, d, size = model.states, model.observations, Belief.rows(model.states)

    def step(scalars: Tensor, state: Tensor, _: Tensor) -> tuple[list[Scalar], list[Scalar]]:
        """The state is the belief after the row, then the prediction for its instant."""
        arrival, before = Arrival.unpack(scalars, n, d), Belief.unpack(state, n)
        t, (z, counts, spans, is_new) = arrival.t, arrival.groups
        moved = Belief(
            before.mean + arrival.shift, factor_rows(*arrival.predicted_rows(before.spread))
        )
        kept = vector(
            choose(is_new[0], *pair) for pair in zip(moved.pack(), state[size:], strict=True)
        )
        x, (lower, weights) = Belief.unpack(kept, n)
        noise = arrival.noise_std * vector(reciprocal(sqrt(apply("maximum", c, 1))) for c in counts)
        scheme = replace(typical, noise_std=tuple(noise), present=tuple(counts))
        innovation, slope = scheme.innovation(t, x, z), scheme.sensitivity(t, x)
        gain, change = _correction(kind, scheme, sensor, t, x, innovation, spans)
        spread = factor_rows(
            np.hstack([(identity(n) - gain @ slope) @ lower, gain]),
            np.concatenate([weights, noise * noise]),
        )
        after, seen = Belief(x + change, spread).pack(), slope @ lower
        normalised = innovation / vector(map(sqrt, (seen * seen) @ weights + noise * noise))
        return [*after, *kept], [*after[: 2 * n], *normalised]

    program = trace_program(step, scalars=Arrival.size(n, d, 4), state=2 * size)
    if math.isnan(sensor.epsilon) and np.isnan(program.constants).any():
        raise without_epsilon("the filter")
    first = Belief.of(*typical.first_law).pack()
    out = forward(program, dynamics_of(model), sensor, first * 2, record, _instants(record, sensor))
    innovations = np.where(np.isnan(record.values), np.nan, out[:, 2 * n :])
    return Estimates(out[:, :n], out[:, n : 2 * n], innovations)


def _correction(
    kind: GainFilter, scheme: RecordedScheme, sensor: Sensor, t: Scalar, x: Tensor,
    innovation: Tensor, spans: Tensor,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """The gain, which is zero for a missing measurement, and the estimate's change."""
    if isinstance(kind, OwnGain):
        # A measurement after a gap is no more precise than any other, and must weigh no more.
        spans = vector(apply("minimum", *pair) for pair in zip(spans, sensor.spacings, strict=True))
        gain = kind.gain_over(scheme, t, x, scheme.where_present(spans))
        return gain, gain @ innovation
    # The two-state gains are stationary for any step, so they are given the true one.
    scheme = replace(scheme, dt=spans[0])
    gain = np.vstack([scheme.where_present(row) for row in kind.gain(scheme, t, x)])
    # Terms beyond the gain are expansions in a short step.
    is_usual = choose(scheme.present[0], 4 * sensor.spacings[0] - spans[0], 0.0)
    changes = zip(kind.correction(scheme, t, x, innovation), gain @ innovation, strict=True)
    return gain, vector(choose(is_usual, *pair) for pair in changes)


def _instants(record: Measurements, sensor: Sensor) -> list[Floats]:
    """Of each row's instant: the running mean and count, the time since the last, and 1 if new."""
    is_new = np.diff(record.seconds, prepend=-np.inf) > 0
    present, instant = ~np.isnan(record.values), np.cumsum(is_new)
    sums, counts = (
        pd.DataFrame(each, dtype=float).groupby(instant).cumsum().to_numpy()
        for each in (np.nan_to_num(record.values), present)
    )
    spans = np.empty(present.shape)
    for column, spacing in enumerate(sensor.spacings):
        measured = record.seconds[present[:, column]]
        earlier = np.append(np.nan, measured)[np.searchsorted(measured, record.seconds)]
        spans[:, column] = np.nan_to_num(record.seconds - earlier, nan=spacing)
    return [sums / np.maximum(counts, 1), counts, spans, is_new[:, None] * np.ones(present.shape)]
