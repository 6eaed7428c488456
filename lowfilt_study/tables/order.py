"""Checking that time advances, and finding out why when it stands still or runs backwards."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import ROWS_SAMPLED, Column, quoted
from lowfilt_study.tables.recognition import Kind, may_be_packed_clock
from lowfilt_study.tables.times import Timeline
from lowfilt_study.tables.vocabulary import is_called, is_only

Rows = NDArray[np.intp]
_HOUR = 3600
_MOSTLY = 0.75  # Midway between all steps and the half that chance gives.
# Where each dial starts, its period, and the remedy.
_DIALS = (
    (0, 24 * _HOUR, "The clock may have passed midnight. Write the date too, in a column 'date'."),
    (0, 60, "The seconds seem to roll over. Write the minutes and hours too."),
    (0, _HOUR, "The minutes seem to roll over at the hour. Write the hours too."),
    (_HOUR, 12 * _HOUR, "This seems a 12-hour clock. Add AM and PM, or count hours to 24."),
)


def check_order(
    timeline: Timeline,
    labels: np.ndarray | None,
    companions: Sequence[Column],
    other_columns: Callable[[], Mapping[str, list[str]]],
    *,
    sort: bool,
) -> None:
    """Raise unless time never falls within a label, or `sort` is allowed and would mend that."""
    before, after = _neighbours(labels, len(timeline.seconds))
    seconds = timeline.seconds
    steps = np.diff(seconds) if labels is None else seconds[after] - seconds[before]
    falls = np.flatnonzero(steps < 0)
    for companion in companions:
        _check_no_other_part(timeline, companion, steps, before, after)
    if not falls.size:
        return
    column = timeline.column
    wrap = _wrap(timeline, steps)
    if sort and not wrap:
        return
    step = wrap[0] if wrap else falls[0]
    remedy = wrap[1] if wrap else _usual_remedy(timeline)
    if labels is None and (name := _label_that_orders(seconds, other_columns())):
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


def _neighbours(labels: np.ndarray | None, count: int) -> tuple[Rows, Rows]:
    """Each pair of successive rows that have the same label."""
    if labels is None:
        rows = np.arange(count)
        return rows[:-1], rows[1:]
    codes, distinct = pd.factorize(labels)
    # NumPy sorts short integers in linear time.
    rows = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    same = codes[rows[1:]] == codes[rows[:-1]]
    return rows[:-1][same], rows[1:][same]


def _usual_remedy(timeline: Timeline) -> str:
    remedy = "Correct it or, if only the rows' order is wrong, give --sort."
    if isinstance(timeline.times, pd.DatetimeIndex) and timeline.times.tz is None:
        return f"{remedy} If the clocks went back, write the times with their zone instead."
    return f"{remedy} If the clock started again, split the table there instead."


def _wrap(timeline: Timeline, steps: NDArray[np.float64]) -> tuple[int, str] | None:
    """The step at which a clock comes round, and the remedy. Sorting would put the end first."""
    if not timeline.is_clock:
        return None
    earliest, latest = timeline.times.min().total_seconds(), timeline.times.max().total_seconds()
    for start, period, remedy in _DIALS:
        wraps = steps < -period / 2
        fits = start <= earliest and latest < start + period
        # Half of the steps in a shuffled table go backwards round the dial.
        runs_round = fits and np.mean(steps % period < period / 2) >= _MOSTLY
        if wraps.any() and (runs_round or period == 24 * _HOUR):
            return int(wraps.argmax()), remedy
    return None


def _label_that_orders(seconds: NDArray[np.float64], others: Mapping[str, list[str]]) -> str | None:
    """The column with the fewest labels within which time advances."""
    pairs = {}
    for name, cells in others.items():
        before, after = _neighbours(np.array(cells, dtype=object), len(cells))
        steps = seconds[after] - seconds[before]
        # Labels that seldom repeat would put anything in order.
        if 3 * (steps > 0).sum() >= len(cells) and steps.min() >= 0 and all(cells):
            pairs[name] = len(steps)
    return max(pairs, key=pairs.__getitem__, default=None)


def _check_no_other_part(
    timeline: Timeline, other: Column, steps: NDArray[np.float64], before: Rows, after: Rows
) -> None:
    """Refuse a time that repeats as a finer part goes on, or falls as a coarser one does."""

    def share_rising(chosen: Rows) -> float:
        rises = [_rises(other, before[step], after[step]) for step in chosen[:ROWS_SAMPLED]]
        return sum(rises) / max(len(rises), 1)

    ties, falls = np.flatnonzero(steps == 0), np.flatnonzero(steps < 0)
    is_finer = timeline.column.kind is Kind.DAY and (
        is_called(other.name, vocabulary.CLOCKS) or may_be_packed_clock(other.sample)
    )
    if not is_finer and is_only(other.name, vocabulary.PARTS):
        # A part of the time starts again when the rest moves on, which a measurement need not.
        is_finer = share_rising(np.flatnonzero((steps[:-1] == 0) & (steps[1:] > 0)) + 1) <= 0.5
    if is_finer and share_rising(ties) > _MOSTLY:
        raise _split_time(timeline.column, other, after[ties[0]], "repeats")
    is_coarser = not isinstance(timeline.times, pd.DatetimeIndex) and (
        is_only(other.name, vocabulary.COARSE_PARTS | vocabulary.DAYS)
        or other.kind in (Kind.DAY, Kind.MOMENT)
    )
    if is_coarser and share_rising(falls) > _MOSTLY:
        raise _split_time(timeline.column, other, after[falls[0]], "falls")


def _rises(column: Column, before: int, after: int) -> bool:
    """True also for a change that cannot be judged."""
    cells = [column.cell(before), column.cell(after)]
    with suppress(ValueError):
        return float(cells[0].replace(",", ".")) < float(cells[1].replace(",", "."))
    with suppress(InputError):
        first, second = dates.read_dates(replace(column, cells=cells), None)
        return bool(first < second)
    return cells[0] != cells[1]


def _split_time(time: Column, other: Column, row: int, verb: str) -> InputError:
    day, clock = (time, other) if verb == "repeats" else (other, time)
    remedy = "Write the whole time in one column"
    if day.kind is Kind.DAY:
        remedy += (
            f", or give --time {shlex.quote(f'{day.name}+{clock.name}')} with the clock's "
            "--time-format, such as '%H', '%H%M' or '%H.%M'"
        )
    return time.error(
        row,
        f"{verb} while column {quoted(other.name)} goes on, so each seems to hold a part of the "
        f"time. {remedy}. If one of them holds all of it, name that with --time and delete the "
        "other.",
    )
