"""What a column's name says about time. Cells decide where they can, and names break ties."""

import re

from lowfilt_study.tables.columns import folded

_UNIT_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden",
    "ms": "ms msec msecs millis millisec millisecond milliseconds",
    "us": "us μs usec usecs micros microsec microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours stunden",
    "d": "d day days tage",
}
UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}


def _set(text: str) -> frozenset[str]:
    return frozenset(folded(text).split())


ENGLISH_TIMES = _set("time timestamp datetime date")
# Words that also mean something else in English, such as data and tag, are left out.
DAYS = _set("date datum fecha tarih päivämäärä pvm дата ημερομηνία 日期 日付 날짜")
CLOCKS = _set(
    "time timestamp clock zeit uhrzeit zeitstempel heure temps hora tiempo ora orario tempo tijd "
    "tid klokkeslett aika kellonaika czas godzina čas idő saat время час ώρα 时间 時間 時刻 시간"
)
TIMES = ENGLISH_TIMES | DAYS | CLOCKS
DAY_COUNTS = _set("day doy weekday jour día giorno dag päivä dzień день 日")
COARSE_PARTS = DAY_COUNTS | _set(
    "year jahr month monat mois mes mese maand месяц 月 hour hours hr hh hhmm hhmmss stunde uur "
    "timme tunti minute minutes"
)
PARTS = COARSE_PARTS | (frozenset(UNITS) - {"s", "h", "d", "min"})
# Written like clocks or dates, but not the moment of a measurement.
OTHER_TIMES = _set("sunrise sunset duration length elapsed pace lap uptime expiry birth due")
_QUALIFIERS = _set("utc gmt local in of elapsed unix epoch stamp iso")
_BRACKETED = re.compile(r"\s*(?<=.)[(\[{][^(\[{]*[)\]}]$")


def without_unit(name: str) -> str:
    """The folded name without a final part in brackets: "speed" for "Speed [m/s]"."""
    return _BRACKETED.sub("", folded(name))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def is_called(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether the name says that and no more: "Time (s)" and "time_utc", but not "lap time"."""
    said = set(words(_BRACKETED.sub("", name.strip()))) - _QUALIFIERS - set(UNITS)
    return bool(said) and said <= vocabulary


def is_only(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether the name has no other words, bar a unit in brackets."""
    said = set(words(without_unit(name)))
    return bool(said) and said <= vocabulary


def unit_of_time(heading: str) -> str | None:
    """The value of --time-unit that a heading such as "time_ms" or "(h)" states."""
    units = {UNITS[word] for word in words(heading) if word in UNITS}
    return units.pop() if len(units) == 1 else None


def says_time(name: str) -> bool:
    if is_called(name, ENGLISH_TIMES):
        return True
    # Alone, "tempo", "tid" or "t" may be something else.
    stems = CLOCKS | {"t"}
    return bool(unit_of_time(name)) and (is_called(name, stems) or words(name)[0] == "elapsed")
