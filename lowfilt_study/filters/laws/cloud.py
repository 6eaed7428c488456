"""A cloud of weighted particles, with systematic resampling."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lowfilt_study.filters.laws.points import (
    allocating,
    choose_systematically,
    copy_row,
    evaluate,
    evaluate_points,
    foresee,
    helper,
    log_evidence,
    read_moments,
)
from lowfilt_study.filters.laws.tempering import looks_gaussian, temper
from lowfilt_study.kernels.cache import Kernel, compiled, load, load_written
from lowfilt_study.kernels.intrinsics import call_kernel
from lowfilt_study.kernels.normals import DRAW_ROWS, Key, draw, generators, seed_sequence
from lowfilt_study.kernels.program import LANES, Program
from lowfilt_study.kernels.stages import Floats

# What the particles at hand have been through, for the row that comes next.
TO_MOVE, TO_WEIGH, WEIGHED, LOST = range(4)
# Five of the filter's time scales at the default step.
_SETTLING_ROWS = 25
# Effective samples, as shares of the particles.
_RESAMPLED, _ALARM = 1 / 2, 1 / 6
# Tempering a law far from Gaussian is an approximation, so it waits until plain resampling would
# leave this few effective particles for each state.
_COLLAPSED = 4.0
# A cloud that needs many stages of tempering at row after row no longer follows the signal.
_STAGES_PER_ROW, _MOST_STRAIN = 12, 300


class Kernels(NamedTuple):
    """`moving` may write a log-weight after the state; `weighing` may write gauges at its end."""

    moving: Kernel
    weighing: Kernel
    drawing: Kernel
    foreseeing: Kernel
    moving_rows: int
    weighing_rows: int
    foreseen_rows: int


class Cloud:
    """One path's particles.

    A row of its output holds n means, n variances and n skewnesses, the effective sample size, the
    largest value of each gauge, what it has foreseen, and the log-likelihood of the row given those
    before it.
    """

    def __init__(
        self, moving: Program, weighing: Program, foreseeing: Program | None, noises: int,
        inputs: int, key: Key, count: int, mean: Floats, root: Floats,
    ) -> None:  # fmt: skip
        self._kernels = Kernels(
            load(moving), load(weighing), load_written(draw), load(foreseeing or weighing),
            moving.output_rows, weighing.output_rows, foreseeing.output_rows if foreseeing else 0,
        )  # fmt: skip
        self.random = np.random.Generator(np.random.SFC64(seed_sequence(key)))
        self._generator = generators(key)
        # Rows for the noise follow the state's, as `moving` reads them.
        self._inputs = np.zeros((len(mean) + noises, count))
        self._states = len(mean)
        offsets = root[:, :, None] * self.random.standard_normal(self.points.shape)
        self.points[:] = mean[:, None] + offsets.sum(axis=1)
        self._weights = np.full(count, 1 / count)
        # The last row's time, step and inputs, and the log-likelihood of this row so far.
        self._carried = np.zeros(3 + inputs)
        self._rows = self._settled_at = self._strain = 0
        self.phase = TO_WEIGH

    @property
    def points(self) -> Floats:
        return self._inputs[: self._states]

    def condition(self, log_likelihood: Callable[[Floats], Floats], **options: int) -> None:
        """Apply a likelihood too sharp for reweighing alone."""
        points, evidence, stages = temper(
            self.points, self._weights, log_likelihood, self.random, **options
        )
        self.points[:] = points
        self._carried[-1] += evidence
        self._weights[:] = 1 / len(self._weights)
        self._strain = max(self._strain + stages - _STAGES_PER_ROW, 0)
        is_sound = np.isfinite(points).all() and self._strain < _MOST_STRAIN
        self.phase = WEIGHED if is_sound else LOST

    def advance(self, schedule: Floats, *, tempered: bool) -> Floats:
        columns = self._kernels.weighing_rows + self._kernels.foreseen_rows + 1
        out = np.full((len(schedule), columns), np.nan)
        count, done = len(self._weights), 0
        while done < len(schedule) and self.phase != LOST:
            # After a sharp measurement the cloud is still far wider than the noise, which could
            # not part the copies of a plain resampling. So it is tempered for a while longer.
            is_settling = self._rows < self._settled_at
            fewest, rows = count * _ALARM, slice(done, None)
            if is_settling:
                is_gaussian = looks_gaussian(self.points, self._weights)
                collapsed = min(_COLLAPSED * len(self.points), fewest)
                fewest, rows = (
                    count * _RESAMPLED if is_gaussian else collapsed,
                    slice(done, done + 1),
                )
            steps, self.phase = _advance(
                self._kernels, self._inputs, len(self.points), self._weights, self._generator,
                self._carried, self.phase, max(fewest, 2.0) if tempered else 0.0,
                schedule[rows], out[rows],
            )  # fmt: skip
            done, self._rows = done + steps, self._rows + steps
            if self.phase == TO_WEIGH and not is_settling:
                self._settled_at = self._rows + _SETTLING_ROWS
            elif self.phase == TO_WEIGH:
                self.condition(self._likelihood(schedule[done]))
        return out

    def _likelihood(self, row: Floats) -> Callable[[Floats], Floats]:
        kernel, rows = self._kernels.weighing, self._kernels.weighing_rows
        return lambda points: evaluate_points(kernel, row, np.ascontiguousarray(points), rows)[0]


@allocating
def _fill_normals(drawing: Kernel, generator: Floats, rows: Floats) -> None:
    drawn, count = np.empty((DRAW_ROWS, LANES)), rows.shape[1]
    blocks = 0
    for row in range(len(rows)):
        for first in range(0, count, LANES):
            if blocks % 2 == 0:
                call_kernel(drawing.address, LANES, drawing.constants, 0, generator, 0, drawn)
            copy_row(drawn, blocks % 2, 0, rows, row, first, min(LANES, count - first))
            blocks += 1


@allocating
def _resample(source: Floats, weights: Floats, uniform: float, target: Floats) -> None:
    count = len(weights)
    chosen = np.empty(count, np.int64)
    choose_systematically(weights, uniform, chosen)
    for row in range(len(target)):
        for i in range(count):
            target[row, i] = source[row, chosen[i]]
    for i in range(count):
        weights[i] = 1 / count


@compiled
def _advance(
    kernels: Kernels, inputs: Floats, states: int, weights: Floats, generator: Floats,
    carried: Floats, phase: int, collapsed: float, schedule: Floats, out: Floats,
) -> tuple[int, int]:  # fmt: skip
    """The rows done, and the phase: TO_WEIGH if it stopped at a likelihood that is too sharp."""
    count, normal = len(weights), np.empty((1, 1))
    block = np.empty((states + kernels.foreseen_rows, LANES))
    for k in range(len(schedule)):
        if phase == TO_MOVE:
            scalars = schedule[k].copy()
            for i in range(len(carried) - 1):
                scalars[i] = carried[i]
            _fill_normals(kernels.drawing, generator, inputs[states:])
            moved = evaluate(kernels.moving, scalars, inputs, kernels.moving_rows)
            for row in range(states):
                copy_row(moved, row, 0, inputs, row, 0, count)
            carried[-1] = log_evidence(weights, moved, states) if len(moved) > states else 0.0
        if kernels.foreseen_rows and phase != WEIGHED:
            foreseen = out[k, kernels.weighing_rows : -1]
            foresee(kernels.foreseeing, schedule[k], inputs[:states], weights, block, foreseen)
        seen = evaluate(kernels.weighing, schedule[k], inputs[:states], kernels.weighing_rows)
        posterior = weights.copy()
        evidence = carried[-1] + (0.0 if phase == WEIGHED else log_evidence(posterior, seen, 0))
        if not math.isfinite(evidence):
            return k, LOST
        sample_size = _sample_size(posterior)
        if sample_size < collapsed and phase != WEIGHED:
            return k, TO_WEIGH
        _summarise(seen, posterior, states, out[k])
        out[k, 3 * states], out[k, -1] = sample_size, evidence
        if sample_size < count * _RESAMPLED:
            _fill_normals(kernels.drawing, generator, normal)
            uniform = 0.5 * math.erfc(normal[0, 0] / math.sqrt(2))
            _resample(seen[1:], posterior, uniform, inputs[:states])
        else:
            for row in range(states):
                copy_row(seen, 1 + row, 0, inputs, row, 0, count)
        for i in range(count):
            weights[i] = posterior[i]
        for i in range(len(carried) - 1):
            carried[i] = schedule[k, i]
        phase = TO_MOVE
    return len(schedule), phase


@helper
def _sample_size(weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * weights[i]
    return 1 / total


@helper
def _summarise(seen: Floats, weights: Floats, states: int, out: Floats) -> None:
    # A particle without weight may have no value either, so it takes the place of a living one.
    living = 0
    while living < len(weights) - 1 and weights[living] == 0:
        living += 1
    for i in range(len(weights)):
        if weights[i] == 0:
            for row in range(len(seen)):
                seen[row, i] = seen[row, living]
    read_moments(seen, weights, states, out)
    for row in range(3 * states + 1, len(seen)):
        out[row] = 0.0
        for i in range(len(weights)):
            out[row] = max(seen[row, i], out[row])
