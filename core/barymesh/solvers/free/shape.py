"""One key's barycenter in several columns, once its mean and covariance are agreed."""

import math

import numpy as np

from barymesh.arrays import Array, row_chunks
from barymesh.model.supports import Free
from barymesh.solvers.free import bends
from barymesh.solvers.free.cells import Cells
from barymesh.solvers.free.scatter import reciprocal, recoloured, scatter_of, spans, turn

_PLAN_ROWS = 4096
"""Of a site's rows, so many shape the atoms. Means, covariances and columns use them all."""
_PROFILE_ROWS = 16_384
_LEAST_CELLS = 20
"""Fewer say less about a column's shape than the atoms know already."""
_LEAST_ROWS_TO_BEND = 100
_WALL = 0.1
"""An end of a column is hard, as 0 is for prices, if 1% of the mass is within this many standard
deviations of it."""


class SiteCloud:
    """One site's rows of one key."""

    def __init__(self, points: Array, masses: Array) -> None:
        self.points = points
        self.masses = masses
        self.scatter = scatter_of(points, masses)
        self.range = np.array([points.min(axis=0), points.max(axis=0)])

    def _turn(self, scale: Array, target: Array) -> tuple[Array, Array]:
        root = self.scatter.root * reciprocal(scale)[:, None]
        return root, turn(root, target)

    def turned_root(self, scale: Array, target: Array) -> Array:
        """The root of its scaled covariance that is nearest to `target`."""
        root, rotation = self._turn(scale, target)
        return root @ rotation

    def whitener(self, scale: Array, target: Array) -> Array:
        """Into the coordinates that all sites share, those of the root `target`."""
        return self.scatter.whitener @ self._turn(scale, target)[1]

    def some(self, count: int) -> tuple[Array, Array]:
        """At most so many rows that stand for all, and their masses."""
        if len(self.points) <= count:
            return self.points, self.masses
        # Evenly through the masses in a random order, so that heavy rows are never missed.
        order = np.random.default_rng(0).permutation(len(self.points))
        upto = np.cumsum(self.masses[order])
        drawn = upto.searchsorted((np.arange(count) + 0.5) / count * upto[-1])
        chosen, times = np.unique(order[drawn], return_counts=True)
        return self.points[chosen], times / count


def first_atoms(count: int, dimension: int) -> Array:
    """A normal law's quantiles in each column, in orders that every agent draws alike."""
    from statistics import NormalDist

    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    return quantiles[np.argsort(_shared_draws(count, dimension), axis=0)]


def _shared_draws(*shape: int) -> Array:
    # Unlike a Generator's, this stream is promised to stay the same in every release of NumPy.
    return np.random.RandomState(0).standard_normal(shape)


def profile_size(support: Free, finest: int) -> int:
    """The length of one key's profiles, if the smallest site has `finest` rows."""
    cells, directions, knots = _profile_counts(support, finest)
    return support.dimension * (cells + 2) + directions * knots


