"""What casts doubt on a series of errors: rows of one comparison, from the largest ε down."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lowfilt_study.analysis.fit import combine, fit_slope, slope_weights
from lowfilt_study.claims import SIGNAL, SKEWNESS
from lowfilt_study.results.record import ErrorRow

# Changes in an error, and in a slope, that are too small to mention.
_SMALL_CHANGE, _SMALL_DRIFT = 0.02, 0.015
_LARGE_CHANGE = 0.15


class Doubt(NamedTuple):
    kind: str
    message: str
    # The slope that a sound study might show, less the fitted one.
    shift: float


def _at(row: ErrorRow) -> str:
    return f"at ε = {row.epsilon:g}" if row.epsilon else "here"


def _beyond_noise(row: ErrorRow) -> float:
    """How much of the step's effect is certain."""
    if row.step_effect is None or _stray_excess(row) > 0:
        return 0.0
    factor = float(stdtrit(max((row.checked_paths or 2) - 1, 1), 0.995))
    return abs(row.step_effect) - factor * (row.step_effect_std or 0.0)


def _halving(row: ErrorRow) -> str:
    change = math.expm1(min(-(row.step_effect or 0), 99))
    return (
        f"halving the step changes the error by {change:+.0%} {_at(row)}. "
        f"Give a `step` well below {row.step:.2g}"
    )


def objection(row: ErrorRow) -> str | None:
    """Why the row's error cannot enter a fit, if it cannot."""
    at = _at(row)
    if row.lost_paths:
        return (
            f"{row.lost_paths} of {row.paths} paths were lost {at} (they became non-finite). "
            "Check that the signal and the filter are stable, or shorten the step"
        )
    if not (math.isfinite(row.error) and math.isfinite(row.std_error)):
        return f"the error is not finite {at}. Run the spec again"
    if row.unresolved == "orthogonality":
        return (
            f"the reference fails the orthogonality check {at} (t = {row.orthogonality or 0:.1f}), "
            "so it is not the conditional mean. Use more particles, or a shorter step"
        )
    if row.unresolved or row.error == 0:
        quantity = {SIGNAL: "error", SKEWNESS: "skewness"}.get(row.against, "distance")
        own, rounding = row.own_error or 0.0, row.rounding or 0.0
        floor = (
            f"the conditional mean's own error, {own:.2g}"
            if row.unresolved == "own error"
            else f"rounding, {rounding:.2g}"
        )
        bound = row.error + 2 * row.std_error + own + rounding
        return (
            f"unresolved {at}: the {quantity}, {row.error:.2g}, is not clearly above {floor}. "
            f"All that is known is that it lies below {bound:.2g}. Unless it should be zero, leave "
            "that level out"
            + (
                ", or give a particle filter more particles"
                if row.unresolved == "own error"
                else ""
            )
        )
    # An error that the step sets can have any slope, even with the same bias at every level.
    return _halving(row) if _beyond_noise(row) > _LARGE_CHANGE else None


def doubts(rows: Sequence[ErrorRow], *, forgets: bool) -> Iterator[Doubt]:
    """For rows without an objection. `forgets`: whether the start should stop mattering at all."""
    # The few paths that are checked cannot speak for an error that a few others carry.
    checked = [
        replace(row, step_effect=None, startup_effect=None) if _stray_excess(row) > 0 else row
        for row in rows
    ]
    yield from _step_bias(checked)
    if forgets:
        yield from _start_up(checked)
    yield from _stray_paths(rows)
    yield from _drift(rows)


def _shift(rows: Sequence[ErrorRow], effects: Sequence[float], stds: Sequence[float]) -> float:
    """What removing these effects does to the slope, as far as it is beyond their own noise."""
    if len(rows) < 2:
        return 0.0
    weights = slope_weights(rows)
    shift, noise = -float(weights @ effects), float(np.linalg.norm(weights * stds))
    return math.copysign(max(abs(shift) - noise, 0.0), shift)


def _step_bias(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    effects = np.array([row.step_effect or 0.0 for row in rows])
    stds = np.array([row.step_effect_std or 0.0 for row in rows])
    worst = max(rows, key=_beyond_noise)
    if _beyond_noise(worst) > _SMALL_CHANGE:
        # At first order in the step, halving it removes half the bias.
        yield Doubt("step bias", _halving(worst), 2 * _shift(rows, list(effects), list(2 * stds)))


def _start_up(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    effects = [row.startup_effect or 0.0 for row in rows]
    stds = [row.startup_effect_std or 0.0 for row in rows]
    certain = np.subtract(effects, stds)
    if certain.max() > _SMALL_CHANGE:
        worst = int(certain.argmax())
        message = (
            f"the start-up error has not died out: it makes {-math.expm1(-effects[worst]):.0%} of "
            f"the error {_at(rows[worst])}. Raise burn_in, and the horizon with it"
        )
        yield Doubt("start-up", message, _shift(rows, effects, stds))


def _stray_excess(row: ErrorRow) -> float:
    # Among few paths, one carries a large part by chance alone.
    return (row.stray_share or 0.0) - 0.25 - 8 / max(row.paths, 1)


def _stray_paths(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    excess = list(map(_stray_excess, rows))
    if max(excess) > 0:
        worst = rows[int(np.argmax(excess))]
        power = "square" if worst.norm == 2 else "power"
        message = (
            f"a few stray paths carry the error: at most {math.ceil(worst.paths / 100)} of "
            f"{worst.paths} make {worst.stray_share:.0%} of the mean {power} "
            f"{_at(worst)}. Use more paths, or norms: [1] for the typical error"
        )
        effects = [row.stray_effect or 0.0 for row in rows]
        yield Doubt("stray paths", message, _shift(rows, effects, [0.0] * len(rows)))


def _drift(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    if len(rows) < 3:
        return
    # The last half of the range, so that closely spaced levels do not drown the drift in noise.
    for count in sorted({2, (len(rows) + 1) // 2}):
        last = np.append(np.zeros(len(rows) - count), slope_weights(rows[-count:]))
        gap = combine(rows, last - slope_weights(rows))
        if abs(gap.value) - float(stdtrit(gap.freedom, 0.999)) * gap.std > _SMALL_DRIFT:
            message = (
                f"the local slopes are still drifting, from {fit_slope(rows[:2]).value:.3f} at the "
                f"largest ε to {fit_slope(rows[-2:]).value:.3f} at the smallest. Go to smaller ε, "
                "and limit the fit with `below`"
            )
            yield Doubt("drifting slopes", message, gap.value)
            return
