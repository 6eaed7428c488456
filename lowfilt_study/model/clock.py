"""The steps of one level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.kernels.stages import ALWAYS
from lowfilt_study.kernels.trace import Scalar, apply, choose


def is_read(count: Scalar, multiple: int) -> Scalar:
    """Above zero if an observation of this multiple is read after so many intervals."""
    if multiple == 1:
        return count
    return choose(count - apply("floor", (count + 0.5) / multiple) * multiple, 0.0, count)


@dataclass(frozen=True)
class Clock:
    """The steps of one level, and those of them whose errors count."""

    step: float
    steps: int
    counted: range
    # A measurement of one instant is taken, and errors are read, at t = kΔ.
    instantaneous: bool = False
    # For a sensor that is read at intervals: the steps in one. Only their ends count.
    interval: int | None = None
    # When the first step begins.
    origin: float = 0.0
    # After how many intervals each observation is read.
    multiples: tuple[int, ...] = (1,)
    # Whether the step is the model's own, and so no approximation.
    is_exact: bool = False

    @property
    def cycle(self) -> int:
        """The steps after which the readings repeat."""
        return (self.interval or 1) * math.lcm(*self.multiples)

    def are_read(self, steps: NDArray[np.int64]) -> NDArray[np.bool_]:
        """For each of these steps and each of the multiples."""
        gaps = np.multiply(self.multiples, self.interval or 1)
        return (steps[:, None] % gaps == 0) & (steps[:, None] >= self.measured.start)

    def readings(self, steps: range) -> int:
        """How many of these ends of intervals have one."""
        if 1 in self.multiples:
            return len(steps)
        cycles, rest = divmod(len(steps), per_cycle := math.lcm(*self.multiples))
        flags = self.are_read(np.array(steps[:per_cycle], dtype=np.int64)).max(axis=1)
        return int(cycles * flags.sum() + flags[:rest].sum())

    @property
    def first_time(self) -> float:
        return self.origin + (0.0 if self.instantaneous else self.step / 2)

    @property
    def measured(self) -> range:
        return ALWAYS[self.interval :: self.interval] if self.interval else ALWAYS

    @property
    def counted_halves(self) -> tuple[range, range]:
        middle = (len(self.counted) + 1) // 2
        return self.counted[:middle], self.counted[middle:]

    def reading_times(self, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        return self.origin + (steps + (not self.instantaneous)) * self.step

    def counting(self, start: int, stop: int) -> "Clock":
        """Errors count at the readings among these steps, or else at the last one before them."""
        every = self.interval or 1
        gaps = [every * multiple for multiple in self.multiples]
        first = min(-(-start // every) * every, max((stop - 1) // gap * gap for gap in gaps))
        return replace(self, counted=range(max(first, self.measured.start), stop, every))

    def halved(self, times: int) -> "Clock":
        parts = 2**times
        interval = self.interval and self.interval * parts
        counted = range(self.counted.start * parts, self.counted.stop * parts, interval or 1)
        return replace(
            self,
            step=self.step / parts,
            steps=self.steps * parts,
            counted=counted,
            interval=interval,
        )
