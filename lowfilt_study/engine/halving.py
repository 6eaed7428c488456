"""How much shorter a step must be, from what its check found for one error."""

import math

import numpy as np

from lowfilt_study.analysis import effects
from lowfilt_study.engine.summary import Summary
from lowfilt_study.engine.work import HALVINGS
from lowfilt_study.results.record import ErrorRow

# The step is shortened for a bias that is surely over the first, so far as to leave the second.
WORTH_REMOVING, _LEFT = 0.01, 0.006
# By then a second-order bias is a millionth of the filter's error. One that still sets the
# distance at full strength is all there is.
_HOPELESS_HALVINGS, _FULL_STRENGTH = 6, 0.3


def lost_at_each_step(summary: Summary, row: ErrorRow) -> list[int]:
    """How many of the checked paths are lost at each of the three steps."""
    return [int((~np.isfinite(norms)).sum()) for norms in summary.runs(row, *HALVINGS)]


def halvings_needed(summary: Summary, row: ErrorRow) -> int:
    """How many more times the step should be halved for this row."""
    if row.lost_paths:
        lost = lost_at_each_step(summary, row)
        return 2 if 2 * lost[2] < lost[0] else 0
    is_biased = effects.is_measured(row) and effects.step_bias(row).certain > WORTH_REMOVING
    return halvings_to(_LEFT, row) if is_biased else 0


def _last_change(row: ErrorRow) -> float:
    """The effect of going from half the step to a quarter, roughly."""
    return ((row.step_bias or 0.0) - (row.step_effect or 0.0)) / 2


def halvings_to(bias: float, row: ErrorRow) -> int:
    """How often to halve the step to leave this bias, at the best order that the check allows."""
    first, noise, kept = row.step_effect or 0.0, row.step_effect_std or 0.0, 1 / 4
    if first * _last_change(row) > 0 and abs(first) < _FULL_STRENGTH:
        kept = min(max((abs(_last_change(row)) - noise) / (abs(first) + noise), kept), 2**-0.5)
    return max(math.ceil(math.log(bias / abs(row.step_bias or bias), kept)), 1)


def is_all_bias(row: ErrorRow, halvings: int) -> bool:
    """Whether each halving changes the error as much as the last, with no limit in sight."""
    first = row.step_effect or 0.0
    is_strong = halvings >= _HOPELESS_HALVINGS and abs(first) > _FULL_STRENGTH
    return is_strong and _last_change(row) / first > 0.9
