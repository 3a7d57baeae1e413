"""Seeded tables whose barycenter has a shape to keep: curves, clusters, skew, ties and zeros."""

from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array, Indices

KINDS = ("skewed", "heavy-tailed", "clustered", "tied", "zero-inflated")
SHAPES = ("moons", "rings and a cross", "ellipses", "helices")
WIDTH = 0.25
"""The standard deviation of a cluster in each column. Centres lie 4 or more apart."""


def table(kind: str, rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Rows of one of `KINDS`, with correlated columns."""
    normal = 0.8 * rng.standard_normal((rows, columns)) + 0.6 * rng.standard_normal((rows, 1))
    if kind == "skewed":
        return 100 * np.exp(2 * normal)
    if kind == "heavy-tailed":
        return np.asarray(normal / np.sqrt(rng.chisquare(2, (rows, 1)) / 2))
    if kind == "clustered":
        return np.asarray(_centres(5, columns)[np.arange(rows) % 5] + WIDTH * normal)
    if kind == "tied":
        return np.round(2 * normal)
    return np.where(normal < -0.4, 0, np.expm1(normal + 0.4))


def _centres(count: int, columns: int) -> Array:
    rng = np.random.default_rng([count, columns])
    centres = [5 * rng.standard_normal(columns)]
    while len(centres) < count:
        centre = 5 * rng.standard_normal(columns)
        if np.linalg.norm(centres - centre, axis=1).min() > 4:
            centres.append(centre)
    return np.array(centres)


class Clusters(NamedTuple):
    """Four sites, at which the same clusters are shifted by amounts that average to 0."""

    sites: list[Array]
    origins: list[Array]
    """Each site's rows before the shifts, which is where its map should lead."""
    centres: Array

    def errors(self, atoms: Array, moved: list[Array]) -> tuple[float, float, float]:
        """The share of atoms outside any cluster, the worst relative error of a cluster's width,
        and the root mean square error of moved values, in widths."""
        distances = np.linalg.norm(atoms[:, None] - self.centres, axis=2)
        nearest: Indices = distances.argmin(axis=1)
        radii = distances.min(axis=1) / WIDTH
        columns = atoms.shape[1]
        is_inside = radii <= np.sqrt(columns) + 3
        squares = [(radii[is_inside & (nearest == k)] ** 2).mean() for k in np.unique(nearest)]
        widths = np.sqrt(np.array(squares) / columns)
        misses = np.sqrt(np.mean(np.subtract(moved, self.origins) ** 2)) / WIDTH
        return 1 - is_inside.mean(), np.abs(widths - 1).max(), misses


def clusters(count: int, columns: int, rows: int = 2000, seed: int = 0) -> Clusters:
    """Equally large clusters, each shifted by about two widths in every column."""
    rng = np.random.default_rng([seed, count, columns])
    centres = _centres(count, columns)
    labels = np.arange(rows) % count
    shifts = 2 * WIDTH * rng.standard_normal((4, count, columns))
    shifts -= shifts.mean(axis=0)
    origins = list(centres[labels] + WIDTH * rng.standard_normal((4, rows, columns)))
    return Clusters([x + s[labels] for x, s in zip(origins, shifts, strict=True)], origins, centres)


def shape(name: str, rows: int = 600, seed: int = 0) -> list[Array]:
    """The sites of one of `SHAPES`."""
    rng = np.random.default_rng([seed, SHAPES.index(name)])

    def circle() -> Array:
        angles = rng.uniform(0, 2 * np.pi, rows)
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def turned(points: Array, degrees: float) -> Array:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.asarray(points @ [[cos, sin], [-sin, cos]])

    is_odd = (np.arange(rows) % 2 == 1)[:, None]
    if name == "moons":
        arcs = [np.column_stack([c[:, 0] - 0.5, np.abs(c[:, 1]) - 0.25]) for c in (circle(),) * 3]
        moons = [np.where(is_odd, arc, -arc) for arc in arcs]
        sites = [turned(x, degrees) for x, degrees in zip(moons, (-25, 0, 25), strict=True)]
    elif name == "rings and a cross":
        cross = rng.uniform(-1, 1, (rows, 1)) * np.where(is_odd, [1, 0], [0, 1])
        sites = [circle(), 0.7 * circle() + 0.3, cross]
    elif name == "ellipses":
        inner = (np.arange(rows) % 3 == 0)[:, None]
        sites = [
            np.where(inner, 0.35 * circle() + rng.uniform(-0.3, 0.3, 2), circle())
            * rng.uniform(0.6, 1.2, 2)
            for _ in range(4)
        ]
    else:
        heights = rng.uniform(-1, 1, (3, rows))
        sites = [
            np.column_stack([np.cos(turns * z), np.sin(turns * z), z])
            for z, turns in zip(heights, (4, 5, 6), strict=True)
        ]
    return [x + 0.03 * rng.standard_normal(x.shape) for x in sites]


def objective(atoms: Array, sites: list[Array]) -> float:
    """Σ w W₂² for equal weights, by POT's exact solver."""
    import ot

    return float(np.mean([ot.emd2([], [], ot.dist(atoms, x), numItermax=1 << 30) for x in sites]))


def pot_barycenter(sites: list[Array], atoms: int = 1024) -> Array:
    """POT's free-support barycenter, from normal draws until it has converged."""
    import ot

    start = np.random.default_rng(0).standard_normal((atoms, sites[0].shape[1]))
    masses = [ot.unif(len(x)) for x in sites]
    return np.asarray(ot.lp.free_support_barycenter(sites, masses, start, numItermax=1000))
