"""Checking windows against whole paths, at a level where those are cheap.

A window starts at the signal, so it cannot see a filter lose its lock, miss a slow state or take a
wrong branch. Such failures are no rarer at a larger ε.
"""

import math
from dataclasses import replace

import numpy as np

from lowfilt_study.analysis import effects, samples
from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.lasting import lasting_floors, notes_on_floors
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.refinement import Refined
from lowfilt_study.results.claims import SKEWNESS
from lowfilt_study.results.record import Note
from lowfilt_study.theory.settings import level_setting

# Fewer whole paths could not show their own spread. They may take as long as a level does, or as
# long as no one minds.
_FEWEST_PATHS, _FREE_SECONDS = 16, 1.0
# In standard errors. A study has dozens of series, and chance should upset none.
_SURELY = 4.0
# A whole path averages over more time than its windows do, so it should stray less than any.
_STRAY = 2.0
_REMEDY = "Leave `windows` out"


def checked_against_whole_paths(refined: list[Refined], compute: Computer) -> list[Refined]:
    """For one case's levels, from the largest ε down."""
    windowed = [each for each in refined if each.summary.level.windows]
    if not windowed:
        return refined
    level, notes, epsilon, floors = windowed[0].summary.level, [], None, {}
    if found := _affordable(level):
        notes, epsilon = _comparison(*found, compute), found[0].setting.epsilon
        floors = lasting_floors(found[0], compute)
    else:
        message = "no whole paths are cheap enough to check the windows against. Raise `patience`"
        notes = [Note(kind="unchecked windows", message=message, spoils=tuple(level.case.filters))]

    def checked(each: Refined) -> Refined:
        own = (*each.record.notes, *notes, *notes_on_floors(floors, level, each.rows))
        return each._replace(record=replace(each.record, notes=own, whole_paths_at=epsilon))

    return [checked(each) if each.summary.level.windows else each for each in refined]


def _affordable(level: Level) -> tuple[Level, int] | None:
    """The nearest level, of this one and its powers of ten, with enough whole paths to be had."""
    spec, seconds, dearer = level.spec, max(level.seconds, _FREE_SECONDS), None
    fewest = min(_FEWEST_PATHS, spec.paths)
    while level.windows and level.windows.saves_work:
        each = level.with_effort(is_whole=True).work["plain"].seconds_per_path
        if each * fewest <= seconds:
            return level, min(int(seconds / each), spec.paths)
        dearer = (level, fewest) if each * fewest <= spec.patience else None
        if not 0 < (epsilon := float(f"{10 * level.setting.epsilon:.12g}")) < 1:
            break
        setting = level_setting(level.case, epsilon)
        if not (setting.windows and setting.windows.lengthened(level.effort.doublings).saves_work):
            break
        level = Level(spec, level.case, setting, level.effort)
    return dearer


def _comparison(level: Level, paths: int, compute: Computer) -> list[Note]:
    whole, epsilon = level.with_effort(is_whole=True), level.setting.epsilon
    notes: dict[str, Note] = {}
    paths = next((edge for edge in level.groups if edge >= paths), paths)
    works = level.work["plain"], whole.work["plain"]
    outcomes = compute(dict(zip(works, (max(paths, level.paths("brief")), paths), strict=True)))
    for name, against in (pair for pair in level.spec.comparisons if SKEWNESS not in pair):
        for index, component in enumerate(level.case.components):
            term = level.terms[level.difference(name, against, index, 2.0)]
            runs = [outcomes[work].norms[term] for work in works]
            (inside, inside_std), (true, true_std) = (samples.pooled(norms, 2) for norms in runs)
            # Paths that are lost in the windows have been reported as that.
            if not np.isfinite(runs[0]).all() or max(inside, true) <= 100 * max(
                level.setting.rounding
            ):
                continue
            spread = math.hypot(inside_std / inside, true_std / true) if inside * true > 0 else 0.0
            agree = abs(np.log(true / np.float64(inside))) <= effects.PROMISED + _SURELY * spread
            # One path that has lost its lock makes the spread too large to show it.
            has_strays = not runs[1].max() <= _STRAY * runs[0].max()
            if has_strays or not agree:
                message = (
                    f"windows miss something: at ε = {epsilon:g}, {against} − {name} in "
                    f"{component} is {inside:.3g} in windows and {true:.3g} on {paths} whole "
                    f"paths, of which the worst has {runs[1].max():.3g}. {_REMEDY}"
                )
                notes.setdefault(
                    name, Note(kind=f"windows of {name}", message=message, spoils=(name,))
                )
    return list(notes.values())
