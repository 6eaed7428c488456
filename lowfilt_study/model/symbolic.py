"""The symbolic model and its derivatives.

dX = drift dt + diffusion dW + shared_diffusion dB
dY = observation dt + observation_noise dB
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.kernels import trace
from lowfilt_study.kernels.algebra import Tensor, vector
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model.functions import derivative

TIME = sympy.Symbol("t", real=True)
EPS = sympy.Symbol("eps", positive=True)


def state_symbols(count: int) -> tuple[sympy.Symbol, ...]:
    """The state's symbols. Users' own names never enter an expression."""
    return tuple(sympy.Symbol(f"x{index}", real=True) for index in range(count))


def input_symbols(count: int) -> tuple[sympy.Symbol, ...]:
    return tuple(sympy.Symbol(f"u{index}", real=True) for index in range(count))


# What SymPy may introduce while it simplifies, in terms of the traced functions.
_REWRITTEN = {
    "Abs": trace.absolute,
    "choose": trace.choose,
    "finite": lambda x: trace.choose(math.inf - trace.absolute(x), x, 0.0),
    "Pow": trace.power,
    "Add": lambda *terms: reduce(add, terms),
    "Mul": lambda *factors: reduce(mul, factors),
    "DiracDelta": lambda *_: 0.0,
    "cot": lambda x: trace.reciprocal(trace.apply("tan", x)),
    "re": lambda x: x,
    "im": lambda _: 0.0,
}


@lru_cache(maxsize=1024)
def _in_order(formulas: tuple[sympy.Expr, ...]) -> tuple[list[tuple[Any, Any]], list[int]]:
    """Each distinct subexpression once, after its operands, and where the formulas are among them.

    An entry is (function, operands' places), or (None, a number or a symbol).
    """
    entries: list[tuple[Any, Any]] = []

    @cache
    def place(node: sympy.Expr) -> int:
        name = type(node).__name__
        if node.args:
            function = _REWRITTEN.get(name, partial(trace.apply, name))
            entries.append((function, [place(operand) for operand in node.args]))
        elif node.is_Symbol:
            entries.append((None, node))
        else:
            entries.append((None, float(node) if node.is_extended_real else np.nan))
        return len(entries) - 1

    return entries, [place(formula) for formula in formulas]


def _run(formulas: tuple[sympy.Expr, ...], values: Mapping[sympy.Expr, Scalar]) -> list[Scalar]:
    entries, places = _in_order(formulas)
    known: list[Scalar] = []
    with np.errstate(all="ignore"):
        for function, operands in entries:
            if function:
                known.append(function(*[known[place] for place in operands]))
            else:
                known.append(operands if isinstance(operands, float) else values[operands])
    return [known[place] for place in places]


def evaluate(expression: sympy.Expr, values: Mapping[sympy.Expr, Scalar]) -> Scalar:
    """The expression's value on numbers, arrays or traced values; NaN where it is not real."""
    return _run((expression,), values)[0]


@lru_cache(maxsize=256)
def _entries(formulas: Matrix) -> tuple[sympy.Expr, ...]:
    return tuple(formulas)


def at_epsilon(expression: sympy.Expr, epsilon: float) -> float:
    return float(evaluate(expression, {EPS: epsilon}))


@dataclass(frozen=True, kw_only=True)
class Model:
    """Formulas in the state's and the inputs' symbols, TIME and EPS. Parameters are numbers."""

    state_names: tuple[str, ...]
    drift: Matrix  # n × 1
    diffusion: Matrix  # n × p
    shared_diffusion: Matrix  # n × d, zero if there is none
    observation: Matrix  # d × 1
    observation_noise: Matrix  # d × 1, in TIME and EPS
    initial_mean: Matrix  # n × 1, in EPS
    initial_covariance: Matrix  # n × n, in EPS
    # In EPS: the time between two measurements, if the sensor is not continuous. Then
    # `observation_noise` is their standard deviation times the root of that time.
    measured_every: sympy.Expr | None = None
    # At which each observation wraps; 0 if it does not.
    periods: tuple[float, ...]
    # Of the observations' noises: d × d. `shared_diffusion` multiplies independent ones.
    noise_correlation: tuple[tuple[float, ...], ...]
    input_names: tuple[str, ...] = ()

    @property
    def states(self) -> int:
        return len(self.state_names)

    @property
    def observations(self) -> int:
        return int(self.observation.rows)

    @cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return state_symbols(self.states)

    @cached_property
    def inputs(self) -> tuple[sympy.Symbol, ...]:
        return input_symbols(len(self.input_names))

    @cached_property
    def noise_columns(self) -> Matrix:
        """The diffusion without its columns of zeros, which would only waste draws."""
        used = [j for j in range(self.diffusion.cols) if not is_null(self.diffusion[:, j])]
        return self.diffusion[:, used or [0]]

    @cached_property
    def noise_slopes(self) -> dict[Matrix, dict[int, Matrix]]:
        """For each of the two diffusions, the Jacobians of the columns that depend on the state."""
        return {
            matrix: {
                j: derivative(matrix.col(j), *self.symbols)
                for j in range(matrix.cols)
                if self.depends_on_state(matrix.col(j))
            }
            for matrix in (self.noise_columns, self.shared_diffusion)
        }

    @cached_property
    def drift_jacobian(self) -> Matrix:
        return derivative(self.drift, *self.symbols)

    @cached_property
    def observation_jacobian(self) -> Matrix:
        return derivative(self.observation, *self.symbols)

    @cached_property
    def has_shared_noise(self) -> bool:
        return not is_null(self.shared_diffusion)

    @cached_property
    def is_perfectly_observed(self) -> bool:
        return is_null(self.observation_noise)

    @property
    def coefficients(self) -> tuple[Matrix, ...]:
        return (
            self.drift,
            self.diffusion,
            self.shared_diffusion,
            self.observation,
            self.observation_noise,
        )

    @cached_property
    def timed_coefficients(self) -> tuple[sympy.Expr, ...]:
        return tuple(entry for matrix in self.coefficients for entry in matrix if entry.has(TIME))

    @cached_property
    def uses_epsilon(self) -> bool:
        """Anywhere but in the size of the sensor's noise."""
        formulas = (*self.coefficients[:-1], self.initial_mean, self.initial_covariance)
        return any(each.has(EPS) for each in formulas)

    def louder(self, factor: float) -> "Model":
        """With every noise so many times as large."""
        noises = ("diffusion", "shared_diffusion", "observation_noise")
        return replace(self, **{name: getattr(self, name) * factor for name in noises})

    def measurement_std(self, epsilon: float) -> tuple[float, ...]:
        """Of each observation, for a sensor that is read at intervals."""
        root = math.sqrt(at_epsilon(self.measured_every, epsilon))
        return tuple(at_epsilon(noise, epsilon) / root for noise in self.observation_noise)

    def depends_on_state(self, *formulas: Matrix | sympy.Expr) -> bool:
        return any(formula.has(*self.symbols) for formula in formulas)

    def _is_affine(self, formulas: Matrix, jacobian: Matrix) -> bool:
        # A jump has a zero derivative but is not affine.
        return not self.depends_on_state(jacobian, *formulas.atoms(sympy.Function))

    @cached_property
    def has_linear_sensor(self) -> bool:
        """Whether a measurement leaves a Gaussian law Gaussian."""
        is_affine = self._is_affine(self.observation, self.observation_jacobian)
        return is_affine and not (self.depends_on_state(self.shared_diffusion) or any(self.periods))

    @cached_property
    def has_linear_motion(self) -> bool:
        """Whether the passing of time leaves a Gaussian law Gaussian."""
        is_affine = self._is_affine(self.drift, self.drift_jacobian)
        return is_affine and not self.depends_on_state(self.diffusion)

    @property
    def is_linear(self) -> bool:
        """Whether the Kalman filter is the conditional law."""
        return self.has_linear_motion and self.has_linear_sensor

    def at(
        self, formulas: Matrix, t: Scalar, x: Tensor, epsilon: Scalar,
        inputs: Sequence[Scalar] | None = None,
    ) -> Tensor:  # fmt: skip
        """A matrix of formulas at one point, as an object array of the same shape.

        Checks that come before any table is read leave the inputs out, and take them to be 1.
        """
        given = [1.0] * len(self.inputs) if inputs is None else inputs
        known = dict(zip((*self.symbols, *self.inputs), (*x, *given), strict=True))
        values = _run(_entries(formulas), {TIME: t, EPS: epsilon, **known})
        return vector(values).reshape(formulas.shape)

    def along(
        self, formulas: Matrix, t: Scalar, x: NDArray[np.float64], epsilon: float,
        inputs: Sequence[Scalar] | None = None,
    ) -> NDArray[np.float64]:  # fmt: skip
        """A matrix of formulas at many points: x is (..., n), the result (..., rows, columns)."""
        entries = self.at(formulas, t, vector(np.moveaxis(x, -1, 0)), epsilon, inputs)
        result = np.empty(x.shape[:-1] + formulas.shape)
        for (row, column), entry in np.ndenumerate(entries):
            result[..., row, column] = entry
        return result

    def initial_law(self, epsilon: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        nowhere = np.zeros(self.states)
        mean = self.along(self.initial_mean, 0.0, nowhere, epsilon)[:, 0]
        return mean, self.along(self.initial_covariance, 0.0, nowhere, epsilon)


def is_null(formulas: Matrix) -> bool:
    return all(entry.is_zero for entry in formulas)
