"""The bootstrap particle filter.

The particles form two independent halves. The estimate is their average, and half their difference
has the same law as its Monte Carlo noise.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lowfilt_study.filters.base import Filter, Option, Output, Plan, require_noisy_observation
from lowfilt_study.filters.pathwise import MOMENTS, Follower, PathwisePlan, with_own_errors
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.laws import programs
from lowfilt_study.laws.particles import Cloud
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme
from lowfilt_study.simulation import square_root

DEFAULT_PARTICLES = 2000
PARTICLES = Option(
    "count", f"How many particles. Default: {DEFAULT_PARTICLES}.", limits=(16, 10**7)
)


@dataclass(frozen=True)
class ParticlePlan(PathwisePlan):
    compiling: ClassVar = {"_advance": 4.0}

    moving: Program
    weighing: Program
    noises: int
    particles: int

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (*MOMENTS, "sample_size")

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.moving, self.weighing

    @property
    def nanoseconds(self) -> float:
        each = super().nanoseconds + 3 + 1.5 * (self.noises + len(self.root))
        return 1000 + self.particles * each

    def halves(self, mean: Floats, key: Key) -> list[Cloud]:
        return [
            Cloud(
                self.moving, self.weighing, self.noises, (*key, half), (self.particles + half) // 2,
                mean, np.array(self.root),
            )
            for half in range(2)
        ]  # fmt: skip

    def combine(self, first: Floats, second: Floats) -> Floats:
        """The columns of `outputs`, from those of the two halves."""
        n = len(self.root)
        moments, noise = (first + second)[:, : 3 * n] / 2, (first - second)[:, : 3 * n] / 2
        moments[:, n : 2 * n] += noise[:, :n] ** 2
        return np.column_stack([with_own_errors(moments, noise, n), (first + second)[:, 3 * n]])

    def follow(self, mean: Floats, key: Key) -> Follower:
        halves = self.halves(mean, key)
        return lambda rows: self.combine(*(half.advance(rows, tempered=True) for half in halves))


class OnParticles(Filter):
    """A kind that samples the conditional law."""

    options: ClassVar = {"particles": PARTICLES}
    is_conditional_mean = True
    reports_skewness = True
    draws_noise = True

    def __init__(
        self, model: Model, epsilons: tuple[float, ...], particles: int = DEFAULT_PARTICLES
    ) -> None:
        super().__init__(model, epsilons)
        self._particles = particles
        self.check_fit(model, epsilons)

    def check_fit(self, model: Model, epsilons: tuple[float, ...]) -> None:
        raise NotImplementedError


class Particle(OnParticles):
    summary = "A particle filter with resampling, in any dimension."

    def check_fit(self, model: Model, epsilons: tuple[float, ...]) -> None:
        require_noisy_observation(model)

    def plan(self, scheme: Scheme) -> Plan:
        return ParticlePlan(
            square_root(scheme.first_law[1]),
            programs.moving(scheme, self.model.states),
            programs.weighing(scheme, self.model.states),
            self.model.noise_columns.cols,
            self._particles,
        )
