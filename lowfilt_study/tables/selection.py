"""Finding the wanted columns in a header, by name or by number, and choosing the time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.tables import vocabulary
from lowfilt_study.tables.columns import folded, quoted, value_names
from lowfilt_study.tables.dates import Kind, kind_of, may_be_packed_clock
from lowfilt_study.tables.vocabulary import is_called, mentions, unit_of_time, without_unit, words

_OTHER_TIME_NAMES = ("t", "timestamp", "date", "datetime", "seconds")
_MOST_NAMES_LISTED = 40
_HOTTEST = 10_000  # A column t or T that starts above this is no temperature.


@dataclass(frozen=True)
class Request:
    """The columns that the caller named. `numbers` maps each to what asked for it."""

    values: tuple[str, ...]
    time: str | None
    numbers: Mapping[str, str]
    by: str | None

    @classmethod
    def of(
        cls, values: Sequence[str], time: object, numbers: Mapping[str, str] | None, by: object
    ) -> "Request":
        """From a caller's arguments, in which a column's number need not be text."""
        askers = {str(name): asker for name, asker in (numbers or {}).items()}
        time, by = (None if name is None else str(name) for name in (time, by))
        return cls(value_names(values), time, askers, by)

    def count_named(self, header: Sequence[str]) -> int:
        """How many of the values and the time a would-be header names."""
        present = {*map(folded, header), *map(without_unit, header)}
        if self.time is None:
            timed = not present.isdisjoint(_OTHER_TIME_NAMES) or any(
                _says_time(name) or is_called(name, vocabulary.TIMES) for name in header
            )
        else:
            timed = folded(self.time) in present or present >= {*map(folded, self.time.split("+"))}
        return sum(folded(name) in present for name in self.values) + timed


@dataclass(frozen=True)
class Selection:
    """Positions in the header.

    `clock` is set if --time named a date and a clock. `companions` were not asked for, but may
    hold a part of the time.
    """

    time: int
    clock: int | None
    values: tuple[int, ...]
    numbers: tuple[int, ...]
    by: int | None
    companions: tuple[int, ...]

    @property
    def asked(self) -> set[int]:
        asked = (self.time, self.clock, *self.values, *self.numbers, self.by)
        return {position for position in asked if position is not None}

    @property
    def positions(self) -> set[int]:
        return self.asked.union(self.companions)


def select(
    header: Sequence[str], sample: Callable[[int], list[str]], request: Request, place: str
) -> Selection:
    """`sample` gives a column's first cells, and `place` locates the header for messages."""
    values = tuple(_find(header, name, "--value", place) for name in request.values)
    numbers = tuple(_find(header, *wanted, place) for wanted in request.numbers.items())
    by = None if request.by is None else _find(header, request.by, "--by", place)
    free = {at: name for at, name in enumerate(header) if at not in (*values, *numbers, by)}
    clock = None
    if request.time is None:
        time = _default_time(header, free, sample, place)
    elif request.time.count("+") == 1 and not _matches(header, request.time):
        time, clock = (_find(header, name, "--time", place) for name in request.time.split("+"))
        if kind_of(sample(time)) is Kind.CLOCK or kind_of(sample(clock)) is Kind.DAY:
            time, clock = clock, time
    else:
        time = _find(header, request.time, "--time", place)
    used = (time, clock, *values, by)
    for position in used:
        if position is not None and used.count(position) > 1:
            raise InputError(
                f"{place}: column {quoted(header[position])} is asked for twice. "
                f"--time{'' if by is None else ', --by'} and each --value must name different "
                "columns."
            )
    companions = tuple(
        at
        for at, name in free.items()
        if at not in used
        and (
            mentions(name, vocabulary.TIMES | vocabulary.PARTS)
            or kind_of(sample(at))
            or may_be_packed_clock(sample(at))
        )
    )
    return Selection(time, clock, values, numbers, by, companions)


def column_number(name: str | None) -> int:
    """The number, counted from 1, that a name may stand for. 0 if none."""
    return int(name) if name and name.strip().isdecimal() else 0


def _matches(header: Sequence[str], name: str, *, loosely: bool = True) -> list[int]:
    """The positions of the closest kind of match there is."""
    for key in (str, str.strip, folded):
        wanted = key(name)
        if found := [position for position, cell in enumerate(header) if key(cell) == wanted]:
            return found
    found = [at for at, cell in enumerate(header) if loosely and without_unit(cell) == wanted]
    # "T (K)" and "t (s)" differ only in case.
    return [at for at in found if header[at].strip().startswith(name)] or found


