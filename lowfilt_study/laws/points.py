"""What all laws on weighted points need. Points are arrays of shape (rows, count)."""

import math

import numpy as np
from numba import njit

from lowfilt_study.kernels.cache import Kernel, compiled
from lowfilt_study.kernels.elementary import exp
from lowfilt_study.kernels.intrinsics import call_kernel
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
helper = njit(
    error_model="numpy", fastmath={"reassoc", "contract"}, no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)  # fmt: skip


@helper
def copy_row(
    source: Floats, row: int, first: int, target: Floats, to: int, at: int, n: int
) -> None:
    # Unsigned, or the check for negative indices would stop the loop from vectorising.
    start, place = np.uint64(first), np.uint64(at)
    for i in range(np.uint64(n)):
        target[to, place + i] = source[row, start + i]


@helper
def evaluate(kernel: Kernel, scalars: Floats, points: Floats, rows: int) -> Floats:
    """The first `rows` outputs of a program at each point. It must have no more than that."""
    count, given = points.shape[1], len(points)
    result = np.empty((rows, count))
    block = np.empty((given + rows, LANES))
    outputs = block[given:]
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for row in range(given):
            copy_row(points, row, first, block, row, 0, lanes)
        call_kernel(kernel.address, lanes, kernel.constants, scalars, 0, block, outputs)
        for row in range(rows):
            copy_row(block, given + row, 0, result, row, first, lanes)
    return result


@compiled
def evaluate_points(kernel: Kernel, scalars: Floats, points: Floats, rows: int) -> Floats:
    return evaluate(kernel, scalars, points, rows)


@helper
def mean_of(points: Floats, row: int, weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * points[row, i]
    return total


@helper
def reweigh(weights: Floats, logs: Floats, row: int) -> bool:
    """Multiply by exp(logs[row]) and normalise. Where the model has no value, the weight is 0."""
    largest = -math.inf
    for i in range(len(weights)):
        if logs[row, i] > largest and weights[i] != 0:
            largest = logs[row, i]
    total = 0.0
    for i in range(len(weights)):
        weight = weights[i] * exp(logs[row, i] - largest)
        weights[i] = weight if weight == weight else 0.0
        total += weights[i]
    scale = 1 / total
    for i in range(len(weights)):
        weights[i] *= scale
    return 0 < total < math.inf


@helper
def heavier_than(points: Floats, weights: Floats, share: float) -> tuple[Floats, Floats]:
    """The points whose weight is above this share of the largest in size."""
    largest = 0.0
    for weight in weights:
        largest = max(largest, abs(weight))
    chosen, count = np.empty(len(weights), np.int64), 0
    for i in range(len(weights)):
        chosen[count] = i
        count += abs(weights[i]) > share * largest
    kept, kept_weights = np.empty((len(points), count)), np.empty(count)
    for i in range(count):
        kept_weights[i] = weights[chosen[i]]
        for row in range(len(points)):
            kept[row, i] = points[row, chosen[i]]
    return kept, kept_weights


@helper
def read_moments(seen: Floats, weights: Floats, width: int, out: Floats) -> None:
    """From the outputs of `programs.weighing`: the means, the variances, the skewnesses."""
    for component in range(width):
        row = 1 + width + component
        # Offsets from one point lose nothing to rounding when the state dwarfs its spread.
        origin, offset = seen[row, len(weights) // 2], 0.0
        for i in range(len(weights)):
            offset += weights[i] * (seen[row, i] - origin)
        mean = origin + offset
        second, third = mean_of(seen, row + width, weights), 0.0
        for i in range(len(weights)):
            deviation = seen[row, i] - mean
            second += weights[i] * deviation * deviation
            third += weights[i] * deviation * deviation * deviation
        out[component], out[width + component] = mean, second
        out[2 * width + component] = third / (second * math.sqrt(second)) if second > 0 else 0.0
