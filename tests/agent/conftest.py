from contextlib import ExitStack

import pytest

from barymesh.job.load import load_site
from tests.faultsim import run_calmly
from tests.processes import Rig, bits_of, small_job


@pytest.fixture
def make_mesh(tmp_path):
    with ExitStack() as stack:
        yield lambda **keys: stack.enter_context(Rig(small_job(tmp_path, **keys), tmp_path))


@pytest.fixture
def mesh(make_mesh):
    return make_mesh()


@pytest.fixture
def undisturbed():
    """What `Rig.ending` must give, from the same agents joined in memory."""

    def ending(mesh):
        problems = {}
        for name in mesh.job.names:
            site = load_site(mesh.folder / f"{name}.yaml")
            edges = [edge for edge in mesh.job.edges if name in edge]
            problems[name] = site.problem([end for edge in edges for end in edge if end != name])
        found = {}
        for name, agent in run_calmly(problems).items():
            [own] = agent.engine.outcomes()
            found[name] = (0 if own.converged else 3, own.rounds, own.history, bits_of(own))
        return found

    return ending
