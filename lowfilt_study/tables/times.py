"""Telling what kind of time a column holds, and turning it into the model's seconds."""

import re
from dataclasses import dataclass, replace
from operator import not_
from statistics import mode
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.tables import dates
from lowfilt_study.tables.columns import Column
from lowfilt_study.tables.dialect import SECONDS, SECONDS_IN, SPREADSHEET_DAYS, Dialect
from lowfilt_study.tables.numerals import from_least, integers, read_numbers, start_with_digits
from lowfilt_study.tables.recognition import CLOCK, COMPACT_DATE, DATE, MISSING, NUMBER_LIKE
from lowfilt_study.tables.vocabulary import UNITS

Times: TypeAlias = "NDArray[np.float64] | pd.DatetimeIndex | pd.TimedeltaIndex"

_LAST_SPREADSHEET_DAY = 100_000
_WITH_UNIT = re.compile(rf"({NUMBER_LIKE.pattern}) ?({'|'.join(UNITS)}|µs)")
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")


@dataclass(frozen=True)
class Timeline:
    """A column's times to show, the model's times, and words for how the cells were read."""

    column: Column
    times: Times
    seconds: NDArray[np.float64]
    reading: str

    @property
    def is_clock(self) -> bool:
        """Whether they are clock times without a date, which may come round again."""
        return self.reading.startswith("clock")


def strptime_format(dialect: Dialect) -> str | None:
    return None if dialect.time_format in (SECONDS, SPREADSHEET_DAYS) else dialect.time_format


def holds_numbers(column: Column, dialect: Dialect) -> bool:
    if isinstance(column.cells, pd.Index) or strptime_format(dialect):
        return False
    if not column.is_text or dialect.time_format == SECONDS:
        return True
    if dialect.time_format == SPREADSHEET_DAYS:
        return not CLOCK.fullmatch(column.cell(0))
    # The first cell may be the faulty one, so the first few vote.
    return mode(_is_number(cell.strip()) for cell in column.cells[:5])


def _is_number(cell: str) -> bool:
    # 01.02.2024 is made of a number's characters, but 1.234.567 is no date.
    dotted_date = DATE.fullmatch(cell) and len(cell.rpartition(".")[2]) != 3
    return bool(NUMBER_LIKE.fullmatch(cell)) and not dotted_date


def from_numbers(column: Column, numbers: NDArray[np.float64], dialect: Dialect) -> Timeline:
    _check_present(column, np.isnan(numbers))
    if dialect.time_format == SPREADSHEET_DAYS:
        outside = (numbers < 0) | (numbers > _LAST_SPREADSHEET_DAY)
        column.refuse(outside, f"is no day number, as --time-format {SPREADSHEET_DAYS} says.")
        # Spreadsheets keep times to the millisecond.
        elapsed = np.rint(numbers * 86_400_000).astype("timedelta64[ms]")
        days = pd.DatetimeIndex(np.datetime64("1899-12-30") + elapsed)
        return _timeline(column, days, "a spreadsheet's day numbers", dialect)
    seconds = from_least(column, numbers) if dialect.time_origin else numbers
    reading = "numbers" if dialect.time_origin else "numbers, as they stand"
    if dialect.time_unit:
        seconds = _converted(column, seconds, dialect.time_unit, dialect)
        reading = f"numbers in {dialect.time_unit}"
    is_rounded = (dialect.time_unit or dialect.time_origin) and abs(numbers).max() > 2**53
    whole = integers(column) if is_rounded else None
    return Timeline(column, numbers if whole is None else whole, seconds, reading)


def read_times(column: Column, dialect: Dialect) -> Timeline:
    """Read a column that holds the whole time, or a half on its own."""
    if holds_numbers(column, dialect):
        return from_numbers(column, read_numbers(column, [], dialect, None)[0], dialect)
    if isinstance(column.cells, pd.Index):
        _check_present(column, column.cells.isna())
        reading = "dates" if isinstance(column.cells, pd.DatetimeIndex) else "durations"
        return _timeline(column, column.cells, reading, dialect)
    column = _present(column)
    if form := strptime_format(dialect):
        times = dates.read_formatted(column, form)
        reading = f"{'dates' if dates.has_date(form) else 'clock times'} in the format {form!r}"
        return _timeline(column, times, reading, dialect)
    if _WITH_UNIT.fullmatch(column.cells[0]):
        return _from_numbers_with_units(column, dialect)
    if re.search(r"\d days?\b", column.cells[0] + column.cells[-1]):
        return _timeline(column, dates.read_stopwatch(column), "durations", dialect)
    if clock := CLOCK.fullmatch(column.cells[0]):
        read = dates.read_times_of_day if clock["half"] else dates.read_stopwatch
        return _timeline(column, read(column), "clock times", dialect)
    return _timeline(column, dates.read_dates(column, dialect.date_order), "dates", dialect)


