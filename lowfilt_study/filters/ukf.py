"""The unscented Kalman filter (Julier and Uhlmann, 1997): the EKF with points for Jacobians."""

import math
from collections.abc import Callable

import numpy as np

from lowfilt_study.filters.contract import Estimate
from lowfilt_study.filters.ekf import ExtendedKalman
from lowfilt_study.filters.gaussian import Gaussian
from lowfilt_study.kernels.algebra import (
    Conditioned,
    Tensor,
    condition,
    factor_rows,
    identity,
    standard,
    vector,
    zeros,
)
from lowfilt_study.kernels.trace import sqrt
from lowfilt_study.model.sensor import Measurement
from lowfilt_study.model.span import Instant, Span
from lowfilt_study.model.symbolic import Model


def sigma_points(size: int) -> tuple[Tensor, Tensor]:
    """Columns that stand for a standard normal law, and their weights.

    Up to three dimensions they have its fourth moments too. Beyond that the centre would need a
    negative weight, so it is left out.
    """
    reach = max(size, 3)
    centre = [zeros(size, 1)] if size < reach else []
    axes = identity(size) * math.sqrt(reach)
    weights = [0.5 / reach] * (2 * size) + [1 - size / reach] * len(centre)
    return np.hstack([axes, -axes, *centre]), vector(weights)


def _transformed(function: Callable[[Tensor], Tensor], size: int) -> tuple[Tensor, Tensor, Tensor]:
    """A function of a standard vector: its mean, each point's deviation, and the weights."""
    points, weights = sigma_points(size)
    values = np.column_stack(list(map(function, points.T)))
    mean = values @ weights
    return mean, values - mean[:, None], weights


def _root(law: Gaussian) -> Tensor:
    return law.covariance.lower * vector(map(sqrt, law.covariance.diagonal))


class Unscented(ExtendedKalman):
    summary = "The unscented Kalman filter, which pushes a few points through the model."

    def __init__(self, model: Model, epsilons: tuple[float, ...]) -> None:
        super().__init__(model, epsilons)
        # The points would then find just what Kalman's prediction does, which can cross any gap.
        self.follows_its_mean = self.model.has_linear_motion

    def predict(self, state: Tensor, span: Span) -> Tensor:
        if self.follows_its_mean:
            return super().predict(state, span)
        law, n = self.law(state), self.model.states
        root, centre = _root(law), span.move(law.mean)
        shift, deviations, weights = _transformed(
            lambda point: span.move(law.mean + root @ point[:n], point[n:]) - centre,
            n + self.model.noise_count,
        )
        return Gaussian(centre + shift, factor_rows(deviations, weights)).pack()

    def update(self, state: Tensor, measurement: Measurement) -> Tensor:
        law = self.law(state)
        innovation, (gain, covariance, _) = _measured(law, measurement)
        return Gaussian(law.mean + gain @ innovation, covariance).pack()

    def estimate_after(self, state: Tensor, span: Span, then: Instant) -> Estimate:
        if self.follows_its_mean:
            return super().estimate_after(state, span, then)
        return self.estimate(self.predict(state, span), then)

    def innovation(self, state: Tensor, measurement: Measurement) -> Gaussian:
        innovation, conditioned = _measured(self.law(state), measurement)
        return Gaussian(innovation, conditioned.given)


def _measured(law: Gaussian, measurement: Measurement) -> tuple[Tensor, Conditioned]:
    x, root, centre = law.mean, _root(law), measurement.expected(law.mean)
    shift, deviations, weights = _transformed(
        lambda point: measurement.between(x + root @ point, x), len(x)
    )
    seen = np.hstack([deviations, measurement.loading(x)])
    wanted = np.hstack([root @ sigma_points(len(x))[0], measurement.shared_loading(x)])
    variances = np.append(weights, standard(len(centre)))
    return measurement.short_way(measurement.z - centre - shift), condition(seen, wanted, variances)
