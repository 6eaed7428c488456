"""The conditional mean: the Kalman filter on a linear model, and `laws.quadrature` otherwise.

The law is carried at two resolutions. The finer gives the estimate, and its distance from the
coarser is the own error, which therefore overstates the true one.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lowfilt_study.filters.base import Misfit, Output, Plan
from lowfilt_study.filters.ekf import ExtendedKalman
from lowfilt_study.filters.pathwise import MOMENTS, Follower, PathwisePlan, with_own_errors
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.laws import programs
from lowfilt_study.laws.quadrature import Law
from lowfilt_study.laws.rule import Kernels, Resolution, first_noises, make_rule
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme
from lowfilt_study.simulation import square_root

FINE = Resolution(degree=6, nodes=7, noise_nodes=4, roughness=0.035, spacing=0.5, cutoff=1e-9)
COARSE = Resolution(degree=4, nodes=5, noise_nodes=3, roughness=0.03, spacing=0.65, cutoff=1e-7)
RESOLUTIONS = (FINE, COARSE)
_MOST_NOISES = 4


@dataclass(frozen=True)
class OptimalPlan(PathwisePlan):
    compiling: ClassVar = {"_follow_series": 5.0, "_follow_lattice": 7.0}

    # For each resolution, in the order of Kernels.
    steps: tuple[tuple[Program, ...], ...]
    noises: int
    is_linear_sensor: bool

    @property
    def outputs(self) -> tuple[Output, ...]:
        return MOMENTS

    @property
    def programs(self) -> tuple[Program, ...]:
        return tuple(program for each in self.steps for program in each)

    @property
    def nanoseconds(self) -> float:
        weighing, moving = self.steps[0][:2]
        nodes = 80 if len(self.root) == 2 else 30
        moves = nodes * 3.7 ** (self.noises - 1)
        return 800 + nodes * (weighing.nanoseconds + 5) + moves * (moving.nanoseconds + 15)

    def follow(self, mean: Floats, key: Key) -> Follower:
        states, root = len(mean), np.array(self.root)
        laws = [
            Law(
                Kernels(*map(load, steps)), make_rule(resolution, states, self.noises), mean,
                root @ root.T, self.is_linear_sensor,
            )
            for resolution, steps in zip(RESOLUTIONS, self.steps, strict=True)
        ]  # fmt: skip

        def advance(schedule: Floats) -> Floats:
            fine, coarse = (law.advance(schedule)[:, :: 3 - states] for law in laws)
            # Without its own error, the estimate is not to be trusted either.
            return with_own_errors(fine + 0 * coarse, fine - coarse, states)

        return advance


class Optimal(ExtendedKalman):
    summary = "The conditional mean, for one or two states, or for a linear model of any size."
    is_default_reference = True
    is_conditional_mean = True
    reports_skewness = True

    def __init__(self, model: Model, epsilons: tuple[float, ...]) -> None:
        super().__init__(model, epsilons)
        if model.is_linear:
            return
        if model.states > 2:
            raise Misfit(
                f"a nonlinear model may have at most two states, and this one has {model.states}. "
                "Use the kind particle"
            )
        if model.noise_columns.cols > _MOST_NOISES:
            raise Misfit(
                f"diffusion may have at most {_MOST_NOISES} columns. Write the same covariance "
                "with one column for each state, or use the kind particle"
            )

    def plan(self, scheme: Scheme) -> Plan:
        if self.model.is_linear:
            return super().plan(scheme)
        states, noises = self.model.states, self.model.noise_columns.cols
        weighing = programs.weighing(scheme, 2)
        local = programs.informing(scheme), programs.spreading(scheme)
        steps = tuple(
            (weighing, programs.moving(scheme, 2, first_noises(each, states, noises)), *local)
            for each in RESOLUTIONS
        )
        root = square_root(scheme.first_law[1])
        return OptimalPlan(root, steps, noises, self.model.has_linear_sensor)
