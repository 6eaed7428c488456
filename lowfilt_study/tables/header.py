"""Finding a table's header and its delimiter.

The header is the last line above the data that, split at some delimiter, names the wanted columns.
That settles titles, comments and the delimiter at once, without counting characters that decimal
commas and free text would confuse. Columns given by number are found from the first row of data.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import ROWS_SAMPLED, quoted
from lowfilt_study.tables.dialect import Dialect
from lowfilt_study.tables.fields import (
    COMMENT_MARK,
    SPACES,
    WIDE_SPACES,
    first_record,
    is_aligned,
    split,
    uncommented,
)
from lowfilt_study.tables.numerals import rough_numbers
from lowfilt_study.tables.recognition import DIGIT, is_datum, is_missing, kind_of
from lowfilt_study.tables.selection import Request, column_number

_DELIMITERS = (",", ";", "\t", "|", SPACES, WIDE_SPACES)
# Without names to go by, the marks that can stand inside a number or a date come last.
_DELIMITERS_OF_DATA = ("\t", ";", "|", ",", WIDE_SPACES, SPACES)
# Far more than the longest preamble of any logger that we know.
_LINES_SEARCHED = 1000
_LINES_TO_THE_DATA, _LINES_TO_BLAME = 50, 100
MOST_ROWS_OF_UNITS = 4
_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"\d\s+[-+−]?\d")
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]](?!\S))?')


@dataclass(frozen=True)
class Header:
    """The names, the delimiter, and the numbers (from 1) of the first and last line taken up.

    A table without a header has its columns' numbers for names, and `line` is its first row.
    """

    names: list[str]
    delimiter: str
    line: int
    last_line: int

    @property
    def is_absent(self) -> bool:
        return self.last_line < self.line


def find_header(lines: list[str], source: str, request: Request, dialect: Dialect) -> Header:
    """The line that names the wanted columns or, failing that, the likeliest one to complain of."""
    lines, delimiter = lines[: dialect.skip + _LINES_SEARCHED], dialect.delimiter
    if hint := _DELIMITER_HINT.fullmatch(lines[0]):
        lines[0] = ""
        delimiter = delimiter or (None if hint[1] == '"' else hint[1])

    def allowed(delimiters: Sequence[str]) -> Sequence[str]:
        if delimiter == SPACES:
            return [each for each in delimiters if is_aligned(each)]
        return delimiters if delimiter is None else [delimiter]

    numbered = next(_first_rows(lines, allowed(_DELIMITERS_OF_DATA), request), None)
    if dialect.no_header:
        if numbered is None:
            raise InputError(f"{source}: --no-header needs rows of data, and --time 1 --value 2.")
        return numbered
    numbered = numbered and _with_lines_above(numbered, lines, request, source)
    # The rows of data hold numbers too, but only a line above them can have numbers for names.
    end = len(lines) if numbered is None else numbered.last_line
    header = _by_names(lines, end, allowed(_DELIMITERS), request) or numbered
    return header or _likeliest(lines, allowed(_DELIMITERS), request, source)


def data_rows(header: Header, lines: Sequence[str]) -> Iterator[list[str]]:
    """The fields of the lines below the header that hold any number or time."""
    for line in islice(lines, header.last_line, header.last_line + _LINES_SEARCHED):
        if DIGIT.search(line) and not line.lstrip().startswith(("# ", "% ", "// ")):
            fields = split(line, header.delimiter)
            if any(map(is_datum, fields)):
                yield fields


def _by_names(
    lines: list[str], end: int, delimiters: Sequence[str], request: Request
) -> Header | None:
    best, best_rank = None, 0
    for index, line in enumerate(lines[:end]):
        is_comment = COMMENT_MARK.match(line)
        if best and not is_comment and _is_row(line, best, request, any_width=best_rank == 3):
            break
        for header in _candidates(lines, index, delimiters):
            if request.count_named(header.names) <= len(request.values):
                continue
            header = _fitted(header, lines, request)
            # numpy.savetxt writes its header as a comment, which serves if no other line does.
            rank = 1 if is_comment else 2 if is_aligned(header.delimiter) else 3
            # A title such as "altitude against time" names the columns too, in aligned form.
            if rank == 2 and not _fits_data(header, lines):
                continue
            if best is None or rank >= best_rank + (best.names == header.names):
                best, best_rank = header, rank
            break
    return best


def _is_row(line: str, header: Header, request: Request, *, any_width: bool) -> bool:
    fields = split(line, header.delimiter)
    filled = sum(bool(DIGIT.search(cell)) or is_missing(cell) for cell in fields)
    fits = any_width or len(fields) == len(header.names)
    return fits and filled > len(request.values) and any(map(is_datum, fields))


def _candidates(lines: list[str], index: int, delimiters: Sequence[str]) -> Iterator[Header]:
    # A quoted name may hold line breaks.
    record = [uncommented(lines[index]), *lines[index + 1 : index + 20]]
    for delimiter in delimiters:
        names, span = first_record(record, delimiter)
        if any(name.strip() for name in names):
            yield Header(names, delimiter, index + 1, index + span)


def _fits_data(header: Header, lines: list[str]) -> bool:
    near = lines[: header.last_line + _LINES_TO_THE_DATA]
    # Every row may start as a comment does, with a label such as "# 1".
    row = next(data_rows(header, near), None) or split("".join(near[-2:-1]), header.delimiter)
    return len(row) == len(header.names) and any(map(is_datum, row))


def _fitted(header: Header, lines: list[str], request: Request) -> Header:
    """Choose between the aligned forms: a name or a date may hold a single space."""
    if header.delimiter != SPACES:
        return header
    line = uncommented(lines[header.line - 1])
    wide = replace(header, names=split(line, WIDE_SPACES), delimiter=WIDE_SPACES)
    with_units = replace(header, names=[name.strip('"') for name in _NAME_WITH_UNIT.findall(line)])
    forms = [header, wide, with_units]
    if with_units.names != header.names:
        # A unit is no column, even if a space in some cell makes the counts agree.
        forms = [wide, with_units, header]
    fitting = [form for form in forms if len(form.names) > 1 and _fits_data(form, lines)]
    return max(fitting, key=lambda form: request.count_named(form.names), default=header)


def _first_rows(lines: list[str], delimiters: Sequence[str], request: Request) -> Iterator[Header]:
    """The lines that could be the first row of data, if time and values are given by number."""
    wanted = [column_number(each) - 1 for each in (*str(request.time).split("+"), *request.values)]
    for index, line in enumerate(lines if min(wanted) >= 0 else ()):
        for delimiter in delimiters:
            fields = split(line, delimiter)
            if len(fields) <= max(wanted) or COMMENT_MARK.match(line):
                continue
            first = Header([str(at + 1) for at in range(len(fields))], delimiter, index + 1, index)
            if (
                is_datum(fields[wanted[0]])
                and all(is_datum(fields[at]) or is_missing(fields[at]) for at in wanted)
                and not any(_TWO_NUMBERS.search(cell) and not kind_of([cell]) for cell in fields)
                and not _is_preamble(fields, first, lines)
            ):
                yield first


def _is_preamble(fields: list[str], first: Header, lines: list[str]) -> bool:
    """Whether the rows below agree on another length, which no final remark accounts for."""
    below = [len(row) for row in islice(data_rows(first, lines), 1, 12) if len(row) > 1]
    usual = below[-1] if len(below) > 2 and len(set(below[-3:])) == 1 else len(fields)
    return len(fields) not in below[-3:] and any(map(is_datum, fields[usual:]))


def _with_lines_above(first: Header, lines: list[str], request: Request, source: str) -> Header:
    """Add any faulty rows, for the checks to see, and then the topmost line of mere words."""
    if _counts_columns(first, lines, request, source):
        names = split(lines[first.last_line], first.delimiter)
        return replace(first, names=names, last_line=first.line)
    time = column_number(str(request.time).split("+")[0]) - 1
    header, wordy = first, 0
    for index in reversed(range(first.last_line)):
        fields = split(uncommented(lines[index]), first.delimiter)
        if not any(map(str.strip, fields)):
            continue
        if wordy > MOST_ROWS_OF_UNITS or (wordy and len(fields) != len(first.names)):
            break
        is_comment = COMMENT_MARK.match(lines[index])
        if len(fields) != len(first.names):
            continue
        if not any(map(is_datum, fields)):
            if not (wordy and is_comment):
                header, wordy = Header(fields, first.delimiter, index + 1, index + 1), wordy + 1
        elif wordy:
            break
        elif not is_comment and (DIGIT.match(fields[time].strip()) or is_missing(fields[time])):
            header = replace(first, line=index + 1, last_line=index)
    return header


def _counts_columns(first: Header, lines: list[str], request: Request, source: str) -> bool:
    """Whether the first row is the header "0,1,2" or "1,2,3", as pandas gives unnamed columns."""
    row, *below = islice(data_rows(first, lines), ROWS_SAMPLED)
    row = [cell.strip() for cell in row]
    is_counting = row in (first.names, ["0", *first.names[:-1]])
    if not below or not is_counting or request.count_named(row) <= len(request.values):
        return False
    # As a header, "0,1,2" also moves every column by one. Time runs forwards in the right reading.
    at, is_shifted = column_number(request.time) - 1, row[0] == "0"
    cells, next_cells = ([cell for each in below for cell in each[k : k + 1]] for k in (at, at + 1))
    steps = np.diff(rough_numbers([row[at], *cells]))
    if is_shifted and (np.diff(rough_numbers(next_cells)) < 0).any():
        return False
    if not steps.size or steps[0] < 0 or (is_shifted and (steps < 0).any()):
        return True
    is_whole = all(cell.strip().isdecimal() for cell in below[0])
    is_in_step = steps[0] > 0 and (is_whole or np.isclose(steps[0], steps[1:2]).any())
    if is_shifted and is_in_step:
        raise InputError(
            f"{source}, line {first.line}: {quoted(lines[first.line - 1])} may be a header or a "
            f"row of data. Give --no-header if it is data, or else --skip {first.line}."
        )
    return not is_in_step


def _likeliest(
    lines: list[str], delimiters: Sequence[str], request: Request, source: str
) -> Header:
    top = islice((index for index, line in enumerate(lines) if line.strip()), _LINES_TO_BLAME)
    seen = [
        _fitted(each, lines, request) for at in top for each in _candidates(lines, at, delimiters)
    ]
    if not seen:
        raise InputError(f"{source} is empty. A header and rows of measurements were expected.")

    def likelihood(header: Header) -> tuple[bool, bool, int, bool]:
        several = len(header.names) > 1
        is_wordy = not all(is_datum(name) for name in header.names if name.strip())
        fits, named = is_wordy and _fits_data(header, lines), request.count_named(header.names)
        return several and fits, several and not is_aligned(header.delimiter), named, is_wordy

    header = max(seen, key=likelihood)
    named = request.count_named([name for name in header.names if not is_datum(name)])
    if is_datum(header.names[0]) and not named:
        raise InputError(
            f"{source}, line {header.line}: {quoted(lines[header.line - 1])} looks like data, and "
            f"no line names the time and the column {quoted(request.values[0])}. Add a header, or "
            f"give each column a number from 1 to {len(header.names)}, as in --time 1 --value 2."
        )
    return header
