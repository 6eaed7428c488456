"""Would a shorter step give another error? Some paths run again at a half and a quarter of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lowfilt_study.checks.check import (
    DOMINANT,
    NOTABLE,
    OVERWHELMING,
    WORTH_REMOVING,
    InColumns,
    Obstacle,
    Point,
    change,
)
from lowfilt_study.inference.fit import Floats, Measured
from lowfilt_study.inference.samples import contrast
from lowfilt_study.results.record import ErrorRow

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Effort, Level
    from lowfilt_study.paths.norms import Norms, Runs

_RUNS = ("whole", "half", "quarter")
# Some two thousand of the filter's time scales show the bias, if their error is this near the rest.
_BRIEF_STEPS, _BRIEF_MEASUREMENTS, _ALIKE = 10_000, 500, 0.1
# The step is shortened so far as to leave this bias.
_LEFT = 0.006
# By then a second-order bias is a millionth of the filter's error. One that still sets the
# distance at full strength is all there is.
_HOPELESS_HALVINGS, _FULL_STRENGTH = 6, 0.3

_SAVES_PATHS = "a quarter of the step saves most of the lost paths"
GIVEN = Obstacle("step", "Leave `step` out, and lowfilt will shorten it as far as it must")


def vanishing(bound: float) -> Obstacle:
    remedy = (
        f"It falls without end as the step is halved, and lies below {bound:.2g}. It may be zero. "
        "If it should not be, leave that level out"
    )
    return Obstacle("vanishing", remedy, bound)


def step_bias(runs: Sequence[Floats], p: float) -> Measured:
    """The log of a norm over its limit, from the same paths at steps Δ, Δ/2 and Δ/4.

    The changes still to come add up to the last one at first order in the step, and to a third of
    it at second order. The worse reading counts. It is small only if all three norms agree, which
    a bias that cancels part of the error can arrange for two steps but not for three.
    """
    readings = [contrast(runs, p, [1, tail, -1 - tail]) for tail in (1, 1 / 3)]
    return max(readings, key=lambda reading: abs(reading.value))


class Step(InColumns):
    name, column, paths_column = "step", "step_bias", "checked_paths"
    meaning = "how much larger the error is than with a vanishing step"

    def runs(self, level: Level) -> Runs:
        clock, whole = level.clock, level.setting.clock
        if clock.is_exact:
            return {}
        steps = max(_BRIEF_STEPS, whole.steps // 8, _BRIEF_MEASUREMENTS * (whole.interval or 1))
        is_brief = level.setting.is_uneventful and 1.5 * steps <= whole.steps
        if is_brief and not (level.windows or level.effort.is_throughout):
            stop = steps - (whole.steps - whole.counted.stop) * steps // whole.steps
            brief = replace(whole, steps=steps).counting(min(whole.counted.start, stop // 2), stop)
            clock = brief.halved(level.effort.halvings)
        paths = level.checked_paths(self.paths_key)
        return {name: level.run(paths, clock.halved(n), halvings=n) for n, name in enumerate(_RUNS)}

    def measure(self, norms: Norms, point: Point) -> Point:
        claims = norms.level.claims_on(point.row)
        if not norms.runs or (claims and all(claim.is_of_step for claim in claims)):
            # In the second case, what the step does is the very thing that is claimed.
            return point
        runs, p = [norms.of(point.row, name) for name in _RUNS], point.row.norm
        if 2 * np.sum(~np.isfinite(runs[2])) < np.sum(~np.isfinite(runs[0])):
            point = self.found(point, message=_SAVES_PATHS)
        if not math.isnan((first := contrast(runs[:2], p)).value):
            point = point.with_columns(step_effect=first.value, step_effect_std=first.std)
        return self.stored(point, step_bias(runs, p), norms, "whole")

    def improvements(self, norms: Norms, point: Point) -> Sequence[Effort] | Obstacle:
        row, level, effort = point.row, norms.level, norms.level.effort
        if not norms.runs:
            return ()
        if not (effort.is_trial or effort.is_throughout) and _differs_later(norms, point):
            return [effort._replace(is_throughout=True)]
        times: Sequence[int] = ()
        if row.lost_paths and level.case.step is None and level.is_wanted(row):
            # Whether a shorter step saves a path can be seen only on one that was lost.
            paths = norms.runs["whole"].paths
            if paths < row.paths and np.isfinite(norms.of(row, "whole")).all():
                return [level.asking(self.paths_key, min(3 * paths, row.paths), row)]
            times = [2] * self._saves_paths(point)
        elif (self.effect(point) or Measured()).least > WORTH_REMOVING:
            if level.case.step is not None:
                return GIVEN
            if effort.halvings >= _HOPELESS_HALVINGS and _is_all_bias(row):
                return vanishing(row.error)
            # A step that leaves less than is reported will do, if the better one is out of reach.
            times = range(_halvings_to(_LEFT, row), _halvings_to(0.8 * NOTABLE, row) - 1, -1)
        return [effort._replace(halvings=effort.halvings + n) for n in times]

    def _saves_paths(self, point: Point) -> bool:
        finding = point.findings.get(self.name)
        return finding is not None and finding.message == _SAVES_PATHS

    def obstructed(self, point: Point, obstacle: Obstacle) -> Point:
        point = point.with_columns(step_obstacle=obstacle.kind, step_remedy=obstacle.value)
        return super().obstructed(point, obstacle)

    def effect(self, point: Point) -> Measured | None:
        """An error that the step sets can have any slope, even with one effect at every level."""
        effect = super().effect(point)
        return OVERWHELMING if effect and effect.least > 2 * DOMINANT else effect

    def out_of_reach(self, point: Point) -> str:
        is_left = point.row.step_obstacle in ("patience", "max_steps", "vanishing")
        is_hidden = is_left and (self.effect(point) is OVERWHELMING or self._saves_paths(point))
        return "the bias of the shortest step that could be afforded" * is_hidden

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        bias = point.row.step_bias or 0.0
        size = "far" if abs(bias) > math.log(2) else f"about {change(bias)}"
        side = "large" if bias > 0 else "small"
        message = (
            f"halving the step shows that the {point.quantity} is {size} too {side} {point.at}"
        )
        return message, f"Give a `step` well below {point.row.step:.2g}"


def _differs_later(norms: Norms, point: Point) -> bool:
    """Whether the part of the horizon on which the step was checked is unlike the rest."""
    own, brief = norms.of(point.row), norms.of(point.row, "whole")
    own, brief = own[: len(brief)], brief[: len(own)]
    if (np.isfinite(own) != np.isfinite(brief)).any():
        return True
    return point.is_measured and contrast([own, brief], point.row.norm).least > _ALIKE


def _last_change(row: ErrorRow) -> float:
    """The effect of going from half the step to a quarter, roughly."""
    return ((row.step_bias or 0.0) - (row.step_effect or 0.0)) / 2


def _halvings_to(bias: float, row: ErrorRow) -> int:
    """How often to halve the step to leave this bias, at the best order that the check allows."""
    first, noise, kept = row.step_effect or 0.0, row.step_effect_std or 0.0, 1 / 4
    if first * _last_change(row) > 0 and abs(first) < _FULL_STRENGTH:
        kept = min(max((abs(_last_change(row)) - noise) / (abs(first) + noise), kept), 2**-0.5)
    return max(math.ceil(math.log(bias / abs(row.step_bias or bias), kept)), 1)


def _is_all_bias(row: ErrorRow) -> bool:
    """Whether each halving lowers the error as much as the last, with no limit in sight."""
    first = row.step_effect or 0.0
    return first > _FULL_STRENGTH and _last_change(row) / first > 0.9
