"""The one time loop: at each step it calls a list of kernels on a block of paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.kernels.cache import Kernel, compiled
from lowfilt_study.kernels.intrinsics import call_kernel
from lowfilt_study.kernels.program import LANES

Floats = NDArray[np.float64]

# Rounding the lanes up to whole vectors keeps the loops off their slow scalar remainder.
_VECTOR = 8
# A millisecond or so, beside which the call itself is nothing.
_STEPS_PER_CALL = 4096
ALWAYS = range(2**62)


def table(*shape: int) -> Floats:
    """Zeros of shape (..., rows, LANES), starting on a cache line."""
    size = math.prod(shape) * LANES
    storage = np.zeros(size + _VECTOR)
    skip = -storage.ctypes.data % 64 // 8
    return storage[skip : skip + size].reshape(*shape, LANES)


class Stage(NamedTuple):
    """A kernel with its tables. A table of shape (steps, rows, LANES) moves on with each step."""

    kernel: Kernel
    state: Floats
    inputs: Floats
    outputs: Floats
    # It runs at these steps only, so many times at each.
    steps: range = ALWAYS
    repeats: int = 1


def whole_vectors(lanes: int) -> int:
    return -(-lanes // _VECTOR) * _VECTOR


class Stages:
    """Stages that run in order at every step.

    Their scalars are the time; 1 and −1 in turns; and 1 at a step that is `measured`, or else 0.
    """

    def __init__(
        self, stages: Sequence[Stage], lanes: int, first_time: float, step: float,
        measured: range = ALWAYS,
    ) -> None:  # fmt: skip
        # The loop sees only addresses, so the tables must be kept alive here.
        self._stages = stages
        self._clock = (
            whole_vectors(lanes), first_time, step, measured.start, measured.step, np.zeros(3),
        )  # fmt: skip
        self._list = np.array(
            [
                (
                    stage.kernel.address,
                    stage.kernel.constants.ctypes.data,
                    stage.state.ctypes.data,
                    *address_and_stride(stage.inputs),
                    *address_and_stride(stage.outputs),
                    stage.steps.start,
                    stage.steps.stop,
                    stage.steps.step,
                    stage.repeats,
                )
                for stage in stages
            ],
            dtype=np.int64,
        ).reshape(-1, 11)

    def run(self, start: int, stop: int) -> None:
        # Ctrl-C waits for a compiled call to return.
        for first in range(start, stop, _STEPS_PER_CALL):
            _run_steps(self._list, start, first, min(first + _STEPS_PER_CALL, stop), *self._clock)


def address_and_stride(rows: Floats) -> tuple[int, int]:
    return rows.ctypes.data, rows.strides[0] if rows.ndim == 3 and len(rows) > 1 else 0


@compiled
def _run_steps(
    stages: NDArray[np.int64], origin: int, start: int, stop: int, lanes: int, first_time: float,
    dt: float, first_measured: int, measured_every: int, scalars: Floats,
) -> None:  # fmt: skip
    for step in range(start, stop):
        scalars[0] = first_time + step * dt
        scalars[2] = step >= first_measured and (measured_every == 1 or step % measured_every == 0)
        for i in range(len(stages)):
            if not stages[i, 7] <= step < stages[i, 8]:
                continue
            turn, every = step - stages[i, 7], stages[i, 9]
            if every > 1:
                if turn % every:
                    continue
                turn //= every
            scalars[1] = 1 - 2 * (turn & 1)
            inputs = stages[i, 3] + (step - origin) * stages[i, 4]
            outputs = stages[i, 5] + (step - origin) * stages[i, 6]
            for _ in range(stages[i, 10]):
                call_kernel(
                    stages[i, 0], lanes, stages[i, 1], scalars, stages[i, 2], inputs, outputs
                )
