"""The step and the burn-in of each level, with what the pilot paths foresee."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.filters.contract import OwnRates
from lowfilt_study.model.clock import Clock
from lowfilt_study.model.sensor import SHORTEST_PERIOD
from lowfilt_study.model.symbolic import EPS, Model, at_epsilon
from lowfilt_study.results.record import Note
from lowfilt_study.spec.study import NO_EPSILON, Case, Spec
from lowfilt_study.theory import conditions, riccati
from lowfilt_study.theory.later_law import LaterLaw, later_law
from lowfilt_study.theory.observability import has_fold, remembered_states
from lowfilt_study.theory.pilot import Floats, Pilot, fly_pilot, has_rare_moments, pulse_rate
from lowfilt_study.theory.prediction import BestErrors, Prediction
from lowfilt_study.theory.windows import Windows, plan_windows

# As shares of the fastest time scale of the filter, and of the signal. Either leaves a bias of
# about 0.1% on the linear example.
_FILTER_STEP, _SIGNAL_STEP = 0.2, 0.1
# Of a filter's own states. A variance moves twice as fast as its mean, so this asks no more of a
# Kalman filter written as equations than of the built-in one.
_OWN_STEP = 0.45
# Between two sharp measurements. The variance that the noise adds is then right to 0.1%.
_STEPS_FOR_NOISE = 16
# An interval of this many of its own time scales is where a Kalman–Bucy filter turns unstable.
_SLOW_READINGS = 4.0
# So that the window's average is within 1% even where nothing else limits the step.
_FEWEST_STEPS, _FEWEST_PERFECT_STEPS = 200, 1000
# At this multiple of the default step, the linear example's errors are nearly 1% off.
_TOO_COARSE = 2.5
# A unit in a double's last place.
_ROUNDING = 2.0**-52


@dataclass(frozen=True, kw_only=True)
class Setting:
    epsilon: float
    horizon: float
    burn_in: float
    until: float
    clock: Clock
    # The filter's shortest; None for a perfect observation.
    time_scale: float | None
    # The shortest of the states that a filter has of its own, once they have settled.
    own_time_scale: float | None
    # Whether the best filter forgets its start within the horizon, and the states in which no
    # filter ever does.
    forgets: bool
    remembered: tuple[str, ...]
    # The other states whose start it has not forgotten by the middle of the window.
    slow_states: tuple[str, ...]
    # Whether the pilot paths found the whole horizon free of trouble, in a model without `t`.
    is_foreseen: bool
    prediction: Prediction
    # For each component: the order of the best error (NaN if unknown), and what rounding adds.
    rough_errors: tuple[float, ...]
    rounding: tuple[float, ...]
    notes: tuple[Note, ...]
    # Where they would save work, whether or not the spec asks for them.
    windows: Windows | None
    # If the horizon shrinks with ε.
    later: LaterLaw | None

    def steps(self, with_windows: bool) -> float:
        """Of one path, as first planned."""
        if not (with_windows and self.windows):
            return float(self.clock.steps)
        return (
            self.windows.count * self.windows.clock(self.clock, False).steps
            + self.until / self.windows.long_step
        )


def plan_settings(spec: Spec) -> Iterator[list[Setting]]:
    """The settings of each case's levels. Refuses a study that cannot be run or is too long."""
    if spec.cases[0].horizon is None:
        raise InputError(f"{spec.source}: the key `horizon` is missing. Say how long a path lasts.")
    total = 0.0
    for case in spec.cases:
        _require_epsilon(spec, case)
        settings: list[Setting] = []
        for epsilon in reversed(case.epsilons):
            with np.errstate(all="ignore"):
                setting = level_setting(case, epsilon)
            settings.insert(0, setting)
            total += setting.steps(spec.windows) * spec.paths
            if total > spec.max_steps:
                shorter = "Shorten the horizon, for instance to 200*sqrt(eps)"
                if setting.windows and not spec.windows:
                    shorter = "Give `windows: true` to filter only short stretches of each path"
                elif spec.windows and not setting.windows:
                    shorter = (
                        "Windows cannot stand for this model's whole paths, since it has a long "
                        "memory or a brief event. Shorten the horizon, choose larger ε"
                    )
                raise InputError(
                    f"{spec.place('horizon')}: the study needs at least {total:.2g} steps, and the "
                    f"limit is {spec.max_steps:.2g} (at ε = {epsilon:g}, {spec.paths} paths of "
                    f"{setting.steps(spec.windows):.2g} steps). {shorter}, "
                    f"or raise the limit with --set max_steps={10 * total:.0e}."
                )
        yield settings


