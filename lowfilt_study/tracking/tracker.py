"""One filter on one table: the noise, the estimates, and what to say about them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.errors import InputError
from lowfilt_study.filters.contract import Follower, Misfit
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.evaluation import EPS, at_epsilon
from lowfilt_study.model.sensor import spanning_turns
from lowfilt_study.model.symbolic import Model
from lowfilt_study.spec.nodes import counted
from lowfilt_study.spec.study import Case, Spec
from lowfilt_study.tables import Measurements
from lowfilt_study.tables.dialect import as_texts
from lowfilt_study.tracking import request
from lowfilt_study.tracking.bindings import Bindings, InputsLike, NoiseLike
from lowfilt_study.tracking.choice import choose_filter, only_case
from lowfilt_study.tracking.faults import FEWEST
from lowfilt_study.tracking.filtering import Filtered, Filtering
from lowfilt_study.tracking.fitting import (
    Fitted,
    Fitting,
    checked_names,
    fit_parameters,
    with_values,
)
from lowfilt_study.tracking.noise import NoiseEstimate, estimate_noise, rescaled, roughness
from lowfilt_study.tracking.recorded import (
    Estimates,
    Log,
    Sensor,
    sensor_for,
    typical_spacings,
)

# Each of these rounds shrinks the noise's error several times over.
_MOST_ROUNDS = 6
_MOST_LISTED = 50
# Seconds since 1970 have been beyond this since 1973, and few models mean such a `t`.
_EPOCH = 1e8


@dataclass(frozen=True)
class Tracked:
    """Its arrays have a row for each of the table's."""

    model: Model
    record: Measurements
    sensor: Sensor
    means: Floats
    variances: Floats
    skipped: NDArray[np.bool_]
    fits: bool | None
    summary: tuple[str, ...]
    log_likelihood: float | None
    fitted: Mapping[str, Fitted]


def column_names(model: Model) -> list[str]:
    return ["time", *model.state_names, *(f"{name}_std" for name in model.state_names)]


