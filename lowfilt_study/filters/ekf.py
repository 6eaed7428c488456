"""The extended Kalman filter, with correlated noises (Picard 1989, Definition 1.1.1).

The covariance is carried as L diag(d) Lᵀ with each d a sum of squares, so it is symmetric and
positive however small ε is.
"""

from typing import Any

import numpy as np

from lowfilt_study.filters.base import Filter, Plan, require_noisy_observation
from lowfilt_study.filters.recursive import RecursivePlan
from lowfilt_study.kernels.algebra import (
    Conditioned,
    Factored,
    Tensor,
    condition,
    factor_covariance,
    factor_rows,
    with_unit_weights,
    zeros,
)
from lowfilt_study.kernels.program import trace_program
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme


def measure(
    scheme: Scheme, t: Scalar, x: Tensor, spread: Factored, *, also_before: bool = False
) -> Conditioned:
    """Condition on a measurement the state just after it, and below that the state just before.

    The two differ by the push of the shared noise.
    """
    sensor = np.hstack([scheme.sensitivity(t, x) @ spread.lower, scheme.sensor_loading(t, x)])
    wanted = np.hstack([spread.lower, scheme.shared_loading(t, x)])
    if also_before:
        wanted = np.vstack([wanted, np.hstack([spread.lower, zeros(len(x), len(sensor))])])
    return condition(sensor, wanted, with_unit_weights(spread.weights, len(sensor)))


def first_spread(scheme: Scheme) -> tuple[float, ...]:
    return tuple(map(float, factor_covariance(scheme.first_law[1].astype(object)).pack()))


class ExtendedKalman(Filter):
    summary = "The extended Kalman filter, for any model with a noisy observation."

    def __init__(self, model: Model, epsilons: tuple[float, ...], **options: Any) -> None:
        require_noisy_observation(model)
        super().__init__(model, epsilons)

    def plan(self, scheme: Scheme) -> Plan:
        states = self.model.states

        def step(scalars: Tensor, state: Tensor, z: Tensor) -> tuple[list[Scalar], Tensor]:
            t, x = scalars[0], state[:states]
            updated = measure(scheme, t, x, Factored.unpack(state[states:], states))
            x = x + updated.gain @ scheme.innovation(t, x, z)
            halfway = scheme.halfway(t, x)
            transition, loading = scheme.linearised_move(t, x, halfway)
            lower, weights = updated.remaining
            spread = factor_rows(
                np.hstack([transition @ lower, loading]),
                with_unit_weights(weights, loading.shape[1]),
            )
            return [*scheme.move(t, x, halfway), *spread.pack()], halfway

        spread = first_spread(scheme)
        program = trace_program(step, state=states + len(spread), inputs=self.model.observations)
        return RecursivePlan(program, spread)