def refuse_inputs(spec: Spec) -> None:
    if names := spec.cases[0].model.input_names:
        raise InputError(
            f"{spec.place('model.inputs')}: inputs are columns of a table, and a simulated path "
            f"has none. Write {names[0]} as a formula in t wherever it is used, and leave `inputs` "
            "out."
        )


def _require_epsilon(spec: Spec, case: Case) -> None:
    model = case.model
    times = filter(None, (case.horizon, case.burn_in, case.until, case.step, model.measured_every))
    formulas = [*model.coefficients, model.initial_mean, model.initial_covariance, *times]
    if case.epsilons == (NO_EPSILON,) and any(formula.has(EPS) for formula in formulas):
        raise InputError(
            f"{spec.source}: the key `epsilon` is missing, and the study depends on eps (which is "
            "also the default observation_noise). Add, for instance, "
            "epsilon: {from: 1e-2, to: 1e-5, count: 4}."
        )


def pilot_for(case: Case, epsilon: float, horizon: float | None = None) -> Pilot:
    model = case.model
    signal = (*model.coefficients[:3], model.initial_mean, model.initial_covariance)
    # Levels share their pilot unless ε changes the signal.
    level = epsilon if any(formula.has(EPS) for formula in signal) else case.epsilons[0]
    return _shared_pilot(model, level, horizon or at_epsilon(case.horizon, epsilon))


_shared_pilot = lru_cache(maxsize=8)(fly_pilot)


def _until(case: Case, epsilon: float) -> float:
    return min(at_epsilon(time, epsilon) for time in (case.horizon, case.until) if time is not None)


def _later_law(case: Case, epsilon: float) -> LaterLaw | None:
    longest = _until(case, case.epsilons[0])
    if _until(case, case.epsilons[-1]) >= 0.999 * longest:
        return None

    def is_sound(pilot: Pilot) -> bool:
        """A short horizon may be meant to keep the signal from trouble that lies further on."""
        has_trouble = has_fold(case.model, epsilon, pilot) or any(_foreseen(case, epsilon, pilot))
        return not (case.model.timed_coefficients or has_trouble)

    return later_law(partial(pilot_for, case, epsilon), _until(case, epsilon), longest, is_sound)


