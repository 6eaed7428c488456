"""Measurements from a text file or standard input."""

import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import Column, Selection, select, value_names
from lowfilt_study.tables.decoding import decode
from lowfilt_study.tables.dialect import DETECT, Dialect
from lowfilt_study.tables.header import Header, find_header
from lowfilt_study.tables.measurements import Measurements, assemble
from lowfilt_study.tables.rows import Rows, split_rows


def read_table(
    source: str | os.PathLike[str],
    *,
    values: Sequence[str],
    time: str | None = None,
    dialect: Dialect = DETECT,
) -> Measurements:
    """Read a table of times and measurements.

    Args:
        source: A path, or "-" for standard input.
        values: The names of the measured columns.
        time: The name of the time column. By default it is the one called time, or else the only
            one called t, timestamp, date, datetime or seconds.
        dialect: Settles whatever the file leaves ambiguous.

    Raises:
        InputError: The file cannot be opened, is wrong, or can be read in two ways.
    """
    names = value_names(values)
    label = "standard input" if source == "-" else os.fspath(source)
    header, selection, rows = _read_cells(source, label, names, time, dialect)
    if not rows.lines:
        raise InputError(f"{label}: there are no data rows below the header (line {header.line}).")
    place = partial(_place, label, rows.lines)
    columns = {
        position: Column(header.names[position].strip(), cells, place)
        for position, cells in rows.cells.items()
    }
    return assemble(
        columns, selection, names=names, source=label, dialect=dialect, delimiter=header.delimiter
    )


def _place(label: str, lines: Sequence[int], row: int) -> str:
    return f"{label}, line {lines[row]}"


def _read_cells(
    source: str | os.PathLike[str],
    label: str,
    values: Sequence[str],
    time: str | None,
    dialect: Dialect,
) -> tuple[Header, Selection, Rows]:
    text, code_page_guessed = decode(_read_bytes(source, label), label, dialect.encoding)
    lines = text.split("\n")
    del text  # One copy of a large file is enough.
    header = find_header(lines, label, values, time, dialect.delimiter)
    try:
        selection = select(header.names, values, time, f"{label}, line {header.line}")
    except InputError as error:
        hints = [str(error)]
        if len(header.names) == 1:
            hints.append("If that line holds several columns, give their --delimiter.")
        if code_page_guessed:
            hints.append("The file was read as cp1252: if names look wrong, give its --encoding.")
        raise InputError(" ".join(hints)) from None
    return header, selection, split_rows(lines, header, selection, label)


def _read_bytes(source: str | os.PathLike[str], label: str) -> bytes:
    try:
        if source != "-":
            return Path(source).read_bytes()
        if sys.stdin is None:
            raise OSError("it is closed")
        return sys.stdin.buffer.read()
    except FileNotFoundError:
        raise InputError(f"{label}: there is no such file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{label} cannot be read: {reason}.") from None
