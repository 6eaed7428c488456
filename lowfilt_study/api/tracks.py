"""Filtering recorded measurements, and simulating them."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pandas import DataFrame

from lowfilt_study.api.studies import SpecLike, as_spec
from lowfilt_study.report.terminal import printable
from lowfilt_study.tables import from_frame, read_table
from lowfilt_study.tables.columns import value_names
from lowfilt_study.tracking.simulation import simulate_path
from lowfilt_study.tracking.tracker import Tracked, Tracker, column_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Track:
    """A filter's estimates for a table, from `track`. Printing it gives the summary."""

    def __init__(self, tracked: Tracked) -> None:
        self._tracked = tracked

    @property
    def estimates(self) -> DataFrame:
        """A row for each of the table's: `time`, each state, then `<state>_std` for each."""
        tracked = self._tracked
        means, variances = tracked.estimates.means, tracked.estimates.variances
        columns = [tracked.record.times, *means.T, *np.sqrt(variances).T]
        return DataFrame(dict(zip(column_names(tracked.model), columns, strict=True)))

    @property
    def noise_std(self) -> tuple[float, ...]:
        """One measurement's standard deviation in each column, as given or as estimated."""
        return self._tracked.sensor.noise_std

    @property
    def fits(self) -> bool | None:
        """Whether the innovations are as the model expects; None if that cannot be judged."""
        return self._tracked.fits

    @property
    def summary(self) -> str:
        """The noise, the fit and any remedy, in sentences whose wording may change."""
        return "\n".join(map(printable, self._tracked.summary))

    def figure(self) -> "Figure":
        """The estimates with bands of two standard deviations, a panel for each state."""
        from lowfilt_study.tracking.plot import track_figure

        return track_figure(self._tracked)

    def __str__(self) -> str:
        return self.summary

    def __repr__(self) -> str:
        return f"<Track of {self._tracked.record.source}>"


def track(
    spec: SpecLike,
    data: DataFrame | str | os.PathLike[str],
    *,
    value: str | Sequence[str],
    time: str | None = None,
    noise_std: float | Sequence[float] | None = None,
    filter: str | None = None,
) -> Track:
    """Filter the measurements in a DataFrame or a text file.

    `value` names a column for each of the model's observations, and `time` the column of times.
    `noise_std` is one measurement's standard deviation, for all columns or for each; without it
    the noise is estimated. `filter` is a name in the spec or a kind, by default the spec's first.

    Raises InputError if the spec or the table cannot be used, and RunError, naming the row, if the
    filter's estimate stops being finite.
    """
    columns = value_names(value)
    tracker = Tracker(as_spec(spec), len(columns), noise_std, filter)
    if isinstance(data, str | os.PathLike):
        return Track(tracker.run(read_table(data, values=columns, time=time)))
    return Track(tracker.run(from_frame(data, values=columns, time=time)))


def simulate(
    spec: SpecLike,
    *,
    epsilon: float | None = None,
    step: float | None = None,
    seed: int | None = None,
) -> DataFrame:
    """One path up to the spec's horizon: `time`, the measurements, then the true states.

    The measurements are called y, or y1, y2 and so on, unless a state is. `attrs["value"]` and
    `attrs["noise_std"]` hold the arguments that `track` needs. The defaults are the spec's largest
    ε, a tenth of the study's step between rows, and the spec's seed.
    """
    simulated = simulate_path(as_spec(spec), epsilon, step, seed)
    simulated.table.attrs.update(value=simulated.measured, noise_std=simulated.noise_std)
    return simulated.table
