"""The steps of one level."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.kernels.stages import ALWAYS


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
        first = min(-(-start // every), (stop - 1) // every) * every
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
