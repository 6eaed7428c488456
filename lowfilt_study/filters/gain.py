"""The user's own filter: dM = drift dt + gain (dY − observation dt)."""

from typing import ClassVar

from sympy import ImmutableMatrix as Matrix

from lowfilt_study.filters.base import Option
from lowfilt_study.filters.recursive import GainFilter
from lowfilt_study.kernels.algebra import Tensor, identity, inverse, vector
from lowfilt_study.kernels.trace import Scalar
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme


class OwnGain(GainFilter):
    summary = "Your own filter, dM = drift dt + gain (dY − observation dt)."
    options: ClassVar = {
        "gain": Option("gain", "Formulas in the estimate, t and eps.", required=True)
    }

    def __init__(self, model: Model, epsilons: tuple[float, ...], gain: Matrix) -> None:
        super().__init__(model, epsilons)
        self._formulas = gain

    def gain(self, scheme: Scheme, t: Scalar, x: Tensor) -> Tensor:
        return self.gain_over(scheme, t, x, vector([scheme.dt]))

    def gain_over(self, scheme: Scheme, t: Scalar, x: Tensor, spans: Tensor) -> Tensor:
        """The gain when each measurement stands for its own span of time."""
        # The trapezoidal rule: second order, and stable whenever the continuous filter is.
        whole = scheme.at(self._formulas, t, x) * spans
        damping, _ = inverse(
            identity(self.model.observations) + scheme.sensitivity(t, x) @ whole * 0.5
        )
        return whole @ damping
