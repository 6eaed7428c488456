"""The posterior Cramér–Rao bound (Tichavský, Muravchik and Nehorai, 1998).

It is Kalman's recursion with each coefficient averaged over the signal's paths. Where the motion's
slope F differs from path to path, E[(F − EF)ᵀ Q⁻¹ (F − EF)] is added to the information.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lowfilt_study.kernels.algebra import vector
from lowfilt_study.model.clock import Clock
from lowfilt_study.model.evaluation import at_epsilon
from lowfilt_study.model.first_law import FirstLaw
from lowfilt_study.model.functions import Flat, choose
from lowfilt_study.model.scheme import Scheme
from lowfilt_study.model.symbolic import Model
from lowfilt_study.theory import riccati
from lowfilt_study.theory.pilot import Floats, Pilot
from lowfilt_study.theory.riccati import Linearised

# The expectations are over so many paths. Each group is left out in turn, to show their noise.
PATHS, GROUPS = 2048, 16
# The signal's step, in its own time scales; and the most that are taken.
_STEP, MOST_STEPS = 0.05, 50_000
_FEWEST_STEPS, _AT_THE_START = 256, 128
# Coefficients are held for so many steps at a time.
_CHUNK = 64


class Bound(NamedTuple):
    times: Floats
    # (times, 1 + GROUPS, n): from all the paths, and without each group.
    variances: Floats
    # Their means over the counted time.
    means: Floats


def undefined_because(model: Model, epsilon: float, pilot: Pilot, horizon: float) -> str:
    noise = model.along(model.diffusion, *pilot.thinned(16, 1), epsilon)
    sizes = np.linalg.norm(noise, axis=-1, keepdims=True)
    rank = np.linalg.matrix_rank(noise / np.where(sizes > 0, sizes, 1.0)).min()
    motion = model.recurrence.formulas if model.recurrence else model.drift
    jumps = (
        each for formulas in (motion, model.observation) for each in formulas.atoms(Flat, choose)
    )
    for is_so, reason in (
        (
            not model.has_gaussian_noises or model.initial_laws or model.is_perfectly_observed,
            "it needs Gaussian noises and a Gaussian start",
        ),
        (
            model.has_shared_noise or model.depends_on_state(model.diffusion),
            "it needs a noise of the motion that depends on neither the state nor the sensor",
        ),
        (model.depends_on_state(*jumps), "it needs formulas without jumps in the state"),
        (
            not model.has_linear_motion and rank < model.states,
            "under a nonlinear motion it needs noise on every state",
        ),
        (model.angles, "it does not hold for an error that goes round a circle"),
        (set(model.multiples) - {1}, "it needs one interval for all the sensors"),
        (pilot.blow_up is not None, "the signal blows up"),
        (
            horizon > MOST_STEPS * _longest_step(model, epsilon, pilot.signal_rate),
            f"the signal would need over {MOST_STEPS:,} steps to reach the horizon",
        ),
    ):
        if is_so:
            return reason
    return ""


def _is_constant(model: Model) -> bool:
    return model.is_linear and not model.timed_coefficients


def _longest_step(model: Model, epsilon: float, signal_rate: float) -> float:
    if model.recurrence:
        return at_epsilon(model.recurrence.interval, epsilon)
    return _STEP / signal_rate if signal_rate and not _is_constant(model) else math.inf


@lru_cache(maxsize=64)
def cramer_rao(
    model: Model, epsilon: float, clock: Clock, signal_rate: float, rate: float
) -> Bound:
    """`rate` is the fastest at which the best filter changes."""
    # Time goes in ticks, at each of which errors are read.
    tick, longest = clock.step * (clock.interval or 1), _longest_step(model, epsilon, signal_rate)
    ends = clock.reading_times(np.array([clock.counted[0], clock.counted[-1], clock.steps - 1]))
    first, last, end = (ends / tick + 1e-6).astype(np.int64).tolist()
    even = np.linspace(0, end, min(end, max(_FEWEST_STEPS, math.ceil(end * tick / longest))) + 1)
    ticks = np.unique(np.r_[even, np.geomspace(1, end, _AT_THE_START), first, last].round())
    parts = max(math.ceil(tick / longest - 1e-9), 1)
    times = (
        np.interp(np.arange((len(ticks) - 1) * parts + 1) / parts, range(len(ticks)), ticks) * tick
    )
    readings = np.zeros(len(times) - 1)
    readings[parts - 1 :: parts] = np.diff(ticks)
    found = [
        np.broadcast_to(model.initial_law(epsilon)[1], (1 + GROUPS, model.states, model.states))
    ]
    for transition, noise, information in _maps(model, epsilon, times, readings, tick, rate):
        damped = np.linalg.solve(np.eye(model.states) + found[-1] @ information, found[-1])
        found.append(transition @ damped @ transition.mT + noise)
    variances = np.diagonal(found[::parts], axis1=2, axis2=3)
    is_counted = (first <= ticks) & (ticks <= last)
    counted = variances[is_counted]
    total = np.trapezoid(counted, ticks[is_counted], axis=0) + (counted[0] + counted[-1]) / 2
    return Bound(ticks * tick, variances, total / (last - first + 1))


def _maps(
    model: Model, epsilon: float, times: Floats, readings: Floats, tick: float, rate: float
) -> Iterator[tuple[Floats, ...]]:
    """From each time to the next, with so many readings on the way."""
    averages = _averages(model, epsilon, times)
    held = [next(averages)]
    for start in range(0, len(readings), _CHUNK):
        counts = readings[start : start + _CHUNK]
        held = [held[-1], *(next(averages) for _ in counts)]
        before, after = np.stack(held[:-1], axis=1), np.stack(held[1:], axis=1)
        drift, noise, spread, sensor = before if model.recurrence else (before + after) / 2
        each = np.diff(times[start : start + _CHUNK + 1])[:, None, None, None]
        if model.measured_every is None:
            rates = Linearised(drift * each, noise * each, (spread + sensor) * each)
            yield from zip(*riccati.flow(rates, 1.0, rate * each.max()), strict=True)
            continue
        column = counts[:, None, None, None]
        each, rest = each / np.maximum(column, 1), riccati.no_change(drift)
        rates = Linearised(drift * each, noise * each, spread * each)
        if model.recurrence:
            motion = rates._replace(drift=rest.drift + rates.drift)
        else:
            motion = riccati.flow(rates, 1.0, rate * each.max())
        read = np.where(column > 1, sensor, after[3] * column) * tick
        cycle = riccati.then(motion, rest._replace(information=read))
        yield from zip(*riccati.repeated(cycle, np.maximum(counts, 1)), strict=True)


def _averages(model: Model, epsilon: float, times: Floats) -> Iterator[Floats]:
    """At each time: the drift's slope, the noise, and the information of the motion and sensor."""
    random, first = np.random.default_rng(2), FirstLaw.of(model, epsilon)
    paths = GROUPS if model.is_linear else PATHS
    states = first.points(random.standard_normal((first.draws, paths))).T

    def means(values: Floats) -> Floats:
        groups = values.reshape(GROUPS, -1, *values.shape[1:]).mean(axis=1)
        whole = groups.mean(axis=0, keepdims=True)
        return np.concatenate([whole, whole + (whole - groups) / (GROUPS - 1)])

    for t, dt in zip(times.tolist(), np.diff(times, append=times[-1]).tolist(), strict=True):
        slope, noise, sensor = riccati.linearise(model, epsilon, np.array(t), states)
        spread = np.zeros_like(drift := means(slope))
        if not model.has_linear_motion:
            precision, apart = np.linalg.inv(noise[0]), slope - drift[0]
            shift = drift - drift[0]
            spread = means(apart.mT @ precision @ apart) - shift.mT @ precision @ shift
        yield np.array([drift, means(noise), spread, means(sensor)])
        if not model.is_linear:
            noises = vector(random.standard_normal((model.noise_count, paths)))
            moved = Scheme(model, epsilon, dt).span(t).move(vector(states.T), noises)
            states = np.column_stack([np.broadcast_to(each, paths) for each in moved])
