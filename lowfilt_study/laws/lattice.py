"""A law of any shape: weights on the occupied cells of a lattice that moves and scales with it.

The lattice is a frame, and cells are whole coordinates in it. Its spacing follows the law's local
width, which a Riccati equation averaged over the law gives, so separate modes stay resolved.
"""

import math

import numpy as np

from lowfilt_study.kernels.cache import Kernel
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.laws.plane import (
    Frame,
    Symmetric,
    covariance_of,
    narrowed,
    place,
    pulled_back,
    within,
)
from lowfilt_study.laws.points import evaluate, heavier_than, helper, mean_of, reweigh

MOST_CELLS = 100_000
_TILE, _STENCIL = 16, 6
_FARTHEST = 2.0**30
# Six-point interpolation half way between cells, by distance in half cells.
_HALVING = ((0.0, 256.0), (1.0, 150.0), (-1.0, 150.0), (3.0, -25.0), (-3.0, -25.0), (5.0, 3.0),
            (-5.0, 3.0))  # fmt: skip


@helper
def disc(radius: float, dimensions: int) -> Floats:
    reach = int(radius)
    across = reach if dimensions == 2 else 0
    cells, inside = np.empty((2, (2 * reach + 1) * (2 * across + 1))), 0
    for j in range(-across, across + 1):
        for i in range(-reach, reach + 1):
            cells[0, inside], cells[1, inside] = i, j
            inside += i * i + j * j <= radius * radius
    return cells[:, :inside].copy()


@helper
def aligned(width: Frame, information: Symmetric, spacing: float) -> Frame:
    """Cells in the coordinates of `width`, turned so that the sensor narrows one axis only."""
    p, q, r = pulled_back(information, width)
    angle = 0.5 * math.atan2(2 * q, p - r)
    cosine, sine = spacing * math.cos(angle), spacing * math.sin(angle)
    return 0.0, 0.0, cosine, sine, -sine, cosine


@helper
def _lagrange(x: float) -> tuple[float, float, float, float, float, float]:
    """Weights at −2 … 3 that keep the moments of a mass at x up to the fifth."""
    a, b, c, d, e, f = x + 2, x + 1, x, x - 1, x - 2, x - 3
    ab, cd, ef = a * b, c * d, e * f
    return (
        b * cd * ef * (-1 / 120), a * cd * ef * (1 / 24), ab * d * ef * (-1 / 12),
        ab * c * ef * (1 / 12), ab * cd * f * (-1 / 24), ab * cd * e * (1 / 120),
    )  # fmt: skip


@helper
def _tile_at(
    i: int, j: int, index: dict[int, int], tiles: list[Floats], corners: list[tuple[int, int]]
) -> int:
    key = (i << 32) + j
    if key not in index:
        index[key] = len(tiles)
        tiles.append(np.zeros_like(tiles[0]))
        corners.append((i, j))
    return index[key]


