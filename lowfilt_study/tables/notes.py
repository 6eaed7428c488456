"""Sentences for the summary, which say how a table's time was read and what was left out."""

import shlex
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from lowfilt_study.tables import vocabulary
from lowfilt_study.tables.columns import Column, quoted
from lowfilt_study.tables.dialect import SECONDS_IN, Dialect
from lowfilt_study.tables.times import Timeline

_EPOCH_SECONDS = (946_684_800, 4_102_444_800)  # 2000 to 2100
_EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_MOST_RUNS_LISTED = 5


def time_notes(
    timeline: Timeline, unused: Sequence[Column], dialect: Dialect, *, has_labels: bool
) -> Iterator[str]:
    column, seconds, steps = timeline.column, timeline.seconds, np.diff(timeline.seconds)
    rows = int(seconds.argmin()), int(seconds.argmax())
    start, end = (f"{seconds[row]:.15g}" for row in rows)
    is_dated = isinstance(timeline.times, pd.DatetimeIndex)
    first, last = (timeline.times[row] if is_dated else column.cell(row) for row in rows)
    unit = " s" if dialect.time_unit or not timeline.reading.startswith("numbers") else ""
    yield (
        f"The time is column {quoted(column.name)}, read as {timeline.reading}: from {first} to "
        f"{last}, so t runs from {start} to {end}{unit}."
    )
    if timeline.reading.startswith("numbers"):
        yield from _unit_notes(timeline, dialect)
    for other in unused:
        is_part = vocabulary.is_only(other.name, vocabulary.COARSE_PARTS)
        if is_part or other.kind or vocabulary.is_called(other.name, vocabulary.TIMES):
            yield f"Column {quoted(other.name)} seems to hold times too, and is not used."
    is_repeated = is_dated and not has_labels and (steps == 0).any()
    if is_repeated and pd.Index(timeline.times).is_normalized:
        yield f"Some rows share a date and have no time of day. {_how_to_join(column)}"
    if timeline.is_clock:
        yield f"The clock times have no date, and are read as of one day. {_how_to_join(column)}"
    if dialect.sort and (falls := np.flatnonzero(steps < 0)).size:
        where = column.place(falls[0] + 1).rpartition(", ")[2]
        yield f"The rows were put in order of time, which first ran backwards at {where}."


def skipped_note(skipped: Mapping[str, Sequence[int]], noun: str) -> str:
    """`skipped` maps each reason to the numbers of its lines or rows, in order."""
    parts = [
        f"{_listed(numbers, noun)} ({why})" for why, numbers in skipped.items() if len(numbers)
    ]
    return f"Skipped {'; '.join(parts)}." if parts else "No rows were skipped."


def _how_to_join(column: Column) -> str:
    joined = shlex.quote(column.name + "+COLUMN")
    return f"If another column holds it, give --time {joined} and its --time-format."


def _unit_notes(timeline: Timeline, dialect: Dialect) -> Iterator[str]:
    column, given = timeline.column, dialect.time_unit
    stated = vocabulary.unit_of_time(column.units) or vocabulary.unit_of_time(column.name)
    least, most = float(timeline.times.min()), float(timeline.times.max())
    start, end = _EPOCH_SECONDS
    epoch = next(
        (u for u in _EPOCH_UNITS if start < least * SECONDS_IN[u] <= most * SECONDS_IN[u] < end),
        None,
    )
    unit = stated or epoch
    if unit not in (None, given or "s"):
        sign = f"are headed as {unit}" if stated else f"look like epoch {_EPOCH_UNITS[str(unit)]}"
        used = f"were read as {given}" if given else "were not converted"
        yield (
            f"The times {sign}, but {used}. If the model's time is in seconds, give --time-unit "
            f"{unit}."
        )
    if epoch == "ns" and not dialect.time_origin:
        yield "Times this large lose their last digits. Give --time-origin first to keep them."


def _listed(numbers: Sequence[int], noun: str) -> str:
    ordered = np.asarray(numbers)
    breaks = np.flatnonzero(np.diff(ordered) > 1)[:_MOST_RUNS_LISTED] + 1
    runs = np.split(ordered, breaks)[:_MOST_RUNS_LISTED]
    text = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
    more = len(ordered) - sum(map(len, runs))
    return f"{noun}{'s' * (len(ordered) > 1)} {text}" + (f" and {more} more" if more else "")
