"""From one level's paths to its rows of errors and its record."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from lowfilt_study.analysis import samples
from lowfilt_study.engine.batch import SAME_AS_PLAIN, Outcome
from lowfilt_study.engine.level import GAUGES, Level
from lowfilt_study.engine.tally import Term
from lowfilt_study.engine.work import HALVINGS, Variant, Work
from lowfilt_study.filters.following import Output
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.results.claims import SIGNAL, SKEWNESS
from lowfilt_study.results.record import ErrorRow, LevelRecord, Note, Unresolved

# A size counts as measured when it is this many times its floor.
_CLEARLY = 5.0


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _named(name: str, effect: tuple[float, float] | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_std"), effect, strict=True)) if effect else {}


class Summary:
    def __init__(self, level: Level, outcomes: Mapping[Work, Outcome]) -> None:
        self.level = level
        self._outcomes = {variant: outcomes[work] for variant, work in level.work.items()}
        self._main: Variant = "brief" if level.effort.is_trial else "plain"
        self._filters = level.case.filters
        self._checked_reference = cache(self._check_reference)

    @cached_property
    def rows(self) -> list[ErrorRow]:
        case = self.level.case
        with np.errstate(all="ignore"):
            return [
                self._row(name, against, component, norm)
                for name, against in self.level.spec.comparisons
                for component in range(
                    case.model.states if against == SKEWNESS else len(case.components)
                )
                for norm in self.level.spec.norms
            ]

    @property
    def frames(self) -> Floats:
        return self._outcomes["plain"].frames

    def runs(self, row: ErrorRow, *variants: Variant) -> list[Floats]:
        """The norms behind a row in these variants, on the paths that all of them have."""
        component = self.level.case.components.index(row.component)
        return self._runs(self._term(row.filter, row.against, component, row.norm), *variants)

    def record(self) -> LevelRecord:
        setting, notes = self.level.setting, list(self.level.setting.notes)
        windows = self.level.windows
        gauges = {name: found for name in self._filters if (found := self._gauges(name))}
        for name, found in gauges.items():
            if found.get("critical_paths"):
                message = (
                    f"{found['critical_paths']} of {self.level.spec.paths} paths met a critical "
                    f"value of h, where the level set pinches and the theory of {name} stops; they "
                    "count as lost. Start further from it, or shorten the horizon or the step"
                )
                notes.append(Note(kind="critical value", message=message, spoils=(name,)))
        return LevelRecord(
            epsilon=setting.epsilon,
            horizon=setting.horizon,
            burn_in=setting.burn_in,
            step=self.level.clock.step,
            steps=self.level.work["plain"].steps,
            time_scale=setting.time_scale,
            forgets=setting.forgets,
            predicted=tuple(map(finite_or_none, setting.prediction.errors)),
            notes=tuple(notes),
            gauges=gauges,
            until=None if setting.until == setting.horizon else setting.until,
            remembered=self._with_metrics(setting.remembered, all),
            slow_states=self._with_metrics(setting.slow_states, any),
            halvings=self.level.effort.halvings,
            windows=windows.count if windows else 0,
            lead_in=windows.lead_in if windows else None,
        )

    def _with_metrics(
        self, states: tuple[str, ...], enough: Callable[[Iterable[bool]], bool]
    ) -> tuple[str, ...]:
        """These states, and the metrics of which enough states are among them."""
        case = self.level.case
        return tuple(
            name
            for index, name in enumerate(case.components)
            if enough(case.components[state] in states for state in case.states_in(index))
        )

    def _term(self, name: str, against: str, component: int, norm: float) -> Term | None:
        if against == SKEWNESS:
            return self.level.size(name, "skewness", component, norm)
        return self.level.difference(name, against, component, norm)

    def _norms(self, term: Term | None, variant: Variant | None = None) -> Floats:
        """An output that a filter does not have, such as a Kalman filter's skewness, is zero."""
        variant = variant or self._main
        norms = self._outcomes[variant].norms[:, : self.level.paths(variant)]
        return np.zeros(norms.shape[1]) if term is None else norms[self.level.terms[term]]

    def _runs(self, term: Term | None, *variants: Variant) -> list[Floats]:
        paths = min(map(self.level.paths, variants))
        return [self._norms(term, variant)[:paths] for variant in variants]

    def _own_error(self, name: str, output: Output, component: int) -> float | None:
        if name not in self._filters or not self._filters[name].is_conditional_mean:
            return None
        states = range(self.level.case.model.states)
        terms = (self.level.size(name, output, state, 2.0) for state in states)
        return self._carried([samples.pooled(self._norms(term), 2)[0] for term in terms], component)

    def _carried(self, sizes: Sequence[float], component: int) -> float:
        """What small errors of these sizes in the states do to a component."""
        if (number := component - len(sizes)) < 0:
            return sizes[component]
        t, origin = self.level.setting.until, np.zeros(len(sizes))
        values = [self.level.metric(number, t, x, origin) for x in (origin, *np.diag(sizes))]
        return float(np.linalg.norm(np.nan_to_num(np.subtract(values[1:], values[0]))))

    def _stated_error(self, name: str, component: int) -> float | None:
        if component >= self.level.case.model.states or "variance" not in self.level.rows[name]:
            return None
        variances = self._norms(self.level.size(name, "variance", component, 1.0))
        is_kept = np.isfinite(self._norms(self.level.difference(name, SIGNAL, component, 2.0)))
        return finite_or_none(math.sqrt(samples.pooled(variances[is_kept], 1)[0]))

    def _floors(self, name: str, against: str) -> list[str]:
        """The filters whose own errors could pass for this distance.

        A random filter's noise is the very thing that its distance to an exact reference measures.
        """
        reference = self._filters.get(against)
        is_exact = reference is not None and reference.is_reference and not reference.draws_noise
        return [against] if is_exact and self._filters[name].draws_noise else [against, name]

    def _row(self, name: str, against: str, component: int, norm: float) -> ErrorRow:
        level, setting = self.level, self.level.setting
        rounding, own_output = self._carried(setting.rounding, component), _own_output(against)
        term = self._term(name, against, component, norm)
        if against == SKEWNESS:
            width = self._norms(level.difference(name, SIGNAL, component, 2.0))
            rounding /= samples.pooled(width, 2)[0] or 1.0
        norms = self._norms(term)
        error, std_error = samples.pooled(norms, norm)
        floors, states = self._floors(name, against), level.case.states_in(component)
        owns = [self._own_error(each, own_output, component) for each in floors]
        own_error = math.hypot(*filter(None, owns)) if set(owns) != {None} else None
        check = _worst([self._checked_reference(each, x) for each in floors for x in states])
        unresolved: Unresolved = ""
        if error <= _CLEARLY * max(rounding, own_error or 0.0):
            is_own = (own_error or 0.0) > rounding and error > _CLEARLY * rounding
            unresolved = "own error" if is_own else "rounding"
        elif check and not check.holds:
            unresolved = "orthogonality"
        stray = samples.strays(norms, norm) or (None, None)
        return ErrorRow(
            case=level.case.label,
            epsilon=setting.epsilon,
            filter=name,
            against=against,
            component=level.case.components[component],
            norm=norm,
            error=error,
            std_error=std_error,
            paths=len(norms),
            lost_paths=int((~np.isfinite(norms)).sum()),
            step=level.clock.step,
            own_error=own_error,
            rounding=rounding,
            orthogonality=check.statistic if check else None,
            unresolved=unresolved,
            stray_share=stray[0],
            stray_effect=stray[1],
            stated_error=self._stated_error(name, component) if against == SIGNAL else None,
            **self._effects(term, norm, {name, against}),
        )

    def _effects(self, term: Term | None, norm: float, names: set[str]) -> dict[str, Any]:
        runs = self._runs(term, *HALVINGS)
        found = {
            "checked_paths": len(runs[0]),
            **_named("step_effect", samples.paired_effect(runs[0], runs[1], norm)),
            **_named("step_bias", samples.step_bias(runs, norm)),
        }
        if term is None or (self.level.effort.is_trial and not self.level.windows):
            return found
        starts: tuple[Variant, ...] = (
            ("late start", "early start") if self.level.windows else ("plain", "true start")
        )
        usual, other = self._runs(term, *starts)
        other = np.where(other == SAME_AS_PLAIN, usual, other)
        found |= {
            "end_paths": len(usual),
            **_named("startup_effect", samples.paired_effect(usual, other, norm)),
        }
        if self.level.effort.is_trial:
            return found
        if "later law" in self.level.work:
            usual, later = self._runs(term, "brief" if self.level.windows else "plain", "later law")
            first = usual if self.level.windows else other
            found |= _named("law_effect", samples.paired_effect(first, later, norm))
        early, late = self._outcomes["plain"].halves[:, self.level.terms[term]]
        found |= _named("trend", samples.paired_effect(late, early, norm))
        if any(self._filters[name].looks_ahead for name in names & self._filters.keys()):
            plain, extended = self._runs(term, "plain", "extended")
            found |= _named("end_effect", samples.paired_effect(plain, extended, norm))
        return found

    def _check_reference(self, name: str, component: int) -> samples.Orthogonality | None:
        """Test a conditional mean against the initial mean and every filter that does not cheat."""
        if name not in self._filters or not self._filters[name].is_reference:
            return None
        level, rounding = self.level, self.level.setting.rounding[component]
        error = self._norms(level.difference(SIGNAL, name, component, 2.0))
        pairs = [
            [level.difference(each, other, component, 2.0) for each in (SIGNAL, name)]
            for other, kind in self._filters.items()
            if other != name and not kind.looks_ahead
        ]
        pairs.append([level.from_start(each, component) for each in (SIGNAL, name)])
        own = (self._own_error(name, "own_error", component) or 0.0) + rounding
        is_random = self._filters[name].draws_noise
        noise = self._norms(level.size(name, "own_error", component, 2.0) if is_random else None)
        return _worst([
            samples.orthogonality(error, self._norms(to_other), self._norms(between), own, noise)
            for to_other, between in pairs
            if samples.pooled(self._norms(between), 2)[0] > _CLEARLY * rounding
        ])  # fmt: skip

    def _gauges(self, name: str) -> dict[str, float | None]:
        terms = {gauge: self.level.size(name, gauge, 0, norm) for gauge, norm in GAUGES.items()}
        found: dict[str, float | None] = {}
        if terms["sample_size"]:
            size = samples.pooled(self._norms(terms["sample_size"]), 1)[0]
            found["effective_sample_size"] = finite_or_none(size)
        if terms["residual"]:
            found["largest_residual"] = finite_or_none(
                np.fmax.reduce(self._norms(terms["residual"]))
            )
            found["critical_paths"] = int(self._norms(terms["critical"]).sum())
        return found


def _own_output(against: str) -> Output:
    return "own_skewness_error" if against == SKEWNESS else "own_error"


def _worst(checks: list[samples.Orthogonality | None]) -> samples.Orthogonality | None:
    return max(filter(None, checks), key=lambda c: (not c.holds, abs(c.statistic)), default=None)
