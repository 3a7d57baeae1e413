"""Sites whose barycenter is known, in any number of columns.

Rows of a base distribution are pushed through x ± (E x + 0.55 V tanh(Vᵀx + c) + b). Those maps are
gradients of convex functions that average to the identity, so the base distribution is the
barycenter, and each site's drawn rows are where its transport should lead.
"""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array

LAWS = ("normal", "skewed", "humps", "diagonal humps", "correlated")
LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]


class Case(NamedTuple):
    sites: list[Array]
    origins: list[Array]
    truth: Array
    """Many more draws of the base distribution."""


def draw(law: str, rng: np.random.Generator, count: int, columns: int) -> Array:
    """With a variance of 1 in every column."""
    normal = rng.standard_normal((count, columns))
    common = rng.standard_normal((count, 1))
    if law == "skewed":
        values = np.exp(0.6 * (0.84 * normal + 0.3**0.5 * common))
        return np.asarray((values - np.exp(0.18)) / np.sqrt((np.exp(0.36) - 1) * np.exp(0.36)))
    if law == "humps":
        normal[:, 0] = 0.436 * normal[:, 0] + 0.9 * np.sign(common[:, 0])
    if law == "diagonal humps":
        return 0.6 * normal + 0.8 * np.sign(common)
    if law == "correlated":
        return np.asarray(0.1**0.5 * normal + 0.9**0.5 * common)
    return normal


def case(law: str, columns: int, rows: int = 2000, seed: int = 0, units: bool = True) -> Case:
    """Four sites. With `units`, the columns' differ by up to 1e8."""
    rng = np.random.default_rng([seed, columns, LAWS.index(law)])
    unit = 10.0 ** rng.uniform(-3, 5, columns) if units else np.ones(columns)
    sites, origins = [], []
    for _ in range(2):
        linear = rng.standard_normal((columns, columns))
        linear += linear.T
        linear *= 0.35 / np.linalg.norm(linear, 2)
        axes = np.linalg.qr(rng.standard_normal((columns, columns)))[0]
        centre, shift = rng.standard_normal((2, columns))
        for sign in (1, -1):
            x = draw(law, rng, rows, columns)
            push = x @ linear + 0.55 * np.tanh(x @ axes + centre) @ axes.T + shift
            sites.append(unit * (x + sign * push))
            origins.append(unit * x)
    return Case(sites, origins, unit * draw(law, rng, 100_000, columns))


def errors(points: Array, truth: Array) -> tuple[float, float, float]:
    """The worst relative standard deviation, correlation, and quantile in standard deviations."""
    spread = truth.std(axis=0)
    quantiles = np.quantile(points, LEVELS, axis=0) - np.quantile(truth, LEVELS, axis=0)
    return (
        np.abs(points.std(axis=0) / spread - 1).max(),
        np.abs(np.corrcoef(points.T) - np.corrcoef(truth.T)).max(),
        np.abs(quantiles / spread).max(),
    )