def _profile_counts(support: Free, finest: int) -> tuple[int, int, int]:
    """The cells along each column; the directions to bend along; and the cells along each."""
    usual = min(support.default_atoms, 1024)
    directions = support.dimension + 4 * (usual // 64) if finest >= _LEAST_ROWS_TO_BEND else 0
    knots = min(finest, max(usual // 8, 64))
    return min(finest, support.most_atoms), directions, knots


class Shape:
    """Whitened points z lie at `mean + spread * (z @ root.T)`."""

    def __init__(self, frame: Array, scale: Array, root: Array, finest: int, support: Free) -> None:
        self._mean = frame[0]
        self._box = frame[2:]
        self._scale = scale
        self._scaled_root = root
        widths = np.linalg.norm(root, axis=1)
        self._spread = scale * widths
        self._root = root * reciprocal(widths)[:, None]
        """Of the correlations."""
        self._column_span, self.span = spans(self._root)
        self.profile_size = profile_size(support, finest)
        cells, self._direction_count, self._knots = _profile_counts(support, finest)
        self._cells = Cells.dividing(np.array([cells]), np.array([finest]))
        self._few: dict[SiteCloud, tuple[Array, Array]] = {}

    def _whitened(self, cloud: SiteCloud, count: int) -> tuple[Array, Array]:
        points, masses = cloud.some(count)
        whitener = cloud.whitener(self._scale, self._scaled_root)
        return (points - cloud.scatter.mean) @ whitener, masses

    def few_of(self, cloud: SiteCloud) -> tuple[Array, Array]:
        """The site's whitened rows that shape the atoms, and their masses."""
        if cloud not in self._few:
            self._few[cloud] = self._whitened(cloud, _PLAN_ROWS)
        return self._few[cloud]

    def kurtosis_of(self, cloud: SiteCloud) -> Array:
        """E (|z|² − E |z|²) z zᵀ / d, with a cap on each row's say. Normal rows give 2 I / d."""
        points, masses = self._whitened(cloud, _PROFILE_ROWS)
        dimension = points.shape[1]
        squares = np.minimum(np.vecdot(points, points), 4 * dimension + 16)
        return np.asarray((points.T * (masses * (squares - masses @ squares))) @ points / dimension)

    def _directions(self, kurtosis: Array) -> Array:
        """The columns', and random ones: as drawn, and pulled to the widest and least normal.

        Powers of a matrix do that smoothly. Its eigenvectors could differ between machines.
        """
        dimension = len(kurtosis)
        if not self._direction_count:
            return np.zeros((0, dimension))
        rank = max(np.trace(self.span), 1)
        excess = kurtosis - self.span * np.trace(kurtosis) / rank
        excess /= np.linalg.norm(excess) + 1e-6
        draws = _shared_draws(4, (self._direction_count - dimension) // 4, dimension) @ self.span
        drawn = draws[3] @ np.linalg.matrix_power(excess, 8)
        wide = draws[1] @ self._root.T @ self._root
        found = np.vstack([self._root, draws[0], wide, draws[2] @ excess @ excess, drawn])
        lengths = np.linalg.norm(found, axis=1, keepdims=True)
        return np.asarray(found * reciprocal(np.where(lengths > 1e-30, lengths, 0)))

    def profiles_of(self, cloud: SiteCloud, kurtosis: Array) -> Array:
        """After the affine map: each column's cell means, their spread and the column's, and the
        profile along each direction."""
        mapping = cloud.whitener(self._scale, self._scaled_root) @ self._root.T
        count, dimension = cloud.points.shape
        moved = np.empty((dimension, count))
        for rows in row_chunks(count, dimension):
            moved[:, rows] = ((cloud.points[rows] - cloud.scatter.mean) @ mapping).T
        columns = np.vstack(
            [bends.profiles(column[:, None], cloud.masses, self._cells) for column in moved]
        )
        variances = np.array([column**2 @ cloud.masses for column in moved])
        spreads = np.sqrt([columns**2 @ self._cells.widths, variances])
        parts = [columns.ravel(), spreads.ravel()]
        if self._direction_count:
            points, masses = self._whitened(cloud, _PROFILE_ROWS)
            along = points @ self._directions(kurtosis).T
            parts.append(bends.profiles(along, masses, bends.equal_cells(self._knots)).ravel())
        return np.concatenate(parts)

    def _split(self, profiles: Array) -> tuple[Array, Array, Array]:
        dimension, cells = len(self._root), len(self._cells.lows)
        columns, spreads, along = np.split(profiles, [dimension * cells, dimension * (cells + 2)])
        return columns.reshape(-1, cells), spreads.reshape(2, -1), along.reshape(-1, self._knots)

    def finished(self, atoms: Array, kurtosis: Array, profiles: Array) -> Array:
        """The atoms in the data's units. Plans see shape only broadly, and profiles add detail."""
        columns, (cell_spread, whole_spread), along = self._split(profiles)
        count = len(atoms)
        directions = self._directions(kurtosis)
        atoms = bends.unbend(atoms, None, directions, along, 0.5 / math.sqrt(count), self.span)[0]
        points = recoloured(atoms, self.span) @ self._root.T
        if columns.shape[1] >= _LEAST_CELLS:
            # The mean of unlike quantile functions is narrower than they are.
            agreement = np.sqrt(columns**2 @ self._cells.widths) * reciprocal(cell_spread)
            agreement = np.where(cell_spread > 1e-6, agreement, 1.0)
            root = self._column_span @ (agreement[:, None] * self._root)
            even = bends.equal_cells(count)
            values = bends.profiles(columns.T, self._cells.widths, even, sloped=True)
            values = _with_tails(values * reciprocal(whole_spread)[:, None], agreement)
            for _ in range(6):
                np.put_along_axis(points, np.argsort(points, axis=0), values.T, axis=0)
                points = recoloured(points, root)
        return self._within_box(points)

    def _within_box(self, points: Array) -> Array:
        """No atom of a barycenter lies beyond the mean of the sites' extremes in any column."""
        low, high = (self._box - self._mean) * reciprocal(self._spread)
        for _ in range(200):
            inside = np.clip(points, low, high)
            if np.abs(inside - points).max() < 1e-13:
                break
            points = (inside - inside.mean(axis=0)) @ self._column_span
        return np.asarray(np.clip(self._mean + self._spread * points, *self._box))

    def map_of(
        self, cloud: SiteCloud, atoms: Array, kurtosis: Array, profiles: Array
    ) -> bends.BentMap:
        """The affine map, with corrections of shape where they are larger than sampling noise."""
        points, masses = self._whitened(cloud, _PROFILE_ROWS)
        noise = math.sqrt(masses @ masses)
        along = self._split(profiles)[2]
        directions = self._directions(kurtosis)
        points, found = bends.unbend(points, masses, directions, along, noise, self._root)
        cells = bends.equal_cells(self._knots)
        standard = (atoms - self._mean) * reciprocal(self._spread)
        own = bends.profiles(points @ self._root.T, masses, cells)
        wanted = bends.profiles(standard, None, cells)
        is_unlike = bends.gaps(own, wanted) > max(1.2 * noise, 1.5 / self._knots)
        is_hard = (
            np.abs(np.quantile(atoms, [0.01, 0.99], axis=0) - self._box) <= _WALL * self._spread
        )
        ratio = self._spread * reciprocal(cloud.scatter.spread)
        walls = [np.where(is_hard, self._box, [[-np.inf], [np.inf]]), cloud.range, [ratio, ratio]]
        return bends.BentMap(
            mean=cloud.scatter.mean,
            whitener=cloud.whitener(self._scale, self._scaled_root),
            bends=found,
            root=self._root,
            profiles=np.array([own, np.where(is_unlike[:, None], wanted, own)]),
            frame=np.array([self._mean, self._spread]),
            walls=np.array(walls),
        )


def _with_tails(values: Array, spreads: Array) -> Array:
    """Put back the variance within cells, which their means lack. Most of it is in the tails."""
    size = values.shape[1] // 100
    if size < 2:
        return values
    tails = [values[:, :size], values[:, -size:]]
    apart = [tail - tail.mean(axis=1, keepdims=True) for tail in tails]
    held = sum((each**2).sum(axis=1) for each in apart)
    missing = np.maximum(spreads**2 - values.var(axis=1), 0) * values.shape[1]
    stretch = np.sqrt(1 + np.minimum(missing * reciprocal(np.asarray(held)), 3)) - 1
    for tail, each in zip(tails, apart, strict=True):
        tail += stretch[:, None] * each
    return np.sort(values, axis=1)
