"""The estimates with their bands, a panel for each state."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.report.terminal import printable
from lowfilt_study.tracking.tracker import Tracked

_FORMATS = ("png", "pdf", "svg")
# More rows than a picture has pixels are drawn by the extremes of each run of rows.
_MOST_RUNS = 1500
_COLOUR = "#0072b2"


def track_figure(tracked: Tracked) -> Figure:
    model, record = tracked.model, tracked.record
    figure = Figure(figsize=(9, 1 + 2.2 * model.states), layout="constrained")
    panels = figure.subplots(model.states, sharex=True, squeeze=False)[:, 0]
    times = _time_axis(panels[-1], tracked)
    for state, panel in enumerate(panels):
        mean, std = tracked.estimates.means[:, state], tracked.estimates.variances[:, state] ** 0.5
        for name, formula, values in zip(
            record.columns, model.observation, record.values.T, strict=True
        ):
            if formula == model.symbols[state]:
                shown = _extremes(values)
                label = f"measured {printable(name)}"
                panel.plot(times[shown], values[shown], ".", color="0.45", ms=2.5, label=label)
        shown = _extremes(mean)
        panel.plot(times[shown], mean[shown], color=_COLOUR, linewidth=1, label="estimate")
        low, high = mean - 2 * std, mean + 2 * std
        shown = np.union1d(_extremes(low), _extremes(high))
        panel.fill_between(
            times[shown], low[shown], high[shown], color=_COLOUR, alpha=0.25, linewidth=0,
            label="± 2 standard deviations",
        )  # fmt: skip
        _limit_to_usual_band(panel, mean, std)
        panel.set_ylabel(printable(model.state_names[state]), parse_math=False)
        panel.grid(alpha=0.3)
    entries = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=3, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    verdict = " The model does not fit." if tracked.fits is False else ""
    panels[0].set_title(printable(tracked.summary[0] + verdict), parse_math=False, fontsize=10)
    return figure


def _time_axis(panel: Axes, tracked: Tracked) -> np.ndarray:
    times = tracked.record.times
    if not isinstance(times, pd.DatetimeIndex):
        panel.set_xlabel("time (s)" if isinstance(times, pd.Index) else "time")
        return tracked.record.seconds
    locator = AutoDateLocator()
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    panel.set_xlabel("time" if times.tz is None else "time (UTC)")
    return (times if times.tz is None else times.tz_convert(None)).to_numpy()


def _extremes(values: Floats) -> NDArray[np.intp]:
    """The rows to draw: the ends, and the lowest and highest of each run."""
    length = -(-len(values) // _MOST_RUNS)
    runs = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    lowest = np.nan_to_num(runs, nan=np.inf).argmin(axis=1)
    highest = np.nan_to_num(runs, nan=-np.inf).argmax(axis=1)
    rows = np.array([lowest, highest]) + length * np.arange(len(runs))
    return np.union1d(np.minimum(rows, len(values) - 1), [0, len(values) - 1])


def _limit_to_usual_band(panel: Axes, mean: Floats, std: Floats) -> None:
    """A wide initial law would otherwise flatten everything after it."""
    usual = 2 * np.minimum(std, 3 * np.quantile(std, 0.9))
    drawn = [np.asarray(line.get_ydata(), dtype=float) for line in panel.lines]
    heights = np.concatenate([mean - usual, mean + usual, *drawn])
    low, high = np.nanmin(heights), np.nanmax(heights)
    if high - low > 1e-12 * abs(high):
        panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def picture_format(path: Path) -> str:
    if (form := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"--plot {path}: end the name with .{', .'.join(_FORMATS)}.")
    return form


def as_picture(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=form, dpi=150)
    return buffer.getvalue()
