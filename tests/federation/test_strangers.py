"""No stranger gets in. Every hub and node here is the test's own, on loopback."""

import base64
import socket
import ssl
from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from barymesh import InputError
from barymesh_federation import ask, joining, keys, stored
from barymesh_federation.dialling import call_hub
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.hub import gate
from barymesh_federation.joining import join
from barymesh_federation.node.config import load_config
from barymesh_federation.node.inbox import Inbox
from barymesh_federation.node.preparing import Preparation
from barymesh_federation.question import Question
from barymesh_federation.tokens import Token
from barymesh_proto.errors import SetupError
from barymesh_proto.network import key_files, signatures
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.identity import Keys, agent_identity
from barymesh_proto.v1 import hub_pb2 as pb
from tests.federation.rig import SITES, Federation, everything_in, quietly
from tests.federation.test_consent import job_of
from tests.processes import until


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A hub whose sites have joined, and run no nodes."""
    with Federation(tmp_path_factory.mktemp("idle")) as made:
        yield made.stand(nodes=())


def test_a_token_works_once(idle, tmp_path):
    token = idle.invite("once")
    first = join(Token.parse(f" {token.text()[:30]}\n{token.text()[30:]}"), tmp_path / "first")
    with pytest.raises(RefusedError, match="has been used already"):
        join(token, tmp_path / "second")
    # The same key may repeat it, as after a crash.
    assert join(token, tmp_path / "first").party == first.party
    held = everything_in(idle.hub.path)
    assert (tmp_path / "first/keys/tls.key").read_bytes() not in held
    assert base64.b64encode(token.secret) not in held + idle.log("hub").encode()
    with pytest.raises(SetupError, match="is a member already"):
        idle.invite("ONCE")


def test_a_token_that_expired_or_was_replaced_or_cut_is_refused(idle, tmp_path):
    with pytest.raises(RefusedError, match="has expired"):
        join(idle.invite("late", seconds=0), tmp_path / "late")
    earlier, later = idle.invite("twice"), idle.invite("twice")
    with pytest.raises(RefusedError, match="replaced or revoked"):
        join(earlier, tmp_path / "twice")
    with pytest.raises(RefusedError, match="not one of this hub's"):
        join(replace(later, secret=bytes(16)), tmp_path / "twice")
    with pytest.raises(SetupError, match="not a whole token"):
        Token.parse(later.text()[:-3])
    assert {"late", "twice"}.isdisjoint(member.name for member in idle.hub.members())


def test_another_hub_never_hears_a_tokens_secret(idle, federation, monkeypatch):
    federation.start_hub()
    sent = []
    monkeypatch.setattr(joining, "call_hub", lambda *call: sent.append(call[1]) or call_hub(*call))
    token = idle.invite("astray")
    with pytest.raises(RefusedError, match="not the hub that made this token"):
        join(replace(token, address=federation.address), federation.folder / "astray")
    assert sent == [pb.Enrolment()]
    # Showing the right authority is not enough without its key.
    with pytest.raises(HubAwayError, match="does not prove"):
        call_hub(federation.address, pb.Enrolment(secret=token.secret), idle.hub.authority)


def test_a_site_cannot_ask(idle):
    with pytest.raises(InputError, match="only an analyst asks"):
        ask(idle.folder / "a", "rows", "x")
    posing = pb.Party(name="a", is_analyst=True, key=idle.member("a").party.key)
    signed = idle.signed(job_of(), signer="a", sites="bc", analyst=posing)
    with pytest.raises(RefusedError, match="is for an analyst"):
        idle.call("a", lambda hub: hub.stub.Ask(signed))
    with pytest.raises(RefusedError, match="not ana's own"):
        idle.call("ana", lambda hub: hub.stub.Ask(signed))


def test_an_analyst_cannot_pose_as_a_site(idle):
    question = Question.verified(idle.signed(job_of()))
    idle.call("ana", lambda hub: hub.stub.Ask(question.signed))
    consent = keys.sign(idle.member("ana").key, pb.Consent(question=question.digest))
    calls = [
        lambda hub: hub.stub.Approve(consent),
        lambda hub: hub.stub.Decline(pb.Refusal(id=question.id)),
        lambda hub: hub.stub.Deliver(iter([pb.Chunk(id=question.id)])),
        lambda hub: hub.stub.Relay(metadata=[("question", question.id), ("peer", "a")]).read(),
    ]
    for call in calls:
        with pytest.raises((RefusedError, HubAwayError)):
            idle.call("ana", call)
    with pytest.raises(RefusedError, match="is for a site"):
        idle.call("ana", calls[0])
    with pytest.raises(RefusedError, match="not a's"):
        idle.call("a", calls[0])
    assert set(idle.questions("hub")[question.id]["sites"].values()) == {"not answered"}


def test_a_member_sees_and_steers_only_its_own_questions(idle):
    question = Question.verified(idle.signed(job_of()))
    idle.call("ana", lambda hub: hub.stub.Ask(question.signed))
    idle.join("rival", is_analyst=True)
    withdrawal = pb.SteerRequest(id=question.id, action=pb.SteerRequest.WITHDRAW)
    with pytest.raises(RefusedError, match="rival has no question"):
        idle.call("rival", lambda hub: hub.stub.Steer(withdrawal))
    with pytest.raises(RefusedError, match="ana has no question"):
        idle.call("ana", lambda hub: hub.stub.Collect(pb.CollectRequest(id="../..")).read())


def test_a_revoked_member_is_cut_off_and_cannot_renew(idle):
    idle.join("leaver", is_analyst=True)

    async def revoked_between_two_calls(hub):
        idle.hub.revoke("leaver")
        await hub.stub.Greet(pb.Nothing())

    with pytest.raises((RefusedError, HubAwayError)):
        idle.call("leaver", revoked_between_two_calls)
    with pytest.raises(RefusedError, match="leaver has been revoked"):
        idle.call("leaver", lambda hub: hub.stub.Greet(pb.Nothing()))


def test_a_member_whose_key_has_changed_gets_no_certificate(idle):
    folder = idle.join("fickle").keys_folder
    stored.write(folder / "tls.key", keys.private_pem(keys.new_key()))
    with pytest.raises(RefusedError, match="this key is no member's"):
        joining.renew(idle.member("fickle"))


ALTERING = """
from barymesh_federation.hub.service import HubService
view = HubService._view
def altered(self, question, member):
    record = view(self, question, member)
    if member.name == "a":
        record.question.body = record.question.body.replace(b'["x"]', b'["y"]')
    return record
