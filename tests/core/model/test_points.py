"""Supports of points and cost matrices, through job files."""

import numpy as np
import ot
import pytest

import barymesh
from barymesh import InputError
from barymesh.results.saving import save_result
from tests.known import centralised, worst_error

RNG = np.random.default_rng(2)
POINTS = RNG.normal(size=(9, 5))
POINTS /= POINTS.std(axis=0)
MASSES = RNG.dirichlet(np.ones(9), 2)
COSTS = ot.dist(POINTS)


def solved(folder, support, measure="histogram", data=MASSES, keys=""):
    np.savetxt(folder / "z.csv", POINTS, delimiter=",", header="p,q,r,s,t", comments="")
    agents = ""
    for name, values, weight in zip("ab", data, (1, 3), strict=True):
        np.savetxt(folder / f"{name}.csv", values, delimiter=",")
        held = f"{{kind: {measure}, path: {name}.csv}}"
        agents += f"- {{name: {name}, weight: {weight}, measure: {held}}}\n"
    text = f"support: {{kind: points, {support}}}\ngamma: 1.5\n{keys}\nagents:\n{agents}"
    (folder / "job.yaml").write_text(text)
    return barymesh.simulate(folder / "job.yaml")


def by_pot(costs):
    weights = np.array([0.25, 0.75])
    return ot.bregman.barycenter(MASSES.T, costs, 1.5, weights, "sinkhorn_log", stopThr=1e-9)


@pytest.mark.parametrize(
    ("support", "keys", "costs"),
    [
        ("path: z.csv", "", COSTS),
        ("path: z.csv, columns: [t, q]", "", ot.dist(POINTS[:, [4, 1]])),
        ("path: z.csv", "cost: distance", COSTS**0.5),
    ],
)
def test_histograms_on_points(tmp_path, support, keys, costs):
    assert worst_error(solved(tmp_path, support, keys=keys), by_pot(costs)) < 2e-4


def test_samples_in_five_dimensions(tmp_path):
    rows = [POINTS[:6] * 0.9, POINTS[2:] * 0.8]
    costs, masses = [ot.dist(r, POINTS) for r in rows], [ot.unif(len(r)) for r in rows]
    result = solved(tmp_path, "path: z.csv", "samples", rows)
    assert worst_error(result, centralised(costs, masses, [1, 3], 1.5)) < 2e-4


@pytest.mark.parametrize("support", ["cost_matrix: c.csv", "cost_matrix: c.csv, path: z.csv"])
def test_a_labelled_cost_matrix_runs_from_rows_to_columns(tmp_path, support):
    costs = COSTS + 2 * np.triu(COSTS)
    lines = [
        ",".join([label, *map(str, row)]) for label, row in zip("ABCDEFGHI", costs, strict=True)
    ]
    (tmp_path / "c.csv").write_text("\n".join([",A,B,C,D,E,F,G,H,I", *lines]))
    result = solved(tmp_path, support)
    assert worst_error(result, centralised([costs] * 2, MASSES, [1, 3], 1.5)) < 2e-4
    assert worst_error(result, centralised([costs.T] * 2, MASSES, [1, 3], 1.5)) > 0.05
    save_result(result, tmp_path / "out")
    stored = barymesh.load_result(tmp_path / "out").support
    np.testing.assert_array_equal(stored.cost_matrix, costs)
    assert stored.has_coordinates == ("path" in support)


@pytest.mark.parametrize(
    ("matrix", "options", "complaint"),
    [
        (COSTS[:8], {}, "support: the cost matrix has shape"),
        (COSTS[:8, :8], {}, r"agents\[0\].measure: a.csv: the masses have shape"),
        (COSTS, {"measure": "samples"}, "Use a histogram"),
        (np.triu(COSTS), {"keys": "debias: true"}, "not symmetric"),
        (COSTS, {"keys": "cost: distance"}, "Remove the cost"),
    ],
)
def test_cost_matrices_that_cannot_serve(tmp_path, matrix, options, complaint):
    np.save(tmp_path / "c.npy", matrix)
    with pytest.raises(InputError, match=complaint):
        solved(tmp_path, "cost_matrix: c.npy", **options)
