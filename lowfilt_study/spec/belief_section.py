"""`assumes`: the model that a filter believes in place of the signal's."""

from dataclasses import replace

from lowfilt_study.errors import InputError
from lowfilt_study.model.symbolic import Model
from lowfilt_study.spec.keys import BELIEFS
from lowfilt_study.spec.model_section import read_model, with_inputs
from lowfilt_study.spec.nodes import Node, quoted, suggestion
from lowfilt_study.spec.parameters import believed_scope
from lowfilt_study.spec.scope import Scope

_KEYS = (*BELIEFS, "measurements")


def read_belief(
    root: Node, node: Node, truth: Model, scope: Scope, epsilons: tuple[float, ...]
) -> tuple[Model, Scope]:
    values = {key: item for key, item in node.value.items() if key not in (*_KEYS, "parameters")}
    values |= node.entries("parameters")
    for name, item in values.items():
        if name not in scope.parameters:
            raise item.error(
                f"unknown parameter or key {quoted(name)} in `assumes`",
                suggestion(name, [*scope.parameters, *_KEYS], "parameters and keys"),
            )
    scope = with_inputs(root["model"], believed_scope(root, scope, values))
    try:
        model = read_model(_merged(root["model"], node), scope, epsilons)
    except InputError as error:
        raise InputError(
            f"{error.with_flags} (As the filter assumes it, at {node.place}.)"
        ) from None
    if model.observations != truth.observations:
        raise node["observation"].error(
            f"the filter assumes {model.observations} observations, and the sensor gives "
            f"{truth.observations}",
            "Give a formula for each of the model's",
        )
    if model.measured_every != truth.measured_every:
        raise node.error(
            "the filter assumes a parameter that changes when the sensor is read",
            "Give measurements.every a parameter of its own",
        )
    if model.is_perfectly_observed != truth.is_perfectly_observed:
        raise node.error(
            "only one of the filter and the model has a perfect observation",
            "Give the perfect one a small observation_noise",
        )
    # A sensor wraps whatever a filter believes of it.
    return replace(model, periods=truth.periods), scope


def _merged(model: Node, belief: Node) -> Node:
    entries = model.value | {key: belief[key] for key in _KEYS if belief.get(key)}
    if noise := belief.get("measurements"):
        if not model.get("measurements"):
            raise noise.error("the model's sensor is continuous", "Assume an observation_noise")
        entries["measurements"] = Node(model["measurements"].value | noise.value, noise.place)
    if initial := belief.get("initial"):
        spreads = [key for key in ("std", "covariance") if initial.get(key)]
        if len(spreads) > 1:
            raise initial.error("assumes.initial has both std and covariance", "Give one of them")
        kept = {k: v for k, v in model["initial"].value.items() if k == "mean" or not spreads}
        entries["initial"] = Node(kept | initial.value, initial.place)
    return Node(entries, model.place)
