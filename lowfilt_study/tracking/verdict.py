"""Whether the model fits. If it does, the normalised innovations are standard and independent."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri

from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.symbolic import Model
from lowfilt_study.tables import Measurements
from lowfilt_study.tracking.recorded import Estimates

# Fewer innovations could not show a noise that is wrong by a factor of two.
FEWEST = 10
# Rows: the usual time for a filter to forget its start, and enough for a mean square to 15%.
_START, _WINDOW = 20, 100
# The chance that a right model fails each check. A lone outlier needs stronger evidence.
_FALSE_ALARM, _FALSE_OUTLIER = 1e-3, 1e-5
# A long table resolves misfits too small to matter, so these always pass.
_HARMLESS_RATIO, _HARMLESS_CORRELATION = 1.1, 0.1
# As a share of the standard deviation. It then adds 2% to the error.
_LARGEST_OWN_ERROR = 0.2


class Fit(NamedTuple):
    # None if it cannot be judged.
    fits: bool | None
    lines: list[str]


def after_start(innovations: Floats, states: int) -> NDArray[np.bool_]:
    """The rows after the start, which says more about the initial law than about the rest.

    It lasts twice as long as the innovations take to fall to their usual size, if they soon do.
    """
    is_measured = ~np.isnan(innovations).all(axis=1)
    # Clipped, so that a lone outlier does not pass for a late start.
    squares = np.nanmean(np.clip(innovations[is_measured], -3, 3) ** 2, axis=1)
    start, window = max(min(_START, len(squares) // 10), states), min(_WINDOW, len(squares) // 4)
    if window >= FEWEST:
        sums = np.cumsum(np.append(0.0, squares))
        is_usual = sums[window:] - sums[:-window] < window * _size_range(window)[1]
        start = max(start, 2 * int(is_usual[: len(squares) // 5].argmax()))
    return np.cumsum(is_measured) > start


def judge(record: Measurements, innovations: Floats, model: Model) -> Fit:
    counted = after_start(innovations, model.states)
    lines: list[str] = []
    problems: list[str] = []
    unjudged = []
    for name, column in zip(record.columns, innovations.T, strict=True):
        settled = np.clip(column[counted & ~np.isnan(column)], -1e100, 1e100)
        early = _surprise(record, name, np.where(counted, 0.0, column))
        if early and model.is_linear:
            problems.append(f"{early} Move or widen model.initial, which holds at the first row.")
        elif early:
            # Linearising about a rough first guess does this to a right model too.
            lines.append(f"{early} {_rough_start('The EKF', record, counted)}")
        if late := _surprise(record, name, np.where(counted, column, 0.0)):
            problems.append(f"{late} If it is a wrong reading, empty its cell or give --missing.")
        if len(settled) < FEWEST:
            unjudged.append(repr(name))
            continue
        size, correlation = _mean_square(settled), _correlation(settled)
        low, high = _size_range(len(settled))
        limit = max(-ndtri(_FALSE_ALARM / 2) / math.sqrt(len(settled)), _HARMLESS_CORRELATION)
        lines.append(
            f"Normalised innovations of {name!r}: mean square {size:.3g} (expected {low:.2f} to "
            f"{high:.2f}), lag-1 correlation {correlation:.2f} (expected within ±{limit:.2f})."
        )
        if problem := _diagnosis(size > high, size < low, correlation / limit):
            problems.append(f"{name!r} {problem}")
    if problems:
        if not model.is_linear:
            problems.append("These are the EKF's innovations: its linearisation may be at fault.")
        verdict = "The model does not fit, so the standard deviations are not to be trusted:"
        return Fit(False, [*lines, verdict, *(f"  {problem}" for problem in problems)])
    if unjudged:
        verdict = f"The fit is not judged: too few measurements of {', '.join(unjudged)}."
        return Fit(None, [*lines, verdict])
    return Fit(True, [*lines, "The model fits."])


def _size_range(count: int) -> tuple[float, float]:
    high, low = chdtri(count, [_FALSE_ALARM / 2, 1 - _FALSE_ALARM / 2]) / count
    return min(low, 1 / _HARMLESS_RATIO), max(high, _HARMLESS_RATIO)


def _correlation(series: Floats) -> float:
    """About zero rather than the mean, so that a steady bias shows too."""
    return float((series[1:] * series[:-1]).sum() / ((series**2).sum() or 1.0))


def _diagnosis(is_large: bool, is_small: bool, persistence: float) -> str | None:
    if is_small:
        remedy = "the diffusion" if persistence < -1 else "--noise-std"
        if abs(persistence) <= 1:
            remedy = "--noise-std and the diffusion"
        return f"stays closer to its predictions than the model expects. Lower {remedy}."
    if persistence > 1:
        return (
            "stays on one side of its predictions: the filter lags. Raise the diffusion, or add "
            "what the drift lacks. A sensor that smooths its own output also does this."
        )
    if persistence < -1:
        return "alternates about its predictions. Raise --noise-std, or lower the diffusion."
    if is_large:
        return "strays further than the model expects. Raise --noise-std and the diffusion."
    return None


def _surprise(record: Measurements, name: str, innovations: Floats) -> str | None:
    sizes = np.nan_to_num(np.abs(innovations))
    limit = -ndtri(_FALSE_OUTLIER / 2 / len(sizes))
    if not (count := int((sizes > limit).sum())):
        return None
    others = f", the worst of {count} beyond {limit:.1f}" if count > 1 else ""
    return (
        f"{record.place(int(sizes.argmax()))}: {name!r} is {sizes.max():.3g} standard deviations "
        f"from its prediction{others}."
    )


def _rough_start(who: str, record: Measurements, counted: NDArray[np.bool_]) -> str:
    row = int(counted.argmax()) if counted.any() else len(counted) - 1
    return (
        f"{who} starts badly, so do not trust its estimates before {record.place(row)}. Bring "
        "model.initial closer to the first state."
    )


def doubts(record: Measurements, own: Estimates, ekf: Estimates | None) -> Iterator[str]:
    """What is wrong with a filter other than the EKF, even if the model is right."""
    if own.own_errors is not None:
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(np.abs(own.own_errors) / np.sqrt(own.variances)).max(axis=1)
        typical = float(np.sqrt(np.mean(np.minimum(shares, 1.0) ** 2)))
        if typical > _LARGEST_OWN_ERROR or shares.max() > 1:
            yield (
                f"The filter's own numerical error is {typical:.0%} of its standard deviation, and "
                f"{shares.max():.0%} at {record.place(int(shares.argmax()))}. Use the kind "
                "particle with more particles, or narrow model.initial."
            )
    if own.innovations is None:
        return
    counted = after_start(own.innovations, own.means.shape[1])
    if _surprise(record, "", np.fmax.reduce(np.abs(own.innovations), axis=1) * ~counted):
        yield _rough_start("This filter", record, counted)
    is_counted = counted[:, None] & ~np.isnan(record.values)
    if (count := int(is_counted.sum())) >= FEWEST:
        size = _mean_square(own.innovations[is_counted])
        # What the EKF suffers too is the model's fault, and has been said.
        shared = 1.0
        if ekf is not None and ekf.innovations is not None:
            is_settled = after_start(ekf.innovations, own.means.shape[1])[:, None]
            shared = max(_mean_square(ekf.innovations[is_settled & ~np.isnan(record.values)]), 1.0)
        if size > _size_range(count)[1] * shared:
            yield (
                f"This filter's own normalised innovations have the mean square {size:.3g}, so its "
                "errors exceed its standard deviations. Try another --filter."
            )


def _mean_square(innovations: Floats) -> float:
    return float((np.clip(innovations, -1e100, 1e100) ** 2).sum() / max(len(innovations), 1))
