"""What a filter's own states gather over a whole path, and lose by starting afresh in each window.

Beside the error at a level where whole paths are cheap, that may be nothing, and yet be a floor
under the error at a smaller ε. So it is measured by itself: one window is run on the same noise
after the whole path, and after a short lead-in. A filter that forgets gives the same to rounding.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lowfilt_study.engine.compute import Computer
from lowfilt_study.engine.level import Level
from lowfilt_study.engine.work import Work
from lowfilt_study.results.claims import SKEWNESS
from lowfilt_study.results.record import ErrorRow, Note

# The same floor is under every path.
_PATHS = 8
# In lead-ins. Both leave nothing of a start, so they differ only by a filter's own noise.
_SHORT, _OTHER_SHORT = 7, 8
# Times that noise, and times rounding.
_BEYOND_NOISE, _BEYOND_ROUNDING = 10, 100
# A floor shows at about half its size, and one of a quarter of an error adds 3% to it.
_HARMLESS = 0.1

# By filter, reference and component.
Floors = dict[tuple[str, str, str], float]


def lasting_floors(level: Level, compute: Computer) -> Floors:
    own = {name for name, each in level.case.filters.items() if each.has_own_states}
    pairs = [pair for pair in level.spec.comparisons if own & {*pair} and SKEWNESS not in pair]
    if not pairs:
        return {}
    works, paths = _after_ever_shorter_pasts(level), min(_PATHS, level.spec.paths)
    outcomes = compute(dict.fromkeys(works, next((n for n in level.groups if n >= paths), paths)))
    floors, rounding = {}, _BEYOND_ROUNDING * max(level.setting.rounding)
    for pair in pairs:
        for index, component in enumerate(level.case.components):
            term = level.terms[level.difference(*pair, index, 2.0)]
            norms = [outcomes[work].norms[term] for work in works]
            floor, noise = np.sqrt(np.mean(np.diff(norms, axis=0) ** 2, axis=1))
            if floor > max(_BEYOND_NOISE * noise, rounding):
                floors[*pair, component] = float(floor)
    return floors


def _after_ever_shorter_pasts(level: Level) -> list[Work]:
    work, clock = level.work["early start"], level.clock
    lead = work.clock.steps - clock.steps
    whole = max(int(level.setting.until / clock.step) - clock.steps, 0) // lead

    def after(leads: int) -> Work:
        assert work.openings
        more, unfiltered = leads * lead, (max(whole, _OTHER_SHORT) - leads) * lead
        longer = replace(clock, steps=clock.steps + more)
        return replace(
            work,
            clock=longer.with_window(clock.window.start + more, clock.window.stop + more),
            openings=replace(work.openings, steps=(0,), unfiltered=unfiltered),
        )

    return [after(leads) for leads in (max(whole, _OTHER_SHORT), _OTHER_SHORT, _SHORT)]


def notes_on_floors(floors: Floors, level: Level, rows: list[ErrorRow]) -> Iterator[Note]:
    """For the level that has these rows."""
    spoilt: dict[str, tuple[ErrorRow, float]] = {}
    for row in rows:
        floor = floors.get((row.filter, row.against, row.component), 0.0)
        if floor > _HARMLESS * row.error:
            name = row.filter if level.case.filters[row.filter].has_own_states else row.against
            spoilt.setdefault(name, (row, floor))
    for name, (row, floor) in spoilt.items():
        message = (
            f"windows miss something: what {name}'s own states gather over a whole path changes "
            f"its result in {row.component} by about {floor:.1g}, and windows give "
            f"{row.error:.2g} at ε = {row.epsilon:g}. Leave `windows` out"
        )
        yield Note(kind=f"windows of {name}", message=message, spoils=(name,))
