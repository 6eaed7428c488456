"""Has the error settled? The two halves of the counted time are compared.

An error that still changes depends on when it is counted, and a horizon that shrinks with ε counts
it at another time at each level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lowfilt_study.checks.check import (
    OVERWHELMING,
    SMALL_SHIFT,
    UNKNOWN,
    Check,
    InColumns,
    Point,
    change,
    is_notable,
    tilt,
)
from lowfilt_study.inference.fit import Measured
from lowfilt_study.inference.samples import contrast
from lowfilt_study.results.record import LevelRecord

if TYPE_CHECKING:
    from lowfilt_study.paths.norms import Norms

# Twice the usual tolerance.
_LARGE_SHIFT = 0.06
_LONGER_HORIZON = (
    "So the horizon, which shrinks with ε, sets the slope. Give one that is long enough for the "
    "error to settle at every level, such as one without eps"
)


def log_span(level: LevelRecord) -> float:
    """From the middle of the first half of the counted time to that of the second."""
    start, stop = level.counted
    return math.log((start + 3 * stop) / (3 * start + stop)) if 0 <= start < stop else math.nan


def unless_the_horizons(
    points: Sequence[Point], effects: Sequence[Measured | None]
) -> Sequence[Measured | None]:
    """Without so large an effect the error would still be the horizon's, so it is no guide."""
    if not (any(effects) and points[0].shrinks and tilt(points, effects).least > _LARGE_SHIFT):
        return effects
    worst = max(filter(None, effects), key=lambda each: each.least)
    return [OVERWHELMING if each is worst else each for each in effects]


def _is_slow(point: Point) -> bool:
    """Whether even the best filter's error has not settled, whatever the trend seems to be."""
    return point.level is not None and point.row.component in point.level.slow_states


def _remembers_its_start(point: Point) -> bool:
    start = Measured(point.row.startup_effect or 0.0, point.row.startup_effect_std or 0.0)
    return bool(
        point.level and point.level.forgets_start_of(point.row.component) and is_notable(start)
    )


class Trend(InColumns):
    name, column, paths_column, biases_size = "trend", "trend", "paths", False
    meaning = (
        "how much larger the error is in the second half of the counted time than in the first"
    )

    def measure(self, norms: Norms, point: Point) -> Point:
        trend = contrast(list(norms.halves(point.row)[::-1]), point.row.norm)
        if math.isnan(trend.value):
            return point
        point, case = point.with_columns(trend=trend.value, trend_std=trend.std), norms.level.case
        if not (_is_slow(point) and trend.value < 0 < trend.least and case.has_fixed_horizon):
            return point
        # Even from the truth, a start leaves its mark on a slow state. How far that will fall, so
        # short a time cannot tell.
        message = (
            f"the {point.quantity} is still falling {point.at}, and even the best filter remembers "
            f"{point.row.component} beyond the burn-in. So it may be mostly the start's"
        )
        return self.found(point, UNKNOWN, message=message, remedy="Lengthen the horizon many times")

    def effect(self, point: Point) -> Measured | None:
        return OVERWHELMING if point.shrinks and _is_slow(point) else super().effect(point)

    def effects(self, points: Sequence[Point]) -> Sequence[Measured | None]:
        """Each error is taken to follow a power of t, and carried to e times the largest level's
        time. A horizon that grows as ε falls is part of the claim, so there each keeps its own."""
        trends = [self.effect(point) or Measured() for point in points]
        levels = [each.level for each in points if each.level and log_span(each.level) > 0]
        if OVERWHELMING in trends or not 0 < len(levels) == len(points):
            return [each if each is OVERWHELMING else None for each in trends]
        if not (points[0].shrinks or points[0].is_for_a_slope):
            # A size is that of the time over which it is counted.
            return [None] * len(points)
        if any(unknown := [Check.effect(self, point) for point in points]):
            return unknown
        if any(map(_remembers_its_start, points)):
            # A fall is then the start's, whose own check is sharper.
            trends = [each if each.value > 0 else Measured() for each in trends]
        shrinks, first = points[0].shrinks, sum(levels[0].counted)
        carried = [
            each.times(-(1 + shrinks * math.log(first / sum(level.counted))) / log_span(level))
            for each, level in zip(trends, levels, strict=True)
        ]
        if tilt(points, carried).least > SMALL_SHIFT or any(map(_is_slow, points)):
            return unless_the_horizons(points, carried)
        # It has settled, as far as can be seen, and is off by no more than from its later half.
        return [each.times(-0.5) if shrinks else None for each in trends]

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        remedy = _LONGER_HORIZON if point.shrinks else "Lengthen the horizon until it has settled"
        if effect is OVERWHELMING:
            name = point.row.component
            return f"even the best filter remembers {name} beyond the horizon {point.at}", remedy
        return (
            f"the {point.quantity} is still {'growing' if effect.value > 0 else 'falling'}, by "
            f"{change(effect.value)} from the first half of the time to the second {point.at}",
            remedy,
        )
