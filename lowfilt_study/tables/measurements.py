"""Measurements in order of time, and how they are put together from a table's columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import Column, quoted
from lowfilt_study.tables.dialect import Dialect
from lowfilt_study.tables.disguises import check_plain_numbers
from lowfilt_study.tables.halves import find_halves, varies
from lowfilt_study.tables.notes import time_notes
from lowfilt_study.tables.numerals import read_numbers
from lowfilt_study.tables.order import check_order
from lowfilt_study.tables.selection import Request, Selection
from lowfilt_study.tables.times import (
    Timeline,
    Times,
    from_numbers,
    holds_numbers,
    read_halves,
    read_times,
)
from lowfilt_study.tables.vocabulary import DAYS, is_called


@dataclass(frozen=True, eq=False)
class Measurements:
    """At least one row, in order of time within each label. docs/tables.md describes the fields."""

    # The model's time, in the model's unit.
    seconds: NDArray[np.float64]
    times: Times
    values: NDArray[np.float64]
    columns: tuple[str, ...]
    source: str
    _place: Callable[[int], str] = field(repr=False)
    numbers: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    labels: NDArray[Any] | None = None
    by: str | None = None
    notes: tuple[str, ...] = ()
    _other_columns: Callable[[], dict[str, list[str]]] = field(default=dict, repr=False)

    def place(self, row_index: int) -> str:
        """Where a row came from, for messages: "log.csv, line 12"."""
        return self._place(row_index)

    def other_columns(self) -> dict[str, list[str]]:
        """Each row's text in the columns that were not asked for. Each call reads them anew."""
        return self._other_columns()


@dataclass(frozen=True)
class Cells:
    """The selected columns by their position in the header. `texts` fetches any others."""

    source: str
    header: Sequence[str]
    columns: Mapping[int, Column]
    texts: Callable[[Collection[int]], Mapping[int, list[str]]]
    notes: Sequence[str]
    delimiter: str | None = None


def assemble(
    cells: Cells, selection: Selection, request: Request, dialect: Dialect
) -> Measurements:
    """Read and check the selected columns."""
    columns = cells.columns
    time = columns[selection.time]
    numeric = [columns[at] for at in (*selection.values, *selection.numbers.values())]
    unused = {at: columns[at] for at in selection.companions}
    if selection.clock is None:
        halves = find_halves(time, list(unused.values()), dialect)
    else:
        halves = time, columns[selection.clock]
    notes = list(cells.notes)
    if halves is None and holds_numbers(time, dialect):
        numbers, *readings = read_numbers(time, numeric, dialect, cells.delimiter)
        timeline = from_numbers(time, numbers, dialect)
        if dialect.time_format is None:
            dated = any(is_called(each.name, DAYS) and each.kind for each in unused.values())
            notes[:0] = check_plain_numbers(time, numbers, dialect, beside_dates=dated)
    else:
        timeline = _read_dated(time, halves, dialect)
        readings = read_numbers(None, numeric, dialect, cells.delimiter)
    joined = [at for at in unused if any(unused[at] is half for half in halves or ())]
    companions = [column for at, column in unused.items() if at not in joined]
    rest = sorted(set(range(len(cells.header))) - {*selection.asked, *selection.ignored, *joined})
    others = partial(_other_columns, cells.header, cells.texts, rest)
    by = None if selection.by is None else columns[selection.by]
    labels = None if by is None else _labels(by)
    check_order(timeline, labels, companions, partial(others, None), dialect)

    order = np.argsort(timeline.seconds, kind="stable") if dialect.sort else None
    rows = slice(None) if order is None else order
    measured = len(selection.values)
    return Measurements(
        timeline.seconds[rows],
        timeline.times[rows],
        np.column_stack(readings[:measured])[rows],
        request.values,
        cells.source,
        time.place if order is None else partial(_sorted_place, time.place, order),
        dict(zip(selection.numbers, (each[rows] for each in readings[measured:]), strict=True)),
        None if labels is None else labels[rows],
        None if by is None else by.name,
        (*time_notes(timeline, companions, dialect, has_labels=by is not None), *notes),
        partial(others, order),
    )


def _read_dated(time: Column, halves: tuple[Column, Column] | None, dialect: Dialect) -> Timeline:
    if halves is None:
        return read_times(time, dialect)
    day, clock = halves
    try:
        return read_halves(day, clock, dialect)
    except InputError as error:
        if time is day or varies(day):
            raise
        # Within one day the clock gives the right seconds, however the date is to be read.
        try:
            return read_times(clock, dialect)
        except InputError:
            raise error from None


def _labels(column: Column) -> NDArray[Any]:
    labels = column.cells
    if column.is_text:
        labels = np.array(list(map(str.strip, labels)), dtype=object)
    codes, distinct = pd.factorize(labels)
    blank = [code for code, label in enumerate(distinct) if not str(label).strip()]
    if (empty := np.isin(codes, [-1, *blank])).any():
        raise InputError(
            f"{column.place(int(empty.argmax()))}: column {quoted(column.name)} has no label, "
            "which --by needs in every row. Fill it in or delete the row."
        )
    return labels


def _other_columns(
    header: Sequence[str],
    texts: Callable[[Collection[int]], Mapping[int, list[str]]],
    positions: Sequence[int],
    order: NDArray[np.intp] | None,
) -> dict[str, list[str]]:
    names, found = [name.strip() for name in header], {}
    for at, cells in (texts(positions) if positions else {}).items():
        # Where a name would not do for --by, the column's number does.
        name = names[at] if names[at] and names.count(names[at]) == 1 else str(at + 1)
        if names[at] or any(map(str.strip, cells)):
            rows = cells if order is None else map(cells.__getitem__, order.tolist())
            found[name] = list(map(str.strip, rows))
    return found


def _sorted_place(place: Callable[[int], str], order: NDArray[np.intp], row: int) -> str:
    return place(int(order[row]))
