"""Freeing a level's errors of its step and of its start, as far as the spec allows.

A level is run and checked. Where a check cannot decide, it gets more paths. Where the start or the
step biases an error that a claim rests on, the burn-in is raised or the step is shortened, and the
level is run and checked again. Every decision follows from the simulated numbers and from counted
costs. No clock and no claimed exponent enters, so a spec and a seed have one outcome.
"""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowfilt_study.analysis import effects, samples
from lowfilt_study.analysis.effects import NOTABLE, Effect, is_measured
from lowfilt_study.engine.budget import Allowance, Budget
from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.halving import (
    WORTH_REMOVING,
    halvings_needed,
    halvings_to,
    is_all_bias,
    lost_at_each_step,
)
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.summary import Summary
from lowfilt_study.engine.work import Work
from lowfilt_study.results.claims import SIGNAL
from lowfilt_study.results.record import ErrorRow, LevelRecord, Note, Obstacle
from lowfilt_study.theory.settings import level_setting

# The order of the bias is a guess until it is small, so the step is tried after so many halvings.
_LONGEST_LEAP = 3
# Shares of the window's end. A later burn-in would leave too little to measure.
_LATER_BURN_INS = (1 / 2, 3 / 4)
# Of a window's start. It is the same at every level, and would go unseen into a constant.
_LEFT_OF_START = 0.005
# A round cuts a check's noise by √3, and five rounds reach from 4 paths to 1,000.
_MORE_PATHS = 3
# The start of a long horizon stands for the whole if its error is this near the whole's.
_ALIKE = 0.1
# An own error of this share of a distance adds 0.5% to it, in squares.
_ROUGH = 0.1
# Of a slope: two thirds of the usual tolerance, and a noise under which the whole of it would show.
_TILT, _TILT_STD = 0.02, 0.003

Rounds = Generator[Level, Summary, Summary]
# Filter, reference, component and norm.
Key = tuple[str, str, str, float]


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
    finished: dict[_Search, Refined] = {}
    while asked:
        wanted: dict[Work, int] = {}
        for work, paths in (pair for level in asked.values() for pair in level.wanted.items()):
            wanted[work] = max(wanted.get(work, 0), paths)
        outcomes = compute(wanted)
        for search, level in list(asked.items()):
            try:
                with np.errstate(all="ignore"):
                    asked[search] = going[search].send(Summary(level, outcomes))
            except StopIteration as end:
                finished[search] = search.conclude(end.value)
                del asked[search]
    return [finished[search] for search in searches]


def _key(row: ErrorRow) -> Key:
    return row.filter, row.against, row.component, row.norm


