"""The functions that a formula may call, as SymPy builders.

SymPy's own abs, sign, min and max differentiate into complex parts and Dirac masses. These
versions are real, and their derivative is the ordinary one away from the kink.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import sympy


class Flat(sympy.Function):
    """A function that is constant between its jumps."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class sign(Flat):
    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.sign(value) if value.is_Number else None


class floor(Flat):
    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.floor(value) if value.is_Number else None


class absolute(sympy.Function):
    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return abs(value) if value.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sign(self.args[0])


class maximum(sympy.Function):
    @classmethod
    def eval(cls, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return sympy.Max(a, b) if a.is_Number and b.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (1 + sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class minimum(sympy.Function):
    @classmethod
    def eval(cls, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return sympy.Min(a, b) if a.is_Number and b.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return (1 - sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class choose(sympy.Function):
    """choose(test, a, b) is a where test > 0, and b elsewhere."""

    @classmethod
    def eval(cls, test: sympy.Expr, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        if a == b:
            return a
        return (a if test > 0 else b) if test.is_Number else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        test, a, b = self.args
        return choose(test, a.diff(symbol), b.diff(symbol))


class Builder(NamedTuple):
    build: Callable[..., sympy.Expr]
    # None: two or more.
    arguments: int | None = 1


_SAME_IN_SYMPY = (
    "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf",
)  # fmt: skip

FUNCTIONS: dict[str, Builder] = {
    **{name: Builder(getattr(sympy, name)) for name in _SAME_IN_SYMPY},
    **{f"arc{name}": Builder(getattr(sympy, f"a{name}")) for name in ("sin", "cos", "tan")},
    "ln": Builder(sympy.log),
    "log10": Builder(lambda x: sympy.log(x) / sympy.log(10.0)),
    "log2": Builder(lambda x: sympy.log(x) / sympy.log(2.0)),
    "atan2": Builder(sympy.atan2, 2),
    "hypot": Builder(lambda *sides: sympy.sqrt(sum(side**2 for side in sides)), None),
    "abs": Builder(absolute),
    "sign": Builder(sign),
    "floor": Builder(floor),
    "ceil": Builder(lambda x: -floor(-x)),
    "min": Builder(lambda *values: reduce(minimum, values), None),
    "max": Builder(lambda *values: reduce(maximum, values), None),
}
