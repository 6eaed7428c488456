"""What the theory says of one case, as plain data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from lowfilt_study.model.functions import finite
from lowfilt_study.model.symbolic import EPS, Model
from lowfilt_study.model.two_state import TwoState, obstacle
from lowfilt_study.spec.study import Case
from lowfilt_study.theory import conditions
from lowfilt_study.theory.settings import Setting, pilot_for

Data = dict[str, Any]


def explain_case(case: Case, settings: Sequence[Setting]) -> Data:
    model = case.model
    problem = conditions.two_state_problem(model, case.epsilons[0])
    notes = {note.kind: note for setting in settings[::-1] for note in setting.notes}
    found: Data = {
        "case": case.label,
        "states": list(model.state_names),
        "equations": list(_equations(model)),
        "metrics": {name: _text(model, formula) for name, formula in case.metrics.items()},
        "assumes": {
            name: [line for line in _described(each.model) if line not in _described(model)]
            for name, each in case.filters.items()
            if each.has_other_model
        },
        "gain": None,
        "outside_because": None if problem else obstacle(model) or "h′, F or σ starts at zero",
        "delta": None,
        "ranges": None,
        "almost_linear": None,
        "constant_gain": [],
        "exponents": list(_riccati_exponents(settings)),
        "predictions": [
            {"epsilon": setting.epsilon, "component": name, "error": error}
            for setting in settings
            for name, error in zip(model.state_names, setting.prediction.errors, strict=True)
            if math.isfinite(error)
        ],
        "no_prediction": [
            {"epsilon": setting.epsilon, "because": reason}
            for setting in settings
            if (reason := setting.prediction.lacking_because)
        ],
        "beyond_theory": None,
        "warnings": [f"{note.message}." for note in notes.values()],
    }
    if problem:
        found |= _two_state(case, problem, is_sound=not {"degenerate", "blow-up"} & set(notes))
        if beyond := _beyond_theory(problem, settings[-1]):
            found |= {"beyond_theory": beyond, "exponents": list(_riccati_exponents(settings))}
    return found


def _beyond_theory(problem: TwoState, smallest: Setting) -> str | None:
    """Why the two-state theory's exponents are not this study's, if they are not."""
    model = problem.model
    if model.measured_every is not None:
        return "the sensor is read at intervals"
    if model.observation_noise[0] != EPS:
        return "observation_noise is not eps itself"
    parts = {"drift": model.drift, "diffusion": model.diffusion[1, :], "sensor": model.observation}
    if varying := [name for name, formulas in parts.items() if formulas.has(EPS)]:
        return f"the {varying[0]} depends on eps"
    prediction = smallest.prediction
    if not (prediction.is_asymptotic or prediction.lacking_because or problem.has_position_noise):
        return (
            f"even at ε = {smallest.epsilon:g} the filter's memory is not short beside the "
            "signal's time scale and the horizon"
        )
    return None if problem.position_noise_vanishes else "the noise on the position does not fall"


class _Printer(sympy.StrPrinter):
    """Functions by the names that a spec gives them."""

    def _print_Function(self, call: sympy.Function) -> str:
        name, parts = type(call).__name__, list(map(self._print, call.args))
        if name == "choose":
            return f"({parts[1]} if {parts[0]} > 0 else {parts[2]})"
        name = {"absolute": "abs", "maximum": "max", "minimum": "min"}.get(name, name)
        return f"{name}({', '.join(parts)})"


def _text(model: Model, formula: sympy.Expr) -> str:
    names = dict(zip(model.symbols, map(sympy.Symbol, model.state_names), strict=True))
    rounded = {number: sympy.Float(number, 6) for number in formula.atoms(sympy.Float)}
    rounded |= {n: sympy.Float(n, 6) for n in formula.atoms(sympy.Rational) if n.q > 12}
    shown = formula.replace(finite, lambda term: term).xreplace(names | rounded)
    return str(_Printer({"full_prec": False}).doprint(shown)).replace("**", "^")


def _equations(model: Model) -> Iterator[str]:
    def term(formula: sympy.Expr, increment: str) -> str:
        text = _text(model, formula)
        if formula.is_Add or text.startswith("-"):
            text = f"({text})"
        return increment if formula == 1 else f"{text} {increment}"

    def side(*parts: tuple[sympy.Expr, str]) -> str:
        return " + ".join(term(*part) for part in parts if not part[0].is_zero) or "0"

    def numbered(name: str, count: int) -> list[str]:
        return [name] if count == 1 else [f"{name}{index + 1}" for index in range(count)]

    noises = numbered("dW", model.noise_columns.cols) + numbered("dB", model.observations)
    loadings = model.noise_columns.row_join(model.shared_diffusion)
    for i, name in enumerate(model.state_names):
        yield f"d{name} = " + side(
            (model.drift[i], "dt"), *zip(loadings.row(i), noises, strict=True)
        )
    every = model.measured_every
    for j, name in enumerate(numbered("z" if every else "dY", model.observations)):
        noise, wraps = model.observation_noise[j], model.periods[j]
        line = side((model.observation[j], "dt"), (noise, noises[j - model.observations]))
        if every:
            error = term(
                sympy.powsimp(noise / sympy.sqrt(every)), numbered("η", model.observations)[j]
            )
            line = f"{_text(model, model.observation[j])} + {error}, every {_text(model, every)}"
        yield f"{name} = {line}" + (f", wrapping at {wraps:.6g}" if wraps else "")
    for (i, j), value in np.ndenumerate(np.triu(model.noise_correlation, 1)):
        if value:
            yield f"The noises of observations {i + 1} and {j + 1} have the correlation {value:g}"


def _described(model: Model) -> list[str]:
    law = (
        ", ".join(_text(model, x) for x in m)
        for m in (model.initial_mean, model.initial_covariance)
    )
    return [*_equations(model), "The initial mean is [{}], and the covariance [{}]".format(*law)]


def _riccati_exponents(settings: Sequence[Setting]) -> Iterator[Data]:
    if len(settings) > 1:
        first, last = settings[-2:]
        with np.errstate(all="ignore"):
            rates = np.log(np.divide(first.prediction.errors, last.prediction.errors))
        rates /= math.log(first.epsilon / last.epsilon)
        if last.until < first.until:
            # The exponent of an error that has not settled would be the horizon's.
            rates[~np.logical_and(first.prediction.is_steady, last.prediction.is_steady)] = np.nan
        if np.isfinite(rates).any():
            yield {
                "difference": "signal − best filter",
                "rates": [round(r, 2) + 0.0 if math.isfinite(r) else None for r in rates.tolist()],
                "at_least": False,
                "condition": "from the Riccati equation at the two smallest ε",
                "holds": True,
            }


def _two_state(case: Case, problem: TwoState, *, is_sound: bool) -> Data:
    # The longest horizon sees the most.
    pilots = {
        epsilon: pilot_for(case, epsilon) for epsilon in (case.epsilons[0], case.epsilons[-1])
    }
    epsilon = max(pilots, key=lambda level: pilots[level].times[-1])
    ranges = conditions.ranges(conditions.coefficients_along(problem, epsilon, pilots[epsilon]))
    ranges = np.clip(np.nan_to_num(ranges, nan=1.0), 1e-150, 1e150)
    delta = math.sqrt((ranges[:, 1] / ranges[:, 0]).max())
    frozen = [
        {
            "filter": name,
            "left": float(ranges[1, 1] / abs(values[1])),
            "right": float(2 * ranges[0, 0] / abs(values[0])),
        }
        for name, each in case.filters.items()
        if (values := each.frozen_coefficients(epsilon)) and not each.has_other_model
    ]
    frozen = [entry | {"holds": entry["left"] < entry["right"]} for entry in frozen]  # type: ignore[operator]
    rows = [
        ("signal − asymptotic", 3 / 4, False, "δ < 2^(1/5)", delta < conditions.DELTA_FOR_ERROR),
        *(
            (f"signal − {each['filter']}", 3 / 4, False, "max F/F̄ < 2 min h′/H̄", each["holds"])
            for each in frozen
        ),
        ("optimal − asymptotic", 1.0, True, "δ < 2^(2/9)", delta < conditions.DELTA_FOR_DISTANCE),
        ("optimal − asymptotic", 5 / 4, True, "almost linear", problem.is_almost_linear),
    ]
    # The bounds on the distance are not proved for every noise on the position.
    rows = [row for row in rows if not (row[2] and problem.has_position_noise)]
    return {
        "gain": _gain(problem, epsilon),
        "delta": delta,
        "ranges": dict(zip(conditions.COEFFICIENTS, ranges.tolist(), strict=True)),
        "almost_linear": problem.is_almost_linear,
        "constant_gain": frozen,
        "exponents": [
            {
                "difference": difference,
                "rates": [rate, rate - 1 / 2],
                "at_least": at_least,
                "condition": condition,
                "holds": bool(holds and is_sound),
            }
            for difference, rate, at_least, condition, holds in rows
        ],
    }


def _gain(problem: TwoState, epsilon: float) -> list[str]:
    model, signs = problem.model, np.sign(problem.at_start(epsilon)).astype(int).tolist()
    slope, coupling, sigma = (s * c for s, c in zip(signs, problem.coefficients, strict=True))
    noise = model.observation_noise[0]
    first = f"sqrt({_text(model, 2 * sigma * coupling / (slope * noise))})"
    return [
        f"-{first}" if signs[0] < 0 else first,
        _text(model, signs[0] * signs[1] * sigma / noise),
    ]
