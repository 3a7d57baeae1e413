"""Weighted means to the last bit, from sums that keep only about fifteen digits.

Each product of a weight and a value is sent in two parts: its leading bits, whose sum is exact,
and the remainder. So a value that all sites share comes back unchanged, and no mean falls outside
the range of the sites' values.
"""

import numpy as np

from barymesh.arrays import Array

_COARSE = 2.0**26


def parts(weights: Array, values: Array) -> Array:
    """A site's two summands (2, ...), for weights and values of up to about 1."""
    product, error = _exact_product(weights, values)
    coarse = np.rint(product * _COARSE) / _COARSE
    return np.stack([coarse, (product - coarse + error) * _COARSE])


def mean(totals: Array, weights: Array) -> Array:
    """The mean, from the totals of `parts(w, values)` and `parts(w, 1)`; 0 without weight."""
    rest = totals[1] / _COARSE
    weight_rest = weights[1] / _COARSE
    weight = weights[0] + weight_rest
    weight = np.where(weight > 0, weight, np.inf)
    guess = (totals[0] + rest) / weight
    product, error = _exact_product(guess, weights[0])
    shortfall = (totals[0] - product) - error + (rest - guess * weight_rest)
    return np.asarray(guess + shortfall / weight)


def _exact_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product and its exact rounding error, by Dekker's algorithm."""
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    product = a * b
    error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low
    return product, error


def _halves(x: Array) -> tuple[Array, Array]:
    spread = (2.0**27 + 1) * x
    high = spread - (spread - x)
    return high, x - high
