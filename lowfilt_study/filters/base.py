"""What every filter kind provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from lowfilt_study.model import Model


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


class Filter:
    """A filter kind, bound to a model. The constructor raises Misfit if they do not suit."""

    summary: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    # Every other filter is measured against this kind unless the spec says otherwise.
    is_default_reference: ClassVar[bool] = False
    reports_skewness: ClassVar[bool] = False

    def __init__(self, model: Model, epsilons: tuple[float, ...], **options: Any) -> None:
        self.model = model
