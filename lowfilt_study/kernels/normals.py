"""Normal draws for a block of paths: one SFC64 generator per lane, and Box–Muller.

A path's draws depend on its key and its own number alone, never on the batch it is in.
"""

import math
from typing import Any

import numpy as np

from lowfilt_study.kernels.elementary import inlined, log_of_normal, turn
from lowfilt_study.kernels.intrinsics import (
    from_bits,
    shift_right,
    tables_are_distinct,
    to_bits,
    wrapping_add,
)
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats, table

# One call of `draw` fills two rows with normals and a third with a triangular variable.
DRAW_ROWS = 3
_ONE_BITS = 0x3FF0000000000000
_TRIANGULAR_SCALE = math.sqrt(6 / (4096**2 - 1))

Key = tuple[int, ...]


def seed_sequence(key: Key) -> np.random.SeedSequence:
    return np.random.SeedSequence(key[0], spawn_key=key[1:])


def generators(key: Key, first_lane: int = 0, lanes: int = LANES) -> Floats:
    """The state table for `draw`. The lanes must lie within one multiple of LANES."""
    group, offset = divmod(first_lane, LANES)
    words = np.random.SFC64(seed_sequence((*key, group))).random_raw((3, LANES))
    state = table(4)
    state.view(np.uint64)[:3, :lanes] = words[:, offset : offset + lanes]
    state.view(np.uint64)[3] = 1
    return state


@inlined
def _next_word(a: int, b: int, c: int, counter: int) -> tuple[int, int, int, int]:
    word = wrapping_add(wrapping_add(a, b), counter)
    rotated = (c << 24) | shift_right(c, 40)
    return word, b ^ shift_right(b, 11), wrapping_add(c, c << 3), wrapping_add(rotated, word)


@inlined
def _one_to_two(word: int) -> float:
    return from_bits(shift_right(word, 12) | _ONE_BITS)


def draw(count: int, constants: Any, scalars: Any, state: Any, inputs: Any, outputs: Any) -> None:
    tables_are_distinct()
    for lane in range(count):
        a, b = to_bits(state[lane]), to_bits(state[lane + LANES])
        c, counter = to_bits(state[lane + 2 * LANES]), to_bits(state[lane + 3 * LANES])
        first, a, b, c = _next_word(a, b, c, counter)
        second, a, b, c = _next_word(a, b, c, counter + 1)
        state[lane], state[lane + LANES] = from_bits(a), from_bits(b)
        state[lane + 2 * LANES], state[lane + 3 * LANES] = from_bits(c), from_bits(counter + 2)

        radius = math.sqrt(-2.0 * log_of_normal(2.0 - _one_to_two(first)))
        # The top two bits choose the quadrant, and the next fifty the angle within it.
        angle = (_one_to_two((second & -4096) << 2) - 1.5) * (math.pi / 2)
        sine, cosine = turn(angle, shift_right(second, 62))
        outputs[lane] = radius * cosine
        outputs[lane + LANES] = radius * sine
        # The twelve low bits of each word are still unused.
        spare = np.int32((first & 4095) - (second & 4095))
        outputs[lane + 2 * LANES] = spare * _TRIANGULAR_SCALE
