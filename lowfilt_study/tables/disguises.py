"""Refusing numeric times that seem to be dates or clocks, such as 20240131, 0955 or 45322.5."""

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.tables import dates, vocabulary
from lowfilt_study.tables.columns import Column, folded
from lowfilt_study.tables.dialect import SECONDS, SPREADSHEET_DAYS, Dialect

# By the number of digits. A leading zero may have been lost.
_PACKED_FORMATS = {
    3: ("%H%M",),
    4: ("%H%M",),
    5: ("%H%M%S", "%d%m%y"),
    6: ("%H%M%S", "%y%m%d", "%Y%m", "%d%m%y", "%m%d%y"),
    7: ("%Y%j", "%d%m%Y", "%m%d%Y"),
    8: ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d%H"),
    10: ("%Y%m%d%H", "%y%m%d%H%M"),
    12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"),
    14: ("%Y%m%d%H%M%S",),
    17: ("%Y%m%d%H%M%S%f",),
}
_VALUES_SAMPLED = 2000
_LIKELY_SPREADSHEET_DAYS = (32_874, 73_051)  # 1990 to 2100
_OTHERWISE = f"or --time-format {SECONDS} if it counts seconds or another unit."


def check_plain_numbers(
    column: Column, numbers: NDArray[np.float64], dialect: Dialect, *, beside_dates: bool
) -> None:
    if packed := _packed_format(column, numbers, beside_dates):
        what = "date" if dates.has_date(packed) else "clock time"
        raise column.error(
            0,
            f"may be a {what} without separators. Give --time-format '{packed}' if so, "
            f"{_OTHERWISE}",
        )
    if dialect.time_unit is not None:
        return
    # Unix times are far larger than a spreadsheet's day numbers or a date such as 311224.
    if (
        vocabulary.is_called(column.name, vocabulary.DAYS | {"datetime"})
        and 1e4 <= numbers[0] < 1e8
    ):
        raise column.error(
            0,
            f"is a number where a date was expected. Give --time-format {SPREADSHEET_DAYS} if it "
            "is a spreadsheet's day number, a format such as '%d%m%y' if it is a date, "
            f"{_OTHERWISE}",
        )
    if _fall_on_seconds_of_a_day(numbers):
        raise column.error(
            0,
            f"may be a spreadsheet's day number. Give --time-format {SPREADSHEET_DAYS} if so, "
            f"{_OTHERWISE}",
        )


def _packed_format(column: Column, numbers: NDArray[np.float64], beside_dates: bool) -> str | None:
    if numbers.min() < 0:
        return None
    whole = np.floor(numbers)
    has_fractions = not np.array_equal(whole, numbers)
    distinct = np.append(whole[0], whole[1:][whole[1:] != whole[:-1]][:_VALUES_SAMPLED])
    cells = [f"{number:.0f}" for number in distinct]
    written = [cell.strip().partition(".")[0] for cell in column.sample()]
    is_padded = len(set(map(len, written))) == 1 and any(cell[:1] == "0" for cell in written)
    width = len(written[0]) if is_padded else max(map(len, cells))
    heading = folded(f"{column.name} {column.units}")
    for packed in _PACKED_FORMATS.get(width, ()):
        if has_fractions and not packed.endswith("%S"):
            continue
        if width >= 8 and "%Y" in packed:
            # So many digits seldom make a date of our era by chance.
            years = dates.parsed([cells[0], f"{whole[-1]:.0f}"], packed).year
            fits = bool(((years >= 1900) & (years < 2100)).all())
        elif (moments := dates.parsed(cells, packed)).hasnans:
            fits = False
        else:
            is_clock = not dates.has_date(packed)
            steps = np.diff(moments.to_numpy()) / np.timedelta64(1, "s")
            declared = "hhmm" in heading or "yymm" in heading
            suggested = (is_padded and width % 2 == 0) or (beside_dates and whole.min() >= 100)
            suggested &= is_clock and whole.max() >= 100 and not vocabulary.unit_of_time(heading)
            carries = _carries(np.diff(distinct), steps % 86_400 if is_clock else steps)
            fits = declared or suggested or carries
        if fits:
            return packed + (".%f" if has_fractions else "")
    return None


def _carries(jumps: NDArray[np.float64], steps: NDArray[np.float64]) -> bool:
    """Whether the numbers jump, as from 955 to 1000, where a clock would take its usual step."""
    jumps, steps = abs(jumps[steps > 0]), steps[steps > 0]
    if not steps.size:
        return False
    # The margins allow for months of 28 to 31 days.
    plain = steps / jumps > 0.85 * (steps / jumps).max()
    carried = steps[~plain]
    if not carried.size or jumps[~plain].min() <= np.median(jumps[plain]):
        return False
    if plain.sum() >= 10 and carried.min() <= steps[plain].max():
        return True
    return bool(np.isclose(carried, np.median(steps[plain]), rtol=0.1).any())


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
