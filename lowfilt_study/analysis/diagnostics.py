"""What casts doubt on a series of errors: rows of one comparison, from the largest ε down."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lowfilt_study.analysis import effects
from lowfilt_study.analysis.effects import DOMINANT, Effect, stray_excess
from lowfilt_study.analysis.fit import combine, fit_slope, slope_weights
from lowfilt_study.results.claims import SIGNAL, SKEWNESS
from lowfilt_study.results.record import ErrorRow, LevelRecord

# Changes in a slope that are too small to mention: a half and a third of the usual tolerance.
_SMALL_DRIFT, _SMALL_SHIFT = 0.015, 0.01
# Twice the usual tolerance.
_LARGE_SHIFT = 0.06
# In standard errors. A study has dozens of series, and chance should upset none.
_SURELY = 3.5
# The relative spread of an error among paths is 1/√(2n) if a window holds n independent values of
# it. This is n = 3; and a growth that is three times the noise of two such spreads from 200 paths.
_FEW_VALUES, _WIDER = 0.41, 1.25
_LONGER_HORIZON = (
    "So the horizon, which shrinks with ε, sets the slope. Give one that is long enough for the "
    "error to settle at every level, such as one without eps"
)


class Doubt(NamedTuple):
    kind: str
    message: str
    # The slope that a sound study might show, less the fitted one.
    shift: float
    # The slope is the horizon's rather than the filter's, and is not to be shown at all.
    voids: bool = False


def _at(row: ErrorRow) -> str:
    return f"at ε = {row.epsilon:g}" if row.epsilon else "here"


def _quantity(row: ErrorRow) -> str:
    return {SIGNAL: "error", SKEWNESS: "skewness"}.get(row.against, "distance")


def _step_message(row: ErrorRow) -> str:
    bias, quantity, value = effects.step_bias(row), _quantity(row), row.step_remedy or 0.0
    if row.step_obstacle == "vanishing":
        return (
            f"the {quantity} {_at(row)} is the step's own: it falls without end as the step is "
            f"halved, and lies below {value:.2g}. It may be zero. If it should not be, leave that "
            "level out"
        )
    remedy = {
        "": f"Give a `step` well below {row.step:.2g}",
        "step": "Leave `step` out, and lowfilt will shorten it as far as it must",
        "unclaimed": "Make a claim on it, and lowfilt will shorten the step for it too",
        "patience": f"A step short enough takes longer: allow it with --set patience={value:g}",
        "max_steps": f"A step short enough takes longer: allow it with --set max_steps={value:.0e}",
    }[row.step_obstacle]
    side = "large" if bias.value > 0 else "small"
    size = "far" if abs(bias.value) > math.log(2) else f"about {bias.change}"
    return f"halving the step shows that the {quantity} is {size} too {side} {_at(row)}. {remedy}"


def _end_message(row: ErrorRow) -> str:
    return (
        f"the end of the horizon, where there is nothing to look ahead to, changes the "
        f"{_quantity(row)} by {effects.horizon_end(row).change} {_at(row)}. Let the paths go on "
        "after the errors stop counting: give `until`, and a `horizon` of twice that or more"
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
        quantity = _quantity(row)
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
    # An error that the step or the end sets can have any slope, even with the same effect at
    # every level.
    if effects.horizon_end(row).certain > DOMINANT:
        return _end_message(row)
    return _step_message(row) if effects.step_bias(row).certain > 2 * DOMINANT else None


def doubts(rows: Sequence[ErrorRow], levels: Mapping[float, LevelRecord]) -> Iterator[Doubt]:
    """For rows without an objection. `levels` has their settings by ε, where those are known."""
    settings = [levels[row.epsilon] for row in rows if row.epsilon in levels]
    yield from _biased("step bias", rows, effects.step_bias, _step_message)
    yield from _biased("end of the horizon", rows, effects.horizon_end, _end_message)
    is_known = len(settings) == len(rows) > 1 and all(0 <= a < b for a, b in _windows(settings))
    shrinks = is_known and settings[-1].window[1] < 0.999 * settings[0].window[1]
    start_up = []
    if all(level.forgets_start_of(rows[0].component) for level in settings):
        start_up = list(_biased("start-up", rows, effects.start_up, _start_message))
        # Without its start, such an error would still be the horizon's, so the shift is no guide.
        yield from (d._replace(voids=shrinks and abs(d.shift) > _LARGE_SHIFT) for d in start_up)
    if is_known:
        trends = list(map(effects.trend, rows))
        # A fall that the start-up explains has been reported as that.
        unexplained = [Effect() if start_up and each.value < 0 else each for each in trends]
        yield from _unsteady(rows, unexplained, settings, shrinks=shrinks)
    if shrinks and rows[0].component in settings[-1].slow_states:
        message = (
            f"even the best filter remembers {rows[0].component} for longer than the horizon "
            f"{_at(rows[-1])}. {_LONGER_HORIZON}"
        )
        yield Doubt("unsteady error", message, 0.0, voids=True)
    yield from _first_moments(rows)
    yield from _stray_paths(rows)
    yield from _drift(rows)


def _windows(levels: Sequence[LevelRecord]) -> list[tuple[float, float]]:
    return [(float(level.window[0]), float(level.window[1])) for level in levels]


def _shift(rows: Sequence[ErrorRow], found: Sequence[Effect], noises: float = 1.0) -> float:
    """What removing these effects does to the slope, as far as it is beyond their own noise."""
    if len(rows) < 2:
        return 0.0
    weights = slope_weights(rows)
    values, stds, _ = np.transpose(found)
    shift, noise = -float(weights @ values), float(np.linalg.norm(weights * stds))
    return math.copysign(max(abs(shift) - noises * noise, 0.0), shift)


def _biased(
    kind: str, rows: Sequence[ErrorRow], measure: Callable[[ErrorRow], Effect],
    describe: Callable[[ErrorRow], str],
) -> Iterator[Doubt]:  # fmt: skip
    """An effect counts if it is large, or if levels close together make much of a small one."""
    found = list(map(measure, rows))
    if any(each.is_notable for each in found) or abs(_shift(rows, found, _SURELY)) > _SMALL_SHIFT:
        worst = max(rows, key=lambda row: measure(row).certain)
        yield Doubt(kind, describe(worst), _shift(rows, found))


def _start_message(row: ErrorRow) -> str:
    effect = effects.start_up(row)
    share = (
        f"makes {-math.expm1(-effect.value):.0%} of the {_quantity(row)}"
        if effect.value > 0
        else f"lowers the {_quantity(row)} by {effect.change}"
    )
    remedy = "Raise burn_in, and the horizon with it"
    if row.trend is not None and row.trend > -effects.NOTABLE:
        remedy = (
            "It hardly fades within the window, so lengthen the horizon many times over, or "
            "narrow the initial law"
        )
    return f"the start-up error has not died out: it {share} {_at(row)}. {remedy}"


def _unsteady(
    rows: Sequence[ErrorRow], trends: Sequence[Effect], levels: Sequence[LevelRecord], *,
    shrinks: bool,
) -> Iterator[Doubt]:  # fmt: skip
    """An error that changes across the window depends on where the window lies.

    Each error is taken to follow a power of t. All are carried to a window e times as late as that
    of the largest ε. A horizon that grows as ε falls is part of the claim, so each keeps its own.
    """
    starts, ends = np.transpose(_windows(levels))
    spans = np.log((starts + 3 * ends) / (3 * starts + ends))
    middles = starts + ends
    grows = ends[-1] > 1.001 * ends[0]
    reaches = (1.0 + (not grows) * np.log(middles[0] / middles)) / spans
    found = [
        Effect(-each.value * reach, each.std * abs(reach), each.paths)
        for each, reach in zip(trends, reaches, strict=True)
    ]
    # A fall is the start-up check's to find, which is sharper.
    is_suspect = shrinks and trends[-1].value > 0 and _outlasts_window(rows)
    if abs(_shift(rows, found, 1.0 if is_suspect else _SURELY)) > _SMALL_SHIFT:
        worst, row = max(zip(trends, rows, strict=True), key=lambda pair: pair[0].certain)
        remedy = _LONGER_HORIZON if shrinks else "Lengthen the horizon until it has settled"
        message = (
            f"the {_quantity(row)} is still {'growing' if worst.value > 0 else 'falling'}, by "
            f"{worst.change} from the first half of the window to the second {_at(row)}. {remedy}"
        )
        voids = shrinks and abs(_shift(rows, found, _SURELY)) > _LARGE_SHIFT
        yield Doubt("unsteady error", message, _shift(rows, found), voids)


def _outlasts_window(rows: Sequence[ErrorRow]) -> bool:
    """Whether the last window is too short to average the error, as the first is not.

    Its trend is then at its noisiest just where it is likeliest, so a fainter one must count.
    """
    first, last = (row.std_error / row.error * math.sqrt(row.paths) for row in (rows[0], rows[-1]))
    return last > max(_FEW_VALUES, _WIDER * first)


def _first_moments(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    """Another law may well give other errors. It matters only if it gives another slope."""
    found = list(map(effects.initial_law, rows))
    if abs(_shift(rows, found, _SURELY)) > _SMALL_SHIFT:
        worst, row = max(zip(found, rows, strict=True), key=lambda pair: pair[0].certain)
        message = (
            f"a horizon that shrinks with ε sees only the initial law. The {_quantity(row)} "
            f"{_at(row)} is {'larger' if worst.value > 0 else 'smaller'} by {worst.change} than "
            "from the signal's later law, which gives another slope. Give a horizon without eps, "
            "with `windows: true` if that is slow"
        )
        yield Doubt("initial law", message, _shift(rows, found))


def _stray_paths(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    excess = list(map(stray_excess, rows))
    if max(excess) > 0:
        worst = rows[int(np.argmax(excess))]
        power = "square" if worst.norm == 2 else "power"
        message = (
            f"a few stray paths carry the error: at most {math.ceil(worst.paths / 100)} of "
            f"{worst.paths} make {worst.stray_share:.0%} of the mean {power} "
            f"{_at(worst)}. Use more paths, or norms: [1] for the typical error"
        )
        found = [Effect(row.stray_effect or 0.0) for row in rows]
        yield Doubt("stray paths", message, _shift(rows, found))


def _drift(rows: Sequence[ErrorRow]) -> Iterator[Doubt]:
    if len(rows) < 3:
        return
    # The last half of the range, so that closely spaced levels do not drown the drift in noise.
    for count in sorted({2, (len(rows) + 1) // 2}):
        last = np.append(np.zeros(len(rows) - count), slope_weights(rows[-count:]))
        gap = combine(rows, last - slope_weights(rows))
        if abs(gap.value) - float(stdtrit(gap.freedom, 0.999)) * gap.std > _SMALL_DRIFT:
            yield Doubt("drifting slopes", _drift_message(rows), gap.value)
            return


def _drift_message(rows: Sequence[ErrorRow]) -> str:
    first, *inner, final = (fit_slope(pair).value for pair in pairwise(rows))
    low, high = min(first, final) - _SMALL_DRIFT, max(first, final) + _SMALL_DRIFT
    # The two ends alone can look alike, and would then show no reason for the doubt.
    detours = [each for each in inner if not low < each < high]
    way = f" through {max(detours, key=lambda each: abs(each - final)):.3f}" if detours else ""
    return (
        f"the local slopes are still drifting, from {first:.3f} at the largest ε{way} to "
        f"{final:.3f} at the smallest. Go to smaller ε, and limit the fit with `below`"
    )
