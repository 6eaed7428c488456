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
from lowfilt_study.tables.times import Timeline

Rows = NDArray[np.intp]
_HOUR = 3600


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
        if not vocabulary.mentions(companion.name, vocabulary.OTHER_TIMES):
            _check_no_finer_part(timeline, companion, steps, before, after)
            _check_no_coarser_part(timeline, companion, before[falls], after[falls])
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
    if (midnights := steps < -12 * _HOUR).any():
        return int(midnights.argmax()), (
            "The clock may have passed midnight. Write the date with each time, or in a column "
            "called date."
        )
    earliest, latest = timeline.times.min().total_seconds(), timeline.times.max().total_seconds()
    for start, period, remedy in (
        (0, 60, "The seconds seem to roll over. Write the minutes and hours too."),
        (0, _HOUR, "The minutes seem to roll over at the hour. Write the hours too."),
        (_HOUR, 12 * _HOUR, "This seems a 12-hour clock. Add AM and PM, or count hours to 24."),
    ):
        if start <= earliest and latest < start + period:
            wraps = steps < -period / 2
            # Half of the steps in a shuffled table go backwards round the dial.
            if wraps.any() and np.mean(steps % period < period / 2) >= 0.75:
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


def _check_no_finer_part(
    timeline: Timeline, other: Column, steps: NDArray[np.float64], before: Rows, after: Rows
) -> None:
    """Refuse a time that stands still while a column such as hour or ms goes on."""
    is_day = dates.kind_of(timeline.column.sample()) is dates.Kind.DAY
    is_clock = is_day and (
        vocabulary.is_called(other.name, vocabulary.CLOCKS)
        or dates.may_be_packed_clock(other.sample())
    )
    if not is_clock and not vocabulary.is_only(other.name, vocabulary.PARTS):
        return
    ties = np.flatnonzero(steps == 0)[:ROWS_SAMPLED]
    rises = [_rises(other, before[tie], after[tie]) for tie in ties]
    # A part of the time starts again when the rest moves on, which a mere measurement need not.
    moves = [tie + 1 for tie in ties if tie + 1 < len(steps) and steps[tie + 1] > 0]
    goes_on = [_rises(other, before[move], after[move]) for move in moves]
    if rises and np.mean(rises) > 0.75 and (is_clock or 2 * sum(goes_on) <= len(goes_on)):
        raise _split_time(timeline.column, other, after[ties[rises.index(True)]], "repeats")


def _check_no_coarser_part(timeline: Timeline, other: Column, before: Rows, after: Rows) -> None:
    """Refuse a time that starts again whenever a column such as date or minute goes on."""
    if not before.size or isinstance(timeline.times, pd.DatetimeIndex):
        return
    is_named = vocabulary.is_only(other.name, vocabulary.COARSE_PARTS | vocabulary.DAYS)
    if is_named or dates.kind_of(other.sample()) in (dates.Kind.DAY, dates.Kind.MOMENT):
        pairs = zip(before[:ROWS_SAMPLED], after, strict=False)
        if np.mean([_rises(other, *rows) for rows in pairs]) > 0.75:
            raise _split_time(timeline.column, other, after[0], "falls")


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
    if dates.kind_of(day.sample()) is dates.Kind.DAY:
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
