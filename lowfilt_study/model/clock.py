"""The steps of one level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Clock:
    """The steps of one level, and the window of them whose errors count."""

    step: float
    steps: int
    window: range
    # A perfect observation is of one instant, so it is taken, and errors are read, at t = kΔ.
    instantaneous: bool = False

    @property
    def first_time(self) -> float:
        return 0.0 if self.instantaneous else self.step / 2

    @property
    def window_halves(self) -> tuple[range, range]:
        middle = (len(self.window) + 1) // 2
        return self.window[:middle], self.window[middle:]

    def reading_times(self, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        return steps * self.step + 2 * self.first_time

    def halved(self, times: int) -> "Clock":
        parts = 2**times
        window = range(self.window.start * parts, self.window.stop * parts)
        return Clock(self.step / parts, self.steps * parts, window, self.instantaneous)
