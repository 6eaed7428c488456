"""What a check is.

A check asks whether a row of errors is something other than it seems. Its answer is an *effect*:
the logarithm of the row's error over the true one, so 0.01 is about 1% too large. An effect is a
number with a standard error, or UNKNOWN, or OVERWHELMING, or None where the check does not apply.

The first methods are called during a run. The others need only the results.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from lowfilt_study.inference.fit import Measured, slope_weights, weighted_sum
from lowfilt_study.inference.samples import few_carry, pooled
from lowfilt_study.results.claims import SIGNAL, SKEWNESS, Claim
from lowfilt_study.results.record import ErrorRow, Finding, LevelRecord, ObstacleKind, at_level

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Effort, Level
    from lowfilt_study.paths.norms import Norms, Runs

# No claim on such a row is decided; and no slope is even fitted through the other.
UNKNOWN, OVERWHELMING = Measured(math.nan), Measured(math.inf)
# lowfilt means no error to be off by 3% without a word. An effect that is surely over 2% is
# reported, which leaves 1% for the check's own noise. One over 15% is not a bias but the error.
WORTH_REMOVING, NOTABLE, PROMISED, DOMINANT = 0.01, 0.02, 0.03, 0.15
# A change in a slope that is too small to mention: a third of the usual tolerance.
SMALL_SHIFT = 0.01
MORE_PATHS = "Use more paths, or with `paths: auto` raise `patience`"


@dataclass(frozen=True)
class Point:
    """A row, with all that is known of it."""

    row: ErrorRow
    level: LevelRecord | None = None
    # Whether the horizon shrinks with ε.
    shrinks: bool = False
    findings: Mapping[str, Finding] = field(default_factory=dict)
    # That which it is being judged for.
    claim: Claim | None = None
    # Whether that is about the limit as ε falls, rather than about these levels.
    seeks_limit: bool = False

    @property
    def x(self) -> float:
        """The value of the claim's variable."""
        return self.claim.place if self.claim and self.claim.place else self.row.epsilon

    @property
    def is_for_a_slope(self) -> bool:
        return self.claim is None or self.claim.exponent is not None

    @property
    def at(self) -> str:
        return at_level(self.row.epsilon)

    @property
    def quantity(self) -> str:
        return {SIGNAL: "error", SKEWNESS: "skewness"}.get(self.row.against, "distance")

    @property
    def is_measured(self) -> bool:
        """Whether there is an error here that a check could speak of."""
        row = self.row
        is_finite = 0 < row.error < math.inf and math.isfinite(row.std_error)
        return is_finite and not row.lost_paths and row.unresolved in ("", "orthogonality")

    @property
    def is_carried_by_few(self) -> bool:
        """It then decides nothing, whatever the other checks find."""
        return "tails" in self.findings

    @property
    def needs_paths(self) -> bool:
        """Whether only more paths can lift a doubt of unknown size."""
        remedies = (finding.remedy for finding in self.findings.values())
        return self.is_carried_by_few or MORE_PATHS in remedies

    def with_columns(self, **columns: Any) -> Point:
        return replace(self, row=replace(self.row, **columns))


class Obstacle(NamedTuple):
    """Why a level cannot be improved, what the user can do, and the number that goes with that."""

    kind: ObstacleKind
    remedy: str
    value: float | None = None


