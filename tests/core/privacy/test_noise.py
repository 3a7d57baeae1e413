"""OpenDP takes no seed. Each bound on a random value here fails by chance under once in 10,000."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from barymesh.privacy import noise
from barymesh.privacy.noise import BinTree, noisy_tree

TRIALS = 1200


def least_epsilon_shown(epsilon):
    """Try to tell whether a row is in a table, by the best test there is for Laplace noise."""
    tree = BinTree((64,))
    assert tree.depth == 2
    without = np.arange(64) % 5
    with_row = without + (np.arange(64) == 20)
    marks = tree.levels(with_row)
    touched = [a != b for a, b in zip(marks, tree.levels(without), strict=True)]

    def interval(counts):
        hits = 0
        for _ in range(TRIALS):
            levels = zip(noisy_tree(tree, counts, epsilon), marks, touched, strict=True)
            hits += all((noisy >= mark)[where].all() for noisy, mark, where in levels)
        return stats.binomtest(hits, TRIALS).proportion_ci(0.999)

    return math.log(interval(with_row).low / interval(without).high)


def test_neighbouring_tables_cannot_be_told_apart_beyond_epsilon():
    assert 0.2 < least_epsilon_shown(1.0) <= 1.0


def test_the_same_test_catches_noise_that_is_halved(monkeypatch):
    real = noise._laplace
    monkeypatch.setattr(noise, "_laplace", lambda change, epsilon: real(change, 2 * epsilon))
    assert least_epsilon_shown(1.0) > 1.0


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (17,), (257,), (5000,), (1, 90), (37, 50), (2, 300), (9, 20, 13)]
)
def test_a_row_is_counted_once_a_level_and_no_noise_gives_the_counts_back(shape):
    counts = np.random.default_rng(0).poisson(0.7, shape) + (math.prod(shape) < 3)
    tree = BinTree(shape)
    levels = tree.levels(counts)
    assert [level.sum() for level in levels] == [counts.sum()] * tree.depth
    assert tree.histogram([1.0 * level for level in levels]) == pytest.approx(counts, abs=1e-8)


def test_on_a_line_it_is_least_squares_and_then_isotonic_regression():
    tree = BinTree((1100,))
    assert tree.depth == 3
    design = np.array([np.concatenate(tree.levels(unit)) for unit in np.eye(1100)]).T
    rng = np.random.default_rng(0)
    noisy = [c + rng.laplace(0, 3, c.shape) for c in tree.levels(rng.poisson(1, 1100))]
    running = np.cumsum(np.linalg.solve(design.T @ design, design.T @ np.concatenate(noisy)))
    expected = np.clip(optimize.isotonic_regression(running).x, 0, running[-1])
    assert np.cumsum(tree.histogram(noisy)) == pytest.approx(expected, abs=1e-6)


def test_counts_past_the_first_batch_get_noise_too(monkeypatch):
    monkeypatch.setattr(noise, "_NOISED_AT_ONCE", 1000)
    [noisy] = noisy_tree(BinTree((2500,), ordered=False), np.full(2500, 7), 0.5)
    for batch in np.split(noisy, [1000, 2000]):
        assert np.abs(batch - 7).mean() == pytest.approx(1 / math.sinh(0.5), rel=0.25)
