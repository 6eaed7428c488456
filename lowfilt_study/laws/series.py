"""A law near Gaussian: a Gaussian times a Hermite series in its own whitened coordinates.

coefficients[i, j] multiplies He_i(u) He_j(v) / √(i! j!). The Gaussian has the law's mean and
covariance, so the series starts at degree three.
"""

import math

import numpy as np

from lowfilt_study.kernels.stages import Floats
from lowfilt_study.laws.plane import Frame, locate, moments, whitening
from lowfilt_study.laws.points import helper


@helper
def _hermite(coordinates: Floats, axis: int, degree: int, factors: Floats) -> Floats:
    """The normalised polynomials up to `degree` at each point, times that point's factor."""
    count = coordinates.shape[1]
    values = np.empty((max(degree, 1) + 1, count))
    for i in range(count):
        values[0, i] = factors[i]
    for i in range(count):
        values[1, i] = factors[i] * coordinates[axis, i]
    for k in range(2, degree + 1):
        ahead, behind = 1 / math.sqrt(k), math.sqrt((k - 1) / k)
        new, last, older = values[k], values[k - 1], values[k - 2]
        for i in range(count):
            new[i] = ahead * coordinates[axis, i] * last[i] - behind * older[i]
    return values


@helper
def multiply(weights: Floats, coefficients: Floats, coordinates: Floats) -> Floats:
    """Each weight times the series at its point."""
    degree, across = coefficients.shape[0] - 1, coefficients.shape[1] - 1
    first = _hermite(coordinates, 0, degree, weights)
    second = _hermite(coordinates, 1, across, np.ones(len(weights)))
    result = weights.copy()
    for j in range(across + 1):
        for i in range(max(3 - j, 0), degree - j + 1):
            coefficient = coefficients[i, j]
            for point in range(len(weights)):
                result[point] += coefficient * first[i, point] * second[j, point]
    return result


@helper
def project(points: Floats, weights: Floats, coefficients: Floats) -> tuple[Frame, float]:
    """Fit the series to weighted points. Gives its frame and the size of its last terms."""
    degree, across = coefficients.shape[0] - 1, coefficients.shape[1] - 1
    x, y, covariance = moments(points, weights)
    frame, has_first, has_second = whitening(x, y, covariance)
    coordinates = locate(frame, points)
    first = _hermite(coordinates, 0, degree, weights)
    second = _hermite(coordinates, 1, across, np.ones(len(weights)))
    tail = 0.0
    for j in range(across + 1):
        for i in range(max(3 - j, 0), degree - j + 1):
            total = 0.0
            if (has_first or i == 0) and (has_second or j == 0):
                for point in range(len(weights)):
                    total += first[i, point] * second[j, point]
            coefficients[i, j] = total
            if i + j >= max(degree - 1, 4):
                tail += total * total
    return frame, math.sqrt(tail)
