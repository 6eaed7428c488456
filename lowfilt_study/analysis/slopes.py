"""The slopes of a study, and the verdicts on its claims."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lowfilt_study.checks import CHECKS
from lowfilt_study.checks.budget import SAMPLING, Part, allowed_for, parts_of
from lowfilt_study.checks.check import OVERWHELMING, Point
from lowfilt_study.checks.earlier import brought_up_to_date
from lowfilt_study.checks.premises import Premises
from lowfilt_study.inference.fit import fit_slope, slope_weights
from lowfilt_study.results.claims import DEFAULT_TOLERANCE, Claim, Series
from lowfilt_study.results.formats import whole_if_whole
from lowfilt_study.results.record import ErrorRow, LevelRecord, Study

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True, kw_only=True)
class Slope:
    """One series under one claim, or under none. Without a sound fit, `slope` is None."""

    study: str
    series: Series
    # All the series' rows, and those in the fit's range, from the largest ε down.
    rows: tuple[ErrorRow, ...]
    fitted: tuple[ErrorRow, ...]
    # For each of `rows`, whether it is not the filter's error at all.
    distrusted: tuple[bool, ...]
    # Between each pair of neighbours in `rows`.
    local_slopes: tuple[float | None, ...]
    claim: Claim | None
    slope: float | None = None
    low: float | None = None
    high: float | None = None
    verdict: Verdict | None = None
    # Why there is no slope, or why the verdict is not a pass.
    reason: str = ""
    # The budget: its parts, the widest first, and the interval that allows for them all.
    parts: tuple[Part, ...] = ()
    allowed: tuple[float, float] = (-math.inf, math.inf)
    # What deserves a warning in the rows that are not fitted.
    other_parts: tuple[Part, ...] = ()

    def line(self, exponent: float, epsilon: Any) -> Any:
        """The power law with this exponent through the middle of the fitted points."""
        middle, height = np.log([(row.epsilon, row.error) for row in self.fitted]).mean(axis=0)
        return np.exp(height + exponent * (np.log(epsilon) - middle))

    def as_json(self) -> dict[str, Any]:
        def known(value: float) -> float | None:
            return value if math.isfinite(value) else None

        claim = self.claim
        return {
            "study": self.study,
            **self.series._asdict(),
            "norm": whole_if_whole(self.series.norm),
            "slope": self.slope,
            "low": self.low,
            "high": self.high,
            "expected": claim and claim.exponent,
            "verdict": self.verdict,
            "claim": claim and claim.kind,
            "tolerance": claim and claim.tolerance,
            "below": claim and claim.below,
            "epsilons": [row.epsilon for row in self.rows],
            "local_slopes": list(self.local_slopes),
            "reason": self.reason or None,
            "warnings": [part.message for part in self.parts if part.is_told],
            "budget": [
                {"part": name, "shift": known(shift.value), "std": known(shift.std)}
                for name, shift, *_ in self.parts
            ],
            "budget_low": known(self.allowed[0]),
            "budget_high": known(self.allowed[1]),
        }


def judge(claim: Claim, low: float, high: float) -> Verdict:
    least, most = claim.bounds
    if least <= low and high <= most:
        return "pass"
    return "fail" if high < least or low > most else "inconclusive"


def fit_study(study: Study) -> list[Slope]:
    grouped: dict[Series, list[ErrorRow]] = {}
    for row in sorted(study.rows, key=lambda row: -row.epsilon):
        grouped.setdefault(row.series, []).append(row)
    claims: dict[Series, list[Claim]] = {}
    for case in study.cases:
        for claim in case.claims:
            claims.setdefault(Series(case.label, *claim.subject), []).append(claim)
    levels = {case.label: case.levels for case in study.cases}
    # A claim whose rows have gone must not vanish with them.
    return [
        _slope(study, series, grouped.get(series, []), levels.get(series.case, ()), claim)
        for series in dict.fromkeys([*(row.series for row in study.rows), *claims])
        for claim in claims.get(series, [None])
    ]


def _point(study: Study, row: ErrorRow, levels: Sequence[LevelRecord]) -> Point:
    # A spreadsheet may have rounded ε.
    level = min(levels, key=lambda level: abs(level.epsilon - row.epsilon), default=None)
    if level is None or not math.isclose(level.epsilon, row.epsilon, rel_tol=0.01):
        return Point(row)
    shrinks = levels[-1].counted[1] < 0.999 * levels[0].counted[1]
    point = Point(row, level, shrinks, level.findings_of(row))
    return point if study.checks else brought_up_to_date(point)


def _slope(
    study: Study, series: Series, rows: list[ErrorRow], levels: Sequence[LevelRecord],
    claim: Claim | None,
) -> Slope:  # fmt: skip
    points, is_current = [_point(study, row, levels) for row in rows], bool(study.checks)
    first = sum(not claim.covers(row.epsilon) for row in rows) if claim else 0
    weights = slope_weights([row.epsilon for row in rows[first:]])
    parts = list(parts_of(points[first:], weights, is_current))
    voiding = [part for part in parts if part.voids]
    objecting = [{c.name for c in CHECKS if c.effect(p) is OVERWHELMING} for p in points]
    # Where no one row is to blame, all are.
    are_all_blamed = any(all(part.name not in each for each in objecting) for part in voiding)
    result = Slope(
        study=study.name,
        series=series,
        rows=tuple(rows),
        fitted=tuple(rows[first:]),
        distrusted=tuple(map(bool, objecting)),
        local_slopes=tuple(
            None
            if are_all_blamed or any(objecting[i : i + 2])
            else fit_slope(rows[i : i + 2]).value
            for i in range(len(rows) - 1)
        ),
        claim=claim,
        verdict="inconclusive" if claim else None,
        parts=tuple(part for part in parts if part.is_told),
        other_parts=tuple(
            e for p in points[:first] for e in parts_of([p], np.zeros(1), is_current)
        ),
    )
    if voiding:
        return replace(result, reason=voiding[0].message)
    if len(result.fitted) < sum(not claim or claim.covers(level.epsilon) for level in levels):
        return replace(result, reason="errors.csv lacks some of the run's levels. Run it again")
    if claim is None and not rows[0].epsilon:
        # A study without ε asks for no slope.
        return result
    if len(result.fitted) < 2:
        where = f" at or below {claim.below:g}" if claim and claim.below else ""
        return replace(result, reason=f"a slope needs two levels of ε{where}. Add another")
    found, tolerance = fit_slope(result.fitted), claim.tolerance if claim else DEFAULT_TOLERANCE
    (low, high), allowed = found.interval, allowed_for(found, parts, tolerance)
    parts = sorted([Part(SAMPLING, found._replace(value=0.0)), *parts], key=lambda p: -p.width)
    result = replace(result, slope=found.value, low=low, high=high)
    result = replace(result, parts=tuple(parts), allowed=allowed)
    if claim is None:
        return result
    verdict = judge(claim, *allowed)
    return replace(result, verdict=verdict, reason=_reason(claim, verdict, parts[0]))


def _reason(claim: Claim, verdict: Verdict, widest: Part) -> str:
    bounds = f"{claim.exponent:.4g} ± {claim.tolerance:g}"
    if claim.kind == "at_least":
        bounds = f"{claim.bounds[0]:.4g} and above"
    if verdict != "inconclusive":
        return f"the whole interval lies outside {bounds}" if verdict == "fail" else ""
    if widest.name == SAMPLING:
        return (
            f"the interval, with what the checks add, lies partly outside {bounds}. Narrow it with "
            "more paths, a longer horizon or a wider range of ε"
        )
    if math.isinf(widest.width):
        return widest.message
    reach = math.copysign(widest.width, widest.shift.value)
    return f"{widest.message} (this could move the slope by {reach:+.3f})"


def study_warnings(study: Study, slopes: Sequence[Slope]) -> Iterator[str]:
    """Everything amiss, once for each case and kind, as sentences."""
    for case in study.cases:
        prefix = f"{case.label}: " if case.label else ""
        notes = {note.kind: note for level in case.levels[::-1] for note in level.notes}
        yield from (f"{prefix}{note.message}." for note in notes.values())
    worst: dict[tuple[str, str, str], Part] = {}
    for slope in slopes:
        for part in (*slope.parts, *slope.other_parts):
            if part.is_told and part.name != Premises.name:
                key = (slope.series.case, slope.series.comparison, part.name)
                worst[key] = max(worst.get(key, part), part, key=lambda part: part.width)
    yield from (f"{part.message}." for part in worst.values())


def unmet(slopes: Sequence[Slope]) -> str | None:
    """Why a check of these slopes does not succeed, if it does not."""
    claimed = [slope for slope in slopes if slope.claim]
    if not claimed:
        return "there is no claim to check. Add one to the spec under `expect`"
    failed = sum(slope.verdict != "pass" for slope in claimed)
    return f"{failed} of {len(claimed)} claims did not pass" if failed else None
