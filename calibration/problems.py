"""Drawing a problem: a spec without claims, and its exact errors.

The sensor's noise is a power of eps chosen so that the best filter's time scale is about √eps.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from calibration.exact import Floats, LinearFilter, LinearModel, exact_errors

Window = tuple[float, float]
# (filter, reference) to the error of each component.
Errors = dict[tuple[str, str], Floats]

# The coefficients of the Butterworth polynomials, which give the best gain's limit.
_BUTTERWORTH = {1: [1.0], 2: [math.sqrt(2), 1.0], 3: [2.0, 2.0, 1.0]}
# How often each kind of thing is drawn.
_GAINS = {"near-best": 0.3, "detuned": 0.2, "fast": 0.2, "slow": 0.2, "blind": 0.1}
_EXTRAS = {"none": 0.6, "lag": 0.15, "slow lag": 0.05, "unobserved": 0.1, "both": 0.1}
_STARTS = {"known": 0.5, "wide": 0.5}
# A horizon that shrinks like √eps is a trap if anything in the problem is slower than that. No
# run can then show the settled error, and the only right answer is none.
_HORIZONS = {"fixed": 0.7, "shrinking": 0.22, "too short": 0.08}


class Problem(NamedTuple):
    # What kind of problem it is, such as {"gain": "slow"}.
    traits: Mapping[str, str]
    spec: dict[str, Any]
    errors: Callable[[float, Window], Errors]


def draw_problem(seed: int, number: int) -> Problem:
    random = np.random.default_rng([seed, number])
    family = _pick(random, _FAMILIES)
    problem = family(random)
    problem.spec.update(name=f"problem_{number}", seed=int(random.integers(2**31)))
    return problem


def _pick(random: np.random.Generator, chances: Mapping[Any, float]) -> Any:
    return list(chances)[random.choice(len(chances), p=list(chances.values()))]


def _traits(random: np.random.Generator, **tables: Mapping[str, float]) -> dict[str, str]:
    horizon = _pick(random, _HORIZONS)
    while True:
        traits = {name: _pick(random, chances) for name, chances in tables.items()}
        is_slow = traits["gain"] in ("slow", "blind") or traits.get("extra", "none") != "none"
        if horizon == "fixed" or is_slow == (horizon == "too short"):
            return {**traits, "horizon": horizon}


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def _study(random: np.random.Generator, horizon: str) -> dict[str, Any]:
    if horizon == "fixed":
        # At larger ε the exact local slopes of many gains still drift, so no claim would be true.
        first, length = _between(random, 1e-4, 3e-4), f"{_between(random, 12, 25)}"
    else:
        first, length = _between(random, 1e-6, 1e-4), f"{_between(random, 200, 600)}*sqrt(eps)"
    levels = {
        "from": first,
        "to": first / (200 if horizon == "fixed" else 1000),
        "count": int(random.integers(3, 5)),
    }
    return {"epsilon": levels, "horizon": length}


def _combination(row: Floats, names: list[str]) -> str:
    return " + ".join(f"{c!r}*{x}" for c, x in zip(row.tolist(), names, strict=True) if c) or "0"


class _Gain(NamedTuple):
    """Each entry is a size times a power of eps."""

    sizes: Floats
    powers: Floats

    def formulas(self) -> list[str]:
        return [f"{size!r}*eps^({power!r})" for size, power in np.transpose(self).tolist()]

    def at(self, epsilon: float) -> Floats:
        return (self.sizes * epsilon**self.powers)[:, None]


def _gain(
    random: np.random.Generator, kind: str, order: int, states: int, sigma: float, slope: float
) -> _Gain:
    speed, power = (sigma * slope) ** (1 / order), -1 / 2
    if kind == "detuned":
        speed *= _between(random, 1.3, 2.5) ** random.choice([-1, 1])
    elif kind == "fast":
        speed *= _between(random, 3, 10)
    elif kind == "slow":
        power = float(random.choice([-1 / 4, -1 / 3, -2 / 5]))
    places = np.arange(1, order + 1)
    sizes = np.multiply(_BUTTERWORTH[order], speed**places) / slope * (kind != "blind")
    return _Gain(*np.pad([sizes, power * places], [(0, 0), (0, states - order)]))


def _chain(random: np.random.Generator, order: int, states: int) -> Floats:
    """A stable drift in which each of the first `order` states is the rate of the one before."""
    drift = np.zeros((states, states))
    drift[:order, :order] = np.eye(order, k=1)
    poles = [-_between(random, 0.7, 2) for _ in range(order)]
    drift[order - 1, :order] = -np.poly(poles)[:0:-1].round(2)
    return drift


# Another filter for a linear problem: its trait, its mapping in the spec, and itself at each ε.
Rewritten = tuple[str, dict[str, Any], Callable[[float], LinearFilter]]
Rewrite = Callable[[np.random.Generator, Floats, Floats, _Gain], Rewritten]


def _misled(random: np.random.Generator, drift: Floats, sensor: Floats, gain: _Gain) -> Rewritten:
    """It assumes that every decay and every restoring force is stronger or weaker."""
    names = [f"x{place + 1}" for place in range(len(drift))]
    wrong = np.where(drift < 0, drift * _between(random, 0.4, 2.5), drift)
    assumes = {"drift": [_combination(row, names) for row in wrong]}
    written = {"kind": "gain", "gain": gain.formulas(), "assumes": assumes}
    return "assumes", written, lambda epsilon: LinearFilter(wrong, sensor, gain.at(epsilon))


def _lagging(random: np.random.Generator, drift: Floats, sensor: Floats, gain: _Gain) -> Rewritten:
    """A further state smooths the innovation, and the gain acts on that."""
    n, speed = len(drift), _between(random, 4, 8)
    names, rate = (
        [f"m{place + 1}" for place in range(n)],
        speed * (gain.sizes[0] * sensor[0, 0] or 1.0),
    )
    rate_formula = f"{float(rate)!r}*eps^({float(gain.powers[0])!r})"
    pulls = [
        f"{_combination(row, names)} + {k}*s" for row, k in zip(drift, gain.formulas(), strict=True)
    ]
    written = {
        "kind": "equations", "state": dict.fromkeys([*names, "s"], 0), "let": {"r": rate_formula},
        "drift": [*pulls, "-r*s"], "observation": _combination(sensor[0], names),
        "gain": [*[0] * n, "r"], "estimate": names,
    }  # fmt: skip

    def rival(epsilon: float) -> LinearFilter:
        own = np.eye(n + 1, 1, -n) * rate * epsilon ** gain.powers[0]
        top = np.hstack([drift, gain.at(epsilon)])
        return LinearFilter(np.vstack([top, -own.T]), np.pad(sensor, [(0, 0), (0, 1)]), own)

    return "equations", written, rival


def _linear(random: np.random.Generator, rewritten: Rewrite | None = None) -> Problem:
    traits = _traits(random, gain=_GAINS, extra=_EXTRAS, start=_STARTS)
    extras = {"none": [], "both": ["lag", "unobserved"]}.get(traits["extra"], [traits["extra"]])
    order = int(random.integers(1, min(3, 4 - len(extras)) + 1))
    n = order + len(extras)
    drift, sizes = _chain(random, order, n), np.zeros(n)
    sizes[order - 1] = sigma = _between(random, 0.5, 2)
    for place, extra in enumerate(extras, order):
        rate = _between(random, 0.01, 0.05) if extra == "slow lag" else _between(random, 0.5, 2)
        drift[place, place] = -rate
        if extra == "unobserved":
            sizes[place] = _between(random, 0.5, 2)
        else:
            drift[place, random.integers(order)] = rate
    slope, noise = _between(random, 0.5, 2), np.diag(sizes**2)
    sensor, gain = slope * np.eye(1, n), _gain(random, traits["gain"], order, n, sigma, slope)
    spread = np.sqrt(np.diag(solve_continuous_lyapunov(drift, -noise))).round(3)
    spread *= _between(random, 0.5, 2) * (traits["start"] == "wide")
    names = [f"x{place + 1}" for place in range(n)]
    spec = {
        "model": {
            "state": names,
            "drift": [_combination(row, names) for row in drift],
            "diffusion": sizes.tolist(),
            "observation": _combination(sensor[0], names),
            "observation_noise": f"eps^({order}/2)",
            "initial": {"mean": [0] * n, "std": spread.tolist()},
        },
        "filters": {"mine": {"kind": "gain", "gain": gain.formulas()}, "best": "optimal"},
        **_study(random, traits["horizon"]),
    }

    traits["filter"], rival = "gain", lambda epsilon: LinearFilter(drift, sensor, gain.at(epsilon))
    if rewritten:
        traits["filter"], spec["filters"]["mine"], rival = rewritten(random, drift, sensor, gain)

    def errors(epsilon: float, window: Window) -> Errors:
        model = LinearModel(drift, noise, sensor, epsilon ** (order / 2), np.diag(spread**2))
        found = exact_errors(model, rival(epsilon), window)
        pairs = (("mine", "signal"), ("best", "signal"), ("mine", "best"))
        return dict(zip(pairs, found, strict=True))

    return Problem({"model": "linear", **traits}, spec, errors)


def _varying_noise(random: np.random.Generator) -> Problem:
    """The noise is √(a + b v²), v being the last state. A linear filter's error feels only its
    mean square, which is constant since the start has the stationary covariance."""
    traits = _traits(random, gain=_GAINS)
    order = int(random.integers(1, 3))
    drift, sigma = _chain(random, order, order), _between(random, 0.5, 2)
    noise, sensor = np.diag(np.eye(order)[-1] * sigma**2), np.eye(1, order)
    start = np.diag(np.diag(solve_continuous_lyapunov(drift, -noise)))
    share, names = _between(random, 0.05, 0.2), [f"x{place + 1}" for place in range(order)]
    varying = f"{sigma}*sqrt({1 - share} + {share / start[-1, -1]}*{names[-1]}^2)"
    gain = _gain(random, traits["gain"], order, order, sigma, 1.0)
    spec = {
        "model": {
            "state": names,
            "drift": [_combination(row, names) for row in drift],
            "diffusion": [*[0] * (order - 1), varying],
            "observation": "x1",
            "observation_noise": f"eps^({order}/2)",
            "initial": {"mean": [0] * order, "covariance": start.tolist()},
        },
        "filters": {"mine": {"kind": "gain", "gain": gain.formulas()}},
        **_study(random, traits["horizon"]),
    }

    def errors(epsilon: float, window: Window) -> Errors:
        model = LinearModel(drift, noise, sensor, epsilon ** (order / 2), start)
        rival = LinearFilter(drift, sensor, gain.at(epsilon))
        return {("mine", "signal"): exact_errors(model, rival, window)[0]}

    return Problem({"model": "varying noise", "start": "wide", **traits}, spec, errors)


def _curved(random: np.random.Generator) -> Problem:
    """x = exp(z), for a linear z that is observed. The conditional variance of x has the mean
    E[x²] (1 − exp(−P)), where P is that of z."""
    rate, sigma = _between(random, 0.7, 2), _between(random, 0.2, 0.5)
    spec = {
        "model": {
            "state": "x",
            "drift": f"x*({sigma**2 / 2} - {rate}*log(x))",
            "diffusion": f"{sigma}*x",
            "observation": "log(x)",
            "observation_noise": f"{sigma}*sqrt(eps)",
            "initial": {"mean": 1, "std": 0},
        },
        "filters": {"best": "optimal"},
        "paths": 64,
        "epsilon": {"from": _between(random, 1e-6, 1e-5), "to": 1e-9, "count": 3},
        "horizon": f"{_between(random, 100, 200)}*sqrt(eps)",
    }

    def errors(epsilon: float, window: Window) -> Errors:
        # P settles within a few √eps, long before the window opens.
        variance = sigma**2 * epsilon * (math.sqrt(rate**2 + 1 / epsilon) - rate)
        prior = sigma**2 * -np.expm1(-2 * rate * np.linspace(*window, 1001)) / (2 * rate)
        return {("best", "signal"): np.sqrt([np.exp(2 * prior).mean() * -math.expm1(-variance)])}

    traits = {"model": "curved", "start": "known", "horizon": "shrinking"}
    return Problem(traits, spec, errors)


def _levy_area(random: np.random.Generator) -> Problem:
    """z gathers the area that two fast states sweep. Its noises do not commute, so the step's bias
    is of first order. No filter sees anything, and every error is a stationary spread."""
    speed, rate = _between(random, 0.7, 1.5), _between(random, 0.7, 2)
    spreads = [f"sqrt(sqrt(eps)/{2 * speed})"] * 2 + [f"sqrt(sqrt(eps)/{2 * speed * rate})"]
    spec = {
        "model": {
            "state": ["x", "y", "z"],
            "drift": [f"-{speed}*x/sqrt(eps)", f"-{speed}*y/sqrt(eps)", f"-{rate}*z"],
            "diffusion": [[1, 0], [0, 1], ["-y", "x"]],
            "observation": "z",
            "observation_noise": 1,
            "initial": {"mean": [0, 0, 0], "std": spreads},
        },
        "filters": {"mine": {"kind": "gain", "gain": [0, 0, 0]}},
        "epsilon": {"from": _between(random, 1e-2, 1e-1), "to": 1e-4, "count": 3},
        "horizon": _between(random, 20, 40),
    }

    def errors(epsilon: float, _: Window) -> Errors:
        variance = math.sqrt(epsilon) / (2 * speed)
        return {("mine", "signal"): np.sqrt([variance, variance, variance / rate])}

    traits = {"model": "Lévy area", "gain": "blind", "start": "wide", "horizon": "fixed"}
    return Problem(traits, spec, errors)


_FAMILIES: dict[Callable[[np.random.Generator], Problem], float] = {
    _linear: 0.58,
    partial(_linear, rewritten=_misled): 0.12,
    partial(_linear, rewritten=_lagging): 0.12,
    _varying_noise: 0.1,
    _curved: 0.04,
    _levy_area: 0.04,
}