class _Search:
    def __init__(self, level: Level, allowance: Allowance) -> None:
        self._first, self._budget = level, Budget(level, allowance)
        self._obstacles: dict[Key, tuple[Obstacle, float | None]] = {}
        self._claimed = {
            (claim.filter, claim.against, claim.component, claim.norm)
            for claim in level.case.claims
            if level.setting.epsilon <= (claim.below or math.inf) * (1 + 1e-9)
        }
        self._spoilt = {name for note in level.setting.notes for name in note.spoils}

    def rounds(self) -> Rounds:
        """Yields each level to run and is sent its summary. Returns the summary that counts."""
        if self._first.windows:
            self._first = yield from self._with_lead_in()
        summary = yield from self._checked(self._first)
        if not _is_too_rough(summary):
            summary = yield from self._refined(summary)
        if _is_too_rough(summary):
            self._first, self._obstacles = self._first.with_effort(is_thorough=True), {}
            summary = yield from self._refined((yield from self._checked(self._first)))
        return summary

    def _refined(self, summary: Summary) -> Rounds:
        if self._first.case.burn_in is None and not self._first.windows:
            summary = yield from self._past_start_up(summary)
        if self._first.case.step is None:
            summary = yield from self._free_of_step(summary)
        return summary

    def conclude(self, summary: Summary) -> Refined:
        rows, record = summary.rows, summary.record()
        if undecided := [row for row in self._sound(rows) if self._lacks_paths(summary, row)]:
            row = undecided[0]
            message = (
                f"the step could be checked on only {row.checked_paths} paths at "
                f"ε = {row.epsilon:g}, too few to rule out a bias of {effects.PROMISED:.0%}. "
                "Raise `patience`, or `max_steps` if you lowered it"
            )
            record = replace(
                record, notes=(*record.notes, Note(kind="few checks", message=message))
            )
        if summary.level.windows:
            record = replace(record, notes=(*record.notes, *_long_memories(rows)))
        planned = self._first.setting.burn_in
        record = replace(
            record,
            first_burn_in=None if record.burn_in == planned else planned,
            cost=self._budget.times_planned,
        )
        return Refined(summary, list(map(self._with_obstacle, rows)), record)

    def _with_obstacle(self, row: ErrorRow) -> ErrorRow:
        if effects.step_bias(row).certain <= WORTH_REMOVING:
            return row
        obstacle, remedy = self._obstacles.get(_key(row), ("", None))
        if self._first.case.step is not None:
            obstacle = "step"
        elif not self._counts(row):
            obstacle = "unclaimed"
        return replace(row, step_obstacle=obstacle, step_remedy=remedy)

    def _sound(self, rows: Iterable[ErrorRow]) -> list[ErrorRow]:
        return [row for row in rows if not self._spoilt & {row.filter, row.against}]

    def _counts(self, row: ErrorRow) -> bool:
        """A study without claims is about all its errors."""
        return _key(row) in self._claimed or not self._first.case.claims

    def _pursued(self, summary: Summary) -> list[ErrorRow]:
        rows = self._sound(summary.rows)
        return [row for row in rows if self._counts(row) and _key(row) not in self._obstacles]

    def _obstacle(self, level: Level) -> tuple[Obstacle, float] | None:
        return self._budget.obstacle(level, self._first)

    def _checked(self, level: Level) -> Rounds:
        """Run a level, and then its checks on more paths until they decide."""
        while True:
            self._budget.spend(level)
            summary = yield level
            level = self._with_more_checks(summary)
            if level.wanted == summary.level.wanted or self._obstacle(level):
                return summary

    def _with_more_checks(self, summary: Summary) -> Level:
        level = summary.level
        rows = self._pursued(summary) if level.effort.is_trial else self._sound(summary.rows)
        effort = level.effort
        if not effort.is_trial and any(_differs_later(summary, row) for row in rows):
            effort = effort._replace(checks_whole_horizon=True)
        elif any(self._lacks_paths(summary, row) for row in rows):
            effort = effort._replace(step_paths=_MORE_PATHS * level.paths("halved"))
        ends = (effects.start_up, effects.horizon_end)
        if any(
            end(row).is_undecided(row) for row in filter(is_measured, rows) for end in ends
        ) or any(_may_hide_a_slope(level, row) for row in self._pursued(summary)):
            effort = effort._replace(end_paths=_MORE_PATHS * level.paths("early start"))
        return level if effort == level.effort else level.with_effort(**effort._asdict())

    def _lacks_paths(self, summary: Summary, row: ErrorRow) -> bool:
        level = summary.level
        if row.checked_paths == level.spec.paths:
            return False
        if row.lost_paths:
            # Whether a shorter step saves a path can be seen only on one that was lost.
            is_open = level.case.step is None and self._counts(row)
            return is_open and not lost_at_each_step(summary, row)[0]
        bias = effects.step_bias(row)
        if level.effort.is_trial:
            # As precise as the study's own paths will be.
            row = replace(row, std_error=row.std_error * math.sqrt(row.paths / level.spec.paths))
        is_shortened = level.case.step is None and row in self._pursued(summary)
        if is_shortened and bias.certain > WORTH_REMOVING:
            return False
        return is_measured(row) and bias.is_undecided(row)

    def _with_lead_in(self) -> Generator[Level, Summary, Level]:
        """The level with a lead-in that its filters forget, or failing that with whole paths."""
        level, earlier = self._first, math.inf
        # The check's noise fades with the start, unless a filter has noise of its own. That falls
        # only by √2, as the window doubles with its lead-in.
        stalled = 0.5 if any(each.draws_noise for each in level.case.filters.values()) else 0.8
        while level.windows:
            summary = yield from self._checked(level.with_effort(is_trial=True))
            left = [effects.start_up(row) for row in filter(is_measured, self._pursued(summary))]
            worst = max((each.certain for each in left), default=0.0)
            doubt = max((abs(each.value) + each.margin for each in left), default=0.0)
            if doubt <= _LEFT_OF_START or (worst <= _LEFT_OF_START and doubt > stalled * earlier):
                break
            earlier = doubt
            doublings = level.effort.doublings + (2 if worst > effects.DOMINANT else 1)
            saves = level.windows.lengthened(doublings - level.effort.doublings).saves_work
            longer = (
                level.with_effort(doublings=doublings)
                if saves
                else level.with_effort(is_whole=True)
            )
            if self._obstacle(longer):
                break
            level = longer
        return level

    def _past_start_up(self, first: Summary) -> Rounds:
        """A later burn-in counts only if it is the end of the start-up errors that were fading."""
        spec, case, setting = self._first.spec, self._first.case, self._first.setting
        fading = {
            _key(row)
            for row in filter(is_measured, self._pursued(first))
            if effects.start_up(row).certain > WORTH_REMOVING
            and effects.trend(row).value < -effects.trend(row).margin
        }
        for burn_in in (share * setting.until for share in _LATER_BURN_INS):
            if fading and burn_in > setting.burn_in:
                later = Level(
                    spec, case, level_setting(case, setting.epsilon, burn_in), self._first.effort
                )
                if self._obstacle(later):
                    break
                summary = yield from self._checked(later)
                left = (effects.start_up(row) for row in summary.rows if _key(row) in fading)
                if not any(each.is_notable for each in left):
                    return summary
        return first

    def _free_of_step(self, first: Summary) -> Rounds:
        summary = first
        while True:
            level = summary.level
            needs = {
                row: n for row in self._pursued(summary) if (n := halvings_needed(summary, row))
            }
            if not needs and not level.effort.is_trial:
                return summary
            if not needs:
                whole = level.with_effort(is_trial=False)
                if obstacle := self._obstacle(whole):
                    self._obstacles |= dict.fromkeys(map(_key, self._pursued(first)), obstacle)
                    return first
                summary = yield from self._checked(whole)
                continue
            row = max(needs, key=needs.__getitem__)
            if trial := self._next_trial(level, row, needs[row]):
                summary = yield from self._checked(trial)
            elif row.lost_paths or effects.step_bias(row).is_notable:
                # No step within reach frees this error, so the others choose it again.
                summary = first

    def _next_trial(self, level: Level, row: ErrorRow, needed: int) -> Level | None:
        """The step to try for this row's sake. If there is none, the obstacle is noted."""

        def shortened(times: int) -> Level:
            halvings = level.effort.halvings + times
            return level.with_effort(halvings=halvings, step_paths=0, is_trial=False)

        if is_all_bias(row, level.effort.halvings):
            is_falling = (row.step_bias or 0.0) > 0
            self._obstacles[_key(row)] = ("vanishing", row.error) if is_falling else ("", None)
            return None
        # A step that leaves less than is reported will do, if the better one is out of reach.
        least = min(halvings_to(0.8 * NOTABLE, row), needed)
        for times in range(needed, least - 1, -1):
            if not (obstacle := self._obstacle(shortened(times))):
                return shortened(min(times, _LONGEST_LEAP)).with_effort(is_trial=True)
        self._obstacles[_key(row)] = obstacle or ("", None)
        return None


