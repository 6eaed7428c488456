"""What a level's checks may cost, in counted steps and seconds and never by a clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lowfilt_study.engine.level import Level
from lowfilt_study.engine.work import Work
from lowfilt_study.results.record import Obstacle


@dataclass
class Allowance:
    """What is left of a study's `max_steps`. Its levels share it."""

    steps: float

    @classmethod
    def beyond(cls, levels: Sequence[Level]) -> "Allowance":
        spec = levels[0].spec
        return cls(spec.max_steps - sum(each.work["plain"].steps for each in levels) * spec.paths)


class Budget:
    """One level's spending, in which no path counts twice."""

    def __init__(self, level: Level, allowance: Allowance) -> None:
        self._allowance, self._planned = allowance, _steps(level.wanted)
        # Windows as first planned may never be run, if their lead-in proves too short.
        self._computed = {} if level.windows else dict(level.wanted)
        allowance.steps += self._planned * bool(level.windows)

    @property
    def times_planned(self) -> float:
        return float(f"{_steps(self._computed) / self._planned:.3g}")

    def spend(self, level: Level) -> None:
        self._allowance.steps -= self._new_steps(level)
        for work, paths in level.wanted.items():
            self._computed[work] = max(self._computed.get(work, 0), paths)

    def obstacle(self, level: Level, first: Level) -> tuple[Obstacle, float] | None:
        """The limit that `level` would exceed in place of `first`, and a value that would do."""
        spec, excess = level.spec, self._new_steps(level) - self._allowance.steps
        if excess > 0:
            return "max_steps", _round_up(10 * (spec.max_steps + excess))
        if level.seconds > max(spec.patience, 2 * first.seconds):
            return "patience", _round_up(4 * level.seconds)
        return None

    def _new_steps(self, level: Level) -> int:
        return _steps({w: max(n - self._computed.get(w, 0), 0) for w, n in level.wanted.items()})


def _steps(wanted: Mapping[Work, int]) -> int:
    return sum(work.steps * paths for work, paths in wanted.items())


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next(unit * digit for digit in (1, 2, 5, 10) if unit * digit >= value)
