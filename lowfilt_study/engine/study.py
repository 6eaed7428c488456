"""Running a whole study."""

import platform
from importlib.metadata import version

import numpy as np

from lowfilt_study.engine import traces
from lowfilt_study.engine.compute import compute
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.summary import Summary
from lowfilt_study.fingerprint import code_version
from lowfilt_study.progress import Progress
from lowfilt_study.results.kept import KeptBatches
from lowfilt_study.results.record import CaseRecord, ErrorRow, Study
from lowfilt_study.study import Spec
from lowfilt_study.theory.settings import settle
from lowfilt_study.version import __version__


def plan_study(spec: Spec) -> list[list[Level]]:
    """Each case's levels. Anything that would stop the run is refused here."""
    with np.errstate(all="ignore"):
        return [
            [Level(spec, case, setting) for setting in settings]
            for case, settings in zip(spec.cases, settle(spec), strict=True)
        ]


def run_study(
    planned: list[list[Level]], *, kept: KeptBatches | None = None, fresh: bool = False,
    jobs: int | None = None, scheduler: str | None = None, progress: Progress | None = None,
) -> Study:  # fmt: skip
    spec = planned[0][0].spec
    wanted = {
        work: level.paths(variant)
        for levels in planned
        for level in levels
        for variant, work in level.work.items()
    }
    outcomes = compute(
        wanted, study=spec.name, kept=kept, fresh=fresh, jobs=jobs, scheduler=scheduler,
        progress=progress or Progress(),
    )  # fmt: skip
    rows: list[ErrorRow] = []
    cases, over_time, samples = [], [], []
    with np.errstate(all="ignore"):
        for case, levels in zip(spec.cases, planned, strict=True):
            records = []
            for level in levels:
                summary = Summary(level, {v: outcomes[work] for v, work in level.work.items()})
                rows += summary.rows()
                records.append(summary.record())
                over_time.append(
                    traces.errors_over_time(level, outcomes[level.work["plain"]].frames)
                )
            samples.append(traces.sample_path(levels[0], outcomes[levels[0].work["plain"]].frames))
            cases.append(
                CaseRecord(
                    label=case.label, parameters=dict(case.parameters), claims=case.claims,
                    levels=tuple(records),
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
