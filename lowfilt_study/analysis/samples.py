"""Statistics of per-path norms. Paths are independent; the steps within one are not."""

import math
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


def paired_effect(norms: Floats, others: Floats, p: float) -> tuple[float, float] | None:
    """The log of the ratio of two norms over the same paths, and its standard error."""
    both = np.isfinite(norms) & np.isfinite(others)
    if both.sum() < 2 or not (norms[both].any() and others[both].any()):
        return None
    (first, unit), (second, other_unit) = _powers(norms[both], p), _powers(others[both], p)
    effect = math.log(unit) - math.log(other_unit) + math.log(first.mean() / second.mean()) / p
    spread = (first / first.mean() - second / second.mean()).std(ddof=1)
    return effect, float(spread) / (p * math.sqrt(both.sum()))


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
