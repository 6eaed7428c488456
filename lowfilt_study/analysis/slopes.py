"""The slopes of a study, and the verdicts on its claims."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from lowfilt_study.analysis.diagnostics import Doubt, doubts, objection
from lowfilt_study.analysis.fit import fit_slope
from lowfilt_study.results.claims import SKEWNESS, Claim
from lowfilt_study.results.formats import whole_if_whole
from lowfilt_study.results.record import CaseRecord, ErrorRow, Study

Verdict = Literal["pass", "fail", "inconclusive"]


class Series(NamedTuple):
    """What one slope is of."""

    case: str
    filter: str
    against: str
    component: str
    norm: float

    @property
    def comparison(self) -> str:
        if self.against == SKEWNESS:
            return f"skewness of {self.filter}"
        return f"{self.against} − {self.filter}"

    @property
    def label(self) -> str:
        norm = "" if self.norm == 2 else f"L{self.norm:g}"
        return ", ".join(filter(None, (self.case, self.comparison, self.component, norm)))


@dataclass(frozen=True, kw_only=True)
class Slope:
    """One series under one claim, or under none. Without a sound fit, `slope` is None."""

    study: str
    series: Series
    # All the series' rows, and those in the fit's range, from the largest ε down.
    rows: tuple[ErrorRow, ...]
    fitted: tuple[ErrorRow, ...]
    # Between each pair of neighbours in `rows`.
    local_slopes: tuple[float | None, ...]
    claim: Claim | None
    slope: float | None = None
    low: float | None = None
    high: float | None = None
    verdict: Verdict | None = None
    # Why there is no slope, or why the verdict is not a pass.
    reason: str = ""
    doubts: tuple[Doubt, ...] = ()

    def line(self, exponent: float, epsilon: Any) -> Any:
        """The power law with this exponent through the middle of the fitted points."""
        middle, height = np.log([(row.epsilon, row.error) for row in self.fitted]).mean(axis=0)
        return np.exp(height + exponent * (np.log(epsilon) - middle))

    def as_json(self) -> dict[str, Any]:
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
            "warnings": [doubt.message for doubt in self.doubts],
        }


def judge(claim: Claim, low: float, high: float) -> Verdict:
    least = claim.exponent - claim.tolerance
    most = claim.exponent + claim.tolerance if claim.kind == "rates" else math.inf
    if least <= low and high <= most:
        return "pass"
    return "fail" if high < least or low > most else "inconclusive"


def fit_study(study: Study) -> list[Slope]:
    grouped: dict[Series, list[ErrorRow]] = {}
    for row in study.rows:
        series = Series(row.case, row.filter, row.against, row.component, row.norm)
        grouped.setdefault(series, []).append(row)
    claims: dict[Series, list[Claim]] = {}
    for case in study.cases:
        for claim in case.claims:
            series = Series(case.label, claim.filter, claim.against, claim.component, claim.norm)
            claims.setdefault(series, []).append(claim)
            # A claim whose rows have gone must not vanish with them.
            grouped.setdefault(series, [])
    cases = {case.label: case for case in study.cases}
    return [
        _slope(study.name, series, rows, cases.get(series.case), claim)
        for series, rows in grouped.items()
        for claim in claims.get(series, [None])
    ]


def _slope(
    study: str, series: Series, rows: list[ErrorRow], case: CaseRecord | None, claim: Claim | None
) -> Slope:
    rows = sorted(rows, key=lambda row: -row.epsilon)
    below = claim.below if claim and claim.below else math.inf
    fitted = [row for row in rows if row.epsilon <= below * (1 + 1e-9)]
    levels = [
        level for level in (case.levels if case else ()) if level.epsilon <= below * (1 + 1e-9)
    ]
    spoilers = [
        note.message
        for level in levels
        for note in level.notes
        if {series.filter, series.against} & set(note.spoils)
    ]
    result = Slope(
        study=study,
        series=series,
        rows=tuple(rows),
        fitted=tuple(fitted),
        local_slopes=tuple(
            None if spoilers or any(map(objection, pair)) else fit_slope(pair).value
            for pair in itertools.pairwise(rows)
        ),
        claim=claim,
        verdict="inconclusive" if claim else None,
    )
    if objections := [*spoilers, *filter(None, map(objection, fitted))]:
        return replace(result, reason=objections[0])
    measured = {row.epsilon for row in fitted}
    if measured < {level.epsilon for level in levels}:
        return replace(result, reason="errors.csv lacks some of the run's levels. Run it again")
    if fitted:
        settings = {level.epsilon: level for level in levels}
        result = replace(result, doubts=tuple(doubts(fitted, settings)))
    if voiding := [doubt.message for doubt in result.doubts if doubt.voids]:
        return replace(result, reason=voiding[0], local_slopes=(None,) * (len(rows) - 1))
    if claim is None and measured == {0.0}:
        # A study without ε asks for no slope.
        return result
    if len(fitted) < 2:
        where = "" if below == math.inf else f" at or below {below:g}"
        return replace(result, reason=f"a slope needs two levels of ε{where}. Add another")
    estimate = fit_slope(fitted)
    low, high = estimate.interval()
    result = replace(result, slope=estimate.value, low=low, high=high)
    if claim is None:
        return result
    verdict, reason = _verdict(claim, low, high, result.doubts)
    return replace(result, verdict=verdict, reason=reason)


def _verdict(claim: Claim, low: float, high: float, found: Sequence[Doubt]) -> tuple[Verdict, str]:
    verdict = judge(claim, low, high)
    for doubt in sorted(found, key=lambda doubt: -abs(doubt.shift)):
        # A shift is a rough estimate, so one beyond the tolerance is given a wide berth.
        reach = doubt.shift * (3 if abs(doubt.shift) > claim.tolerance else 1)
        shifted = judge(claim, low + min(reach, 0), high + max(reach, 0))
        if shifted != verdict or (verdict == "inconclusive" and abs(doubt.shift) > high - low):
            return (
                "inconclusive",
                f"{doubt.message} (this could move the slope by {doubt.shift:+.3f})",
            )
    allowed = (
        f"{claim.exponent:.4g} ± {claim.tolerance:g}"
        if claim.kind == "rates"
        else f"{claim.exponent - claim.tolerance:.4g} and above"
    )
    reasons = {
        "pass": "",
        "fail": f"the whole interval lies outside {allowed}",
        "inconclusive": (
            f"the interval lies partly outside {allowed}. Narrow it with more paths, a longer "
            "horizon or a wider range of ε"
        ),
    }
    return verdict, reasons[verdict]


def study_warnings(study: Study, slopes: Sequence[Slope]) -> Iterator[str]:
    """Everything amiss, once for each case and kind, as sentences."""
    for case in study.cases:
        prefix = f"{case.label}: " if case.label else ""
        notes = {note.kind: note for level in case.levels[::-1] for note in level.notes}
        yield from (f"{prefix}{note.message}." for note in notes.values())
    worst: dict[tuple[str, str, str], tuple[float, str]] = {}
    for slope in slopes:
        found = [
            Doubt("lost paths" if row.lost_paths else row.unresolved, message, row.lost_paths)
            for row in slope.rows
            if (message := objection(row))
        ]
        for doubt in (*found, *slope.doubts):
            key = (slope.series.case, slope.series.comparison, doubt.kind)
            entry = (abs(doubt.shift), f"{slope.series.label}: {doubt.message}.")
            worst[key] = max(worst.get(key, entry), entry)
    yield from (message for _, message in worst.values())


def unmet(slopes: Sequence[Slope]) -> str | None:
    """Why a check of these slopes does not succeed, if it does not."""
    claimed = [slope for slope in slopes if slope.claim]
    if not claimed:
        return "there is no claim to check. Add one to the spec under `expect`"
    failed = sum(slope.verdict != "pass" for slope in claimed)
    return f"{failed} of {len(claimed)} claims did not pass" if failed else None
