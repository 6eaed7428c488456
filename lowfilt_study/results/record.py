"""What a run leaves behind, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from lowfilt_study.results.claims import Claim, Series

Unresolved = Literal["", "rounding", "own error", "orthogonality"]
# Why lowfilt left a step's bias in an error: the spec gives the `step`, no claim needs the error,
# a shorter step would exceed one of the spec's limits, or the error falls with the step for ever.
ObstacleKind = Literal["", "step", "unclaimed", "patience", "max_steps", "vanishing"]
# How a metric is averaged, if not as an L^p norm over paths and time.
Score = Literal["", "max", "ever", "nees"]
# These are plain means, which have one row, of the norm 1.
MEANS = ("ever", "nees")


def at_level(epsilon: float) -> str:
    """For a message. A study without ε has the one level 0."""
    return f"at ε = {epsilon:g}" if epsilon else "here"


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
    # This error over the one with half the step, and over that of filters started at the truth.
    checked_paths: int | None = None
    step_effect: float | None = None
    step_effect_std: float | None = None
    startup_effect: float | None = None
    startup_effect_std: float | None = None
    # The part of the mean power that the largest 1% of paths carry; the effect of the top three.
    stray_share: float | None = None
    stray_effect: float | None = None
    # This error over its limit as the step vanishes, from three steps on `checked_paths` paths.
    step_bias: float | None = None
    step_bias_std: float | None = None
    # Why a bias was left, and the value of that key which should remove it.
    step_obstacle: ObstacleKind = ""
    step_remedy: float | None = None
    # The error over the second half of the counted time, over that of its first.
    trend: float | None = None
    trend_std: float | None = None
    # For a filter that looks ahead: this error over the one when the paths go on twice as long.
    end_effect: float | None = None
    end_effect_std: float | None = None
    # How many paths gave the effects of the start and the end.
    end_paths: int | None = None
    # Against the signal: the root mean square of the standard deviation that the filter states.
    stated_error: float | None = None
    # On a horizon that shrinks with ε: this error over the one from a later law of the signal.
    law_effect: float | None = None
    law_effect_std: float | None = None
    # The share of the mean power in each group of paths. Path i is in the group i mod their number.
    groups: tuple[float, ...] = ()
    score: Score = ""

    @property
    def series(self) -> Series:
        return Series(self.case, self.filter, self.against, self.component, self.norm)


@dataclass(frozen=True)
class Finding:
    """What a check found of one row, beyond the columns of errors.csv."""

    check: str
    filter: str
    against: str
    component: str
    norm: float
    # None if it is unknown. If it also `voids` the row, that is not the filter's error at all.
    effect: float | None = 0.0
    std: float = 0.0
    voids: bool = False
    message: str = ""
    remedy: str = ""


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
    # The end of the counted time, if it is not the horizon.
    until: float | None = None
    # The components whose start no filter can forget. Without it, `forgets` speaks for all.
    remembered: tuple[str, ...] | None = None
    # Those whose start the best filter does forget, but not by the middle of the counted time.
    slow_states: tuple[str, ...] = ()
    # What the checks changed: how many times they halved the step, the burn-in before they raised
    # it, and all the steps taken as a multiple of those first planned.
    halvings: int = 0
    first_burn_in: float | None = None
    cost: float = 1.0
    # How many windows each path had, or 0 if it was filtered whole; and the lead-in of each.
    windows: int = 0
    lead_in: float | None = None
    # The ε at which the windows were checked against whole paths.
    whole_paths_at: float | None = None
    findings: tuple[Finding, ...] = ()

    def findings_of(self, row: ErrorRow) -> dict[str, Finding]:
        return {
            each.check: each
            for each in self.findings
            if (each.filter, each.against, each.component, each.norm) == row.series[1:]
        }

    @property
    def counted(self) -> tuple[float, float]:
        """The time over which errors count."""
        return self.burn_in, self.horizon if self.until is None else self.until

    def forgets_start_of(self, component: str) -> bool:
        return self.forgets if self.remembered is None else component not in self.remembered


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
    series being {filter, against, component, values, low, high}: root mean squares over the first
    paths, and the ends of their 95% intervals, which earlier releases lack.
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
    # The names of the checks that were made. Earlier releases did not list them.
    checks: tuple[str, ...] = ()
    # Whether lowfilt chose the levels. A claim is then about the limit, as ε falls.
    seeks_limit: bool = False
    # What it chose where the spec says `auto`, and why.
    choices: tuple[str, ...] = ()

    @property
    def has_epsilon(self) -> bool:
        return any(row.epsilon for row in self.rows)
