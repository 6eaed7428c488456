"""Statistics of per-path norms. Paths are independent; the steps within one are not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

# The chance that a true conditional mean fails one orthogonality test. A study makes dozens.
_FALSE_ALARM = 5e-6


def _powers(norms: Floats, p: float) -> tuple[Floats, float]:
    """The p-th powers in a unit that cannot overflow, and that unit."""
    unit = float(norms.max()) or 1.0
    return (norms / unit) ** p, unit


def pooled(norms: Floats, p: float) -> tuple[float, float]:
    """The norm over all the finite paths, and its standard error."""
    norms = norms[np.isfinite(norms)]
    if len(norms) < 2:
        return math.nan, math.nan
    powers, unit = _powers(norms, p)
    mean = float(powers.mean())
    if mean == 0:
        return 0.0, 0.0
    error = unit * mean ** (1 / p)
    return error, error * float(powers.std(ddof=1)) / (mean * p * math.sqrt(len(norms)))


def contrast(
    runs: Sequence[Floats], weights: Sequence[float], p: float
) -> tuple[float, float] | None:
    """A weighted sum of the logs of several norms over the same paths, and its standard error."""
    is_finite = np.isfinite(runs).all(axis=0)
    if is_finite.sum() < 2 or not all(norms[is_finite].any() for norms in runs):
        return None
    total, shares = 0.0, np.zeros(is_finite.sum())
    for norms, weight in zip(runs, weights, strict=True):
        powers, unit = _powers(norms[is_finite], p)
        total += weight * (math.log(unit) + math.log(powers.mean()) / p)
        shares += weight * powers / powers.mean()
    return total, float(shares.std(ddof=1)) / (p * math.sqrt(len(shares)))


def paired_effect(norms: Floats, others: Floats, p: float) -> tuple[float, float] | None:
    """The log of the ratio of two norms over the same paths, and its standard error."""
    return contrast([norms, others], [1, -1], p)


def step_bias(runs: Sequence[Floats], p: float) -> tuple[float, float] | None:
    """The log of a norm over its limit, from the same paths at steps Δ, Δ/2 and Δ/4.

    The changes still to come add up to the last one at first order in the step, and to a third of
    it at second order. The worse reading counts. It is small only if all three norms agree, which
    a bias that cancels part of the error can arrange for two steps but not for three.
    """
    readings = [contrast(runs, [1, tail, -1 - tail], p) for tail in (1, 1 / 3)]
    return max(filter(None, readings), key=lambda reading: abs(reading[0]), default=None)


def strays(norms: Floats, p: float) -> tuple[float, float] | None:
    """The share of the largest 1% of paths, and the log effect of the largest three of those."""
    norms = np.sort(norms[np.isfinite(norms)])
    few = math.ceil(len(norms) / 100)
    if len(norms) < 4 or norms[-4] == 0:
        return None
    powers, _ = _powers(norms, p)
    without = pooled(norms[: -min(few, 3)], p)[0]
    return float(powers[-few:].sum() / powers.sum()), math.log(pooled(norms, p)[0] / without)


class Orthogonality(NamedTuple):
    statistic: float
    holds: bool


def orthogonality(
    to_reference: Floats,
    to_other: Floats,
    between: Floats,
    own_error: float = 0.0,
    noise: Floats | float = 0.0,
) -> Orthogonality | None:
    """Test E[(X − R)(R − M)] = 0, from each path's L² norms of X − R, X − M and R − M.

    R is allowed the error that it admits to. Its Monte Carlo `noise` on each path is in both
    factors, and is taken out.
    """
    with np.errstate(all="ignore"):
        products = (to_other**2 - to_reference**2 - between**2) / 2 + noise**2
        finite = np.isfinite(products)
        count = int(finite.sum())
        std = float(products[finite].std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0
    if not 0 < std < math.inf:
        return None
    mean = float(products[finite].mean())
    allowed = own_error * (own_error + pooled(between, 2)[0])
    limit = -float(stdtrit(count - 1, _FALSE_ALARM / 2))
    return Orthogonality(mean / std, abs(mean) - allowed <= limit * std)