def read_halves(day: Column, clock: Column, dialect: Dialect) -> Timeline:
    """Join a date and a clock. --time-format may be that of either, or of both."""
    form, name = dialect.time_format, f"{day.name} + {clock.name}"
    of_day = form == SPREADSHEET_DAYS or dates.has_date(form or "")
    of_clock = dates.has_clock(form or "")
    day, clock = day if day.is_text else trimmed(day), _present(clock)
    # There are few days, so each is tidied only once.
    days = {cell: _MIDNIGHT.sub("", _tidy(cell)) for cell in set(day.cells)}
    if not MISSING.isdisjoint(map(str.lower, days.values())):
        _present(day)
    if not of_day and all(map(COMPACT_DATE.fullmatch, days.values())):
        days = {cell: f"{text[:4]}-{text[4:6]}-{text[6:]}" for cell, text in days.items()}
    day = replace(day, cells=list(map(days.__getitem__, day.cells)))
    joined = Column(name, list(map(" ".join, zip(day.cells, clock.cells, strict=True))), day.place)
    if of_day and of_clock:
        return read_times(joined, dialect)
    if form is None and "day" not in clock.cell(0):
        return _timeline(joined, dates.read_dates(joined, dialect.date_order), "dates", dialect)
    unformatted = replace(dialect, time_format=None)
    midnights = read_times(day, dialect if of_day else unformatted).times
    if CLOCK.fullmatch(clock.cell(0)) and not of_clock:
        elapsed = dates.read_times_of_day(clock)
    else:
        elapsed = read_times(clock, dialect if of_clock else unformatted).times
    if not isinstance(midnights, pd.DatetimeIndex) or not isinstance(elapsed, pd.TimedeltaIndex):
        remedy = "Give a --time-format for both, or --ignore a column that is no part of the time."
        raise joined.error(0, f"is no date with a clock time. {remedy}")
    return _timeline(joined, midnights + elapsed, "dates", dialect)


def trimmed(column: Column) -> Column:
    if not column.is_text:
        # A DataFrame's whole numbers, such as 20240131, which --time-format is to read.
        return replace(column, cells=[str(cell).removesuffix(".0") for cell in column.cells])
    if column.text.isascii() and column.text.count("\n") < len(column.cells):
        cells = list(map(str.strip, column.cells))
    else:
        cells = list(map(_tidy, column.cells))
    return column if cells == column.cells else replace(column, cells=cells)


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("−", "-").split())


def _timeline(column: Column, times: pd.Index, reading: str, dialect: Dialect) -> Timeline:
    is_zoned = getattr(times, "tz", None) is not None
    ticks = (times.tz_convert(None) if is_zoned else times).to_numpy().view(np.int64)
    # Durations have an origin of their own.
    if reading != "durations" or dialect.time_origin:
        # Subtracting whole ticks keeps the nanoseconds, and unsigned ones cannot overflow.
        ticks = (ticks - ticks.min()).view(np.uint64)
    seconds = ticks / (np.timedelta64(1, "s") / np.timedelta64(1, times.unit))
    return Timeline(column, times, _converted(column, seconds, "s", dialect), reading)


def _from_numbers_with_units(column: Column, dialect: Dialect) -> Timeline:
    """Durations as MATLAB writes them: "0.1 sec"."""
    matches: list[Any] = list(map(_WITH_UNIT.fullmatch, column.cells))
    column.refuse(map(not_, matches), "is no number with a unit, unlike the first. Correct it.")
    bare = replace(column, cells=[match[1] for match in matches])
    seconds = read_numbers(bare, [], dialect, None)[0]
    units = np.array([UNITS.get(match[2], "us") for match in matches])
    for unit in np.unique(units):
        seconds = np.where(units == unit, _converted(column, seconds, unit, dialect), seconds)
    origin = seconds.min() if dialect.time_origin else 0
    return Timeline(column, seconds, seconds - origin, "durations")


def _converted(
    column: Column, numbers: NDArray[np.float64], unit: str, dialect: Dialect
) -> NDArray[np.float64]:
    if dialect.time_unit not in (None, "s", unit):
        raise column.error(0, "has a unit of its own. Leave out --time-unit, which is for numbers.")
    factor = SECONDS_IN[unit] / SECONDS_IN[dialect.model_unit]
    with np.errstate(over="ignore"):
        seconds = numbers * factor.numerator / factor.denominator
    column.refuse(np.isinf(seconds), "is too large. Correct it or delete the row.")
    return seconds


def _present(column: Column) -> Column:
    column = trimmed(column)
    if not start_with_digits(column.cells) and not MISSING.isdisjoint(map(str.lower, column.cells)):
        _check_present(column, np.array([cell.lower() in MISSING for cell in column.cells]))
    return column


def _check_present(column: Column, absent: NDArray[np.bool_]) -> None:
    column.refuse(absent, "means that the time is missing. Fill it in or delete the row.")
