"""Is there an error at all? It is not known if any path became non-finite."""

import math

from lowfilt_study.checks.check import OVERWHELMING, Check, Point
from lowfilt_study.inference.fit import Measured


class Lost(Check):
    name, meaning = "lost paths", "whether any path became non-finite"

    def effect(self, point: Point) -> Measured | None:
        is_finite = math.isfinite(point.row.error) and math.isfinite(point.row.std_error)
        return OVERWHELMING if point.row.lost_paths or not is_finite else None

    def describe(self, point: Point, effect: Measured) -> tuple[str, str]:
        row = point.row
        if not row.lost_paths:
            return f"the error is not finite {point.at}", "Run the spec again"
        return (
            f"{row.lost_paths} of {row.paths} paths were lost {point.at} (they became non-finite)",
            "Check that the signal and the filter are stable, and that every formula and law keeps "
            "to its range" + ", or shorten the step" * (row.checked_paths is not None),
        )
