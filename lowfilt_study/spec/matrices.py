"""A textbook's matrices, as the formulas that a spec takes in their place."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from lowfilt_study.spec.differentials import STEP, as_rates
from lowfilt_study.spec.nodes import Node
from lowfilt_study.spec.notation import Names
from lowfilt_study.spec.tokens import NUMBER

Rows = list[list[str]]


def rows_of(node: Node) -> Rows:
    """The entries as text, also from MATLAB's [1 0; 0 1]. Empty unless they make a matrix."""
    rows = [row.items for row in node.items] if any(i.is_list for i in node.items) else [node.items]
    if not all(
        c.is_scalar and not c.is_null and str(c.value).isprintable() for r in rows for c in r
    ):
        return []
    texts = [[str(cell.value) for cell in row] for row in rows]
    if len(texts) == 1 and not re.search(r"[-+*/] ", joined := ", ".join(texts[0])):
        texts = [re.findall(r"[^\s,]+", row) for row in joined.split(";")]
    is_matrix = texts[0] and all(len(row) == len(texts[0]) for row in texts)
    return texts if is_matrix else []


def _words(rows: Rows) -> set[str]:
    return {word for row in rows for entry in row for word in re.findall(r"\w+", entry)}


def _times_state(rows: Rows, states: Sequence[str]) -> list[str]:
    """One formula for each row. Empty if the sizes do not agree, or these are formulas already."""
    if not rows or len(rows[0]) != len(states) or not _words(rows).isdisjoint(states):
        return []
    sums = (
        " + ".join(_term(*pair) for pair in zip(row, states, strict=True) if not _is(pair[0], 0))
        for row in rows
    )
    return [text.replace("+ -", "- ") or "0" for text in sums]


def _term(entry: str, state: str) -> str:
    if _is(entry, 1) or _is(entry, -1):
        return state if _is(entry, 1) else f"-{state}"
    return f"{entry}*{state}" if re.fullmatch(r"-?[\w.]+", entry) else f"({entry})*{state}"


def _is(entry: str, number: float) -> bool:
    return bool(NUMBER.fullmatch(entry.removeprefix("-"))) and float(entry) == number


def _listed(items: Sequence[str]) -> str:
    return f"[{', '.join(items)}]"


def as_observation(node: Node, names: Names) -> str:
    rows = rows_of(node)
    if len(names.states) == 1:
        rows = [[entry] for row in rows for entry in row]
    said = "For a matrix H, write each row times the state as a formula"
    if formulas := _times_state(rows, names.states):
        return f"{said}: `observation: {_listed(formulas)}`"
    return f"{said}: with `state: [x, v]`, H = [1, 0] is `observation: x`"


def as_drift(node: Node, names: Names, may_be_rates: bool = True) -> str:
    rows = rows_of(node)
    formulas = _times_state(rows, names.states) if len(rows) == len(names.states) else []
    if steps := set(filter(STEP.fullmatch, _words(rows))):
        constants = tuple(name for name in names.parameters if name not in steps)
        if rates := as_rates(formulas, Names(names.states, constants)):
            return f"The model is in continuous time, so give each state's rate of change: {rates}"
    said = "For dX = A X dt, write each row of A times the state as a formula"
    discrete = (
        "A matrix F that steps from one sample to the next has A = logm(F)/dt, near (F - I)/dt"
    )
    # Ones down the diagonal are the mark of such an F.
    if (
        not (formulas and may_be_rates)
        or steps
        or all(_is(row[i], 1) for i, row in enumerate(rows))
    ):
        example = "with `state: [x, v]`, A = [[0, 1], [0, 0]] is `drift: [v, 0]`"
        return f"The model is in continuous time. {discrete}. {said}: {example}"
    return f"{said}: `drift: {_listed(formulas)}`. {discrete}"


def as_diffusion(node: Node, names: Names) -> str:
    said = "For a covariance Q per unit of time, give a square root G, with Q = G G^T"
    per_step = "Divide a covariance per step by the step first"
    rows = rows_of(node)
    if len(rows) == 1 and len(rows[0]) == len(names.states):
        rows = np.where(np.eye(len(rows[0]), dtype=bool), rows, "0").tolist()
    if rows and len(rows) == len(rows[0]) == len(names.states) and (root := _square_root(rows)):
        return f"{said}: `diffusion: {root}`. {per_step}"
    return f"{said}, in model.diffusion: [0, sqrt(q)] for Q = [[0, 0], [0, q]]. {per_step}"


def _square_root(rows: Rows) -> str | None:
    if any(map(STEP.fullmatch, _words(rows))):
        return None
    if all(_is(entry, 0) for i, row in enumerate(rows) for j, entry in enumerate(row) if i != j):
        variances = (row[i] for i, row in enumerate(rows))
        return _listed([v if _is(v, 0) or _is(v, 1) else f"sqrt({v})" for v in variances])
    with contextlib.suppress(ValueError):  # formulas, or not positive definite
        matrix = np.array(rows, dtype=float)
        if np.isfinite(matrix).all() and np.array_equal(matrix, matrix.T):
            root = np.linalg.cholesky(matrix)
            return _listed([_listed([f"{entry:.10g}" for entry in row]) for row in root])
    return None
