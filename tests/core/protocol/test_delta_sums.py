"""Long vectors in an all-reduce: short messages, and the same answer."""

from dataclasses import replace

import numpy as np
import pytest

import barymesh
from barymesh import Gaussian, Grid
from barymesh.job.load import load_job
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.privacy.fixed_point import Layout, Parcel, signed
from barymesh.protocol.delta_sums import DeltaSum
from barymesh.simulation import solve
from tests import processes
from tests.known import ROOT, expected, l1
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match


@pytest.mark.parametrize(("sites", "bits"), [(1, 11), (4, 14), (10, 16), (100, 21), (1100, 27)])
def test_the_total_follows_any_jump_and_never_overflows(sites, bits):
    rng = np.random.default_rng(sites)
    vectors = rng.normal(size=(sites, 150)) * np.logspace(-6, 3, 150)
    delta = DeltaSum(sites, 150, sites, np.abs(vectors).max())
    for number in range(24):
        if number == 8:
            # Every site at once, in one direction, and far beyond the steps of the moment.
            vectors = vectors + 1e3
        squares, changes = delta.encode(vectors)
        delta.commit(vectors, squares.sum(axis=0), changes.sum(axis=0))
        assert np.abs(delta.total).max() <= 1.01 * np.abs(vectors).sum(axis=0).max()
    assert delta.entry_bits == bits
    np.testing.assert_allclose(delta.total, vectors.sum(axis=0), rtol=0, atol=1e-9 * sites)


@pytest.mark.parametrize("bits", [9, 12, 16, 23, 32])
def test_short_entries_of_any_width_keep_their_values_and_lose_their_carries(bits):
    rng = np.random.default_rng(bits)
    values = rng.integers(-(1 << bits - 1), 1 << bits - 1, 103)
    carries = rng.integers(0, 1 << 20, 103) << bits
    layout = Layout(scalars=1, entries=2, short_entries=101, short_bits=bits)
    vector, notes = Parcel(0, (values + carries).view(np.uint64)).to_bytes(layout)
    assert (len(vector), len(notes)) == layout.lengths
    assert Layout.of(vector, notes) == layout
    words = Parcel.from_bytes(vector, notes).words[2:]
    assert (words >> bits == 0).all()
    assert (signed(words, bits) == values[2:]).all()


@pytest.mark.slow
def test_masked_slices_take_few_bytes_and_keep_their_accuracy():
    problem = load_job(ROOT / "tests/cases/mri-4/job.yaml").problem()
    result = solve(replace(problem, settings=replace(problem.settings, route="tree", masked=True)))
    assert l1(result.barycenter, expected("mri-4")) < 1e-4
    sent = sum(agent.bytes_sent for agent in result.agents.values())
    assert sent / (2 * 3 * result.rounds * result.support.size) < 3.5


def test_small_images_take_few_bytes_with_their_coarse_masses_and_scalars():
    y, x = np.indices((48, 48))
    rings = [np.abs(np.hypot(y - at, x - 24) - at / 2) < 2 for at in (14, 24, 29)]
    weights = [1e9, 2e9, 3e9]
    result = barymesh.barycenter(rings, weights=weights, route="tree")
    by_gossip = barymesh.barycenter(rings, weights=weights, route="edges")
    assert l1(result.barycenter, by_gossip.barycenter) < 2e-4
    sent = sum(agent.bytes_sent for agent in result.agents.values())
    assert sent / (2 * 2 * result.rounds * result.support.size) < 3.5


def test_debiasing_converges_on_sums_of_long_vectors():
    y, x = np.indices((40, 40))
    rings = [np.abs(np.hypot(y - at, x - 20) - at / 4) < 1 for at in (12, 20, 28)]
    assert barymesh.barycenter(rings, debias=True, route="tree", max_rounds=800).converged


def test_restarts_and_separate_agents_change_nothing_whatever_the_weights():
    members = tuple(
        Member(name, Gaussian(k - 1, 0.3 + k / 10), weight)
        for k, (name, weight) in enumerate({"a": 1000.0, "b": 1.0, "c": 0.0}.items())
    )
    settings = Settings(0.1, route="tree")
    problem = Problem(Grid((-4, 4, 1000)), settings, members, (("a", "b"), ("b", "c")))
    assert solve(problem).mean() == pytest.approx(-1000 / 1001, abs=1e-4)
    assert_restarts_change_no_bit(problem)
    assert_separate_agents_match(problem)


@pytest.mark.parametrize("keys", [{"route": "edges"}, {"privacy": {"masked": True}}])
def test_the_simulator_counts_the_bytes_that_real_agents_send(keys, tmp_path):
    support = {"kind": "grid", "axes": [{"start": -4, "stop": 4, "points": 2000}]}
    job = processes.small_job(tmp_path, support=support, **keys)
    assert processes.barymesh("run", job, "--out", tmp_path / "out").returncode == 0
    real = barymesh.load_result(tmp_path / "out").agents
    for name, agent in barymesh.simulate(job).agents.items():
        # Real agents also greet each other, and send their certificates with the keys of masks.
        assert 0 < real[name].bytes_sent - agent.bytes_sent < 0.05 * agent.bytes_sent
