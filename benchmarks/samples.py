"""One round on many rows beside a grid of two or three axes, on one thread."""

import tracemalloc
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from threadpoolctl import threadpool_limits

from barymesh import Grid, Samples
from barymesh.arrays import Array, row_chunks
from barymesh.solvers.fixed.oracles import ExactOracle
from benchmarks.tools import Row, best_seconds

_ROWS = 100_000


def _unguarded(factors: list[Array], u: Array) -> Array:
    """U ∘ Aᵀ diag(μ / rowsum(AU ∘ B)) B, with B the product of all axes' factors but the first."""
    scaling = np.exp(u).reshape(factors[0].shape[1], -1)
    spread = np.zeros_like(scaling)
    for rows in row_chunks(_ROWS, scaling.shape[1]):
        first, *others = (factor[rows] for factor in factors)
        rest = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), others)
        spread += (first / (_ROWS * np.vecdot(first @ scaling, rest))[:, None]).T @ rest
    return np.asarray(scaling * spread).ravel()


def rows_on_a_grid() -> Iterator[Row]:
    """Beside the product that has no guard against underflow, with its factors made in advance."""
    rng = np.random.default_rng(0)
    for shape in ((50, 50), (24, 24, 24)):
        grid = Grid(*((-4, 4, points) for points in shape))
        gamma = grid.default_gamma()
        rows = Samples(rng.normal(size=(_ROWS, len(shape))))
        u = grid.points.sum(axis=1)[None] / (4 * gamma)
        # The floor spares the baseline denormal numbers, which would slow it and flatter us.
        costs = (
            (y[:, None] - x.values) ** 2 for y, x in zip(rows.points.T, grid.axes, strict=True)
        )
        factors = [np.exp(np.maximum(-cost / gamma, -150)) for cost in costs]

        tracemalloc.start()
        oracle = ExactOracle(["site"], [rows], grid, gamma, 0)
        logs, _ = oracle.evaluate(u)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if (apart := np.abs(np.exp(logs[0]) - _unguarded(factors, u)).sum()) > 1e-9:
            raise RuntimeError(f"the gradients are L1 {apart} apart")
        with threadpool_limits(1):
            ours, bare = best_seconds(partial(oracle.evaluate, u), partial(_unguarded, factors, u))
        yield Row(
            f"{_ROWS:,} rows on a {'×'.join(map(str, shape))} grid, beside the unguarded product",
            f"{ours / bare:.1f}× ({ours:.3f} s against {bare:.3f} s); {peak / 1e6:.0f} MB, "
            f"where its factors take {sum(f.nbytes for f in factors) / 1e6:.0f} MB",
        )
