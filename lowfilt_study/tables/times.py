"""Telling what kind of time a column holds, and turning it into the model's seconds."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables import dates
from lowfilt_study.tables.columns import Column, folded, quoted
from lowfilt_study.tables.dialect import SECONDS, SPREADSHEET_DAYS, Dialect
from lowfilt_study.tables.numerals import MISSING, NUMBER_LIKE

Times: TypeAlias = "NDArray[np.float64] | pd.DatetimeIndex | pd.TimedeltaIndex"

_COMPACT_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LAST_SPREADSHEET_DAY = 100_000
_LIKELY_SPREADSHEET_DAYS = (32_874, 73_051)  # 1990 to 2100
_HALF_A_DAY = np.timedelta64(12, "h")


def holds_numbers(column: Column, dialect: Dialect) -> bool:
    if isinstance(column.cells, pd.Index):
        return False
    if dialect.time_format is not None:
        return dialect.time_format in (SECONDS, SPREADSHEET_DAYS)
    if not column.is_text:
        return True
    first = column.cells[0].strip()
    # 01.02.2024 is made of a number's characters, but 1.234.567 is no date.
    dotted_date = dates.is_date(first) and len(first.rpartition(".")[2]) != 3
    return bool(NUMBER_LIKE.fullmatch(first)) and not dotted_date


def from_numbers(column: Column, numbers: NDArray[np.float64], dialect: Dialect) -> Times:
    """Numbers are seconds, unless there is a sign that they stand for dates."""
    _check_present(column, np.isnan(numbers))
    if dialect.time_format == SPREADSHEET_DAYS:
        if (outside := (numbers < 0) | (numbers > _LAST_SPREADSHEET_DAY)).any():
            raise column.error(
                int(outside.argmax()),
                f"is no day number, as --time-format {SPREADSHEET_DAYS} says.",
            )
        # Spreadsheets keep times to the millisecond.
        elapsed = np.rint(numbers * 86_400_000).astype("timedelta64[ms]")
        return pd.DatetimeIndex(np.datetime64("1899-12-30") + elapsed)
    if dialect.time_format is None:
        _check_not_dates(column, numbers)
    return numbers


def read_times(column: Column, date: Column | None, dialect: Dialect) -> Times:
    """Read dates or clock times. Clock times take their day from a `date` column."""
    if isinstance(column.cells, pd.Index):
        _check_present(column, column.cells.isna())
        return column.cells
    column = _trimmed(column)
    if not MISSING.isdisjoint(map(str.lower, column.cells)):
        _check_present(column, np.array([cell.lower() in MISSING for cell in column.cells]))
    is_clock = bool(dates.CLOCK.fullmatch(column.cells[0]))
    if is_clock and date is not None and _gives_days(date := _trimmed(date), dialect):
        days = (day.removesuffix(" 00:00:00") for day in date.cells)
        cells = [f"{day} {clock}" for day, clock in zip(days, column.cells, strict=True)]
        column, is_clock = Column(f"{date.name} + {column.name}", cells, column.place), False
    if dialect.time_format is not None:
        return dates.read_formatted(column, dialect.time_format)
    return dates.read_clock(column) if is_clock else dates.read_dates(column, dialect.date_order)


def sorting_order(column: Column, times: Times, *, sort: bool) -> NDArray[np.intp] | None:
    """None if the times never fall. Otherwise the order that mends them, if that is allowed."""
    ticks = _ticks(times)
    falls = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
    if not falls.size:
        return None
    if isinstance(times, pd.TimedeltaIndex) and column.is_text:
        # Sorting would put the small hours before the evening that they follow.
        midnights = falls[ticks[falls - 1] - ticks[falls] > _HALF_A_DAY]
        if midnights.size:
            raise column.error(
                midnights[0],
                f"follows {column.shown(midnights[0] - 1)}, so time runs backwards or the clock "
                "has passed midnight. Write the date with each time, or in a column called date.",
            )
    if not sort:
        row = int(falls[0])
        remedy = "Correct it, or give --sort to put the rows in order of time."
        if isinstance(times, pd.DatetimeIndex) and times.tz is None:
            remedy += " If the clocks went back, write the times with their zone instead."
        raise column.error(
            row, f"is earlier than {column.shown(row - 1)} above it: time runs backwards. {remedy}"
        )
    return np.argsort(ticks, kind="stable")


def to_seconds(times: Times, *, is_text: bool) -> NDArray[np.float64]:
    """The model's time for times in order. A DataFrame's durations keep their own origin."""
    if not isinstance(times, pd.Index):
        return times
    per_second = np.timedelta64(1, "s") / np.timedelta64(1, times.unit)
    ticks = _ticks(times).view(np.int64)
    if isinstance(times, pd.TimedeltaIndex) and not is_text:
        return ticks / per_second
    # Subtracting whole ticks keeps the nanoseconds, and unsigned ones cannot overflow.
    return (ticks - ticks[0]).view(np.uint64) / per_second


def _ticks(times: Times) -> np.ndarray:
    if not isinstance(times, pd.Index):
        return times
    zoned = isinstance(times, pd.DatetimeIndex) and times.tz is not None
    return (times.tz_convert(None) if zoned else times).to_numpy()


def _trimmed(column: Column) -> Column:
    if not column.is_text:
        # A DataFrame's whole numbers, such as 20240131, which --time-format is to read.
        return replace(column, cells=[str(cell).removesuffix(".0") for cell in column.cells])
    if column.text.isascii() and column.text.count("\n") < len(column.cells):
        cells = list(map(str.strip, column.cells))
    else:
        cells = [" ".join(cell.replace("−", "-").split()) for cell in column.cells]
    return column if cells == column.cells else replace(column, cells=cells)


def _gives_days(date: Column, dialect: Dialect) -> bool:
    # A date that changes must be used, readable or not: the clock alone would lose whole days.
    if len(set(date.cells)) > 1:
        return True
    if dialect.time_format is not None:
        return dates.has_date(dialect.time_format)
    return dates.is_date(date.cells[0])


def _check_present(column: Column, absent: NDArray[np.bool_]) -> None:
    if absent.any():
        row = int(absent.argmax())
        raise InputError(
            f"{column.place(row)}: the time is missing ({column.shown(row)} in column "
            f"{quoted(column.name)}). Fill it in or delete the row."
        )


def _check_not_dates(column: Column, numbers: NDArray[np.float64]) -> None:
    otherwise = f"or --time-format {SECONDS} if it counts seconds."
    ends = [f"{number:.0f}" for number in (numbers[0], numbers[-1])]
    compact = _COMPACT_DATES.get(len(ends[0]))
    if (
        compact
        and all(len(end) == len(ends[0]) and end.startswith(("19", "20")) for end in ends)
        and np.array_equal(numbers, np.rint(numbers))
        and not pd.to_datetime(ends, format=compact, errors="coerce").hasnans
    ):
        raise column.error(0, f"may be a date. Give --time-format '{compact}' if so, {otherwise}")
    # Unix times are far larger than a spreadsheet's day numbers or a date such as 311224.
    if folded(column.name) in ("date", "datetime") and 10_000 <= numbers[0] < 1e8:
        raise column.error(
            0,
            f"is a number where a date was expected. Give --time-format {SPREADSHEET_DAYS} if it "
            "is a spreadsheet's day number, a format such as '%d%m%y' if it is a date, "
            f"{otherwise}",
        )
    if _fall_on_seconds_of_a_day(numbers):
        raise column.error(
            0,
            f"may be a spreadsheet's day number. Give --time-format {SPREADSHEET_DAYS} if so, "
            f"{otherwise}",
        )


def _fall_on_seconds_of_a_day(numbers: NDArray[np.float64]) -> bool:
    """Long decimals that are all multiples of 1/86400. Size alone would catch seconds of a day."""
    first, last = _LIKELY_SPREADSHEET_DAYS
    if numbers.min() < first or numbers.max() > last:
        return False
    seconds, microseconds = numbers * 86_400, numbers * 1e6
    return bool(
        abs(seconds - np.rint(seconds)).max() < 1e-3
        and abs(microseconds - np.rint(microseconds)).max() > 1e-3
    )
