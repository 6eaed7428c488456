"""What to say of a filter's pass over a table."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.model.evaluation import EPS, at_epsilon
from lowfilt_study.model.sensor import spanning_turns
from lowfilt_study.model.symbolic import Model
from lowfilt_study.spec.nodes import counted
from lowfilt_study.spec.study import Case
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.bindings import Bindings
from lowfilt_study.tracking.choice import Chosen
from lowfilt_study.tracking.filtering import Filtered
from lowfilt_study.tracking.fitting import Fitting
from lowfilt_study.tracking.noise import NoiseEstimate
from lowfilt_study.tracking.recorded import Estimates, Log, Sensor

_MOST_LISTED = 50
# Seconds since 1970 have been beyond this since 1973, and few models mean such a `t`.
_EPOCH = 1e8


class Pass(NamedTuple):
    """With what was learnt from the table for it."""

    case: Case
    chosen: Chosen
    log: Log
    sensor: Sensor
    found: Filtered
    fitting: Fitting | None = None
    estimated: list[NoiseEstimate] | None = None


def summary_of(done: Pass, bindings: Bindings, gate: float) -> tuple[str, ...]:
    case, chosen, log, sensor, found, fitting, _ = done
    table, model = log.table, case.model
    tracks = f", as {counted(len(log.spans), 'track')} by {table.by!r}" if table.by else ""
    return (
        f"{chosen} on {counted(len(log), 'row')} of {table.source}{tracks}.",
        *table.notes,
        *(_fit_lines(fitting, table) if fitting else ()),
        *(() if model.reading_laws else _noise_lines(done, bindings)),
        *_gate_lines(log, found.skipped, gate),
        *found.on_likelihood,
        *_turn_lines(model, log, found.estimates, sensor.epsilon),
        *found.fit.lines,
        *_time_lines(table, model, found.fit.fits),
    )


def _noise_lines(done: Pass, bindings: Bindings) -> Iterator[str]:
    table, sensor, estimated = done.log.table, done.sensor, done.estimated
    for column, name in enumerate(table.columns if estimated or bindings.noises else ()):
        size, origin = f"{sensor.noise_std[column]:.6g}", "as given"
        if estimated is not None:
            _, low, high, count = estimated[column]
            origin = f"estimated from {count} measurements (95%: {low:.3g} to {high:.3g})"
            if low == 0:
                origin = (
                    "estimated as the most that the data allow. The model's diffusion alone "
                    "explains their scatter, so give --noise-std if you know it"
                )
        elif isinstance(source := bindings.noises[column], str):
            what = "column" if source in table.numbers else "formula"
            size, origin = f"from the {what} {source!r}", f"typically {size}"
        yield f"Noise of {name!r}: standard deviation {size}, {origin}."
    if estimated is not None and (own := _noise_in_spec(done.case, sensor)):
        yield (
            "The spec gives a noise too, which this estimate replaces. To use the spec's, "
            f"give --noise-std {' '.join(f'{std:.6g}' for std in own)}."
        )
    spacings = ", ".join(f"{spacing:.4g}" for spacing in dict.fromkeys(sensor.spacings))
    level = "" if math.isnan(sensor.epsilon) else f", so eps = {sensor.epsilon:.4g}"
    yield f"Measurements are typically {spacings} apart{level}."


def _noise_in_spec(case: Case, sensor: Sensor) -> list[float]:
    """One measurement's standard deviations, if the spec settles them."""
    model, (epsilon, *others) = case.model, case.epsilons
    if model.observation_noise.has(EPS) and (others or not epsilon):
        return []
    if model.measured_every is not None:
        return list(model.measurement_std(epsilon or 1.0))
    pairs = zip(model.observation_noise, sensor.spacings, strict=True)
    return [at_epsilon(noise, epsilon) / math.sqrt(spacing) for noise, spacing in pairs]


def _gate_lines(log: Log, skipped: NDArray[np.bool_], gate: float) -> Iterator[str]:
    for name, flags in zip(log.table.columns, skipped.T, strict=True):
        if gate < math.inf:
            rows = np.sort(log.order[flags])
            places = [
                log.table.place(row).removeprefix(f"{log.table.source}, ")
                for row in rows[:_MOST_LISTED].tolist()
            ]
            listed = ", ".join(places) + (" and others" if len(rows) > _MOST_LISTED else "")
            yield (
                f"The gate at {gate:g} standard deviations skipped "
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
