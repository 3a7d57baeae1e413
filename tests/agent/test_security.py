"""Only a neighbour takes part in an exchange. The test plays the other parties by hand."""

import queue
import urllib.request
from contextlib import contextmanager
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from barymesh.job.load import load_site
from barymesh.privacy.membership import Participant
from barymesh.protocol.epochs import Announcement, Epoch
from barymesh.protocol.exchange import Exchange, Position
from barymesh.solvers.families import solver_for
from barymesh_agent import frames
from barymesh_agent.state import owner_of
from barymesh_agent.versions import DataVersions, data_fingerprints
from barymesh_proto.network.authority import Authority, issue_all
from barymesh_proto.network.identity import COORDINATOR, agent_identity
from barymesh_proto.v1 import agent_pb2 as pb
from barymesh_proto.v1 import coordinator_pb2
from barymesh_proto.v1.agent_pb2_grpc import AgentStub
from barymesh_proto.v1.coordinator_pb2_grpc import CoordinatorStub
from tests.processes import LOCAL, Rig, barymesh, free_address, small_job, until


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    """On the path a - b - c - d, only c runs. It has met b once, so its job is under way."""
    folder = tmp_path_factory.mktemp("mesh")
    with Rig(small_job(folder, "abcd"), folder) as mesh:
        mesh.health = free_address()
        mesh.coordinator()
        for name in "abd":
            mesh.agent(name, fault="at_round(3, die)" if name == "b" else "")
        mesh.agent("c", "--metrics", "127.0.0.1:0", "--health", mesh.health)
        mesh.wait("b")
        mesh.kill("a")
        until(lambda: not mesh.status("c").links[0].connected)
        issue_all(folder / "other-authority", "b")
        yield mesh


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value.code(), caught.value.details()


def hello(mesh, name="b", **changes):
    terms = load_site(mesh.folder / "b.yaml").fingerprint() | changes.pop("terms", {})
    fields = {
        "protocol": frames.PROTOCOL,
        "name": name,
        "peer": "c",
        "instance": "test",
        "terms": terms,
    }
    return pb.Frame(hello=pb.Hello(**fields | changes))


def first_reply(mesh, party, frame, **options):
    with mesh.channel_to("c", party, **options) as channel:
        return next(AgentStub(channel).Exchange(iter([frame]), timeout=30))


@pytest.mark.parametrize(
    ("party", "claim", "complaint"),
    [
        ("agents/a", "b", "needs a certificate for b.agent.barymesh"),
        ("agents/a", "a", "a is not a neighbour"),
        ("agents/c", "c", "c is not a neighbour"),
        ("operator", "b", "the caller's is for operator.barymesh"),
        ("coordinator", "b", "the caller's is for coordinator.barymesh"),
    ],
)
def test_a_member_cannot_speak_as_another_or_to_a_stranger(waiting, party, claim, complaint):
    code, details = refusal(lambda: first_reply(waiting, party, hello(waiting, claim)))
    assert code == StatusCode.PERMISSION_DENIED
    assert complaint in details


def test_without_a_good_certificate_there_is_no_connection(waiting):
    Authority(waiting.certs / "authority").issue(waiting.certs / "old", agent_identity("b"), -1)
    address, frame = waiting.memo("c")["listen"], hello(waiting)
    foreign = waiting.folder / "other-authority"
    authority = grpc.ssl_channel_credentials((waiting.certs / "operator/ca.crt").read_bytes())
    named = [("grpc.default_authority", agent_identity("c")), *LOCAL]
    for channel in (
        grpc.insecure_channel(address, LOCAL),
        grpc.secure_channel(address, authority, named),
        waiting.channel_to("c", "agents/b", certs=foreign),
        waiting.channel_to("c", "old"),
    ):
        with channel:
            call = AgentStub(channel).Exchange(iter([frame]), timeout=30)
            assert refusal(call.next)[0] == StatusCode.UNAVAILABLE


