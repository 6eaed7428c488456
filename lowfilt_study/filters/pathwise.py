"""Filters that carry a whole law, and so take the paths one at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lowfilt_study.filters.base import Output, Plan, Runner, Site
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.stages import Floats

# Given the next rows of a schedule (see `laws.programs`), it gives the outputs: (rows, columns).
Follower = Callable[[Floats], Floats]

MOMENTS: tuple[Output, ...] = (
    "estimate", "variance", "skewness", "own_error", "own_skewness_error",
)  # fmt: skip
# A compiled call cannot be interrupted, so it is kept to about this long.
_NANOSECONDS_PER_CALL = 1e8


@dataclass(frozen=True)
class PathwisePlan(Plan):
    # A square root of the covariance at the first measurement.
    root: tuple[tuple[float, ...], ...]

    def follow(self, mean: Floats, key: Key) -> Follower:
        raise NotImplementedError

    def start(self, site: Site) -> Runner:
        followers = [
            self.follow(site.mean[:, lane].copy(), (*site.key, path))
            for lane, path in enumerate(site.paths)
        ]
        observations = site.measurements.shape[1]
        stride = max(int(_NANOSECONDS_PER_CALL / self.nanoseconds), 1)

        def advance(start: int, stop: int) -> None:
            schedule = np.ones((stop - start, 2 + 2 * observations))
            schedule[:, 0] = site.clock.first_time + np.arange(start, stop) * site.clock.step
            schedule[:, 1] = site.clock.step
            for lane, follower in enumerate(followers):
                schedule[:, 2 : 2 + observations] = site.measurements[: stop - start, :, lane]
                for first in range(0, stop - start, stride):
                    outputs = follower(schedule[first : first + stride])
                    site.outputs[first : first + len(outputs), :, lane] = outputs

        return advance


def with_own_errors(moments: Floats, errors: Floats, states: int) -> Floats:
    """The columns of MOMENTS, from means, variances and skewnesses and the errors of the same."""
    return np.hstack([moments, errors[:, :states], errors[:, 2 * states :]])