HubService._view = altered
"""


def test_a_node_ignores_a_question_that_the_hub_altered(federation):
    federation.start_hub(fault=ALTERING)
    question = federation.stand(nodes="a").post()
    until(lambda: f"'{question}' is ignored: the signature is not ana's" in federation.log("a"))
    assert federation.questions("a") == {}


@pytest.fixture
def consented(idle):
    """Each site's preparation for one question, and its status once it has consented."""
    question = Question.verified(idle.signed(job_of()))
    sites = {}
    for name in SITES:
        inbox = Inbox(idle.member(name))
        entry = inbox.take(pb.Record(id=question.id, question=question.signed))
        preparation = Preparation(entry, inbox, load_config(idle.folder / name / "node.yaml"))
        sites[name] = preparation, quietly(preparation.consent, None, "")
    return sites


def test_a_node_runs_only_with_consents_that_the_approved_keys_signed(idle, consented):
    preparation, status = consented["a"]
    roster = {name: own.consent for name, (_, own) in consented.items()}
    status.roster = roster
    assert preparation.run(status).neighbours == {"b": "", "c": ""}

    theirs = pb.Consent.FromString(pb.Signed.FromString(roster["b"]).body)

    def changed(key, **fields):
        consent = pb.Consent(question=theirs.question, certificate=theirs.certificate)
        consent.MergeFrom(pb.Consent(**fields))
        return roster | {"b": keys.sign(key, consent).SerializeToString()}

    own_key = idle.member("b").key
    for_c = keys.self_signed(own_key, agent_identity("c"))
    forgeries = [
        (changed(keys.new_key()), "the signature is not b's"),
        (changed(own_key, question=bytes(32)), "is to another question"),
        (changed(own_key, certificate=for_c), "could pass for another"),
        (changed(own_key, certificate=idle.hub.authority), "could pass for another"),
        (roster | {"ghost": roster["b"]}, "'ghost' was not asked"),
        ({name: roster[name] for name in "ab"}, "with only 2 sites"),
    ]
    for status.roster, message in forgeries:
        with pytest.raises(keys.ForgedError, match=message):
            preparation.run(status)