def level_setting(case: Case, epsilon: float, burn_in: float | None = None) -> Setting:
    """`burn_in` takes the place of the spec's and of the default."""
    model, horizon = case.model, at_epsilon(case.horizon, epsilon)
    until = _until(case, epsilon)
    pilot, is_perfect = pilot_for(case, epsilon), model.is_perfectly_observed
    scales = None if is_perfect else riccati.time_scales(model, epsilon, pilot)
    fastest = scales.fastest_rate if scales else 0.0
    is_partial = pilot.blow_up is None and pilot.times[-1] < 0.999 * horizon
    if scales and is_partial and model.timed_coefficients:
        later = riccati.time_scales(model, epsilon, pilot.stretched(horizon))
        fastest = max(fastest, later.fastest_rate)
    pulses = pulse_rate(model, epsilon, pilot, horizon)
    own_rate = max(pilot.signal_rate, pulses)
    interval = model.measured_every and at_epsilon(model.measured_every, epsilon)
    of_filters = [rates for f in case.filters.values() if (rates := f.own_rates(epsilon, until))]
    of_states = max((rates.fastest / _OWN_STEP for rates in of_filters), default=0.0)
    rate = max(
        min(fastest / _FILTER_STEP, _STEPS_FOR_NOISE / interval if interval else math.inf),
        of_states,
        own_rate / _SIGNAL_STEP * (10 if is_perfect else 1),
        (_FEWEST_PERFECT_STEPS if is_perfect else _FEWEST_STEPS) / until,
    )
    # Two digits, so that the last bits of another machine's eigenvalues do not move the step.
    steps = math.ceil(min(horizon * float(f"{rate:.2g}"), 1e300) * (1 - 1e-12))
    step = natural_step = horizon / steps
    if case.step is not None:
        step = at_epsilon(case.step, epsilon)
        steps = max(round(min(horizon / step, 1e300)), 1)
    clock = Clock(step, steps + is_perfect, range(0), is_perfect)
    if interval:
        per_interval = math.ceil(min(interval / step, 1e300) * (1 - 1e-9))
        step, natural_step = interval / per_interval, min(natural_step, interval)
        steps = math.floor(min(horizon / interval, 1e300) * (1 + 1e-12)) * per_interval
        clock = Clock(step, steps + 1, range(0), True, per_interval)

    if burn_in is None and case.burn_in is not None:
        burn_in = at_epsilon(case.burn_in, epsilon)
    is_default, burn_in = burn_in is None, until / 4 if burn_in is None else burn_in
    best = None
    if scales and pilot.blow_up is None:
        best = BestErrors(model, epsilon, pilot, horizon, scales, pulses)
    unknown = np.full(model.states, np.nan)
    first_std = np.sqrt(np.diag(model.initial_law(epsilon)[1]))
    narrowing = first_std / (best.rough(burn_in, until) if best else unknown)
    excess = math.log(np.nan_to_num(narrowing, posinf=1.0).max(initial=1.0))
    needed = scales.time_to_forget(excess + 3) if scales else math.inf
    forgets = bool(needed < 100 * horizon)
    if scales and is_default and forgets:
        # The distance between two good filters is far smaller than their error, and needs longer.
        ample = float(f"{scales.time_to_forget(2 * excess + 10):.2g}")
        burn_in = max(burn_in, min(ample, until / 2))
    slowest = min((rates.slowest for rates in of_filters), default=math.inf)
    if is_default:
        burn_in = max(burn_in, min(float(f"{(2 * excess + 10) / slowest:.2g}"), until / 2))
    if best:
        prediction = best.prediction(burn_in, until)
    else:
        reason = "the observation is perfect" if is_perfect else "the signal blows up"
        prediction = Prediction(tuple(unknown.tolist()), reason, (True,) * model.states)
    rough = best.rough(burn_in, until) if best else unknown
    remembered = remembered_states(model, epsilon, pilot)
    slow_states = best.slow_states(burn_in, until) if best else []

    notes = list(_foreseen(case, epsilon, pilot))
    if step > _TOO_COARSE * natural_step and step * max(fastest, own_rate) > 0.25:
        message = (
            f"the step is too coarse for the model, which asks for {natural_step:.2g} at "
            f"ε = {epsilon:g}. Leave `step` out, or shorten it"
        )
        notes.append(Note(kind="coarse step", message=message))
    if scales and all(each.adapts_to_start for each in case.filters.values()):
        needed = scales.time_to_forget(1.5)
    if excess > 1 and burn_in < needed and forgets and not notes:
        remedy = "Lengthen the horizon" if case.burn_in is None else "Raise burn_in"
        message = (
            f"the start-up error needs until t = {needed:.2g} to die out at ε = {epsilon:g}, and "
            f"the burn-in ends at {burn_in:.2g} of a horizon of {horizon:.3g}. {remedy}, or "
            "narrow the initial law"
        )
        notes.append(Note(kind="short horizon", message=message))
    if is_partial and model.timed_coefficients:
        message = (
            f"the model depends on t and the pilot paths reach only t = {pilot.times[-1]:.3g}, "
            "so nothing is predicted. The step is still checked over the whole horizon"
        )
        notes.append(Note(kind="short pilot", message=message))
    notes += _unwrapped(case, epsilon, pilot, step)
    notes += _of_own_equations(case, epsilon, of_filters, interval or 0.0)
    first_read = math.ceil(min(burn_in / step, 1e300) * (1 - 1e-12)) - (not clock.instantaneous)
    share = until / (steps * step if interval else horizon)
    stop = max(steps if share >= 1 else math.floor(steps * share * (1 + 1e-12)), 1)
    windows, timed = None, case.timed_formulas
    needs_whole = remembered or has_rare_moments(timed, model, epsilon, pilot, (burn_in, until))
    if best and scales and not needs_whole and np.isfinite(rough).all():
        windows = plan_windows(
            epsilon=epsilon, slowest_rate=min(scales.forgetting[-1] / scales.times[-1], slowest),
            signal_rate=own_rate, unevenness=best.unevenness(burn_in, until), span=(burn_in, until),
            has_distances=case.has_distances,
            is_timed=bool(timed),
        )  # fmt: skip
    return Setting(
        epsilon=epsilon,
        horizon=horizon,
        burn_in=burn_in,
        until=until,
        clock=clock.with_window(first_read, stop + clock.instantaneous),
        time_scale=1 / fastest if fastest else None,
        own_time_scale=_OWN_STEP**-1 / of_states if of_states else None,
        forgets=forgets,
        remembered=remembered,
        slow_states=tuple(name for name in slow_states if name not in remembered),
        is_foreseen=not (is_partial or notes or timed),
        prediction=prediction,
        rough_errors=tuple(rough.tolist()),
        rounding=_rounding(model, epsilon, pilot, step, rough),
        notes=tuple(notes),
        windows=windows,
        later=_later_law(case, epsilon),
    )


