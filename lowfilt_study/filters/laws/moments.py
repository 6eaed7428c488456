"""What a filter that carries a whole law reports of it."""

import numpy as np

from lowfilt_study.filters.following import Output
from lowfilt_study.kernels.stages import Floats

MOMENTS: tuple[Output, ...] = (
    "estimate", "variance", "skewness", "own_error", "own_skewness_error",
)  # fmt: skip


def with_own_errors(moments: Floats, errors: Floats, states: int) -> Floats:
    """The columns of MOMENTS, from means, variances and skewnesses and the errors of the same."""
    return np.hstack([moments, errors[:, :states], errors[:, 2 * states :]])
