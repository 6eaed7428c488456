"""Do windows give what whole paths do? They are compared at an ε where whole paths are cheap.

A window starts at the signal, so it cannot see a filter lose its lock, take a wrong branch or
wander off where the sensor is weak. What they miss there may be anything at a smaller ε.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lowfilt_study.checks.affordable import cheap_runs, to_whole_paths
from lowfilt_study.checks.check import (
    DOMINANT,
    OVERWHELMING,
    PROMISED,
    UNKNOWN,
    Check,
    Point,
    is_notable,
)
from lowfilt_study.inference.fit import weighted_sum
from lowfilt_study.inference.samples import pooled
from lowfilt_study.results.record import at_level

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Level
    from lowfilt_study.paths.norms import Norms, Runs

# Fewer whole paths could not show their own spread, and a larger study wants a finer comparison.
_FEWEST_PATHS, _PATHS_PER_WHOLE = 16, 12
# They may take as long as the level's own, or as long as no one minds.
_FREE_SECONDS = 1.0
# The largest error on whole paths over that in windows, beyond what their length explains.
_STRAY = 2.0


class WholePaths(Check):
    name, is_shared = "whole paths", True
    meaning = "how much larger the error is in windows than on whole paths, where those are cheap"

    def runs(self, level: Level) -> Runs:
        if not level.windows or level.effort.is_trial:
            return {}
        most, seconds = level.all_paths, max(level.own.seconds(level.paths), _FREE_SECONDS)

        def whole_at(epsilon: float) -> Runs:
            if not ((windows := level.at(epsilon).windows) and windows.saves_work):
                return {}
            paths = min(max(_FEWEST_PATHS, most // _PATHS_PER_WHOLE), most)
            return {"whole": level.at(epsilon, is_whole=True).run(paths)}

        if not (fewest := cheap_runs(level, whole_at, seconds).get("whole")):
            return {}
        affordable = min(int(seconds / fewest.work.seconds_per_path), most)
        paths = max(fewest.paths, affordable, level.asked_paths(self.name))
        near = level.at(fewest.level.epsilon)
        windows = near.run(max(paths, near.checked_paths(self.name)), openings=near.own.openings)
        return {"whole": fewest.level.run(paths), "windows": windows}

    def measure(self, norms: Norms, point: Point) -> Point:
        row, level = point.row, norms.level
        if not (level.windows and point.is_measured) or level.effort.is_trial:
            return point
        if not norms.runs:
            message = "no whole paths are cheap enough to check the windows against"
            return self.found(point, OVERWHELMING, message=message, remedy=to_whole_paths(level))
        windows, whole = norms.runs["windows"], norms.runs["whole"]
        inside, true = (pooled(norms.of(row, name), row.norm) for name in ("windows", "whole"))
        rounding = level.carried(whole.level.rounding, row.component)
        if max(inside.value, true.value) <= 100 * rounding:
            return point
        gap = weighted_sum([inside.logarithm, true.logarithm], np.array([1, -1]))
        stray = float((norms.peaks(row, "whole") / norms.peaks(row, "windows")).max())
        # The largest of n Gaussian values grows like the root of log n.
        short, long = (math.log(run.paths * run.work.counted_steps) for run in (windows, whole))
        is_missed = gap.least > PROMISED or not stray <= _STRAY * math.sqrt(long / short)
        if not (is_missed or is_notable(gap)) and gap.most <= DOMINANT:
            return self.found(point, gap)
        message = (
            f"windows {'miss' if is_missed else 'may miss'} something: "
            f"{at_level(whole.level.epsilon)} it is {inside.value:.3g} in windows and "
            f"{true.value:.3g} on {whole.paths} whole paths, whose largest error is {stray:.2g} "
            "times theirs"
        )
        effect = OVERWHELMING if is_missed else gap if gap.most <= DOMINANT else UNKNOWN
        return self.found(point, effect, message=message, remedy=to_whole_paths(level))
