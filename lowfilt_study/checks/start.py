"""Is the first guess still part of the error?

Some paths run again with the filters started at the truth. A window starts there already, so it
runs again with twice the lead-in.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from lowfilt_study.checks.check import (
    DOMINANT,
    NOTABLE,
    OVERWHELMING,
    WORTH_REMOVING,
    InColumns,
    Point,
    change,
    is_notable,
)
from lowfilt_study.checks.trend import Trend, log_span, unless_the_horizons
from lowfilt_study.inference.fit import Measured
from lowfilt_study.inference.samples import contrast

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Effort, Level, Run
    from lowfilt_study.paths.norms import Norms, Runs

# Shares of `until`. A later burn-in would leave too little to measure.
_LATER_BURN_INS = (1 / 2, 3 / 4)
# Of a window's start. It is the same at every level, and would go unseen into a constant.
_LEFT_IN_WINDOWS = 0.005
# A power of t.
_HARDLY_FADING = 1 / 4


def from_the_truth(level: Level, paths: int) -> Run:
    closeness = tuple(
        float(f"{20 * rounding + (1e-8 * size if size > 0 else 0):.1g}")
        for rounding, size in zip(level.setting.rounding, level.setting.rough_errors, strict=True)
    )
    return level.run(paths, starts_at_truth=True, closeness=closeness)


class Start(InColumns):
    name, column = "start", "startup_effect"
    meaning = (
        "how much larger the error is than for filters that start at the truth, or with windows, "
        "than after twice the lead-in"
    )

    def runs(self, level: Level) -> Runs:
        paths, clock = level.checked_paths(self.paths_key), level.clock
        if not level.windows:
            return {"usual": level.run(paths), "other": from_the_truth(level, paths)}
        lead = clock.counted.start - clock.counted.start % (2 * clock.cycle)
        longer = replace(clock, steps=clock.steps + lead)
        longer = longer.counting(clock.counted.start + lead, clock.counted.stop + lead)
        return {"usual": level.run(paths, unfiltered=lead), "other": level.run(paths, longer)}

    def measure(self, norms: Norms, point: Point) -> Point:
        runs = [norms.of(point.row, name) for name in ("usual", "other")]
        return self.stored(point, contrast(runs, point.row.norm), norms, "usual")

    def improvements(self, norms: Norms, point: Point) -> Sequence[Effort]:
        level, effort, left = norms.level, norms.level.effort, super().effect(point) or Measured()
        if level.windows:
            # The check's noise fades with the start, unless a filter has noise of its own.
            is_random = any(each.draws_noise for each in norms.filters(point.row).values())
            if not (left.least if is_random else left.most) > _LEFT_IN_WINDOWS:
                return ()
            more = 2 if left.least > DOMINANT else 1
            if level.windows.lengthened(more).saves_work:
                return [effort._replace(doublings=effort.doublings + more)]
            return [effort._replace(is_whole=True)]
        trend = Trend().effect(point) or Measured()
        is_fading = effort.burn_in is not None or trend.value < 0 < trend.least
        if level.case.burn_in is not None or left.least <= WORTH_REMOVING or not is_fading:
            return ()
        later = (share * level.setting.until for share in _LATER_BURN_INS)
        return [effort._replace(burn_in=t) for t in later if t > level.setting.burn_in][:1]

    def effect(self, point: Point) -> Measured | None:
        effect, level = super().effect(point), point.level
        if level and level.windows:
            # An error that a window's start still sets shrinks with the window, at any rate at all.
            return OVERWHELMING if is_notable(effect) else effect
        # A start that no filter can forget is part of the error. So is one that sends this filter
        # wrong for good on a few paths: that is its failure.
        if level and not level.forgets_start_of(point.row.component):
            return None
        trend, is_stray = Trend().effect(point), (point.row.stray_share or 0.0) > 1 / 2
        is_lasting = level and trend and trend.most < _HARDLY_FADING * log_span(level)
        return None if is_stray and is_lasting else effect

    def effects(self, points: Sequence[Point]) -> Sequence[Measured | None]:
        return unless_the_horizons(points, super().effects(points))

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        row, value = point.row, point.row.startup_effect or 0.0
        if point.level and point.level.windows:
            return (
                f"the start of a window is still remembered {point.at}: twice the lead-in changes "
                f"the {point.quantity} by {change(value)}",
                "Leave `windows` out",
            )
        share = f"makes {-math.expm1(-value):.0%} of the {point.quantity}"
        if value < 0:
            share = f"lowers the {point.quantity} by {change(value)}"
        remedy = "Raise burn_in, and the horizon with it"
        if row.trend is not None and row.trend > -NOTABLE:
            remedy = (
                "It hardly fades, so lengthen the horizon many times, or narrow the initial law"
            )
        return f"the start-up error has not died out: it {share} {point.at}", remedy
