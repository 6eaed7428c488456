"""Reading dates and clock times. Other spellings are rewritten as ISO 8601 for pandas to read."""

import datetime
import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from lowfilt_study.tables.columns import ROWS_SAMPLED, Column
from lowfilt_study.tables.dialect import DATE_ORDERS
from lowfilt_study.tables.numerals import DIGIT, NUMBER_LIKE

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
# Looser than what can be read, so that a half of the time in an odd form is refused, not missed.
_CLOCK_LIKE = re.compile(
    r"(?:[^\W\d]{2} ?)?(?:\d+ days? )?\d\d?[:h時时]\d\d(?:[:.,m分]\d+)*秒?"
    r" ?(?:[a-z.]{1,4})? ?(?:[-+]\d\d(?::?\d\d)?)?|\d\d? ?[ap]m",
    re.I,
)
_DATE_LIKE = re.compile(r"(?:19|20)\d\d(?:\D{1,2}\d\d?){2}\D?|\D*\d\d?\D+(?:19|20)\d\d\D{0,3}")
_DOTTED_CLOCK = re.compile(r"[012]?\d\.[0-5]\d\.[0-5]\d")
_PACKED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])(?:\.[0-5]\d|(?:[0-5]\d){1,2})")
COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
_PAST_MIDNIGHT = re.compile(r"(?:(?<![-+\d:])|(?<=T))(?=[0:.]*[1-9])\d\d?:\d\d|T\d{6}")
_DAYS_AND_CLOCK = re.compile(r"(?:-?0+ days?,? \+?)?0+:00:00(?:\.0{1,9})?")
_DIGITS_OF = {"y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2, "Y": 4}
_UNREADABLE = (
    "is not a date or time in a known form. Correct it, or give its --time-format, such as "
    "'%d.%m.%Y %H:%M:%S'."
)


class Kind(Enum):
    DAY = auto()
    CLOCK = auto()
    MOMENT = auto()  # A day with its clock.


def kind_of(cells: Sequence[str]) -> Kind | None:
    """What a column holds, by its first cells. None for numbers and other text."""
    present = [cell.strip() for cell in filter(DIGIT.search, cells[:ROWS_SAMPLED])]
    if not present:
        return None
    first = present[0]
    if _CLOCK_LIKE.fullmatch(first) or CLOCK.fullmatch(first):
        return Kind.CLOCK
    # 10.11.12 may be a date, but not in a column that also has 10.00.45.
    if all(map(_DOTTED_CLOCK.fullmatch, present)) and not all(map(_is_valid_day, present)):
        return Kind.CLOCK
    match = DATE.fullmatch(first)
    if match and _is_valid_day(match["date"]):
        return Kind.DAY if only_days(present) else Kind.MOMENT
    if all(map(COMPACT_DATE.fullmatch, present)):
        return Kind.DAY
    return Kind.DAY if _DATE_LIKE.fullmatch(first) and not NUMBER_LIKE.fullmatch(first) else None


def may_be_packed_clock(cells: Sequence[str]) -> bool:
    """Whether numbers could all be clock times, as 0950, 9.50 and 095000 could."""
    return bool(cells) and all(_PACKED_CLOCK.fullmatch(cell.strip()) for cell in cells)


def only_days(cells: Sequence[str]) -> bool:
    """Spreadsheets and pandas write a day as its midnight."""
    return not any(map(_PAST_MIDNIGHT.search, set(cells)))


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


def read_durations(column: Column) -> pd.TimedeltaIndex:
    """Durations as pandas and Python write them: "1 days 00:00:30"."""
    for row, shape in enumerate(column.text.translate(_TO_SHAPE).split("\n")):
        # pandas would read far more, such as a bare number as nanoseconds.
        if not _DAYS_AND_CLOCK.fullmatch(shape):
            raise column.error(row, "is no duration such as '1 days 00:00:30'. Correct it.")
    durations = pd.to_timedelta(column.cells, errors="coerce")
    if durations.hasnans:
        raise column.error(int(durations.isna().argmax()), "is too long a time. Correct it.")
    return durations


def read_formatted(column: Column, time_format: str) -> pd.DatetimeIndex | pd.TimedeltaIndex:
    """Times in a `strptime` format: clock times if the format has no date in it."""
    dates = parsed(column.cells, time_format)
    # pandas reads these two words as the present, whatever the format.
    unread = dates.isna() | np.array([cell in ("now", "today") for cell in column.cells])
    if unread.any():
        raise column.error(int(unread.argmax()), f"does not fit --time-format {time_format!r}.")
    if has_date(time_format):
        return dates
    return dates - pd.Timestamp("1900-01-01", tz=dates.tz)


def parsed(cells: Sequence[str], time_format: str) -> pd.DatetimeIndex:
    """NaT where a cell does not fit the format."""
    packed = re.fullmatch(r"((?:%[ymdjHMS])+(?:%Y)?)(\.%f)?", time_format)
    if packed:
        # A number has lost its leading zeros, and strptime would read 130 as 13:00.
        width = sum(_DIGITS_OF[letter] for letter in packed[1][1::2])
        parts = (cell.partition(".") for cell in cells)
        cells = [
            whole
            and whole.zfill(width) + ("." + (fraction or "0") if packed[2] else mark + fraction)
            for whole, mark, fraction in parts
        ]
    zoned = "%z" in time_format.lower()
    return pd.to_datetime(
        np.array(cells, dtype=object), format=time_format, errors="coerce", utc=zoned
    )


def has_clock(time_format: str) -> bool:
    return bool(re.search("%[HIMSXc]", time_format))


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
        elif _is_valid_day(day):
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


def _is_valid_day(day: str) -> bool:
    return any(_iso_day(day, order) for order in DATE_ORDERS)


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
