import math

import numpy as np
import pytest
from msgspec.structs import replace

import barymesh
from barymesh import BarymeshWarning, Circle, Gaussian, Grid, InputError, Points, VonMises
from barymesh.job.load import load_job
from barymesh.job.schema import PrivacySpec
from barymesh.privacy import fixed_point
from barymesh.privacy.fixed_point import Layout, Parcel
from barymesh.privacy.membership import Entry
from barymesh.privacy.secure_aggregation import SiteMasks, partners_of
from barymesh.privacy.vault import Vault
from barymesh.protocol.all_reduce import AllReduceRoute
from barymesh.simulation import solve
from tests.commandline import call, quietly, refusal
from tests.known import ROUNDS, case, expected, l1
from tests.processes import small_job

MASKED = {"masked": True}
LINE = Grid((-6, 6, 90))
BELLS = [Gaussian(mean, 0.5) for mean in (-2, 0.5, 1, 3)]


@pytest.mark.parametrize("name", ROUNDS)
def test_every_case_masked(name):
    job = load_job(case(name) / "job.yaml")
    # Each site twice gives the same barycenter, and two sites are too few to mask.
    agents = list(job.spec.agents)
    if len(agents) == 2:
        agents += [replace(agent, name=f"{agent.name}-twin") for agent in agents]
    changes = {"privacy": PrivacySpec(masked=True), "agents": agents, "graph": None}
    result = solve(load_job(job.path, changes).problem())
    assert result.converged
    assert result.rounds <= 80
    assert l1(result.barycenter, expected(name)) < 1e-3


def test_the_answer_depends_on_neither_masks_nor_graph_nor_relays():
    options = {"weights": [1, 2, 3, 0.5], "gamma": 0.1}
    plain = barymesh.barycenter(BELLS, LINE, route="tree", **options)
    for graph in ("star", "path", "cycle"):
        masked = barymesh.barycenter(BELLS, LINE, privacy=MASKED, graph=graph, **options)
        assert masked.barycenter.tobytes() == plain.barycenter.tobytes()
    options["weights"] = [1, *options["weights"]]
    relayed = barymesh.barycenter([None, *BELLS], LINE, privacy=MASKED, graph="star", **options)
    assert relayed.barycenter.tobytes() == plain.barycenter.tobytes()
    assert relayed.agents["agent-0"].potential is None


MASSES = np.random.default_rng(0).random((3, 12)) ** 3


@pytest.mark.parametrize(
    ("measures", "support", "options"),
    [
        (BELLS, LINE, {"debias": True}),
        (BELLS, LINE, {"debias": "smooth"}),
        ([VonMises(mean, 8) for mean in (0.3, 6, 5.5)], Circle(60), {}),
        (MASSES, Points(np.random.default_rng(1).random((12, 4))), {}),
        (MASSES, Points(cost_matrix=1 - np.eye(12)), {}),
        (MASSES, Grid((0, 1, 12), cost="distance"), {}),
    ],
)
def test_masks_agree_with_the_edges(measures, support, options):
    masked = barymesh.barycenter(measures, support, privacy=MASKED, graph="path", **options)
    assert (
        l1(masked.barycenter, barymesh.barycenter(measures, support, **options).barycenter) < 1e-3
    )


@pytest.mark.parametrize(
    ("measures", "options", "reason"),
    [
        (BELLS[:2], {}, "each can subtract its own share"),
        ([None, *BELLS[:2]], {}, "there are 2"),
        (BELLS[:3], {"weights": [1, 1, 0]}, "there are 2"),
        (BELLS, {"method": "accelerated"}, "steps by its neighbours' own vectors"),
        (BELLS, {"route": "edges"}, "masks cancel only in sums"),
    ],
)
def test_what_masks_cannot_protect_is_refused(measures, options, reason):
    with pytest.raises(InputError, match=reason):
        barymesh.barycenter(measures, LINE, privacy=MASKED, **options)


def test_a_papers_method_by_flag_runs_unmasked_and_says_so(tmp_path):
    job = small_job(tmp_path, privacy=MASKED)
    assert "no member, relay or operator sees" in quietly("check", job)
    ran = call(
        "simulate", job, "--out", tmp_path / "out", "--method", "stochastic", "--max-rounds", 3
    )
    assert "this run is not masked" in ran.err
    assert not barymesh.load_result(tmp_path / "out").masked
    job = small_job(tmp_path, privacy=MASKED, method="stochastic")
    assert "which masks hide" in refusal("simulate", job, "--out", tmp_path / "out")


def test_deploying_a_job_with_no_defence_warns(tmp_path):
    ran = call("deploy", "sites", small_job(tmp_path), "--out", tmp_path / "plain")
    assert "does not protect" in ran.err
    assert "neighbours can recover its data" in ran.out
    ran = call("deploy", "sites", small_job(tmp_path, privacy=MASKED), "--out", tmp_path / "masked")
    assert "does not protect" not in ran.err


def test_a_weight_that_dwarfs_the_others_is_warned_of():
    with pytest.warns(BarymeshWarning, match="masks hide little of agent-0"):
        barymesh.barycenter(BELLS, LINE, privacy=MASKED, weights=[1000, 1, 1, 1])


@pytest.mark.parametrize("count", [3, 16, 17, 1000])
def test_partners_are_mutual_and_few(count):
    partners = partners_of([f"s{k}" for k in range(count)])
    assert all(name in partners[other] for name in partners for other in partners[name])
    sizes = {len(set(others) - {name}) for name, others in partners.items()}
    assert sizes == {count - 1 if count <= 16 else 2 * math.ceil(math.log2(count))}


def test_scalars_of_any_size_add_exactly_through_the_wire():
    summands = np.random.default_rng(0).normal(size=(5, 7)) * np.logspace(-50, 70, 7)
    total = Parcel(0, np.zeros(0, np.uint64))
    for row in summands:
        total += Parcel.from_bytes(
            *Parcel(fixed_point.pack_scalars(row), total.words).to_bytes(Layout(7, 0))
        )
    assert fixed_point.unpack_scalars(total.scalars, 7).tolist() == list(map(math.fsum, summands.T))


def test_a_sum_that_overflows_is_repeated_and_shows_nothing(monkeypatch):
    calm = barymesh.barycenter(BELLS, LINE, privacy=MASKED)
    end_sum = AllReduceRoute._end_sum

    def with_too_small_a_scale(route, total):
        if route.round == 5:
            route._exponents["logs"] -= 9
            route._masks = None
            route._begin_sum(route._summands)
            total = sum(route._held[1:], route._held[0])
        end_sum(route, total)

    monkeypatch.setattr(AllReduceRoute, "_end_sum", with_too_small_a_scale)
    tight = barymesh.barycenter(BELLS, LINE, privacy=MASKED)
    assert tight.rounds == calm.rounds + 1
    assert l1(tight.barycenter, calm.barycenter) < 1e-6

    sites = [SiteMasks(Entry(name, ""), Vault()) for name in "abc"]
    for site in sites:
        site.meet([other.entry for other in sites if other is not site])
    ones = Parcel(0, np.ones(50, np.uint64))
    for number, fits in enumerate([True, False]):
        a, b, c = (site.cover(number, ones, 0, fits=fits or site is not sites[0]) for site in sites)
        assert ((a + b + c).words < 4).all() == fits
