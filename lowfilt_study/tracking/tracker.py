"""One filter on one table: the noise, the estimates, and what to say about them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lowfilt_study.errors import InputError, RunError
from lowfilt_study.filters.contract import Follower, Recursion
from lowfilt_study.filters.ekf import ExtendedKalman
from lowfilt_study.model.symbolic import Model
from lowfilt_study.spec.nodes import counted
from lowfilt_study.spec.study import Spec
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.choice import choose_filter, only_case
from lowfilt_study.tracking.followers import follower_estimates
from lowfilt_study.tracking.noise import NoiseEstimate, estimate_noise
from lowfilt_study.tracking.recorded import Estimates, Sensor, sensor_for, typical_spacings
from lowfilt_study.tracking.recursions import RecursionDriver
from lowfilt_study.tracking.substeps import substeps_after
from lowfilt_study.tracking.verdict import Fit, doubts, judge

# Variances and their products must stay within the range of a float.
_LARGEST_NOISE = 1e100


@dataclass(frozen=True)
class Tracked:
    model: Model
    record: Measurements
    sensor: Sensor
    estimates: Estimates
    fits: bool | None
    summary: tuple[str, ...]


def column_names(model: Model) -> list[str]:
    return ["time", *model.state_names, *(f"{name}_std" for name in model.state_names)]


class Tracker:
    """Refuses what it can before the table is read."""

    def __init__(
        self, spec: Spec, columns: int, noise_std: float | Sequence[float] | None, name: str | None
    ) -> None:
        self._case, self._seed = only_case(spec), spec.seed
        self._chosen = choose_filter(spec, self._case, name)
        model = self._case.model
        names = column_names(model)
        if clash := next((name for name in names if names.count(name) > 1), None):
            raise InputError(
                f"{spec.place('model.state')}: the state {clash} has the name of another's "
                "standard deviation. Rename it."
            )
        if columns != model.observations:
            raise InputError(
                f"{spec.place('model.observation')}: the model has "
                f"{counted(model.observations, 'observation')}, and --value names "
                f"{counted(columns, 'column')}. Name one column for each, in the same order."
            )
        self._noise_std = None if noise_std is None else _one_per_column(noise_std, columns)

    def run(self, record: Measurements) -> Tracked:
        model, spacings = self._case.model, typical_spacings(record)
        noise_std, estimated = self._noise_std, None
        if noise_std is None:
            estimated = estimate_noise(self._case, record, spacings)
            noise_std = tuple(each.std for each in estimated)
        sensor = sensor_for(self._case, noise_std, spacings)
        estimates, fit = self._filter(record, sensor)
        summary = (
            f"{self._chosen} on {counted(len(record.seconds), 'row')} of {record.source}.",
            *_noise_lines(record, sensor, estimated),
            *fit.lines,
        )
        return Tracked(model, record, sensor, estimates, fit.fits, summary)

    def _filter(self, record: Measurements, sensor: Sensor) -> tuple[Estimates, Fit]:
        form = self._chosen.filter.form
        if isinstance(form, Recursion) and form.follows_its_mean:
            own = RecursionDriver(form, sensor).estimates(record, sensor)
            if form.adapts_to_start and own.innovations is not None:
                return own, self._judged(record, own)
            ekf, fit = self._judged_by_ekf(record, sensor)
        else:
            ekf, fit = self._judged_by_ekf(record, sensor)
            substeps = substeps_after(form.model, record, sensor, ekf)
            if isinstance(form, Recursion):
                own = RecursionDriver(form, sensor).estimates(record, sensor, substeps)
            else:
                assert isinstance(form, Follower)
                own = follower_estimates(form, record, sensor, substeps, self._seed)
        return own, Fit(fit.fits, [*fit.lines, *doubts(record, own, ekf)])

    def _judged_by_ekf(self, record: Measurements, sensor: Sensor) -> tuple[Estimates | None, Fit]:
        try:
            ekf = RecursionDriver(ExtendedKalman(self._case.model, ()), sensor).estimates(
                record, sensor
            )
        except RunError:
            return None, Fit(None, ["The fit is not judged: that takes the EKF, which fails here."])
        return ekf, self._judged(record, ekf)

    def _judged(self, record: Measurements, ekf: Estimates) -> Fit:
        assert ekf.innovations is not None
        return judge(record, ekf.innovations, self._case.model)


def _one_per_column(noise_std: float | Sequence[float], columns: int) -> tuple[float, ...]:
    given = np.atleast_1d(np.asarray(noise_std, dtype=object)).tolist()
    for std in given:
        if not (isinstance(std, Real) and 1 / _LARGEST_NOISE <= float(std) <= _LARGEST_NOISE):
            raise InputError(
                f"--noise-std is {std!r}. Give one measurement's standard deviation, from "
                f"{1 / _LARGEST_NOISE:g} to {_LARGEST_NOISE:g}, or leave it out for an estimate."
            )
    if len(given) not in (1, columns):
        raise InputError(
            f"--noise-std has {counted(len(given), 'value')} for {counted(columns, 'column')}. "
            "Give one for all, or one for each --value."
        )
    return tuple(map(float, given * (columns // len(given))))


def _noise_lines(
    record: Measurements, sensor: Sensor, estimated: list[NoiseEstimate] | None
) -> Iterator[str]:
    for column, name in enumerate(record.columns):
        origin = "as given"
        if estimated is not None:
            _, low, high, count = estimated[column]
            origin = f"estimated from {count} measurements (95%: {low:.3g} to {high:.3g})"
            if low == 0:
                origin = (
                    "estimated as the most that the data allow. The model's diffusion alone "
                    "explains their scatter, so give --noise-std if you know it"
                )
        yield f"Noise of {name!r}: standard deviation {sensor.noise_std[column]:.6g}, {origin}."
    spacings = ", ".join(f"{spacing:.4g}" for spacing in dict.fromkeys(sensor.spacings))
    level = "" if math.isnan(sensor.epsilon) else f", so eps = {sensor.epsilon:.4g}"
    yield f"Measurements are typically {spacings} apart{level}."
