"""Finding the other half of a time whose date and clock stand in two columns."""

import shlex
from collections.abc import Sequence
from itertools import groupby, islice, pairwise

import pandas as pd

from lowfilt_study.errors import InputError
from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import ROWS_SAMPLED, Column, folded, quoted
from lowfilt_study.tables.dates import Kind, kind_of
from lowfilt_study.tables.dialect import SPREADSHEET_DAYS, Dialect
from lowfilt_study.tables.times import holds_numbers, strptime_format, trimmed
from lowfilt_study.tables.vocabulary import is_called, is_only, mentions, words


def find_halves(
    time: Column, companions: Sequence[Column], dialect: Dialect
) -> tuple[Column, Column] | None:
    """The date and the clock, if the time is one of them and a companion is the other."""
    companions = [each for each in companions if not mentions(each.name, vocabulary.OTHER_TIMES)]
    kind = _half(time, dialect) if companions else None
    if kind is Kind.CLOCK and (day := _day_for(time, companions, dialect)):
        return day, time
    if kind is Kind.DAY and (clock := _clock_for(time, companions, dialect)):
        return time, clock
    return None


def varies(column: Column) -> bool:
    first = column.cell(0)
    return any(str(cell).strip() != first for cell, _ in groupby(column.cells))


def _half(time: Column, dialect: Dialect) -> Kind | None:
    if holds_numbers(time, dialect):
        is_whole = all(cell.strip().removesuffix(".0").isdecimal() for cell in time.sample())
        return Kind.DAY if dialect.time_format == SPREADSHEET_DAYS and is_whole else None
    kind, form = kind_of(time.sample()), strptime_format(dialect)
    if form is None:
        return kind
    if dates.parsed([time.cell(0).removesuffix(".0")], form).hasnans:
        return kind or Kind.CLOCK
    if dates.has_date(form):
        return kind if dates.has_clock(form) else Kind.DAY
    return Kind.CLOCK


def _day_for(clock: Column, companions: Sequence[Column], dialect: Dialect) -> Column | None:
    days = [each for each in companions if kind_of(each.sample()) is Kind.DAY] or [
        # A day that changes must be used, readable or not: the clock alone would lose it.
        each
        for each in companions
        if (is_called(each.name, vocabulary.DAYS) or is_only(each.name, vocabulary.DAY_COUNTS))
        and varies(each)
    ]
    if not days or _is_time_elapsed(clock):
        return None
    named = _closest(clock, [each for each in days if is_called(each.name, vocabulary.DAYS)])
    day, *rivals = days = named or _closest(clock, days)
    if any(map(varies, days)):
        if rivals or not (named or abs(day.position - clock.position) == 1):
            raise _doubt(clock, "date", days)
        return day
    # One day adds nothing to the seconds, so it is joined only where that is plainly meant.
    if form := strptime_format(dialect):
        return day if dates.has_date(form) else None
    return day if named and clock.is_text and not rivals else None


def _is_time_elapsed(column: Column) -> bool:
    """A duration is no time of day if it reaches a day, or just counts up from zero."""
    if "day" not in column.cell(0):
        return False
    durations = pd.to_timedelta(column.cells, errors="coerce")
    counts_up = durations[0] == pd.Timedelta(0) and durations.is_monotonic_increasing
    return counts_up or durations.max() >= pd.Timedelta(days=1)


def _clock_for(day: Column, companions: Sequence[Column], dialect: Dialect) -> Column | None:
    clocks = [each for each in companions if kind_of(each.sample()) is Kind.CLOCK]
    form = strptime_format(dialect)
    if not clocks and form and dates.has_clock(form) and dates.parsed([day.cell(0)], form).hasnans:
        clocks = [each for each in companions if mentions(each.name, vocabulary.CLOCKS)]
    if not clocks or not dates.only_days(trimmed(day).cells):
        return None
    named = _closest(day, [each for each in clocks if is_called(each.name, vocabulary.CLOCKS)])
    clocks = named or [each for each in clocks if varies(each)]
    if len(clocks) == 1 and (named or _advances_within_days(day, clocks[0])):
        return clocks[0]
    if clocks:
        raise _doubt(day, "clock time", clocks)
    return None


def _closest(half: Column, candidates: list[Column]) -> list[Column]:
    """Those qualified in the same way, if any are: "Date (UTC)" goes with "Time (UTC)"."""
    own = set(words(half.name)) - vocabulary.TIMES
    alike = [each for each in candidates if set(words(each.name)) - vocabulary.TIMES == own]
    return [each for each in alike if folded(each.name) == "date"] or alike or candidates


def _advances_within_days(day: Column, clock: Column) -> bool:
    rows = pairwise(zip(day.cells, map(str, clock.cells), strict=True))
    steps = (
        (len(after), after) > (len(before), before)
        for (first, before), (second, after) in rows
        if first == second and before != after
    )
    rises = list(islice(steps, ROWS_SAMPLED))
    # Not all: a 12-hour clock falls as text, and newest-first tables fall throughout.
    return bool(rises) and not 0.25 < sum(rises) / len(rises) < 0.75


def _doubt(half: Column, missing: str, candidates: Sequence[Column]) -> InputError:
    names = " or ".join(quoted(each.name) for each in candidates)
    flags = " or ".join(f"--time {shlex.quote(f'{half.name}+{each.name}')}" for each in candidates)
    return half.error(
        0,
        f"may have its {missing} in column {names}. Give {flags} to join the two, or delete what "
        "is no part of the time.",
    )
