"""Figures of a study."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from lowfilt_study.analysis.slopes import Slope
from lowfilt_study.results.record import Study


def slopes_figure(study: Study, slopes: Sequence[Slope]) -> Figure:
    return Figure()


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
