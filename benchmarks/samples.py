"""One round on many rows beside a grid of two or three axes, on one thread."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from barymesh import Grid, Samples
from barymesh.numerics.kernels.cloud import CloudOracle
from barymesh.numerics.oracles import ExactOracle
from benchmarks.tools import Row, best_seconds


def rows_on_a_grid() -> Iterator[Row]:
    """Against the kernel that serves any support, at a potential that moves the rows far."""
    rng = np.random.default_rng(0)
    for count, shape in ((100_000, (50, 50)), (20_000, (24, 24, 24))):
        grid = Grid(*((-4, 4, points) for points in shape))
        gamma = grid.default_gamma()
        rows = Samples(rng.normal(size=(count, len(shape))))
        shift = 2 / gamma * grid.points.sum(axis=1)[None]
        ours = ExactOracle(["site"], [rows], grid, gamma, 0)
        general = CloudOracle(rows.points, rows.masses, grid, gamma)
        with threadpool_limits(1):
            [quick] = best_seconds(partial(ours.evaluate, shift))
            [slow] = best_seconds(partial(general.evaluate, shift), repeats=1)
        yield Row(
            f"{count:,} rows on a {'×'.join(map(str, shape))} grid, one round",
            f"{quick:.2f} s; row by row, {slow:.1f} s",
        )
