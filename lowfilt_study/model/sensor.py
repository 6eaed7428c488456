"""One measurement, z = h(X) + noise: what a filter's update is given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lowfilt_study.kernels.algebra import Tensor, factor_covariance, identity, scaled, vector
from lowfilt_study.kernels.trace import Scalar, apply, choose, sqrt
from lowfilt_study.model.span import Instant

# In standard deviations of one step's noise, which then stays within half a period all but once in
# 16,000 steps.
SHORTEST_PERIOD = 8.0


@dataclass(frozen=True)
class Measurement(Instant):
    """Each tensor has an entry for each of the d observations."""

    z: Tensor
    noise_std: Tensor
    # Above zero where there is a measurement. The other entries carry no information.
    present: Tensor
    # The time since the last measurement, and what that usually is.
    gaps: Tensor
    usual_gaps: Tensor
    # Whether the signal got here in one step of the midpoint rule, rather than by its exact motion.
    follows_one_step: bool

    @property
    def dt(self) -> Scalar:
        return self.gaps[0]

    @property
    def durations(self) -> Tensor:
        """For how long each entry stands in a filter that is defined in continuous time.

        One that follows a long gap is no more precise than any other, and must weigh no more.
        """
        pairs = zip(self.gaps, self.usual_gaps, strict=True)
        return self.where_present(vector(apply("minimum", *pair) for pair in pairs))

    def part(self, share: Scalar) -> "Measurement":
        """The same value, with this share of its weight."""
        noise_std = scaled(self.noise_std, 1 / sqrt(share))
        return replace(self, noise_std=noise_std, gaps=scaled(self.gaps, share))

    def where_present(self, entries: Tensor) -> Tensor:
        """With zeros in the rows of the missing measurements."""
        if entries.ndim == 2:
            return np.column_stack(list(map(self.where_present, entries.T)))
        return vector(choose(*pair, 0.0) for pair in zip(self.present, entries, strict=True))

    def expected(self, x: Tensor) -> Tensor:
        return self.at(self.model.observation, x)[:, 0]

    def innovation(self, x: Tensor) -> Tensor:
        return self.short_way(self.z - self.expected(x))

    def short_way(self, difference: Tensor) -> Tensor:
        """A difference between two values of the observation, each within half its period.

        A continuous sensor's noise grows as the step shrinks. Wrapping a noise of the period's own
        size would destroy what it measures, so that is not done.
        """
        wrapped = difference.copy()
        for i, period in enumerate(self.model.periods):
            if period:
                turns = apply("floor", difference[i] / period + 0.5)
                if self.follows_one_step:
                    turns = choose(period - SHORTEST_PERIOD * self.noise_std[i], turns, 0.0)
                wrapped[i] = difference[i] - turns * period
        return self.where_present(wrapped)

    @cached_property
    def noise_root(self) -> Tensor:
        """A triangular root of the noise's covariance. A missing entry tells nothing of another."""
        correlation, unit = np.array(self.model.noise_correlation, object), identity(len(self.z))
        between = self.where_present(self.where_present(correlation - unit).T)
        lower, variances = factor_covariance(unit + between)
        return self.noise_std[:, None] * (lower * vector(map(sqrt, variances)))

    def sensitivity(self, x: Tensor) -> Tensor:
        """h′: d × n."""
        return self.where_present(self.at(self.model.observation_jacobian, x))

    def loading(self, x: Tensor) -> Tensor:
        """D in z = h(x) + Dη, for standard η. The sensor sees half of η's push on the signal."""
        if not self.model.has_shared_noise:
            return self.noise_root
        return self.noise_root + self.sensitivity(x) @ self.shared_loading(x) * 0.5

    def shared_loading(self, x: Tensor) -> Tensor:
        """How η moves the signal: n × d."""
        return scaled(self.at(self.model.shared_diffusion, x), sqrt(self.dt))

    def shared_kick(self, x: Tensor, noise: Tensor) -> Tensor:
        return self.ito_integral(self.model.shared_diffusion, x, noise, self.dt)
