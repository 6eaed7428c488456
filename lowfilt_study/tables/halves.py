"""Finding the other half of a time whose date and clock stand in two columns."""

import shlex
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import Column, folded, quoted
from lowfilt_study.tables.dialect import SPREADSHEET_DAYS, Dialect
from lowfilt_study.tables.recognition import Kind, may_be_days, only_days
from lowfilt_study.tables.times import holds_numbers, strptime_format, trimmed
from lowfilt_study.tables.vocabulary import is_called, is_only, words


def find_halves(
    time: Column, companions: Sequence[Column], dialect: Dialect
) -> tuple[Column, Column] | None:
    """The date and the clock, if the time is one of them and a companion is the other."""
    kind = _half(time, dialect) if companions else None
    if kind is Kind.CLOCK and not _is_time_elapsed(time):
        missing, names, found = "date", vocabulary.DAYS, _days(companions)
    elif kind is Kind.DAY and only_days(trimmed(time).cells):
        missing, names = "clock time", vocabulary.CLOCKS
        found = [each for each in companions if each.kind is Kind.CLOCK]
    else:
        return None
    named = _closest(time, [each for each in found if is_called(each.name, names)])
    found = named or _closest(time, found)
    changing = [each for each in found if varies(each)]
    if kind is Kind.CLOCK and not changing:
        if not found:
            _refuse_any(time, missing, [each for each in companions if _may_hold_days(each, time)])
        # One day adds nothing to the seconds, so it is joined only where that is plainly meant.
        form = strptime_format(dialect)
        is_meant = dates.has_date(form) if form else len(named) == 1 and time.is_text
        return (found[0], time) if found and is_meant else None
    found = named or changing
    if len(found) != 1 or not (named or _goes_with(time, found[0], kind)):
        _refuse_any(time, missing, found)
        return None
    return (time, found[0]) if kind is Kind.DAY else (found[0], time)


def varies(column: Column) -> bool:
    first = column.cell(0)
    return any(str(cell).strip() != first for cell, _ in groupby(column.cells))


def _half(time: Column, dialect: Dialect) -> Kind | None:
    if holds_numbers(time, dialect):
        is_whole = all(cell.strip().removesuffix(".0").isdecimal() for cell in time.sample)
        return Kind.DAY if dialect.time_format == SPREADSHEET_DAYS and is_whole else None
    kind, form = time.kind, strptime_format(dialect)
    if form is None:
        return kind
    if dates.parsed([time.cell(0).removesuffix(".0")], form).hasnans:
        return kind or Kind.CLOCK
    if dates.has_date(form):
        return kind if dates.has_clock(form) else Kind.DAY
    return Kind.CLOCK


def _days(companions: Sequence[Column]) -> list[Column]:
    return [each for each in companions if each.kind is Kind.DAY] or [
        # A day that changes must be used, readable or not: the clock alone would lose it.
        each
        for each in companions
        if (is_called(each.name, vocabulary.DAYS) or is_only(each.name, vocabulary.DAY_COUNTS))
        and varies(each)
    ]


def _may_hold_days(other: Column, clock: Column) -> bool:
    """Days in an unknown form never come back. They look like days, or the clock stands still."""
    runs = [cell for cell, _ in groupby(other.cells) if str(cell).strip()]
    if len(runs) < 2 or len(set(runs)) < len(runs):
        return False
    return may_be_days(other.sample) or (len(runs) > 2 and not varies(clock))


def _is_time_elapsed(column: Column) -> bool:
    """A duration is no time of day if it reaches a day, or just counts up from zero."""
    if "day" not in column.cell(0):
        return False
    durations = pd.to_timedelta(column.cells, errors="coerce")
    counts_up = durations[0] == pd.Timedelta(0) and durations.is_monotonic_increasing
    return counts_up or durations.max() >= pd.Timedelta(days=1)


def _closest(half: Column, candidates: list[Column]) -> list[Column]:
    """Those qualified in the same way, if any are: "Date (UTC)" goes with "Time (UTC)"."""
    own = set(words(half.name)) - vocabulary.TIMES
    alike = [each for each in candidates if set(words(each.name)) - vocabulary.TIMES == own]
    return [each for each in alike if folded(each.name) == "date"] or alike or candidates


def _goes_with(time: Column, other: Column, kind: Kind) -> bool:
    """Under an unknown name, a date has to stand next to its clock, and a clock has to advance."""
    if kind is Kind.CLOCK:
        return abs(other.position - time.position) == 1
    days, clocks = time.sample, [(len(cell), cell) for cell in other.sample]
    rises = [
        clocks[row] > clocks[row - 1]
        for row in range(1, len(days))
        if days[row] == days[row - 1] and clocks[row] != clocks[row - 1]
    ]
    # Not all: a 12-hour clock falls as text, and newest-first tables fall throughout.
    return bool(rises) and not 0.25 < sum(rises) / len(rises) < 0.75


def _refuse_any(half: Column, missing: str, candidates: Sequence[Column]) -> None:
    if candidates:
        names = " or ".join(quoted(each.name) for each in candidates)
        flags = (f"--time {shlex.quote(f'{half.name}+{each.name}')}" for each in candidates)
        raise half.error(
            0,
            f"may have its {missing} in column {names}. Give {' or '.join(flags)} to join the two, "
            "with the --time-format of an unusual form. Or write the whole time in one column, as "
            "in 2024-01-31 10:00:00, or delete what is no part of it.",
        )
