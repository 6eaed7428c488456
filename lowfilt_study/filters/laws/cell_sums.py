"""Any law of one or two states, as a sum of *cells*: small normal laws on a grid that follows it.

A cell that a measurement or the motion would bend out of shape is first cut into narrower ones.
Cells of one size that fall in one square of that size's grid are joined. Both keep the mean and the
covariance. So the grid is fine at a sharp edge or peak, coarse in a long tail, and absent between
two modes.

A law is an array with a column for each cell, whose rows are those of `cell_programs`.
"""

import math
from typing import NamedTuple

import numpy as np

from lowfilt_study.filters.laws.cell_programs import (
    CUT,
    HIDDEN,
    IS_STRAINED,
    LOG,
    MEAN,
    NARROWER,
    NOTHING,
    PIECE,
    SQUARE_ROWS,
    STRAIN,
    WEIGHT,
)
from lowfilt_study.filters.laws.points import allocating, copy_row, evaluate, helper, mean_of
from lowfilt_study.kernels.cache import Kernel
from lowfilt_study.kernels.intrinsics import exp
from lowfilt_study.kernels.jit import compiled
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.distributions import narrower

# Out to five standard deviations.
_SHARES, _OFFSETS = narrower(NARROWER, 5.0)
# So many cuts span any range of floats in use.
_MOST_ROUNDS = 60
# Knuth's multiplier, which spreads whole numbers evenly over a table.
_MIXER = 6364136223846793005


class Fineness(NamedTuple):
    # A cell is cut if its share of the law, times its strain squared, is over this.
    tolerance: float
    # Or if its share is over this, since one normal law can hold no skew.
    heaviest: float
    # Of the grid, in a cell's standard deviations; and between the pieces of a noise.
    pitch: float
    stride: float
    # Of a cell that is kept, and the most that are.
    least_share: float
    most_cells: int


class Kernels(NamedTuple):
    weighing: Kernel
    moving: Kernel
    judging: Kernel
    squaring: Kernel


class Grid(NamedTuple):
    kernels: Kernels
    fineness: Fineness
    pieces: int
    # Of each state, or 0.
    periods: Floats
    # The scalars of `squaring`.
    scales: Floats


@allocating
def _joined(grid: Grid, cells: Floats) -> Floats:
    n, count = len(grid.periods), cells.shape[1]
    squares, size, found = evaluate(grid.kernels.squaring, grid.scales, cells, SQUARE_ROWS), 64, 0
    while size < 2 * count:
        size *= 2
    slots, keys = np.zeros(size, np.uint32), np.empty(count, np.int64)
    places, weights = np.empty(count, np.uint32), cells[WEIGHT]
    for i in range(count):
        keys[i] = np.int64(cells[PIECE, i])
    for row in range(SQUARE_ROWS if n > 1 else 2):
        for i in range(count):
            keys[i] = (keys[i] ^ (keys[i] >> 29) ^ np.int64(squares[row, i])) * _MIXER + 1
    for i in range(count):
        key = keys[i]
        slot = (key >> 32) & (size - 1)
        while slots[slot] and keys[slots[slot] - 1] != key:
            slot = (slot + 1) & (size - 1)
        if not slots[slot]:
            keys[found], slots[slot], found = key, found + 1, found + 1
        places[i] = slots[slot] - 1
    joined = np.zeros((len(cells), found))
    for i in range(count):
        joined[WEIGHT, places[i]] += weights[i]
        joined[PIECE, places[i]] = cells[PIECE, i]
    shares = squares[0]
    for i in range(count):
        shares[i] = weights[i] / joined[WEIGHT, places[i]]
    for row in range(STRAIN, len(cells)):
        sums, values = joined[row], cells[row]
        for i in range(count):
            sums[places[i]] += shares[i] * values[i]
    for a in range(n):
        for b in range(n):
            x, y, sums = cells[MEAN + a], cells[MEAN + b], joined[MEAN + n + a * n + b]
            x_mean, y_mean = joined[MEAN + a], joined[MEAN + b]
            for i in range(count):
                at = places[i]
                sums[at] += shares[i] * (x[i] - x_mean[at]) * (y[i] - y_mean[at])
    return joined


