"""Is the limit near enough yet? The slope over the last levels is compared with the fit.

For a claim about the limit itself, the local slopes are also carried on to where they would end.
That takes a bend that is seen to fade: one that grows is the start of a turn, and may end anywhere.
"""

import math
from collections.abc import Sequence

import numpy as np

from lowfilt_study.checks.check import MORE_PATHS, NOTABLE, PROMISED, UNKNOWN, Check, Point, tilt
from lowfilt_study.inference.fit import Floats, Measured, slope_weights, sum_of_logs

# Half the usual tolerance.
_SMALL_DRIFT = 0.015
# What is left beside the leading power is taken to fade as slowly as this power of ε.
_SLOWEST_FADING = 1 / 4
_DEEPER = "Only a smaller ε would show their limit: see what stopped `auto`"


def _towards_the_limit(points: Sequence[Point]) -> Sequence[Point]:
    """That is at the smallest ε or, across a sweep, where the error is least."""
    is_swept = points[0].claim and points[0].claim.variable
    return points[::-1] if is_swept and points[0].row.error < points[-1].row.error else points


def _local_slopes(points: Sequence[Point]) -> Floats:
    logs = np.log([(point.x, point.row.error) for point in points])
    return np.diff(logs[:, 1]) / np.diff(logs[:, 0])


def _through(places: Sequence[float], *chosen: int) -> Floats:
    """The weights of the slope through just these."""
    weights = np.zeros(len(places))
    weights[list(chosen)] = slope_weights([places[index] for index in chosen])
    return weights


def _at_the_limit(places: Sequence[float], first: int, middle: int) -> Floats:
    """The weights of the slope to which those above and below `middle` are heading."""
    upper, lower = _through(places, first, middle), _through(places, middle, -1)
    fading = np.power(places, _SLOWEST_FADING)
    return lower + (lower - upper) * float(lower @ fading / ((upper - lower) @ fading))


def _growing_bend(points: Sequence[Point]) -> Measured:
    """How far the last error is off the line through the two before; 0 after a sharper bend."""
    rows, places = [point.row for point in points], [point.x for point in points]
    logs = np.log(places)
    *above, last = (
        (_through(places, i - 1, i) - _through(places, i - 2, i - 1)) / (logs[i] - logs[i - 2])
        for i in range(2, len(points))
    )
    bend = sum_of_logs(rows, last).value
    is_fading = above and bend * (sum_of_logs(rows, above[-1]).value - bend) > 0
    return Measured() if is_fading else sum_of_logs(rows, last / last[-1])


class Drift(Check):
    name, biases_size, is_shared = "drift", False, True
    meaning = "how far the error lies from the line through the last levels"

    def lowest(self, reached: Sequence[Point]) -> Point:
        """The last of the levels that `auto` reached, with what those above it say of its limit."""
        points = [point for point in reached[-4:] if point.is_measured and point.is_for_a_slope]
        if len(points) < 3 or points[-1] is not reached[-1]:
            return reached[-1]
        if (bend := _growing_bend(points)).least > NOTABLE:
            state, remedy = "are still drifting, with no sign of an end", _DEEPER
        elif abs(bend.value) > max(PROMISED, bend.half_width):
            # To overlook a turn gives a wrong verdict, so a likely one is enough.
            state, remedy = "may be starting to turn", MORE_PATHS
        else:
            return reached[-1]
        slopes = ", ".join(f"{each:.3f}" for each in _local_slopes(points))
        message = f"the local slopes {state}: the last are {slopes}"
        return self.found(points[-1], UNKNOWN, message=message, remedy=remedy)

    def effects(self, points: Sequence[Point]) -> Sequence[Measured | None]:
        if any(found := super().effects(points)):
            return found
        if len(points) < 3 or not all(p.is_measured and p.is_for_a_slope for p in points):
            return [None] * len(points)
        rows, places = zip(*((p.row, p.x) for p in _towards_the_limit(points)), strict=True)
        fit, heights = slope_weights(places), [math.log(p.x / places[-1]) for p in points]
        if points[0].seeks_limit:
            halves, last = _at_the_limit(places, 0, len(places) // 2), _at_the_limit(places, -3, -2)
            # The halves have less noise, but would average away a bend in the last strides.
            limit = last if sum_of_logs(rows, last - halves).least > _SMALL_DRIFT else halves
            return list(map(sum_of_logs(rows, fit - limit).times, heights))
        # The last half too, so that closely spaced levels do not drown the drift in noise.
        for count in sorted({2, max((len(points) + 1) // 2, 2)}):
            gap = sum_of_logs(rows, fit - _through(places, *range(-count, 0)))
            if gap.least > _SMALL_DRIFT:
                return [Measured(gap.value * height) for height in heights]
        return [None] * len(points)

    def explain(self, points: Sequence[Point], worst: Point) -> str:
        if self.effect(worst):
            return super().explain(points, worst)
        points = _towards_the_limit(points)
        first, *inner, final = _local_slopes(points)
        low, high = min(first, final) - _SMALL_DRIFT, max(first, final) + _SMALL_DRIFT
        # The two ends alone can look alike, and would then show no reason for the doubt.
        detours = [each for each in inner if not low < each < high]
        way = f" through {max(detours, key=lambda each: abs(each - final)):.3f}" if detours else ""
        name = (worst.claim and worst.claim.variable) or "ε"
        ends = ("largest", "smallest", "smaller", "below")
        if points[0].x < points[-1].x:
            ends = ("smallest", "largest", "larger", "above")
        state, remedy = "are still", f"Go to {ends[2]} {name}, and limit the fit with `{ends[3]}`"
        if worst.seeks_limit:
            remedy = _DEEPER
            if tilt(points, self.effects(points)).least <= 0:
                state, remedy = "may still be", MORE_PATHS
        return (
            f"{worst.row.series.label}: the local slopes {state} drifting, from {first:.3f} at "
            f"the {ends[0]} {name}{way} to {final:.3f} at the {ends[1]}. {remedy}"
        )