class Tracker:
    """Refuses what it can before the table is read."""

    def __init__(
        self, spec: Spec, values: Sequence[str], *, noise_std: NoiseLike, name: str | None,
        gate: float | None, inputs: InputsLike, held: str | Sequence[str],
        fit: str | Sequence[str],
    ) -> None:  # fmt: skip
        self._spec, self._case = spec, only_case(spec)
        self._chosen, self._gate = choose_filter(spec, self._case, name), request.checked_gate(gate)
        self._to_fit = checked_names(spec, as_texts(fit))
        model, columns = self._case.model, len(values)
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
        if model.reading_laws and noise_std is not None:
            raise InputError(
                f"{spec.place('model.measurements.law')}: the readings' law has its own noise, so "
                "--noise-std has no place. Leave it out."
            )
        self.bindings = Bindings(self._case, values, noise_std, inputs, held)
        self._is_noise_known = bool(model.reading_laws or self.bindings.noises)

    def run(self, table: Measurements) -> Tracked:
        model, estimated, fitting = self._case.model, None, None
        if table.by in column_names(model):
            raise InputError(
                f"{table.source}: the column {table.by!r} of --by has the name of a column of the "
                "estimates. Rename it, or the state."
            )
        request.check_readings(table, self._chosen.filter.belief)
        log = self.bindings.log(table)
        spacings = typical_spacings(log)
        if self._to_fit:
            fitting, log, sensor, found = self._with_fitted_parameters(log, spacings)
            model = self._case.model
        elif self._is_noise_known:
            log, sensor = self._readings(log, spacings, self._case)
            found = self._filter(log, sensor)
        else:
            estimated, sensor, found = self._with_estimated_noise(log, spacings)
        tracks = f", as {counted(len(log.spans), 'track')} by {table.by!r}" if table.by else ""
        summary = (
            f"{self._chosen} on {counted(len(log), 'row')} of {table.source}{tracks}.",
            *table.notes,
            *(_fit_lines(fitting, table) if fitting else ()),
            *(() if model.reading_laws else self._noise_lines(table, sensor, estimated)),
            *self._gate_lines(log, found.skipped),
            *found.on_likelihood,
            *_turn_lines(model, log, found.estimates, sensor.epsilon),
            *found.fit.lines,
            *_time_lines(table, model, found.fit.fits),
        )
        back = np.argsort(log.order) if table.by else slice(None)
        means, variances = (
            _on_one_turn(found.estimates.means, model, log),
            found.estimates.variances,
        )
        return Tracked(
            model,
            table,
            sensor,
            means[back],
            variances[back],
            found.skipped[back],
            found.fit.fits,
            summary,
            found.log_likelihood,
            fitting.parameters if fitting else {},
        )

    def _readings(
        self, log: Log, spacings: tuple[float, ...], case: Case, noise_std: tuple[float, ...] = ()
    ) -> tuple[Log, Sensor]:
        """`noise_std` is needed unless the noise is known."""
        if case.model.reading_laws:
            noise_std = case.model.measurement_std(case.epsilons[0])
        elif self.bindings.noises:
            log, noise_std = self.bindings.with_noise(log, case)
        return log, sensor_for(case, noise_std, spacings)

    def _with_fitted_parameters(
        self, log: Log, spacings: tuple[float, ...]
    ) -> tuple[Fitting, Log, Sensor, Filtered]:
        """From here on the tracker has the fitted model. What the gate skips is left out."""
        columns = [values[~np.isnan(values)] for values in log.values.T]
        if (fewest := min(map(len, columns))) < FEWEST:
            raise InputError(
                f"{log.table.source}: a column has only {counted(fewest, 'measurement')}, and "
                f"--fit needs {FEWEST}. Give a longer table."
            )
        noises = () if self._is_noise_known else tuple(map(roughness, columns))
        skipped = np.zeros(log.values.shape, bool)
        for _ in range(_MOST_ROUNDS):
            readings = partial(self._readings, log.without(skipped), spacings)
            fitting = fit_parameters(self._spec, self._to_fit, noises, self._chosen.kind, readings)
            values = {name: each.value for name, each in fitting.parameters.items()}
            noises = tuple(each.value for each in fitting.noises)
            self._spec = with_values(self._spec, values)
            self._case = self._spec.cases[0]
            self._chosen = choose_filter(self._spec, self._case, self._chosen.name)
            weighed, sensor = self._readings(log, spacings, self._case, noises)
            found, was_skipped = self._filter(weighed, sensor), skipped
            if np.array_equal(skipped := found.skipped, was_skipped):
                break
        return fitting, weighed, sensor, found

    def _filter(self, log: Log, sensor: Sensor) -> Filtered:
        chosen = self._chosen.filter
        pairs = zip(chosen.model.observation_noise, self._case.model.observation_noise, strict=True)
        # A filter that assumes another noise misjudges every measurement by that factor.
        misjudged = [at_epsilon(assumed / true, sensor.epsilon) for assumed, true in pairs]
        believed = sensor._replace(noise_std=tuple((np.abs(misjudged) * sensor.noise_std).tolist()))
        if chosen.model.reading_laws:
            believed = sensor._replace(noise_std=chosen.model.measurement_std(sensor.epsilon))
        try:
            return Filtering(log, believed, self._spec.seed, self._gate)(chosen)
        except Misfit as misfit:
            name = self._chosen.name
            place = self._spec.place(f"filters.{name}")
            raise InputError(f"{place}: the filter {name!r} cannot run: {misfit}") from None

    def _with_estimated_noise(
        self, log: Log, spacings: tuple[float, ...]
    ) -> tuple[list[NoiseEstimate], Sensor, Filtered]:
        """Wrong readings inflate the estimate, and so does an EKF that is lost."""
        case, chosen = self._case, self._chosen.filter
        estimated, skipped = estimate_noise(case, log, spacings), np.zeros(log.values.shape, bool)
        for _ in range(_MOST_ROUNDS):
            sensor = sensor_for(case, tuple(each.std for each in estimated), spacings)
            result = estimated, sensor, (found := self._filter(log, sensor))
            if not np.array_equal(found.skipped, skipped):
                skipped = found.skipped
                estimated = estimate_noise(case, log.without(skipped), spacings)
                continue
            is_better_judge = (
                found.is_own_judge
                and isinstance(chosen.form, Follower)
                and not chosen.model.is_linear
                and not chosen.has_other_model
            )
            if found.fit.fits is not False or not is_better_judge:
                break
            if (estimated := rescaled(log, estimated, found.estimates)) == result[0]:
                break
        return result

    def _noise_lines(
        self, table: Measurements, sensor: Sensor, estimated: list[NoiseEstimate] | None
    ) -> Iterator[str]:
        for column, name in enumerate(table.columns if estimated or self._is_noise_known else ()):
            size, origin = f"{sensor.noise_std[column]:.6g}", "as given"
            if estimated is not None:
                _, low, high, count = estimated[column]
                origin = f"estimated from {count} measurements (95%: {low:.3g} to {high:.3g})"
                if low == 0:
                    origin = (
                        "estimated as the most that the data allow. The model's diffusion alone "
                        "explains their scatter, so give --noise-std if you know it"
                    )
            elif isinstance(source := self.bindings.noises[column], str):
                what = "column" if source in table.numbers else "formula"
                size, origin = f"from the {what} {source!r}", f"typically {size}"
            yield f"Noise of {name!r}: standard deviation {size}, {origin}."
        if estimated is not None and (own := self._noise_in_spec(sensor)):
            yield (
                "The spec gives a noise too, which this estimate replaces. To use the spec's, "
                f"give --noise-std {' '.join(f'{std:.6g}' for std in own)}."
            )
        spacings = ", ".join(f"{spacing:.4g}" for spacing in dict.fromkeys(sensor.spacings))
        level = "" if math.isnan(sensor.epsilon) else f", so eps = {sensor.epsilon:.4g}"
        yield f"Measurements are typically {spacings} apart{level}."

    def _noise_in_spec(self, sensor: Sensor) -> list[float]:
        """One measurement's standard deviations, if the spec settles them."""
        model, (epsilon, *others) = self._case.model, self._case.epsilons
        if model.observation_noise.has(EPS) and (others or not epsilon):
            return []
        if model.measured_every is not None:
            return list(model.measurement_std(epsilon or 1.0))
        pairs = zip(model.observation_noise, sensor.spacings, strict=True)
        return [at_epsilon(noise, epsilon) / math.sqrt(spacing) for noise, spacing in pairs]

    def _gate_lines(self, log: Log, skipped: NDArray[np.bool_]) -> Iterator[str]:
        for name, flags in zip(log.table.columns, skipped.T, strict=True):
            if self._gate < math.inf:
                rows = np.sort(log.order[flags])
                places = [
                    log.table.place(row).removeprefix(f"{log.table.source}, ")
                    for row in rows[:_MOST_LISTED].tolist()
                ]
                listed = ", ".join(places) + (" and others" if len(rows) > _MOST_LISTED else "")
                yield (
                    f"The gate at {self._gate:g} standard deviations skipped "
                    f"{counted(len(rows), 'measurement')} of {name!r}{': ' * bool(places)}{listed}."
                )


