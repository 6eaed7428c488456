"""The filter M of Milheiro de Oliveira and Picard (2003), with gain (√(2σF/(h′ε)), σ/ε).

The continuous gain times Δ would lay a floor of order ε^(3/4) under the distance to the optimal
filter. So the step uses the sampled problem's own stationary Kalman gain, which tends to it.
"""

from typing import ClassVar

from sympy import ImmutableMatrix as Matrix

from lowfilt_study.filters.base import Misfit, Option
from lowfilt_study.filters.recursive import GainFilter
from lowfilt_study.kernels.algebra import Tensor, scaled, vector
from lowfilt_study.kernels.trace import Scalar, absolute, apply, is_zero, reciprocal, sqrt
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme
from lowfilt_study.two_state import TwoState, obstacle

# An innovation beyond four standard deviations is start-up error, not noise.
_LARGEST_SQUARE = 16.0


def two_state_problem(model: Model, epsilons: tuple[float, ...]) -> TwoState:
    if reason := obstacle(model):
        raise Misfit(f"{reason}. The kind ekf fits any model with a noisy observation")
    problem = TwoState(model)
    for name, value in zip(("h′", "F", "σ"), problem.at_start(epsilons[0]), strict=True):
        if not abs(value) > 0:
            raise Misfit(
                f"{name} is {value:g} at the initial mean, and must stay away from zero. "
                "Start elsewhere, or use the kind ekf"
            )
    return problem


def stationary_gain(
    scheme: Scheme,
    t: Scalar,
    slope: Scalar,
    coupling: Scalar,
    sigma: Scalar,
    position_noise: Scalar = 0.0,
) -> Tensor:
    """The steady Kalman gain of a sampled double integrator, by spectral factorisation: 2 × 1."""
    per_noise = scheme.dt * reciprocal(absolute(scheme.channel_noise(t)[0]))
    pull = absolute(sigma) * per_noise
    lam = absolute(slope) * (absolute(coupling) * pull * scheme.dt)
    direct = position_noise * slope * per_noise
    if is_zero(direct) and scheme.blur == 1 / 4:
        w = sqrt(lam * (lam * 0.25 + 2.0))
        mean = w * 0.5 + (lam * 0.25 + 1.0)
    else:
        b = direct * direct - lam * lam * scheme.blur
        a = (lam + sqrt(16.0 + b * 4.0 + lam * lam)) * 0.5
        w = sqrt(lam * a + b)
        mean = (a + w) * 0.5
    shared = reciprocal(mean * slope)
    second = absolute(slope) * (apply("sign", coupling) * pull)
    return vector([w * shared, second * shared]).reshape(2, 1)


class Asymptotic(GainFilter):
    summary = (
        "The low-noise filter of the two-state problem, with a gain that needs no Riccati equation."
    )
    options: ClassVar = {
        "position_noise": Option("flag", "Add the position's own noise to the first gain.")
    }
    needs_two_state_problem = True

    def __init__(
        self, model: Model, epsilons: tuple[float, ...], position_noise: bool = False
    ) -> None:
        super().__init__(model, epsilons)
        problem = two_state_problem(model, epsilons)
        if not position_noise and not problem.position_noise_vanishes:
            raise Misfit(
                f"the noise on {model.state_names[0]} does not fall with eps. "
                "Set position_noise: true, or use the kind ekf"
            )
        extra = [problem.position_noise] if position_noise else []
        self._coefficients = Matrix([*problem.coefficients, *extra])

    def gain(self, scheme: Scheme, t: Scalar, x: Tensor) -> Tensor:
        return stationary_gain(scheme, t, *scheme.at(self._coefficients, t, x)[:, 0])

    def correction(self, scheme: Scheme, t: Scalar, x: Tensor, innovation: Tensor) -> Tensor:
        gain = self.gain(scheme, t, x)[:, 0]
        change = scaled(gain, innovation[0])
        if not self._coefficients.has(self.model.symbols[1]):
            return change
        # A gain that depends on the velocity needs Milstein's term, here without derivatives.
        kept = 1.0 - gain[0] * scheme.sensitivity(t, x)[0, 0]
        spread = scheme.sensor_loading(t, x)[0, 0] * reciprocal(sqrt(kept))
        nudged = self.gain(scheme, t, x + vector([0.0, gain[1] * spread]))[:, 0]
        standard = innovation[0] / spread
        excess = apply("minimum", standard * standard, _LARGEST_SQUARE) - 1.0
        return change + scaled(nudged - gain, excess * spread * 0.5)
