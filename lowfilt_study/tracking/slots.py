"""Arithmetic on flows, which are named by their slot in one array since views are slow to make.

A flow is the n × (2n + 1) matrix [u | E | Q]: the mean moves by u, a deviation from it is
multiplied by I + E, and noise of covariance Q is added.
"""

from lowfilt_study.kernels.jit import njit
from lowfilt_study.kernels.stages import Floats

# Nothing here allocates, so counting references to the arrays would only cost time.
helper = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

# Slots, ending in a step's seven stages.
ZERO, FLOW, RATES, FROZEN, TRIAL, LEAP, SPARE, ERROR, STAGES = range(9)


@helper
def assign(flows: Floats, target: int, factor: float, source: int, plus: int) -> None:
    """target = factor × source + plus"""
    for i in range(flows.shape[1]):
        for j in range(flows.shape[2]):
            flows[target, i, j] = factor * flows[source, i, j] + flows[plus, i, j]


@helper
def adds(flows: Floats, target: int, term: int) -> bool:
    """Add a term of a series, and say whether that changed anything."""
    changed = False
    for i in range(flows.shape[1]):
        for j in range(flows.shape[2]):
            total = flows[target, i, j] + flows[term, i, j]
            changed |= total != flows[target, i, j]
            flows[target, i, j] = total
    return changed


@helper
def multiply(flows: Floats, target: int, left: int, right: int, symmetric: bool) -> None:
    """The middle block of `left` times `right`; if `symmetric`, the last block gains its mirror."""
    n = flows.shape[1]
    for i in range(n):
        for j in range(2 * n + 1):
            total = 0.0
            for k in range(n):
                total += flows[left, i, 1 + k] * flows[right, k, j]
            flows[target, i, j] = total
    for i in range(n if symmetric else 0):
        for j in range(i + 1):
            total = flows[target, i, n + 1 + j] + flows[target, j, n + 1 + i]
            flows[target, i, n + 1 + j] = flows[target, j, n + 1 + i] = total


@helper
def compose(flows: Floats, target: int, first: int, second: int) -> None:
    """One flow and then another, both linearised about the same point. It overwrites ERROR."""
    n = flows.shape[1]
    multiply(flows, ERROR, second, first, False)
    assign(flows, ERROR, 1.0, first, ERROR)
    assign(flows, target, 1.0, second, ERROR)
    for i in range(n):
        for j in range(n):
            for k in range(n):
                flows[target, i, n + 1 + j] += flows[ERROR, i, n + 1 + k] * flows[second, j, 1 + k]