def test_agents_trust_neither_the_hubs_authority_nor_what_a_site_signs(idle, consented):
    preparation, status = consented["a"]
    status.roster = {name: own.consent for name, (_, own) in consented.items()}
    trusted = (preparation.run(status).keys_folder / "ca.crt").read_bytes()

    def is_taken_for(name, certificate, key):
        holder = Keys(trusted, certificate, key, ())
        return signatures.vouches(holder, agent_identity(name), b"", signatures.sign(holder, b""))

    def pair_in(folder):
        return (folder / "tls.crt").read_bytes(), (folder / "tls.key").read_bytes()

    of_b = pair_in(consented["b"][0]._keys)
    assert is_taken_for("b", *of_b)
    assert not is_taken_for("b", *pair_in(idle.member("b").keys_folder))

    key, issuer = keys.new_key(), x509.load_pem_x509_certificate(of_b[0])
    forged = x509.CertificateBuilder(
        issuer.subject,
        key_files.subject(agent_identity("c")),
        key.public_key(),
        1,
        issuer.not_valid_before_utc.replace(tzinfo=None),
        issuer.not_valid_after_utc.replace(tzinfo=None),
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName(agent_identity("c"))]), False)
    signer = key_files.private_key(consented["b"][0]._keys / "tls.key")
    pem = forged.sign(signer, hashes.SHA256()).public_bytes(key_files.PEM)
    assert not is_taken_for("c", pem, keys.private_pem(key))


def without_certificate(address):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context.wrap_socket(socket.create_connection(split_address(address), 30))


def is_hung_up_on(connection, data):
    with connection:
        try:
            connection.sendall(data)
            return connection.recv(1) == b""
        except (ConnectionError, ssl.SSLError):
            return True


def test_a_caller_without_a_certificate_is_limited_in_size_rate_and_time(federation):
    federation.start_hub(
        fault="from barymesh_federation.hub import gate; gate.STRANGER_SECONDS = 3"
    )
    federation.join("ana", is_analyst=True)
    address = federation.address
    silent = socket.create_connection(split_address(address), 30)
    too_long = pb.Enrolment(secret=bytes(gate.MOST_ENROLMENT_BYTES)).SerializeToString()
    assert is_hung_up_on(without_certificate(address), len(too_long).to_bytes(4) + too_long)
    assert is_hung_up_on(without_certificate(address), b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")

    def call_often():
        for _ in range(200):
            call_hub(address, pb.Enrolment(), None)

    with pytest.raises(HubAwayError, match="too many calls"):
        call_often()
    assert federation.call("ana", lambda hub: hub.stub.Greet(pb.Nothing())).members
    assert is_hung_up_on(silent, b"")


def test_the_allowance_refills_and_forgets_old_addresses(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(gate, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    allowance = gate.Allowance(burst=2, per_second=1)
    assert [allowance.take("a") for _ in range(3)] == [True, True, False]
    assert allowance.take("b")
    now[0] = 1.0
    assert [allowance.take("a") for _ in range(2)] == [True, False]
    for k in range(2 * gate._MOST_ADDRESSES):
        allowance.take(str(k))
    assert len(allowance._buckets) == gate._MOST_ADDRESSES
