"""Long vectors travel as their changes, at next to no cost in rounds and none in accuracy."""

import math
from dataclasses import replace

import numpy as np
import pytest

from barymesh import Gaussian, Grid, Histogram, Samples
from barymesh.errors import PeerError
from barymesh.model.cohort import Cohort
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.simulation import solve
from barymesh.solvers.fixed import quantisation
from barymesh.solvers.fixed.multilevel import spline_basis
from barymesh.solvers.fixed.portable import rough_exp
from barymesh.solvers.fixed.quantisation import DeltaQuantiser, changes_in
from tests.faultsim import run_calmly, split
from tests.known import l1, log_gradient
from tests.restarts import assert_restarts_change_no_bit, assert_separate_agents_match

IMAGE = Grid.image((33, 35))
EDGES = (("a", "b"), ("b", "c"))


def discs():
    y, x = np.indices(IMAGE.shape)
    return [np.hypot(y - a, x - b) < r for a, b, r in [(8, 8, 5), (24, 14, 8), (14, 26, 6)]]


def problem(measures=None, support=IMAGE, gamma=2.0, **keys):
    members = tuple(map(Member, "abc", measures or map(Histogram, discs()), [1.0, 2.0, 0.5]))
    return Problem(support, Settings(gamma, **keys), members, EDGES)


def pixels():
    return [Histogram((np.arange(IMAGE.size) == k).reshape(IMAGE.shape)) for k in (0, 1154, 33)]


def bells():
    y, x = np.indices(IMAGE.shape)
    places = [(12, 12, 3), (20, 15, 4), (15, 22, 2.5)]
    return [Histogram(np.exp(-((np.hypot(y - a, x - b) / r) ** 2) / 2)) for a, b, r in places]


