"""What cells look like: numbers, missing values, days or clock times. Nothing is read here."""

import re
from collections.abc import Sequence
from datetime import datetime
from enum import Enum, auto

from lowfilt_study.tables.dialect import DATE_ORDERS

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"missing", "\\n", "-", "--", "---", "—", "?", "."}
)
DIGIT = re.compile(r"\d")
NUMBER_LIKE = re.compile(r"[-+−–]?[\d.,'’\s]+(?:[eE][-+−]?\d+)?|[-+−]?inf(?:inity)?", re.I)
_DURATION = re.compile(r"-?[\d.,]+ ?(?:sec|min|hr|days?|[mun]?s)(?:,? \+?\d+:[\d:.]+)?")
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
# Looser than what can be read, so that a half of the time in an odd form is refused, not missed.
_CLOCK_LIKE = re.compile(
    r"(?:[^\W\d]{2} ?)?(?:\d+ days? )?\d\d?[:h時时]\d\d(?:[:.,m分]\d+)*秒?"
    r" ?(?:[a-z.]{1,4})? ?(?:[-+]\d\d(?::?\d\d)?)?|\d\d? ?[ap]m",
    re.I,
)
_DATE_LIKE = re.compile(r"(?:19|20)\d\d(?:\D{1,2}\d\d?){2}\D?|\D*\d\d?\D+(?:19|20)\d\d\D{0,3}")
# Parts of a date in any language: 30/06, 30 giu, 2025-W27-1, 6月30日, 30062025, Jun 30, Mon.
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_ODD_DAY = re.compile(
    rf"(?:\D*\s)?{_DAY}(?:[-/]{_DAY}|\.{_DAY}\.|\W{{0,2}}[^\W\d]{{3,}}\D*\d*)"
    r"|(?=.*\d\d)[^\W\d]{0,2}\d{1,4}([-/. ])W?\d\d?\1\d{1,4}|\d+[月월] ?\d+[日일]"
    r"|(?:19|20)\d\d-\d{3}|[0-3]?\d[01]\d(?:19|20)\d\d"
    r"|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W+\d\d?"
    r"|(?:mon|tues?|wed|wednes|thu|thurs|fri|sat|satur|sun)(?:day)?",
    re.I,
)
_DOTTED_CLOCK = re.compile(r"[012]?\d\.[0-5]\d\.[0-5]\d")
COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
_PAST_MIDNIGHT = re.compile(r"(?:(?<![-+\d:])|(?<=T))(?=[0:.]*[1-9])\d\d?:\d\d|T\d{6}")


class Kind(Enum):
    DAY = auto()
    CLOCK = auto()
    MOMENT = auto()  # A day with its clock.


def kind_of(cells: Sequence[str]) -> Kind | None:
    """What a column holds, by a sample of its cells. None for numbers and other text."""
    present = [cell.strip() for cell in filter(DIGIT.search, cells)]
    if not present:
        return None
    first = present[0]
    if _CLOCK_LIKE.fullmatch(first) or CLOCK.fullmatch(first):
        return Kind.CLOCK
    # 10.11.12 may be a date, but not in a column that also has 10.00.45.
    if all(map(_DOTTED_CLOCK.fullmatch, present)) and not all(map(is_valid_day, present)):
        return Kind.CLOCK
    match = DATE.fullmatch(first)
    if match and is_valid_day(match["date"]):
        return Kind.DAY if only_days(present) else Kind.MOMENT
    if all(map(COMPACT_DATE.fullmatch, present)):
        return Kind.DAY
    return Kind.DAY if _DATE_LIKE.fullmatch(first) and not NUMBER_LIKE.fullmatch(first) else None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a time, as no name, title or unit is."""
    cell = cell.strip()
    if not DIGIT.search(cell):
        return False
    return bool(NUMBER_LIKE.fullmatch(cell) or _DURATION.fullmatch(cell) or kind_of([cell]))


def may_be_days(cells: Sequence[str]) -> bool:
    """Whether cells could all be days in a form that `kind_of` does not know."""
    present = list(filter(None, map(str.strip, cells)))
    return bool(present) and all(map(_ODD_DAY.fullmatch, present))


def only_days(cells: Sequence[str]) -> bool:
    """Spreadsheets and pandas write a day as its midnight."""
    return not any(map(_PAST_MIDNIGHT.search, set(cells)))


def is_valid_day(day: str) -> bool:
    return any(iso_day(day, order) for order in DATE_ORDERS)


def iso_day(day: str, order: str) -> str:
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
    month = "sep" if month == "sept" else month
    form = "%Y" if len(year) == 4 else "%y"
    form += " %m" if month.isdigit() else " %b" if len(month) == 3 else " %B"
    try:
        return datetime.strptime(f"{year} {month} {number}", f"{form} %d").date().isoformat()
    except ValueError:
        return ""
