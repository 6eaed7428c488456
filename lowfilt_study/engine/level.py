"""One case at one ε: the work that measures and checks it, and where its numbers are found."""

import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.engine.tally import Term, trace_tally
from lowfilt_study.engine.work import HALVINGS, FrameEntry, Openings, Variant, Work, plan_frame
from lowfilt_study.errors import InputError
from lowfilt_study.filters.contract import Misfit
from lowfilt_study.filters.following import Output
from lowfilt_study.kernels.algebra import Tensor
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model.clock import Clock
from lowfilt_study.model.scheme import study_scheme
from lowfilt_study.model.signal import SignalPlan, plan_signal
from lowfilt_study.results.claims import SIGNAL, SKEWNESS
from lowfilt_study.spec.study import Case, Spec
from lowfilt_study.theory.later_law import LaterLaw
from lowfilt_study.theory.settings import Setting
from lowfilt_study.theory.windows import Windows

# Up to this many filters, every pair is tallied, so that a new claim needs no new run.
_ALL_PAIRS_UP_TO = 5
# A few milliseconds of light filters.
_FREE_STEPS = 300_000
# Some two thousand of the filter's time scales.
_BRIEF_STEPS, _BRIEF_MEASUREMENTS = 10_000, 500
# So the checks add a fifth to the work of 200 paths.
_WINDOWS_PER_CHECKED = 16
# Enough for a check to see a bias of 1%, as a rule.
_FIRST_GROUP = 16


def _groups(width: int, paths: int) -> tuple[int, ...]:
    """A small group for the checks, and then equal ones."""
    if width <= LANES:
        return ()
    first = min(_FIRST_GROUP, paths)
    return 0, *np.linspace(first, paths, math.ceil((paths - first) / width) + 1, dtype=int).tolist()


class Effort(NamedTuple):
    """What a level's checks may ask for."""

    # Of the step that the setting has.
    halvings: int = 0
    # How many paths check the step, and how many the two ends of the horizon. 0 is the least.
    step_paths: int = 0
    end_paths: int = 0
    checks_whole_horizon: bool = False
    # A trial only checks its step, to learn whether the study's own paths are worth running.
    is_trial: bool = False
    # No filter takes its quick form.
    is_thorough: bool = False
    # Of the lead-in of each window; and whether to do without windows.
    doublings: int = 0
    is_whole: bool = False


