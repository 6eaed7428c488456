"""Which lines are no rows of data: units, comments and headers that come again."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.tables.columns import folded, quoted
from lowfilt_study.tables.dialect import Dialect
from lowfilt_study.tables.fields import COMMENT_MARK, split, uncommented
from lowfilt_study.tables.header import MOST_ROWS_OF_UNITS, Header, data_rows
from lowfilt_study.tables.numerals import rough_numbers
from lowfilt_study.tables.recognition import DIGIT, is_datum, is_missing, kind_of
from lowfilt_study.tables.selection import Selection

EMPTY, COMMENT, REPEAT = "empty", "comments", "the header again"
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?A|[A-Z/0]+[!?]|#+)")
_UNIT_WITH_DIGITS = re.compile(r".*(?:since|iso|utc|gmt)", re.I)


class Skipper:
    """Knows the lines above `start`, the first that may be data, and judges any odd line below."""

    def __init__(
        self, lines: list[str], header: Header, selection: Selection, source: str, dialect: Dialect
    ) -> None:
        self.lines, self.header, self.selection, self.source = lines, header, selection, source
        self.measured, self._comments = (selection.time, *selection.values), dialect.comments
        above = [index + 1 for index in range(header.line - 1) if lines[index].strip()]
        why = f"above the {'data' if header.is_absent else 'header'}"
        self.skipped: dict[str, list[int]] = {
            "by --skip": list(range(1, min(dialect.skip, len(lines)) + 1)),
            why + ", though like data in part" * self._has_numbers_above(): above,
            "by --last-line": [len(lines)] * (dialect.last_line == "skip"),
        }
        self.start, self.units = header.last_line, ""
        self._pass_units()
        self.top = {_bare(line) for line in lines[: self.start]}

    def reason(self, number: int, fields: list[str]) -> str | None:
        """Why to skip the record that starts on that line, or None if it has to be data."""
        if not any(map(str.strip, fields)):
            return EMPTY
        line, is_comment = self.lines[number - 1], self._is_comment(number, fields)
        if is_datum(self._cell(fields, self.selection.time)) and not is_comment:
            is_title = len(fields) != len(self.header.names) and not all(map(is_datum, fields))
            return REPEAT if is_title and _bare(line) in self.top else None
        if _bare(line) in self.top or self._is_header(number, is_comment):
            return REPEAT
        if not is_comment and not any(is_datum(self._cell(fields, at)) for at in self.measured):
            # The title of a further part need not be that of the first.
            header_line = _bare(self.lines[self.header.line - 1])
            if header_line in map(_bare, self.lines[number : number + self.header.line - 1]):
                return REPEAT
            if _bare(self.lines[number - 2]) == header_line and self._holds_units(fields):
                raise self.error(number, "gives other units than the first part. Split the file.")
        if is_comment and any("\n" in field for field in fields):
            raise self.error(number, "is a comment with an unmatched quote. Delete the quote.")
        if not is_comment or self._comments or len(fields) < len(self.header.names):
            return COMMENT if is_comment else None
        names, at = split(uncommented(line), self.header.delimiter), self.selection.time
        if len(names) == len(self.header.names) and names[at] == self.header.names[at]:
            return f"a comment, unless {quoted(line)} heads other columns"
        return COMMENT + ", or rows with --comments none" * (at > 0 and is_datum(fields[at]))

    def error(self, number: int, problem: str) -> InputError:
        line = quoted(self.lines[number - 1])
        return InputError(f"{self.source}, line {number}: {line} {problem}")

    def _pass_units(self) -> None:
        rows = 0
        for index in range(self.start, len(self.lines) - 1):
            fields = split(self.lines[index], self.header.delimiter)
            if not any(map(str.strip, fields)):
                why = EMPTY
            elif self._is_comment(index + 1, fields):
                why = COMMENT
                fields = split(uncommented(self.lines[index]), self.header.delimiter)
                if index == self.header.last_line and len(fields) == len(self.header.names):
                    self.units = fields[self.selection.time]
            elif self._is_header(index + 1, is_comment=False):
                why = REPEAT
            elif rows < MOST_ROWS_OF_UNITS and self._holds_units(fields):
                why, rows = "units or other words under the header", rows + 1
                self.units = f"{self.units} {self._cell(fields, self.selection.time)}".strip()
            else:
                return
            self.skipped.setdefault(why, []).append(index + 1)
            self.start = index + 1

    def _holds_units(self, fields: list[str]) -> bool:
        time, *values = (self._cell(fields, at) for at in self.measured)
        if len(fields) != len(self.header.names):
            values = fields
        return (
            (not DIGIT.search(time) or bool(_UNIT_WITH_DIGITS.match(time) and not is_datum(time)))
            and not time[:1].isdigit()
            and not any(map(is_datum, values))
            and any(not is_missing(cell) or "-" in cell for cell in fields)
        )

    def _is_comment(self, number: int, fields: list[str]) -> bool:
        if not COMMENT_MARK.match(fields[0]) or self._comments:
            return self._comments == "all" and bool(COMMENT_MARK.match(fields[0]))
        if len(fields) > 1 and _SPREADSHEET_ERROR.fullmatch(fields[0].strip()):
            return " " in self.header.delimiter and not fields[0].strip("#")
        if not self.selection.time or not any(
            is_datum(self._cell(fields, at)) for at in self.measured
        ):
            return True
        # "# 12" is a label among its like, or among words. Among numbers it is commented out.
        around = self.lines[max(number - 2, self.header.last_line) : number + 1]
        unmarked = [line for line in around if line.strip() and not line.startswith("#")]
        kinds = {is_datum(split(line, self.header.delimiter)[0]) for line in unmarked}
        own = is_datum(uncommented(fields[0]).strip('"'))
        is_label = len(fields) == len(self.header.names) and (not kinds or own > any(kinds))
        return self.lines[number - 1].lstrip().startswith("# ") and not is_label

    def _is_header(self, number: int, is_comment: bool) -> bool:
        """Whether a line is the header again. One with other columns is an error."""
        header = self.header
        names = list(map(folded, split(uncommented(self.lines[number - 1]), header.delimiter)))
        wanted = {at: folded(header.names[at]) for at in self.selection.asked}
        if header.is_absent or is_datum(self._cell(names, self.selection.time)):
            return False
        if all(self._cell(names, at) == name for at, name in wanted.items()):
            return True
        found = [name in names for name in wanted.values() if name]
        # Above the first row, a unit may well be spelled as a name is.
        is_suspect = all(found) or (any(found) and number > self.start + 1)
        if is_comment:
            # Under "# time y", "# time z" is another header, but "# time reset" is a remark.
            own, other = (_bare(self.lines[at - 1]) for at in (header.line, number))
            is_twin = len(own) == len(other) and sum(map(str.__ne__, own, other)) == 1
            is_alike = len(names) == len(header.names) and (all(found) or is_twin)
            is_suspect &= is_alike and not self._comments
        if is_suspect:
            remedy = "give --comments all" if is_comment else "delete it"
            raise self.error(
                number,
                f"is a header that differs from the one on line {header.line}. Split the file "
                f"there, or give both parts the same columns. If it is a mere remark, {remedy}.",
            )
        return False

    def _has_numbers_above(self) -> bool:
        """Whether lines like data stand right above the header. True rows there are an error."""
        header, times = self.header, list[str]()
        for line in reversed(self.lines[: 0 if header.is_absent else header.line - 1]):
            if len(fields := split(line, header.delimiter)) != len(header.names):
                break
            time, *values = (fields[at] for at in self.measured)
            if not is_datum(time) or not all(is_datum(cell) or is_missing(cell) for cell in values):
                return bool(times)  # The heading of another table, or no rows at all.
            times.insert(0, time)
        rows = islice(data_rows(header, self.lines), 2)
        below = [self._cell(fields, self.selection.time) for fields in rows]
        # Settings, such as "100,2", are few, and do not lead up to the first times in their step.
        steps = np.diff(rough_numbers([*times, *below]))
        goes_on = len(times) > 3 or (len(steps) > 2 and np.allclose(steps, steps[0]))
        if goes_on and (steps[: len(times) - 1] > 0).all() and kind_of(times) is kind_of(below):
            raise self.error(
                header.line - len(times),
                f"looks like data, but stands above the header (line {header.line}). Move the "
                f"header above it or, if it is no data, give --skip {header.line - 1}.",
            )
        return bool(times)

    @staticmethod
    def _cell(fields: Sequence[str], position: int) -> str:
        return fields[position].strip() if position < len(fields) else ""


def _bare(line: str) -> str:
    # Each of several files that were joined may bring its byte-order mark.
    return line.lstrip("\ufeff").strip()
