"""Faults may delay the answer, but never change it."""

import shutil
import signal

import pytest

from barymesh import load_result
from barymesh.simulation import solve
from tests.known import l1
from tests.processes import free_address, until

KILLED = -signal.SIGKILL


def held(mesh, round_number=12):
    """A fault that holds an agent in this round until `release`."""
    return f"at_round({round_number}, lambda: hold({str(mesh.folder / 'go')!r}))"


def release(mesh):
    (mesh.folder / "go").touch()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("method", ["sinkhorn", "accelerated", "stochastic"])
def test_two_neighbours_are_killed_and_return_at_new_addresses(method, make_mesh, undisturbed):
    mesh = make_mesh(method=method, max_rounds=90)
    mesh.start(a="at_round(21, die)", b="at_round(21, die)")
    assert (mesh.wait("a"), mesh.wait("b")) == (KILLED, KILLED)
    for name in "ab":
        mesh.agent(name, "--listen", free_address())
    assert mesh.ending() == undisturbed(mesh)
    assert "resumed at round" in mesh.log("b")


@pytest.mark.parametrize(
    "fault",
    [
        "in_checkpoint(3, die)",
        "when(lambda engine: engine.finished, die)",
        "when(lambda engine: engine.exchange == 2, die)",
        "from barymesh.results import saving; saving.save_result = lambda *_, **__: die()",
    ],
    ids=["writing a checkpoint", "in the last round", "in the tree setup", "writing the result"],
)
def test_killed_at_an_awkward_moment(fault, mesh, undisturbed):
    mesh.start(b=fault)
    assert mesh.wait("b") == KILLED
    # The neighbours may have their results, but must stay for b.
    assert mesh.processes["a"].poll() is None
    mesh.agent("b")
    assert mesh.ending() == undisturbed(mesh)


DROP_LINK_IN_A_WRITE = """
import asyncio, itertools
from barymesh_agent.carrier import Carrier
init, writes = Carrier.__init__, itertools.count(1)
def patched(carrier, mesh, link, read, write):
    async def interrupted(data):
        if link.name == "a" and next(writes) == {number}:
            open({mark!r}, "w").close()
            asyncio.get_running_loop().call_soon(link.owner.cancel)
        await write(data)
    init(carrier, mesh, link, read, interrupted)
Carrier.__init__ = patched
"""


@pytest.mark.parametrize("number", [1, 5])
def test_a_caller_learns_of_a_link_that_is_dropped_in_mid_write(number, mesh, undisturbed):
    """An agent drops its links when its files change, at whatever moment that is."""
    fault = DROP_LINK_IN_A_WRITE.format(number=number, mark=str(mesh.folder / "dropped"))
    mesh.start("--peer-deadline", "60", b=fault)
    assert mesh.ending() == undisturbed(mesh)
    # How the loss is worded is gRPC's affair, and depends on timing.
    assert (mesh.folder / "dropped").exists()


def test_without_the_coordinator_the_job_goes_on_and_an_agent_returns(mesh, undisturbed):
    mesh.start(a=held(mesh, 1), b="at_round(20, die)")
    until(lambda: mesh.status("b").round >= 1)
    mesh.kill("coordinator")
    release(mesh)
    assert mesh.wait("b") == KILLED
    mesh.agent("b")
    assert mesh.ending() == undisturbed(mesh)


def test_a_restarted_coordinator_relearns_addresses_and_order_does_not_matter(mesh, undisturbed):
    for name in "cab":
        mesh.agent(name, fault="at_round(20, die)" if name == "b" else "")
    assert [mesh.status(name).phase for name in "abc"] == ["joining"] * 3
    mesh.coordinator()
    assert mesh.wait("b") == KILLED
    mesh.kill("coordinator")
    (mesh.folder / "b/agent.json").unlink()
    mesh.agent("b", "--listen", free_address())
    mesh.coordinator()
    assert mesh.ending() == undisturbed(mesh)


def test_a_frozen_agent_is_noticed_and_waited_for(mesh, undisturbed):
    mesh.start(b="at_round(12, lambda: os.kill(os.getpid(), signal.SIGSTOP))")
    for name in "ac":
        until(lambda name=name: (s := mesh.status(name)).round >= 11 and not s.links[0].connected)
    assert mesh.status("a").links[0].waited_for
    mesh.processes["b"].send_signal(signal.SIGCONT)
    assert mesh.ending() == undisturbed(mesh)


def test_a_long_computation_starves_neither_pings_nor_calls(mesh, undisturbed):
    slow = "from barymesh_agent import rounds; rounds._INLINE_SECONDS = 0\n"
    mesh.start(b=slow + held(mesh))
    # Longer than a ping and its timeout, and enough pings to be called too many.
    until(lambda: mesh.status("a").waiting_seconds > 17)
    assert [link.connected for link in mesh.status("b").links] == [True, True]
    release(mesh)
    assert mesh.ending() == undisturbed(mesh)
    assert mesh.log("b").count("linked to") == 2


def test_a_lost_peer_is_named_by_all_and_the_job_resumes(make_mesh, undisturbed):
    mesh = make_mesh(names="abcd")
    mesh.coordinator()
    mesh.agent("d", fault="at_round(12, die)")
    mesh.agent("a")
    mesh.agent("b")
    until(lambda: mesh.status("a").links and mesh.status("d").links and mesh.status("b").links)
    mesh.agent("c", "--peer-deadline", "4")
    for name in "abc":
        assert mesh.wait(name) == 4
        assert "d stayed away from c" in mesh.log(name).splitlines()[-1]
    for name in "abcd":
        mesh.agent(name)
    assert mesh.ending() == undisturbed(mesh)