def _long_memories(rows: list[ErrorRow]) -> Iterator[Note]:
    """An error that a window's start still sets shrinks with the window, at any rate at all."""
    found = {
        row.filter: row for row in rows if is_measured(row) and effects.start_up(row).is_notable
    }
    to_signal = {r.filter for r in rows if r.against == SIGNAL and effects.start_up(r).is_notable}
    for name, row in found.items():
        if name in to_signal or not to_signal & {row.against}:
            message = (
                f"{name} still remembers the start of its window at ε = {row.epsilon:g}: twice the "
                f"lead-in changes its result by {effects.start_up(row).change}. Make a claim on it "
                "and raise `patience`, or leave `windows` out"
            )
            yield Note(kind=f"long memory of {name}", message=message, spoils=(name,))


def _may_hide_a_slope(level: Level, row: ErrorRow) -> bool:
    """Whether a later law could tilt the line, by more than its check can yet tell."""
    if row.law_effect is None or not is_measured(row):
        return False
    effect, epsilons = effects.initial_law(row), level.case.epsilons
    span = math.log(epsilons[0] / epsilons[-1])
    return abs(effect.value) + effect.margin > _TILT * span and effect.std > _TILT_STD * span


def _is_too_rough(summary: Summary) -> bool:
    """Whether a filter's quick form leaves anything to be desired."""
    filters = summary.level.case.filters.items()
    quick = {name for name, each in filters if each.quick_form is not each.form}
    return summary.level.is_quick and any(
        row.lost_paths
        or row.unresolved == "orthogonality"
        or not (row.own_error or 0.0) <= max(_ROUGH * row.error, row.rounding or 0.0)
        for row in summary.rows
        if quick & {row.filter, row.against}
        and not any(each.draws_noise for name, each in filters if name == row.against)
    )


def _differs_later(summary: Summary, row: ErrorRow) -> bool:
    """Whether the start of the horizon, on which the step was checked, is unlike the window."""
    if summary.level.work["brief"] == summary.level.work["plain"]:
        return False
    plain, brief = summary.runs(row, "plain", "brief")
    if (np.isfinite(plain) != np.isfinite(brief)).any():
        return True
    found = samples.paired_effect(plain, brief, row.norm) if is_measured(row) else None
    return found is not None and Effect(*found, len(plain)).certain > _ALIKE
