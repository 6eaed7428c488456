"""Does a filter's theory hold at this level? The level's notes name those for which it does not."""

from collections.abc import Sequence

from lowfilt_study.checks.check import OVERWHELMING, Check, Point
from lowfilt_study.inference.fit import Measured


def _spoiling(point: Point) -> list[str]:
    names, notes = {point.row.filter, point.row.against}, point.level.notes if point.level else ()
    return [note.message for note in notes if names & set(note.spoils)]


class Premises(Check):
    name, meaning = "premises", "whether the model meets what the filter needs"

    def effect(self, point: Point) -> Measured | None:
        return OVERWHELMING if _spoiling(point) else None

    def explain(self, points: Sequence[Point], worst: Point) -> str:
        return next(message for point in (*points, worst) for message in _spoiling(point))
