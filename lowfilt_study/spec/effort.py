"""A bound on the work that SymPy may spend on one formula.

Size alone does not give one: to differentiate tanh((sqrt(x) + y + 1)^1000), SymPy asks whether it
is real, and multiplies out the power to see. Counting calls stops that on any thread and any
platform, which a timer cannot, and does not depend on how busy the machine is.
"""

import inspect
import math
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

from sympy.ntheory import multinomial_coefficients
from sympy.polys.densearith import dup_mul, dup_sqr

from lowfilt_study.spec import limits
from lowfilt_study.spec.tokens import FormulaError

T = TypeVar("T")


class _Exhausted(BaseException):
    """Not an Exception, so that nothing in SymPy catches it and carries on."""


def _cost_of_expanding(terms: int, power: int) -> int:
    return 100 * math.comb(int(power + terms - 1), int(power))


# Charged in advance, because the loops that multiply out make no calls. Code is slow to hash.
_LOOP_COSTS: dict[int, Callable[..., int]] = {
    id(multinomial_coefficients.__code__): lambda terms, power, *_: _cost_of_expanding(
        terms, power
    ),
    id(dup_mul.__code__): lambda first, second, *_: len(first) * len(second),
    id(dup_sqr.__code__): lambda coefficients, *_: len(coefficients) ** 2,
}


def with_bounded_effort(work: Callable[[], T]) -> T:
    if sys.getprofile() is not None:
        # The hook is a profiler's, and could not be handed back.
        return work()
    calls = 0

    def count(frame: FrameType, event: str, _: Any) -> None:
        nonlocal calls
        if event == "call":
            calls += 1
            if cost := _LOOP_COSTS.get(id(frame.f_code)):
                calls += cost(*frame.f_locals.values())
            # A generator may be closing, and Python would then discard the exception.
            if calls > limits.SYMBOLIC_CALLS and not frame.f_code.co_flags & inspect.CO_GENERATOR:
                raise _Exhausted

    sys.setprofile(count)
    try:
        return work()
    except (_Exhausted, RecursionError):
        raise FormulaError(
            "simplifying and differentiating take too long",
            "Use fewer nested functions, fewer factors or lower powers",
        ) from None
    finally:
        sys.setprofile(None)
