"""Measurements from a text file or standard input."""

import os
import sys
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import ROWS_SAMPLED, Column
from lowfilt_study.tables.decoding import decode
from lowfilt_study.tables.dialect import DETECT, Dialect
from lowfilt_study.tables.endings import check_ending
from lowfilt_study.tables.header import Header, data_rows, find_header
from lowfilt_study.tables.measurements import Cells, Measurements, assemble
from lowfilt_study.tables.notes import skipped_note
from lowfilt_study.tables.recognition import is_datum
from lowfilt_study.tables.rows import split_rows
from lowfilt_study.tables.selection import Request, Selection, select
from lowfilt_study.tables.skipping import Skipper


def read_table(
    source: str | os.PathLike[str],
    *,
    values: Sequence[str],
    time: str | None = None,
    dialect: Dialect = DETECT,
    numbers: Mapping[str, str] | None = None,
    by: str | None = None,
) -> Measurements:
    """Read a table of times and measurements.

    Any column may be given by its number, counted from 1, in place of its name.

    Args:
        source: A path, or "-" for standard input.
        values: The names of the measured columns.
        time: The name of the time column, or of a date's and a clock's as in "day+hour". By
            default it is the column whose name says so.
        dialect: Settles whatever the file leaves ambiguous.
        numbers: Further numeric columns, each with the words for what asked for it.
        by: A column of labels. Time then needs to be in order only within each label.

    Raises:
        InputError: The file cannot be opened, is wrong, or can be read in two ways.
    """
    request = Request.of(values, time, numbers, by)
    label = "standard input" if source == "-" else os.fspath(source)
    cells, selection = _read_cells(_read_bytes(source, label), label, request, dialect)
    return assemble(cells, selection, request, dialect)


def _read_cells(
    data: bytes, label: str, request: Request, dialect: Dialect
) -> tuple[Cells, Selection]:
    text, code_page_guessed = decode(data, label, dialect.encoding)
    lines = text.split("\n")
    del text  # Large files are copied often enough.
    header = find_header(lines, label, request, dialect.delimiter)
    sample = list(islice(data_rows(header, lines), ROWS_SAMPLED))
    try:
        selection = select(
            header.names,
            lambda at: [fields[at] for fields in sample if at < len(fields)],
            request,
            f"{label}, line {header.line}",
        )
    except InputError as error:
        hints = [error.with_flags]
        if len(header.names) == 1:
            hints.append("If that line holds several columns, give their --delimiter.")
        if code_page_guessed:
            hints.append("The file was read as cp1252: if names look wrong, give its --encoding.")
        raise InputError(" ".join(hints)) from None
    skipper = Skipper(lines, header, selection, label)
    rows = split_rows(skipper, selection.positions)
    if not rows.lines:
        raise InputError(f"{label}: there are no data rows below the header (line {header.line}).")
    place = partial(_place, label, rows.lines)
    columns = {
        at: Column(header.names[at].strip() or str(at + 1), cells, place, at, skipper.units)
        for at, cells in rows.cells.items()
    }
    notes = [skipped_note(rows.skipped, "line")]
    if header.is_absent:
        notes.append(f"The table has no header: line {header.line} is its first row of data.")
    elif all(map(is_datum, header.names)):
        notes.append(f"Line {header.line} is taken for the header, though it holds only numbers.")
    if rows.lines[-1] == len(lines) and (last := len(header.names) - 1) in selection.asked:
        notes += check_ending(columns[last])
    texts = partial(_texts, data, label, dialect.encoding, header, selection)
    return Cells(label, header.names, columns, texts, notes, header.delimiter), selection


def _place(label: str, lines: Sequence[int], row: int) -> str:
    return f"{label}, line {lines[row]}"


def _texts(
    data: bytes,
    label: str,
    encoding: str | None,
    header: Header,
    selection: Selection,
    positions: Collection[int],
) -> dict[int, list[str]]:
    """Split the file again. Its bytes take far less memory than cells that are seldom wanted."""
    lines = decode(data, label, encoding).text.split("\n")
    return split_rows(Skipper(lines, header, selection, label), positions).cells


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
