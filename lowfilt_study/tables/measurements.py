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
from lowfilt_study.tables.recognition import Kind
from lowfilt_study.tables.selection import Request, Selection
from lowfilt_study.tables.times import (
    Timeline,
    Times,
    from_numbers,
    holds_numbers,
    read_halves,
    read_times,
)


@dataclass(frozen=True, eq=False)
class Measurements:
    """At least one row of measurements, in order of time within each label.

    Attributes:
        seconds: (rows,) the model's time, never falling within a label: the number itself for a
            numeric time or a duration, and seconds since the earliest row for dates and clock
            times. The dialect's `time_unit` and `time_origin` apply to it.
        times: (rows,) the times to show: the table's own numbers, a `DatetimeIndex` for dates, or
            a `TimedeltaIndex` for clock times and durations.
        values: (rows, d) finite numbers, and NaN where a measurement is missing.
        columns: The d names, as the caller gave them.
        source: The file's name, "standard input" or "the DataFrame".
        numbers: (rows,) for each further numeric column that was asked for; NaN where empty.
        labels: (rows,) each row's label, if a column of labels was asked for.
        by: The table's name for that column.
        notes: Sentences on how the table was read, and on the rows that were skipped.
    """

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
    """A file's or a DataFrame's columns, by their position in the header.

    Attributes:
        columns: Those that were selected.
        texts: Fetches any others, as text.
        notes: What there is to say about the rows.
    """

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
    numeric = [columns[at] for at in (*selection.values, *selection.numbers)]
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
            dated = any(each.kind is Kind.DAY for each in unused.values())
            notes[:0] = check_plain_numbers(time, numbers, dialect, beside_dates=dated)
    else:
        timeline = _read_dated(time, halves, dialect)
        readings = read_numbers(None, numeric, dialect, cells.delimiter)
    joined = [at for at in unused if any(unused[at] is half for half in halves or ())]
    companions = [column for at, column in unused.items() if at not in joined]
    rest = [at for at in range(len(cells.header)) if at not in (*selection.asked, *joined)]
    others = partial(_other_columns, cells.header, cells.texts, rest)
    by = None if selection.by is None else columns[selection.by]
    labels = None if by is None else _labels(by)
    check_order(timeline, labels, companions, partial(others, None), sort=dialect.sort)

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
        {name: each[rows] for name, each in zip(request.numbers, readings[measured:], strict=True)},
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
