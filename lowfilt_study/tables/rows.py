"""Splitting the lines below the header into cells, so that no value lands in a wrong column."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import NamedTuple

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import Selection, quoted
from lowfilt_study.tables.header import Header, is_aligned, split_aligned

# Lines are split a block at a time, so that unwanted columns never fill the memory.
_BLOCK_LINES = 20_000
# Enough to see a table's form, in a millisecond.
_ROWS_SAMPLED = 1000
_SPLIT_NUMBER = re.compile(r"(?:^|,)\s*[-+−]?\d+,\d+(?:[eE][-+]?\d+)?(?:,|$)")
_HAS_LETTER = re.compile(r"[^\W\deE]")


class Rows(NamedTuple):
    """The cells of the wanted columns by header position, and each row's line number."""

    cells: dict[int, list[str]]
    lines: Sequence[int]


def split_rows(lines: list[str], header: Header, selection: Selection, source: str) -> Rows:
    """`lines` is the whole file, and its last item is empty if the file ends in a line break."""
    return (
        _split_plain(lines, header, selection)
        or _Splitter(lines, header, selection, source).split()
    )


def _split_plain(lines: list[str], header: Header, selection: Selection) -> Rows | None:
    """The fast way, for a full rectangle of unquoted cells. None if the table is anything else."""
    delimiter, width = header.delimiter, len(header.names)
    if is_aligned(delimiter) or not header.names[-1].strip():
        return None
    end = len(lines)
    while end > header.last_line and not lines[end - 1]:
        end -= 1
    cells: dict[int, list[str]] = {position: [] for position in selection.positions}
    for start in range(header.last_line, end, _BLOCK_LINES):
        block = lines[start : min(start + _BLOCK_LINES, end)]
        text = delimiter.join(block)
        if '"' in text or set(map(str.count, block, repeat(delimiter))) != {width - 1}:
            return None
        fields = text.split(delimiter)
        if not all(map(str.strip, fields[selection.time :: width])):
            return None
        for position, column in cells.items():
            column += fields[position::width]
    return Rows(cells, range(header.last_line + 1, end + 1))


class _Splitter:
    """The general way: quotes, empty rows, comments, and rows of uneven length."""

    def __init__(self, lines: list[str], header: Header, selection: Selection, source: str) -> None:
        self.lines, self.header, self.selection, self.source = lines, header, selection, source
        # Trailing delimiters leave nameless fields at the end of the header.
        self.width = max(at for at, name in enumerate(header.names) if name.strip()) + 1
        self.width = max(self.width, max(selection.positions) + 1)
        sample = [fields for _, fields in islice(self._records(), _ROWS_SAMPLED)]
        lengths = [len(fields) for fields in sample if len(fields) >= self.width]
        self.usual_length = min(lengths, default=self.width)
        self.has_full_rows = bool(lengths)
        self.required = self._required_length(sample)

    def split(self) -> Rows:
        cells: dict[int, list[str]] = {position: [] for position in self.selection.positions}
        numbers: list[int] = []
        for number, fields in self._records():
            if len(fields) != self.width:
                if fields[0].lstrip().startswith("#") and self._is_comment(fields):
                    continue
                if len(fields) > self.width:
                    self._check_long(number, fields)
                else:
                    self._check_short(number, fields)
                    fields += [""] * (self.width - len(fields))
            numbers.append(number)
            for position, column in cells.items():
                column.append(fields[position])
        return Rows(cells, numbers)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds anything, with the number of the line on which it starts."""
        delimiter, above = self.header.delimiter, self.header.last_line
        body = islice(self.lines, above, None)
        if is_aligned(delimiter):
            for number, line in enumerate(body, above + 1):
                if fields := split_aligned(line, delimiter):
                    yield number, fields
            return
        # Strict, because an unclosed quote would otherwise swallow the rows below it.
        reader = csv.reader(
            (line.rstrip(" ") + "\n" for line in body),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        number = above + 1
        try:
            for fields in reader:
                if any(map(str.strip, fields)):
                    yield number, fields
                number = above + reader.line_num + 1
        except csv.Error as error:
            raise self._error(
                number, f"cannot be split into fields ({error}). Look for an unmatched quote."
            ) from None

    @staticmethod
    def _is_comment(fields: list[str]) -> bool:
        # "#N/A" and "#12" can start a row of data.
        return len(fields) == 1 or fields[0].split()[0].strip("#") == ""

    def _required_length(self, sample: list[list[str]]) -> int:
        """Rows may leave out final columns of remarks: no number can have slipped from those."""
        length = self.width
        if is_aligned(self.header.delimiter):
            return length
        while length - 1 > max(self.selection.positions):
            cells = [fields[length - 1].strip() for fields in sample if len(fields) >= length]
            if not cells or not all(_HAS_LETTER.search(cell) for cell in cells if cell):
                break
            length -= 1
        return length

    def _check_long(self, number: int, fields: list[str]) -> None:
        spilled = any(map(str.strip, fields[self.width :]))
        if not spilled and len(fields) == self.usual_length:
            return
        # In "1,2,5," the last comma may be a stray one, or 2,5 may precede an empty cell.
        split_number = self.header.delimiter == "," and _SPLIT_NUMBER.search(self.lines[number - 1])
        if not spilled and not split_number:
            return
        if spilled and len(fields) <= len(self.header.names):
            # Under a nameless heading, a remark is harmless but digits may be a number's tail.
            extra = [field.strip() for field in fields[self.width :] if field.strip()]
            if self.header.delimiter != "," or all(map(_HAS_LETTER.search, extra)):
                return
        remedy = "Quote any field that holds the delimiter, or give the right --delimiter."
        if split_number:
            remedy = (
                "If its numbers hold commas, quote them, or save the table with semicolons "
                "between the fields."
            )
        raise self._error(number, f"{self._lengths(fields)}. {remedy}")

    def _check_short(self, number: int, fields: list[str]) -> None:
        if number == len(self.lines):
            raise self._error(
                number, f"{self._lengths(fields)}, and the file seems cut off. Delete that line."
            )
        # Without full rows around it, a lone field is more likely a row with another delimiter.
        only_time = len(fields) == 1 and self.selection.time == 0 and self.has_full_rows
        if len(fields) < self.required and not only_time:
            raise self._error(
                number,
                f"{self._lengths(fields)}, so its values cannot be placed. Write NA for each "
                "missing value, delete the line, or give the right --delimiter.",
            )

    def _lengths(self, fields: list[str]) -> str:
        noun = "field" if len(fields) == 1 else "fields"
        return f"has {len(fields)} {noun} but the header (line {self.header.line}) has {self.width}"

    def _error(self, number: int, problem: str) -> InputError:
        line = quoted(self.lines[number - 1])
        return InputError(f"{self.source}, line {number}: {line} {problem}")
