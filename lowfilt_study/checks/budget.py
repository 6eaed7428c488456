"""The error budget of a claim: sampling and every check's effect, added up.

What is claimed is a weighted sum of log errors. The same weights carry each check's effects on the
rows to the claim, so a bias that is equal at all levels leaves a slope alone.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lowfilt_study.checks import CHECKS
from lowfilt_study.checks.check import OVERWHELMING, PROMISED, SMALL_SHIFT, Check, Point, is_notable
from lowfilt_study.inference.fit import Floats, Measured, log_error, weighted_sum

SAMPLING = "sampling"


class Part(NamedTuple):
    name: str
    # What a sound study would show, less what this one does. NaN if that is unknown.
    shift: Measured
    message: str = ""
    # Whether it deserves a warning; and whether the rows are not the filter's errors at all.
    is_told: bool = False
    voids: bool = False

    @property
    def width(self) -> float:
        return math.inf if math.isnan(self.shift.value) else self.shift.most


def parts_of(
    series: Sequence[Sequence[Point]], weights: Floats, is_current: bool
) -> Iterator[Part]:
    """One for each check that applies. The weights go with the points of one series after another.

    Earlier releases did not run a check until its noise was small. So of their results only what
    deserves a warning counts, and only beyond its noise.
    """
    for check in CHECKS:
        if any(effects := [each for points in series for each in check.effects(points)]):
            part = _part(check, series, [each or Measured() for each in effects], weights)
            value, std, _ = part.shift
            if is_current or part.is_told:
                beyond = Measured(math.copysign(max(abs(value) - std, 0.0), value))
                yield part if is_current else part._replace(shift=beyond)


def _part(
    check: Check, series: Sequence[Sequence[Point]], effects: list[Measured], weights: Floats
) -> Part:
    points = [point for each in series for point in each]

    def gravity(index: int) -> tuple[float, ...]:
        """Overwhelming, unknown, notable, or else by what it could do to the claim."""
        effect = effects[index]
        if not math.isfinite(effect.value):
            return 2 + math.isinf(effect.value), index
        is_wrong = check.biases_size and is_notable(effect)
        return (1, effect.least) if is_wrong else (0, effect.most * abs(weights[index]))

    def is_open(point: Point, effect: Measured) -> bool:
        """Whether a limit of the spec's kept the check from ruling out a bias."""
        finding = point.findings.get(check.name)
        is_stopped = check.biases_size and finding is not None and finding.remedy != ""
        return is_stopped and effect.most > PROMISED + log_error(point.row).std

    index = max(range(len(points)), key=gravity)
    message = check.explain(series[index // len(series[0])], points[index])
    if not math.isfinite(effects[index].value):
        return Part(check.name, Measured(math.nan), message, True, effects[index] is OVERWHELMING)
    shift = weighted_sum(effects, -weights)
    if check.is_shared:
        shift = shift._replace(std=abs(float(weights @ np.transpose(effects)[1])))
    is_told = gravity(index)[0] > 0 or shift.least > SMALL_SHIFT
    return Part(check.name, shift, message, is_told or any(map(is_open, points, effects)))


def allowed_for(
    found: Measured, parts: Sequence[Part], tolerance: float, among: int = 1
) -> tuple[float, float]:
    """The interval that holds what was `found`, and what a sound study would find.

    No verdict may rest on two notable effects that cancel, so each is also left out in turn. One
    beyond the tolerance is only a rough guide, so it is also taken three times over.
    """
    total = weighted_sum([found, *(part.shift for part in parts)])
    if math.isnan(total.value):
        return -math.inf, math.inf
    told = [part.shift.value for part in parts if part.is_told]
    others = [0.0, *(-shift for shift in told), *(2 * s for s in told if abs(s) > tolerance)]
    (low, high), sampled = total.interval_among(among), found.interval_among(among)
    return min(low + min(others), sampled[0]), max(high + max(others), sampled[1])