@pytest.mark.parametrize(
    ("changes", "field"),
    [({"protocol": frames.PROTOCOL - 1}, "protocol")]
    + [({"terms": {key: "x"}}, key) for key in ("job", "support", "cost", "gamma", "method")],
)
def test_a_newcomer_with_another_job_is_refused_by_field(waiting, changes, field):
    code, details = refusal(lambda: first_reply(waiting, "agents/b", hello(waiting, **changes)))
    assert code == StatusCode.FAILED_PRECONDITION
    assert details.startswith(f"{field} differs")
    assert waiting.status("c").phase == "solving"


@pytest.mark.parametrize("party", ["agents/b", "agents/a", "coordinator"])
def test_status_and_results_are_not_for_other_members(waiting, party):
    with waiting.channel_to("c", party) as channel:
        stub = AgentStub(channel)
        assert (
            refusal(lambda: stub.GetStatus(pb.StatusRequest()))[0] == StatusCode.PERMISSION_DENIED
        )
        assert refusal(stub.GetResult(pb.ResultRequest()).next)[0] == StatusCode.PERMISSION_DENIED


@pytest.mark.parametrize("party", ["agents/c", "operator"])
def test_status_and_results_are_for_the_site_and_the_operator(waiting, party):
    with waiting.channel_to("c", party) as channel:
        stub = AgentStub(channel)
        assert stub.GetStatus(pb.StatusRequest()).name == "c"
        assert "has not ended" in refusal(stub.GetResult(pb.ResultRequest()).next)[1]


def test_the_coordinator_tells_each_its_own_neighbours_only(waiting):
    def join(party, name, job=waiting.job.identity, address="127.0.0.1:1"):
        request = coordinator_pb2.JoinRequest(job=job, name=name, address=address, instance="t")
        with waiting.channel(waiting.coordinator_address, COORDINATOR, party) as channel:
            return next(CoordinatorStub(channel).Join(request, timeout=30))

    assert refusal(lambda: join("agents/a", "b"))[0] == StatusCode.PERMISSION_DENIED
    assert refusal(lambda: join("operator", "a"))[0] == StatusCode.PERMISSION_DENIED
    assert refusal(lambda: join("agents/c", "c"))[0] == StatusCode.ALREADY_EXISTS
    assert "job differs" in refusal(lambda: join("agents/a", "a", job="other"))[1]
    assert "not an address" in refusal(lambda: join("agents/a", "a", address="nowhere"))[1]
    too_long = refusal(lambda: join("agents/a", "a", job="x" * 70_000))
    assert too_long[0] == StatusCode.RESOURCE_EXHAUSTED
    assert [agent.name for agent in join("agents/a", "a").agents] == ["b"]
    with waiting.channel(waiting.coordinator_address, COORDINATOR, "agents/a") as channel:
        listing = CoordinatorStub(channel).ListAgents
        assert (
            refusal(lambda: listing(coordinator_pb2.ListRequest()))[0].name == "PERMISSION_DENIED"
        )


def test_health_and_metrics_have_open_ports_that_serve_nothing_else(waiting):
    with grpc.insecure_channel(waiting.health, LOCAL) as plain, waiting.channel_to("c") as secure:
        for channel in (plain, secure):
            reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert reply.status == reply.SERVING
        stub = AgentStub(plain)
        assert refusal(lambda: stub.GetStatus(pb.StatusRequest()))[0] == StatusCode.UNIMPLEMENTED
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{waiting.memo('c')['metrics']}/metrics") as reply:
        families = list(text_string_to_metric_families(reply.read().decode()))
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert values["barymesh_round"] == waiting.status("c").round >= 3
    assert values["barymesh_neighbours_connected"] == 1
    for name in ("compute_seconds", "wait_seconds", "sent_bytes", "received_bytes"):
        assert values[f"barymesh_{name}_total"] > 0
    assert values["barymesh_round_duration_seconds_count"] == values["barymesh_round"]
    assert max(len(family.samples) for family in families) < waiting.job.support.size


def test_a_port_is_never_shared(waiting):
    waiting.agent("a", "--listen", waiting.memo("c")["listen"], label="intruder")
    assert waiting.wait("intruder") == 2
    assert "the port is taken" in waiting.log("intruder")


