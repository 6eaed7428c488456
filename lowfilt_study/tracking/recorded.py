"""What a row of a table is to a filter: h(X) at one instant, plus noise of standard deviation S.

Such a measurement every Δ is the channel dY = h dt + S√Δ dB, which gives `eps` its value.
"""

import math
from typing import NamedTuple

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model.scheme import SampledScheme
from lowfilt_study.model.symbolic import EPS, Model, evaluate
from lowfilt_study.spec.study import NO_EPSILON, Case
from lowfilt_study.tables import Measurements

_LOG_EPSILONS = np.linspace(-100.0, 100.0, 801)


class Sensor(NamedTuple):
    """For each column, S and the typical Δ; and the `eps` that they stand for, or NaN."""

    noise_std: tuple[float, ...]
    spacings: tuple[float, ...]
    epsilon: float

    def scheme(self, model: Model) -> SampledScheme:
        return SampledScheme(model, self.epsilon, min(self.spacings), self.noise_std, self.spacings)


class Estimates(NamedTuple):
    """A filter's answer for each row."""

    # (rows, n)
    means: Floats
    variances: Floats
    # (rows, d), over their predicted standard deviations; NaN without a measurement.
    innovations: Floats | None = None
    # (rows, n), from a filter that knows its numerical error.
    own_errors: Floats | None = None


def gaps_after(record: Measurements) -> Floats:
    return np.diff(record.seconds, append=record.seconds[-1])


def typical_spacings(record: Measurements) -> tuple[float, ...]:
    """The median time between a column's measurements; failing that between rows, or 1."""

    def median_gap(times: Floats, otherwise: float) -> float:
        gaps = np.diff(times)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else otherwise

    of_rows = median_gap(record.seconds, 1.0)
    return tuple(median_gap(record.seconds[~np.isnan(z)], of_rows) for z in record.values.T)


def sensor_for(case: Case, noise_std: tuple[float, ...], spacings: tuple[float, ...]) -> Sensor:
    model = case.model
    if model.observation_noise.has(EPS):
        epsilon = _solve_epsilon(model, np.array(noise_std) * np.sqrt(spacings))
    else:
        epsilon = math.nan if case.epsilons == (NO_EPSILON,) else case.epsilons[0]
    if math.isnan(epsilon) and model.uses_epsilon:
        raise without_epsilon("the model")
    return Sensor(noise_std, spacings, epsilon)


def without_epsilon(user: str) -> InputError:
    return InputError(
        f"{user} uses eps, and no eps makes observation_noise equal to S√Δ, the measurements' "
        "standard deviation times the root of their spacing. Write a number in place of eps, or "
        "leave observation_noise out."
    )


def _solve_epsilon(model: Model, channels: Floats) -> float:
    """The smallest ε that gives these channels' noises, in the geometric mean if they disagree."""

    def excess(logs: Floats) -> Scalar:
        with np.errstate(all="ignore"):
            return sum(
                np.log(np.abs(evaluate(noise, {EPS: np.exp(logs)})) / channel)
                for noise, channel in zip(model.observation_noise, channels, strict=True)
                if noise.has(EPS)
            )

    logs = _LOG_EPSILONS
    for _ in range(7):
        signs = np.sign(excess(logs))
        crossings = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
        if not crossings.size:
            return math.nan
        logs = np.linspace(logs[crossings[0]], logs[crossings[0] + 1], 101)
    return float(f"{math.exp(logs[0]):.13g}")
