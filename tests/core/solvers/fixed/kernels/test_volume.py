"""The kernels for large volumes, on small ones, against the dense kernel."""

import numpy as np
import pytest

import barymesh
from barymesh import Grid
from barymesh.solvers.fixed.kernels import volume
from barymesh.solvers.fixed.kernels.volume import VolumeOracle
from tests.known import l1, log_gradient

GRID = Grid((0, 13, 14), (-4, 3, 8), (0, 68, 35))
GAMMA = 0.5
X, Y, Z = GRID.points.T
NOISE = np.random.default_rng(0).random(GRID.size)
MASSES = NOISE * (np.hypot(np.hypot(X - 7, Y), (Z - 30) / 6) < 3.5)


@pytest.mark.parametrize(
    ("u", "is_detrended"),
    [
        (0 * X, True),
        (30 * Z - 0.3 * Z**2 + 9 * X + 50 * NOISE + 1e4, True),
        (0.3 * X * Z, True),
        (10 * X * Z, False),
        (5000 * NOISE[::-1], False),
    ],
)
def test_masses_and_values_are_exact_and_no_log_is_too_low(u, is_detrended):
    masses = np.where(MASSES > 0, MASSES / MASSES.sum(), -0.0)
    oracle = VolumeOracle([masses.reshape(GRID.shape)], GRID.axes, GAMMA)
    logs = np.empty((1, GRID.size))
    [value] = oracle.evaluate_into(u[None], logs)
    held = masses > 0
    expected, right = log_gradient(GRID.costs(GRID.points[held]), masses[held], u, GAMMA)
    assert bool(oracle.state()["chances"]) == is_detrended
    assert value == pytest.approx(right, abs=1e-9)
    exact = expected > (-40 if is_detrended else -np.inf)
    assert logs[0, exact] == pytest.approx(expected[exact], abs=1e-8)
    assert (logs[0, ~exact] < -39).all()
    assert (logs[0] > expected - 1e-6).all()


@pytest.mark.parametrize("apart", [3, 40])
def test_skipping_the_tails_changes_neither_the_answer_nor_the_rounds_much(apart, monkeypatch):
    x, y, z = np.indices((10, 12, 56))
    balls = [np.hypot(np.hypot(x - 5, y - 4 - k), z - 6 - k * apart) < 3 + k for k in (0, 1)]
    whole = barymesh.barycenter(balls, gamma=0.5, route="edges")
    monkeypatch.setattr(volume, "_FROM_POINTS", 0)
    slabs = barymesh.barycenter(balls, gamma=0.5, route="edges")
    assert slabs.converged
    assert slabs.history != whole.history
    assert slabs.rounds <= 1.25 * whole.rounds
    assert l1(slabs.barycenter, whole.barycenter) < 1e-4
