"""The keys of `model` that describe the sensor's noise, its timing and its periods."""

import math
from typing import Any

import numpy as np
import sympy
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.model.symbolic import EPS, TIME, evaluate
from lowfilt_study.spec.level_section import checkable_levels
from lowfilt_study.spec.nodes import Node, counted
from lowfilt_study.spec.scope import Scope

# Nearer to singular than this, two sensors are one, and the filters would lose half their digits.
_LEAST_EIGENVALUE = 1e-8


def read_sensor(
    node: Node, observation: Matrix, scope: Scope, epsilons: tuple[float, ...]
) -> dict[str, Any]:
    """The fields of a Model."""
    d, measurements = observation.rows, node.get("measurements")
    fields = {
        "periods": _periods(node.get("period"), observation, scope),
        "noise_correlation": _correlation(node.get("noise_correlation"), d, scope),
    }
    if not measurements:
        return fields | {
            "observation_noise": _channels(node["observation_noise"], d, scope, epsilons)
        }
    if both := node.get("observation_noise"):
        raise both.error(
            "observation_noise is for a continuous sensor, and `measurements` "
            f"({measurements.place}) says that this one is read at intervals",
            "Leave observation_noise out, and give the noise as measurements: {std: ...}",
        )
    if shared := node.get("shared_diffusion"):
        raise shared.error(
            "a measurement at an interval is of one instant, so its noise cannot drive the signal",
            "Move shared_diffusion's columns to diffusion",
        )
    every, key = measurements["every"], "model.measurements.std"
    interval = _positive(every, "model.measurements.every", scope.with_eps, epsilons, "")
    sizes = [
        _positive(item, key, scope.with_eps, epsilons, "") * sympy.sqrt(interval)
        for item in _for_each(measurements["std"], key, d)
    ]
    return fields | {"observation_noise": Matrix(sizes), "measured_every": interval}


def _for_each(node: Node, key: str, observations: int) -> list[Node]:
    items = node.items if node.is_list else [node] * observations
    if len(items) != observations:
        raise node.error(
            f"{key} has {counted(len(items), 'item')} for {counted(observations, 'observation')}",
            "Give one formula for all, or a list with one for each",
        )
    return items


def _positive(
    item: Node, key: str, scope: Scope, epsilons: tuple[float, ...], otherwise: str
) -> sympy.Expr:
    formula = scope.expression(item, key)
    for epsilon, at in checkable_levels(epsilons, formula):
        value = float(evaluate(formula, {EPS: epsilon, TIME: 0.0}))
        if not 0 < value < np.inf:
            raise item.error(
                f"{key} is {value:g}{at}{' when t = 0' if formula.has(TIME) else ''}",
                f"Give a finite size above zero{otherwise}",
            )
    return formula


def _channels(node: Node, observations: int, scope: Scope, epsilons: tuple[float, ...]) -> Matrix:
    key = "model.observation_noise"
    items = _for_each(node, key, observations)
    perfect = [item for item in items if scope.with_time.expression(item, key) == 0]
    if len(perfect) == len(items):
        return Matrix.zeros(observations, 1)
    if perfect:
        raise perfect[0].error(
            f"{key} is zero for some observations but not for all",
            "Give the perfect ones a small noise, or make all of them perfect",
        )
    otherwise = ", or plain 0 for a perfect observation"
    return Matrix([_positive(item, key, scope.with_time, epsilons, otherwise) for item in items])


def _periods(node: Node | None, observation: Matrix, scope: Scope) -> tuple[float, ...]:
    if node is None:
        return tuple(map(_own_period, observation))
    if len(node.items) != observation.rows:
        raise node.error(
            f"model.period has {counted(len(node.items), 'item')} for "
            f"{counted(observation.rows, 'observation')}",
            "Give one for each, with null for those that do not wrap, as in [null, 2*pi]",
        )
    return tuple(0.0 if item.is_null else scope.positive(item, "a period") for item in node.items)


def _own_period(formula: sympy.Expr) -> float:
    """A multiple of atan2 jumps by that multiple of 2π, whatever is added to it."""
    angles = {call: sympy.Dummy() for call in formula.atoms(sympy.atan2)}
    factors = [formula.xreplace(angles).diff(angle) for angle in angles.values()]
    if not all(factor.is_Number for factor in factors):
        return 0.0
    sizes = {abs(float(factor)) for factor in factors} - {0.0}
    return 2 * math.pi * sizes.pop() if len(sizes) == 1 else 0.0


def _correlation(node: Node | None, d: int, scope: Scope) -> tuple[tuple[float, ...], ...]:
    key, matrix = "model.noise_correlation", np.eye(d)
    if node:
        if [len(row.items) for row in node.items] != [d] * d:
            raise node.error(
                f"{key} is not {d} × {d}",
                "Give a row for each observation, as in [[1, 0.5], [0.5, 1]] for two",
            )
        matrix = np.array([[scope.number(x, key) for x in row.items] for row in node.items])
        if (np.diag(matrix) != 1).any():
            raise node.error(
                f"{key} is not a correlation: its diagonal is not all 1",
                "Divide each covariance by the two standard deviations, and give those as the "
                "noise",
            )
        if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12):
            raise node.error(f"{key} is not symmetric", "Make each entry equal to its mirror image")
        if np.linalg.eigvalsh(matrix)[0] < _LEAST_EIGENVALUE:
            raise node.error(
                f"{key} is not the correlation of {d} distinct noises: it is not positive definite",
                "Bring the entries off the diagonal nearer to 0, and strictly between −1 and 1",
            )
    return tuple(map(tuple, matrix.tolist()))
