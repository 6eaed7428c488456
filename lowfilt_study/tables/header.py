"""Finding a table's header and its delimiter.

The header is the first line that, split at some delimiter, names the wanted columns. That settles
titles, comments and the delimiter at once, without counting characters that decimal commas and
free text would confuse.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import count_named, quoted

# Aligned columns: any run of blanks, or only runs of two or more where cells hold single spaces.
SPACES, WIDE_SPACES = " ", "  "
_ALIGNED_FIELD = {
    SPACES: re.compile(r'"([^"]*)"|(\S+)'),
    WIDE_SPACES: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
_DELIMITERS = (",", ";", "\t", "|", SPACES, WIDE_SPACES)
# Far more than the longest preamble of any logger that we know.
_LINES_SEARCHED = 1000
_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//)\s*")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")


@dataclass(frozen=True)
class Header:
    """The names, the delimiter, and the numbers (from 1) of the first and last line taken up."""

    names: list[str]
    delimiter: str
    line: int
    last_line: int


def is_aligned(delimiter: str) -> bool:
    return delimiter in _ALIGNED_FIELD


def split_aligned(line: str, delimiter: str) -> list[str]:
    return [inside or bare for inside, bare in _ALIGNED_FIELD[delimiter].findall(line)]


def find_header(
    lines: list[str], source: str, values: Sequence[str], time: str | None, delimiter: str | None
) -> Header:
    """The line that names the wanted columns or, failing that, the likeliest one to complain of."""
    lines = lines[:_LINES_SEARCHED]
    if hint := _DELIMITER_HINT.fullmatch(lines[0]):
        lines[0] = ""
        delimiter = delimiter or (None if hint[1] == '"' else hint[1])
    delimiters: Sequence[str] = _DELIMITERS
    if delimiter is not None:
        delimiters = (SPACES, WIDE_SPACES) if delimiter == SPACES else (delimiter,)

    commented: Header | None = None
    seen: list[Header] = []
    for header in _candidates(lines, delimiters):
        if count_named(header.names, values, time) <= len(values):
            seen.append(header)
        elif not _COMMENT_MARK.match(lines[header.line - 1]):
            fitted = _fitted(header, lines)
            # A title such as "altitude against time" names the columns too, in aligned form.
            if not is_aligned(header.delimiter) or _fits_next_row(fitted, lines):
                return fitted
            seen.append(header)
        elif commented is None or commented.line < header.line:
            # numpy.savetxt writes its header as a comment: the last one, if no other line serves.
            commented = header
    if commented is not None:
        return _fitted(commented, lines)
    return _likeliest(seen, lines, source, values, time)


def _candidates(lines: list[str], delimiters: Sequence[str]) -> Iterator[Header]:
    for index, line in enumerate(lines):
        if not line.strip():
            continue
        mark = _COMMENT_MARK.match(line)
        for delimiter in delimiters:
            # A quoted name may hold line breaks.
            record = [line[mark.end() if mark else 0 :], *lines[index + 1 : index + 20]]
            names, span = _first_record(record, delimiter)
            if any(name.strip() for name in names):
                yield Header(names, delimiter, index + 1, index + span)


def _first_record(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    if is_aligned(delimiter):
        return split_aligned(lines[0], delimiter), 1
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [], 1


def _next_row(header: Header, lines: list[str]) -> str:
    rest = lines[header.last_line :]
    return next((line for line in rest if line.strip() and not line.startswith("#")), "")


def _fits_next_row(header: Header, lines: list[str]) -> bool:
    fields, _ = _first_record([_next_row(header, lines)], header.delimiter)
    return len(fields) == len(header.names) and any(map(_STARTS_AS_NUMBER.match, fields))


def _fitted(header: Header, lines: list[str]) -> Header:
    """Choose between the two aligned forms: a name or a date may hold a single space."""
    if header.delimiter != SPACES:
        return header
    line, row = lines[header.line - 1], _next_row(header, lines)
    mark = _COMMENT_MARK.match(line)
    names = split_aligned(line[mark.end() if mark else 0 :], WIDE_SPACES)
    wide = Header(names, WIDE_SPACES, header.line, header.last_line)
    narrow_fits = len(split_aligned(row, SPACES)) == len(header.names)
    if len(names) > 1 and _fits_next_row(wide, lines) and not narrow_fits:
        return wide
    return header


def _likeliest(
    seen: list[Header], lines: list[str], source: str, values: Sequence[str], time: str | None
) -> Header:
    if not seen:
        raise InputError(f"{source} is empty. A header and rows of measurements were expected.")

    def likelihood(header: Header) -> tuple[bool, bool, int, bool]:
        several = len(header.names) > 1
        wordy = not all(_STARTS_AS_NUMBER.match(name) for name in header.names if name.strip())
        return (
            several and wordy and header.line <= 100 and _fits_next_row(header, lines),
            several and not is_aligned(header.delimiter),
            count_named(header.names, values, time),
            header.delimiter != SPACES,
        )

    header = max(seen, key=likelihood)
    if _STARTS_AS_NUMBER.match(header.names[0]) and not count_named(header.names, values, time):
        raise InputError(
            f"{source}, line {header.line}: {quoted(lines[header.line - 1])} looks like data, and "
            f"no line names the column {quoted(values[0])}. Add a header such as "
            f"{quoted(','.join([time or 'time', *values]))}."
        )
    return header
