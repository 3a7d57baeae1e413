import numpy as np
import pytest

import barymesh
from barymesh import Grid, Points
from tests.known import l1


def test_categories_keep_their_shares():
    shares = np.array([0.7, 0.2, 0.1, 0, 0])
    result = barymesh.barycenter([shares, shares], Points(cost_matrix=1 - np.eye(5)))
    assert l1(result.barycenter, shares) < 1e-3


def test_a_matrix_of_squared_distances_gets_the_gamma_of_its_grid():
    z = np.arange(12.0)
    assert Points(cost_matrix=np.subtract.outer(z, z) ** 2).default_gamma() == 2


def test_a_quartic_cost_gets_a_gamma_that_works():
    line = Grid((0, 1, 300), cost=lambda y, z: (y - z.T) ** 4)
    bells = [np.exp(-((line.points[:, 0] - centre) ** 2) / 0.005) for centre in (0.2, 0.7)]
    result = barymesh.barycenter(bells, line, max_rounds=500)
    assert result.mean() == pytest.approx([0.45], abs=1e-3)
    assert result.covariance().item() ** 0.5 == pytest.approx(0.05, rel=0.02)


def test_a_function_of_squared_distance_gets_the_gamma_of_its_grid():
    line = Grid((0, 299, 300), cost=lambda y, z: (y - z.T) ** 2)
    assert line.default_gamma() == 2
