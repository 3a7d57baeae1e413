"""Unbalanced barycenters (`reach`) beside POT's `barycenter_unbalanced`."""

import time
from collections.abc import Iterator

import numpy as np
import ot

import barymesh
from barymesh import Grid, Result
from barymesh.arrays import Array
from benchmarks.libraries import Case
from benchmarks.tools import ACCURACY, Row

_GAMMA = 2.0
_REACHES = (2, 4, 8, 16, 32)
_COMPARED = (2, 4, 8)
"""At longer reaches POT takes thousands of iterations."""


def _scans(side: int) -> Array:
    """The four MRI slices at this size, in unequal units."""
    images = Case.named("mri-4").images
    step = images.shape[1] // side
    blocks = images.reshape(len(images), side, step, side, step).sum(axis=(2, 4))
    return np.asarray(blocks * 1000 * np.array([1, 1.5, 0.7, 2])[:, None, None])


def _ours(scans: Array, reach: float) -> tuple[Result, float]:
    started = time.process_time()
    result = barymesh.barycenter(list(scans), gamma=_GAMMA, reach=reach)
    if not result.converged:
        raise RuntimeError(f"reach {reach} did not converge")
    return result, time.process_time() - started


def _by_pot(scans: Array, costs: Array, reach: float) -> tuple[Array, float]:
    started = time.process_time()
    columns = scans.reshape(len(scans), -1).T
    masses = ot.unbalanced.barycenter_unbalanced(
        columns, costs, _GAMMA, reach**2, numItermax=10_000
    )
    return masses, time.process_time() - started


def beside_pot() -> Iterator[Row]:
    scans = _scans(64)
    grid = Grid.image(scans.shape[1:])
    costs = grid.costs(grid.points)
    for reach in _REACHES:
        result, seconds = _ours(scans, reach)
        measured = f"{result.rounds} sums in {seconds:.2f} s of CPU"
        if reach in _COMPARED:
            theirs, their_seconds = _by_pot(scans, costs, reach)
            assert result.total is not None
            error = np.abs(result.barycenter.ravel() * result.total - theirs).sum() / theirs.sum()
            if error > ACCURACY:
                raise RuntimeError(f"reach {reach} is {error} from POT")
            measured += f"; POT {their_seconds:.1f} s, and {error:.1e} away in L1"
        yield Row(f"four 64×64 scans, reach {reach}", measured)
    for reach in _REACHES[::2]:
        result, seconds = _ours(_scans(256), reach)
        yield Row(
            f"four 256×256 scans, reach {reach}",
            f"{result.rounds} sums in {seconds:.1f} s of CPU; POT's kernel would take 34 GB",
        )
