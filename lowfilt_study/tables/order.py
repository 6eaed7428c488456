"""Checking that time advances, and finding out why when it stands still or runs backwards."""

import shlex
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables import vocabulary
from lowfilt_study.tables.columns import Column, quoted
from lowfilt_study.tables.dialect import DETECT, SECONDS_IN, Dialect
from lowfilt_study.tables.recognition import Kind
from lowfilt_study.tables.times import Timeline, read_times
from lowfilt_study.tables.vocabulary import is_called, is_only

Places = NDArray[np.intp]
_HOUR = 3600
_MOSTLY = 0.75  # Midway between all steps and the half that chance gives.
# Where each dial starts, its period, the most colons that its times have, and the remedy.
_DIALS = (
    (0, 24 * _HOUR, 9, "The clock may have passed midnight. Write the date in a column 'date'."),
    (0, 60, 0, "The seconds seem to roll over. Write the minutes and hours too."),
    (0, _HOUR, 1, "The minutes seem to roll over at the hour. Write the hours too."),
    (
        _HOUR,
        12 * _HOUR,
        2,
        "This seems a 12-hour clock. Add AM and PM. If not, give --time-format.",
    ),
)


def check_order(
    timeline: Timeline,
    labels: np.ndarray | None,
    companions: Sequence[Column],
    other_columns: Callable[[], Mapping[str, list[str]]],
    dialect: Dialect,
) -> None:
    """Raise unless time never falls within a label, or `sort` is allowed and would mend that."""
    before, after = _neighbours(labels, len(timeline.seconds))
    column, seconds = timeline.column, timeline.seconds
    falls = np.flatnonzero((steps := seconds[after] - seconds[before]) < 0)
    for companion in companions:
        _check_no_other_part(timeline, companion, steps, before, after)
    if not falls.size or (not (wrap := _wrap(timeline, steps, dialect)) and dialect.sort):
        return
    step, remedy = wrap or (falls[0], _usual_remedy(timeline))
    others = other_columns() if labels is None else {}
    if names := [name for name, cells in others.items() if _orders(cells, seconds)]:
        name = min(names, key=lambda each: len(set(others[each])))
        remedy = (
            f"It is in order for each value of column {quoted(name)}: give --by "
            f"{shlex.quote(name)} to filter those apart, or else mend the time. {remedy}"
        )
    where = "above it"
    if labels is not None:
        where = f"of the same label ({column.place(before[step]).rpartition(', ')[2]})"
    raise column.error(
        after[step],
        f"is earlier than {column.shown(before[step])} {where}: time runs backwards. {remedy}",
    )


def _neighbours(labels: np.ndarray | None, count: int) -> tuple[Places, Places]:
    """Each pair of successive rows that have the same label."""
    codes = np.zeros(count, np.int8) if labels is None else pd.factorize(labels)[0]
    # NumPy sorts short integers in linear time.
    rows = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    same = codes[rows[1:]] == codes[rows[:-1]]
    return rows[:-1][same], rows[1:][same]


def _usual_remedy(timeline: Timeline) -> str:
    remedy = "Correct it or, if only the rows' order is wrong, give --sort."
    if isinstance(timeline.times, pd.DatetimeIndex) and timeline.times.tz is None:
        return f"{remedy} If the clocks went back, write the times with their zone instead."
    return f"{remedy} If the clock started again, split the table there instead."


def _wrap(
    timeline: Timeline, steps: NDArray[np.float64], dialect: Dialect
) -> tuple[int, str] | None:
    """The step at which a clock comes round, and the remedy. Sorting would put the end first."""
    if not timeline.is_clock:
        return None
    earliest, latest = timeline.times.min().total_seconds(), timeline.times.max().total_seconds()
    colons = 9 if "%H" in (dialect.time_format or "") else timeline.column.cell(0).count(":")
    steps = steps * float(SECONDS_IN[dialect.model_unit])
    for start, period, most_colons, remedy in _DIALS:
        wraps = steps < -period / 2
        fits = start <= earliest and latest < start + period and colons <= most_colons
        # Half of the steps in a shuffled table go backwards round the dial.
        runs_round = fits and np.mean(steps % period < period / 2) >= _MOSTLY
        if wraps.any() and (runs_round or period == 24 * _HOUR):
            return int(wraps.argmax()), remedy
    return None


def _orders(cells: list[str], seconds: NDArray[np.float64]) -> bool:
    """Whether time advances for each label. Ones that seldom repeat would put anything in order."""
    steps = pd.Series(seconds).groupby(cells).diff()
    return all(cells) and steps.min() >= 0 and 3 * (steps > 0).sum() >= len(cells)


def _check_no_other_part(
    timeline: Timeline, other: Column, steps: NDArray[np.float64], before: Places, after: Places
) -> None:
    """Refuse a time that repeats as a finer part goes on, or falls as a coarser one does."""
    time, is_dated = timeline.column, isinstance(timeline.times, pd.DatetimeIndex)
    is_clock = time.kind is Kind.DAY and is_called(other.name, vocabulary.CLOCKS)
    is_part = is_only(other.name, vocabulary.PARTS | vocabulary.DAYS)
    if (steps > 0).all() or not (is_clock or is_part or other.kind in (Kind.DAY, Kind.MOMENT)):
        return
    try:
        ranks = read_times(other, DETECT).seconds
    except InputError:
        ranks = pd.factorize(np.array(other.cells))[0]
    rises, ties, falls = ranks[after] > ranks[before], steps == 0, steps < 0
    # A part of the time starts again when the rest moves on, which a measurement need not.
    starts_again = is_part and 2 * rises[steps > 0].sum() <= (steps > 0).sum()
    if (is_clock or starts_again) and rises[ties].sum() > _MOSTLY * ties.sum():
        row, verb, halves = after[ties][0], "repeats", f"{time.name}+{other.name}"
    elif not is_dated and rises[falls].sum() > _MOSTLY * falls.sum():
        row, verb, halves = after[falls][0], "falls", f"{other.name}+{time.name}"
    else:
        return
    raise time.error(
        row,
        f"{verb} while column {quoted(other.name)} goes on, so each seems to hold a part of the "
        f"time. Write it in one column. For a date and a clock, give --time {shlex.quote(halves)} "
        "and a --time-format such as '%H' or '%H%M'. If it is no part, --ignore that column.",
    )
