"""Finding columns by name, and a column's cells with the means to point at one."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lowfilt_study.errors import InputError

_OTHER_TIME_NAMES = ("t", "timestamp", "date", "datetime", "seconds")
_MOST_NAMES_LISTED = 40


@dataclass(frozen=True)
class Column:
    """The cells of one column: a list of texts, or a DataFrame's numbers or times as they are."""

    name: str
    cells: Any
    place: Callable[[int], str]

    @property
    def is_text(self) -> bool:
        return isinstance(self.cells, list)

    @cached_property
    def text(self) -> str:
        """All cells, one a line, so that one search covers the column."""
        return "\n".join(self.cells)

    def shown(self, row: int) -> str:
        return quoted(str(self.cells[row]).strip())

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(row)}: {self.shown(row)} in column {quoted(self.name)} {problem}"
        )


@dataclass(frozen=True)
class Selection:
    """Positions in the header. `date` is a column that may hold the days of clock times."""

    time: int
    values: tuple[int, ...]
    date: int | None

    @property
    def positions(self) -> tuple[int, ...]:
        return (self.time, *self.values, *(() if self.date is None else (self.date,)))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def folded(name: str) -> str:
    """A name without what people do not see as a difference: case, spacing, accent encoding."""
    visible = name.replace("\u200b", "").replace("\ufeff", "")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def value_names(values: Sequence[str]) -> tuple[str, ...]:
    names = (values,) if isinstance(values, str) else tuple(map(str, values))
    if not names:
        raise InputError("No column of measurements was named. Give at least one --value.")
    return names


def count_named(header: Sequence[str], values: Sequence[str], time: str | None) -> int:
    """How many of the wanted columns, the time included, a would-be header names."""
    present = set(map(folded, header))
    times = ("time", *_OTHER_TIME_NAMES) if time is None else (folded(time),)
    return sum(folded(name) in present for name in values) + (not present.isdisjoint(times))


def select(header: Sequence[str], values: Sequence[str], time: str | None, place: str) -> Selection:
    """Find the wanted columns in a header, which `place` locates for messages."""
    measured = tuple(_find(header, name, "--value", place) for name in values)
    if time is None:
        timed = _default_time(header, measured, place)
    else:
        timed = _find(header, time, "--time", place)
    used = (timed, *measured)
    for position in used:
        if used.count(position) > 1:
            raise InputError(
                f"{place}: column {quoted(header[position])} is asked for twice. "
                "--time and each --value must name different columns."
            )
    dates = [position for position in _matches(header, "date") if position not in used]
    return Selection(timed, measured, dates[0] if dates else None)


def _matches(header: Sequence[str], name: str) -> list[int]:
    """The positions of the closest kind of match there is."""
    for key in (str, str.strip, folded):
        wanted = key(name)
        if found := [position for position, cell in enumerate(header) if key(cell) == wanted]:
            return found
    return []


def _find(header: Sequence[str], name: str, flag: str, place: str) -> int:
    found = _matches(header, name)
    if not found:
        raise InputError(
            f"{place}: there is no column {quoted(name)}. The columns are {_listed(header)}. "
            f"Name one with {flag}."
        )
    if len(found) > 1:
        rivals = " and ".join(f"{quoted(header[at])} (column {at + 1})" for at in found)
        raise InputError(
            f"{place}: {quoted(name)} could be {rivals}. Give {flag} the exact name, or rename one."
        )
    return found[0]


def _default_time(header: Sequence[str], measured: Sequence[int], place: str) -> int:
    # A measured temperature T is no candidate for t.
    free = ["" if position in measured else name for position, name in enumerate(header)]
    if _matches(free, "time"):
        return _find(free, "time", "--time", place)
    found = [position for name in _OTHER_TIME_NAMES for position in _matches(free, name)]
    if len(found) == 1:
        return found[0]
    problem = "several columns could be the time" if found else "no column is called time"
    raise InputError(
        f"{place}: {problem}. The columns are {_listed(header)}. Name one with --time."
    )


def _listed(header: Sequence[str]) -> str:
    names = [quoted(name.strip()) for name in header if name.strip()]
    if len(names) > _MOST_NAMES_LISTED:
        names[_MOST_NAMES_LISTED:] = [f"and {len(names) - _MOST_NAMES_LISTED} more"]
    return ", ".join(names) or "unnamed"
