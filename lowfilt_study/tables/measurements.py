"""Measurements in order of time, and how they are put together from a table's columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.tables.columns import Column, Selection
from lowfilt_study.tables.dialect import Dialect
from lowfilt_study.tables.numerals import read_numbers
from lowfilt_study.tables.times import (
    Times,
    from_numbers,
    holds_numbers,
    read_times,
    sorting_order,
    to_seconds,
)


@dataclass(frozen=True, eq=False)
class Measurements:
    """At least one row of measurements, in order of time.

    Attributes:
        seconds: (rows,) the model's time, never falling: the number itself for a numeric time or
            a DataFrame's duration, and seconds since the first row for dates and clock times.
        times: (rows,) the times to show: floats, a `DatetimeIndex` for dates, or a
            `TimedeltaIndex` for clock times and durations.
        values: (rows, d) finite numbers, and NaN where a measurement is missing.
        columns: The d names, as the caller gave them.
        source: The file's name, "standard input" or "the DataFrame".
    """

    seconds: NDArray[np.float64]
    times: Times
    values: NDArray[np.float64]
    columns: tuple[str, ...]
    source: str
    _place: Callable[[int], str] = field(repr=False)

    def place(self, row_index: int) -> str:
        """Where a row came from, for messages: "log.csv, line 12"."""
        return self._place(row_index)


def assemble(
    columns: Mapping[int, Column],
    selection: Selection,
    *,
    names: tuple[str, ...],
    source: str,
    dialect: Dialect,
    delimiter: str | None = None,
) -> Measurements:
    """Read and check the selected columns, which are keyed by their position in the header."""
    time = columns[selection.time]
    measured = [columns[position] for position in selection.values]
    if holds_numbers(time, dialect):
        numbers, *readings = read_numbers(time, measured, dialect, delimiter)
        times = from_numbers(time, numbers, dialect)
    else:
        date = None if selection.date is None else columns[selection.date]
        times = read_times(time, date, dialect)
        readings = read_numbers(None, measured, dialect, delimiter)
    values, place = np.column_stack(readings), time.place
    order = sorting_order(time, times, sort=dialect.sort)
    if order is not None:
        times, values, place = times[order], values[order], _reordered(place, order)
    seconds = to_seconds(times, is_text=time.is_text)
    return Measurements(seconds, times, values, names, source, place)


def _reordered(place: Callable[[int], str], order: NDArray[np.intp]) -> Callable[[int], str]:
    return lambda row: place(int(order[row]))
