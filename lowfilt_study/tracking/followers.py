"""Driving a follower along recorded rows. It crosses a gap in unmeasured substeps."""

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.filters.contract import Follower, Schedule
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.passes import Lost
from lowfilt_study.tracking.recorded import Estimates, Sensor, gaps_after

# Ctrl-C waits for a compiled call to return.
_NANOSECONDS_PER_CALL = 3e7


def follower_estimates(
    follower: Follower, record: Measurements, sensor: Sensor, substeps: NDArray[np.int64], seed: int
) -> Estimates:
    scheme, n = sensor.scheme(follower.model), follower.model.states
    plan, gaps, ends = follower.plan(scheme), gaps_after(record), np.cumsum(substeps)
    following = plan.start(scheme.first_law[0], (seed,))
    starts = [n * plan.outputs.index(name) for name in ("estimate", "variance", "own_error")]
    wanted = np.add.outer(starts, np.arange(n)).ravel()
    out = np.empty((len(gaps), 3 * n))
    stride = int(_NANOSECONDS_PER_CALL / plan.nanoseconds) + 1
    for first in range(0, ends[-1], stride):
        steps = np.arange(first, min(first + stride, ends[-1]))
        rows = np.searchsorted(ends, steps, side="right")
        within, dt = steps - (ends[rows] - substeps[rows]), gaps[rows] / substeps[rows]
        present = ~np.isnan(record.values[rows]) & (within == 0)[:, None]
        values = np.where(present, record.values[rows], 0.0)
        schedule = Schedule(record.seconds[rows] + within * dt, dt, values, present)
        with np.errstate(all="ignore"):
            moments = following(schedule.as_table())[:, wanted]
        is_sound = np.isfinite(moments).all(axis=1) & (moments[:, n : 2 * n] >= 0).all(axis=1)
        if not is_sound.all():
            raise Lost(record, int((rows + (within > 0))[is_sound.argmin()]))
        out[rows[within == 0]] = moments[within == 0]
    return Estimates(out[:, :n], out[:, n : 2 * n], own_errors=out[:, 2 * n :])
