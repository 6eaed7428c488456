"""Bayes' recursion in one or two dimensions, by quadrature on the simulation's own step.

While the law is near Gaussian it is a Hermite series, updated on Gauss–Hermite nodes placed where
the measurement will leave it. When the series' last terms grow, or a nonlinear measurement is very
sharp, the law moves to a lattice; it returns when a series fits it again.
"""

import math

import numpy as np

from lowfilt_study.kernels.cache import compiled
from lowfilt_study.kernels.stages import Floats, table
from lowfilt_study.laws import lattice, series
from lowfilt_study.laws.plane import (
    Frame,
    locate,
    moments,
    narrowed,
    pulled_back,
    whitening,
    within,
)
from lowfilt_study.laws.points import (
    allocating,
    evaluate,
    evaluate_into,
    heavier_than,
    helper,
    mean_of,
    read_moments,
    reweigh,
)
from lowfilt_study.laws.rule import INFORMING_ROWS, WEIGHING_ROWS, Kernels, Rule, move

# A rough series is one that must move to the lattice before it is updated.
SERIES, ROUGH_SERIES, LATTICE, LOST = range(4)
# Two means, two variances, two skewnesses.
COLUMNS = 6
_UNIT = (0.0, 0.0, 1.0, 0.0, 0.0, 1.0)


class Law:
    """One path's law. `is_linear_sensor` promises that no measurement splits a mode in two."""

    def __init__(
        self, kernels: Kernels, rule: Rule, mean: Floats, covariance: Floats, is_linear_sensor: bool
    ) -> None:
        self._kernels, self._rule = kernels, rule
        x, y = [*mean.tolist(), 0.0][:2]
        p, q, r = covariance[np.triu_indices(2)] if len(mean) == 2 else (covariance[0, 0], 0, 0)
        # As a series, its frame. On the lattice, the local width about the mean.
        self._width = tuple(map(float, whitening.py_func(x, y, (p, q, r))[0]))
        self._scalars = np.zeros(series.FRAMES + len(rule.series.terms))
        self._block = table(24 + len(rule.series.terms))
        self._lattice = (self._width, np.empty((2, 0)), np.empty(0))
        self._least_area = 0.0 if is_linear_sensor else 1 / 3
        self.form = SERIES if is_linear_sensor else ROUGH_SERIES

    def advance(self, schedule: Floats) -> Floats:
        """The moments after each row of the schedule; NaN once the law is lost."""
        out, done = np.full((len(schedule), COLUMNS), np.nan), 0
        while done < len(schedule) and self.form != LOST:
            shared = (
                self._kernels, self._rule, self._width, self._scalars, self._block,
                schedule[done:], out[done:],
            )  # fmt: skip
            if self.form == SERIES:
                steps, self.form, self._width = _follow_series(*shared, self._least_area)
            else:
                steps, self.form, self._width, self._lattice = _follow_lattice(
                    *shared, self.form, self._lattice
                )
            done += steps
        return out


@compiled
def _follow_series(
    kernels: Kernels, rule: Rule, width: Frame, scalars: Floats, block: Floats, schedule: Floats,
    out: Floats, least_area: float,
) -> tuple[int, int, Frame]:  # fmt: skip
    """Go on while the series holds. Gives the rows done, the law's form and its frame."""
    count = rule.nodes.shape[1]
    return _series_steps(
        kernels, rule, width, scalars, block, schedule, out, least_area,
        np.empty((2, 1)), np.empty((INFORMING_ROWS, 1)), np.empty((3, count)),
        np.empty((WEIGHING_ROWS, count)), np.empty((3, count * rule.noise_weights.size)),
    )  # fmt: skip


