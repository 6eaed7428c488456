"""Choosing the time when --time does not name it."""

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

_HOTTEST = 10_000  # A column t or T that starts above this is no temperature.


def likeliest_times(plain: list[Column], free: Sequence[Column]) -> list[Column]:
    """The best candidates among the free columns, of which `plain` have a usual name such as t."""
    described = [
        each
        for each in free
        if says_time(each.name)
        or (each.kind and is_called(each.name, vocabulary.TIMES))
        # pandas writes an index of dates first, and without a name.
        or (each.kind and each.position == 0 and words(each.name) in ([], ["unnamed"]))
    ]
    for letter in [each for each in plain if folded(each.name) == "t" and not each.kind]:
        own = rough_numbers(letter.sample)
        rivals = [each for each in free if each is not letter and _is_rival(each, letter, own)]
        if any(_outranks(each, letter, own) for each in rivals if each in described):
            plain.remove(letter)
        elif len(plain) == 1:
            plain += rivals
    found = plain or described
    if len(found) == 2 and {each.kind for each in found} == {Kind.DAY, Kind.CLOCK}:
        return [each for each in found if each.kind is Kind.CLOCK]
    return found


def _is_rival(other: Column, letter: Column, own: NDArray[np.float64]) -> bool:
    """Whether a column is as likely to be the time as t or T, which may be a temperature."""
    is_capital, is_earlier = letter.name.strip() == "T", other.position < letter.position
    # Numbers under a name such as "Time (s)" rival a capital T whatever it holds.
    if not (is_capital and says_time(other.name) and not other.kind):
        if not own.size or own[0] >= _HOTTEST or not (is_capital or is_earlier):
            return False
        if own[0] == 0 and (_is_even(own) or not is_capital or not other.kind):
            return False
    if other.kind or says_time(other.name):
        is_constant = len(set(other.sample)) == 1 < len(set(own))
        return not is_constant and not _is_same_time(own, other)
    numbers = rough_numbers(other.sample)
    steps = np.diff(numbers)
    if (steps > 0).sum() <= 3 * (steps < 0).sum() or _is_same_time(own, other):
        return False
    if is_called(other.name, vocabulary.TIMES) or unit_of_time(other.name):
        return True
    if not is_capital or vocabulary.COUNTERS.issuperset(words(other.name)):
        return False
    # Under a name that says nothing, it has to run as much like a time as T does.
    return _is_even(numbers) or (is_earlier and not _is_even(own))


def _outranks(other: Column, letter: Column, own: NDArray[np.float64]) -> bool:
    """Beside a column that is plainly the whole time, T is a temperature if it can be one."""
    is_coarser = other.kind is Kind.DAY or (other.kind and len(set(other.sample)) < len(set(own)))
    may_be_temperature = not own.size or (own[0] != 0 and own[0] < _HOTTEST)
    return letter.name.strip() == "T" and may_be_temperature and not is_coarser


def _is_even(numbers: NDArray[np.float64]) -> bool:
    steps = np.diff(numbers)
    return bool(np.allclose(steps, steps[:1]))


def _is_same_time(numbers: NDArray[np.float64], other: Column) -> bool:
    """Whether the numbers are that column's times, in some unit."""
    try:
        timeline = read_times(other, DETECT)
    except InputError:
        return False
    seconds, margin = timeline.seconds, 0.0
    if len(numbers) != len(seconds):
        return False
    factors = [float(unit) ** power for unit in SECONDS_IN.values() for power in (1, -1)]
    if isinstance(timeline.times, pd.Index):
        # A clock has its own origin, so in any unit it would match a ramp of 1 K a minute too.
        factors = [1.0] if numbers[0] else factors
        # It may show only whole seconds, but a short log must not match by that margin alone.
        numbers, margin = numbers - numbers.min(), min(1, seconds.max() / 50)
    return any(np.allclose(numbers * factor, seconds, rtol=1e-3, atol=margin) for factor in factors)
