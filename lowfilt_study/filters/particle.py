"""The bootstrap particle filter.

The particles form two independent halves. The estimate pools them, and half their difference has
the same law as its Monte Carlo noise.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy

from lowfilt_study.filters.contract import Follower, Option
from lowfilt_study.filters.following import FollowerPlan, Following, OnePath, Output, Row
from lowfilt_study.filters.laws.cloud import Cloud
from lowfilt_study.filters.laws.cloud_programs import CloudPrograms, cloud_programs
from lowfilt_study.filters.laws.moments import MOMENTS, with_own_errors
from lowfilt_study.filters.laws.point_programs import weigh
from lowfilt_study.kernels.algebra import Tensor
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.scheme import Scheme
from lowfilt_study.model.signal import square_root
from lowfilt_study.model.symbolic import Model, at_epsilon

# The noise is then a few per cent of the law's width.
DEFAULT_PARTICLES = 2000
# In standard deviations: halves of a few hundred particles differ by less through noise alone.
_AGREEMENT = 0.3
PARTICLES = Option(
    "count", f"How many particles; may use eps. Default: {DEFAULT_PARTICLES}.", limits=(16, 10**7)
)
OUTPUTS: tuple[Output, ...] = (*MOMENTS, "sample_size")


@dataclass(frozen=True)
class ParticlePlan(FollowerPlan):
    compiling: ClassVar = {"_advance": 4.0, "_spread_copies": 2.0}
    gauges: ClassVar[int] = 0

    # A square root of the covariance at the first measurement.
    root: tuple[tuple[float, ...], ...]
    steps: CloudPrograms
    inputs: int
    particles: int

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.steps.all

    @property
    def nanoseconds(self) -> float:
        moving, _, weighing, _ = self.steps.all
        each = moving.nanoseconds + weighing.nanoseconds + 0.5 * moving.state_rows + 2
        return 1000 + self.particles * each

    def halves(self, mean: Floats, key: Key) -> list[Cloud]:
        return [
            Cloud(
                self.steps, self.gauges, self.inputs, (*key, half), (self.particles + half) // 2,
                mean, np.array(self.root),
            )
            for half in range(2)
        ]  # fmt: skip

    def start(self, means: Floats, key: Key, paths: range) -> Following:
        return _Halves(self.halves(means[:, 0], (*key, paths[0])), Pool(len(means)))


@dataclass
class _Halves(OnePath):
    clouds: list[Cloud]
    pooled: "Pool"

    def follow(self, rows: Floats) -> Floats:
        return self.pooled(*(half.advance(rows, tempered=True) for half in self.clouds))


class Pool:
    """Joins the rows of two halves into the columns of a ParticlePlan's `outputs`.

    While the halves agree they count alike. Once they part, as when only one has kept a light
    mode, each counts by how well it has foreseen the measurements since, as within one cloud.
    """

    def __init__(self, states: int) -> None:
        self._states, self._log_odds = states, 0.0

    def __call__(self, first: Floats, second: Floats) -> Floats:
        n = self._states
        noise = (first - second)[:, : 3 * n] / 2
        variances = first[:, n : 2 * n], second[:, n : 2 * n]
        gaps = (2 * noise[:, :n]) ** 2 + np.subtract(*np.sqrt(variances)) ** 2
        agree = (gaps <= _AGREEMENT**2 * np.minimum(*variances)).all(axis=1)
        totals = self._log_odds + np.cumsum(first[:, -1] - second[:, -1])
        last_agreed = np.maximum.accumulate(np.where(agree, np.arange(len(agree)), -1))
        log_odds = totals - np.where(last_agreed < 0, 0.0, totals[last_agreed])
        lead_before = np.tanh(np.append(self._log_odds, log_odds[:-1]) / 2)[:, None]
        foreseen = (first + second + lead_before * (first - second))[:, 3 * n + 1 : -1] / 2
        self._log_odds = log_odds[-1]
        lead = np.tanh(log_odds / 2)[:, None]
        moments = (first + second)[:, : 3 * n] / 2 + lead * noise
        moments[:, n : 2 * n] += (1 - lead**2) * noise[:, :n] ** 2
        sample_size = (first + second)[:, 3 * n]
        return np.column_stack([with_own_errors(moments, noise, n), sample_size, foreseen])


class OnParticles(Follower):
    """A kind that samples the conditional law."""

    options: ClassVar = {"particles": PARTICLES}
    is_conditional_mean = True
    reports_skewness = True
    draws_noise = True

    def __init__(
        self, model: Model, epsilons: tuple[float, ...], particles: sympy.Expr | None = None
    ) -> None:
        super().__init__(model, epsilons)
        self._particles = particles or sympy.Integer(DEFAULT_PARTICLES)

    def particles(self, epsilon: float) -> int:
        return round(at_epsilon(self._particles, epsilon))


class Particle(OnParticles):
    summary = "A particle filter with resampling, in any dimension."

    def plan(self, scheme: Scheme, foresees: bool = False) -> FollowerPlan:
        def move(row: Row, x: Tensor, noise: Tensor) -> tuple[Tensor, float]:
            return row.span.move(x, noise), 1.0

        return ParticlePlan(
            (*OUTPUTS, "foreseen") if foresees else OUTPUTS,
            square_root(scheme.first_law[1]),
            cloud_programs(scheme, [move], weigh, foresees),
            len(self.model.inputs),
            self.particles(scheme.epsilon),
        )
