"""Cutting a step's arithmetic into loops over the lanes.

A step is mostly one long chain, each operation waiting for the last. In a single loop the processor
would sit idle, as it cannot look far enough ahead to reach the next lanes. Short loops overlap.
"""

from collections.abc import Sequence
from typing import NamedTuple

# Cycles until the result is ready, and cycles for which it keeps the processor busy.
_PLAIN = (3.5, 0.7)
_CYCLES = {
    "load": (0.0, 0.5), "neg": (0.0, 0.0), "absolute": (1.0, 0.5), "reciprocal": (14.0, 6.0),
    "sqrt": (22.0, 10.0), "exp": (60.0, 20.0), "log": (70.0, 24.0), "sin": (60.0, 24.0),
    "cos": (60.0, 24.0), "atan": (90.0, 30.0), "tanh": (80.0, 36.0),
}  # fmt: skip
# In cycles. About what a processor looks ahead: of 25 to 100, the best for the shipped filters.
_CHAIN_PER_LOOP = 48.0


class Line(NamedTuple):
    """name = text. `operands` are the names in it that differ from lane to lane."""

    name: str
    text: str
    operation: str
    operands: tuple[str, ...]


def _loop_numbers(lines: Sequence[Line]) -> dict[str, int]:
    """Each line goes by the time at which it is half done."""
    ready: dict[str, float] = {}
    middles, busy = {}, 0.0
    for line in lines:
        wait, work = _CYCLES.get(line.operation, _PLAIN)
        start = max((ready[name] for name in line.operands), default=0.0)
        ready[line.name], middles[line.name], busy = start + wait, start + wait / 2, busy + work
    chain = max(ready.values(), default=0.0)
    # With enough to do side by side, cuts would only add traffic to memory.
    loops = round(chain / _CHAIN_PER_LOOP) if chain > busy else 1
    return {
        name: min(int(at / chain * loops), loops - 1) if loops > 1 else 0
        for name, at in middles.items()
    }


def print_loops(lines: Sequence[Line], stores: Sequence[tuple[str, str]], lanes: int) -> list[str]:
    """`stores` are (place, name). They come last, so every loop sees the state as it was."""
    homes = _loop_numbers(lines)
    numbers = sorted({0, *homes.values()})
    places = {line.name: line.text for line in lines if line.operation == "load"}
    computed = [line for line in lines if line.name not in places]
    uses = [(name, homes[line.name]) for line in computed for name in line.operands]
    uses += [(name, numbers[-1]) for _, name in stores if name in homes]
    carried = list(dict.fromkeys(n for n, loop in uses if n not in places and loop != homes[n]))
    places |= {name: f"carried[lane + {row * lanes}]" for row, name in enumerate(carried)}
    source = [f"carried = scratch({len(carried) * lanes}, np.float64)"] if carried else []
    for number in numbers:
        own = {line.name: line.text for line in computed if homes[line.name] == number}
        needed = {name: places[name] for name, loop in uses if loop == number and name not in own}
        body = [f"{name} = {text}" for name, text in (needed | own).items()]
        body += [f"{places[name]} = {name}" for name in carried if name in own]
        body += [f"{place} = {name}" for place, name in stores if number == numbers[-1]]
        if body:
            source += ["for lane in range(count):", *(f"    {line}" for line in body)]
    return source
