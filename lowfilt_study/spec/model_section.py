"""The `model` section: its formulas as matrices, checked numerically at every level."""

from dataclasses import replace

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import ImmutableMatrix as Matrix

from lowfilt_study.model.symbolic import EPS, TIME, Model, at_epsilon, evaluate, input_symbols
from lowfilt_study.spec.hints import check_sees_state
from lowfilt_study.spec.level_section import checkable_levels, read_finite
from lowfilt_study.spec.nodes import Node, quoted
from lowfilt_study.spec.scope import Scope
from lowfilt_study.spec.sensor_section import read_sensor

# On the scale of correlations, so that it means the same for variances of 1e-12 and 1e12.
_COVARIANCE_ROUNDING = 1e-9


def with_inputs(node: Node, scope: Scope) -> Scope:
    items = node["inputs"].items if node.get("inputs") else []
    names = [item.value for item in items]
    for item in items:
        if item.value in (*scope.states, *scope.parameters) or names.count(item.value) > 1:
            raise item.error(
                f"the input {quoted(item.value)} has a name that is in use", "Rename one"
            )
    return replace(scope, others=dict(zip(names, input_symbols(len(names)), strict=True)))


def read_model(node: Node, scope: Scope, epsilons: tuple[float, ...]) -> Model:
    states, observations = len(scope.states), len(node["observation"].items)
    diffusion = node["diffusion"]
    cells = {
        "drift": scope.rows(node["drift"], "model.drift", 1, "state"),
        "diffusion": scope.rows(
            diffusion, "model.diffusion", len(diffusion.items[0].items), "noise"
        ),
        "observation": [[item] for item in node["observation"].items],
    }
    if shared := node.get("shared_diffusion"):
        cells["shared_diffusion"] = scope.rows(
            shared, "model.shared_diffusion", observations, "observation"
        )
    built = {key: scope.with_state.matrix(rows, f"model.{key}") for key, rows in cells.items()}
    check_sees_state(node["observation"], scope.states)
    is_diagonal = not any(row.is_list for row in diffusion.items)
    initial = node["initial"]
    means = scope.one_per_state(initial["mean"], "model.initial.mean")
    sensor = read_sensor(node, built["observation"], scope, epsilons)
    shared_diffusion = built.get("shared_diffusion", Matrix.zeros(states, observations))
    if shared and node.get("noise_correlation"):
        shared_diffusion @= Matrix(np.linalg.cholesky(sensor["noise_correlation"]))
    model = Model(
        state_names=scope.states,
        drift=built["drift"],
        diffusion=Matrix.diag(*built["diffusion"]) if is_diagonal else built["diffusion"],
        shared_diffusion=shared_diffusion,
        observation=built["observation"],
        input_names=tuple(scope.others),
        **sensor,
        initial_mean=Matrix([read_finite(m, "model.initial.mean", scope, epsilons) for m in means]),
        initial_covariance=(
            _independent(initial["std"], scope, epsilons)
            if initial.get("std")
            else _covariance(initial["covariance"], scope, epsilons)
        ),
    )
    for key, rows in cells.items():
        check_finite_at_start(model, built[key], rows, f"model.{key}", epsilons)
    return model


def _independent(node: Node, scope: Scope, epsilons: tuple[float, ...]) -> Matrix:
    key = "model.initial.std"
    variances = []
    for item in scope.one_per_state(node, key):
        std = read_finite(item, key, scope, epsilons)
        for epsilon, at in checkable_levels(epsilons, std):
            value = at_epsilon(std, epsilon)
            if value < 0 or np.isinf(value * value):
                raise item.error(f"{key} is {value:g}{at}", "Give a number from 0 to 1e154")
        variances.append(std**2)
    return Matrix.diag(*variances)


def _covariance(node: Node, scope: Scope, epsilons: tuple[float, ...]) -> Matrix:
    key = "model.initial.covariance"
    rows = scope.rows(node, key, len(scope.states), "state")
    formulas = [[read_finite(cell, key, scope, epsilons) for cell in row] for row in rows]
    covariance = Matrix(formulas)
    for epsilon, at in checkable_levels(epsilons, covariance):
        values = np.array([[at_epsilon(entry, epsilon) for entry in row] for row in formulas])
        if flaw := _flaw(values, scope.states):
            raise node.error(f"{key} is not a covariance{at}: {flaw[0]}", flaw[1])
    return covariance


def _flaw(covariance: NDArray[np.float64], names: tuple[str, ...]) -> tuple[str, str] | None:
    """Why the matrix is not a covariance, and the remedy."""
    variances = np.diag(covariance)
    if variances.min() < 0:
        return f"the variance of {names[variances.argmin()]} is negative", "Make it zero or more"
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    with np.errstate(all="ignore"):
        correlation = np.where(covariance == 0, 0.0, covariance / scale)
        for i, j in np.argwhere(abs(correlation - correlation.T) > _COVARIANCE_ROUNDING):
            return (
                f"it is not symmetric, with {covariance[i, j]:.12g} and {covariance[j, i]:.12g} "
                f"between {names[i]} and {names[j]}",
                "Make the two entries equal",
            )
    for i, j in np.argwhere(abs(correlation) > 1 + _COVARIANCE_ROUNDING):
        return (
            f"it is not positive semi-definite, as the correlation of {names[i]} and {names[j]} "
            f"is {correlation[i, j]:.12g}",
            f"Keep their covariance within ±{scale[i, j]:g}",
        )
    if np.linalg.eigvalsh(correlation)[0] < -_COVARIANCE_ROUNDING:
        return "it is not positive semi-definite", "Reduce the entries off the diagonal"
    return None


def check_finite_at_start(
    model: Model, formulas: Matrix, cells: list[list[Node]], key: str, epsilons: tuple[float, ...]
) -> None:
    """Refuse a formula that has no value at the initial mean, nor anywhere near it."""
    law = (model.initial_mean, model.initial_covariance)
    nodes = [cell for row in cells for cell in row]
    pairs = zip(nodes, formulas, strict=True)
    varying = [(n, f) for n, f in pairs if not (f.is_Number or f.has(*model.inputs))]
    for epsilon, at in checkable_levels(epsilons, formulas, *law):
        mean = [at_epsilon(entry, epsilon) for entry in model.initial_mean]
        for node, formula in varying:
            if not _is_finite_near(model, formula, mean, epsilon):
                point = ", ".join(
                    f"{name} = {x:g}" for name, x in zip(model.state_names, mean, strict=True)
                )
                raise node.error(
                    f"{quoted(node.value.text)} in {key} is not a finite real number{at} "
                    f"at or near the start (t = 0, {point})",
                    "Check the formula and the initial mean",
                )


def _is_finite_near(model: Model, formula: sympy.Expr, mean: list[float], epsilon: float) -> bool:
    def is_finite_at(points: NDArray[np.float64]) -> bool:
        state = dict(zip(model.symbols, points.T, strict=True))
        return bool(np.isfinite(evaluate(formula, {TIME: 0.0, EPS: epsilon, **state})).any())

    centre = np.array(mean)
    if is_finite_at(centre):
        return True
    # A single bad point, as in x/abs(x) at 0, is one that the paths may never meet.
    directions = np.random.default_rng(0).standard_normal((64, model.states))
    directions = np.concatenate([directions, abs(directions)])
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.diag(model.initial_law(epsilon)[1]))
        scales = (spread, 1e-6 * np.maximum(1, abs(centre)))
        return any(is_finite_at(centre + scale * directions) for scale in scales)
