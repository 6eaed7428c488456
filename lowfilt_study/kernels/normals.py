"""Normal draws for a block of paths: one SFC64 generator per lane, and Box–Muller.

A path's draws depend on its key and its own number alone, never on the batch it is in.

One 64-bit word makes two normals: 31 bits give the radius and 21 the angle. The transform runs in
single precision, which halves the cost. So a draw has seven digits and is at most 6.66, which a
normal exceeds once in 4e10 draws. Neither can show in a Monte Carlo average.
"""

import math
from typing import Any

import numpy as np
from numpy import float32, int32

from lowfilt_study.kernels.elementary import inlined
from lowfilt_study.kernels.intrinsics import (
    from_bits,
    polynomial,
    reinterpret,
    scratch,
    shift_right,
    tables_are_distinct,
    to_bits,
    wrapping_add,
)
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats, table

# One call of `draw` fills two rows with normals and a third with a triangular variable.
DRAW_ROWS = 3
_TRIANGULAR_SCALE = float32(math.sqrt(6 / (64**2 - 1)))
_HALVES, _SINGLES = 2 * LANES, DRAW_ROWS * LANES
_SQRT_HALF_BITS = 0x3F3504F3
_ANGLE_UNIT = float32(math.pi / 2**20)
_MINUS_TWO_LN2 = float32(-2 * math.log(2))
# Taylor series, in the square of the argument: −4 atanh(s)/s, sin(a)/a and cos(a).
_ATANH = tuple(float32(-4 / (2 * k + 1)) for k in range(5))
_SIN = tuple(float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5))
_COS = tuple(float32((-1) ** k / math.factorial(2 * k)) for k in range(5))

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
def _reduced(high: int32) -> tuple[float32, float32]:
    """(s, r) with −2 log u = r − 4 atanh s, for u = (k + 1/2) / 2^31, k being the low 31 bits."""
    bits = reinterpret(float32(int32(high & 0x7FFFFFFF)) + float32(0.5), int32)
    exponent = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    fraction = reinterpret(int32(bits - (exponent << 23)), float32)
    ratio = (fraction - float32(1)) / (fraction + float32(1))
    return ratio, float32(int32(exponent - 31)) * _MINUS_TWO_LN2


@inlined
def _signed(value: float32, bits: int) -> float32:
    """With its sign flipped where bit 31 is set."""
    return reinterpret(int32(reinterpret(value, int32) ^ (bits & 0x80000000)), float32)


def draw(count: int, constants: Any, scalars: Any, state: Any, inputs: Any, outputs: Any) -> None:
    """In short loops: each gets vectors of its own width, and its lanes overlap in time."""
    tables_are_distinct()
    halves, singles = scratch(_HALVES, int32), scratch(_SINGLES, float32)
    for lane in range(count):
        counter = to_bits(state[lane + 3 * LANES])
        word, a, b, c = _next_word(
            to_bits(state[lane]), to_bits(state[lane + LANES]), to_bits(state[lane + 2 * LANES]),
            counter,
        )  # fmt: skip
        state[lane], state[lane + LANES] = from_bits(a), from_bits(b)
        state[lane + 2 * LANES], state[lane + 3 * LANES] = from_bits(c), from_bits(counter + 1)
        halves[lane], halves[lane + LANES] = int32(word >> 32), int32(word)
    # Whole vectors: the spare lanes hold any bits at all, and are not read.
    padded = (count + 15) & ~15
    for lane in range(padded):
        singles[lane], singles[lane + LANES] = _reduced(halves[lane])
    for lane in range(padded):
        ratio, rest = singles[lane], singles[lane + LANES]
        radius = np.sqrt(rest + ratio * polynomial(ratio * ratio, _ATANH))
        singles[lane] = _signed(radius, halves[lane])
    for lane in range(padded):
        radius, low = singles[lane], halves[lane + LANES]
        # The top 19 bits of `low` give an angle within ±π/4. Two more swap the axes and the sign.
        angle = (float32(int32(low >> 13)) + float32(0.5)) * _ANGLE_UNIT
        square = angle * angle
        sine, cosine = radius * angle * polynomial(square, _SIN), radius * polynomial(square, _COS)
        is_swapped = (low & 4096) != 0
        singles[lane] = sine if is_swapped else cosine
        singles[lane + LANES] = cosine if is_swapped else sine
        spare = int32((low & 63) - ((low >> 6) & 63))
        singles[lane + 2 * LANES] = float32(spare) * _TRIANGULAR_SCALE
    for lane in range(count):
        for row in range(DRAW_ROWS):
            outputs[lane + row * LANES] = singles[lane + row * LANES]
