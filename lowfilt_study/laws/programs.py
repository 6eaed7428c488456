"""The model's part in a step of a filter on points.

Every program's scalars are one row of a schedule: the time, the step to the next row, the d
measurements, and d flags that are 0 where a measurement is missing. `width` pads the state with
zeros, so that one state can be handled as two.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowfilt_study.kernels.algebra import Tensor, identity, inverse, vector, zeros
from lowfilt_study.kernels.program import Program, trace_program
from lowfilt_study.kernels.trace import Scalar, absolute, apply
from lowfilt_study.scheme import Scheme


class Row(NamedTuple):
    scheme: Scheme
    t: Scalar
    z: Tensor
    present: Tensor


def point_program(
    scheme: Scheme, width: int, step: Callable[[Row, Tensor, Tensor], Iterable[Scalar]],
    noises: int = 0,
) -> Program:  # fmt: skip
    """Trace step(row, state, standard noise). Its inputs are the padded state, then the noise."""
    d = scheme.model.observations

    def traced(scalars: Tensor, _: Tensor, inputs: Tensor) -> tuple[list[Scalar], Iterable[Scalar]]:
        row = Row(replace(scheme, dt=scalars[1]), scalars[0], scalars[2 : 2 + d], scalars[2 + d :])
        return [], step(row, inputs[: scheme.model.states], inputs[width:])

    return trace_program(traced, scalars=2 + 2 * d, inputs=width + noises)


def _padded(tensor: Tensor, width: int) -> Tensor:
    result = zeros(*[width] * tensor.ndim)
    result[tuple(map(slice, tensor.shape))] = tensor
    return result


def _sensor_noise(row: Row, x: Tensor) -> tuple[Tensor, Tensor, Scalar]:
    """The η that explains the measurement, minus its derivative in x, and the log of its scale."""
    scheme, t = row.scheme, row.t
    whitener, determinant = inverse(scheme.sensor_loading(t, x))
    whitener = whitener * row.present
    log_scale = apply("log", absolute(determinant)) if scheme.model.has_shared_noise else 0.0
    return whitener @ scheme.innovation(t, x, row.z), whitener @ scheme.sensitivity(t, x), log_scale


def weighing(scheme: Scheme, width: int) -> Program:
    """The log-likelihood; the state after the measurement; the reading's mean and variances."""

    def step(row: Row, x: Tensor, _: Tensor) -> list[Scalar]:
        noise, _, log_scale = _sensor_noise(row, x)
        if scheme.model.has_shared_noise:
            x = x + row.scheme.shared_kick(row.t, x, noise)
        parts = (_padded(part, width) for part in (x, *row.scheme.reading(row.t, x)))
        return [noise @ noise * -0.5 - log_scale, *np.concatenate(list(parts))]

    return point_program(scheme, width, step)


def moving(scheme: Scheme, width: int, first_noises: Sequence[float] = ()) -> Program:
    """The state at the next measurement.

    With `first_noises`, once for each of these values of the first noise, which is then no input.
    """

    def step(row: Row, x: Tensor, noise: Tensor) -> Tensor:
        halfway = row.scheme.halfway(row.t, x)
        noises = [vector([first, *noise]) for first in first_noises] or [noise]
        kicks = (row.scheme.kick(row.t, halfway, each) for each in noises)
        return np.concatenate(
            [_padded(row.scheme.move(row.t, x, halfway, k), width) for k in kicks]
        )

    return point_program(scheme, width, step, scheme.model.noise_columns.cols - bool(first_noises))


def informing(scheme: Scheme) -> Program:
    """In the plane: the measurement's information J11, J12, J22, its score, and |η|²."""

    def step(row: Row, x: Tensor, _: Tensor) -> list[Scalar]:
        noise, slope, _ = _sensor_noise(row, x)
        information = _padded(slope.T @ slope, 2)[np.triu_indices(2)]
        return [*information, *_padded(slope.T @ noise, 2), noise @ noise]

    return point_program(scheme, 2, step)


def spreading(scheme: Scheme) -> Program:
    """In the plane: the move's derivative A, row by row, and its noise Q11, Q12, Q22."""

    def step(row: Row, x: Tensor, _: Tensor) -> Tensor:
        transition, loading = row.scheme.linearised_move(row.t, x, row.scheme.halfway(row.t, x))
        if scheme.model.has_shared_noise:
            push = row.scheme.shared_loading(row.t, x) @ _sensor_noise(row, x)[1]
            transition = transition @ (identity(len(x)) - push)
        noise = _padded(loading @ loading.T, 2)[np.triu_indices(2)]
        return vector([*_padded(transition, 2).ravel(), *noise])

    return point_program(scheme, 2, step)