@allocating
def _thinned(grid: Grid, cells: Floats, variances: Floats) -> Floats:
    """Joined, and ever more roughly while they are too many."""
    scales, least = grid.scales, 1e-4
    cells = _joined(grid, cells)
    while cells.shape[1] > grid.fineness.most_cells:
        scales[0], least = scales[0] * 1.2, least * 2
        for a in range(len(variances)):
            scales[1 + a] = least * math.sqrt(variances[a])
        cells = _joined(grid, cells)
    scales[0], scales[1], scales[2] = grid.fineness.pitch, 0.0, 0.0
    return cells


@allocating
def _cut(n: int, cells: Floats, outcomes: Floats, is_cut: Floats, count: int) -> Floats:
    narrow, at = np.zeros((len(cells), count, len(_SHARES))), 0
    for i in range(cells.shape[1]):
        if not is_cut[i]:
            continue
        weight, piece = cells[WEIGHT, i], cells[PIECE, i]
        for k in range(len(_SHARES)):
            narrow[WEIGHT, at, k], narrow[PIECE, at, k] = max(weight * _SHARES[k], 1e-280), piece
        for a in range(n):
            mean, along = cells[MEAN + a, i], outcomes[CUT + a, i]
            for k in range(len(_SHARES)):
                narrow[MEAN + a, at, k] = mean + _OFFSETS[k] * along
            for b in range(n):
                row = MEAN + n + a * n + b
                left = cells[row, i] - (1 - NARROWER**2) * (along * outcomes[CUT + b, i])
                for k in range(len(_SHARES)):
                    narrow[row, at, k] = left
        at += 1
    return narrow.reshape(len(cells), count * len(_SHARES))


@allocating
def _kept(first: Floats, is_dropped: Floats, count: int, added: Floats) -> Floats:
    """So many columns of the first, and then all that are added."""
    both = np.empty((len(first), count + added.shape[1]))
    places, at = np.empty(count + 1, np.uint32), 0
    for i in range(first.shape[1]):
        places[at], at = i, at + (not is_dropped[i])
    for row in range(len(first)):
        for i in range(count):
            both[row, i] = first[row, places[i]]
        copy_row(added, row, 0, both, row, count, added.shape[1])
    return both


@allocating
def _stepped(
    grid: Grid, step: Kernel, row: Floats, cells: Floats, heaviest: float
) -> tuple[Floats, Floats, float]:
    """Cut the cells until none that matters is strained.

    Gives them, their outcomes with each one's share as its LOG, and the log of the whole factor.
    """
    n, fineness = len(grid.periods), grid.fineness
    outcomes, rounds = evaluate(step, row, cells, len(cells) + CUT + 3 * n), 0
    while True:
        count, top, mass, total, cuts = cells.shape[1], NOTHING / 2, 0.0, 0.0, 0
        seen, hidden, is_cut = np.empty(count), np.empty(count), np.empty(count)
        for i in range(count):
            top = max(top, outcomes[LOG, i], outcomes[HIDDEN, i])
        for i in range(count):
            seen[i], hidden[i] = exp(outcomes[LOG, i] - top), exp(outcomes[HIDDEN, i] - top)
            mass, total = mass + seen[i], total + max(seen[i], hidden[i])
        has_room = rounds < _MOST_ROUNDS and count < 16 * fineness.most_cells * grid.pieces
        for i in range(count):
            strain, allowed = outcomes[CUT + n + STRAIN, i], fineness.tolerance * total
            is_heavy = (seen[i] * strain * strain > allowed) | (seen[i] > heaviest * total)
            is_cut[i] = has_room & (
                (is_heavy & (outcomes[IS_STRAINED, i] > 0)) | (hidden[i] > allowed)
            )
            cuts += is_cut[i] > 0
        if not cuts:
            for i in range(count):
                outcomes[LOG, i] = seen[i] / mass
            return cells, outcomes, top + math.log(mass)
        narrow, rounds = _joined(grid, _cut(n, cells, outcomes, is_cut, cuts)), rounds + 1
        cells = _kept(cells, is_cut, count - cuts, narrow)
        outcomes = _kept(outcomes, is_cut, count - cuts, evaluate(step, row, narrow, len(outcomes)))