def _foreseen(case: Case, epsilon: float, pilot: Pilot) -> Iterator[Note]:
    problem = conditions.two_state_problem(case.model, epsilon)
    if problem and (crossing := conditions.first_crossing(problem, epsilon, pilot)):
        message = (
            f"{crossing.coefficient} reaches zero at t = {crossing.time:.3g}, inside the horizon, "
            "and the two-state theory stops there. Shorten the horizon or start elsewhere"
        )
        spoilt = [name for name, each in case.filters.items() if each.needs_two_state_problem]
        yield Note(kind="degenerate", message=message, spoils=tuple(spoilt))
    blind = [name for name, each in case.filters.items() if each.form.holds_one_mode]
    if blind and has_fold(case.model, epsilon, pilot):
        message = (
            "the sensor can confuse two states, so the conditional law may have two modes, and "
            f"beyond two states {blind[0]} holds only one. Use the kind particle"
        )
        yield Note(kind="two modes", message=message, spoils=tuple(blind))
    if pilot.blow_up is not None:
        message = (
            f"the signal blows up, or leaves the range of its formulas, at about "
            f"t = {pilot.blow_up:.2g}. Shorten the horizon, or check the drift and the initial law"
        )
        yield Note(kind="blow-up", message=message, spoils=tuple(case.filters))


def _of_own_equations(
    case: Case, epsilon: float, own_rates: list[OwnRates], interval: float
) -> Iterator[Note]:
    for name, each in case.filters.items():
        if each.ignored_beliefs:
            message = (
                f"{name} has equations of its own, so assuming `{each.ignored_beliefs[0]}` changes "
                "nothing. Write that belief into its formulas, or assume a parameter that they use"
            )
            yield Note(kind=f"beliefs of {name}", message=message)
    if any(rates.fastest * interval > _SLOW_READINGS for rates in own_rates):
        message = (
            f"at ε = {epsilon:g} the readings come more slowly than a filter written as equations "
            "reacts, which can make it unstable at any step. Read more often, or write it as a "
            "class"
        )
        yield Note(kind="slow readings", message=message)


def _unwrapped(case: Case, epsilon: float, pilot: Pilot, step: float) -> Iterator[Note]:
    """Of a continuous sensor that wraps, but whose noise in one step is of the period's size."""
    model = case.model
    if not any(model.periods) or model.measured_every is not None:
        return
    times, states = pilot.thinned(64, 64)
    values, noises = (
        model.along(formulas, times, states, epsilon).reshape(-1, model.observations)
        for formulas in (model.observation, model.observation_noise)
    )
    for period, value, noise in zip(model.periods, values.T, noises.T, strict=True):
        is_noisy = SHORTEST_PERIOD * np.abs(noise).max() / math.sqrt(step) > period > 0
        if is_noisy and np.ptp(value) > period / 2:
            message = (
                f"at ε = {epsilon:g} the noise of one step is too large beside the period "
                f"{period:.4g} to tell which way round is short. Leave that level out, or read the "
                "sensor at intervals with model.measurements"
            )
            yield Note(kind="noisy angle", message=message, spoils=tuple(case.filters))


def _rounding(
    model: Model, epsilon: float, pilot: Pilot, step: float, predicted: Floats
) -> tuple[float, ...]:
    """The last digit of each component, or of the innovation as the gain passes it on."""
    times, states = pilot.thinned(32, 32)
    floor = _ROUNDING * np.sqrt((states**2).mean(axis=(0, 1)))
    if not model.is_perfectly_observed:
        value, slope, noise = (
            np.abs(model.along(formulas, times, states, epsilon))
            for formulas in (model.observation, model.observation_jacobian, model.observation_noise)
        )
        cell = step if model.measured_every is None else at_epsilon(model.measured_every, epsilon)
        digits = _ROUNDING * (value + slope @ np.abs(states)[..., None]) * math.sqrt(cell) / noise
        floor = np.fmax(floor, np.nan_to_num(digits).max(axis=-2).mean() * predicted)
    return tuple(float(f"{each:.2g}") for each in floor)
