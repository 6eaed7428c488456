"""What `auto` changes once it has seen the errors: the windows, the levels, the paths.

It reads intervals and checks, never a claimed value, a verdict or a clock. Stopping on a verdict
would spoil the intervals' coverage.
"""

import itertools
import math
from collections.abc import Sequence

from lowfilt_study.analysis.ranges import out_of_reach
from lowfilt_study.analysis.slopes import Slope, fit_study
from lowfilt_study.checks import CHECKS
from lowfilt_study.checks.budget import SAMPLING
from lowfilt_study.checks.drift import Drift
from lowfilt_study.checks.floors import Floors
from lowfilt_study.checks.slips import Slips
from lowfilt_study.checks.whole_paths import WholePaths
from lowfilt_study.engine.depth import with_levels
from lowfilt_study.inference.fit import Measured
from lowfilt_study.paths.level import Level
from lowfilt_study.results.claims import DEFAULT_TOLERANCE
from lowfilt_study.results.record import Study
from lowfilt_study.spec import limits
from lowfilt_study.spec.study import Spec

# An interval is narrow if it reaches this share of the tolerance to either side.
_NARROW = 1 / 3
# A width from few paths is itself rough. And a row that a few paths carry has none to go by.
_MOST_GROWTH, _GROWTH_FOR_TAILS = 16, 4

Planned = Sequence[Sequence[Level]]


def next_choice(planned: Planned, study: Study) -> Spec | None:
    spec = planned[0][0].spec
    if not spec.auto:
        return None
    choice, slopes = spec.choice, _wanted(study)
    if choice.windows and _windows_fail(slopes):
        whole = with_levels(spec, may_use_windows=False)
        reason = (
            f"{whole.choice.depth_reason}. Windows were tried, and missed what whole paths show"
        )
        return whole.with_choice(whole.choice._replace(depth_reason=reason))
    between = {x for slope in slopes for x in _between(slope, choice.decades)}
    if between and "count" in spec.auto:
        return spec.with_choice(choice._replace(decades=tuple(sorted({*choice.decades, *between}))))
    paths = min(_paths_needed(spec, slopes), _paths_allowed(planned)[0], _MOST_GROWTH * spec.paths)
    if "paths" in spec.auto and paths > spec.paths:
        return spec.with_choice(choice._replace(paths=paths))
    return None


def _wanted(study: Study) -> list[Slope]:
    """A study without claims is about all its errors."""
    slopes = fit_study(study)
    return [slope for slope in slopes if slope.claim] or slopes


def _windows_fail(slopes: Sequence[Slope]) -> bool:
    """A floor or a slip is news of the limit, which whole paths at larger ε would only hide."""
    objecting = {
        type(check)
        for slope in slopes
        for place in slope.places
        for point in place.points
        for check in CHECKS
        if not math.isfinite((check.effect(point) or Measured()).value)
    }
    return objecting & {WholePaths, Floors, Slips} == {WholePaths}


def _between(slope: Slope, decades: Sequence[float]) -> set[float]:
    """Levels half way down the last strides, if those were too wide to give a steady range."""
    reached = [
        i for i, place in enumerate(slope.places) if place.is_fitted and not out_of_reach(place)
    ]
    is_short = len(reached) < len(slope.fitted)
    drifts = any(part.name == Drift.name and part.is_told for part in slope.parts)
    if not (slope.seeks_limit and reached and (is_short or drifts)):
        return set()
    strides = itertools.pairwise(decades[max(reached[-1] - 1, 0) : reached[-1] + 2])
    return {(upper + lower) // 2 for upper, lower in strides if lower - upper > 1}


def _shortfall(slope: Slope) -> float:
    """How many times as many paths it needs."""
    points = [point for place in slope.places if place.is_fitted for point in place.points]
    if any(point.is_carried_by_few for point in points):
        return _GROWTH_FOR_TAILS
    if not points or any(part.voids for part in slope.parts):
        return 0.0
    if points[0].is_for_a_slope and slope.slope is not None:
        noises = (part.shift for part in slope.parts if part.name in (SAMPLING, Drift.name))
        width = math.hypot(*(each.half_width for each in noises))
    else:
        pairs = zip(slope.logs, slope.places, strict=True)
        width = max(log.half_width for log, place in pairs if place.is_fitted)
    tolerance = (slope.claim and slope.claim.tolerance) or DEFAULT_TOLERANCE
    return (width / (_NARROW * tolerance)) ** 2 if math.isfinite(width) else 0.0


def _paths_needed(spec: Spec, slopes: Sequence[Slope]) -> int:
    """They double, so that a width near its bound does not take round after round."""
    shortfall = max([1.0, *map(_shortfall, slopes)])
    return int(spec.paths * 2 ** math.ceil(math.log2(shortfall)))


def _paths_allowed(planned: Planned) -> tuple[int, str]:
    """And the key that sets the limit."""
    levels = list(itertools.chain(*planned))
    spec = levels[0].spec
    growth, key = min(
        (spec.patience / max(level.own.seconds(spec.paths) for level in levels), "patience"),
        (
            spec.max_steps / sum(each.setting.steps(spec.windows) * spec.paths for each in levels),
            "max_steps",
        ),
        (limits.PATHS / spec.paths, "paths"),
    )
    return int(spec.paths * 2 ** math.floor(math.log2(growth))), key


def choices_made(planned: Planned, study: Study) -> tuple[str, ...]:
    spec, sentences = planned[0][0].spec, []
    if "epsilon" in spec.auto:
        sentences.append(
            f"{levels_chosen(planned)} Each claim is about the limit, and is fitted on its lowest "
            "steady range."
        )
    if "paths" in spec.auto:
        outcome = "which make each interval a third of its tolerance or less"
        if (needed := _paths_needed(spec, _wanted(study))) > spec.paths:
            outcome = (
                f"as many as `{_paths_allowed(planned)[1]}` allows. Narrow intervals would need "
                f"about {needed:,}: raise it, or give --paths {needed}"
            )
        sentences.append(f"`auto` took {spec.paths:,} paths, {outcome}.")
    return tuple(sentences)


def levels_chosen(planned: Planned) -> str:
    levels = planned[0]
    return (
        f"`auto` took {len(levels)} levels, down to ε = {levels[-1].epsilon:.3g}. A decade "
        f"further, {levels[0].spec.choice.depth_reason}."
    )
