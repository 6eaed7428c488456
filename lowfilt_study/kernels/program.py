"""Tracing a step into the source of a loop over a block of paths.

Tables hold one row of LANES values per quantity. Every number goes into an array of constants,
so one compiled kernel serves all the levels and cases of a study, and no text of the user's
reaches the source.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from lowfilt_study.kernels.algebra import Tensor, vector
from lowfilt_study.kernels.loops import Line, print_loops
from lowfilt_study.kernels.trace import Scalar, Value

# Eight AVX-512 vectors: enough to hide latency, while a step's tables stay in the first cache.
LANES = 64

# (scalars, state, inputs) -> (new state, outputs). Scalars are the same for every lane.
Step = Callable[[Tensor, Tensor, Tensor], tuple[Iterable[Scalar], Iterable[Scalar]]]

_FORMATS = {
    "+": "{} + {}",
    "-": "{} - {}",
    "*": "{} * {}",
    "fma": "fma({}, {}, {})",
    "neg": "-{}",
    "reciprocal": "1.0 / {}",
    "power": "math.pow({}, {})",
    "atan2": "math.atan2({}, {})",
    "absolute": "abs({})",
    "floor": "np.floor({})",
    "sign": "select({0} > 0.0, 1.0, select({0} < 0.0, -1.0, {0}))",
    # These two pass on a NaN from either side.
    "maximum": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "choose": "select({} > 0.0, {}, {})",
    "exp": "exp({})",
    "log": "log({})",
    "tanh": "tanh({})",
    "atan": "atan({})",
    "sin": "sin_cos({})[0]",
    "cos": "sin_cos({})[1]",
}

_NANOSECONDS = {
    "\n": 0.025,
    " / ": 0.4,
    "sqrt(": 0.6,
    "exp(": 1.0,
    "log(": 1.3,
    "sin_cos(": 1.2,
    "= atan(": 1.5,
    "= tanh(": 1.8,
}

_HEADER = """\
import math

import numpy as np

from lowfilt_study.kernels.elementary import atan, exp, log, sin_cos, tanh
from lowfilt_study.kernels.intrinsics import fma, scratch, select, tables_are_distinct


def kernel(count, constants, scalars, state, inputs, outputs):
    tables_are_distinct()
"""


@dataclass(frozen=True)
class Program:
    source: str
    constants: tuple[float, ...]
    state_rows: int
    output_rows: int

    @cached_property
    def nanoseconds(self) -> float:
        """A rough cost per lane, from the operations in the loop."""
        loop = self.source.partition("for lane")[2]
        library_calls = loop.count("math.") - loop.count("math.sqrt")
        costly = sum(loop.count(text) * cost for text, cost in _NANOSECONDS.items())
        return costly + 25.0 * library_calls


def trace_program(step: Step, *, scalars: int = 1, state: int = 0, inputs: int = 0) -> Program:
    def loads(table: str, count: int) -> Tensor:
        return vector(Value("load", table, row) for row in range(count))

    new_state, outputs = map(
        list, step(loads("scalars", scalars), loads("state", state), loads("inputs", inputs))
    )
    printer = _Printer()
    stores = [
        (f"{table}[lane + {row * LANES}]", printer.name(value))
        for table, values in (("state", new_state), ("outputs", outputs))
        for row, value in enumerate(values)
        # A row that stays as it is need not be written.
        if not (
            table == "state"
            and isinstance(value, Value)
            and value.operation == "load"
            and value.operands == (table, row)
        )
    ]
    body = [*printer.before_loop, *print_loops(printer.in_loop, stores, LANES)]
    source = _HEADER + "".join(f"    {line}\n" for line in body)
    return Program(source, tuple(printer.constants), state, len(outputs))


class _Printer:
    """Names each distinct operation once, outside the loop where it is the same for all lanes."""

    def __init__(self) -> None:
        self.constants: list[float] = []
        self.before_loop: list[str] = []
        self.in_loop: list[Line] = []
        self._by_text: dict[str, str] = {}
        self._by_value: dict[Value, str] = {}

    def name(self, root: Scalar) -> str:
        if not isinstance(root, Value):
            return self._constant(float(root))
        # Iterative, since a large model's graph is deeper than Python's stack.
        pending = [root]
        while pending:
            value = pending[-1]
            unnamed = [
                operand
                for operand in value.operands
                if isinstance(operand, Value) and operand not in self._by_value
            ]
            if unnamed:
                pending += reversed(unnamed)
            else:
                self._by_value[pending.pop()] = self._operation(value.operation, value.operands)
        return self._by_value[root]

    def _constant(self, number: float) -> str:
        if repr(number) not in self._by_text:
            slot = f"constants[{len(self.constants)}]"
            self._by_text[repr(number)] = self._shared(slot)
            self.constants.append(number)
        return self._by_text[repr(number)]

    def _operation(self, operation: str, operands: Sequence[Scalar]) -> str:
        if operation == "load":
            table, row = operands
            if table == "scalars":
                return self._shared(f"scalars[{row}]")
            return self._per_lane(f"{table}[lane + {row * LANES}]", operation, ())
        names = [self._by_value[x] if isinstance(x, Value) else self.name(x) for x in operands]
        text = _FORMATS.get(operation, f"math.{operation}({{}})").format(*names)
        varying = tuple(name for name in names if name.startswith("v"))
        return self._per_lane(text, operation, varying) if varying else self._shared(text)

    def _shared(self, text: str) -> str:
        if text not in self._by_text:
            self._by_text[text] = f"c{len(self.before_loop)}"
            self.before_loop.append(f"{self._by_text[text]} = {text}")
        return self._by_text[text]

    def _per_lane(self, text: str, operation: str, operands: tuple[str, ...]) -> str:
        if text not in self._by_text:
            self._by_text[text] = f"v{len(self.in_loop)}"
            self.in_loop.append(Line(self._by_text[text], text, operation, operands))
        return self._by_text[text]
