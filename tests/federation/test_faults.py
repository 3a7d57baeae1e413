"""Nothing is lost, whichever process is killed and whenever."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from barymesh import InputError, load_result
from barymesh.privacy.ledger import Ledger
from tests.federation.rig import SITES, assert_same, id_of, write_rows
from tests.federation.test_jobs import ROWS
from tests.processes import until

pytestmark = pytest.mark.slow

NODE = """
from barymesh.protocol.engine import Engine
from barymesh_agent.session import Session
from barymesh_federation.node import preparing, running
from barymesh_federation.node.inbox import Entry
running.QUORUM_DEADLINE_SECONDS = 5
"""
MID_RUN = "die_in(Engine, 'advance', lambda engine: engine.round == 3)"
NODE_DEATHS = [
    "die_in(Entry, 'save', lambda _, status: status.state == 'approved', before=True)",
    "die_in(Entry, 'save', lambda _, status: status.state == 'approved')",
    "die_in(Entry, 'save', lambda _, status: status.state == 'running')",
    MID_RUN,
    "die_in(Session, 'conclude')",
    "die_in(Entry, 'save', lambda _, status: status.state == 'answered', before=True)",
]
HUB_DEATHS = """
from barymesh_federation.hub.records import Records
from barymesh_federation.hub.relay import Relay
die_in(Records, 'save')
once = {once!r}
def counted(self, name, value):
    if name == "bytes_carried" and value > 30_000 and not os.path.exists(once):
        open(once, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    object.__setattr__(self, name, value)
Relay.__setattr__ = counted
"""
ASK = """
from barymesh_cli import solving
from barymesh_federation.analyst import asking, outbox
"""
ASK_DEATHS = [
    "die_in(outbox.Outbox, 'write')",
    "die_in(asking.Standing, 'in_words')",
    "die_in(asking, 'save_result', before=True)",
    "die_in(solving, 'finish', before=True)",
]


def killed(federation, label):
    assert federation.processes[label].wait(120) == -signal.SIGKILL, federation.log(label)


def test_a_node_is_killed_at_every_step_of_one_question(federation):
    federation.stand(nodes="ac")
    federation.configure("b", approve="manual")
    expected = federation.expected()
    question = federation.post()
    federation.decide("b", question)
    for death in NODE_DEATHS:
        federation.start_node("b", fault=NODE + death)
        killed(federation, "b")
        if death == MID_RUN:
            # The run goes on with the rows that it began with.
            write_rows(federation.folder / "b/rows.csv", 9)
    federation.start_node("b")
    assert_same(federation.ask(), expected)
    for name in SITES:
        assert federation.ending_at(name, question).state == "answered"
        assert_same(load_result(federation.folder / name / "results" / question), expected)

    # A release that was paid for is not paid for again.
    federation.kill("b")
    for k, name in enumerate(SITES):
        write_rows(federation.folder / name / "rows.csv", k, 2000)
        federation.configure(name, epsilon=1, budget=1)
    federation.post()
    federation.start_node("b", fault=NODE + "die_in(preparing, 'released')")
    killed(federation, "b")
    federation.start_node("b")
    assert federation.ask().privacy["epsilon"] == 1
    assert Ledger(federation.folder / "b/ledgers/rows").spent() == 1


def test_the_hub_is_killed_after_every_write_and_in_the_middle_of_a_run(federation):
    once = federation.folder / "once"
    fault = HUB_DEATHS.format(once=str(once))
    federation.start_hub(fault=fault)
    federation.stand()
    deaths = 0
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(federation.ask, wait=240)
        while until(lambda: asked.done() or federation.processes["hub"].poll()) is not True:
            deaths += 1
            federation.start_hub(fault=fault)
    assert_same(asked.result(), federation.expected())
    assert once.exists()
    assert deaths >= 10


def test_ask_is_killed_and_the_same_command_gets_the_same_questions_answer(standing, tmp_path):
    asked = standing.log("hub").count("asks question")
    command = ["ask", standing.analyst, "rows", "--columns", "age", "--out", tmp_path]
    for death in ASK_DEATHS:
        standing.launch("ask", *command, fault=ASK + death)
        killed(standing, "ask")
    standing.launch("ask", *command)
    assert standing.processes["ask"].wait(120) == 0
    assert_same(load_result(tmp_path), standing.expected(columns=["age"]))
    assert standing.log("hub").count("asks question") == asked + 1
    assert id_of(standing.ask(columns="age")) != id_of(load_result(tmp_path))


def test_a_quorum_goes_on_without_a_site_and_a_revoked_one_is_dropped_at_once(federation):
    federation.stand("abcd", nodes=())
    for name in SITES:
        federation.start_node(name, fault=NODE)
    federation.start_node("d", fault=NODE + MID_RUN)
    federation.await_nodes("abcd")
    job = {"support": {"kind": "free"}, "quorum": 3, "measure": ROWS}
    result = federation.ask_job(job)
    killed(federation, "d")
    assert result.absent == ("d",)
    assert_same(result, federation.expected())

    # Without a quorum the others wait for it, but hold up no other question.
    federation.start_node("d", fault=NODE + MID_RUN)
    assert federation.ending_at("d", id_of(result)).state == "left out"
    stuck = federation.post(columns=["y"])
    killed(federation, "d")
    assert federation.ask_job(job).absent == ("d",)
    assert federation.questions("a")[stuck]["state"] == "running"

    federation.hub.revoke("d")
    assert federation.ending_at("a", stuck).state == "failed"
    with pytest.raises(InputError, match="d was revoked while it ran"):
        federation.ask(columns="y")