def test_no_coordinator_ends_with_its_address(mesh):
    mesh.agent("a", "--peer-deadline", "0.5")
    assert mesh.wait("a") == 4
    assert f"the coordinator at {mesh.coordinator_address}" in mesh.log("a").splitlines()[-1]


def test_sigterm_saves_and_a_checkpoint_that_does_not_fit_is_refused(mesh, undisturbed):
    mesh.start(c="at_round(13, die)")
    assert mesh.wait("c") == KILLED
    until(lambda: mesh.status("a").round >= 14)
    reached = mesh.status("a").round
    mesh.processes["a"].terminate()
    assert mesh.wait("a") == 143
    checkpoint, site = mesh.folder / "a/checkpoint", mesh.folder / "a.yaml"
    good = checkpoint.read_bytes()

    def refusal():
        mesh.agent("a")
        assert mesh.wait("a") == 2
        return mesh.log("a").splitlines()[-1]

    checkpoint.write_bytes(good[:900] + bytes([good[900] ^ 1]) + good[901:])
    assert "checkpoint is damaged" in refusal()
    checkpoint.write_bytes(good)
    for old, new, field in [
        ("std: 0.4", "std: 0.5", "data"),
        ("gamma: 0.1", "gamma: 0.2", "gamma"),
    ]:
        edit(site, old, new)
        assert f"is from another run: {field} was" in refusal()
        edit(site, new, old)
    mesh.agent("a")
    mesh.agent("c")
    assert mesh.ending() == undisturbed(mesh)
    assert f"resumed at round {reached}\n" in mesh.log("a")


def test_a_full_disk_keeps_the_last_checkpoint(mesh, undisturbed):
    partial = str(mesh.folder / "b/checkpoint.partial")
    # Writes to /dev/full fail with ENOSPC.
    mesh.start(b=f"at_round(20, lambda: os.symlink('/dev/full', {partial!r}))")
    assert mesh.wait("b") == 2
    assert "No space left on device. The last good one is kept" in mesh.log("b")
    mesh.agent("b")
    assert mesh.ending() == undisturbed(mesh)
    assert "resumed at round" in mesh.log("b")


@pytest.mark.parametrize("masked", [False, True])
def test_an_agent_that_lost_its_state_rejoins_in_a_new_epoch(masked, make_mesh, undisturbed):
    mesh = make_mesh(privacy={"masked": masked})
    mesh.start(b="at_round(12, die)")
    assert mesh.wait("b") == KILLED
    shutil.rmtree(mesh.folder / "b")
    mesh.agent("b")
    assert mesh.ending() == undisturbed(mesh)
    assert {load_result(mesh.folder / name / "result").epoch for name in "abc"} == {1}


# Stands in for a processor that rounds otherwise.
OTHER_CPU = """
from barymesh.solvers.fixed.oracles import ExactOracle
exact = ExactOracle.evaluate
ExactOracle.evaluate = lambda self, u: exact(self, u * (1 + 1e-6))
"""


@pytest.mark.parametrize("masked", [False, True])
def test_an_agent_that_cannot_replay_its_messages_calls_a_new_epoch(masked, make_mesh):
    mesh = make_mesh(privacy={"masked": masked})
    interval = 'Node.__init__.__kwdefaults__["interval"] = 256\n'
    mesh.start(a=interval, b=interval + "at_round(12, die)", c=interval)
    assert mesh.wait("b") == KILLED
    mesh.agent("b", fault=interval + OTHER_CPU)
    mesh.ending()
    assert "kind of CPU have changed" in mesh.log("b")
    result = load_result(mesh.folder / "a/result")
    assert result.epoch == 1
    assert l1(result.barycenter, solve(mesh.job.problem()).barycenter) < 2e-4


def test_masked_agents_are_killed_and_end_as_if_undisturbed(make_mesh, undisturbed):
    mesh = make_mesh(privacy={"masked": True})
    mesh.start(a="at_round(9, die)", b="at_round(9, die)")
    assert mesh.wait("b") == KILLED
    mesh.kill("a")
    mesh.agent("a")
    mesh.agent("b")
    assert mesh.ending() == undisturbed(mesh)
    assert load_result(mesh.folder / "a/result").epoch == 0


def test_of_two_agents_with_one_name_only_the_first_takes_part(mesh, undisturbed):
    mesh.start(a=held(mesh, 18))
    until(lambda: mesh.status("b").round >= 18)
    mesh.agent("b", label="newcomer")
    # A copy of the state knows the neighbours, so it is they who must refuse it.
    being_written = shutil.ignore_patterns("*.partial")
    shutil.copytree(mesh.folder / "b", mesh.folder / "copy", ignore=being_written)
    mesh.agent("b", label="copy")
    mesh.launch("same-folder", mesh.processes["b"].args[3:])
    until(lambda: "another live process is b" in mesh.log("newcomer"))
    until(lambda: "another live process is linked to c as b" in mesh.log("copy"))
    assert mesh.wait("same-folder") == 2
    assert "in use by another agent" in mesh.log("same-folder")
    release(mesh)
    assert mesh.ending() == undisturbed(mesh)
    assert "linked to c\n" not in mesh.log("copy") + mesh.log("newcomer")


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [("gamma: 0.1", "gamma: 0.2", "gamma"), ("points: 40", "points: 41", "support")],
)
def test_neighbours_with_different_jobs_name_the_field(old, new, field, make_mesh):
    mesh = make_mesh(names="ab")
    edit(mesh.folder / "b.yaml", old, new)
    mesh.start()
    for name in "ab":
        assert mesh.wait(name) == 2
        assert f"{field} differs" in mesh.log(name).splitlines()[-1]
