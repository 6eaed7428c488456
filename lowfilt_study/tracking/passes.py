"""The compiled loops over a table's rows. They call a traced step on a single lane."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lowfilt_study.errors import RunError
from lowfilt_study.kernels.algebra import Factored, Tensor, factor_covariance, identity, vector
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


class Belief(NamedTuple):
    """The start of every forward step's state: a mean, its variances, and its covariance."""

    mean: Tensor
    spread: Factored

    @staticmethod
    def rows(n: int) -> int:
        return 2 * n + n * (n + 1) // 2

    def pack(self) -> list[Scalar]:
        return [*self.mean, *self.spread.variances(), *self.spread.pack()]

    @classmethod
    def unpack(cls, packed: Tensor, n: int) -> "Belief":
        return cls(packed[:n], Factored.unpack(packed[2 * n :], n))

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Belief":
        return cls(vector(mean), factor_covariance(covariance.astype(object)))


class Arrival(NamedTuple):
    """A forward step's scalars: the flow from the row before, the sensor, and the row."""

    shift: Tensor
    transition: Tensor
    noise: Factored
    epsilon: Scalar
    noise_std: Tensor
    t: Scalar
    # As many groups of d entries as the filter asked for.
    groups: Tensor

    @staticmethod
    def size(n: int, d: int, groups: int) -> int:
        return n * (2 * n + 1) + 2 + d * (1 + groups)

    @classmethod
    def unpack(cls, scalars: Tensor, n: int, d: int) -> "Arrival":
        moved, rest = np.split(scalars, [n * (2 * n + 1)])
        shift, change, noise = np.split(moved.reshape(n, -1), [1, n + 1], axis=1)
        return cls(
            shift[:, 0], identity(n) + change, factor_covariance(noise), rest[0], rest[1 : 1 + d],
            rest[1 + d], rest[2 + d :].reshape(-1, d),
        )  # fmt: skip

    def predicted_rows(self, spread: Factored) -> tuple[Tensor, Tensor]:
        """The state's deviation as rows · u, and the variances of the independent u."""
        rows = np.hstack([self.transition @ spread.lower, self.noise.lower])
        return rows, np.concatenate([spread.weights, self.noise.weights])


def forward(
    step: Program, dynamics: Dynamics, sensor: Sensor, first: Iterable[Scalar],
    record: Measurements, groups: list[Floats],
) -> Floats:  # fmt: skip
    """The step's outputs at each row. `groups` are (rows, d) each; `first` is the first state."""
    rows = np.ascontiguousarray(np.column_stack([record.seconds, *groups]))
    state = _lane(step, first)
    work, kernel = flow.workspace(dynamics.states, sensor.epsilon), load(step)
    scalars = np.concatenate([work.flows[0].ravel(), [sensor.epsilon], sensor.noise_std, rows[0]])
    out, outputs, row = np.empty((len(rows), step.output_rows)), table(step.output_rows), 0
    while row < len(rows):
        work.progress[flow.BUDGET] = _WORK_PER_CALL // dynamics.states**3 + 1
        row, status = _forward(
            kernel, dynamics, work, min(sensor.spacings), scalars, state, outputs, rows, row, out
        )
        if status == flow.NOT_FINITE:
            raise Lost(record, row)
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
    step: Kernel, dynamics: Dynamics, work: Workspace, spacing: float, scalars: Floats,
    state: Floats, outputs: Floats, rows: Floats, start: int, out: Floats,
) -> tuple[int, int]:  # fmt: skip
    """The row reached, and why it stopped there."""
    n, width = len(work.mean), rows.shape[1]
    for row in range(start, len(rows)):
        if work.progress[flow.BUDGET] <= 0:
            return row, flow.PAUSED
        for i in range(n):
            work.mean[i], work.std[i] = state[i, 0], math.sqrt(state[n + i, 0])
        before = rows[max(row - 1, 0), 0]
        status = flow.cross(dynamics, work, before, rows[row, 0] - before, spacing)
        if status != flow.CROSSED:
            return row, status
        work.progress[flow.BUDGET] -= 1
        for i in range(n):
            for j in range(2 * n + 1):
                scalars[i * (2 * n + 1) + j] = work.flows[flow.FLOW, i, j]
        for i in range(width):
            scalars[len(scalars) - width + i] = rows[row, i]
        call_kernel(step.address, 1, step.constants, scalars, state, 0, outputs)
        for i in range(len(outputs)):
            out[row, i] = outputs[i, 0]
            if not math.isfinite(outputs[i, 0]):
                return row, flow.NOT_FINITE
    return len(rows), flow.CROSSED


@compiled
def _sweep(step: Kernel, state: Floats, outputs: Floats, rows: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        call_kernel(step.address, 1, step.constants, rows[row], state, 0, outputs)
        for i in range(len(outputs)):
            out[row, i] = outputs[i, 0]
