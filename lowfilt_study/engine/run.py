"""Running a whole study."""

import itertools
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from lowfilt_study.engine import timelines
from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.refinement import refine
from lowfilt_study.errors import InputError
from lowfilt_study.filters.contract import Driver
from lowfilt_study.kernels.fingerprint import code_version
from lowfilt_study.results.record import CaseRecord, ErrorRow, Study
from lowfilt_study.spec.study import Spec
from lowfilt_study.theory.settings import plan_settings, refuse_inputs
from lowfilt_study.version import __version__


def plan_study(spec: Spec) -> list[list[Level]]:
    """Each case's levels. Anything that would stop the run is refused here."""
    _refuse_unserved(spec)
    with np.errstate(all="ignore"):
        return [
            [Level(spec, case, setting) for setting in settings]
            for case, settings in zip(spec.cases, plan_settings(spec), strict=True)
        ]


def _refuse_unserved(spec: Spec) -> None:
    case = spec.cases[0]
    refuse_inputs(spec)
    drivers: dict[Driver, tuple[bool, str]] = {
        "run": (True, "in a study"),
        "intervals": (case.model.measured_every is not None, "on measurements at intervals"),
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
    every_level = [level for levels in planned for level in levels]
    refined = iter(refine(every_level, Computer(study=spec.name, **options)))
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
    libraries = {name: version(name) for name in ("numpy", "scipy", "sympy", "numba")}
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
    )
