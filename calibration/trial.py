"""Running one problem with true and false claims, and marking what lowfilt says."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calibration.exact import SETTLED, Floats
from calibration.problems import Errors, Problem
from lowfilt_study import load_spec
from lowfilt_study.analysis.diagnostics import objection
from lowfilt_study.analysis.slopes import Slope, fit_study
from lowfilt_study.engine.run import plan_study, run_study
from lowfilt_study.results.claims import DEFAULT_TOLERANCE

OFFSETS = (0.0, -2 * DEFAULT_TOLERANCE, 2 * DEFAULT_TOLERANCE)
# A size is off if it misses by this share and three standard errors.
_SIZE_TOLERANCE = 0.03
MISTAKES = ("false claims that pass", "true claims that fail", "sizes off in silence")


class Marks(NamedTuple):
    counts: Counter[str]
    # A line for each mistake, and for each true claim without a verdict.
    remarks: list[str]


def _slope(epsilons: tuple[float, ...], errors: Floats) -> float:
    """NaN if an error is too small to be told from zero."""
    return float(np.polyfit(np.log(epsilons), np.log(errors), 1)[0]) if errors.all() else np.nan


def _series(errors: list[Errors], pair: tuple[str, str], component: int) -> Floats:
    return np.array([each[pair][component] for each in errors])


def _claims(epsilons: tuple[float, ...], settled: list[Errors]) -> Iterator[dict[str, Any]]:
    """The truth is the slope of the errors that the filters have once they have settled."""
    for pair, sizes in settled[0].items():
        series = [_series(settled, pair, component) for component in range(len(sizes))]
        rates = [_slope(epsilons, each) if each.all() else None for each in series]
        for offset in OFFSETS:
            claimed = [None if rate is None else rate + offset for rate in rates]
            yield {"filter": pair[0], "against": pair[1], "rates": claimed}


def mark(problem: Problem) -> Marks:
    epsilons = load_spec(problem.spec).cases[0].epsilons
    settled = [problem.errors(epsilon, SETTLED) for epsilon in epsilons]
    spec = load_spec({**problem.spec, "expect": list(_claims(epsilons, settled))})
    study = run_study(plan_study(spec), jobs=1)
    measured = [problem.errors(level.epsilon, level.window) for level in study.cases[0].levels]
    marks = Marks(Counter(problems=1), [])
    marks.counts["levels with windows"] = sum(level.windows > 0 for level in study.cases[0].levels)
    for slope in fit_study(study):
        if slope.claim:
            series = slope.series
            place = (series.filter, series.against), study.states.index(series.component)
            truth = _slope(epsilons, _series(settled, *place))
            for name, detail in _findings(slope, truth, epsilons, _series(measured, *place)):
                marks.counts[name] += 1
                if detail:
                    marks.remarks.append(f"{spec.name}, {series.label}: {name}: {detail}")
    return marks


def _findings(
    slope: Slope, truth: float, epsilons: tuple[float, ...], exact: Floats
) -> Iterator[tuple[str, str]]:
    """What to count, each with the details if they are worth a look."""
    assert slope.claim
    is_true, in_window = abs(slope.claim.exponent - truth) < 1e-9, _slope(epsilons, exact)
    about = f"truth {truth:.3f}, in the window {in_window:.3f}, found {slope.slope}. {slope.reason}"
    yield "claims", ""
    if slope.verdict == "inconclusive":
        yield "inconclusive", about * is_true
        if abs(in_window - truth) > DEFAULT_TOLERANCE:
            yield "inconclusive, where the window hides the truth", ""
    elif slope.verdict == ("fail" if is_true else "pass"):
        yield MISTAKES[is_true], about
    if not is_true:
        return
    if slope.low is not None and slope.high is not None and not slope.doubts:
        yield "intervals", ""
        if slope.low <= in_window <= slope.high:
            yield "intervals that cover", ""
    is_warned = any(doubt.kind == "step bias" for doubt in slope.doubts)
    for row, size in zip(slope.rows, exact, strict=True):
        yield "sizes", ""
        is_off = not abs(row.error - size) <= _SIZE_TOLERANCE * size + 3 * row.std_error
        if is_off and not (is_warned or objection(row)):
            yield MISTAKES[2], f"{row.error:.4g} for {size:.4g} at ε = {row.epsilon:g}"
