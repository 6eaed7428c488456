"""The class of own_class: an extended Kalman filter that forgets old measurements."""

from typing import Any

import numpy as np


class Fading:
    """Every array has a row for each path. `memory` is the time in which it forgets."""

    def __init__(self, problem: Any, memory: float = np.inf) -> None:
        self.problem, self.memory = problem, memory
        self.mean = problem.mean
        self.covariance = np.tile(problem.covariance, (problem.paths, 1, 1))
        self.unit = np.eye(len(problem.covariance))

    @property
    def variance(self) -> np.ndarray:
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    def predict(self, t: float, dt: float) -> None:
        # The midpoint rule. Euler's would do, but lowfilt would have to shorten its step a lot.
        problem, later = self.problem, t + dt / 2
        middle = self.mean + problem.drift(t, self.mean) * (dt / 2)
        half = self.unit + problem.drift_jacobian(later, middle) * (dt / 2)
        move, noise = (
            2 * half @ half - 2 * half + self.unit,
            half @ problem.diffusion(later, middle),
        )
        self.mean = self.mean + problem.drift(later, middle) * dt
        self.covariance = move @ self.covariance @ move.mT + noise @ noise.mT * dt
        self.covariance *= np.exp(dt / self.memory)

    def update(self, t: float, z: np.ndarray, noise: np.ndarray) -> None:
        slope = self.problem.observation_jacobian(t, self.mean)
        across = self.covariance @ slope.mT
        gain = across @ np.linalg.inv(slope @ across + noise)
        innovation = z - self.problem.observation(t, self.mean)
        self.mean = self.mean + (gain @ innovation[..., None])[..., 0]
        kept = self.unit - gain @ slope
        self.covariance = kept @ self.covariance @ kept.mT + gain @ noise @ gain.mT