@helper
def _series_steps(
    kernels: Kernels, rule: Rule, width: Frame, scalars: Floats, block: Floats, schedule: Floats,
    out: Floats, least_area: float, centre: Floats, local: Floats, points: Floats, seen: Floats,
    cloud: Floats,
) -> tuple[int, int, Frame]:  # fmt: skip
    weights = points[2]
    for k in range(len(schedule)):
        row, centre[0, 0], centre[1, 0] = schedule[k], width[0], width[1]
        evaluate_into(kernels.informing, row, centre, block, local)
        posterior = narrowed(
            pulled_back((local[0, 0], local[1, 0], local[2, 0]), width),
            width[2] * local[3, 0] + width[3] * local[4, 0],
            width[5] * local[4, 0],
        )
        if not posterior[2] * posterior[5] > least_area:
            return k, ROUGH_SERIES, width
        series.sample(rule.series, scalars, width, posterior, rule.nodes, block, points)
        evaluate_into(kernels.weighing, row, points[:2], block, seen)
        if not (reweigh(weights, seen, 0) and math.isfinite(mean_of(seen, 0, weights))):
            return k, ROUGH_SERIES, width
        # The nodes suit the posterior if it is near standard in their coordinates.
        u, v, spread = moments(rule.nodes, weights)
        if not u * u + v * v + (spread[0] + spread[2] - rule.dimensions) ** 2 < 0.25:
            return k, ROUGH_SERIES, width
        read_moments(seen, weights, 2, out[k])
        move(kernels.moving, rule, row, seen, weights, block, cloud)
        width, tail = series.project(rule.series, cloud, block, scalars)
        if not tail < rule.resolution.roughness:
            return k + 1, ROUGH_SERIES, width
    return len(schedule), SERIES, width


@allocating
def _onto_lattice(
    kernels: Kernels, rule: Rule, width: Frame, scalars: Floats, block: Floats, row: Floats
) -> tuple[Frame, Floats, Floats]:
    points = np.empty_like(rule.nodes)
    series.sample(rule.series, scalars, width, _UNIT, rule.nodes, block, points)
    local = evaluate(kernels.informing, row, points[:2], INFORMING_ROWS)
    p, q, r = (
        mean_of(local, 0, points[2]),
        mean_of(local, 1, points[2]),
        mean_of(local, 2, points[2]),
    )
    information = (p, q, r) if p + r < math.inf else (0.0, 0.0, 0.0)
    turn = lattice.aligned(width, information, rule.resolution.spacing)
    points = np.empty_like(rule.disc)
    series.sample(rule.series, scalars, width, turn, rule.disc, block, points)
    for i in range(points.shape[1]):
        points[2, i] = max(points[2, i], 0.0)
    return within(width, turn), rule.disc[:2], points[2]


@compiled
def _follow_lattice(
    kernels: Kernels, rule: Rule, width: Frame, scalars: Floats, block: Floats, schedule: Floats,
    out: Floats, form: int, grid: tuple[Frame, Floats, Floats],
) -> tuple[int, int, Frame, tuple[Frame, Floats, Floats]]:  # fmt: skip
    """Go on until a series fits again, or for as much work as Ctrl-C can wait for."""
    spacing, dimensions, work = rule.resolution.spacing, rule.dimensions, 0
    if form != LATTICE:
        grid = _onto_lattice(kernels, rule, width, scalars, block, schedule[0])
    for k in range(len(schedule)):
        row = schedule[k]
        points, weights, information = lattice.resolve(
            kernels.informing, row, grid[0], grid[1], grid[2], spacing, dimensions
        )
        seen = evaluate(kernels.weighing, row, points, WEIGHING_ROWS)
        if not reweigh(weights, seen, 0):
            return k, LOST, width, grid
        seen, weights = heavier_than(seen, weights, rule.resolution.cutoff)
        read_moments(seen, weights, 2, out[k])
        cloud = np.empty((3, len(weights) * rule.noise_weights.size))
        move(kernels.moving, rule, row, seen, weights, block, cloud)
        whole, tail = series.project(rule.series, cloud, block, scalars)
        # A margin on the way back, so that the law does not change form at every step.
        if tail < rule.resolution.roughness / 2:
            return k + 1, SERIES, whole, grid
        spreading = evaluate(kernels.spreading, row, seen[1:3], 7)
        local = lattice.next_width(width, information, spreading, weights)
        width = whitening(whole[0], whole[1], local)[0]
        if width[2] * width[5] > whole[2] * whole[5]:
            width = whole
        frame = within(width, lattice.aligned(width, information, spacing))
        coordinates = np.empty((2, cloud.shape[1]))
        locate(frame, cloud, coordinates)
        cells, masses = lattice.deposit(coordinates, cloud[2], dimensions)
        grid, work = (frame, cells, masses), work + cloud.shape[1]
        if work > 5_000_000:
            return k + 1, LATTICE, width, grid
    return len(schedule), LATTICE, width, grid