def _fit_lines(fitting: Fitting, table: Measurements) -> Iterator[str]:
    yield f"Fitted by the greatest likelihood {fitting.method}:"
    yield from (f"  {name} = {each}" for name, each in fitting.parameters.items())
    for name, each in zip(table.columns, fitting.noises, strict=False):
        yield f"  Noise of {name!r}: standard deviation {each}"
    flags = [f"--set {name}={each.value:.6g}" for name, each in fitting.parameters.items()]
    flags += ["--noise-std"] * bool(fitting.noises) + [f"{s.value:.6g}" for s in fitting.noises]
    yield f"To use these again, give {' '.join(flags)}."


def _on_one_turn(means: Floats, model: Model, log: Log) -> Floats:
    """An angle is given from 0, unless its readings, or else its initial mean, go below that."""
    means = means.copy()
    for index, period in model.angles:
        read = log.values[:, [each == model.symbols[index] for each in model.observation]]
        first = at_epsilon(model.initial_mean[index], 1.0)
        is_signed = (
            np.nanmin(read, initial=0.0) < -period / 16 if read.size else first < 0 or period < 7
        )
        means[:, index] = (
            means[:, index] + is_signed * period / 2
        ) % period - is_signed * period / 2
    return means


def _turn_lines(model: Model, log: Log, found: Estimates, epsilon: float) -> Iterator[str]:
    """A Gaussian filter is sure of its turn just after a reading, so the gaps count too."""
    if not any(model.periods):
        return
    noise = model.along(model.noise_columns, log.seconds, found.means, epsilon, list(log.inputs.T))
    before = np.nan_to_num(found.variances) + (noise**2).sum(axis=-1) * log.gaps_after[:, None]
    if message := spanning_turns(model, np.sqrt(before.max(axis=0))):
        yield f"At times {message}."


def _time_lines(table: Measurements, model: Model, fits: bool | None) -> Iterator[str]:
    if fits is False and any("--time-unit" in note for note in table.notes):
        yield "  Before any of that, see whether the times need --time-unit."
    if model.timed_coefficients and table.seconds[0] > _EPOCH:
        yield (
            f"The model uses t, which starts at {table.seconds[0]:.10g}. To count it from the "
            "first row, give --time-origin first."
        )
