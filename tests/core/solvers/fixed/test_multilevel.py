"""Steps on basis save rounds, and change neither the answer nor what both ends of an edge hold."""

import numpy as np
import pytest

import barymesh
from barymesh import Circle, Grid, Histogram
from barymesh.solvers.fixed import sinkhorn_gossip
from barymesh.solvers.fixed.multilevel import spline_basis
from tests.known import l1, log_gradient

SUPPORTS = {
    "line": (Grid((-3, 5, 150)), 0.01),
    "circle": (Circle(120), 0.005),
    "image": (Grid.image((20, 13)), 1.0),
    "strip": (Grid.image((2, 40)), 1.0),
    "uneven volume": (Grid((0, 9, 10), (0, 1, 3), (0, 12, 7)), 1.0),
}
each_support = pytest.mark.parametrize(("support", "gamma"), SUPPORTS.values(), ids=SUPPORTS)


def patchy(support, rows):
    masses = np.random.default_rng(0).random((rows, support.size)) ** 30
    masses[masses < 1e-6] = 0
    return masses / masses.sum(axis=1, keepdims=True)


def mirrored(rows, shape):
    return np.flip(rows.reshape(-1, *shape), range(1, len(shape) + 1)).reshape(len(rows), -1)


@pytest.mark.parametrize("name", ["line", "image", "uneven volume"])
def test_masses_do_not_depend_on_the_order_of_adding(name):
    support, gamma = SUPPORTS[name]
    basis, masses = spline_basis(support, gamma), patchy(support, 7)
    under = basis.restrict(masses)
    assert (under > 0).all()
    assert (under == np.vstack([basis.restrict(row[None]) for row in masses])).all()
    assert (np.sort(under) == np.sort(basis.restrict(mirrored(masses, support.shape)))).all()


@each_support
def test_each_level_sums_to_one_and_weighs_the_mass_under_it(support, gamma):
    basis, masses = spline_basis(support, gamma), patchy(support, 3)
    for gain in set(basis.max_gains):
        assert basis.prolong((basis.max_gains == gain)[None] * 1.0) == pytest.approx(1)
    heights = basis.prolong(np.eye(basis.size))
    exact = (masses + 0.2 / support.size) @ heights.T
    assert basis.restrict(masses) == pytest.approx(exact, rel=0.1, abs=0.02)


@each_support
@pytest.mark.filterwarnings("ignore:.*(set reach|far from the other)")
def test_the_answer_meets_the_conditions_for_an_optimum(support, gamma):
    masses, weights = patchy(support, 4), [1, 3, 0.5, 2]
    measures = [Histogram(row.reshape(support.shape)) for row in masses]
    result = barymesh.barycenter(
        measures, support, weights=weights, gamma=gamma, graph="path", tolerance=1e-7
    )
    potentials = np.array([agent.potential.ravel() for agent in result.agents.values()])
    assert np.abs(weights @ potentials).max() < 1e-9
    costs = support.costs(support.sources_at(np.arange(support.size)))
    for held, u in zip(masses, potentials, strict=True):
        assert l1(np.exp(log_gradient(costs, held, u, gamma)[0]), result.barycenter.ravel()) < 2e-7


def test_distant_shapes_take_far_fewer_rounds(monkeypatch):
    y, x = np.indices((48, 48))
    discs = [np.hypot(y - a, x - b) < r for a, b, r in [(12, 12, 7), (34, 20, 11), (20, 36, 9)]]
    rounds = barymesh.barycenter(discs, gamma=2).rounds
    monkeypatch.setattr(sinkhorn_gossip, "spline_basis", lambda *_: None)
    assert rounds < barymesh.barycenter(discs, gamma=2).rounds / 2


def test_masses_that_must_split_exactly_still_converge():
    places = [[143], [84, 85, 96, 103, 110, 116], [18, 46, 53, 120]]
    measures = [Histogram(np.isin(np.arange(149), held)) for held in places]
    result = barymesh.barycenter(measures, Circle(149), gamma=9e-4, graph="star", max_rounds=1500)
    assert result.converged
