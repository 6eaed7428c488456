"""Driving a filter that looks ahead, in bounded memory.

Let δ be the smoothed state less its prediction. Going backwards, δ ← offset + gain · δ, and such
affine maps compose going forwards. So one look ahead gives δ at the ends of up to DEPTH segments;
each segment is split again when its turn comes, until it fits in memory. This is exact, and costs
one more pass for each factor of DEPTH in the number of steps.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lowfilt_study.engine.plans import DEPTH, Fused, Plan, Runner, Tables, fuse
from lowfilt_study.filters.contract import Recursion
from lowfilt_study.kernels.algebra import Tensor
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.program import LANES, Program, trace_program
from lowfilt_study.kernels.stages import Floats, Stage, Stages, table
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model.scheme import Scheme
from lowfilt_study.model.signal import Signal


def _compose(n: int, _: Tensor, so_far: Tensor, maps: Tensor) -> tuple[Tensor, list[Scalar]]:
    so_far = so_far.reshape(n, n + 1)
    composed = so_far[:, :n] @ maps.reshape(n, n + 1)
    composed[:, n] = composed[:, n] + so_far[:, n]
    return composed.ravel(), []


def _backward(n: int, _: Tensor, delta: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    both = maps.reshape(2 * n, n + 1) @ np.append(delta, 1.0)
    return both[:n], both[n:]


@dataclass(frozen=True)
class LookingAhead(Plan):
    # It writes two affine maps of the next δ: to this δ, and to the estimate.
    forward: Fused
    compose: Program
    backward: Program

    @property
    def programs(self) -> tuple[Program, ...]:
        return *self.forward.programs, self.compose, self.backward

    @property
    def nanoseconds(self) -> float:
        """Each of about two and a half passes also simulates the signal again."""
        kernels = (self.forward.step, self.compose, self.backward)
        return 2.5 * (sum(program.nanoseconds for program in kernels) + 4)

    def start(self, tables: Tables) -> Runner:
        return _Smoothing(self, tables).advance


def plan_looking_ahead(recursion: Recursion, scheme: Scheme) -> LookingAhead:
    def read(state: Tensor, t: Scalar) -> Tensor:
        links = recursion.look_back(state, scheme.span(t), scheme.to_reading(t))
        return np.vstack([np.column_stack([link.gain, link.offset]) for link in links]).ravel()

    n, forward = scheme.model.states, fuse(recursion, scheme, read)
    return LookingAhead(
        forward.mean,
        forward,
        trace_program(partial(_compose, n), state=n * (n + 1), inputs=n * (n + 1)),
        trace_program(partial(_backward, n), state=n, inputs=2 * n * (n + 1)),
    )


class _Smoothing:
    def __init__(self, plan: LookingAhead, tables: Tables) -> None:
        self._plan, self._tables = plan, tables
        self._states = len(tables.mean)
        self._signal = tables.signal.copy()
        self._state = plan.forward.first_state(tables.mean, tables.clock.first_time)
        self._ends = self._deltas(0, tables.clock.steps, np.zeros((self._states, LANES)))
        self._maps = table(DEPTH, plan.forward.step.output_rows)
        self._filtering = self._forward_pass(self._signal, self._state, self._maps)

    def advance(self, start: int, stop: int) -> None:
        delta = next(self._ends).copy()
        self._filtering.run(start, stop)
        maps, estimates = self._maps[: stop - start], self._tables.outputs[: stop - start]
        backward = Stage(load(self._plan.backward), delta, maps[::-1], estimates[::-1])
        self._in_order([backward]).run(start, stop)
        if stop == self._tables.clock.steps:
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
        maps, so_far = table(self._plan.forward.step.output_rows), table(n, n + 1)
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
        forward = Stage(load(self._plan.forward.step), state, seen, maps)
        return self._in_order([*signal.stages(seen), forward, *more])

    def _in_order(self, stages: list[Stage]) -> Stages:
        clock = self._tables.clock
        return Stages(stages, len(self._tables.paths), clock.first_time, clock.step)
