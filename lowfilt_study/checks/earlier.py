"""Results from before `run.json` listed its checks. They keep the verdicts that they had."""

import math

from lowfilt_study.checks.check import Point, is_notable
from lowfilt_study.checks.step import GIVEN, Step, vanishing
from lowfilt_study.checks.tails import Tails
from lowfilt_study.inference.fit import Measured

_NO_EFFECTS = dict.fromkeys(("step_bias", "startup_effect", "end_effect", "law_effect", "trend"))


def brought_up_to_date(point: Point) -> Point:
    row, value = point.row, point.row.step_remedy or 0.0
    if (row.stray_share or 0.0) > 0.25 + 8 / max(row.paths, 1):
        # The other checks ran on too few paths to speak for such a row.
        message = (
            f"a few stray paths carry the error: at most {math.ceil(row.paths / 100)} of "
            f"{row.paths} make {row.stray_share:.0%} of the mean power {point.at}"
        )
        point, effect = point.with_columns(**_NO_EFFECTS), Measured(row.stray_effect or 0.0)
        return Tails().found(point, effect, message=message, remedy="Use more paths")
    point = point.with_columns(end_paths=row.end_paths or row.checked_paths)
    if row.step_bias is None and row.step_effect is not None:
        # There was no third step. At first order, halving it removes half of a bias.
        point = point.with_columns(step_bias=row.step_effect, step_bias_std=row.step_effect_std)
        if (half := Step().effect(point)) and is_notable(half):
            point = point.with_columns(step_bias=2 * row.step_effect, step_bias_std=2 * half.std)
    remedies = {
        "step": GIVEN.remedy,
        "vanishing": vanishing(value).remedy,
        "unclaimed": f"Make a claim on {row.component} there",
        **{key: f"Allow more with --set {key}={value:g}" for key in ("patience", "max_steps")},
    }
    return Step().found(point, remedy=remedies.get(row.step_obstacle, ""))
