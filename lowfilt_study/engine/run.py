"""Running a whole study."""

import itertools
import platform
from collections.abc import Callable, Hashable
from importlib.metadata import version
from typing import Any

import numpy as np

from lowfilt_study.checks import CHECKS
from lowfilt_study.engine import timelines
from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.refinement import refine
from lowfilt_study.engine.workload import seconds_of
from lowfilt_study.errors import InputError
from lowfilt_study.fanout.progress import duration
from lowfilt_study.filters.contract import Driver
from lowfilt_study.kernels.fingerprint import code_version
from lowfilt_study.paths.level import Level
from lowfilt_study.results.record import CaseRecord, ErrorRow, Study
from lowfilt_study.spec.study import Spec
from lowfilt_study.theory.observability import has_fold
from lowfilt_study.theory.settings import pilot_for, plan_settings, refuse_inputs
from lowfilt_study.version import __version__

_WORTH_WINDOWS_SECONDS = 120.0


def plan_study(spec: Spec, after_case: Callable[[], None] = lambda: None) -> list[list[Level]]:
    """Each case's levels. Anything that would stop the run is refused here."""
    _refuse_unserved(spec)
    planned = []
    with np.errstate(all="ignore"):
        for settings, case in zip(plan_settings(spec), spec.cases, strict=True):
            known: dict[Hashable, Any] = {}
            planned.append([Level(spec, case, each, known=known) for each in settings])
            # A check's work may not suit a filter either.
            seconds_of(*planned[-1])
            after_case()
        if any(
            level.windows and _may_take_a_wrong_branch(level) for each in planned for level in each
        ):
            raise InputError(
                f"{spec.place('windows')}: the sensor can confuse two states, and a filter that "
                "starts at the signal in each window could never take the wrong one. Leave "
                "`windows` out."
            )
    return planned


def _may_take_a_wrong_branch(level: Level) -> bool:
    model, epsilon = level.case.model, level.setting.epsilon
    return not model.is_linear and has_fold(model, epsilon, pilot_for(level.case, epsilon))


def advice_on_windows(planned: list[list[Level]]) -> str | None:
    """If they would save minutes and nothing speaks against them, or were asked for in vain."""
    levels, spec = [level for each in planned for level in each], planned[0][0].spec
    whole = seconds_of(*(level for level in levels if not level.windows))
    if spec.windows and whole > _WORTH_WINDOWS_SECONDS:
        return (
            "A memory is too long for windows here, or an event too brief. Whole paths will take "
            f"{duration(whole)} of one core. Choose larger ε or a shorter horizon to save time."
        )
    shares = (level.setting.steps(True) / level.setting.steps(False) for level in levels)
    left = sum(seconds_of(level) * share for level, share in zip(levels, shares, strict=True))
    if spec.windows or whole - left < _WORTH_WINDOWS_SECONDS or left > whole / 3:
        return None
    with np.errstate(all="ignore"):
        if any(map(_may_take_a_wrong_branch, levels)) or any(
            level.setting.notes for level in levels
        ):
            return None
    if any("windows" in each.refuses for each in spec.cases[0].filters.values()):
        return None
    return (
        f"`windows: true` would filter only short stretches of each path, and cut the work from "
        f"{duration(whole)} of one core to about {duration(2 * left)}."
    )


def _refuse_unserved(spec: Spec) -> None:
    case = spec.cases[0]
    refuse_inputs(spec)
    drivers: dict[Driver, tuple[bool, str]] = {
        "run": (True, "in a study"),
        "intervals": (case.model.measured_every is not None, "on measurements at intervals"),
        "windows": (spec.windows, "with `windows`"),
    }
    for name, each in case.filters.items():
        for driver, (is_used, where) in drivers.items():
            if is_used and driver in each.refuses:
                raise InputError(
                    f"{spec.place(f'filters.{name}')}: the filter {name!r} cannot run {where}: "
                    f"{each.refuses[driver]}. Use the kind ekf or particle."
                )


def run_study(planned: list[list[Level]], **options: Any) -> Study:
    """`options` are those of a `Computer`."""
    spec = planned[0][0].spec
    compute = Computer(study=spec.name, **options)
    if advice := advice_on_windows(planned):
        compute.progress.say(f"{spec.name}: {advice}")
    seconds = seconds_of(*(level for levels in planned for level in levels))
    with compute.progress.counting(spec.name, seconds) as compute.count:
        return _study(planned, compute)


def _study(planned: list[list[Level]], compute: Computer) -> Study:
    spec = planned[0][0].spec
    refined = iter(refine([level for levels in planned for level in levels], compute))
    rows: list[ErrorRow] = []
    over_time: list[dict[str, Any]] = []
    cases, samples = [], []
    with np.errstate(all="ignore"):
        for case, levels in zip(spec.cases, planned, strict=True):
            found = [next(refined) for _ in levels]
            rows += (row for each in found for row in each.rows)
            watched = [(each.summary.level, each.summary.frames) for each in found]
            over_time.extend(itertools.starmap(timelines.errors_over_time, watched))
            samples.append(timelines.sample_path(*watched[0]))
            cases.append(
                CaseRecord(
                    label=case.label, parameters=dict(case.parameters), claims=case.claims,
                    levels=tuple(each.record for each in found),
                )
            )  # fmt: skip
    libraries = {name: version(name) for name in ("numpy", "scipy", "sympy", "numba", "llvmlite")}
    return Study(
        name=spec.name,
        description=spec.description,
        spec=spec.document,
        seed=spec.seed,
        paths=spec.paths,
        versions={
            "lowfilt": __version__,
            "numerical_code": code_version(),
            "python": platform.python_version(),
            **libraries,
        },
        states=spec.cases[0].model.state_names,
        cases=tuple(cases),
        rows=tuple(rows),
        traces={"errors": over_time, "samples": samples},
        checks=tuple(check.name for check in CHECKS),
    )
