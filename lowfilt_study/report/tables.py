"""The slopes of some studies, in each format of `lowfilt slopes`."""

import json
from collections.abc import Callable, Sequence

from lowfilt_study.analysis.slopes import Slope
from lowfilt_study.report.terminal import slope_table
from lowfilt_study.results.record import Study

Fitted = Sequence[tuple[Study, Sequence[Slope]]]


def as_text(fitted: Fitted) -> str:
    return "\n\n".join(slope_table(study, slopes) for study, slopes in fitted)


def as_json(fitted: Fitted) -> str:
    objects = [slope.as_json() for _, slopes in fitted for slope in slopes]
    return json.dumps(objects, indent=2, allow_nan=False)


FORMATS: dict[str, Callable[[Fitted], str]] = {"text": as_text, "json": as_json}
