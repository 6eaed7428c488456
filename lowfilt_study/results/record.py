"""What a run leaves behind, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from lowfilt_study.claims import Claim

Unresolved = Literal["", "rounding", "own error", "orthogonality"]


@dataclass(frozen=True, kw_only=True)
class ErrorRow:
    """A row of errors.csv. An effect is the logarithm of a ratio of errors."""

    case: str
    epsilon: float
    filter: str
    against: str
    component: str
    norm: float
    error: float
    std_error: float
    paths: int
    lost_paths: int
    step: float
    # What `optimal`, `particle` and `level_set` estimate of their own error, and rounding's size.
    own_error: float | None = None
    rounding: float | None = None
    # The worst t statistic of E[(X − reference)(reference − other)], which should be zero.
    orthogonality: float | None = None
    unresolved: Unresolved = ""
    # On `checked_paths` paths: this error over the one with half the step, and over the one of
    # filters that start at the truth.
    checked_paths: int | None = None
    step_effect: float | None = None
    step_effect_std: float | None = None
    startup_effect: float | None = None
    startup_effect_std: float | None = None
    # The part of the mean power that the largest 1% of paths carry; the effect of the top three.
    stray_share: float | None = None
    stray_effect: float | None = None


@dataclass(frozen=True, kw_only=True)
class Note:
    """Something amiss at one level. No claim on the filters that it `spoils` can be judged."""

    kind: str
    message: str
    spoils: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class LevelRecord:
    epsilon: float
    horizon: float
    burn_in: float
    step: float
    steps: int
    time_scale: float | None
    forgets: bool
    # The best achievable error of each component, where the theory gives one.
    predicted: tuple[float | None, ...]
    notes: tuple[Note, ...]
    # Filter to its `effective_sample_size`, `largest_residual` or `critical_paths`.
    gauges: Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True, kw_only=True)
class CaseRecord:
    label: str
    parameters: Mapping[str, float]
    claims: tuple[Claim, ...]
    levels: tuple[LevelRecord, ...]


@dataclass(frozen=True, kw_only=True)
class Study:
    """One result folder.

    `traces` is traces.json. Under "errors" it lists {case, epsilon, paths, times, series}, each
    series being {filter, against, component, values}: root mean squares over the first paths.
    Under "samples" it lists {case, epsilon, times, signal, filters}: the first path at the largest
    ε, with a list of values per component, under each filter's name for `filters`. A value that is
    not finite is null.
    """

    name: str
    description: str
    spec: Mapping[str, Any]
    seed: int
    paths: int
    versions: Mapping[str, str]
    states: tuple[str, ...]
    cases: tuple[CaseRecord, ...]
    rows: tuple[ErrorRow, ...]
    traces: Mapping[str, Any] = field(default_factory=dict)
