"""A model as lines of text, as lowfilt has read it."""

from collections.abc import Iterator

import numpy as np
import sympy

from lowfilt_study.model.distributions import Law
from lowfilt_study.model.functions import finite
from lowfilt_study.model.symbolic import Model


class _Printer(sympy.StrPrinter):
    """Functions by the names that a spec gives them."""

    def _print_Function(self, call: sympy.Function) -> str:
        name, parts = type(call).__name__, list(map(self._print, call.args))
        if name == "choose":
            return f"({parts[1]} if {parts[0]} > 0 else {parts[2]})"
        name = {"absolute": "abs", "maximum": "max", "minimum": "min"}.get(name, name)
        return f"{name}({', '.join(parts)})"


def as_text(model: Model, formula: sympy.Expr) -> str:
    names = dict(zip(model.symbols, map(sympy.Symbol, model.state_names), strict=True))
    if motion := model.recurrence:
        names |= dict(zip(motion.symbols, map(sympy.Symbol, _noise_names(model)), strict=True))
    rounded = {number: sympy.Float(number, 6) for number in formula.atoms(sympy.Float)}
    rounded |= {n: sympy.Float(n, 6) for n in formula.atoms(sympy.Rational) if n.q > 12}
    shown = formula.replace(finite, lambda term: term).xreplace(names | rounded)
    return str(_Printer({"full_prec": False}).doprint(shown)).replace("**", "^")


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}{index + 1}" for index in range(count)]


def _noise_names(model: Model) -> list[str]:
    taken = any(name.startswith("w") for name in model.state_names)
    return _numbered("ξ" if taken else "w", len(model.noises)) if model.noises else []


def _term(model: Model, formula: sympy.Expr, increment: str) -> str:
    text = as_text(model, formula)
    if formula.is_Add or text.startswith("-"):
        text = f"({text})"
    return increment if formula == 1 else f"{text} {increment}"


def _side(model: Model, *parts: tuple[sympy.Expr, str]) -> str:
    return " + ".join(_term(model, *part) for part in parts if not part[0].is_zero) or "0"


def _law(model: Model, law: Law) -> str:
    words = [as_text(model, each) for each in law.arguments]
    if law.parts:
        words = [f"{w}, {_law(model, part)}" for w, part in zip(words, law.parts, strict=True)]
    return f"{type(law).__name__.lower()}({', '.join(words)})"


def _of_motion(model: Model) -> Iterator[str]:
    if motion := model.recurrence:
        for name, formula in zip(model.state_names, motion.formulas, strict=True):
            yield f"{name} ← {as_text(model, formula)}, every {as_text(model, motion.interval)}"
        for name, law in zip(_noise_names(model), motion.noises, strict=True):
            yield f"{name} ~ {_law(model, law)}"
        return
    noises = _numbered("dW", model.noise_columns.cols) + _numbered("dB", model.observations)
    loadings = model.noise_columns.row_join(model.shared_diffusion)
    for i, name in enumerate(model.state_names):
        parts = zip(loadings.row(i), noises, strict=True)
        yield f"d{name} = {_side(model, (model.drift[i], 'dt'), *parts)}"


def _reading(model: Model, j: int) -> str:
    seen, noise = model.observation[j], model.observation_noise[j]
    y, b, z, eta = (_numbered(each, model.observations)[j] for each in ("dY", "dB", "z", "η"))
    if model.measured_every is None:
        return f"{y} = {_side(model, (seen, 'dt'), (noise, b))}"
    every = model.measured_every * model.multiples[j]
    if model.reading_laws:
        return f"{z} ~ {_law(model, model.reading_laws[j])}, every {as_text(model, every)}"
    error = _term(model, sympy.powsimp(noise / sympy.sqrt(every)), eta)
    return f"{z} = {as_text(model, seen)} + {error}, every {as_text(model, every)}"


def equations(model: Model) -> Iterator[str]:
    yield from _of_motion(model)
    for j, period in enumerate(model.periods):
        yield _reading(model, j) + f", wrapping at {period:.6g}" * bool(period)
    for (i, j), value in np.ndenumerate(np.triu(model.noise_correlation, 1)):
        if value:
            yield f"The noises of observations {i + 1} and {j + 1} have the correlation {value:g}"
    for index, period in model.angles:
        yield f"{model.state_names[index]} is an angle of the period {period:.6g}"
    for name, law in zip(model.state_names, model.initial_laws, strict=False):
        yield f"At first, {name} ~ {_law(model, law)}"


def described(model: Model) -> list[str]:
    law = (
        ", ".join(as_text(model, x) for x in m)
        for m in (model.initial_mean, model.initial_covariance)
    )
    return [*equations(model), "The initial mean is [{}], and the covariance [{}]".format(*law)]
