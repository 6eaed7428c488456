"""What every filter kind provides.

A `Filter` is a kind bound to a model. For one ε and step it makes a `Plan`: plain data that can be
hashed and sent to a worker. A plan started on a block of paths fills that block's table of outputs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats, Stage
from lowfilt_study.model import Model
from lowfilt_study.scheme import Clock, Scheme
from lowfilt_study.simulation import Signal

# The steps that a Runner is given at a time.
DEPTH = 256

# A filter's outputs, in order: "estimate" always comes first. Those in PER_STATE take n rows.
Output = Literal[
    "estimate", "variance", "skewness", "own_error", "own_skewness_error",
    "sample_size", "residual", "critical",
]  # fmt: skip
PER_STATE = ("estimate", "variance", "own_error", "skewness", "own_skewness_error")

# Called with (start, stop) once the measurements of those steps are in place.
Runner = Callable[[int, int], None]


class Misfit(Exception):
    """The filter does not suit the model. The message says why, and which filter would."""


@dataclass(frozen=True)
class Option:
    """A key of a filter's mapping in the spec.

    flag: a bool. count: a whole number in `limits`. number: a SymPy formula in EPS.
    gain: an n × d SymPy matrix of formulas in the state, TIME and EPS.
    """

    type: Literal["flag", "count", "number", "gain"]
    description: str
    required: bool = False
    limits: tuple[int, int] = (1, 10_000_000)


class Site(NamedTuple):
    """A filter's place in a block of paths. Tables are (steps, rows, LANES)."""

    clock: Clock
    key: Key
    paths: range
    # Where each path's filter starts: (n, LANES).
    mean: Floats
    measurements: Floats
    outputs: Floats
    # Not yet moved; a filter that looks ahead copies it.
    signal: Signal


@dataclass(frozen=True)
class Plan:
    # Whether `start` gives a Stage, which runs inside the time loop, rather than a Runner.
    is_stage: ClassVar[bool] = False
    # The seconds that its `compiled` functions take to compile, once for all models.
    compiling: ClassVar[Mapping[str, float]] = {}

    @property
    def outputs(self) -> tuple[Output, ...]:
        return ("estimate",)

    @property
    def programs(self) -> tuple[Program, ...]:
        raise NotImplementedError

    @property
    def nanoseconds(self) -> float:
        """The rough cost of one step of one path."""
        return sum(program.nanoseconds for program in self.programs)

    def start(self, site: Site) -> Stage | Runner:
        raise NotImplementedError


class Filter:
    """A filter kind, bound to a model. The constructor raises Misfit if they do not suit."""

    summary: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    # Every other filter is measured against this kind unless the spec says otherwise.
    is_default_reference: ClassVar[bool] = False
    # It aims at the conditional mean, so the orthogonality check applies to it.
    is_conditional_mean: ClassVar[bool] = False
    reports_skewness: ClassVar[bool] = False
    looks_ahead: ClassVar[bool] = False
    draws_noise: ClassVar[bool] = False
    # It breaks down where h′ or F reaches zero.
    needs_two_state_problem: ClassVar[bool] = False

    def __init__(self, model: Model, epsilons: tuple[float, ...], **options: Any) -> None:
        self.model = model

    def plan(self, scheme: Scheme) -> Plan:
        raise NotImplementedError


def require_noisy_observation(model: Model) -> None:
    if model.is_perfectly_observed:
        raise Misfit(
            "it needs noise on the observation, and observation_noise is 0. "
            "Use the kind level_set for a perfect observation"
        )
    if any(noise.is_zero for noise in model.observation_noise):
        raise Misfit(
            "some observations are perfect and some are not. Give each a little noise, or make "
            "all of them perfect and use the kind level_set"
        )
