"""Splitting the lines below the header into cells, so that no value lands in a wrong column."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, repeat
from operator import add
from typing import NamedTuple

from lowfilt_study.tables.columns import ROWS_SAMPLED
from lowfilt_study.tables.fields import is_aligned, split_aligned
from lowfilt_study.tables.numerals import start_with_digits
from lowfilt_study.tables.skipping import Skipper

# Lines are split a block at a time, so that unwanted columns never fill the memory.
_BLOCK_LINES = 20_000
_ROWS_SAMPLED = 5 * ROWS_SAMPLED  # Rows that end in a remark may be rare.
_SPLIT_NUMBER = re.compile(r"(?:^|,)\s*[-+−]?\d+,\d+(?:[eE][-+]?\d+)?(?:,|$)")
_COMMENT = re.compile(r"\n[ \ufeff]*(?:[#%]|//)")
# A number, or a date that starts with the name of a month or a weekday.
_TIME = re.compile(
    r" *(?:[-+−.,]?\d|(?:Jan|Feb|Ma[ry]|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec|Mon|Tue|Wed|Thu|Fri|Sat|Sun)"
    r".*\d)"
)
_NO_TIME = re.compile(rf"\n(?!{_TIME.pattern}|\Z)")
_HAS_LETTER = re.compile(r"[^\W\deE]")


class SplitRows(NamedTuple):
    """Cells by header position, each row's line number, and the lines skipped for each reason."""

    cells: dict[int, list[str]]
    lines: Sequence[int]
    skipped: dict[str, list[int]]


def split_rows(skipper: Skipper, positions: Collection[int]) -> SplitRows:
    """The last of the skipper's lines is empty if the file ends in a line break."""
    end = len(skipper.lines)
    while end > skipper.start and not skipper.lines[end - 1]:
        end -= 1
    return _split_plain(skipper, end, positions) or _Splitter(skipper, end).split(positions)


def _split_plain(skipper: Skipper, end: int, positions: Collection[int]) -> SplitRows | None:
    """The fast way, for a full rectangle of unquoted data. None if the table is anything else."""
    header = skipper.header
    delimiter, width = header.delimiter, len(header.names)
    if is_aligned(delimiter) or not header.names[-1].strip():
        return None
    cells: dict[int, list[str]] = {position: [] for position in positions}
    for start in range(skipper.start, end, _BLOCK_LINES):
        block = skipper.lines[start : min(start + _BLOCK_LINES, end)]
        text = delimiter.join(block)
        if '"' in text or set(map(str.count, block, repeat(delimiter))) != {width - 1}:
            return None
        fields = text.split(delimiter)
        times = fields[skipper.selection.time :: width]
        if not start_with_digits(times) and _NO_TIME.search("\n".join(["", *times, ""])):
            return None
        if any(mark in text for mark in "#%/") and _COMMENT.search(
            "\n".join(["", *fields[::width]])
        ):
            return None
        for position, column in cells.items():
            column += fields[position::width]
    return SplitRows(cells, range(skipper.start + 1, end + 1), skipper.skipped)


class _Splitter:
    """The general way: quotes, lines to skip, and rows of uneven length."""

    def __init__(self, skipper: Skipper, end: int) -> None:
        self.skipper, self.end, self._error = skipper, end, skipper.error
        self.lines, self.header, self.selection = skipper.lines, skipper.header, skipper.selection
        # Trailing delimiters leave nameless fields at the end of the header.
        self.width = max(at for at, name in enumerate(self.header.names) if name.strip()) + 1
        self.width = max(self.width, max(self.selection.asked) + 1)
        records = islice(self._records(), _ROWS_SAMPLED)
        sample = [fields for number, fields in records if not skipper.reason(number, fields)]
        lengths = [len(fields) for fields in sample if len(fields) >= self.width]
        self.usual_length = min(lengths, default=self.width)
        self.has_full_rows = bool(lengths)
        self.required = self._required_length(sample)

    def split(self, positions: Collection[int]) -> SplitRows:
        cells: dict[int, list[str]] = {position: [] for position in positions}
        appends = [(position, column.append) for position, column in cells.items()]
        numbers: list[int] = []
        skipped = {why: list(lines) for why, lines in self.skipper.skipped.items()}
        time, width, padded = self.selection.time, self.width, len(self.header.names)
        for number, fields in self._records():
            length = len(fields)
            is_plain = length > time and ("0" <= fields[time] < ":" or _TIME.match(fields[time]))
            is_odd = not is_plain or (time and fields[0].startswith(("#", "%", "//")))
            if length != self.usual_length:
                is_odd = is_odd or self.lines[number - 1].strip() in self.skipper.top
            if is_odd and (why := self.skipper.reason(number, fields)):
                skipped.setdefault(why, []).append(number)
                continue
            if length > width:
                self._check_long(number, fields)
            elif length < width:
                self._check_short(number, fields)
            if length < padded:
                fields += [""] * (padded - length)
            numbers.append(number)
            for position, append in appends:
                append(fields[position])
        return SplitRows(cells, numbers, skipped)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each record, with the number of the line on which it starts."""
        delimiter, above = self.header.delimiter, self.skipper.start
        body = islice(self.lines, above, self.end)
        if is_aligned(delimiter):
            for number, line in enumerate(body, above + 1):
                yield number, split_aligned(line, delimiter)
            return
        # Strict, because an unclosed quote would otherwise swallow the rows below it.
        reader = csv.reader(
            map(add, map(str.rstrip, body, repeat(" ")), repeat("\n")),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        number = above + 1
        try:
            for fields in reader:
                yield number, fields
                number = above + reader.line_num + 1
        except csv.Error as error:
            raise self._error(
                number, f"cannot be split into fields ({error}). Look for an unmatched quote."
            ) from None

    def _required_length(self, sample: list[list[str]]) -> int:
        """Rows may leave out final columns of remarks: no number can have slipped from those."""
        length = self.width
        if is_aligned(self.header.delimiter):
            return length
        while length - 1 > max(self.selection.asked):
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
                number,
                f"{self._lengths(fields)}, and the file seems cut off. Give --last-line skip.",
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
        model = "first row" if self.header.is_absent else "header"
        return (
            f"has {len(fields)} {noun} but the {model} (line {self.header.line}) has {self.width}"
        )
