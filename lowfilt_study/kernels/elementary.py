"""Elementary functions without branches or library calls, so that loops over paths vectorise.

Each reduces its argument to a small interval, where a Taylor series reaches rounding level.
"""

import math

from lowfilt_study.kernels.intrinsics import (
    fma,
    from_bits,
    polynomial,
    select,
    times_power_of_two,
    to_bits,
)
from lowfilt_study.kernels.jit import njit

inlined = njit(forceinline=True, fastmath=False, error_model="numpy", no_cpython_wrapper=True)

# Adding this rounds to a whole number and leaves it in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
# Beyond this, neighbouring floats are an eighth of a radian apart and the phase is noise.
LARGEST_ANGLE = 2.0**49

_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 3) for k in range(9))
_EXPM1 = _EXP[1:]
_ATAN = tuple((-1) ** (k + 1) / (2 * k + 3) for k in range(20))
_SIN = tuple((-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(8))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


@inlined
def exp(x: float) -> float:
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    doublings = rounded - _ROUNDER
    value = polynomial(fma(doublings, -_LN2_REST, fma(doublings, -_LN2, x)), _EXP)
    return times_power_of_two(value, to_bits(rounded))


@inlined
def log_of_normal(x: float) -> float:
    """The logarithm of a positive, finite x that is not subnormal."""
    exponent = (to_bits(x) - _SQRT_HALF_BITS) >> 52
    excess = from_bits(to_bits(x) - (exponent << 52)) - 1.0
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    series = fma(ratio, fma(square, polynomial(square, _ATANH), -excess), excess)
    doublings = from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    return fma(doublings, _LN2, series)


@inlined
def log(x: float) -> float:
    tiny = x < 2.0**-1000
    value = log_of_normal(select(tiny, x * 2.0**128, x)) - select(tiny, 128 * _LN2, 0.0)
    value = select(x < math.inf, value, x)
    return select(x > 0.0, value, select(x == 0.0, -math.inf, math.nan))


@inlined
def turn(angle: float, quarters: int) -> tuple[float, float]:
    """Sine and cosine of angle + quarters·π/2, for |angle| up to about π/4."""
    square = angle * angle
    sine = fma(angle * square, polynomial(square, _SIN), angle)
    cosine = polynomial(square, _COS)
    odd = (quarters & 1) == 1
    return (
        from_bits(to_bits(select(odd, cosine, sine)) ^ ((quarters & 2) << 62)),
        from_bits(to_bits(select(odd, sine, cosine)) ^ (((quarters + 1) & 2) << 62)),
    )


@inlined
def sin_cos(x: float) -> tuple[float, float]:
    x = select(abs(x) <= LARGEST_ANGLE, x, math.nan)
    rounded = fma(x, 1 / _HALF_PI[0], _ROUNDER)
    back = _ROUNDER - rounded
    angle = fma(back, _HALF_PI[2], fma(back, _HALF_PI[1], fma(back, _HALF_PI[0], x)))
    return turn(angle, to_bits(rounded) & 3)


@inlined
def tanh(x: float) -> float:
    power = -2.0 * abs(x)
    excess = select(power > -0.34, power * polynomial(power, _EXPM1), exp(power) - 1.0)
    return math.copysign(excess / (2.0 + excess), x)


@inlined
def atan(x: float) -> float:
    size = abs(x)
    is_large, is_small = size > math.sqrt(2) + 1, size < math.sqrt(2) - 1
    above = select(is_large, -1.0, select(is_small, size, size - 1.0))
    ratio = above / select(is_large, size, select(is_small, 1.0, size + 1.0))
    square = ratio * ratio
    angle = fma(ratio * square, polynomial(square, _ATAN), ratio)
    return math.copysign(
        select(is_large, math.pi / 2, select(is_small, 0.0, math.pi / 4)) + angle, x
    )
