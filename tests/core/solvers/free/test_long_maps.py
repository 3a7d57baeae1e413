import numpy as np

import barymesh


def test_a_long_columns_map_is_small_and_still_moves_rows_to_their_rank():
    rng = np.random.default_rng(0)
    rows = [np.sort(rng.lognormal(k, 1, 200_000)) for k in range(2)]
    rows[0][:20_000] = 0
    result = barymesh.barycenter([barymesh.Samples(each) for each in rows])
    assert result.agents["agent-1"].potential.size < 3 * 36_000
    moved, truth = barymesh.transport(result, "agent-1", rows[1]), np.mean(rows, axis=0)
    assert np.median(np.abs(moved / truth - 1)) < 1e-3
    assert abs(moved.mean() / truth.mean() - 1) < 1e-4
    zeros = barymesh.transport(result, "agent-0", rows[0][:20_000], split_ties=True, seed=0)
    assert np.abs(np.sort(zeros) - truth[:20_000]).mean() < 1e-3
