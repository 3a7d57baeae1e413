"""The ladder as a run: its rungs, its verdict on itself, its rounds, and real agents."""

import copy
from dataclasses import replace

import numpy as np
import ot
import pytest
from scipy.stats import ks_2samp

import barymesh
from barymesh import BarymeshWarning, Free, InputError, Keyed, Samples
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.engine import Engine
from barymesh.results.findings import ALIKE
from barymesh.simulation import solve
from barymesh.solvers.families import solver_for
from barymesh.solvers.free.joint.new_site import fit_new_site
from barymesh.solvers.free.joint.site_map import JointMap
from benchmarks import shapes
from tests import processes
from tests.core.solvers.free.joint.runs import run
from tests.faultsim import run_calmly

FEW = Free(atoms=128)


def bent(columns, rows=300, seed=0):
    """Three sites, which no affine map can make alike."""
    sites = np.random.default_rng(seed).normal(size=(3, rows, columns))
    for site, bend in zip(sites, (-1, 0.2, 1), strict=True):
        site[:, 1] = 0.2 * site[:, 1] + bend * site[:, 0] ** 2
    return list(sites)


@pytest.mark.parametrize("scale", ["none", [1, 5, 0.2, 1]])
def test_sites_that_differ_by_location_and_scatter_get_the_closed_form(scale):
    rng = np.random.default_rng(0)
    sites = [rng.normal(size=(1000, 4)) @ rng.normal(size=(4, 4)) + k for k in range(3)]
    weights = np.array([0.2, 0.3, 0.5])
    unit = np.ones(4) if scale == "none" else np.array(scale)
    means = np.mean(sites, axis=1) / unit
    covariances = np.array([np.cov((x / unit).T, bias=True) for x in sites])
    mean, covariance = ot.gaussian.bures_wasserstein_barycenter(means, covariances, weights=weights)
    result = run(sites, Free(atoms=256, scale=scale), weights=weights).result
    assert (result.solver, result.fit.maps) == ("ladder of maps", "affine")
    np.testing.assert_allclose(result.mean() / unit, mean)
    spreads = np.sqrt(covariance.diagonal())
    misses = result.covariance() / np.outer(unit, unit) - covariance
    assert np.abs(misses / np.outer(spreads, spreads)).max() < 0.005


def test_a_change_of_units_changes_nothing_else():
    sites = list(np.random.default_rng(1).lognormal(0, 0.5, (2, 300, 4)))
    unit = np.array([2.0**-30, 1, 2.0**52, 4])
    plain, other = run(sites, FEW), run([x * unit for x in sites], FEW)
    np.testing.assert_allclose(other.atoms / unit, plain.atoms, rtol=1e-6)
    np.testing.assert_allclose(other.moved / unit, plain.moved, rtol=1e-6)


def test_sites_of_unlike_shape_end_up_alike_and_a_new_site_joins_them():
    found = run(bent(3, rows=600), Free(atoms=256))
    assert found.result.fit.maps == "entropic"
    new = bent(3, rows=600, seed=1)[0] + 5
    block, fit = fit_new_site(new, np.full(600, 1 / 600), found.atoms)
    assert fit.maps == "entropic"
    directions = np.random.default_rng(2).normal(size=(3, 10))
    first, *others = (x @ directions for x in (*found.moved, JointMap.unpacked(block).ends(new)[0]))
    assert max(ks_2samp(first, x, method="asymp").statistic.max() for x in others) < 0.07


def test_sites_that_no_rung_makes_alike_are_warned_of():
    # Each site's ten columns lie near its own closed curve, with too few atoms to follow them.
    rng = np.random.default_rng(3)
    sites = [
        np.cos(np.outer(rng.uniform(0, 2 * np.pi, 1500), rng.integers(1, 9, 10)) + rng.random(10))
        for _ in range(2)
    ]
    found = run(sites, Free(atoms=32))
    assert found.result.fit.misfit > ALIKE
    assert any(f"the misfit is {found.result.fit.misfit:.1f}" in w for w in found.warnings)


def test_tied_columns_are_warned_of_or_split():
    rng = np.random.default_rng(3)
    sites = [rng.binomial(2, p, (2000, 4)).astype(float) for p in (0.3, 0.6)]
    found = run(sites, FEW)
    assert any("split_ties" in warning for warning in found.warnings)
    one, other = (
        barymesh.transport(found.result, f"agent-{k}", x, split_ties=True, seed=0).round(1)
        for k, x in enumerate(sites)
    )
    assert ks_2samp(one, other, method="asymp").statistic.max() < 0.02


def test_constant_and_collinear_columns_stay_so_and_positive_ones_positive():
    rng = np.random.default_rng(4)
    sites = []
    for k in range(3):
        a, b = rng.lognormal(k, 1, (2, 400))
        sites.append(np.column_stack([a, b + k * a, (k + 1) * a + b, np.full(400, 0.1), [k] * 400]))
    found = run(sites, FEW)
    for points in (found.atoms, *found.moved):
        assert (points[:, 3:] == [0.1, 1]).all()
        assert points.min() > 0
        np.testing.assert_allclose(points[:, 0] + points[:, 1], points[:, 2], atol=1e-6)
    np.testing.assert_allclose(found.result.mean(), np.mean(sites, axis=(0, 1)), rtol=1e-6)


