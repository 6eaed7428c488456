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
    steps: range = range(2**62)
    # It runs at every (2^pace)th step only.
    pace: int = 0


class Stages:
    """Stages that run in order at every step. Their scalars: the time, and 1 and −1 in turns."""

    def __init__(self, stages: Sequence[Stage], lanes: int, first_time: float, step: float) -> None:
        # The loop sees only addresses, so the tables must be kept alive here.
        self._stages = stages
        self._clock = (-(-lanes // _VECTOR) * _VECTOR, first_time, step, np.zeros(2))
        self._list = np.array(
            [
                (
                    stage.kernel.address,
                    stage.kernel.constants.ctypes.data,
                    stage.state.ctypes.data,
                    *_address_and_stride(stage.inputs),
                    *_address_and_stride(stage.outputs),
                    stage.steps.start,
                    stage.steps.stop,
                    stage.pace,
                )
                for stage in stages
            ],
            dtype=np.int64,
        ).reshape(-1, 10)

    def run(self, start: int, stop: int) -> None:
        # Ctrl-C waits for a compiled call to return.
        for first in range(start, stop, _STEPS_PER_CALL):
            _run_steps(self._list, start, first, min(first + _STEPS_PER_CALL, stop), *self._clock)


def _address_and_stride(rows: Floats) -> tuple[int, int]:
    return rows.ctypes.data, rows.strides[0] if rows.ndim == 3 and len(rows) > 1 else 0


@compiled
def _run_steps(
    stages: NDArray[np.int64], origin: int, start: int, stop: int, lanes: int, first_time: float,
    dt: float, scalars: Floats,
) -> None:  # fmt: skip
    for step in range(start, stop):
        scalars[0] = first_time + step * dt
        for i in range(len(stages)):
            turn = step >> stages[i, 9]
            if stages[i, 7] <= step < stages[i, 8] and turn << stages[i, 9] == step:
                scalars[1] = 1 - 2 * (turn & 1)
                inputs = stages[i, 3] + (step - origin) * stages[i, 4]
                outputs = stages[i, 5] + (step - origin) * stages[i, 6]
                call_kernel(
                    stages[i, 0], lanes, stages[i, 1], scalars, stages[i, 2], inputs, outputs
                )
