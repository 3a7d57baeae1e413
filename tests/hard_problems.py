"""Seeded problems with uneven weights on thin graphs: `python -m tests.hard_problems` runs 200."""

import warnings

import numpy as np

import barymesh
from barymesh import BarymeshWarning, Circle, Grid, Points

KINDS = ("line", "image", "circle", "points on a line", "points in a plane", "matrix", "distance")
MAX_ROUNDS = 3000


def _support(kind, rng):
    n = int(rng.integers(20, 240))
    if kind in ("line", "distance"):
        return Grid((0, n - 1, n), cost="squared" if kind == "line" else kind)
    if kind == "image":
        return Grid.image(tuple(rng.integers(6, 24, 2).tolist()))
    if kind == "circle":
        return Circle(n)
    return Points(np.sort(rng.random(n)) if kind == "points on a line" else rng.random((n, 2)))


def _masses(style, places, rng):
    n = len(places)
    if style == "sparse":
        masses = rng.random(n) ** 3 * (rng.random(n) < rng.uniform(0.1, 0.7))
        masses[rng.integers(n)] += 0.1
        return masses
    masses = np.zeros(n)
    for _ in range(rng.integers(1, 4)):
        height = rng.uniform(0.2, 1)
        squares = ((places - places[rng.integers(n)]) ** 2).sum(axis=1)
        masses += height * np.exp(-squares / 2 / rng.uniform(0.03, 0.15) ** 2)
    return masses * (masses > 0.3 * masses.max()) if style == "cut bells" else masses


def _weights(count, rng):
    style = rng.integers(4)
    if style == 0:
        return np.ones(count)
    shares = rng.random(count)
    weights = 1000**shares if style < 3 else np.where(shares < 0.5, 1.0, 1000.0)
    weights[rng.permutation(count)[:2]] = 1, 1000
    return weights


def problem(seed):
    """Masses, a support, and further arguments of `barycenter`."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    support = _support(kind, rng)
    places = (support.points - support.points.min(axis=0)) / np.ptp(support.points, axis=0)
    if kind == "matrix":
        support = Points(cost_matrix=support.costs(support.points))
    count = int(rng.integers(2, 9))
    style = ("sparse", "bells", "cut bells")[rng.integers(3)]
    masses = [_masses(style, places, rng).reshape(support.shape) for _ in range(count)]
    weights = _weights(count, rng)
    graph = str(rng.choice(["star", "path", "star", "path", "cycle", "complete"]))
    return masses, support, {"weights": weights, "graph": graph, "max_rounds": MAX_ROUNDS}


if __name__ == "__main__":
    warnings.simplefilter("ignore", BarymeshWarning)
    results = [barymesh.barycenter(m, s, **keys) for m, s, keys in map(problem, range(200))]
    rounds = [result.rounds for result in results]
    print(
        f"{sum(not result.converged for result in results)} of {len(results)} did not converge; "
        f"{sum(result.route == 'tree' for result in results)} ran on sums; rounds had a median of "
        f"{np.median(rounds):.0f} and a maximum of {max(rounds)}"
    )
