"""Choosing the time when --time does not name it. A column t or T may be a temperature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.tables import vocabulary
from lowfilt_study.tables.columns import Column, folded
from lowfilt_study.tables.dialect import DETECT, SECONDS_IN
from lowfilt_study.tables.numerals import rough_numbers
from lowfilt_study.tables.recognition import Kind
from lowfilt_study.tables.times import read_times
from lowfilt_study.tables.vocabulary import is_called, says_time, unit_of_time, words

_HOTTEST = 10_000


def likeliest_times(plain: list[Column], free: Sequence[Column]) -> list[Column]:
    """The best candidates among the free columns, of which `plain` have a usual name such as t."""
    described = list(filter(_is_described, free))
    for letter in [each for each in plain if folded(each.name) == "t" and not each.kind]:
        own = rough_numbers(letter.sample)
        is_even = len(own) > 2 and own[1] > own[0] and np.allclose(np.diff(own), own[1] - own[0])
        is_capital, is_from_zero = letter.name.strip() == "T", 0 in own[:1]
        counts = (is_from_zero and not is_capital) or (is_even and np.isclose(own[1], 2 * own[0]))
        if (own[:1] >= _HOTTEST).any() or (counts and len(plain) == 1):
            continue
        rivals = [each for each in free if each is not letter and _is_rival(each, letter, own)]
        outranked = any(each in described and _is_as_fine(each, own) for each in rivals)
        if is_capital and outranked and not is_from_zero:
            plain.remove(letter)
        elif len(plain) == 1 and not is_even:
            plain += rivals
    found = plain or described
    if len(found) == 2 and {each.kind for each in found} == {Kind.DAY, Kind.CLOCK}:
        return [each for each in found if each.kind is Kind.CLOCK]
    return found


def _is_described(column: Column) -> bool:
    # pandas writes an index of dates first, and without a name.
    is_index = column.position == 0 and words(column.name) in ([], ["unnamed"])
    is_named = is_index or is_called(column.name, vocabulary.TIMES)
    return says_time(column.name) or (is_named and column.kind is not None)


def _is_rival(other: Column, letter: Column, own: NDArray[np.float64]) -> bool:
    is_named = _is_described(other) or is_called(other.name, vocabulary.TIMES)
    is_constant = len(set(other.sample)) < min(len(set(own)), 2) or not other.sample
    is_placed = letter.name.strip() == "T" or other.position < letter.position
    return is_named and is_placed and not is_constant and not _is_same_time(own, other)


def _is_as_fine(other: Column, own: NDArray[np.float64]) -> bool:
    return not other.kind or (
        other.kind is not Kind.DAY and len(set(other.sample)) >= len(set(own))
    )


def _is_same_time(numbers: NDArray[np.float64], other: Column) -> bool:
    """Whether the numbers are that column's times in some unit, or its seconds from some origin."""
    try:
        timeline = read_times(other, DETECT)
    except InputError:
        return False
    times, unit, margin = timeline.seconds, float(SECONDS_IN[unit_of_time(other.name) or "s"]), 0.0
    if len(numbers) != len(times):
        return False
    if isinstance(timeline.times, pd.Index):
        # A clock may show only whole seconds, but a short log must not match by that alone.
        unit, margin = 1.0, 1.0 if len(set(times)) < len(times) else min(1.0, times.max() / 5)
    elif times[0] == 0:
        return any(np.allclose(numbers * float(each), times * unit) for each in SECONDS_IN.values())
    elapsed = (times - times[0]) * unit
    return np.allclose(numbers - numbers[0], elapsed, atol=max(margin, 0.02 * np.ptp(elapsed)))
