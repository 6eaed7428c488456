"""Does a smoother's error come from the last moments? Some paths run on for twice as long."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from lowfilt_study.checks.check import DOMINANT, OVERWHELMING, InColumns, Point, change
from lowfilt_study.inference.fit import Measured
from lowfilt_study.inference.samples import contrast

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Level
    from lowfilt_study.paths.norms import Norms, Runs


class End(InColumns):
    name, column = "end", "end_effect"
    meaning = "how much larger the error is than when the paths go on for twice as long"

    def runs(self, level: Level) -> Runs:
        if not level.looks_ahead or level.effort.is_trial:
            return {}
        paths, longer = level.checked_paths(self.paths_key), 2 * level.clock.steps
        return {
            "usual": level.run(paths),
            "longer": level.run(paths, replace(level.clock, steps=longer)),
        }

    def measure(self, norms: Norms, point: Point) -> Point:
        row = point.row
        if not (norms.runs and any(each.looks_ahead for each in norms.filters(row).values())):
            return point
        effect = contrast([norms.of(row, "usual"), norms.of(row, "longer")], row.norm)
        return self.stored(point, effect, norms, "usual")

    def effect(self, point: Point) -> Measured | None:
        effect = super().effect(point)
        return OVERWHELMING if effect and effect.least > DOMINANT else effect

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        return (
            "the end of the horizon, where there is nothing to look ahead to, changes the "
            f"{point.quantity} by {change(point.row.end_effect or 0.0)} {point.at}",
            "Let the paths go on after the errors stop counting: give `until`, and a `horizon` of "
            "twice that or more",
        )
