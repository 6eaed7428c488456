"""Bayes' recursion in one or two dimensions, by quadrature on the simulation's own step.

While the law is near Gaussian it is a Hermite series, updated on Gauss–Hermite nodes placed where
the measurement will leave it. When the series' last terms grow, or a measurement is very sharp, the
law moves to a lattice; it returns when a series fits it again.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lowfilt_study.kernels.cache import Kernel, compiled
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.laws import lattice, series
from lowfilt_study.laws.plane import (
    Frame,
    Symmetric,
    locate,
    moments,
    narrowed,
    place,
    pulled_back,
    whitening,
    within,
)
from lowfilt_study.laws.points import (
    copy_row,
    evaluate,
    heavier_than,
    helper,
    mean_of,
    read_moments,
    reweigh,
)

SERIES, ROUGH_SERIES, LATTICE, LOST = range(4)
# Two means, two variances, two skewnesses.
COLUMNS = 6
_WEIGHING_ROWS = 7


class Kernels(NamedTuple):
    weighing: Kernel
    moving: Kernel
    informing: Kernel
    spreading: Kernel


class Resolution(NamedTuple):
    degree: int
    # Gauss–Hermite nodes along each axis of the state, and of the noise.
    nodes: int
    noise_nodes: int
    # The largest tail with which the series is kept.
    roughness: float
    # The lattice: a cell's size in local standard deviations, and the lightest cell kept.
    spacing: float
    cutoff: float


class Rule(NamedTuple):
    resolution: Resolution
    dimensions: int
    nodes: Floats
    weights: Floats
    noises: Floats
    noise_weights: Floats


class Law(NamedTuple):
    """As a series, `width` is its frame. On the lattice, it is the local width about the mean."""

    form: int
    width: Frame
    coefficients: Floats
    lattice: Frame
    cells: Floats
    masses: Floats


def _gauss_hermite(count: int, dimensions: int, rows: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    grid = np.array(list(itertools.product(range(count), repeat=dimensions))).T
    padded = np.zeros((rows, grid.shape[1]))
    padded[:dimensions] = nodes[grid]
    return padded, (weights / weights.sum())[grid].prod(axis=0)


@cache
def make_rule(resolution: Resolution, dimensions: int, noises: int) -> Rule:
    # A line is cheap, so it gets twice the nodes.
    nodes = _gauss_hermite(resolution.nodes * (3 - dimensions), dimensions, 2)
    noise = _gauss_hermite(resolution.noise_nodes * (3 - dimensions) if noises == 1
                           else resolution.noise_nodes, noises, noises)  # fmt: skip
    return Rule(resolution, dimensions, *nodes, *noise)


def first_law(rule: Rule, mean: Floats, covariance: Floats) -> Law:
    x, y = np.pad(mean, (0, 2 - len(mean))).tolist()
    (p, q), (_, r) = np.pad(covariance, (0, 2 - len(mean))).tolist()
    frame = tuple(map(float, whitening.py_func(x, y, (p, q, r))[0]))
    terms = rule.resolution.degree + 1
    coefficients = np.zeros((terms, terms if rule.dimensions == 2 else 1))
    # Rough, since only the lattice would find a second mode under a wide initial law.
    return Law(ROUGH_SERIES, frame, coefficients, frame, np.empty((2, 0)), np.empty(0))  # type: ignore[arg-type]


@helper
def _update_on_nodes(kernels: Kernels, rule: Rule, law: Law, row: Floats) -> tuple[Floats, Floats]:
    """The outputs of `weighing` and the posterior weights; none if the nodes do not suit."""
    width, centre = law.width, np.empty((2, 1))
    centre[0, 0], centre[1, 0] = width[0], width[1]
    local = evaluate(kernels.informing, row, centre, 6)
    posterior = narrowed(
        pulled_back((local[0, 0], local[1, 0], local[2, 0]), width),
        width[2] * local[3, 0] + width[3] * local[4, 0],
        width[5] * local[4, 0],
    )
    if not posterior[2] * posterior[5] > 1 / 3:
        return centre, np.empty(0)
    coordinates = place(posterior, rule.nodes)
    seen = evaluate(kernels.weighing, row, place(width, coordinates), _WEIGHING_ROWS)
    for i in range(len(rule.weights)):
        drawn = rule.nodes[0, i] ** 2 + rule.nodes[1, i] ** 2
        seen[0, i] += 0.5 * (drawn - coordinates[0, i] ** 2 - coordinates[1, i] ** 2)
    weights = series.multiply(rule.weights, law.coefficients, coordinates)
    if not (reweigh(weights, seen, 0) and math.isfinite(mean_of(seen, 0, weights))):
        return centre, np.empty(0)
    u, v, spread = moments(rule.nodes, weights)
    misplaced = u * u + v * v + (spread[0] + spread[2] - rule.dimensions) ** 2
    return seen, weights if misplaced < 0.25 else np.empty(0)


@helper
def _update_on_lattice(
    kernels: Kernels, rule: Rule, law: Law, row: Floats
) -> tuple[Floats, Floats, Symmetric]:
    frame, cells, masses, spacing = law.lattice, law.cells, law.masses, rule.resolution.spacing
    if law.form != LATTICE:
        local = evaluate(kernels.informing, row, place(law.width, rule.nodes), 6)
        p, q = mean_of(local, 0, rule.weights), mean_of(local, 1, rule.weights)
        r = mean_of(local, 2, rule.weights)
        turn = lattice.aligned(
            law.width, (p, q, r) if p + r < math.inf else (0.0, 0.0, 0.0), spacing
        )
        radius = math.sqrt(-2 * math.log(rule.resolution.cutoff)) / spacing
        frame, cells = within(law.width, turn), lattice.disc(radius, rule.dimensions)
        coordinates, masses = place(turn, cells), np.empty(cells.shape[1])
        for i in range(len(masses)):
            masses[i] = math.exp(-0.5 * (coordinates[0, i] ** 2 + coordinates[1, i] ** 2))
        masses = series.multiply(masses, law.coefficients, coordinates)
        for i in range(len(masses)):
            masses[i] = max(masses[i], 0.0)
    points, weights, information = lattice.resolve(
        kernels.informing, row, frame, cells, masses, spacing, rule.dimensions
    )
    seen = evaluate(kernels.weighing, row, points, _WEIGHING_ROWS)
    if not reweigh(weights, seen, 0):
        return seen, np.empty(0), information
    seen, weights = heavier_than(seen, weights, rule.resolution.cutoff)
    weights /= weights.sum()
    return seen, weights, information


@helper
def _move(
    kernels: Kernels, rule: Rule, row: Floats, seen: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Every point under every node of the noise."""
    count, noises = len(weights), len(rule.noises)
    inputs = np.empty((2 + noises, count * len(rule.noise_weights)))
    masses = np.empty(inputs.shape[1])
    for node in range(len(rule.noise_weights)):
        first = np.uint64(node * count)
        for axis in range(2):
            copy_row(seen, 1 + axis, 0, inputs, axis, node * count, count)
        for noise in range(noises):
            value = rule.noises[noise, node]
            for i in range(np.uint64(count)):
                inputs[2 + noise, first + i] = value
        share = rule.noise_weights[node]
        for i in range(np.uint64(count)):
            masses[first + i] = share * weights[i]
    return evaluate(kernels.moving, row, inputs, 2), masses