PROBLEMS = {
    "discs": problem(),
    "tight": problem(tolerance=1e-11),
    "far pixels": problem(pixels(), gamma=0.1),
    "smooth": problem(debias="smooth"),
    "cohort": problem([Cohort(np.array(discs()[:2], float)), *map(Histogram, discs()[1:])]),
    "line": problem(
        [Gaussian(-3, 0.2), Gaussian(2, 0.5), Samples([0, 4])], Grid((-5, 5, 1000)), 0.1
    ),
    "no basis": problem(gamma=400.0),
    "debiased": problem(bells(), debias=True),
    # Two thirds more rounds, if the changes have to carry the steps in log d again.
    "debiased, tight": problem(bells(), debias=True, tolerance=1e-7),
    "debiased cohort": problem(
        [Cohort(np.array([bell.masses for bell in bells()[:2]])), *bells()[1:]], debias=True
    ),
    "algorithm 4": problem(gamma=2000.0, method="accelerated", batch="exact", tolerance=1e-2),
    "algorithm 4, sampled": problem(gamma=2000.0, method="accelerated", tolerance=2e-2),
    "algorithm 3": problem(gamma=20_000.0, method="stochastic", batch=10, tolerance=5e-2),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_answer_is_that_of_floats_in_about_as_many_rounds(name, monkeypatch):
    ours = solve(PROBLEMS[name])
    monkeypatch.setattr(quantisation, "QUANTISED_FROM", math.inf)
    floats = solve(PROBLEMS[name])
    assert ours.converged
    assert ours.history != floats.history
    assert ours.rounds <= 1.25 * floats.rounds
    assert l1(ours.barycenter, floats.barycenter) < ours.tolerance
    assert min(agent.estimate.min() for agent in ours.agents.values()) >= 0


@pytest.mark.parametrize("name", ["discs", "tight"])
def test_the_answer_meets_the_conditions_for_an_optimum(name):
    result = solve(PROBLEMS[name])
    potentials = np.array([agent.potential.ravel() for agent in result.agents.values()])
    assert np.abs([1, 2, 0.5] @ potentials).max() < 1e-3 * result.tolerance + 1e-11
    costs = IMAGE.costs(IMAGE.points)
    for disc, u in zip(discs(), potentials, strict=True):
        gradient = np.exp(log_gradient(costs, disc.ravel() / disc.sum(), u, 2.0)[0])
        assert l1(gradient, result.barycenter.ravel()) < result.tolerance


@pytest.mark.parametrize("name", ["discs", "smooth", "cohort", "line", "debiased", "algorithm 4"])
def test_restarts_and_separate_agents_change_nothing(name):
    short = replace(PROBLEMS[name], settings=replace(PROBLEMS[name].settings, tolerance=1e-2))
    assert_restarts_change_no_bit(short)
    # Rounding can tip a code, which is worth a hundredth of the latest change.
    assert_separate_agents_match(PROBLEMS[name])


def test_debiasing_refuses_vectors_that_cannot_be_right():
    whole = PROBLEMS["debiased"]
    own = split(replace(whole.settings, max_rounds=4), whole.members, EDGES, support=IMAGE)
    aside = run_calmly(own)["a"].engine.route.method.side_channel
    ones = np.ones(IMAGE.size, "<f4")
    with pytest.raises(PeerError, match="wrong length"):
        aside.check(ones[1:].tobytes())
    with pytest.raises(PeerError, match="NaN"):
        aside.check((ones * np.nan).tobytes())
    # A cycle has just begun, so nothing is due from a's parent.
    with pytest.raises(PeerError, match="out of turn"):
        aside.load(1, ones.tobytes())


@pytest.mark.parametrize("wire", [np.float32, np.float64])
@pytest.mark.parametrize("points", [1000, 1024, 1025, 70_001])
def test_the_receiver_holds_the_senders_bits_and_no_excess_of_mass(points, wire):
    rng = np.random.default_rng(points)
    coding = DeltaQuantiser(points)
    decoded, heard = np.zeros((2, 1, points), wire)
    for number, depth in enumerate([1e6, 3000, 30, *[0] * 8], start=1):
        if depth:
            logs = -depth * rng.random(points) ** 3
            logs -= np.logaddexp.reduce(logs)
        before = heard.copy()
        coding.encode(number, logs[None], decoded)
        data = coding.outgoing(decoded, 0)
        coding.check(data)
        coding.decode(data, heard[0])
        assert len(data) == coding.length(number) < (2.07 if number == 1 else 1.04) * points
        assert heard.tobytes() == decoded.tobytes()
        assert np.abs(before + changes_in(data) - heard).max() <= 1e-6 * np.abs(heard).max()
        assert rough_exp(decoded).sum() < 2
        assert l1(np.exp(decoded[0]), np.exp(logs)) < 1.001 * coding.errors[0] + 1e-6
    assert np.abs(decoded - logs).max() < (1e-5 if wire is np.float32 else 1e-11)


def test_changes_that_no_float_holds_are_refused_at_both_ends():
    coding = DeltaQuantiser(1000)
    for bad in (np.nan, -np.inf, -1e35):
        with pytest.raises(OverflowError):
            coding.encode(1, np.full((1, 1000), bad), np.zeros((1, 1000)))
    for byte in (b"\0", b"\xff"):
        with pytest.raises(PeerError, match="scale"):
            coding.check(b"\2" + byte * (coding.length(2) - 1))


@pytest.mark.parametrize("support", [Grid((0, 150, 151)), Grid.image((21, 9, 30))])
def test_splines_in_slabs_are_the_same_in_any_order_of_adding(support):
    rng = np.random.default_rng(0)
    basis = spline_basis(support, 1.0)
    logs = np.log(rng.dirichlet(np.full(support.size, 0.2), 3) + 1e-30).astype(np.float32)
    under = basis.restrict_logs(logs)
    assert under == pytest.approx(basis.restrict(rough_exp(logs)), abs=1e-9)
    assert (np.sort(under) == np.sort(basis.restrict_logs(logs[:, ::-1]))).all()
    amounts = rng.normal(size=(500, basis.size))
    slabs = np.hstack([slab for _, slab in basis.prolong_in_slabs(amounts)])
    assert np.abs(slabs - basis.prolong(amounts)).max() < 1e-12
