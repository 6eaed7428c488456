"""The model of a spec, given as plain data, as typeset equations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from markupsafe import Markup

from lowfilt_study.report import mathml
from lowfilt_study.report.mathml import (
    THIN_SPACE,
    element,
    fenced,
    listed,
    name,
    row,
    sign,
    typeset,
)
from lowfilt_study.spec.formula import Negative, Number, Product, Tree, syntax_tree

_D = Markup('<mi mathvariant="normal">d</mi>')
Term = tuple[Tree, Markup]


def equations(spec: Mapping[str, Any]) -> list[Markup]:
    """One for each state and each observation, then the initial law."""
    model = spec["model"]
    states = [name(str(state)) for state in _items(model["state"])]
    observations = _items(model["observation"])
    intervals = model.get("measurements")
    noises = _items(intervals["std"] if intervals else model.get("observation_noise", "eps"))
    periods = _items(model.get("period") or [None] * len(observations))
    noises = noises * len(observations) if len(noises) == 1 else noises
    shared = [_items(each) for each in _items(model.get("shared_diffusion") or [])]
    diffusion, time, count = _diffusion_rows(model["diffusion"]), name("t"), len(observations)
    lines = []
    for index, (state, drift) in enumerate(zip(states, _items(model["drift"]), strict=True)):
        terms = [(_tree(drift), time), *_noise_terms(diffusion[index], "W")]
        lines.append(_equation(state, terms + _noise_terms(shared[index] if shared else [], "B")))
    for index, (observation, noise) in enumerate(zip(observations, noises, strict=True)):
        terms = [(_tree(observation), time), (_tree(noise), _indexed("B", index, count))]
        line = _equation(_indexed("Y", index, count), terms)
        if intervals:
            error = row(mathml.factor(_tree(noise)), THIN_SPACE, _indexed("η", index, count))
            line = row(
                _indexed("z", index, count),
                sign("="),
                typeset(_tree(observation)),
                sign("+"),
                error,
            )
            line = row(line, _words("every"), typeset(_tree(intervals["every"])))
        lines.append(
            row(line, _words("mod"), typeset(_tree(periods[index]))) if periods[index] else line
        )
    if correlation := model.get("noise_correlation"):
        lines.append(row(_words("The noises have the correlation"), _matrix(correlation)))
    return [*lines, _initial_law(model["initial"])]


def of_filter(settings: Mapping[str, Any]) -> list[Markup]:
    """Those of a filter that is written as equations; none for any other."""
    if "estimate" not in settings:
        return []
    expected, time = _items(settings["observation"]), name("t")
    lines = [_defined(name(key), value) for key, value in (settings.get("let") or {}).items()]
    for index, formula in enumerate(expected):
        observed, own = (_indexed(letter, index, len(expected)) for letter in "YI")
        lines.append(_equation(own, [(_tree(1), observed), (Negative(_tree(formula)), time)]))
    rows = zip(
        settings["state"].items(), _items(settings["drift"]), _items(settings["gain"]), strict=True
    )
    for (state, start), drift, gain in rows:
        line = _equation(name(state), [(_tree(drift), time), *_noise_terms(_items(gain), "I")])
        lines.append(row(line, _words("from"), typeset(_tree(start))))
    shown = (key for key in ("estimate", "variance") if settings.get(key) is not None)
    return [
        *lines,
        *(row(element("mtext", key), sign("="), _vector(settings[key])) for key in shown),
    ]


def metrics(spec: Mapping[str, Any]) -> Iterator[Markup]:
    return (_defined(name(key), value) for key, value in (spec.get("metrics") or {}).items())


def _defined(variable: Markup, value: Any) -> Markup:
    return row(variable, sign("="), typeset(_tree(value)))


def _words(text: str) -> Markup:
    return element("mtext", f"\N{EM SPACE}{text}\N{NO-BREAK SPACE}")


def _vector(values: Any) -> Markup:
    return fenced(listed(typeset(_tree(each)) for each in _items(values)))


def _matrix(rows: Any) -> Markup:
    cells = ([typeset(_tree(each)) for each in _items(line)] for line in _items(rows))
    return fenced(mathml.table(cells), "[]")


def parameters(spec: Mapping[str, Any]) -> Iterator[Markup]:
    swept = spec.get("sweep") or {}
    for key, value in {**(spec["model"].get("parameters") or {}), **swept}.items():
        values = listed(typeset(_tree(each)) for each in _items(value))
        relation = (sign("∈"), fenced(values, "{}")) if key in swept else (sign("="), values)
        yield row(name(key), *relation)


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _tree(value: Any) -> Tree:
    return syntax_tree(str(value).removesuffix(".0") if isinstance(value, float) else str(value))


def _is(tree: Tree, value: float) -> bool:
    return isinstance(tree, Number) and float(tree.text) == value


def _indexed(letter: str, index: int, count: int) -> Markup:
    return name(letter if count == 1 else f"{letter}{index + 1}")


def _diffusion_rows(diffusion: Any) -> list[list[Any]]:
    items = _items(diffusion)
    if any(isinstance(item, list | tuple) for item in items):
        return list(map(_items, items))
    # Only the states with noise have a Brownian motion to number.
    noisy = [index for index, item in enumerate(items) if not _is(_tree(item), 0)]
    return [[item if index == each else 0 for each in noisy] for index, item in enumerate(items)]


def _noise_terms(coefficients: Sequence[Any], letter: str) -> list[Term]:
    count = len(coefficients)
    return [(_tree(each), _indexed(letter, i, count)) for i, each in enumerate(coefficients)]


def _equation(variable: Markup, terms: Sequence[Term]) -> Markup:
    parts: list[Markup] = []
    for coefficient, differential in terms:
        if _is(coefficient, 0):
            continue
        is_negative, size = _without_minus(coefficient)
        if is_negative or parts:
            parts.append(sign("-" if is_negative else "+"))
        if not _is(size, 1):
            parts += [mathml.factor(size), THIN_SPACE]
        parts += [_D, differential]
    return row(_D, variable, sign("="), row(*parts) if parts else element("mn", "0"))


def _without_minus(tree: Tree) -> tuple[bool, Tree]:
    match tree:
        case Negative(operand):
            return True, operand
        case Product((Negative(first), *others), operators):
            return True, Product((first, *others), operators)
    return False, tree


def _initial_law(initial: Mapping[str, Any]) -> Markup:
    if initial.get("covariance") is None:
        diagonal = row(element("mi", "diag"), _vector(initial["std"]))
        spread = element("msup", diagonal, element("mn", "2"))
    else:
        spread = _matrix(initial["covariance"])
    law = row(element("mi", "N"), fenced(listed([_vector(initial["mean"]), spread])))
    return row(name("X0"), sign("∼"), law)
