"""Conditioning particles on a sharp likelihood in stages, so that they do not collapse to one.

Each stage applies as much of the likelihood as keeps half the sample, resamples, and spreads the
copies with Metropolis moves. Those take the prior to be Gaussian, which the initial law is.
"""

from collections.abc import Callable

import numpy as np

from lowfilt_study.kernels.stages import Floats

_MOST_STAGES = 100
_SWEEPS = 8


def temper(
    points: Floats, weights: Floats, log_likelihood: Callable[[Floats], Floats],
    random: np.random.Generator, sweeps: int = _SWEEPS,
) -> tuple[Floats, int]:  # fmt: skip
    """Equally weighted points of the posterior (NaN if there are none), and the stages taken."""

    def finite(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, -1e300)

    count = len(weights)
    points = np.where(weights > 0, points, points[:, [weights.argmax()]])
    if not np.isfinite(points).all():
        return np.full_like(points, np.nan), 0
    mean = (points * weights).sum(axis=1, keepdims=True)
    root = _root(points - mean, weights)
    if root.shape[1] == 0:
        return points, _MOST_STAGES
    # In these coordinates the prior is standard.
    standard = np.linalg.pinv(root) @ (points - mean)
    logs, applied, stride = finite(log_likelihood(points)), 0.0, 1.0
    for stage in range(_MOST_STAGES, 0, -1):
        if logs.max() == -1e300:
            return np.full_like(points, np.nan), 0
        logs_below_best = logs - logs.max()
        share = 1 - applied if stage == 1 else _bearable(weights, logs_below_best, 1 - applied)
        is_last, applied = share == 1 - applied, applied + share
        reached = np.cumsum(weights * np.exp(share * logs_below_best))
        marks = (np.arange(count) + random.random()) / count * reached[-1]
        chosen = np.minimum(np.searchsorted(reached, marks, side="right"), count - 1)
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
            new_logs = finite(log_likelihood(mean + root @ proposed))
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
    return mean + root @ standard, _MOST_STAGES + 1 - stage


def looks_gaussian(points: Floats, weights: Floats) -> bool:
    """Whether the skewness and kurtosis along each principal axis could be sampling noise."""
    if not np.abs(points).max() < 1e150:
        return False
    deviations = points - (points * weights).sum(axis=1, keepdims=True)
    standard = np.linalg.pinv(_root(deviations, weights)) @ deviations
    allowed = 0.1 + 10 * np.sqrt((weights**2).sum())
    skewness, excess = standard**3 @ weights, standard**4 @ weights - 3
    return bool((np.abs(skewness) < allowed).all() and (np.abs(excess) < 2 * allowed).all())


def _root(deviations: Floats, weights: Floats) -> Floats:
    """A square root of the covariance, with a column for each direction that has a spread."""
    scales = np.sqrt((deviations**2 * weights).sum(axis=1, keepdims=True))
    unit = deviations / np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh((unit * weights) @ unit.T)
    spread = variances > 1e-13
    return scales * directions[:, spread] * np.sqrt(variances[spread])


def _bearable(weights: Floats, logs: Floats, remaining: float) -> float:
    """A power of the likelihood, up to `remaining`, that keeps about half the effective sample."""

    def keeps_half(power: float) -> bool:
        new = weights * np.exp(power * logs)
        return bool(new.sum() ** 2 * (weights**2).sum() >= 0.5 * (new**2).sum() > 0)

    power = remaining
    while not keeps_half(power) and power > 1e-40:
        power /= 2
    return power
