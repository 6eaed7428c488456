"""Spending a level's patience where its budget is widest.

A level is run and checked. Then the check with the widest effect that can be narrowed gets what it
asks for, or more paths, and so on. Every decision follows from the simulated numbers and from
counted costs. No clock and no claimed value enters, so a spec and a seed have one outcome.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowfilt_study.checks.check import Obstacle, is_notable
from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.path_counts import path_counts_below
from lowfilt_study.engine.patience import Allowance, Spending
from lowfilt_study.engine.summary import Summary
from lowfilt_study.engine.wishes import Wish, WishKey, wishes
from lowfilt_study.engine.workload import wanted_by
from lowfilt_study.paths.level import Level
from lowfilt_study.results.record import ErrorRow, LevelRecord

# The order of the bias is a guess until it is small, so the step is tried after so many halvings.
_LONGEST_LEAP = 3


class Refined(NamedTuple):
    summary: Summary
    rows: list[ErrorRow]
    record: LevelRecord


def refine(levels: Sequence[Level], compute: Computer) -> list[Refined]:
    """All the levels take their rounds together, so that the workers stay busy."""
    allowance = Allowance.beyond(levels)
    searches = [_Search(level, allowance) for level in levels]
    going = {search: search.rounds() for search in searches}
    asked = {search: next(rounds) for search, rounds in going.items()}
    finished: dict[_Search, Summary] = {}
    with np.errstate(all="ignore"):
        while asked:
            outcomes = compute(wanted_by(*asked.values()))
            for search, level in list(asked.items()):
                try:
                    asked[search] = going[search].send(Summary(level, outcomes))
                except StopIteration as end:
                    finished[search] = end.value
                    del asked[search]
        return [search.conclude(finished[search]) for search in searches]


class _Search:
    """A change to a level's own paths is first tried on a few of them.

    If that trial fails to free the error that it was for, the others must not pay for it. The
    search then goes back to the last summary that was no such trial.
    """

    def __init__(self, level: Level, allowance: Allowance) -> None:
        self._first, self._spending = level, Spending(level, allowance)
        self._on_trial: list[Wish] = []
        # Fewer paths could miss them.
        self._has_strays = False
        # Each with the level that was too dear, or with another reason.
        self._refused: dict[WishKey, Level | Obstacle] = {}

    def rounds(self) -> Generator[Level, Summary, Summary]:
        """Yields each level to run and is sent its summary. Returns the summary that counts."""
        # The lead-in of windows is only a guess.
        level, settled = self._first.with_effort(is_trial=bool(self._first.windows)), None
        while True:
            self._spending.spend(level)
            summary = yield level
            if settled is None or not level.effort.is_trial:
                settled, self._on_trial = summary, []
                self._has_strays = any(
                    point.is_carried_by_few or point.row.lost_paths for point in summary.points
                )
            while (following := self._after(summary)) is None:
                summary, self._on_trial = settled, []
            if (level := following) is summary.level:
                return summary

    def _after(self, summary: Summary) -> Level | None:
        """The level to run next; the same if nothing is left to do; None after a trial in vain."""
        level, tried = summary.level, {w.key for w in self._on_trial if not w.check.is_owed}
        unmet = (
            w for p in summary.points for w in wishes(summary, p) if w.key not in self._refused
        )
        for wish in sorted(unmet, key=lambda wish: wish.urgency, reverse=True):
            if granted := self._granted(wish, level):
                self._on_trial.append(wish)
                return granted
            is_left = is_notable(wish.check.effect(wish.point)) or wish.point.row.lost_paths
            if is_left and wish.key in tried and not wish.is_for_paths:
                return None
        if not level.effort.is_trial:
            return level
        whole = level.with_effort(is_trial=False)
        if not tried or self._spending.allows(whole):
            return whole
        self._refuse(list(tried), whole)
        return None

    def _granted(self, wish: Wish, level: Level) -> Level | None:
        """The level to run for its sake. If there is none, the reason is kept."""
        check, row, now = wish.check, wish.point.row, level.with_effort(is_trial=False)
        if isinstance(wish.efforts, Obstacle):
            self._refuse([wish.key], wish.efforts)
            return None
        # Under `paths: auto`, a few sound paths are worth more than many with a bias.
        is_biased = not wish.is_for_paths and is_notable(check.effect(wish.point))
        counts = path_counts_below(level) if is_biased and not self._has_strays else ()
        on_fewer = [each._replace(own_paths=n) for n in counts for each in wish.efforts]
        for effort in (*wish.efforts, *on_fewer):
            goal = level.with_effort(effort, is_trial=False)
            if goal.own != now.own and not (level.is_wanted(row) or check.is_owed):
                remedy = f"Make a claim on {row.component} there, and lowfilt will mend that"
                self._refuse([wish.key], Obstacle("unclaimed", remedy))
                return None
            if check.is_owed or self._spending.allows(goal):
                halvings = min(effort.halvings, level.effort.halvings + _LONGEST_LEAP)
                is_trial = level.effort.is_trial or goal.own != now.own
                return level.with_effort(effort, halvings=halvings, is_trial=is_trial)
        self._refuse([wish.key], level.with_effort(wish.efforts[0], is_trial=False))
        return None

    def _refuse(self, keys: list[WishKey], why: Level | Obstacle) -> None:
        self._refused |= dict.fromkeys(keys, why)
        if isinstance(why, Level):
            self._spending.refuse(why)

    def conclude(self, summary: Summary) -> Refined:
        points, planned = [], self._first.as_planned.setting.burn_in
        for point in summary.points:
            for wish in sorted(wishes(summary, point), key=lambda wish: wish.urgency):
                if why := self._refused.get(wish.key):
                    obstacle = why if isinstance(why, Obstacle) else self._spending.obstacle(why)
                    point = wish.check.obstructed(point, obstacle)
            points.append(point)
        record = replace(
            summary.record,
            first_burn_in=None if summary.record.burn_in == planned else planned,
            cost=self._spending.times_planned,
            findings=tuple(each for point in points for each in point.findings.values()),
        )
        return Refined(summary, [point.row for point in points], record)
