"""The Kalman filter linearised along pilot paths: its time scales and its errors."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from lowfilt_study.kernels.algebra import eigenvalues
from lowfilt_study.model.symbolic import Model, at_epsilon
from lowfilt_study.theory.pilot import Floats, Pilot, typical_largest


class Linearised(NamedTuple):
    """Stacks of the matrices in P' = AP + PAᵀ + Q − PJP, with the noises made independent."""

    drift: Floats
    noise: Floats
    information: Floats


def linearise(model: Model, epsilon: float, times: Floats, states: Floats) -> Linearised:
    drift, diffusion, shared, slope, noise = (
        model.along(formulas, times, states, epsilon)
        for formulas in (
            model.drift_jacobian, model.diffusion, model.shared_diffusion,
            model.observation_jacobian, model.observation_noise,
        )
    )  # fmt: skip
    whitened = np.linalg.inv(np.linalg.cholesky(model.noise_correlation)) @ (slope / noise)
    return Linearised(drift - shared @ whitened, diffusion @ diffusion.mT, whitened.mT @ whitened)


class TimeScales(NamedTuple):
    fastest_rate: float
    times: Floats
    # How many times the start-up error has fallen by e at each of those times, on a slow path.
    forgetting: Floats

    def time_to_forget(self, folds: float) -> float:
        if folds <= self.forgetting[-1]:
            return float(np.interp(folds, self.forgetting, self.times))
        return folds * self.times[-1] / self.forgetting[-1] if self.forgetting[-1] > 0 else math.inf


def time_scales(model: Model, epsilon: float, pilot: Pilot) -> TimeScales:
    """The eigenvalues of the Hamiltonian matrix are those of the steady filter, with both signs."""
    times, states = pilot.thinned(48, 1 if model.is_linear else max(128 // model.states, 8))
    drift, noise, information = linearise(model, epsilon, times, states)
    values = eigenvalues(np.block([[drift.mT, -information], [-noise, -drift]]))
    fastest = typical_largest(np.abs(values).max(axis=-1))
    slowest = np.quantile(np.nan_to_num(np.abs(values.real).min(axis=-1)), 0.1, axis=1)
    if model.measured_every is not None:
        # However sharp, one measurement cannot make up for several.
        slowest = np.minimum(slowest, 1 / at_epsilon(model.measured_every, epsilon))
    folds = np.cumsum(np.diff(times[:, 0]) * (slowest[1:] + slowest[:-1]) / 2)
    return TimeScales(fastest, times[:, 0], np.append(0.0, folds))


class Solution(NamedTuple):
    # (times, paths, n, n)
    covariances: Floats
    # (times, paths, n): the share of each state's first error that is still in its estimate.
    memories: Floats


def solve(model: Model, epsilon: float, pilot: Pilot, paths: int, rate: float) -> Solution:
    """At every second time of the pilot, with the coefficients frozen in between.

    `rate` is the fastest at which anything changes.
    """
    frozen = linearise(model, epsilon, pilot.times[1::2, None], pilot.states[1::2, :paths])
    found = Solution(np.full(frozen.drift.shape, np.nan), np.zeros(frozen.drift.shape[:-1]))
    unit = memory = np.eye(model.states)
    covariance = np.broadcast_to(model.initial_law(epsilon)[1], frozen.drift.shape[1:])
    with contextlib.suppress(np.linalg.LinAlgError):
        duration = 2 * pilot.times[1]
        if model.measured_every is None:
            maps = _flow(frozen, duration, rate)
        else:
            maps = _cycles(frozen, duration, rate, at_epsilon(model.measured_every, epsilon))
        pieces = zip(*maps, strict=True)
        for index, (transition, noise, information) in enumerate(pieces):
            closed_loop = transition @ np.linalg.inv(unit + covariance @ information)
            covariance = closed_loop @ covariance @ transition.mT + noise
            memory = closed_loop @ memory
            found.covariances[index] = covariance
            found.memories[index] = np.abs(np.diagonal(memory, axis1=1, axis2=2))
    return found


def _flow(frozen: Linearised, duration: float, rate: float) -> Linearised:
    """The map P → A (I + PJ)⁻¹ P Aᵀ + Q over `duration`, by doubling a very short one."""
    doublings = min(math.ceil(math.log2(max(rate * duration, 0.1) * 1000)), 80)
    unit = np.eye(frozen.drift.shape[-1])
    drift, noise, information = (matrix * (duration / 2**doublings) for matrix in frozen)
    flow = Linearised(unit + drift, noise, information)
    for _ in range(doublings):
        flow = _then(flow, flow)
    return flow


def _then(first: Linearised, second: Linearised) -> Linearised:
    damping = np.linalg.inv(np.eye(first.drift.shape[-1]) + first.noise @ second.information)
    damped = second.drift @ damping
    return Linearised(
        damped @ first.drift,
        second.noise + damped @ first.noise @ second.drift.mT,
        first.information + first.drift.mT @ second.information @ damping @ first.drift,
    )


def _cycles(frozen: Linearised, duration: float, rate: float, every: float) -> Linearised:
    """As `_flow`, from just after one measurement to just after the last of each duration."""
    nothing = np.zeros_like(frozen.drift)
    found = rest = Linearised(nothing + np.eye(nothing.shape[-1]), nothing, nothing)
    motion = _flow(frozen._replace(information=nothing), every, rate)
    cycle = _then(motion, rest._replace(information=frozen.information * every))
    counts = np.diff(np.floor(np.arange(len(nothing) + 1) * (duration / every) * (1 + 1e-12)))
    while counts.any():
        is_odd = (counts % 2 == 1)[:, None, None, None]
        pairs = zip(_then(found, cycle), found, strict=True)
        found = Linearised(*(np.where(is_odd, longer, same) for longer, same in pairs))
        cycle, counts = _then(cycle, cycle), counts // 2
    return found
