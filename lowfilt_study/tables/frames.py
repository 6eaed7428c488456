"""Measurements from a pandas DataFrame, under the same checks as a file."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import Column, folded, select, value_names
from lowfilt_study.tables.dialect import DETECT, Dialect
from lowfilt_study.tables.measurements import Measurements, assemble

_SOURCE = "the DataFrame"


def from_frame(
    frame: pd.DataFrame,
    *,
    values: Sequence[str],
    time: str | None = None,
    dialect: Dialect = DETECT,
) -> Measurements:
    """Take times and measurements from a DataFrame, which is left unchanged.

    Columns are found as in `read_table`, and may hold numbers, datetimes, timedeltas or text. A
    named index counts as a column. An index of datetimes or timedeltas is the default time unless
    a column is called time. Wholly empty rows are skipped.

    Raises:
        InputError: The frame is wrong, or its text can be read in two ways.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"A pandas DataFrame was expected, not {type(frame).__name__}.")
    names = value_names(values)
    header = [str(label) for label in frame.columns]
    series = [frame.iloc[:, position] for position in range(len(header))]
    index_is_time = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    for level, name in enumerate(frame.index.names):
        label = ("time" if index_is_time else None) if name is None else str(name)
        if label is None or folded(label) in map(folded, header):
            continue
        if index_is_time and time is None and "time" not in map(folded, header):
            time = label
        header.append(label)
        series.append(frame.index.get_level_values(level))
    selection = select(header, names, None if time is None else str(time), _SOURCE)

    rows = np.flatnonzero(np.any([~pd.isna(column) for column in series], axis=0))
    if not rows.size:
        raise InputError(f"{_SOURCE}: there are no data rows.")
    place = partial(_place, frame.index, rows)
    columns = {
        at: Column(header[at], _cells(series[at].take(rows), is_time=at == selection.time), place)
        for at in selection.positions
    }
    return assemble(columns, selection, names=names, source=_SOURCE, dialect=dialect)


def _place(index: pd.Index, rows: NDArray[np.intp], row: int) -> str:
    position = int(rows[row])
    label = str(index[position])
    return f"{_SOURCE}, row {position}" + ("" if label == str(position) else f" (index {label})")


def _cells(column: pd.Series | pd.Index, *, is_time: bool) -> Any:
    kind = column.dtype.kind
    if kind in "iuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "M" and is_time:
        return pd.DatetimeIndex(column).rename(None)
    if kind == "m" and is_time:
        return pd.TimedeltaIndex(column).rename(None)
    # Anything else is judged by its text, which is exact for floats and dates.
    return [
        "" if absent else str(cell) for cell, absent in zip(column, pd.isna(column), strict=True)
    ]
