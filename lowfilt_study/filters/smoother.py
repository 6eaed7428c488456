"""The extended Kalman smoother (Picard 1989, Definition 4.1.1), in bounded memory.

Let δ be the smoothed state less the EKF's prediction. Going backwards, δ ← offset + gain · δ, and
such affine maps compose going forwards. So one look ahead gives δ at the ends of up to DEPTH
segments; each segment is split again when its turn comes, until it fits in memory. This is exact,
and costs one more pass for each factor of DEPTH in the number of steps.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lowfilt_study.filters.base import DEPTH, Plan, Runner, Site
from lowfilt_study.filters.ekf import ExtendedKalman, first_spread, measure
from lowfilt_study.filters.recursive import RecursivePlan
from lowfilt_study.kernels.algebra import Factored, Tensor, condition, with_unit_weights, zeros
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.program import LANES, Program, trace_program
from lowfilt_study.kernels.stages import Floats, Stage, Stages, table
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.scheme import Scheme
from lowfilt_study.simulation import Signal


def _forward(
    scheme: Scheme, scalars: Tensor, state: Tensor, z: Tensor
) -> tuple[list[Scalar], Tensor]:
    """An EKF step. It writes two affine maps of the next δ: to this δ, and to the estimate."""
    n, shared = scheme.model.states, scheme.model.has_shared_noise
    t, x = scalars[0], state[:n]
    updated = measure(scheme, t, x, Factored.unpack(state[n:], n), also_before=shared)
    change = updated.gain @ scheme.innovation(t, x, z)
    x = x + change[:n]
    halfway = scheme.halfway(t, x)
    transition, loading = scheme.linearised_move(t, x, halfway)
    lower, weights = updated.remaining
    noises = loading.shape[1]
    following = np.hstack([transition @ lower[:n], loading])
    measured = np.hstack([lower[-n:], zeros(n, noises)])
    read = np.hstack([scheme.halfway_jacobian(t, x) @ lower[:n], scheme.loading(t, halfway) * 0.5])
    back = condition(following, np.vstack([measured, read]), with_unit_weights(weights, noises))
    maps = np.column_stack([back.gain, np.concatenate([change[-n:], halfway])])
    return [*scheme.move(t, x, halfway), *back.given.pack()], maps.ravel()


def _compose(n: int, _: Tensor, so_far: Tensor, maps: Tensor) -> tuple[Tensor, list[Scalar]]:
    so_far = so_far.reshape(n, n + 1)
    composed = so_far[:, :n] @ maps.reshape(n, n + 1)
    composed[:, n] = composed[:, n] + so_far[:, n]
    return composed.ravel(), []


def _backward(n: int, _: Tensor, delta: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    both = maps.reshape(2 * n, n + 1) @ np.append(delta, 1.0)
    return both[:n], both[n:]


@dataclass(frozen=True)
class SmootherPlan(Plan):
    forward: RecursivePlan
    compose: Program
    backward: Program

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.forward.program, self.compose, self.backward

    @property
    def nanoseconds(self) -> float:
        return 2.5 * (super().nanoseconds + 4)

    def start(self, site: Site) -> Runner:
        return _Smoothing(self, site).advance


class _Smoothing:
    def __init__(self, plan: SmootherPlan, site: Site) -> None:
        self._plan, self._site = plan, site
        self._states = len(site.mean)
        self._signal = site.signal.copy()
        self._state = plan.forward.first_state(site.mean)
        self._ends = self._deltas(0, site.clock.steps, np.zeros((self._states, LANES)))
        self._maps = table(DEPTH, plan.forward.program.output_rows)
        self._filtering = self._forward_pass(self._signal, self._state, self._maps)

    def advance(self, start: int, stop: int) -> None:
        delta = next(self._ends).copy()
        self._filtering.run(start, stop)
        maps, estimates = self._maps[: stop - start], self._site.outputs[: stop - start]
        backward = Stage(load(self._plan.backward), delta, maps[::-1], estimates[::-1])
        self._in_order([backward]).run(start, stop)
        if stop == self._site.clock.steps:
            # The generator refers back to this object, and would keep its tables alive.
            self._ends.close()

    def _deltas(self, start: int, stop: int, last: Floats) -> Generator[Floats, None, None]:
        """δ after each run of DEPTH steps. Lazy, so that the filter has reached `start`."""
        if stop - start <= DEPTH:
            yield last
            return
        length = DEPTH
        while length * DEPTH < stop - start:
            length *= DEPTH
        segments = [(first, min(first + length, stop)) for first in range(start, stop, length)]
        ends = [last]
        for composed in reversed(self._look_ahead(segments)[1:]):
            ends.append((composed[:, :-1] * ends[-1]).sum(axis=1) + composed[:, -1])
        for segment, end in zip(segments, reversed(ends), strict=True):
            yield from self._deltas(*segment, end)

    def _look_ahead(self, segments: list[tuple[int, int]]) -> list[Floats]:
        n = self._states
        maps, so_far = table(self._plan.forward.program.output_rows), table(n, n + 1)
        compose = Stage(load(self._plan.compose), so_far.reshape(-1, LANES), maps, table(0))
        ahead = self._forward_pass(self._signal.copy(), self._state.copy(), maps, compose)
        composed = []
        for segment in segments:
            so_far[:] = np.eye(n, n + 1)[:, :, None]
            ahead.run(*segment)
            composed.append(so_far.copy())
        return composed

    def _forward_pass(self, signal: Signal, state: Floats, maps: Floats, *more: Stage) -> Stages:
        seen = table(signal.plan.program.output_rows)
        forward = Stage(load(self._plan.forward.program), state, seen, maps)
        return self._in_order([*signal.stages(seen), forward, *more])

    def _in_order(self, stages: list[Stage]) -> Stages:
        clock = self._site.clock
        return Stages(stages, len(self._site.paths), clock.first_time, clock.step)


class Smoother(ExtendedKalman):
    summary = "The extended Kalman smoother: it also uses the measurements still to come."
    looks_ahead = True

    def plan(self, scheme: Scheme) -> Plan:
        n, spread = self.model.states, first_spread(scheme)
        forward = trace_program(
            partial(_forward, scheme), state=n + len(spread), inputs=self.model.observations
        )
        return SmootherPlan(
            RecursivePlan(forward, spread),
            trace_program(partial(_compose, n), state=n * (n + 1), inputs=n * (n + 1)),
            trace_program(partial(_backward, n), state=n, inputs=2 * n * (n + 1)),
        )
