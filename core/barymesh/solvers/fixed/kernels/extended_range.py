"""Positive numbers of any size: m·2^e, with m from 1 to 2, is held as the float e + m − 1.

That is how a float's own bits count. It has the range and the precision of a logarithm, and adding
a whole number scales it exactly, but converting it takes a quarter of the time of `exp` or `log`.
"""

import math

import numpy as np

from barymesh.arrays import Array

ZERO = -1e300
LOG_2 = math.log(2)
_BIAS = 1023

_FIXED = np.float64(2048)
"""From this to its double, a float's mantissa is a fixed-point number with 11 whole bits. Shifted
up by 11, those are an exponent."""


def scale_floats(numbers: Array, exponents: Array) -> Array:
    """Turn normal floats, in place, into extended-range ones times 2^exponents, which are whole."""
    bits = numbers.view(np.int64)
    bits >>= 11
    bits |= _FIXED.view(np.int64)
    numbers += exponents - (_FIXED + _BIAS)
    return numbers


def to_floats(extended: Array, exponents: Array, lift: int) -> Array:
    """extended/2^exponents·2^lift, which must be below 2^1024. Below 2^−1022 it fades to 0."""
    numbers = np.subtract(extended, exponents, order="C")
    numbers += _FIXED + _BIAS + lift
    bits = np.maximum(numbers, _FIXED, out=numbers).view(np.int64)
    bits <<= 11
    return numbers


def split(extended: Array) -> tuple[Array, Array]:
    """m and e."""
    exponents = np.floor(extended)
    mantissas = extended - exponents
    mantissas += 1
    return mantissas, exponents


def from_logs(logs: Array) -> Array:
    extended = logs * (1 / LOG_2)
    exponents = np.floor(extended)
    extended -= exponents
    np.exp2(extended, out=extended)
    extended -= 1
    extended += exponents
    return extended


def logs_of(mantissas: Array, exponents: Array) -> Array:
    logs = np.log2(mantissas)
    logs += exponents
    logs *= LOG_2
    return logs


def to_logs(extended: Array) -> Array:
    return logs_of(*split(extended))