def test_an_agent_does_not_talk_to_another_member_at_its_neighbour_s_address(make_mesh):
    mesh = make_mesh()
    mesh.coordinator()
    mesh.agent("c")
    mesh.agent("a")
    address = mesh.memo("c")["listen"]
    request = coordinator_pb2.JoinRequest(job=mesh.job.identity, name="b", address=address)
    with mesh.channel(mesh.coordinator_address, COORDINATOR, "agents/b") as channel:
        next(CoordinatorStub(channel).Join(request, wait_for_ready=True, timeout=60))
    until(lambda: "erification" in mesh.log("a") or "not in peer certificate" in mesh.log("a"))
    assert mesh.status("a").bytes_sent == mesh.status("c").bytes_received == 0


@contextmanager
def playing_a(mesh, exchange):
    """A stream to b, on which the test speaks for a."""
    outbox, site = queue.Queue(), load_site(mesh.folder / "a.yaml")
    mine = exchange.position("b")
    greeting = pb.Hello(protocol=frames.PROTOCOL, name="a", peer="b", terms=site.fingerprint())
    outbox.put(pb.Frame(hello=greeting))
    outbox.put(frames.announcement_frame(Announcement(Epoch(), mine), None))
    with mesh.channel_to("b", "agents/a") as channel:
        call = AgentStub(channel).Exchange(iter(outbox.get, None), timeout=60, wait_for_ready=True)
        assert next(call).hello.name == "b"
        theirs = next(call).stance
        exchange.connect("b", Position(theirs.expected, theirs.digest))
        yield lambda message: outbox.put(pb.Frame.FromString(frames.encode(message))), call
        outbox.put(None)


def test_bad_vectors_are_refused_by_name_and_change_nothing(make_mesh, undisturbed):
    mesh = make_mesh(names="ab")
    mesh.coordinator()
    mesh.agent("b")
    site = load_site(mesh.folder / "a.yaml")
    secret = (mesh.certs / "agents/a/tls.key").read_bytes()
    owner = owner_of(site, data_fingerprints(site.member.measure))
    version = DataVersions(None, secret).version_of(owner)
    exchange = Exchange(site.problem(["b"]), solver_for, 8, participant=Participant(version))
    with playing_a(mesh, exchange) as (send, call):
        while exchange.engine.round < 1:
            send(exchange.next_for("b"))
            exchange.receive("b", frames.message_in(next(call)))
            exchange.advance()
    for change, complaint in [
        ({"vector": bytes(4 * 39)}, "a sent a message of the wrong length"),
        ({"vector": np.full(40, np.nan, "<f4").tobytes()}, "a sent NaN or infinity"),
        ({"vector": np.full(40, np.inf, "<f4").tobytes()}, "a sent NaN or infinity"),
        ({"exchange": 10**6}, "a sent exchange 1000000, too far ahead"),
        ({"vector": bytes(4 << 20)}, "larger than max"),
    ]:
        with playing_a(mesh, exchange) as (send, call):
            send(replace(exchange.next_for("b"), **change))
            assert complaint in refusal(lambda call=call: list(call))[1]
    assert "WARNING link to a: a sent NaN" in mesh.log("b")
    mesh.agent("a")
    assert mesh.ending() == undisturbed(mesh)


def test_unusable_certificates_are_one_clear_error_and_never_plaintext(mesh):
    def error(*security):
        arguments = ["--coordinator", mesh.coordinator_address, "--state", mesh.folder / "a"]
        done = barymesh("agent", mesh.folder / "a.yaml", *arguments, *security)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
        return done.stderr

    own = mesh.certs / "agents/a"
    assert "--insecure" in error()
    assert "not for a.agent.barymesh" in error("--certs", mesh.certs / "agents/b")
    Authority(mesh.certs / "authority").issue(own, agent_identity("a"), days=-1)
    assert "tls.crt: certificate has expired" in error("--certs", own)
    (own / "tls.key").unlink()
    assert "tls.key: No such file" in error("--certs", own)
