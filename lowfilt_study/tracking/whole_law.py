"""Filters that carry a whole law, on recorded rows. They cross a gap in unmeasured substeps."""

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.filters.pathwise import PathwisePlan
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model import Model
from lowfilt_study.tables import Measurements
from lowfilt_study.theory.pilot import signal_rate, typical_largest
from lowfilt_study.tracking.passes import Lost
from lowfilt_study.tracking.recorded import Estimates, Sensor

# As a share of the signal's fastest time scale.
_LONGEST_SUBSTEP = 0.05
# With m substeps, the variance that the noise reaches through the drift is short by 1/(4m²).
_MOST_FOR_NOISE = 16
_NEGLIGIBLE_VARIANCE = 1e-3
_MOST_SUBSTEPS = 1_000_000
_NANOSECONDS_PER_CALL = 3e7
_SAMPLED_ROWS, _SAMPLED_POINTS = 128, 16


def law_estimates(
    plan: PathwisePlan, model: Model, record: Measurements, sensor: Sensor,
    guide: Estimates | None, seed: int,
) -> Estimates:  # fmt: skip
    """`guide` says roughly where the state is, which sets the length of the substeps."""
    n, d = model.states, model.observations
    gaps = np.diff(record.seconds, append=record.seconds[-1])
    substeps = _substeps(model, record, sensor, guide, gaps)
    ends = np.cumsum(substeps)
    follower = plan.follow(model.initial_law(sensor.epsilon)[0], (seed,))
    starts = [n * plan.outputs.index(name) for name in ("estimate", "variance", "own_error")]
    wanted = np.add.outer(starts, np.arange(n)).ravel()
    out = np.empty((len(gaps), 3 * n))
    stride = int(_NANOSECONDS_PER_CALL / plan.nanoseconds) + 1
    for first in range(0, ends[-1], stride):
        steps = np.arange(first, min(first + stride, ends[-1]))
        rows = np.searchsorted(ends, steps, side="right")
        within, dt = steps - (ends[rows] - substeps[rows]), gaps[rows] / substeps[rows]
        present = ~np.isnan(record.values[rows]) & (within == 0)[:, None]
        schedule = np.empty((len(steps), 2 + 2 * d))
        schedule[:, 0], schedule[:, 1] = record.seconds[rows] + within * dt, dt
        schedule[:, 2:] = np.hstack([np.where(present, record.values[rows], 0.0), present])
        with np.errstate(all="ignore"):
            moments = follower(schedule)[:, wanted]
        is_sound = np.isfinite(moments).all(axis=1) & (moments[:, n : 2 * n] >= 0).all(axis=1)
        if not is_sound.all():
            raise Lost(record, int((rows + (within > 0))[is_sound.argmin()]))
        out[rows[within == 0]] = moments[within == 0]
    return Estimates(out[:, :n], out[:, n : 2 * n], own_errors=out[:, 2 * n :])


def _substeps(
    model: Model, record: Measurements, sensor: Sensor, guide: Estimates | None, gaps: Floats
) -> NDArray[np.int64]:
    times, states = _likely_states(model, record, sensor, guide)
    with np.errstate(all="ignore"):
        rate = signal_rate(model, sensor.epsilon, times, states)
        sensitivity, slope, noise = (
            model.along(formulas, times, states, sensor.epsilon)
            for formulas in (model.observation_jacobian, model.drift_jacobian, model.noise_columns)
        )
        # Over a gap Δ this adds stiffness·Δ³/3 to a measurement's variance, in units of S².
        seen = sensitivity @ slope @ noise / np.array(sensor.noise_std)[:, None]
        stiffness = typical_largest((seen**2).sum(axis=(-2, -1)))
        for_noise = np.sqrt(stiffness * gaps**3 / (12 * _NEGLIGIBLE_VARIANCE))
    needed = np.maximum(gaps * rate / _LONGEST_SUBSTEP, np.fmin(for_noise, _MOST_FOR_NOISE))
    if needed.max() > _MOST_SUBSTEPS:
        row = int(needed.argmax())
        raise InputError(
            f"{record.place(row + 1)}: this filter needs {needed[row]:.2g} steps for the gap of "
            f"{gaps[row]:g} before this row, and the limit is {_MOST_SUBSTEPS:,}. Check the unit "
            "of time, split the table here, or give --filter ekf."
        )
    return np.maximum(np.ceil(needed), 1).astype(np.int64)


def _likely_states(
    model: Model, record: Measurements, sensor: Sensor, guide: Estimates | None
) -> tuple[Floats, Floats]:
    """A column of times, and points about the guide's estimates or else the initial law."""
    random = np.random.default_rng(0)
    rows = random.integers(len(record.seconds), size=_SAMPLED_ROWS)
    mean, covariance = model.initial_law(sensor.epsilon)
    variances = np.diag(covariance)
    if guide is not None:
        mean, variances = guide.means[rows, None], guide.variances[rows, None]
    normals = random.standard_normal((_SAMPLED_ROWS, _SAMPLED_POINTS, model.states))
    return record.seconds[rows, None], mean + np.sqrt(variances) * normals
