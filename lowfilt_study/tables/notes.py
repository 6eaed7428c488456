"""Sentences for the summary, which say how a table's time was read and what was left out."""

import shlex
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from lowfilt_study.tables import vocabulary
from lowfilt_study.tables.columns import Column, quoted
from lowfilt_study.tables.dialect import SECONDS_IN, Dialect
from lowfilt_study.tables.recognition import Kind
from lowfilt_study.tables.times import Timeline

_EPOCH_SECONDS = (946_684_800, 4_102_444_800)  # 2000 to 2100
_MOST_RUNS_LISTED = 5


def time_notes(
    timeline: Timeline, unused: Sequence[Column], dialect: Dialect, *, has_labels: bool
) -> Iterator[str]:
    column, seconds, steps = timeline.column, timeline.seconds, np.diff(timeline.seconds)
    rows = int(seconds.argmin()), int(seconds.argmax())
    start, end = (f"{seconds[row]:.15g}" for row in rows)
    is_dated = isinstance(timeline.times, pd.DatetimeIndex)
    first, last = (timeline.times[row] if is_dated else column.cell(row) for row in rows)
    is_plain = timeline.reading.startswith("numbers") and not dialect.time_unit
    unit = "" if is_plain else f" {dialect.model_unit}"
    yield (
        f"The time is column {quoted(column.name)}, read as {timeline.reading}: from {first} to "
        f"{last}, so t runs from {start} to {end}{unit}."
    )
    if timeline.reading.startswith("numbers"):
        yield from _unit_notes(timeline, dialect)
    for other in unused:
        is_part = vocabulary.is_only(other.name, vocabulary.COARSE_PARTS)
        if is_part or other.kind or vocabulary.is_called(other.name, vocabulary.TIMES | {"t"}):
            is_half = is_part or {column.kind, other.kind} == {Kind.DAY, Kind.CLOCK}
            flag = shlex.quote(f"{column.name}+" * is_half + other.name)
            yield f"Column {quoted(other.name)} may hold times too. To use it, give --time {flag}."
    if column.name == "T" and not column.kind and seconds[0]:
        yield "If 'T' is a temperature, give --time the name of the column of times."
    is_repeated = is_dated and not has_labels and (steps == 0).any()
    if timeline.is_clock or (is_repeated and pd.Index(timeline.times).is_normalized):
        lack = "Some rows share a date and have no time of day"
        yield (
            f"{'The clock times have no date' if timeline.is_clock else lack}. If another column "
            f"holds it, give --time {shlex.quote(column.name + '+COLUMN')} and its --time-format."
        )
    if dialect.sort and (falls := np.flatnonzero(steps < 0)).size:
        where = column.place(falls[0] + 1).rpartition(", ")[2]
        yield f"The rows were put in order of time, which first ran backwards at {where}."


def skipped_note(skipped: Mapping[str, Sequence[int]], noun: str) -> str:
    """`skipped` maps each reason to the numbers of its lines or rows, in order."""
    parts = [
        f"{_listed(numbers, noun)} ({why})" for why, numbers in skipped.items() if len(numbers)
    ]
    return f"Skipped {'; '.join(parts)}." if parts else "No rows were skipped."


def _unit_notes(timeline: Timeline, dialect: Dialect) -> Iterator[str]:
    column, given = timeline.column, dialect.time_unit
    stated = vocabulary.unit_of_time(column.units) or vocabulary.unit_of_time(column.name)
    least, most = float(timeline.times.min()), float(timeline.times.max())
    first, last = _EPOCH_SECONDS
    epochs = (u for u, s in SECONDS_IN.items() if first < least * s <= most * s < last and s <= 1)
    epoch = next(epochs, None)
    unit = stated or epoch
    if unit not in (None, given or dialect.model_unit):
        sign = f"are headed as {unit}" if stated else f"look like {unit} since 1970"
        used = f"were read as {given}" if given else "were not converted"
        yield (
            f"The times {sign}, but {used}. If the model's time is in {dialect.model_unit}, give "
            f"--time-unit {unit}."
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
