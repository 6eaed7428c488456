"""What is measured and what is claimed: `against`, `norms` and `expect`."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping

import sympy

from lowfilt_study.filters import KINDS
from lowfilt_study.filters.contract import Filter
from lowfilt_study.model.symbolic import state_symbols
from lowfilt_study.results.claims import SIGNAL, SKEWNESS, Claim
from lowfilt_study.spec import limits
from lowfilt_study.spec.nodes import Node, quoted, suggestion
from lowfilt_study.spec.scope import Scope

# Case labels keep 12 digits, and a value copied from one must match.
_SAME_VALUE = 1e-11


def read_norm(node: Node, scope: Scope) -> float:
    norm = scope.number(node, "a norm")
    if not 1 <= norm <= limits.LARGEST_NORM:
        raise node.error(f"a norm is {norm:g}", f"Give a p from 1 to {limits.LARGEST_NORM}")
    return norm


def applicable_claims(
    expect: Node | None, scopes: Mapping[str, Scope], parameters_overridden: bool
) -> list[Node]:
    """The claims that hold for some case.

    One that matches none is a mistake, unless it was `--set` that took its cases away.
    """
    kept = []
    for node in expect.items if expect else []:
        if any(_applies(node, scope) for scope in scopes.values()):
            kept.append(node)
        elif not parameters_overridden:
            raise node["where"].error(
                "`where` matches no case",
                f"Use values that the parameters take: {_values_taken(node, scopes.values())}",
            )
    return kept


def _values_taken(node: Node, scopes: Collection[Scope]) -> str:
    return "; ".join(
        f"{name} = " + ", ".join(dict.fromkeys(f"{s.parameters[name]:.12g}" for s in scopes))
        for name in node.entries("where")
    )


def _applies(node: Node, scope: Scope) -> bool:
    matches = []
    for name, values in node.entries("where").items():
        if name not in scope.parameters:
            raise values.error(
                f"unknown parameter {quoted(name)} in `where`",
                suggestion(name, scope.parameters, "parameters"),
            )
        wanted = [scope.number(item, f"where.{name}") for item in values.items]
        actual = scope.parameters[name]
        matches.append(any(math.isclose(v, actual, rel_tol=_SAME_VALUE) for v in wanted))
    return all(matches)


def read_metrics(root: Node, scope: Scope) -> dict[str, sympy.Expr]:
    metrics = {}
    for name, node in root.entries("metrics").items():
        if name in scope.states:
            raise node.error(f"the metric {quoted(name)} has a state's name", "Rename it")
        metrics[name] = scope.with_state.expression(node, f"metrics.{name}")
        if not metrics[name].has(*state_symbols(len(scope.states))):
            raise node.error(
                f"metrics.{name} does not depend on the error",
                f"Write it in {', '.join(scope.states)}, each of which stands for its own error",
            )
    return metrics


def _exponents(node: Node, key: str, scope: Scope, metrics: tuple[str, ...]) -> dict[str, Node]:
    if not node.is_mapping:
        return dict(zip(scope.states, scope.one_per_state(node, key), strict=True))
    for name, exponent in node.value.items():
        if name not in (known := (*scope.states, *metrics)):
            raise exponent.error(
                f"unknown name {quoted(name)} in {key}",
                suggestion(name, known, "states and metrics"),
            )
    return node.value


def read_claims(
    nodes: list[Node], scope: Scope, filters: Mapping[str, Filter], metrics: tuple[str, ...]
) -> Iterator[Claim]:
    for node in nodes:
        if not _applies(node, scope):
            continue
        name, against = _compared(node, filters)
        tolerance = scope.number(node["tolerance"], "tolerance")
        if tolerance < 0:
            raise node["tolerance"].error(f"tolerance is {tolerance:g}", "Make it zero or more")
        norm = read_norm(node["norm"], scope)
        below = scope.positive(node["below"], "below") if node.get("below") else None
        key = "rates" if node.get("rates") else "at_least"
        exponents = _exponents(node[key], key, scope, metrics * (against != SKEWNESS))
        if all(exponent.is_null for exponent in exponents.values()):
            raise node[key].error(f"{key} claims nothing", "Give at least one exponent")
        for component, exponent in exponents.items():
            if not exponent.is_null:
                yield Claim(
                    filter=name,
                    against=against,
                    component=component,
                    norm=norm,
                    kind="rates" if key == "rates" else "at_least",
                    exponent=scope.number(exponent, key),
                    tolerance=tolerance,
                    below=below,
                )


def _compared(claim: Node, filters: Mapping[str, Filter]) -> tuple[str, str]:
    name, against = claim["filter"].value, claim["against"]
    if name not in filters:
        raise claim["filter"].error(
            f"unknown filter {quoted(name)}", suggestion(name, filters, "filters")
        )
    if against.value == name:
        raise against.error(
            f"the filter {quoted(name)} is measured against itself",
            "Name the signal or another filter",
        )
    _check_reference(against, filters, [filters[name]])
    return name, against.value


def _check_reference(node: Node, filters: Mapping[str, Filter], measured: Iterable[Filter]) -> None:
    known = [SIGNAL, *filters, SKEWNESS]
    if node.value not in known:
        raise node.error(
            f"unknown reference {quoted(node.value)}", suggestion(node.value, known, "references")
        )
    if node.value == SKEWNESS and not any(each.reports_skewness for each in measured):
        kinds = " or ".join(name for name, kind in KINDS.items() if kind.reports_skewness)
        raise node.error(
            "`against: skewness` needs a filter that reports it", f"Use one of kind {kinds}"
        )


def read_references(
    against: Node | None, filters: Mapping[str, Filter], claims: Iterable[Claim]
) -> list[str]:
    if against:
        for node in against.items:
            _check_reference(node, filters, filters.values())
        names = [node.value for node in against.items]
    else:
        names = [
            SIGNAL,
            *(n for n, f in filters.items() if f.is_default_reference and not f.has_other_model),
        ]
    references = list(dict.fromkeys([*names, *(claim.against for claim in claims)]))
    if against and not comparisons(filters, references):
        raise against.error(
            "`against` leaves nothing to measure, as no filter is compared with itself",
            "Add signal to it",
        )
    return references


def comparisons(
    filters: Mapping[str, Filter], references: list[str]
) -> tuple[tuple[str, str], ...]:
    return tuple(
        (name, reference)
        for name, each in filters.items()
        for reference in references
        if reference != name and (reference != SKEWNESS or each.reports_skewness)
    )
