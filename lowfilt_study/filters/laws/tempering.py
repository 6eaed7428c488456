"""Conditioning particles on a sharp likelihood in stages, so that they do not collapse to one.

Each stage applies as much of the likelihood as keeps half the sample, resamples, and spreads the
copies with Metropolis moves. Those need the prior's density, and take it to be Gaussian. So a cloud
of another shape is first cut into parts that are, and each part keeps the weight that it earns.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, logsumexp

from lowfilt_study.filters.laws.points import resampled
from lowfilt_study.kernels.stages import Floats

# A stage narrows the cloud about threefold, so these span any range of floats in use.
_MOST_STAGES = 100
# With a third of the moves accepted, 97% of the copies have then moved.
_SWEEPS = 8
# Each cut doubles the parts, and a part needs some particles for each entry of its covariance.
_MOST_CUTS, _FEWEST_PER_STATE = 3, 8
# The chance that a Gaussian cloud has a particle far enough out to pass for another mode.
_FALSE_MODE = 1e-3
_NO_VALUE = -1e300

LogLikelihood = Callable[[Floats], Floats]


class Tempered(NamedTuple):
    # Equally weighted points of the posterior; NaN if there are none.
    points: Floats
    # The log of the likelihood's mean under the prior.
    log_evidence: float
    stages: int


def temper(
    points: Floats, weights: Floats, log_likelihood: LogLikelihood, random: np.random.Generator,
    sweeps: int = _SWEEPS,
) -> Tempered:  # fmt: skip
    def finite_logs(points: Floats) -> Floats:
        logs = log_likelihood(points)
        return np.where(np.isfinite(logs), logs, _NO_VALUE)

    alive = np.flatnonzero(weights > 0)
    if not np.isfinite(points[:, alive]).all():
        return Tempered(np.full_like(points, np.nan), -math.inf, 0)
    clouds, logs, stages = [], [], []
    for part in _gaussian_parts(points, weights, alive, _MOST_CUTS):
        cloud, mass = points[:, part], weights[part].sum()
        is_fragment = len(part) < len(alive) and len(part) < _fewest(cloud)
        if is_fragment or not _root(*_centred(cloud, weights[part] / mass)).size:
            # These are weighed as in a plain bootstrap filter.
            clouds.append(cloud)
            logs.append(np.log(weights[part]) + finite_logs(cloud))
            continue
        moved = _temper_gaussian(cloud, weights[part] / mass, finite_logs, random, sweeps)
        clouds.append(moved.points)
        logs.append(np.full(len(part), math.log(mass / len(part)) + moved.log_evidence))
        stages.append(moved.stages)
    log_weights = np.concatenate(logs)
    if not log_weights.max() > _NO_VALUE / 2:
        return Tempered(np.full_like(points, np.nan), -math.inf, 0)
    chosen = _resampled(np.exp(log_weights - log_weights.max()), len(weights), random)
    evidence = float(logsumexp(log_weights))
    return Tempered(np.hstack(clouds)[:, chosen], evidence, min(stages, default=_MOST_STAGES))


def _resampled(weights: Floats, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    return resampled(weights / weights.sum(), random.random(), count)


def _temper_gaussian(
    points: Floats, weights: Floats, log_likelihood: LogLikelihood, random: np.random.Generator,
    sweeps: int,
) -> Tempered:  # fmt: skip
    count = len(weights)
    mean = (points * weights).sum(axis=1, keepdims=True)
    root = _root(points - mean, weights)
    # In these coordinates the prior is standard.
    standard = np.linalg.pinv(root) @ (points - mean)
    logs, applied, stride, evidence = log_likelihood(points), 0.0, 1.0, 0.0
    for stage in range(_MOST_STAGES, 0, -1):
        if logs.max() == _NO_VALUE:
            return Tempered(points, _NO_VALUE, _MOST_STAGES)
        logs_below_best = logs - logs.max()
        share = 1 - applied if stage == 1 else _bearable(weights, logs_below_best, 1 - applied)
        is_last, applied = share == 1 - applied, applied + share
        weights = weights * np.exp(share * logs_below_best)
        evidence += share * logs.max() + math.log(weights.sum())
        chosen = _resampled(weights, count, random)
        standard, logs, weights = standard[:, chosen], logs[chosen], np.full(count, 1 / count)
        centre = standard.mean(axis=1, keepdims=True)
        shape = _root(standard - centre, weights)
        # Crank–Nicolson proposals, which leave the cloud's own Gaussian fit as it is.
        fitted = np.linalg.pinv(shape) @ (standard - centre)
        for _ in range(sweeps):
            new_fitted = np.sqrt(1 - stride**2) * fitted + stride * random.standard_normal(
                fitted.shape
            )
            proposed = standard + shape @ (new_fitted - fitted)
            new_logs = log_likelihood(mean + root @ proposed)
            odds = applied * (new_logs - logs) - 0.5 * (proposed**2 - standard**2).sum(axis=0)
            odds += 0.5 * (new_fitted**2 - fitted**2).sum(axis=0)
            accepted = -random.standard_exponential(count) < odds
            standard, logs = (
                np.where(accepted, proposed, standard),
                np.where(accepted, new_logs, logs),
            )
            fitted = np.where(accepted, new_fitted, fitted)
            stride = min(stride * np.exp(2 * (accepted.mean() - 0.35)), 1.0)
        if is_last:
            break
    return Tempered(mean + root @ standard, evidence, _MOST_STAGES + 1 - stage)


def _fewest(points: Floats) -> int:
    return _FEWEST_PER_STATE * len(points)


def _centred(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return points - (points * weights).sum(axis=1, keepdims=True), weights


def _standardised(points: Floats, weights: Floats) -> Floats:
    deviations, _ = _centred(points, weights)
    return np.linalg.pinv(_root(deviations, weights)) @ deviations


def looks_gaussian(points: Floats, weights: Floats) -> bool:
    """Whether skewness and kurtosis could be sampling noise, and no particle lies far out."""
    if not np.abs(points).max() < 1e150:
        return False
    standard = _standardised(points, weights)
    # Five standard errors of either, which copies of one particle make about twice as large.
    allowed = 0.1 + 10 * np.sqrt((weights**2).sum())
    skewness, excess = standard**3 @ weights, standard**4 @ weights - 3
    if not ((np.abs(skewness) < allowed).all() and (np.abs(excess) < 2 * allowed).all()):
        return False
    # The lighter particles have been ruled out already, and may lie anywhere.
    farthest = (standard**2).sum(axis=0)[weights > 1e-3 / len(weights)].max()
    return bool(farthest <= chdtri(max(len(standard), 1), _FALSE_MODE / len(weights)))


def _gaussian_parts(
    points: Floats, weights: Floats, part: NDArray[np.intp], cuts: int
) -> Iterator[NDArray[np.intp]]:
    """Cut where the cloud separates best, along a principal axis, until the parts look Gaussian."""
    cloud, shares = points[:, part], weights[part] / weights[part].sum()
    if not cuts or len(part) < 4 * _fewest(cloud) or looks_gaussian(cloud, shares):
        yield part
        return
    standard = _standardised(cloud, shares)
    orders = np.argsort(standard, axis=1)
    sorted_values = np.take_along_axis(standard, orders, axis=1)
    below = np.cumsum(shares[orders], axis=1)[:, :-1]
    moments = np.cumsum(sorted_values * shares[orders], axis=1)[:, :-1]
    # The variance between the two sides, which a gap in the cloud adds to.
    scores = moments**2 / np.maximum(below * (1 - below), 1e-12) + np.diff(sorted_values, axis=1)
    if not scores.size:
        yield part
        return
    axis, last = np.unravel_index(scores.argmax(), scores.shape)
    for side in np.split(part[orders[axis]], [last + 1]):
        yield from _gaussian_parts(points, weights, side, cuts - 1)


def _root(deviations: Floats, weights: Floats) -> Floats:
    """A square root of the covariance, with a column for each direction that has a spread."""
    scales = np.sqrt((deviations**2 * weights).sum(axis=1, keepdims=True))
    unit = deviations / np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh((unit * weights) @ unit.T)
    is_wide = variances > 1e-13
    return scales * directions[:, is_wide] * np.sqrt(variances[is_wide])


def _bearable(weights: Floats, logs: Floats, remaining: float) -> float:
    """A power of the likelihood, up to `remaining`, that keeps about half the effective sample."""

    def keeps_half(power: float) -> bool:
        new = weights * np.exp(power * logs)
        return bool(new.sum() ** 2 * (weights**2).sum() >= 0.5 * (new**2).sum() > 0)

    power = remaining
    while not keeps_half(power) and power > 1e-40:
        power /= 2
    return power
