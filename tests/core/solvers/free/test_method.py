"""The free support's methods as real agents run them: restored, masked and stored."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import barymesh
from barymesh import BarymeshWarning, Free, Keyed, Samples
from barymesh.model.graphs import named_edges
from barymesh.model.problem import Member, Problem
from barymesh.model.settings import Settings
from barymesh.protocol.engine import Engine
from barymesh.results.result import gather, merge
from barymesh.results.store import to_parts
from barymesh.simulation import solve
from barymesh.solvers.families import restored, solver_for
from barymesh.solvers.free.pipeline import Pipeline
from tests.faultsim import run_calmly


def problem(columns, atoms, *, harmonising=False):
    rng = np.random.default_rng(columns)

    def samples(unit):
        rows = unit * rng.lognormal(size=(130, columns))
        if not harmonising:
            return Samples(rows)
        rows[rng.random(rows.shape) < 0.1] = np.nan
        return Samples(
            rows, covariates={"age": rng.random(130), "sex": rng.choice(["F", "M"], 130)}
        )

    def table(keys, unit=1):
        return Keyed({key: samples(unit) for key in keys})

    members = [Member(name, table(keys), w) for name, keys, w in (("a", "xy", 1), ("b", "xy", 2))]
    members += [Member("hub", None, 0.0), Member("c", table("y", 50), 0.5)]
    options = {"joint": False, "covariates": ["age", "sex"]} if harmonising else {}
    support = Free(columns, atoms=atoms, by=["key"], keys=["x", "y"], **options)
    settings = Settings(support.default_gamma(), route="tree", tolerance=3e-2, robust=harmonising)
    edges = named_edges("path", [member.name for member in members])
    return Problem(support, settings, tuple(members), edges)


def ending(outcomes):
    arrays = [(o.estimate, o.support.points, o.potential) for o in outcomes]
    return [[None if a is None else a.tobytes() for a in each] for each in arrays]


@pytest.mark.parametrize(("columns", "atoms"), [(1, None), (1, 1), (2, 64), (3, None)])
def test_agents_and_restored_runs_end_as_the_simulator_does(columns, atoms):
    whole = problem(columns, atoms, harmonising=columns == 3)
    expected = ending(solve(whole).agents.values())
    engine = Engine(whole, solver_for)
    while not engine.finished:
        engine.advance()
        state = copy.deepcopy(engine.state())
        engine = Engine(whole, solver_for)
        engine.restore(state)
        if engine.route:
            sent = state["route.vectors.terms"].shape[1]
            assert 7 * sent <= engine.solver.vector_bytes
    assert ending(engine.outcomes()) == expected
    apart = {
        m.name: replace(whole, members=(m,), edges=tuple(e for e in whole.edges if m.name in e))
        for m in whole.members
    }
    outcomes = [agent.engine.outcomes()[0] for agent in run_calmly(apart).values()]
    assert ending(outcomes) == expected

    # Fetched results lack the maps, and are the same at every agent.
    fetched = []
    for outcome in outcomes:
        summary, arrays = to_parts(gather([outcome], whole.settings, (), 0.0, engine.solver.facts))
        public = {k: v.ravel() for k, v in arrays.items() if not k.startswith("potentials/")}
        fetched.append(restored(summary, public.get))
    assert ending(merge(fetched).agents.values()) == [[*each[:2], None] for each in expected]


@pytest.mark.parametrize("columns", [1, 2])
def test_under_masks_no_total_depends_on_a_key_of_two_sites(columns, monkeypatch):
    def totals_with(rare):
        seen = []
        take = Pipeline.take

        def spy(self, totals, round_number):
            seen.append((totals.scalars.tobytes(), totals.vectors["terms"].tobytes()))
            return take(self, totals, round_number)

        common = np.random.default_rng(0).normal(size=(3, 50, columns))
        tables = [{"common": Samples(rows), "rare": Samples(rare)} for rows in common]
        del tables[2]["rare"]
        support = Free(joint=False)
        with monkeypatch.context() as patch:
            patch.setattr(Pipeline, "take", spy)
            with pytest.warns(BarymeshWarning, match="no answer is given for key 'rare'"):
                result = barymesh.barycenter(map(Keyed, tables), support, privacy={"masked": True})
        assert result.keys == (("common",),)
        return seen

    assert totals_with(np.ones((20, columns))) == totals_with(1e9 * np.eye(700, columns))
