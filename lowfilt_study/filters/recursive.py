"""Filters whose step is a fixed piece of algebra, traced into the time loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lowfilt_study.filters.base import Filter, Plan, Site, require_noisy_observation
from lowfilt_study.kernels.algebra import Tensor, scaled, vector
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.program import Program, trace_program
from lowfilt_study.kernels.stages import Floats, Stage, table
from lowfilt_study.kernels.trace import Scalar, apply, reciprocal
from lowfilt_study.model import Model
from lowfilt_study.scheme import Scheme


@dataclass(frozen=True)
class RecursivePlan(Plan):
    """The program's state is the estimate, then whatever else the filter carries."""

    is_stage = True

    program: Program
    carried: tuple[float, ...] = ()

    @property
    def programs(self) -> tuple[Program, ...]:
        return (self.program,)

    def first_state(self, mean: Floats) -> Floats:
        state = table(self.program.state_rows)
        state[: len(mean)] = mean
        for row, value in enumerate(self.carried, len(mean)):
            state[row] = value
        return state

    def start(self, site: Site) -> Stage:
        state = self.first_state(site.mean)
        return Stage(load(self.program), state, site.measurements, site.outputs)


class GainFilter(Filter):
    """dM = drift dt + gain (dY − observation dt). A kind only says what its gain is."""

    def __init__(self, model: Model, epsilons: tuple[float, ...], **options: Any) -> None:
        require_noisy_observation(model)
        super().__init__(model, epsilons)

    def gain(self, scheme: Scheme, t: Scalar, x: Tensor) -> Tensor:
        """What one sampled innovation is multiplied by: n × d."""
        raise NotImplementedError

    def correction(self, scheme: Scheme, t: Scalar, x: Tensor, innovation: Tensor) -> Tensor:
        return self.gain(scheme, t, x) @ innovation

    def plan(self, scheme: Scheme) -> Plan:
        def step(scalars: Tensor, x: Tensor, z: Tensor) -> tuple[Sequence[Scalar], Tensor]:
            t = scalars[0]
            x = x + self.correction(scheme, t, x, scheme.innovation(t, x, z))
            pace = scaled(_restraint(scheme, t, x), scheme.dt)
            halfway = x + scheme.drift(t, x) * (pace * 0.5)
            return list(x + scheme.drift(t + scheme.dt * 0.5, halfway) * pace), halfway

        model = self.model
        return RecursivePlan(trace_program(step, state=model.states, inputs=model.observations))


def _restraint(scheme: Scheme, t: Scalar, x: Tensor) -> Tensor:
    """1 for each component, unless its own damping is too stiff for the step.

    A high gain throws the estimate far out at the start. A cubic damping pulls the real filter back
    from there, but would make the plain midpoint rule overshoot and blow up.
    """
    model = scheme.model
    slopes = scheme.at(model.drift_jacobian, t, x)
    return vector(
        reciprocal(apply("maximum", slopes[i, i] * -scheme.dt, 1.0))
        if model.drift_jacobian[i, i].has(model.symbols[i])
        else 1.0
        for i in range(model.states)
    )
