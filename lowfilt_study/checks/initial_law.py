"""Does a shrinking horizon see a signal unlike the later one? Some paths start from a later law.

Another law may well give other errors. It matters only if it gives another slope.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from lowfilt_study.checks.check import InColumns, Point, change
from lowfilt_study.checks.start import from_the_truth
from lowfilt_study.inference.fit import Measured
from lowfilt_study.inference.samples import contrast

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Level
    from lowfilt_study.paths.norms import Norms, Runs


class InitialLaw(InColumns):
    name, column, biases_size = "initial law", "law_effect", False
    meaning = "how much larger the error is than from the law that the signal has later on"

    def runs(self, level: Level) -> Runs:
        law, paths = level.setting.later, level.checked_paths(self.paths_key)
        if not law or level.effort.is_trial:
            return {}
        usual = level.run(paths)
        if windows := usual.work.openings:
            signal = replace(windows.signal, first=law.first)
            later = replace(
                windows, signal=signal, long_clock=replace(windows.long_clock, origin=law.time)
            )
            return {"usual": usual, "first": usual, "later": level.run(paths, openings=later)}
        signal = replace(level.own.signal, first=law.first)
        clock = replace(level.clock, origin=law.time)
        return {
            "usual": usual,
            "first": from_the_truth(level, paths),
            "later": level.run(paths, clock, signal=signal, starts_at_truth=True),
        }

    def measure(self, norms: Norms, point: Point) -> Point:
        if not norms.runs:
            return point
        runs = [norms.of(point.row, name) for name in ("first", "later")]
        return self.stored(point, contrast(runs, point.row.norm), norms, "usual")

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        return (
            f"a horizon that shrinks with ε sees only the initial law. The {point.quantity} "
            f"{point.at} is {'larger' if effect.value > 0 else 'smaller'} by "
            f"{change(effect.value)} than from the signal's later law, which gives another slope",
            "Give a horizon without eps, with `windows: true` if that is slow",
        )
