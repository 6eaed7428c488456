"""Formulas that hold dt or dW, which the model's equation already has."""

import contextlib
import re
from collections.abc import Sequence

import sympy

from lowfilt_study.spec.effort import with_bounded_effort
from lowfilt_study.spec.expression import as_sympy, build
from lowfilt_study.spec.formula import Formula
from lowfilt_study.spec.notation import Names
from lowfilt_study.spec.tokens import FormulaError

STEP = re.compile(r"(?i:(d|δ|Δ|delta)_?t|(time_?)?step(_?size)?)|T_?s")
NOISE = re.compile(r"d[WwBb](_?t|_?\d+)?|(?i:(white_?)?noise|randn?)")

RATE = (
    "The drift is a rate of change, as in dX = drift*dt + diffusion*dW, so leave out dt. Give each "
    "state (next value - present value)/dt: v for x + v*dt, and 0 if it stays as it is"
)
SPREAD = (
    "Leave out dt and dW: in dX = drift*dt + diffusion*dW, the diffusion is the factor of dW, a "
    "standard deviation. For a variance of q*dt it is sqrt(q)"
)


def as_rates(texts: Sequence[str], names: Names) -> str | None:
    """The drift, and any diffusion, for these increments or next values of the states."""
    with contextlib.suppress(FormulaError, ValueError):
        return with_bounded_effort(lambda: _as_rates(list(map(Formula.parse, texts)), names))
    return None


def _as_rates(formulas: list[Formula], names: Names) -> str:
    step = sympy.Symbol("dt", positive=True)
    symbols = {name: sympy.Symbol(name, real=True) for name in names}
    unknown = list(dict.fromkeys(n for each in formulas for n in each.names if n not in symbols))
    noises = {
        name: sympy.Dummy(real=True)
        for name in unknown
        if name.startswith("d") and NOISE.fullmatch(name)
    }
    steps = {name: step for name in unknown if STEP.fullmatch(name)}
    if len(steps) != 1 or len(unknown) > len(noises) + 1:
        raise ValueError("other names are unknown too")
    terms = [as_sympy(build(each.tree, symbols | noises | steps)) for each in formulas]
    at_rest = dict.fromkeys([step, *noises.values()], 0)
    starts = [term.subs(at_rest) for term in terms]
    if starts != [symbols[name] for name in names.states] and starts != [0] * len(names.states):
        raise ValueError("neither increments nor next values")

    if any(term.diff(noise).has(step) for term in terms for noise in noises.values()):
        raise ValueError("a noise that is scaled by the step")

    def factors(variable: sympy.Symbol) -> list[str]:
        return [_text(term.diff(variable).subs(at_rest), names) for term in terms]

    said = f"`drift: [{', '.join(factors(step))}]`"
    if noises:
        rows = (f"[{', '.join(row)}]" for row in zip(*map(factors, noises.values()), strict=True))
        said += f" and `diffusion: [{', '.join(rows)}]`"
    return said


def _text(term: sympy.Expr, names: Names) -> str:
    formula = Formula.parse(sympy.sstr(term, full_prec=False).replace("**", "^"))
    if any(name not in names for name in formula.names):
        raise ValueError("SymPy's own names")
    return formula.text