@helper
def deposit(coordinates: Floats, masses: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """Share each mass among the cells around it. Cells left negative are dropped."""
    side = _TILE + _STENCIL - 1
    tall = _STENCIL if dimensions == 2 else 1
    # Tiles overlap by a margin, which is folded into their neighbours afterwards.
    index, corners = {0: 0}, [(0, 0)]
    tiles = [np.zeros((side if dimensions == 2 else 1, side))]
    tile, current = tiles[0], (0, 0)
    for point in range(len(masses)):
        u, v = coordinates[0, point], coordinates[1, point] if dimensions == 2 else 2.0
        if not (abs(u) < _FARTHEST and abs(v) < _FARTHEST):
            continue
        i, j = math.floor(u) - 2, math.floor(v) - 2
        if (i // _TILE, j // _TILE) != current:
            current = (i // _TILE, j // _TILE)
            tile = tiles[_tile_at(current[0], current[1], index, tiles, corners)]
        along, across = _lagrange(u - i - 2), _lagrange(v - j - 2)
        left, top = np.uint64(i % _TILE), np.uint64(j % _TILE)
        for row in range(tall):
            share = masses[point] * (across[row] if dimensions == 2 else 1.0)
            for column in range(_STENCIL):
                tile[top + np.uint64(row), left + np.uint64(column)] += share * along[column]
    for number in range(len(tiles)):
        tile, (i, j) = tiles[number], corners[number]
        for right, down in ((1, 0), (0, 1), (1, 1)):
            if down and dimensions == 1:
                continue
            neighbour = tiles[_tile_at(i + right, j + down, index, tiles, corners)]
            for row in range(_STENCIL - 1 if down else min(_TILE, len(tile))):
                for column in range(_STENCIL - 1 if right else _TILE):
                    neighbour[row, column] += tile[row + down * _TILE, column + right * _TILE]
    cells, count = np.empty((3, len(tiles) * _TILE * min(_TILE, len(tile)))), 0
    for number in range(len(tiles)):
        tile, (i, j) = tiles[number], corners[number]
        for row in range(min(_TILE, len(tile))):
            for column in range(_TILE):
                if tile[row, column] > 0:
                    cells[0, count], cells[1, count] = i * _TILE + column, j * _TILE + row
                    cells[2, count] = tile[row, column]
                    count += 1
    return heavier_than(cells[:2], cells[2, :count], 1e-14)


@helper
def _halved(cells: Floats, masses: Floats, axis: int, dimensions: int) -> tuple[Floats, Floats]:
    children = np.empty((2, len(_HALVING) * len(masses)))
    shares, child = np.empty(children.shape[1]), 0
    for i in range(len(masses)):
        for offset, share in _HALVING:
            children[axis, child] = 2 * cells[axis, i] + offset
            children[1 - axis, child] = cells[1 - axis, i]
            shares[child] = masses[i] * share / 512
            child += 1
    return deposit(children, shares, dimensions)


@helper
def resolve(
    informing: Kernel, row: Floats, frame: Frame, cells: Floats, masses: Floats, spacing: float,
    dimensions: int,
) -> tuple[Floats, Floats, Symmetric]:  # fmt: skip
    """Halve the cells until they resolve the likelihood, dropping those that it rules out.

    Gives the points, their prior masses, and the measurement's mean information; no points if too
    many are needed.
    """
    first = second = spacing * spacing
    while 0 < len(masses) <= MOST_CELLS and first * second > 1e-60:
        points = place(frame, cells)
        local = evaluate(informing, row, points, 6)
        for i in range(len(masses)):
            p, _, r = pulled_back((local[0, i], local[1, i], local[2, i]), frame)
            # The likelihood blurred by the cell's size, so that no cell is ruled out too soon.
            local[5, i] *= -0.5 / (1 + p + r)
            if not p + r < math.inf:
                local[0, i] = local[1, i] = local[2, i] = 0.0
        blurred = masses.copy()
        if not reweigh(blurred, local, 5):
            break
        information = (
            mean_of(local, 0, blurred), mean_of(local, 1, blurred), mean_of(local, 2, blurred),
        )  # fmt: skip
        p, _, r = pulled_back(information, frame)
        if max(first + p, second + r) <= 2 * spacing * spacing:
            return points, masses, information
        largest = blurred.max()
        for i in range(len(masses)):
            masses[i] *= blurred[i] > 1e-13 * largest
        cells, masses = heavier_than(cells, masses, 0.0)
        axis = 0 if first + p >= second + r else 1
        cells, masses = _halved(cells, masses, axis, dimensions)
        a, b = (0.5, 1.0) if axis == 0 else (1.0, 0.5)
        frame = within(frame, (0.0, 0.0, a, 0.0, 0.0, b))
        first, second = first * a * a, second * b * b
    return np.empty((2, 0)), np.empty(0), (0.0, 0.0, 0.0)


@helper
def next_width(width: Frame, information: Symmetric, moves: Floats, weights: Floats) -> Symmetric:
    """One Riccati step of the local covariance; `moves` is from `programs.spreading`."""
    p, q, r = covariance_of(within(width, narrowed(pulled_back(information, width), 0.0, 0.0)))
    xx = xy = yy = 0.0
    for i in range(len(weights)):
        rows = (0.0, 0.0, moves[0, i], moves[1, i], moves[2, i], moves[3, i])
        moved = pulled_back((p, q, r), rows)
        xx += weights[i] * (moved[0] + moves[4, i])
        xy += weights[i] * (moved[1] + moves[5, i])
        yy += weights[i] * (moved[2] + moves[6, i])
    return xx, xy, yy
