"""Numeric times that may be dates or clocks, such as 20240131, 0955 or 45322.5."""

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import Column, folded, quoted
from lowfilt_study.tables.dialect import SECONDS, SPREADSHEET_DAYS, Dialect

# By the number of digits. A leading zero may have been lost.
_PACKED_FORMATS = {
    3: ("%H%M",),
    4: ("%H%M",),
    5: ("%H%M%S", "%d%m%y"),
    6: ("%H%M%S", "%y%m%d", "%Y%m", "%d%m%y", "%m%d%y"),
    7: ("%Y%j", "%d%m%Y", "%m%d%Y"),
    8: ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d%H"),
    9: ("%H%M%S%f",),
    10: ("%Y%m%d%H", "%y%m%d%H%M"),
    12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"),
    14: ("%Y%m%d%H%M%S",),
    17: ("%Y%m%d%H%M%S%f",),
}
_VALUES_SAMPLED = 2000  # Half an hour at 1 Hz, and a few milliseconds of work.
_LIKELY_SPREADSHEET_DAYS = (32_874, 73_051)  # 1990 to 2100
_OTHERWISE = f"or --time-format {SECONDS} if it counts seconds or another unit."


def check_plain_numbers(
    column: Column, numbers: NDArray[np.float64], dialect: Dialect, *, beside_dates: bool
) -> list[str]:
    """Refuse on strong evidence of a disguise, and give a note on weak evidence."""
    notes = []
    if packed := _packed_format(column, numbers, beside_dates):
        what = "date" if dates.has_date(packed[0]) else "clock time"
        doubt = f"may be a {what} without separators. Give --time-format '{packed[0]}' if so"
        if packed[1]:
            raise column.error(0, f"{doubt}, {_OTHERWISE}")
        notes.append(f"{column.shown(0)} in column {quoted(column.name)} {doubt}.")
    # Unix times are far larger than a spreadsheet's day numbers or a date such as 311224.
    is_dated = vocabulary.is_called(column.name, vocabulary.DAYS | {"datetime"})
    if not dialect.time_unit and (
        (is_dated and 1e4 <= numbers[0] < 1e8) or _fall_on_seconds_of_a_day(numbers)
    ):
        raise column.error(
            0,
            f"may stand for a date. Give --time-format {SPREADSHEET_DAYS} if it is a spreadsheet's "
            f"day number, a format such as '%d%m%y' if it is a date, {_OTHERWISE}",
        )
    return notes


def _packed_format(
    column: Column, numbers: NDArray[np.float64], beside_dates: bool
) -> tuple[str, bool] | None:
    """A format that the numbers fit and show a sign of, and whether that sign is strong."""
    whole = np.floor(numbers)
    fraction = "" if np.array_equal(whole, numbers) else ".%f"
    distinct = np.append(whole[0], whole[1:][whole[1:] != whole[:-1]][:_VALUES_SAMPLED])
    cells = [f"{number:.0f}" for number in distinct]
    written = [cell.strip().partition(".")[0] for cell in column.sample]
    is_padded = len(set(map(len, written))) == 1 and any(cell[:1] == "0" for cell in written)
    width = len(written[0]) if is_padded else max(map(len, cells))
    heading = folded(f"{column.name} {column.units}")
    weak = None
    for form in _PACKED_FORMATS.get(width, ()):
        moments, is_clock = dates.parsed(cells, form), not dates.has_date(form)
        # One faulty date among many is still a date, but a clock has to fit throughout.
        is_long_date = width >= 8 and form.startswith("%Y")
        if (fraction and not form.endswith("%S")) or (moments.hasnans and not is_long_date):
            continue
        # So many digits seldom make a date of our era by chance.
        if "%Y" in form and not set(moments.year[[0, -1]] // 100) <= {19, 20}:
            continue
        if "hhmm" in heading or "yymm" in heading or is_long_date:
            return form + fraction, True
        jumps, steps = np.diff(distinct), np.diff(moments.to_numpy()) / np.timedelta64(1, "s")
        if is_clock:  # The table may have its newest row first.
            steps = (steps if (jumps > 0).any() else -steps) % 86_400
        is_as_even = is_clock and whole.min() >= 100 and len(set(steps)) <= len(set(jumps))
        # One sign is a suspicion, and two make the other reading as likely.
        signs = _carries(abs(jumps[steps > 0]), steps[steps > 0]) + is_as_even * (
            (is_padded and width % 2 == 0) + beside_dates
        )
        if width == 8 and "%Y" in form:
            signs += 1 + (is_padded or bool((jumps < 0).any()))
        if signs > 1 and width != 9 and not vocabulary.unit_of_time(heading):
            return form + fraction, True
        weak = weak or ((form + fraction, False) if signs else None)
    return weak


def _carries(jumps: NDArray[np.float64], steps: NDArray[np.float64]) -> int:
    """How many signs there are in a clock's usual steps at which the number jumps (955, 1000)."""
    if not steps.size:
        return 0
    # The margins allow for months of 28 to 31 days.
    plain = steps / jumps > 0.85 * (steps / jumps).max()
    usual, stride = np.isclose(steps, np.median(steps[plain]), rtol=0.04), np.median(jumps[plain])
    # Ten uneven numbers all end in 00 to 59 by chance less than once in a hundred times.
    if plain.sum() >= 10 and not usual[plain].all():
        usual |= steps <= steps[plain].max()
    carries = jumps[~plain & usual & (jumps > 1.5 * stride)]
    # A pause from 150 to 200 is ordinary. Beside one jump, the clock has to go on, in fine steps.
    is_pause = stride >= 10 and not (carries % stride).any()
    return len(carries) * (1 if is_pause or (stride == 5 and not plain[-1]) else 2)


def _fall_on_seconds_of_a_day(numbers: NDArray[np.float64]) -> bool:
    """Long decimals that are all multiples of 1/86400. Size alone would catch seconds of a day."""
    first, last = _LIKELY_SPREADSHEET_DAYS
    if numbers.min() < first or numbers.max() > last:
        return False
    seconds, microseconds = numbers * 86_400, numbers * 1e6
    return bool(
        abs(seconds - np.rint(seconds)).max() < 1e-3
        and abs(microseconds - np.rint(microseconds)).max() > 1e-3
    )
