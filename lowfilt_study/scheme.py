"""The model in discrete time: what is simulated, and what the filters are written for.

Time is cut into cells of length Δ. In the middle of each, z = h(X) + noise/√Δ is measured. From one
measurement to the next, X moves by the stochastic midpoint rule. Errors are read half way, at the
cell's edge, so that measuring, drifting and diffusing are split symmetrically and the sizes of the
errors are right to second order in Δ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.kernels.algebra import Tensor, diagonal, identity, scaled, vector, zeros
from lowfilt_study.kernels.trace import Scalar, sqrt
from lowfilt_study.model import Model


@dataclass(frozen=True)
class Clock:
    """The steps of one level, and the window of them whose errors count."""

    step: float
    steps: int
    window: range
    # A perfect observation is of one instant, so it is taken, and errors are read, at t = kΔ.
    instantaneous: bool = False

    @property
    def first_time(self) -> float:
        return 0.0 if self.instantaneous else self.step / 2

    @property
    def window_halves(self) -> tuple[range, range]:
        middle = (len(self.window) + 1) // 2
        return self.window[:middle], self.window[middle:]

    def reading_times(self, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        return steps * self.step + 2 * self.first_time

    def halved(self, times: int) -> "Clock":
        parts = 2**times
        window = range(self.window.start * parts, self.window.stop * parts)
        return Clock(self.step / parts, self.steps * parts, window, self.instantaneous)


@dataclass(frozen=True)
class Scheme:
    """A model at one ε and one step. `t` is always the time of the last measurement."""

    model: Model
    epsilon: float
    dt: Scalar

    # One step's noise reaches the position with the spectrum 1 − blur·|1 − e^(iω)|².
    blur = 1 / 4

    def at(self, formulas: Matrix, t: Scalar, x: Tensor) -> Tensor:
        return self.model.at(formulas, t, x, self.epsilon)

    def drift(self, t: Scalar, x: Tensor) -> Tensor:
        return self.at(self.model.drift, t, x)[:, 0]

    def innovation(self, t: Scalar, x: Tensor, z: Tensor) -> Tensor:
        return z - self.at(self.model.observation, t, x)[:, 0]

    def sensitivity(self, t: Scalar, x: Tensor) -> Tensor:
        return self.at(self.model.observation_jacobian, t, x)

    def channel_noise(self, t: Scalar) -> Tensor:
        """The ε of dY = h dt + ε dB, for each observation."""
        return self.at(self.model.observation_noise, t, zeros(self.model.states))[:, 0]

    def shared_loading(self, t: Scalar, x: Tensor) -> Tensor:
        """How the measurement's standard noise η moves the signal: n × d."""
        return scaled(self.at(self.model.shared_diffusion, t, x), sqrt(self.dt))

    def sensor_loading(self, t: Scalar, x: Tensor) -> Tensor:
        """D in z = h(x) + Dη. The sensor sees half of the push that η gives within the cell."""
        direct = diagonal(scaled(self.channel_noise(t), 1 / sqrt(self.dt)))
        if not self.model.has_shared_noise:
            return direct
        return direct + self.sensitivity(t, x) @ self.shared_loading(t, x) * 0.5

    def shared_kick(self, t: Scalar, x: Tensor, noise: Tensor) -> Tensor:
        return self._increment(self.model.shared_diffusion, t, x, noise)

    def halfway(self, t: Scalar, x: Tensor) -> Tensor:
        """Where errors are read; for the signal, before its noise is added."""
        return x + scaled(self.drift(t, x), self.dt * 0.5)

    def reading(self, t: Scalar, x: Tensor) -> tuple[Tensor, Tensor]:
        """The signal's mean and variances where errors are read, given x at the measurement."""
        halfway = self.halfway(t, x)
        loading = self.loading(t, halfway)
        return halfway, (loading * loading).sum(axis=1) * 0.5

    def loading(self, t: Scalar, halfway: Tensor) -> Tensor:
        """How one step's standard noise moves the signal: n × p."""
        return scaled(self.at(self.model.noise_columns, t + self.dt * 0.5, halfway), sqrt(self.dt))

    def kick(self, t: Scalar, halfway: Tensor, noise: Tensor) -> Tensor:
        return self._increment(self.model.noise_columns, t + self.dt * 0.5, halfway, noise)

    def move(self, t: Scalar, x: Tensor, halfway: Tensor, kick: Tensor | None = None) -> Tensor:
        """The state at the next measurement."""
        kick = zeros(len(x)) if kick is None else kick
        return x + (scaled(self.drift(t + self.dt * 0.5, halfway + kick * 0.5), self.dt) + kick)

    def halfway_jacobian(self, t: Scalar, x: Tensor) -> Tensor:
        return identity(len(x)) + scaled(self.at(self.model.drift_jacobian, t, x), self.dt * 0.5)

    def linearised_move(self, t: Scalar, x: Tensor, halfway: Tensor) -> tuple[Tensor, Tensor]:
        """The derivatives of `move` in the state (n × n) and in the standard noise (n × p)."""
        slope = scaled(self.at(self.model.drift_jacobian, t + self.dt * 0.5, halfway), self.dt)
        unit = identity(len(x))
        transition = unit + slope @ self.halfway_jacobian(t, x)
        return transition, (unit + slope * 0.5) @ self.loading(t, halfway)

    @cached_property
    def first_law(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The Gaussian law at the first measurement: the initial one, half a step on."""
        mean, covariance = self.model.initial_law(self.epsilon)
        if self.model.is_perfectly_observed:
            return mean, covariance
        x, half = vector(mean), Scheme(self.model, self.epsilon, self.dt / 2)
        halfway = half.halfway(0.0, x)
        transition, loading = (m.astype(float) for m in half.linearised_move(0.0, x, halfway))
        spread = transition @ covariance @ transition.T + loading @ loading.T
        return half.move(0.0, x, halfway).astype(float), spread

    def _increment(self, columns: Matrix, t: Scalar, x: Tensor, noise: Tensor) -> Tensor:
        """∫ G dW over a step, with Milstein's term (less the Lévy areas) where G varies."""
        matrix = self.at(columns, t, x)
        first_order = matrix @ noise
        increment = scaled(first_order, sqrt(self.dt))
        for j, slope in self.model.noise_slopes[columns].items():
            direction = scaled(first_order, noise[j]) - matrix[:, j]
            increment = increment + scaled(self.at(slope, t, x) @ direction, self.dt * 0.5)
        return increment
