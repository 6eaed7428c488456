"""One case at one ε, reduced to plain data that says exactly what to compute."""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numba
import numpy as np

from lowfilt_study.claims import SIGNAL, SKEWNESS
from lowfilt_study.engine.tally import Term, trace_tally
from lowfilt_study.filters.base import PER_STATE, Output, Plan
from lowfilt_study.filters.pathwise import PathwisePlan
from lowfilt_study.fingerprint import code_version, digest
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.scheme import Clock, Scheme
from lowfilt_study.simulation import SignalPlan, plan_signal
from lowfilt_study.study import Case, Spec
from lowfilt_study.theory.settings import Setting

# "brief" stops early; "halved" follows its noise with half the step; "informed" starts the filters
# at the truth.
Variant = Literal["plain", "brief", "halved", "informed"]

# Up to this many filters, every pair is tallied, so that a new claim needs no new run.
_ALL_PAIRS_UP_TO = 5
# A few milliseconds of light filters.
_FREE_STEPS = 300_000
_BRIEF_STEPS = 10_000
_DRAW_NANOSECONDS = 1.4


@dataclass(frozen=True)
class Placed:
    """A filter's plan, its first row in the frame, and its own stream of noise (0 for none)."""

    plan: Plan
    row: int
    stream: int

    def rows(self, states: int) -> dict[Output, range]:
        sizes = [states if output in PER_STATE else 1 for output in self.plan.outputs]
        bounds = itertools.pairwise(itertools.accumulate(sizes, initial=self.row))
        return dict(zip(self.plan.outputs, itertools.starmap(range, bounds), strict=True))

    def end(self, states: int) -> int:
        return self.rows(states)[self.plan.outputs[-1]].stop


@dataclass(frozen=True, kw_only=True)
class Work:
    """Everything that determines a path's numbers. It holds no name and no claim.

    A frame is one step's rows: the measurements, the signal, then each filter's outputs.
    """

    variant: Variant
    key: Key
    clock: Clock
    signal: SignalPlan
    filters: tuple[Placed, ...]
    terms: tuple[Term, ...]
    tally: Program
    # Two runs of a filter this close in each component have forgotten their different starts.
    closeness: tuple[float, ...]

    @property
    def states(self) -> int:
        return len(self.signal.mean)

    @property
    def rows(self) -> int:
        return self.filters[-1].end(self.states)

    @property
    def is_vectorised(self) -> bool:
        return not any(isinstance(placed.plan, PathwisePlan) for placed in self.filters)

    @property
    def programs(self) -> list[Program]:
        of_filters = (program for placed in self.filters for program in placed.plan.programs)
        return [self.signal.program, self.tally, *of_filters]

    @cached_property
    def seconds_per_path(self) -> float:
        each = self.signal.draws * _DRAW_NANOSECONDS + self.signal.program.nanoseconds
        each += self.tally.nanoseconds + sum(placed.plan.nanoseconds for placed in self.filters)
        # A start is usually forgotten long before the burn-in ends.
        steps = min(self.clock.steps, 2000) if self.variant == "informed" else self.clock.steps
        return 1e-9 * each * steps + (1e-5 if self.is_vectorised else 2e-3)

    @cached_property
    def digest(self) -> str:
        return digest(code_version(), np.__version__, numba.__version__, self)


def _brief(setting: Setting) -> Clock:
    """The step's bias shows well within the start of a long horizon, unless surprises may come."""
    clock = setting.clock
    steps = max(_BRIEF_STEPS, clock.steps // 8)
    if not setting.is_foreseen or 1.5 * steps > clock.steps:
        return clock
    return replace(clock, steps=steps, burn_steps=min(clock.burn_steps, steps // 2))


class Level:
    """The work of one level in each variant, and where each name's numbers are found in it."""

    def __init__(self, spec: Spec, case: Case, setting: Setting) -> None:
        self.spec, self.case, self.setting = spec, case, setting
        self.mean = case.model.initial_law(setting.epsilon)[0].tolist()
        plain = self._plans(setting.clock)
        n, d = case.model.states, case.model.observations
        self.rows: dict[str, dict[Output, range]] = {SIGNAL: {"estimate": range(d, d + n)}}
        self.rows |= {
            name: placed.rows(n) for name, placed in zip(case.filters, plain[2], strict=True)
        }
        self.terms = {term: index for index, term in enumerate(dict.fromkeys(self._terms()))}
        tally = trace_tally(tuple(self.terms), plain[2][-1].end(n))
        closeness = tuple(
            float(f"{20 * rounding + (1e-8 * size if size > 0 else 0):.1g}")
            for rounding, size in zip(setting.rounding, setting.predicted, strict=True)
        )
        brief = _brief(setting)
        variants: dict[Variant, tuple[Clock, SignalPlan, tuple[Placed, ...]]] = {
            "plain": plain, "halved": self._plans(brief.halved()), "informed": plain,
        }  # fmt: skip
        if brief != setting.clock:
            variants["brief"] = (brief, *plain[1:])
        self.work = {
            variant: Work(
                variant=variant,
                # Each ε has its own noise, whatever the other levels are.
                key=(spec.seed, *struct.unpack("<2I", struct.pack("<d", setting.epsilon))),
                clock=clock,
                signal=signal,
                filters=filters,
                terms=tuple(self.terms),
                tally=tally,
                closeness=closeness if variant == "informed" else (),
            )
            for variant, (clock, signal, filters) in variants.items()
        }

    def paths(self, variant: Variant) -> int:
        """The checks take one path in 25, or more where that costs nothing."""
        paths, plain = self.spec.paths, self.work["plain"]
        free = _FREE_STEPS // plain.clock.steps if plain.is_vectorised else 0
        return paths if variant == "plain" else min(max(paths // 25, free, 4), 256, paths)

    def difference(self, name: str, other: str, component: int, norm: float) -> Term:
        first, second = sorted(self.rows[each]["estimate"][component] for each in (name, other))
        return Term(first, second, norm)

    def from_start(self, name: str, component: int) -> Term:
        return Term(self.rows[name]["estimate"][component], None, 2.0, self.mean[component])

    def size(self, name: str, output: Output, component: int, norm: float) -> Term | None:
        rows = self.rows[name].get(output)
        return Term(rows[component], None, norm) if rows else None

    def _plans(self, clock: Clock) -> tuple[Clock, SignalPlan, tuple[Placed, ...]]:
        model = self.case.model
        scheme = Scheme(model, self.setting.epsilon, clock.step)
        row, filters = model.observations + model.states, []
        for name, each in self.case.filters.items():
            stream = zlib.crc32(name.encode()) + 1 if each.draws_noise else 0
            filters.append(Placed(each.plan(scheme), row, stream))
            row = filters[-1].end(model.states)
        return clock, plan_signal(scheme), tuple(filters)

    def _terms(self) -> Iterator[Term]:
        filters, norms = self.case.filters, sorted({2.0, *self.spec.norms})
        asked = {frozenset(pair) for pair in self.spec.comparisons if SKEWNESS not in pair}
        references = {name for name, each in filters.items() if each.is_conditional_mean}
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
                sizes += [self.size(name, gauge, 0, norm) for gauge, norm in GAUGES.items()]
                yield from filter(None, sizes)


_OWN_ERRORS: tuple[Output, ...] = ("own_error", "own_skewness_error")
GAUGES: dict[Output, float] = {"sample_size": 1.0, "residual": math.inf, "critical": math.inf}
