"""The `filters` section: each kind bound to a case's model, with the options that it declares."""

from typing import Any

from lowfilt_study.errors import InputError
from lowfilt_study.filters import KINDS
from lowfilt_study.filters.contract import Filter, Misfit, Option
from lowfilt_study.model.symbolic import Model
from lowfilt_study.results.claims import SIGNAL, SKEWNESS
from lowfilt_study.spec.level_section import read_finite
from lowfilt_study.spec.model_section import check_finite_at_start
from lowfilt_study.spec.nodes import Node, quoted
from lowfilt_study.spec.scope import Scope


def read_filter(
    name: str, node: Node, model: Model, scope: Scope, epsilons: tuple[float, ...]
) -> Filter:
    if name in (SIGNAL, SKEWNESS):
        raise node.error(f"the name {name!r} is reserved for `against`", "Rename the filter")
    kind = node["kind"].value
    options = {
        key: _option(option, node[key], f"filters.{name}.{key}", model, scope, epsilons)
        for key, option in KINDS[kind].options.items()
        if node.get(key)
    }
    try:
        return KINDS[kind](model, epsilons, **options)
    except Misfit as misfit:
        raise InputError(
            f"{node.place}: the filter {quoted(name)} ({kind}) does not fit the model: "
            f"{str(misfit).rstrip('.')}."
        ) from None


def _option(
    option: Option, node: Node, key: str, model: Model, scope: Scope, epsilons: tuple[float, ...]
) -> Any:
    match option.type:
        case "flag":
            return node.value
        case "count":
            return scope.whole(node, key, *option.limits)
        case "number":
            return read_finite(node, key, scope, epsilons)
        case "gain":
            rows = scope.rows(node, key, model.observations, "observation")
            gain = scope.with_state.matrix(rows, key)
            check_finite_at_start(model, gain, rows, key, epsilons)
            return gain
