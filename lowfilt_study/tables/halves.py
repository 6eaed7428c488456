"""Finding the other half of a time whose date and clock stand in two columns."""

import shlex
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from lowfilt_study.errors import InputError
from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import Column, folded, quoted
from lowfilt_study.tables.dialect import SECONDS_IN, SPREADSHEET_DAYS, Dialect
from lowfilt_study.tables.recognition import Kind, may_be_days, only_days
from lowfilt_study.tables.times import holds_numbers, read_times, strptime_format, trimmed
from lowfilt_study.tables.vocabulary import is_called, is_only, words


def find_halves(
    time: Column, companions: Sequence[Column], dialect: Dialect
) -> tuple[Column, Column] | None:
    """The date and the clock, if the time is one of them and a companion is the other."""
    kind = _half(time, dialect) if companions else None
    if kind is Kind.CLOCK and not _is_time_elapsed(time):
        day = _day_of(time, companions, dialect)
        return (day, time) if day else None
    if kind is Kind.DAY and only_days(trimmed(time).cells):
        clocks = [each for each in companions if each.kind is Kind.CLOCK]
        named = _closest(time, [each for each in clocks if is_called(each.name, vocabulary.CLOCKS)])
        found = named or [each for each in _closest(time, clocks) if _advances(each, time)]
        return (time, _only(found, time, "clock time")) if found else None
    return None


def _day_of(clock: Column, companions: Sequence[Column], dialect: Dialect) -> Column | None:
    dated = [each for each in companions if each.kind is Kind.DAY]
    # A day that changes must be used, readable or not: the clock alone would lose it.
    days = dated or [each for each in companions if _names_days(each) and varies(each)]
    named = _closest(clock, [each for each in days if _names_days(each)])
    found = named or _closest(clock, days)
    if found and not any(map(varies, found)):
        # One day adds nothing to the seconds, so it is joined only where that is plainly meant.
        form = strptime_format(dialect)
        is_meant = dates.has_date(form) if form else len(named) == 1 and clock.is_text
        return found[0] if is_meant else None
    if not named:
        found = found or [each for each in companions if _may_hold_days(each, clock)]
        found = [each for each in found if varies(each) and not _runs_on(clock, each, dialect)]
    is_beside = bool(days) and all(abs(each.position - clock.position) == 1 for each in found)
    return _only(found, clock, "date", bool(named) or is_beside) if found else None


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


def _names_days(column: Column) -> bool:
    # Above dates, words that also mean something else in English cannot be mistaken.
    names = vocabulary.DAY_COUNTS | {"data", "tag"} if column.kind else vocabulary.DAY_COUNTS
    return is_called(column.name, vocabulary.DAYS) or is_only(column.name, names)


def _runs_on(clock: Column, other: Column, dialect: Dialect) -> bool:
    """Whether the clock takes no notice when the other column changes, as it would of a new day."""
    try:
        seconds = read_times(clock, dialect).seconds * float(SECONDS_IN[dialect.model_unit])
    except InputError:
        return False
    steps, codes = np.diff(seconds), pd.factorize(np.array(other.cells))[0]
    steps, changes = -steps if dialect.sort and steps.max() <= 0 else steps, np.diff(codes) != 0
    if steps.min() < 0 or changes.sum() > codes.max():
        return steps.min() >= 0
    if changes.all():
        return not other.kind and len(steps) > 1 and steps.min() > 0
    return 0 < steps[changes].min() <= steps[changes].max() <= max(2 * steps[~changes].max(), 3600)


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


def _advances(clock: Column, day: Column) -> bool:
    """Within each day. Not always: a 12-hour clock falls as text, and a table may be reversed."""
    cells = [(len(cell), cell) for cell in clock.sample]
    rises = [
        cells[row] > cells[row - 1]
        for row in range(1, len(cells))
        if day.sample[row] == day.sample[row - 1] and cells[row] != cells[row - 1]
    ]
    return bool(rises) and not 0.25 < sum(rises) / len(rises) < 0.75


def _only(found: Sequence[Column], half: Column, missing: str, is_sure: bool = True) -> Column:
    if len(found) == 1 and is_sure:
        return found[0]
    names = " or ".join(quoted(each.name) for each in found)
    flags = (f"--time {shlex.quote(f'{half.name}+{each.name}')}" for each in found)
    raise half.error(
        0,
        f"may have its {missing} in column {names}. Give {' or '.join(flags)} to join the two, "
        "with the --time-format of an unusual form, or --ignore what is no part of the time.",
    )