@helper
def _step(kernels: Kernels, rule: Rule, law: Law, row: Floats, out: Floats) -> Law:
    seen, weights, information = law.cells, np.empty(0), (0.0, 0.0, 0.0)
    if law.form == SERIES:
        seen, weights = _update_on_nodes(kernels, rule, law, row)
    on_lattice = len(weights) == 0
    if on_lattice:
        seen, weights, information = _update_on_lattice(kernels, rule, law, row)
    if len(weights) == 0:
        return Law(LOST, law.width, law.coefficients, law.lattice, law.cells, law.masses)
    read_moments(seen, weights, 2, out)
    points, masses = _move(kernels, rule, row, seen, weights)
    whole, tail = series.project(points, masses, law.coefficients)
    # A margin on the way back, so that the law does not change form at every step.
    is_smooth = tail < rule.resolution.roughness * (0.5 if on_lattice else 1.0)
    if is_smooth or not on_lattice:
        form = SERIES if is_smooth else ROUGH_SERIES
        return Law(form, whole, law.coefficients, law.lattice, law.cells, law.masses)
    moves = evaluate(kernels.spreading, row, seen[1:3], 7)
    local = lattice.next_width(law.width, information, moves, weights)
    width = whitening(whole[0], whole[1], local)[0]
    if width[2] * width[5] > whole[2] * whole[5]:
        width = whole
    frame = within(width, lattice.aligned(width, information, rule.resolution.spacing))
    cells, masses = lattice.deposit(locate(frame, points), masses, rule.dimensions)
    return Law(LATTICE, width, law.coefficients, frame, cells, masses)


@compiled
def advance(kernels: Kernels, rule: Rule, law: Law, schedule: Floats, out: Floats) -> Law:
    """Take the law through each row of the schedule. `out` is left as it is once the law is lost."""
    for k in range(len(schedule)):
        if law.form != LOST:
            law = _step(kernels, rule, law, schedule[k], out[k])
    return law