@pytest.mark.parametrize("rows", [(1, 1), (1, 300), (3, 4)])
@pytest.mark.parametrize("columns", [3, 6])
def test_fewer_rows_than_columns_are_named(rows, columns):
    sites = [np.random.default_rng(n + k).normal(size=(n, columns)) for k, n in enumerate(rows)]
    found = run(sites, Free(atoms=64))
    assert any("no more rows than columns" in warning for warning in found.warnings)
    np.testing.assert_allclose(found.result.mean(), np.mean([x.mean(0) for x in sites], 0), 1e-6)
    if rows == (1, 300):
        expected = np.cov(sites[1].T, bias=True) / 4
        np.testing.assert_allclose(found.result.covariance(), expected, atol=0.02)


def test_weighted_rows_keys_a_relay_and_a_site_without_weight():
    rows = np.random.default_rng(6).normal(size=(6000, 2))
    tilted = Samples(rows, np.exp(0.5 * rows[:, 0]))  # A normal distribution about (0.5, 0).
    sites = [Keyed({"a": tilted, "b": Samples(rows[:200] * k)}) for k in (1, 3, 5)]
    result = barymesh.barycenter([*sites, None], Free(atoms=256), weights=[1, 1, 0, 0])
    interval = result.of("a").interval(0.8).ravel()
    assert interval == pytest.approx([-0.78, -1.28, 1.78, 1.28], abs=0.07)
    moved = barymesh.transport(result.of("b"), "agent-2", 5 * rows[:200])
    np.testing.assert_allclose(moved, 2 * rows[:200], atol=1e-6)


@pytest.mark.parametrize("columns", [2, 4])
def test_max_rounds_bounds_the_rounds_or_is_refused(columns):
    sites = bent(columns, rows=100)
    sites[0][0, 0] = 1e9  # It makes some sums outgrow their scale, and be repeated.
    whole = run(sites, Free(atoms=32)).result
    for most in range(16, whole.rounds, 5):
        found = run(sites, Free(atoms=32), max_rounds=most)
        assert found.result.rounds <= most
        assert not found.result.converged
        assert any("not converged" in warning for warning in found.warnings)
        assert np.abs(np.median(found.atoms, axis=0)).max() < 1
    with pytest.raises(InputError, match="max_rounds: 15 is too few"):
        run(sites, max_rounds=15)


def test_a_tolerance_that_the_atoms_cannot_reach_is_not_called_converged():
    sites = map(Samples, np.random.default_rng(0).normal(size=(2, 100, 4)))
    with pytest.warns(BarymeshWarning, match="not converged"):
        result = barymesh.barycenter(sites, Free(atoms=32), tolerance=1e-30)
    assert result.rounds < 200


@pytest.mark.parametrize("columns", [pytest.param(2, marks=pytest.mark.slow), 4])
def test_a_run_restored_after_every_step_and_separate_agents_end_alike(columns):
    plain = np.random.default_rng(0).normal(size=(3, 40, columns))
    tables = [
        Keyed({"bent": Samples(x), "plain": Samples(y)})
        for x, y in zip(bent(columns), plain, strict=True)
    ]
    members = [
        Member(name, table, w) for name, table, w in zip("abc", tables, (1, 2, 1), strict=True)
    ]
    members.append(Member("hub", None, 0.0))
    support = Free(columns, atoms=48, by=["key"], keys=["bent", "plain"])
    settings = Settings(support.default_gamma(), route="tree", tolerance=1e-3)
    whole = Problem(support, settings, tuple(members), named_edges("star", ["hub", *"abc"]))

    def bits(outcomes):
        maps = [None if o.potential is None else o.potential.tobytes() for o in outcomes]
        return maps, [(o.support.points.tobytes(), o.findings, o.history) for o in outcomes]

    result = solve(whole)
    assert result.fit.maps == "entropic"
    expected = bits(list(result.agents.values()))
    engine = Engine(whole, solver_for)
    while not engine.finished:
        engine.advance()
        state = copy.deepcopy(engine.state())
        engine = Engine(whole, solver_for)
        engine.restore(state)
        if engine.route:
            assert 7 * state["route.vectors.terms"].shape[1] <= engine.solver.vector_bytes
    assert bits(engine.outcomes()) == expected
    apart = {
        m.name: replace(whole, members=(m,), edges=tuple(e for e in whole.edges if m.name in e))
        for m in members
    }
    assert bits([agent.engine.outcomes()[0] for agent in run_calmly(apart).values()]) == expected


@pytest.mark.slow
def test_masked_agents_over_grpc_end_as_the_simulator_does(tmp_path):
    agents = []
    for k, site in enumerate(shapes.clusters(3, 4, rows=150).sites):
        np.save(tmp_path / f"{k}.npy", site)
        agents.append({"name": f"s{k}", "measure": {"kind": "samples", "path": f"{k}.npy"}})
    job = {"support": {"kind": "free", "atoms": 96}, "privacy": {"masked": True}, "agents": agents}
    (tmp_path / "job.yaml").write_text(repr(job))
    ran = processes.barymesh("run", tmp_path / "job.yaml", "--out", tmp_path / "out")
    assert ran.returncode == 0, ran.stderr
    real, simulated = (
        barymesh.load_result(tmp_path / "out"),
        barymesh.simulate(tmp_path / "job.yaml"),
    )
    assert real.fit == simulated.fit
    assert real.fit.maps == "entropic"
    np.testing.assert_array_equal(real.support.points, simulated.support.points)
    np.testing.assert_array_equal(real.agents["s1"].potential, simulated.agents["s1"].potential)