def _brief(setting: Setting) -> Clock:
    """The step's bias shows well within the start of a long horizon, unless surprises may come."""
    clock = setting.clock
    steps = max(_BRIEF_STEPS, clock.steps // 8, _BRIEF_MEASUREMENTS * (clock.interval or 1))
    if not setting.is_foreseen or 1.5 * steps > clock.steps:
        return clock
    unread = (clock.steps - clock.window.stop) * steps // clock.steps
    first = min(clock.window.start, (steps - unread) // 2)
    return replace(clock, steps=steps).with_window(first, steps - unread)


def _started_later(signal: SignalPlan, clock: Clock, law: LaterLaw) -> tuple[SignalPlan, Clock]:
    return replace(signal, mean=law.mean, root=law.root), replace(clock, origin=law.time)


class Level:
    """The work of one level in each variant, and where each name's numbers are found in it."""

    def __init__(
        self, spec: Spec, case: Case, setting: Setting, effort: Effort | None = None
    ) -> None:
        self.spec, self.case, self.setting = spec, case, setting
        self.effort = effort = effort or Effort()
        self.windows, self.clock = None, setting.clock
        self._looks_ahead = any(each.looks_ahead for each in case.filters.values())
        if spec.windows and setting.windows and not effort.is_whole:
            self.windows = setting.windows.lengthened(effort.doublings)
            self.clock = self.windows.clock(setting.clock, self._looks_ahead)
        self.clock = clock = self.clock.halved(effort.halvings)
        # Where the theory gives the errors, the law is near Gaussian.
        self.is_quick = not (effort.is_thorough or setting.prediction.lacking_because)
        self.mean = case.model.initial_law(setting.epsilon)[0].tolist()
        filters = self._plans(clock)[1]
        n, d = case.model.states, case.model.observations
        self.rows: dict[str, dict[Output, range]] = {SIGNAL: {"estimate": range(d, d + n)}}
        self.rows |= {
            name: entry.rows(n) for name, entry in zip(case.filters, filters, strict=True)
        }
        self.terms = {term: index for index, term in enumerate(dict.fromkeys(self._terms()))}
        self._tally = trace_tally(tuple(self.terms), filters[-1].end(n), self.metric)
        self.groups = _groups(max(entry.plan.width for entry in filters), spec.paths)
        self.work = self._in_windows(self.windows) if self.windows else self._on_whole_paths()

    def _on_whole_paths(self) -> dict[Variant, Work]:
        clock, effort = self.clock, self.effort
        brief = (
            clock if effort.checks_whole_horizon else _brief(self.setting).halved(effort.halvings)
        )
        work = {variant: self._work(variant, brief.halved(n)) for variant, n in HALVINGS.items()}
        if brief == clock:
            work["brief"] = self._work("plain", clock)
        if not effort.is_trial:
            work["plain"], work["true start"] = (
                self._work("plain", clock),
                self._work("true start", clock),
            )
            if self._looks_ahead:
                work["extended"] = self._work("extended", replace(clock, steps=2 * clock.steps))
            if law := self.setting.later:
                signal, clock = _started_later(work["plain"].signal, clock, law)
                work["later law"] = replace(self._work("later law", clock), signal=signal)
        return work

    def _in_windows(self, windows: Windows) -> dict[Variant, Work]:
        """The checks take a block of paths, and only some of the windows."""
        clock, count, step = self.clock, windows.count, windows.long_step
        signal = plan_signal(study_scheme(self.case.model, self.setting.epsilon, step))
        every = Openings(
            signal, Clock(step, 2**62, range(0), clock.instantaneous), windows.openings(count)
        )
        some = every
        if not self.effort.checks_whole_horizon:
            some = replace(every, steps=windows.openings(max(count // _WINDOWS_PER_CHECKED, 1)))
        work = {v: self._work(v, clock.halved(times), some) for v, times in HALVINGS.items()}
        lead = clock.window.start - clock.window.start % (2 * (clock.interval or 1))
        longer = replace(clock, steps=clock.steps + lead).with_window(
            clock.window.start + lead, clock.window.stop + lead
        )
        work["early start"] = self._work("early start", longer, some)
        work["late start"] = self._work("late start", clock, replace(some, unfiltered=lead))
        if not self.effort.is_trial:
            work["plain"] = self._work("plain", clock, every)
            if self._looks_ahead:
                work["extended"] = self._work(
                    "extended", replace(clock, steps=2 * clock.steps), every
                )
            if law := self.setting.later:
                signal, long_clock = _started_later(signal, some.long_clock, law)
                later = replace(some, signal=signal, long_clock=long_clock)
                work["later law"] = self._work("later law", clock, later)
        return work

    def _plans(self, clock: Clock) -> tuple[SignalPlan, tuple[FrameEntry, ...]]:
        filters, start = tuple(self.case.filters.items()), None
        if self.windows:
            start = tuple(float(f"{size:.2g}") for size in self.setting.rough_errors)
        try:
            return plan_frame(
                self.case.model, filters, self.setting.epsilon, clock.step, self.is_quick, start
            )
        except Misfit as misfit:
            name, reason = misfit.args
            place = self.spec.place(f"filters.{name}")
            raise InputError(f"{place}: the filter {name!r} cannot run: {reason}") from None

    def metric(self, number: int, t: Scalar, first: Tensor, second: Tensor) -> Scalar:
        """Of the difference between the states that two vectors begin with."""
        model, formula = self.case.model, Matrix([list(self.case.metrics.values())[number]])
        difference = first[: model.states] - second[: model.states]
        return model.at(formula, t, difference, self.setting.epsilon)[0, 0]

    def _work(self, variant: Variant, clock: Clock, openings: Openings | None = None) -> Work:
        setting = self.setting
        signal, filters = self._plans(clock)
        closeness = tuple(
            float(f"{20 * rounding + (1e-8 * size if size > 0 else 0):.1g}")
            for rounding, size in zip(setting.rounding, setting.rough_errors, strict=True)
        )
        return Work(
            variant=variant,
            # Each ε has its own noise, whatever the other levels are.
            key=(self.spec.seed, *struct.unpack("<2I", struct.pack("<d", setting.epsilon))),
            clock=clock,
            signal=signal,
            filters=filters,
            terms=tuple(self.terms),
            tally=self._tally,
            closeness=closeness if variant == "true start" else (),
            groups=self.groups,
            openings=openings,
        )

    def with_effort(self, **changes: Any) -> "Level":
        return Level(self.spec, self.case, self.setting, self.effort._replace(**changes))

    def paths(self, variant: Variant) -> int:
        """The checks begin with one path in 50, or more where that costs nothing."""
        paths = self.spec.paths
        if variant == "plain":
            return paths
        brief = self.work["brief"]
        free = max(
            _FREE_STEPS // max(self.clock.steps, brief.steps) * brief.is_light,
            8 if brief.is_vectorised else 4,
        )
        if self.windows and variant != "extended":
            free = LANES if brief.is_vectorised else 4 * _WINDOWS_PER_CHECKED
        asked = self.effort.step_paths if variant in HALVINGS else self.effort.end_paths
        wanted = min(max(min(max(paths // 50, free), 256), asked), paths)
        return next((edge for edge in self.groups if edge >= wanted), wanted)

    @property
    def wanted(self) -> dict[Work, int]:
        """Each distinct piece of work, with its number of paths."""
        wanted: dict[Work, int] = {}
        for variant, work in self.work.items():
            wanted[work] = max(wanted.get(work, 0), self.paths(variant))
        return wanted

    @property
    def seconds(self) -> float:
        """On one core. It is counted from the operations, so it is the same on every machine."""
        return sum(work.seconds(paths) for work, paths in self.wanted.items())

    def difference(self, name: str, other: str, component: int, norm: float) -> Term:
        if (metric := component - self.case.model.states) >= 0:
            first, second = (self.rows[each]["estimate"][0] for each in (other, name))
            return Term(first, second, norm, metric=metric)
        first, second = sorted(self.rows[each]["estimate"][component] for each in (name, other))
        return Term(first, second, norm)

    def from_start(self, name: str, component: int) -> Term:
        return Term(self.rows[name]["estimate"][component], None, 2.0, self.mean[component])

    def size(self, name: str, output: Output, component: int, norm: float) -> Term | None:
        rows = self.rows[name].get(output)
        return Term(rows[component], None, norm) if rows else None

    def _terms(self) -> Iterator[Term]:
        filters, norms = self.case.filters, sorted({2.0, *self.spec.norms})
        asked = {frozenset(pair) for pair in self.spec.comparisons if SKEWNESS not in pair}
        references = {name for name, each in filters.items() if each.is_reference}
        for component in range(self.case.model.states):
            for pair in itertools.combinations(self.rows, 2):
                is_needed = frozenset(pair) in asked or {SIGNAL, *references} & set(pair)
                if is_needed or len(filters) <= _ALL_PAIRS_UP_TO:
                    yield from (self.difference(*pair, component, norm) for norm in norms)
            for name in filters:
                if name in references:
                    yield from (self.from_start(each, component) for each in (SIGNAL, name))
                sizes = [self.size(name, "skewness", component, norm) for norm in norms]
                sizes += [self.size(name, own, component, 2.0) for own in _OWN_ERRORS]
                sizes += [self.size(name, "variance", component, 1.0)]
                sizes += [self.size(name, gauge, 0, norm) for gauge, norm in GAUGES.items()]
                yield from filter(None, sizes)
        for component in range(self.case.model.states, len(self.case.components)):
            for pair in (pair for pair in self.spec.comparisons if SKEWNESS not in pair):
                yield from (self.difference(*pair, component, norm) for norm in norms)


_OWN_ERRORS: tuple[Output, ...] = ("own_error", "own_skewness_error")
GAUGES: dict[Output, float] = {"sample_size": 1.0, "residual": math.inf, "critical": math.inf}
