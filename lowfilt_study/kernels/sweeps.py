"""The loop for filters that carry many points on each path, with the paths side by side in lanes.

At each row of a schedule it makes a list of sweeps. A sweep calls some kernels for one point after
another. So a filter with a hundred members is traced algebra too, and needs no loop of its own.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.kernels.algebra import Tensor, vector, zeros
from lowfilt_study.kernels.cache import Kernel, compiled
from lowfilt_study.kernels.intrinsics import call_kernel
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats, address_and_stride, whole_vectors

_NO_NODES = np.empty((0, 0))


class Layout:
    """Names for the rows of a table, each with its shape."""

    def __init__(self, **shapes: int | tuple[int, ...]) -> None:
        self._shapes = shapes
        edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes.values())]).tolist()
        self.first, self.size = dict(zip(shapes, edges, strict=False)), edges[-1]

    def read(self, rows: Tensor) -> SimpleNamespace:
        parts = np.split(rows[: self.size], list(self.first.values())[1:])
        return SimpleNamespace(
            **{k: p.reshape(s) for (k, s), p in zip(self._shapes.items(), parts, strict=True)}
        )

    def write(self, **parts: Any) -> Tensor:
        """Those that are left out are zero."""
        rows = zeros(self.size)
        for name, part in parts.items():
            entries = np.ravel(part) if isinstance(part, np.ndarray) else vector([part])
            rows[self.first[name] : self.first[name] + len(entries)] = entries
        return rows


class Rows(NamedTuple):
    """A table from one of its rows on. One of shape (points, rows, LANES) moves with the point.

    It is no view, so that a deep copy of several still shares its table.
    """

    table: Floats
    first: int = 0

    @property
    def place(self) -> tuple[int, int]:
        """Its address, and how far that moves with each point."""
        address, stride = address_and_stride(self.table)
        return address + 8 * LANES * self.first, stride


class Call(NamedTuple):
    kernel: Kernel
    state: Rows
    inputs: Rows
    outputs: Rows


class Sweep(NamedTuple):
    calls: Sequence[Call]
    points: int = 1
    # Whether it is left out at a row without a measurement.
    needs_measurement: bool = False
    # (points, k): numbers that follow the row's own in the scalars.
    nodes: Floats = _NO_NODES


class Sweeps(NamedTuple):
    sweeps: Sequence[Sweep]
    # Where each row's measurements are put before the sweeps, and its outputs found after them.
    measurements: Rows
    outputs: Floats

    def run(self, rows: Floats, is_measured: NDArray[np.bool_], z: Floats) -> Floats:
        """`z` is (rows, d, paths). Gives (rows, outputs, paths)."""
        calls = [
            (
                call.kernel.address, call.kernel.constants.ctypes.data, *call.state.place,
                *call.inputs.place, *call.outputs.place,
            )
            for sweep in self.sweeps
            for call in sweep.calls
        ]  # fmt: skip
        heads = [
            (len(s.calls), s.points, s.needs_measurement, s.nodes.shape[1]) for s in self.sweeps
        ]
        nodes = np.concatenate([sweep.nodes.ravel() for sweep in self.sweeps])
        out = np.empty((len(rows), len(self.outputs), z.shape[2]))
        scalars = np.zeros(rows.shape[1] + max(head[3] for head in heads))
        _run_sweeps(
            np.array(heads, np.int64), np.array(calls, np.int64), nodes, rows, is_measured,
            np.ascontiguousarray(z), self.measurements.table[self.measurements.first :],
            self.outputs, out, scalars, whole_vectors(z.shape[2]),
        )  # fmt: skip
        return out


@compiled
def _run_sweeps(
    heads: NDArray[np.int64], calls: NDArray[np.int64], nodes: Floats, rows: Floats,
    is_measured: NDArray[np.bool_], z: Floats, measurements: Floats, outputs: Floats, out: Floats,
    scalars: Floats, lanes: int,
) -> None:  # fmt: skip
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            scalars[i] = rows[k, i]
        for i in range(z.shape[1]):
            for lane in range(z.shape[2]):
                measurements[i, lane] = z[k, i, lane]
        first_call = first_node = 0
        for sweep in range(len(heads)):
            count, points, width = heads[sweep, 0], heads[sweep, 1], heads[sweep, 3]
            for point in range(points if is_measured[k] or not heads[sweep, 2] else 0):
                for i in range(width):
                    scalars[rows.shape[1] + i] = nodes[first_node + point * width + i]
                for c in range(first_call, first_call + count):
                    call_kernel(
                        calls[c, 0], lanes, calls[c, 1], scalars, calls[c, 2] + point * calls[c, 3],
                        calls[c, 4] + point * calls[c, 5], calls[c, 6] + point * calls[c, 7],
                    )  # fmt: skip
            first_call, first_node = first_call + count, first_node + points * width
        for i in range(out.shape[1]):
            for lane in range(out.shape[2]):
                out[k, i, lane] = outputs[i, lane]
