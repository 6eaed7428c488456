"""Reading dates and clock times. Other spellings are rewritten as ISO 8601 for pandas to read."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lowfilt_study.tables.columns import Column
from lowfilt_study.tables.dialect import DATE_ORDERS

# Spelled out because the calendar module's names follow the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_CLOCK = (
    r"(?P<hour>\d{1,6})(?::(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?"
)
CLOCK = re.compile(rf"(?=.*[:m]){_CLOCK}", re.I | re.A)
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/., ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4}|\d{8}(?=T))"
    rf"(?:(?:T|_|,? +)(?=.*[:m]){_CLOCK} *(?P<zone>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?",
    re.I | re.A,
)
_ISO_SHAPE = re.compile(
    r"(?:0000-00-00(?:[T ]00:00(?::00(?:\.0{1,9})?)?|(?=$))|00000000T000000(?:\.0{1,9})?)"
    r"(?P<zone>Z|[-+]00(?::?00)?)?"
)
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_UNREADABLE = (
    "is not a date or time in a known form. Correct it, or give its --time-format, such as "
    "'%d.%m.%Y %H:%M:%S'."
)


def is_date(cell: str) -> bool:
    return bool(DATE.fullmatch(cell) or _ISO_SHAPE.fullmatch(cell.translate(_TO_SHAPE)))


def read_dates(column: Column, order: str | None) -> pd.DatetimeIndex:
    """Dates with a zone come back in UTC, and dates without one as they are."""
    # A million dates have only a few shapes, so checking the shapes checks every cell.
    shapes = set(column.text.translate(_TO_SHAPE).split("\n"))
    matches = [_ISO_SHAPE.fullmatch(shape) for shape in shapes]
    kinds = {match and bool(match["zone"]) for match in matches}
    if kinds in ({True}, {False}):
        cells, zoned = column.cells, kinds == {True}
    else:
        cells, zoned = _as_iso(column, order)
    dates = pd.to_datetime(
        np.array(cells, dtype=object), format="ISO8601", errors="coerce", utc=zoned, cache=False
    )
    if dates.hasnans:
        raise column.error(int(dates.isna().argmax()), "is not a valid date and time. Correct it.")
    return dates


def read_clock(column: Column) -> pd.TimedeltaIndex:
    """Times of day, or readings of a stopwatch, whose hours may pass 24."""
    nanoseconds = []
    for row, cell in enumerate(column.cells):
        match = CLOCK.fullmatch(cell)
        if match is None:
            raise column.error(row, _UNREADABLE)
        hour, minute, second = _hour(column, row, match), match["minute"], match["second"]
        if second is None and not match["half"]:
            if match["fraction"] is None:
                raise column.error(
                    row,
                    "may be hours and minutes, or minutes and seconds. Give --time-format '%H:%M' "
                    "or --time-format '%M:%S'.",
                )
            whole = 60 * hour + int(minute)
        else:
            whole = 3600 * hour + 60 * int(minute or 0) + int(second or 0)
        if max(int(minute or 0), int(second or 0)) > 59:
            raise column.error(row, "is not a valid time. Correct it.")
        nanoseconds.append(whole * 10**9 + int((match["fraction"] or "")[:9].ljust(9, "0")))
    return pd.TimedeltaIndex(np.array(nanoseconds, dtype="timedelta64[ns]"))


def read_formatted(column: Column, time_format: str) -> pd.DatetimeIndex | pd.TimedeltaIndex:
    """Times in a `strptime` format: clock times if the format has no date in it."""
    zoned = "%z" in time_format.lower()
    dates = pd.to_datetime(
        np.array(column.cells, dtype=object), format=time_format, errors="coerce", utc=zoned
    )
    # pandas reads these two words as the present, whatever the format.
    unread = dates.isna() | np.array([cell in ("now", "today") for cell in column.cells])
    if unread.any():
        raise column.error(int(unread.argmax()), f"does not fit --time-format {time_format!r}.")
    if has_date(time_format):
        return dates
    return dates - pd.Timestamp("1900-01-01", tz=dates.tz)


def has_date(time_format: str) -> bool:
    return bool(re.search("%[YyGmbBdjcx]", time_format))


def _hour(column: Column, row: int, match: re.Match[str]) -> int:
    hour = int(match["hour"] or 0)
    if not match["half"]:
        return hour
    if hour > 12:
        raise column.error(row, "has an hour above 12 with AM or PM. Correct it.")
    return hour % 12 + (12 if match["half"] in "pP" else 0)


def _as_iso(column: Column, order: str | None) -> tuple[list[str], bool]:
    days, clocks, zoned = [], [], False
    for row, cell in enumerate(column.cells):
        match = DATE.fullmatch(cell)
        if match is None or (match["fraction"] and not match["second"]):
            raise column.error(row, _UNREADABLE)
        zone = match["offset"] or ("Z" if match["zone"] else "")
        if row == 0:
            zoned = bool(zone)
        elif bool(zone) != zoned:
            raise column.error(
                row,
                f"has {'a' if zone else 'no'} time zone, unlike {column.shown(0)} in the first "
                "row. Give every time a zone, or none.",
            )
        fraction = "." + match["fraction"][:9] if match["fraction"] else ""
        days.append(match["date"])
        clocks.append(
            f"T{_hour(column, row, match):02}:{match['minute'] or '00'}:{match['second'] or '00'}"
            f"{fraction}{zone}"
        )
    calendar = _calendar(column, days, order)
    return [calendar[day] + clock for day, clock in zip(days, clocks, strict=True)], zoned


def _calendar(column: Column, days: Sequence[str], order: str | None) -> dict[str, str]:
    """Each distinct day in ISO form, under the only order that suits the whole column."""
    distinct = list(dict.fromkeys(days))
    readings = {
        candidate: [_iso_day(day, candidate) for day in distinct]
        for candidate in ([order] if order else DATE_ORDERS)
    }
    valid = {candidate: reading for candidate, reading in readings.items() if all(reading)}
    if not valid:
        # The order that holds out longest is the one that was meant.
        meant = max(readings, key=lambda candidate: readings[candidate].index(""))
        day = distinct[readings[meant].index("")]
        if order:
            problem = f"is not a date under --date-order {order}."
        elif any(_iso_day(day, candidate) for candidate in DATE_ORDERS):
            problem = f"is not a date in the order of the rows above it ({meant}). Correct it."
        else:
            problem = "is not a valid date. Correct it, or give its --time-format."
        raise column.error(days.index(day), problem)
    for day, *meanings in zip(distinct, *valid.values(), strict=True):
        if len(set(meanings)) > 1:
            choices = ", or ".join(
                f"--date-order {candidate} if it means {meaning}"
                for candidate, meaning in zip(valid, meanings, strict=True)
            )
            raise column.error(days.index(day), f"is ambiguous. Give {choices}.")
    return dict(zip(distinct, next(iter(valid.values())), strict=True))


def _iso_day(day: str, order: str) -> str:
    """The day in ISO form, or nothing if it cannot be read in that order."""
    parts = [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"\w+", day.lower())
    # A four-digit year in front, or a month's name, leaves no choice or less of it.
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, number = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(number) > 2:
        return ""
    try:
        # Two-digit years turn over at 1969, as in strptime.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        date = datetime.date(century + int(year), _MONTHS.get(month) or int(month), int(number))
    except ValueError:
        return ""
    return date.isoformat()
