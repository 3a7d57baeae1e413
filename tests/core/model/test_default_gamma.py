import numpy as np

import barymesh
from barymesh import Points
from tests.known import l1


def test_categories_keep_their_shares():
    shares = np.array([0.7, 0.2, 0.1, 0, 0])
    result = barymesh.barycenter([shares, shares], Points(cost_matrix=1 - np.eye(5)))
    assert l1(result.barycenter, shares) < 1e-3


def test_a_matrix_of_squared_distances_gets_the_gamma_of_its_grid():
    z = np.arange(12.0)
    assert Points(cost_matrix=np.subtract.outer(z, z) ** 2).default_gamma() == 2
