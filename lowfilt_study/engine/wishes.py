"""What the checks would like of a level that has been run."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lowfilt_study.checks.check import NOTABLE, OVERWHELMING, PROMISED, Check, Obstacle, Point
from lowfilt_study.checks.premises import Premises
from lowfilt_study.engine.summary import Summary
from lowfilt_study.inference.fit import Measured
from lowfilt_study.inference.statements import statements
from lowfilt_study.paths.level import Effort, Level
from lowfilt_study.results.claims import Claim, Series

# A round cuts a check's noise by √3. For a claim's sake it may have more paths than the study.
_MORE_PATHS, _MOST_PATHS = 3, 16
# A check's noise in a claim may be this share of its tolerance, or of its sampling error.
_OF_TOLERANCE, _OF_SAMPLING = 1 / 8, 0.7

WishKey = tuple[Check, Series, bool]


class Wish(NamedTuple):
    check: Check
    point: Point
    # The best first.
    efforts: Sequence[Effort] | Obstacle
    # Rather than to remove an effect.
    is_for_paths: bool

    @property
    def key(self) -> WishKey:
        return self.check, self.point.row.series, self.is_for_paths

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        """More paths come last, since removing an effect changes what they would show."""
        width = (self.check.effect(self.point) or OVERWHELMING).most
        return self.check.is_owed, not self.is_for_paths, math.inf if math.isnan(width) else width


def wishes(summary: Summary, point: Point) -> Iterator[Wish]:
    """Nothing is spent on a row that would still decide nothing."""
    for check, norms in summary.norms_of(point.row).items():
        effect = check.effect(point)
        if Premises().effect(point) or (point.is_carried_by_few and effect is not OVERWHELMING):
            continue
        if efforts := check.improvements(norms, point):
            yield Wish(check, point, efforts, is_for_paths=False)
        if norms.runs and effect and not effect.least > NOTABLE:
            level, paths = norms.level, min(run.paths for run in norms.runs.values())
            more = min(_MORE_PATHS * paths, _paths_worth_having(level, check, point, effect))
            if more > paths and level.rounded(more) > paths:
                yield Wish(check, point, [level.asking(check.paths_key, more, point.row)], True)


def _paths_worth_having(level: Level, check: Check, point: Point, effect: Measured) -> int:
    """At the most, for an effect that could be harmless but could matter to a claim or the row."""
    row, paths = point.row, level.all_paths
    # As precise as the study's own paths are, or will be.
    sampling = row.std_error / row.error * math.sqrt(row.paths / paths)
    for claim in level.claims_on(row):
        noise, allowed = _lever(level, claim, check) * effect.std, _OF_TOLERANCE * claim.tolerance
        if noise > allowed and effect.std > _OF_SAMPLING * sampling:
            return _MOST_PATHS * paths
    may_be_off = check.biases_size and not check.is_shared and effect.utmost > PROMISED + sampling
    is_open = math.isnan(effect.value) or may_be_off
    return paths if is_open and (level.is_wanted(row) or not level.effort.is_trial) else 0


def _lever(level: Level, claim: Claim, check: Check) -> float:
    """By how much a claim multiplies the check's noise in each of its rows."""
    places = list(filter(claim.covers, level.case.epsilons))
    if "epsilon" in level.spec.auto:
        # No more than the lowest may be fitted.
        places = places[-3:]
    if claim.variable:
        same = (c for case in level.spec.cases for c in case.claims if c.number == claim.number)
        places = list({each.place or 0.0 for each in same if each.covers(level.epsilon)})
    sums = [each.weights for each in statements(claim, places)]
    if check.is_shared:
        return 0.0 if claim.over else max((abs(weights.sum()) for weights in sums), default=0.0)
    return float(max(map(np.linalg.norm, sums), default=0.0))
