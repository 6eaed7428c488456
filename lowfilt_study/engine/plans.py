"""How a study drives a filter: plain data that a worker starts on a block of paths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from lowfilt_study.filters.contract import FollowerPlan, Output, Recursion, Schedule
from lowfilt_study.filters.gaussian import Gaussian
from lowfilt_study.kernels.algebra import Tensor
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import LANES, Program, trace_program
from lowfilt_study.kernels.stages import Floats, Stage, Stages, table
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model.clock import Clock
from lowfilt_study.model.scheme import Scheme
from lowfilt_study.model.signal import Signal

# The steps that a Runner is given at a time. Their tables stay within the processor's cache.
DEPTH = 256
# A compiled call cannot be interrupted, so it is kept to about this long.
_NANOSECONDS_PER_CALL = 1e8

# Called with (start, stop) once the measurements of those steps are in place.
Runner = Callable[[int, int], None]


class Tables(NamedTuple):
    """What one filter reads and writes in a block of paths. Tables are (steps, rows, LANES)."""

    clock: Clock
    key: Key
    paths: range
    # Where each path's filter starts: (n, LANES).
    mean: Floats
    measurements: Floats
    outputs: Floats
    # Not yet moved; a filter that looks ahead copies it.
    signal: Signal


@dataclass(frozen=True)
class Plan:
    # Whether `start` gives a Stage, which runs inside the time loop, rather than a Runner.
    is_stage: ClassVar[bool] = False
    is_vectorised: ClassVar[bool] = True

    # The filter's own mean at the first measurement.
    mean: tuple[float, ...]

    @property
    def outputs(self) -> tuple[Output, ...]:
        return ("estimate",)

    @property
    def programs(self) -> tuple[Program, ...]:
        raise NotImplementedError

    @property
    def nanoseconds(self) -> float:
        """The rough cost of one step of one path."""
        raise NotImplementedError

    @property
    def compiling(self) -> Mapping[str, float]:
        return {}

    @property
    def may_be_slower(self) -> bool:
        return False

    def start(self, tables: Tables) -> Stage | Runner:
        raise NotImplementedError


@dataclass(frozen=True)
class Fused(Plan):
    """A recursion's update, estimate and prediction, as one kernel in the time loop."""

    is_stage = True

    starting: Program
    step: Program

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.starting, self.step

    @property
    def nanoseconds(self) -> float:
        return self.step.nanoseconds

    def first_state(self, mean: Floats, time: float) -> Floats:
        state = table(self.step.state_rows)
        Stages([Stage(load(self.starting), table(0), mean, state)], LANES, time, 0.0).run(0, 1)
        return state

    def start(self, tables: Tables) -> Stage:
        state = self.first_state(tables.mean, tables.clock.first_time)
        return Stage(load(self.step), state, tables.measurements, tables.outputs)


def fuse(recursion: Recursion, scheme: Scheme, read: Callable[[Tensor, Scalar], Tensor]) -> Fused:
    """`read` gives the outputs, from the state after an update and the time of that."""
    mean, covariance = scheme.first_law

    def start(scalars: Tensor, _: Tensor, mean: Tensor) -> tuple[list[Scalar], Tensor]:
        return [], recursion.start(Gaussian.of(mean, covariance), scheme.instant(scalars[0]))

    def step(scalars: Tensor, state: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        t = scalars[0]
        state = recursion.update(state, scheme.measurement(t, z))
        return recursion.predict(state, scheme.span(t)), read(state, t)

    starting = trace_program(start, inputs=len(mean))
    stepping = trace_program(step, state=starting.output_rows, inputs=scheme.model.observations)
    return Fused(tuple(mean.tolist()), starting, stepping)


def plan_recursion(recursion: Recursion, scheme: Scheme) -> Fused:
    def read(state: Tensor, t: Scalar) -> Tensor:
        state = recursion.predict(state, scheme.to_reading(t))
        return recursion.estimate(state, scheme.instant(scheme.reading_time(t))).mean

    return fuse(recursion, scheme, read)


@dataclass(frozen=True)
class Scheduled(Plan):
    """A follower, which takes the paths one at a time."""

    is_vectorised = False

    follower: FollowerPlan

    @property
    def outputs(self) -> tuple[Output, ...]:
        return self.follower.outputs

    @property
    def programs(self) -> tuple[Program, ...]:
        return self.follower.programs

    @property
    def nanoseconds(self) -> float:
        return self.follower.nanoseconds

    @property
    def compiling(self) -> Mapping[str, float]:
        return self.follower.compiling

    @property
    def may_be_slower(self) -> bool:
        return self.follower.may_be_slower

    def start(self, tables: Tables) -> Runner:
        filters = [
            self.follower.start(tables.mean[:, lane].copy(), (*tables.key, path))
            for lane, path in enumerate(tables.paths)
        ]
        clock, d = tables.clock, tables.measurements.shape[1]
        stride = max(int(_NANOSECONDS_PER_CALL / self.nanoseconds), 1)

        def advance(start: int, stop: int) -> None:
            times, ones = (
                clock.first_time + np.arange(start, stop) * clock.step,
                np.ones(stop - start),
            )
            rows = Schedule(times, ones * clock.step, *[np.outer(ones, np.ones(d))] * 2).as_table()
            for lane, following in enumerate(filters):
                rows[:, 2 : 2 + d] = tables.measurements[: stop - start, :, lane]
                for first in range(0, stop - start, stride):
                    outputs = following(rows[first : first + stride])
                    tables.outputs[first : first + len(outputs), :, lane] = outputs

        return advance