def _find(header: Sequence[str], name: str, asker: str, place: str) -> int:
    found = _matches(header, name)
    # Where numbers are names, a missing one is a mistake and not a position.
    counted = not any(cell.strip().isdecimal() for cell in header)
    if not found and counted and 1 <= column_number(name) <= len(header):
        return column_number(name) - 1
    is_flag = asker.startswith("--")
    if not found:
        remedy = f"Name one with {asker}." if is_flag else f"Add it, or change {asker}."
        raise InputError(
            f"{place}: there is no column {quoted(name)}. The columns are {_listed(header)}. "
            + remedy
        )
    if len(found) > 1:
        rivals = " and ".join(f"{quoted(header[at])} (column {at + 1})" for at in found)
        remedy = f"Give {asker} the exact name or the number, or rename" if is_flag else "Rename"
        raise InputError(f"{place}: {quoted(name)} could be {rivals}. {remedy} one.")
    return found[0]


def _says_time(name: str) -> bool:
    if is_called(name, vocabulary.ENGLISH_TIMES):
        return True
    # Alone, "tempo", "tid" or "t" may be something else.
    stems = vocabulary.CLOCKS | {"t"}
    return bool(unit_of_time(name)) and (is_called(name, stems) or words(name)[0] == "elapsed")


def _default_time(
    header: Sequence[str], free: Mapping[int, str], sample: Callable[[int], list[str]], place: str
) -> int:
    names = [free.get(position, "") for position in range(len(header))]
    if _matches(names, "time", loosely=False):
        return _find(names, "time", "--time", place)
    plain = [at for name in _OTHER_TIME_NAMES for at in _matches(names, name, loosely=False)]
    described = [
        at
        for at, name in free.items()
        if _says_time(name)
        or (is_called(name, vocabulary.TIMES) and kind_of(sample(at)))
        # pandas writes an index of dates first, and without a name.
        or (at == 0 and words(name) in ([], ["unnamed"]) and kind_of(sample(at)))
    ]
    kinds = {at: kind_of(sample(at)) for at in (*plain, *described)}
    for at in [at for at in plain if free[at].strip() == "T" and not kinds[at]]:
        # Beside a column that is plainly the time, T is a temperature.
        whole = [other for other in described if kinds[other] is not Kind.DAY]
        if any(not kinds[other] or _numbers(sample(at))[:1].any() for other in whole):
            plain.remove(at)
    found = plain or described
    if len(found) == 2 and {kinds[at] for at in found} == {Kind.DAY, Kind.CLOCK}:
        found = [at for at in found if kinds[at] is Kind.CLOCK]
    if len(found) == 1 and folded(free[found[0]]) == "t":
        found += _rivals_of_letter(found[0], free, sample)
    if len(found) == 1:
        return found[0]
    problem = "no column is called time"
    if found:
        problem = f"several columns could be the time: {_listed([header[at] for at in found])}"
    raise InputError(
        f"{place}: {problem}. The columns are {_listed(header)}. Give --time the name of one, or "
        "its number."
    )


def _rivals_of_letter(
    letter: int, free: Mapping[int, str], sample: Callable[[int], list[str]]
) -> list[int]:
    """Columns as likely to be the time as one called t or T, which may be a temperature."""
    own = _numbers(sample(letter))
    if not own.size or own[0] >= _HOTTEST:
        return []
    is_capital, steps = free[letter].strip() == "T", np.diff(own)
    is_even = bool(np.allclose(steps, steps[:1]))
    if own[0] == 0 and (is_even or not is_capital):
        return []
    rivals = []
    for at, name in free.items():
        if at == letter or not words(name) or is_called(name, vocabulary.COUNTERS):
            continue
        rises = np.diff(others := _numbers(sample(at)))
        advances = (rises > 0).sum() > 3 * (rises < 0).sum()
        is_timelike = is_called(name, vocabulary.TIMES) or bool(unit_of_time(name))
        if is_capital:
            is_timelike |= bool(rises.size and others[0] == 0 and np.allclose(rises, rises[0]))
            doubtful = kind_of(sample(at)) or (
                advances and (is_timelike or at < letter or not is_even)
            )
        else:
            doubtful = at < letter and (kind_of(sample(at)) or (advances and is_timelike))
        if doubtful:
            rivals.append(at)
    return rivals


def _numbers(cells: Sequence[str]) -> np.ndarray:
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            numbers.append(float(cell.replace(",", ".")))
    return np.array(numbers)[np.isfinite(numbers)]


def _listed(header: Sequence[str]) -> str:
    names = [quoted(name.strip()) for name in header if name.strip()]
    if len(names) > _MOST_NAMES_LISTED:
        names[_MOST_NAMES_LISTED:] = [f"and {len(names) - _MOST_NAMES_LISTED} more"]
    return ", ".join(names) or "unnamed"
