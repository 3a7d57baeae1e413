"""A dead link is not a dead site."""

import os
import shutil
from contextlib import ExitStack

import pytest

from barymesh import load_result
from barymesh.job.load import load_job
from barymesh.privacy.membership import Entry, Membership, line_of
from barymesh.simulation import solve
from tests.agent.test_questions import Farms
from tests.commandline import call
from tests.known import l1
from tests.namespaces import bridged_hosts, inside, shell
from tests.processes import free_address, small_job, until

WARNING = "the link between a and b is down while both are alive"


@pytest.mark.slow
@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "nft"))),
    reason="needs root, iproute2 and nftables",
)
@pytest.mark.parametrize("keys", [{}, {"privacy": {"masked": True}}], ids=["gossip", "masked"])
def test_a_firewall_between_two_sites_in_mid_run_costs_only_that_link(make_mesh, keys):
    with ExitStack() as stack:
        hosts = stack.enter_context(bridged_hosts("abc"))
        mesh = make_mesh(graph="complete", **keys)
        mesh.coordinator_address = f"{hosts['hub']}:7400"
        mesh.coordinator(prefix=inside("hub"))
        reached, go = mesh.folder / "reached", mesh.folder / "go"
        pause = f"at_round(3, lambda: (open({str(reached)!r}, 'w').close(), hold({str(go)!r})))\n"
        pause += "from barymesh_agent import rounds; rounds._INLINE_SECONDS = 0"
        for name in "abc":
            flags = ["--listen", f"{hosts[name]}:7401", "--peer-deadline", "30"]
            mesh.agent(name, *flags, prefix=inside(name), fault=pause if name == "c" else "")
        until(reached.exists)
        shell(
            "b",
            "nft add table ip wall",
            "nft add chain ip wall input { type filter hook input priority 0 ; }",
            f"nft add rule ip wall input ip saddr {hosts['a']} drop",
        )
        go.touch()
        assert [ending[0] for ending in mesh.ending().values()] == [0, 0, 0]
    right = solve(mesh.job.problem()).barycenter
    for name in "abc":
        result = load_result(mesh.folder / name / "result")
        assert l1(result.barycenter, right) < 2e-4
        assert (list(result.origin.data_versions), result.absent) == (["a", "b", "c"], ())
        assert WARNING in mesh.log(name)


DIALS_ASTRAY = """
from barymesh_agent import streams
dial = streams._dial
async def patched(mesh, link, keyring):
    if link.name == "b" and not os.path.exists({mended!r}):
        link.address, address = {closed!r}, link.address
        try:
            return await dial(mesh, link, keyring)
        finally:
            link.address = address
    return await dial(mesh, link, keyring)
streams._dial = patched
"""


@pytest.mark.slow
def test_a_watching_mesh_answers_without_a_link_and_takes_it_back(tmp_path):
    with Farms(small_job(tmp_path, graph="complete"), tmp_path) as mesh:
        fault = DIALS_ASTRAY.format(mended=str(tmp_path / "mended"), closed=free_address())
        mesh.start("--watch", "--peer-deadline", "4", a=fault)
        mean = mesh.mean("--all")
        assert WARNING in mesh.warnings
        assert load_result(tmp_path / "out").edges == (("a", "c"), ("b", "c"))
        status = call(*mesh.operator("status"))
        assert (status.code, WARNING in status.err) == (0, True)
        (tmp_path / "mended").touch()
        until(lambda: all(link.connected for link in mesh.status("a").links))
        until(lambda: mesh.mean("--all") and not mesh.warnings)
        assert mesh.mean("--all") == pytest.approx(mean, abs=1e-3)
        assert len(load_result(tmp_path / "out").edges) == 3


def test_links_whose_loss_cuts_off_an_agent_give_no_answer(tmp_path):
    site = load_job(small_job(tmp_path)).problem()
    problem = type(site)(site.support, site.settings, site.members[:1], ())
    lines = b"".join(map(line_of, [Entry("a", ""), Entry("c", ""), {"a": ["b"]}]))
    assert "out of reach: b" in Membership(lines, problem).obstacle.reason
    whole = Membership(lines + line_of(Entry("b", "")) + line_of({"b": ["a"]}), problem)
    assert (whole.obstacle, whole.dead_links) == (None, [("a", "b")])


# The first stream swallows all that is written after its fifth frame, and stays open.
SWALLOWS = """
import itertools
from barymesh_agent.carrier import Carrier
init, writes, swallowing = Carrier.__init__, itertools.count(1), []
def patched(carrier, mesh, link, read, write):
    async def lossy(data):
        if next(writes) == 6:
            swallowing.append(carrier)
        if carrier not in swallowing:
            await write(data)
    init(carrier, mesh, link, read, lossy)
Carrier.__init__ = patched
"""


def test_a_watching_agent_redials_a_neighbour_that_is_linked_but_silent(tmp_path):
    with Farms(small_job(tmp_path, "ab"), tmp_path) as mesh:
        mesh.start("--watch", "--peer-deadline", "2", b=SWALLOWS)
        mesh.mean("--all")
        assert "is linked but silent; redialling" in mesh.log("a") + mesh.log("b")
        assert load_result(tmp_path / "out").epoch == 0
