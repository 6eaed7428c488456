"""The settings that settle what a table leaves ambiguous."""

import re
from dataclasses import dataclass
from fractions import Fraction

import pandas as pd

from lowfilt_study.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
# Tabs and spaces are awkward to type in a shell, so delimiters have names too.
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
SECONDS, SPREADSHEET_DAYS = "seconds", "excel"
# Fractions, because dividing by 1000 rounds correctly and multiplying by 0.001 does not.
SECONDS_IN = {
    "s": Fraction(1), "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6), "ns": Fraction(1, 10**9),
    "min": Fraction(60), "h": Fraction(3600), "d": Fraction(86_400),
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a table is written. Whatever is left unset is worked out from the table.

    Attributes:
        encoding: A Python codec name. A byte-order mark overrides it.
        delimiter: One character, or "comma", "semicolon", "tab" or "space".
        decimal: "point" or "comma". The other mark may then group thousands.
        date_order: "dmy", "mdy" or "ymd", for dates that do not start with a four-digit year.
        time_format: A `strptime` format, "seconds", or "excel" for a spreadsheet's day numbers.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "d": numeric times are converted from it
            to seconds. Without it they stay as they are.
        time_origin: "first" counts the model's time from the earliest row.
        missing: Further spellings or sentinels of a missing measurement, such as "-999".
        sort: Put the rows in order of time, keeping the order of equal times.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    time_origin: str | None = None
    missing: tuple[str, ...] = ()
    sort: bool = False

    def __post_init__(self) -> None:
        _check_choice("--decimal", self.decimal, tuple(DECIMAL_MARKS))
        _check_choice("--date-order", self.date_order, DATE_ORDERS)
        _check_choice("--time-unit", self.time_unit, tuple(SECONDS_IN))
        _check_choice("--time-origin", self.time_origin, ("first",))
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format not in (None, SECONDS, SPREADSHEET_DAYS):
            _check_time_format(self.time_format)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter_character(self.delimiter))
        if self.sort not in (None, True, False):
            raise InputError(f"--sort must be true or false, not {self.sort!r}.")
        object.__setattr__(self, "missing", _spellings(self.missing))


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not a text encoding. Try utf-8, utf-16-le or cp1252."
        ) from None


def _check_time_format(time_format: object) -> None:
    problem = "it has no % directive"
    if isinstance(time_format, str) and "%" in time_format:
        try:
            pd.to_datetime(["0"], format=time_format, errors="coerce")
        except (ValueError, re.error) as error:
            problem = str(error)
        else:
            return
    raise InputError(
        f"--time-format {time_format!r} cannot be used: {problem}. Give a strptime format such as "
        f"'%d/%m/%Y %H:%M', or {SECONDS}, or {SPREADSHEET_DAYS}."
    )


def _delimiter_character(delimiter: object) -> str:
    character = DELIMITER_NAMES.get(str(delimiter), str(delimiter))
    if len(character) != 1 or character.isalnum() or character in '"\r\n\0.+-':
        raise InputError(
            "--delimiter must be comma, semicolon, tab, space or one character that is no part "
            f"of a number, not {delimiter!r}."
        )
    return character


def _spellings(missing: object) -> tuple[str, ...]:
    if missing is None:
        return ()
    if isinstance(missing, list | tuple | set | frozenset):
        return tuple(map(str, missing))
    return (str(missing),)


DETECT = Dialect()
