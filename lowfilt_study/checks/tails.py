"""Do a few paths carry the error?

Its standard error is then too small as well, and most runs come out low.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lowfilt_study.checks.affordable import round_up
from lowfilt_study.checks.check import OVERWHELMING, UNKNOWN, Check, Point
from lowfilt_study.inference.fit import Measured, share_interval
from lowfilt_study.inference.samples import ENOUGH_TERMS, few_carry, pooled, powers_of

if TYPE_CHECKING:
    from lowfilt_study.paths.level import Level
    from lowfilt_study.paths.norms import Norms


class Tails(Check):
    name, meaning = "tails", "whether a few paths carry the error"

    def measure(self, norms: Norms, point: Point) -> Point:
        row, own = point.row, norms.of(point.row)
        own = np.sort(own[np.isfinite(own)])
        # A share has an exact interval, however few paths make it.
        if row.score == "ever" or len(own) < 4 or not own.any() or norms.level.effort.is_trial:
            return point
        few, powers = math.ceil(len(own) / 100), powers_of(own, row.norm)[0]
        share = float(powers[-few:].sum() / powers.sum())
        without = pooled(own[: -min(few, 3)], row.norm).value
        effect = math.log(row.error / without) if without else None
        point = point.with_columns(stray_share=share, stray_effect=effect)
        # Each half of a path counts apart, which tells a rare burst from an error that is slow.
        halves = norms.halves(row)
        count = few_carry(halves if halves.shape[1] == row.paths else own, row.norm)
        if not (count and point.is_measured):
            return point
        message = (
            f"a few stray paths carry the {point.quantity} {point.at}, so it and its interval are "
            f"probably too small: {few} of {row.paths} make {share:.0%} of the mean "
            f"{'square' if row.norm == 2 else 'power'}"
        )
        return self.found(
            point, UNKNOWN, message=message, remedy=_remedy(norms.level, row.norm, count)
        )

    def effect(self, point: Point) -> Measured | None:
        """A share of 0 has only an upper bound, which is enough for one kind of claim."""
        row, claim = point.row, point.claim
        is_enough = claim and claim.kind == "size_at_most" and claim.over != row.filter
        is_nothing = row.score == "ever" and row.error == 0
        return OVERWHELMING if is_nothing and not is_enough else super().effect(point)

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        return (
            f"no path meets the condition {point.at}, so all that is known is that the share is "
            f"under {share_interval(point.row)[1]:.2%}",
            "Use more paths, or claim `size_at_most`",
        )


def _remedy(level: Level, norm: float, count: float) -> str:
    paths = round_up(level.paths * 4 * ENOUGH_TERMS / count)
    # Of a Gaussian error, one value in about 2^p carries the p-th power.
    # A path has one value in five steps, and the fewest at the largest ε.
    values = level.at(level.case.epsilons[0]).own.counted_steps / 5
    if norm > 2 and ENOUGH_TERMS * 2**norm > paths * values:
        lower = int(max(math.log2(level.paths * values / ENOUGH_TERMS) / 2, 2))
        return f"No affordable run could decide so high a norm. Claim `norm: {lower}` or lower"
    lower_norm = f", or claim `norm: {2 if norm > 2 else 1}`" if norm > 1 else ""
    return f"Use more paths, as with --set paths={paths:.0f}{lower_norm}"
