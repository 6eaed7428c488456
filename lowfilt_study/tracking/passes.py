"""The compiled loops over a table's rows. They call a traced step on a single lane."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.errors import RunError
from lowfilt_study.kernels.cache import Kernel, compiled, load
from lowfilt_study.kernels.intrinsics import call_kernel
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats, table
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking import flow
from lowfilt_study.tracking.flow import Dynamics, Workspace
from lowfilt_study.tracking.recorded import Sensor

# Ctrl-C waits for a compiled call to return. A step of n states costs about n³.
_WORK_PER_CALL = 500_000


class Lost(RunError):
    """A filter has no finite estimate."""

    def __init__(self, record: Measurements, row: int) -> None:
        super().__init__(
            f"{record.place(row)}: the filter has no finite estimate at this row. The model blows "
            "up or leaves the range of its formulas, or the measurement is out of its reach. Check "
            "the model, its initial law, the unit of time and --noise-std, or try another --filter."
        )


class Steps(NamedTuple):
    """A recursion's two kernels.

    `predict` has the scalars t, dt and the slot FLOW. `update` has a row of the table, and writes
    the means and the variances first.
    """

    predict: Kernel
    update: Kernel


class Outputs(NamedTuple):
    # Of `predict` over the gap before each row, and of `update` at it.
    predicted: Floats
    updated: Floats


def forward(
    predict: Program, update: Program, dynamics: Dynamics, sensor: Sensor, first: Iterable[Scalar],
    estimate: Floats, record: Measurements, rows: Floats, substeps: NDArray[np.int64],
) -> Outputs:  # fmt: skip
    """From the `first` state, whose means and variances are `estimate`.

    `rows` start with their time. Where the gap before one has no substeps, the flow crosses it.
    """
    work, steps = (
        flow.workspace(dynamics.states, sensor.epsilon),
        Steps(load(predict), load(update)),
    )
    state, scalars = _lane(update, first), np.zeros(2 + work.flows[0].size)
    outputs = table(max(predict.output_rows, update.output_rows))
    out = Outputs(*(np.empty((len(rows), each.output_rows)) for each in (predict, update)))
    work.mean[:], work.std[:], row = estimate[0], np.sqrt(estimate[1]), 0
    while row < len(rows):
        work.progress[flow.BUDGET] = _WORK_PER_CALL // dynamics.states**3 + 1
        row, status = _forward(
            steps, dynamics, work, min(sensor.spacings), scalars, state, outputs, rows, substeps,
            row, out,
        )  # fmt: skip
        if status == flow.NOT_FINITE:
            raise Lost(record, min(row, len(record.seconds) - 1))
        if status == flow.TOO_LONG:
            raise RunError(
                f"{record.place(row)}: the gap of {rows[row, 0] - rows[row - 1, 0]:g} before this "
                f"row needs over {flow.MOST_STEPS:,} steps of the model. Check the unit of time, "
                "or split the table here."
            )
    return out


def sweep(step: Program, first: Iterable[Scalar], rows: Floats) -> tuple[Floats, Floats]:
    """The outputs of a step whose scalars are each row in turn, and its last state."""
    kernel, state, outputs = load(step), _lane(step, first), table(step.output_rows)
    out, stride = np.empty((len(rows), step.output_rows)), _WORK_PER_CALL // len(state) + 1
    for start in range(0, len(rows), stride):
        part = slice(start, start + stride)
        _sweep(kernel, state, outputs, np.array(rows[part], order="C"), out[part])
    return out, state[:, 0]


def _lane(step: Program, values: Iterable[Scalar]) -> Floats:
    state = table(step.state_rows)
    state[:, 0] = list(values)
    return state


@compiled
def _forward(
    steps: Steps, dynamics: Dynamics, work: Workspace, spacing: float, scalars: Floats,
    state: Floats, outputs: Floats, rows: Floats, substeps: NDArray[np.int64], start: int,
    out: Outputs,
) -> tuple[int, int]:  # fmt: skip
    """The row reached, and why it stopped there."""
    n, (predict, update) = len(work.mean), steps
    for row in range(start, len(rows)):
        if work.progress[flow.BUDGET] <= 0:
            return row, flow.PAUSED
        before = rows[max(row - 1, 0), 0]
        gap, count = rows[row, 0] - before, max(substeps[row], 1)
        if not substeps[row]:
            status = flow.cross(dynamics, work, before, gap, spacing)
            if status != flow.CROSSED:
                return row, status
            for i in range(n):
                for j in range(2 * n + 1):
                    scalars[2 + i * (2 * n + 1) + j] = work.flows[flow.FLOW, i, j]
        work.progress[flow.BUDGET] -= count
        for substep in range(count):
            scalars[0], scalars[1] = before + substep * (gap / count), gap / count
            call_kernel(predict.address, 1, predict.constants, scalars, state, 0, outputs)
        for i in range(out.predicted.shape[1]):
            out.predicted[row, i] = outputs[i, 0]
        address = rows.ctypes.data + row * rows.strides[0]
        call_kernel(update.address, 1, update.constants, address, state, 0, outputs)
        for i in range(out.updated.shape[1]):
            out.updated[row, i] = outputs[i, 0]
            if not math.isfinite(outputs[i, 0]):
                return row, flow.NOT_FINITE
        for i in range(n):
            work.mean[i], work.std[i] = outputs[i, 0], math.sqrt(outputs[n + i, 0])
    return len(rows), flow.CROSSED


@compiled
def _sweep(step: Kernel, state: Floats, outputs: Floats, rows: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        call_kernel(step.address, 1, step.constants, rows[row], state, 0, outputs)
        for i in range(len(outputs)):
            out[row, i] = outputs[i, 0]