class Check:
    name: ClassVar[str]
    # What its effect means, for the reader of a budget.
    meaning: ClassVar[str]
    # The row itself is wrong by its effect. Otherwise only a slope through it may mislead.
    biases_size: ClassVar[bool] = True
    # One measurement serves all the levels, so its noise does not differ between them.
    is_shared: ClassVar[bool] = False
    # Its improvements are made whatever is claimed, and whatever they cost.
    is_owed: ClassVar[bool] = False

    @property
    def paths_key(self) -> str:
        """Under which it is given more paths."""
        return self.name

    def runs(self, level: Level) -> Runs:
        """Which paths run again, and how."""
        return {}

    def measure(self, norms: Norms, point: Point) -> Point:
        """The point with what those runs show."""
        return point

    def improvements(self, norms: Norms, point: Point) -> Sequence[Effort] | Obstacle:
        """What would remove its effect, the best first. More paths need not be asked for."""
        return ()

    def obstructed(self, point: Point, obstacle: Obstacle) -> Point:
        return self.found(point, remedy=obstacle.remedy)

    def found(self, point: Point, effect: Measured | None = None, **words: Any) -> Point:
        """The point with a finding: an effect, a `message`, a `remedy`."""
        finding = point.findings.get(self.name) or Finding(self.name, *point.row.series[1:])
        if effect is not None:
            value = effect.value if math.isfinite(effect.value) else None
            finding = replace(finding, effect=value, std=effect.std, voids=math.isinf(effect.value))
        return replace(point, findings={**point.findings, self.name: replace(finding, **words)})

    def effect(self, point: Point) -> Measured | None:
        if not (finding := point.findings.get(self.name)):
            return None
        if finding.effect is None:
            return OVERWHELMING if finding.voids else UNKNOWN
        return Measured(finding.effect, finding.std)

    def out_of_reach(self, point: Point) -> str:
        """What hides the error at so small an ε, if that is no news of the filter."""
        return ""

    def effects(self, points: Sequence[Point]) -> Sequence[Measured | None]:
        """On one series, from the largest ε down."""
        return list(map(self.effect, points))

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        """What is amiss, and the remedy, unless the finding has words of its own."""
        size = f"a change of {change(effect.most)}" if math.isfinite(effect.most) else "any change"
        return f"the {self.name} check cannot rule out {size} {point.at}", "Use more paths"

    def explain(self, points: Sequence[Point], worst: Point) -> str:
        effect, finding = self.effect(worst) or Measured(), worst.findings.get(self.name)
        message, remedy = (type(self) if effect.least > 0 else Check).describe(self, worst, effect)
        if finding:
            message, remedy = finding.message or message, finding.remedy or remedy
        return f"{worst.row.series.label}: {message}. {remedy}"


class InColumns(Check):
    """A check whose effect has columns in errors.csv."""

    column: ClassVar[str]
    paths_column: ClassVar[str] = "end_paths"

    @property
    def paths_key(self) -> str:
        return self.paths_column

    def stored(self, point: Point, effect: Measured, norms: Norms, base: str) -> Point:
        """`base` is the run that stands for the row. It cannot if other paths carry the error."""
        row, sizes = point.row, norms.of(point.row, base)
        is_unlike = pooled(sizes, row.norm).value < row.error / 2 or few_carry(sizes, row.norm)
        if is_unlike and len(sizes) < row.paths and not point.is_carried_by_few:
            effect = UNKNOWN
        if row.error > 0:
            point = point.with_columns(
                **{self.column: effect.value, f"{self.column}_std": effect.std}
            )
        return point.with_columns(**{self.paths_column: len(sizes)})

    def effect(self, point: Point) -> Measured | None:
        names = self.column, f"{self.column}_std", self.paths_column
        value, std, paths = (getattr(point.row, name) for name in names)
        if value is None or not point.is_measured:
            return None
        return Measured(value, std or 0.0, max((paths or 2) - 1, 1))


def is_notable(effect: Measured | None) -> bool:
    return effect is not None and effect.least > NOTABLE * (abs(effect.value) <= PROMISED)


def tilt(points: Sequence[Point], effects: Sequence[Measured | None]) -> Measured:
    """What removing these effects does to the slope."""
    weights = slope_weights([point.x for point in points])
    return weighted_sum([each or Measured() for each in effects], -weights)


def change(effect: float) -> str:
    """The size of the change from the ratio's denominator to its numerator."""
    factor = math.exp(min(abs(effect), 99))
    if factor >= 2:
        return f"a factor of {float(f'{factor:.2g}'):,g}"
    return f"{abs(math.expm1(effect)):.0%}"
