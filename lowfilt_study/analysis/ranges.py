"""Which levels to fit, where lowfilt chose them: the lowest steady range.

A slope can hold for decades and then turn, so the range starts from the bottom. It follows from
the errors alone, and never from a claimed value.
"""

import math
from collections.abc import Sequence

import numpy as np

from lowfilt_study.analysis.evidence import Evidence, Place, columns, measured
from lowfilt_study.checks import CHECKS
from lowfilt_study.checks.check import OVERWHELMING, WORTH_REMOVING, Check
from lowfilt_study.checks.drift import Drift
from lowfilt_study.checks.floors import Floors
from lowfilt_study.checks.start import Start
from lowfilt_study.checks.step import Step
from lowfilt_study.checks.whole_paths import WholePaths
from lowfilt_study.inference.fit import slope_weights
from lowfilt_study.results.claims import DEFAULT_TOLERANCE

# Two could show no drift. Over fewer decades, `like` could not tell a logarithm from a constant.
FEWEST_LEVELS, DECADES_OF_A_SHAPE = 3, 4
# Of a local slope from the fit: half the usual tolerance.
_STEADY = 0.015


def _lost_in(place: Place, above: Sequence[Place]) -> str:
    """`above` are the levels within reach. A floor is no news of an error that has levelled off."""
    if reason := next(filter(None, (c.out_of_reach(p) for p in place.points for c in CHECKS)), ""):
        return reason
    objecting, excused = _objecting(place), set[type[Check]]([Start])
    if len(last := above[-2:]) == 2 and not any(map(_objecting, last)):
        slope = measured(last, slope_weights([each.x for each in last]))
        excused |= {WholePaths, Floors} if slope.most <= DEFAULT_TOLERANCE else set()
    has_windows = any(point.level and point.level.windows for point in place.points)
    return "the shortness of windows" * bool(has_windows and objecting and objecting <= excused)


def _objecting(place: Place) -> set[type[Check]]:
    return {type(c) for c in CHECKS for point in place.points if c.effect(point) is OVERWHELMING}


def decades(places: Sequence[Place]) -> float:
    return round(math.log10(places[0].x / places[-1].x), 6)


def _continues(places: Sequence[Place]) -> bool:
    """Whether the first is sound, and lies on the line through the others."""
    effects = (check.effect(point) for point in places[0].points for check in CHECKS)
    if not all(math.isfinite(effect.value) for effect in effects if effect):
        return False
    logs, below = np.log([place.x for place in places]), places[1:]
    line = 1 / len(below) + (logs[0] - logs[1:].mean()) * slope_weights([p.x for p in below])
    gap = measured(places, np.append(1.0, -line))
    return gap.least <= min(WORTH_REMOVING, _STEADY * (logs[0] - logs[1]))


def turn_below(places: Sequence[Place], errors: Sequence[Place]) -> str:
    """A distance may be lost above a turn that the filter's own errors go on to show."""
    fitted = [place for place in places if place.is_fitted]
    reached = [place for place in errors if not place.lost_in and place.points[0].is_measured]
    same = [place for place in reached if fitted[-1].x <= place.x <= fitted[0].x]
    if len(same) < 2 or reached[-1].x >= fitted[-1].x:
        return ""
    above, below = (slope_weights([place.x for place in each]) for each in (same, reached[-2:]))
    change = measured([*same, *reached[-2:]], np.append(-above, below))
    lost = (point for place in places if place.x < fitted[-1].x for point in place.points)
    too_dear = filter(None, (p.findings.get(Step.name) for p in lost if Step().out_of_reach(p)))
    otherwise = "So no run can show its limit. It can be claimed on given levels"
    remedy = next((finding.remedy for finding in too_dear), otherwise)
    return (
        f"it can be measured only down to ε = {fitted[-1].x:g}, and below that the slope of the "
        f"filter's error changes by {change.value:+.2f}. {remedy}"
    ) * (change.least > DEFAULT_TOLERANCE)


def on_lowest_steady(evidence: Evidence) -> Evidence:
    """If too few levels are within reach, the next are fitted too, and say why."""
    claim, places = evidence.claim, list[Place]()
    for place in evidence.places:
        above = [each for each in places if not each.lost_in]
        places.append(place._replace(lost_in=_lost_in(place, above)))
    allowed = [place for place in places if place.is_fitted]
    stop = max((i + 1 for i, place in enumerate(allowed) if not place.lost_in), default=0)
    reached = allowed[: max(stop, FEWEST_LEVELS)]
    start = max(len(reached) - FEWEST_LEVELS, 0)
    if claim and claim.kind == "like":
        while start and decades(reached[start:]) < DECADES_OF_A_SHAPE:
            start -= 1
    # A line says nothing of a size or a shape, so their ranges stay as low as they can.
    while start and (not claim or claim.exponent is not None) and _continues(reached[start - 1 :]):
        start -= 1
    fitted = {place.x: place for place in reached[start:]}
    for lowest in reached[-1:]:
        fitted[lowest.x] = lowest._replace(points=tuple(map(Drift().lowest, columns(reached))))
    return evidence._replace(
        places=[fitted.get(place.x) or place._replace(is_fitted=False) for place in places],
        planned=evidence.planned - len(allowed) + len(fitted),
    )
