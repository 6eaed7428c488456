"""What the checks measured of one error, and how sure of it they are.

An effect is the logarithm of a ratio of errors, so 0.01 is about 1%.
"""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from lowfilt_study.results.record import ErrorRow

# lowfilt means no error to be off by 3% without a word. An effect that is surely over 2% is
# reported, which leaves 1% for the check's own noise. One over 15% is not a bias but the error.
NOTABLE, PROMISED, DOMINANT = 0.02, 0.03, 0.15
# One-sided. With dozens of checks in a study, a lower level would often ask for needless work.
_CONFIDENCE = 0.99


class Effect(NamedTuple):
    value: float = 0.0
    std: float = 0.0
    paths: int = 2

    @property
    def margin(self) -> float:
        return float(stdtrit(max(self.paths - 1, 1), _CONFIDENCE)) * self.std

    @property
    def certain(self) -> float:
        """The size that it has at least."""
        return abs(self.value) - self.margin

    @property
    def is_notable(self) -> bool:
        return self.certain > NOTABLE or (self.certain > 0 and abs(self.value) > PROMISED)

    def is_undecided(self, row: ErrorRow) -> bool:
        """Whether it could be harmless, and could also matter beside the row's sampling error."""
        largest = abs(self.value) + self.margin
        return self.certain <= NOTABLE and largest > PROMISED + row.std_error / row.error

    @property
    def change(self) -> str:
        """The size of the change from the ratio's denominator to its numerator."""
        factor = math.exp(min(abs(self.value), 99))
        if factor >= 2:
            return f"a factor of {float(f'{factor:.2g}'):,g}"
        return f"{abs(math.expm1(self.value)):.0%}"


def stray_excess(row: ErrorRow) -> float:
    """Above zero if a few paths carry the error. Among few paths, one may do so by chance."""
    return (row.stray_share or 0.0) - 0.25 - 8 / max(row.paths, 1)


def _effect(row: ErrorRow, value: float | None, std: float | None, paths: int | None) -> Effect:
    # The few paths that are checked cannot speak for an error that a few others carry.
    if value is None or stray_excess(row) > 0:
        return Effect()
    return Effect(value, std or 0.0, paths or 2)


def step_bias(row: ErrorRow) -> Effect:
    if row.step_bias is None and row.step_effect is not None:
        # Results without a third step. At first order, halving it removes half of a bias.
        half = _effect(row, row.step_effect, row.step_effect_std, row.checked_paths)
        return Effect(2 * half.value, 2 * half.std, half.paths) if half.is_notable else half
    return _effect(row, row.step_bias, row.step_bias_std, row.checked_paths)


def start_up(row: ErrorRow) -> Effect:
    paths = row.end_paths or row.checked_paths
    return _effect(row, row.startup_effect, row.startup_effect_std, paths)


def horizon_end(row: ErrorRow) -> Effect:
    return _effect(row, row.end_effect, row.end_effect_std, row.end_paths)


def initial_law(row: ErrorRow) -> Effect:
    return _effect(row, row.law_effect, row.law_effect_std, row.end_paths)


def trend(row: ErrorRow) -> Effect:
    return _effect(row, row.trend, row.trend_std, row.paths)


def is_measured(row: ErrorRow) -> bool:
    """Whether there is an error here that a check could speak of."""
    return not row.lost_paths and row.error > 0 and row.unresolved in ("", "orthogonality")