@allocating
def _after(grid: Grid, outcomes: Floats) -> Floats:
    """The cells that are worth keeping. Below each, its mean and variances where they are read."""
    first, count = CUT + len(grid.periods), 0
    for i in range(outcomes.shape[1]):
        outcomes[first + WEIGHT, i] = outcomes[LOG, i]
        outcomes[HIDDEN, i] = not outcomes[LOG, i] > grid.fineness.least_share
        count += not outcomes[HIDDEN, i]
    return _kept(outcomes[first:], outcomes[HIDDEN], count, np.empty((0, 0)))


@helper
def _read(periods: Floats, after: Floats, out: Floats) -> None:
    """Angles are first brought to the turn of their mean."""
    n, weights = len(periods), after[WEIGHT]
    for a in range(n):
        row, total, sine, cosine = len(after) - 2 * n + a, 0.0, 0.0, 0.0
        for i in range(len(weights) if periods[a] else 0):
            angle = after[row, i] * (2 * math.pi / periods[a])
            sine, cosine = (
                sine + weights[i] * math.sin(angle),
                cosine + weights[i] * math.cos(angle),
            )
        for i in range(len(weights) if periods[a] else 0):
            turns = math.floor(
                after[row, i] / periods[a] - math.atan2(sine, cosine) / (2 * math.pi) + 0.5
            )
            after[row, i] -= turns * periods[a]
            after[MEAN + a, i] -= turns * periods[a]
        for weight in weights:
            total += weight
        mean, second, third = mean_of(after, row, weights) / total, 0.0, 0.0
        for i in range(len(weights)):
            offset, variance = after[row, i] - mean, after[row + n, i]
            second += weights[i] / total * (offset * offset + variance)
            third += weights[i] / total * offset * (offset * offset + 3 * variance)
        out[a], out[n + a] = mean, second
        out[2 * n + a] = third / (second * math.sqrt(second)) if second > 0 else 0.0


@allocating
def _with_each_piece(cells: Floats, pieces: int) -> Floats:
    count = cells.shape[1]
    each = np.empty((len(cells), count * pieces))
    for row in range(len(cells)):
        for piece in range(pieces):
            for i in range(count):
                each[row, piece * count + i] = piece if row == PIECE else cells[row, i]
    return each


@compiled
def follow_cells(grid: Grid, cells: Floats, schedule: Floats, out: Floats) -> Floats:
    """Each row of `out` gets the moments, and if it has room, the outputs of JUDGING.

    Gives the cells for the next row. If the law is lost there are none.
    """
    n, rows = len(grid.periods), len(cells)
    for k in range(len(schedule)):
        row, variances = schedule[k], out[k, n : 2 * n]
        cells, outcomes, evidence = _stepped(
            grid, grid.kernels.weighing, row, cells, grid.fineness.heaviest
        )
        if not evidence > NOTHING / 4:
            return np.empty((rows, 0))
        if out.shape[1] > 3 * n:
            innovation_moments = evaluate(
                grid.kernels.judging, row, cells, out.shape[1] - 3 * n - 1
            )
            for column in range(len(innovation_moments)):
                out[k, 3 * n + column] = mean_of(innovation_moments, column, cells[WEIGHT])
            out[k, -1] = evidence
        after = _after(grid, outcomes)
        _read(grid.periods, after, out[k])
        cells = _with_each_piece(_thinned(grid, after[:rows], variances), grid.pieces)
        cells = _thinned(
            grid,
            _after(grid, _stepped(grid, grid.kernels.moving, row, cells, 2.0)[1])[:rows],
            variances,
        )
    return cells
