"""Attacks on the bytes that members really receive, and what else could leave a site."""

import json
import urllib.request
from contextlib import ExitStack

import numpy as np
import pytest
import yaml
from scipy.optimize import nnls

from barymesh import load_result
from barymesh.privacy import fixed_point, secure_aggregation
from barymesh.privacy.fixed_point import Parcel
from barymesh.privacy.membership import Membership
from barymesh_agent import audit
from barymesh_agent.vault import DiskVault
from barymesh_proto.v1 import agent_pb2 as pb
from tests.commandline import call, quietly
from tests.processes import Rig, until

POINTS = np.linspace(20_000, 140_000, 600)
GAMMA = 2 * 400.0**2
FINE = np.linspace(20_000, 140_000, 2401)
ROWS = 20

# Writes down every frame that the agent reads.
OVERHEAR = """
from barymesh_agent import frames
decode = frames.decode
def recording(sender, data):
    with open({path!r}, "a") as file:
        print(sender.replace(" ", "-"), data.hex(), file=file)
    return decode(sender, data)
frames.decode = recording
"""


def salaries(name):
    rng = np.random.default_rng(ord(name))
    return np.sort(
        rng.choice(np.arange(30_000, 130_000, 2500), ROWS, False) + rng.uniform(0, 900, ROWS)
    )


def salary_job(folder, names, hub, **keys):
    """A star, with a hub that holds no data unless it is one of the sites."""
    agents = [] if hub in names else [{"name": hub}]
    for name in names:
        np.savetxt(folder / f"{name}.csv", salaries(name), header="salary", comments="")
        agents.append({"name": name, "measure": {"kind": "samples", "path": f"{name}.csv"}})
    axis = {"start": POINTS[0].item(), "stop": POINTS[-1].item(), "points": len(POINTS)}
    job = {"support": {"kind": "grid", "axes": [axis]}, "gamma": GAMMA, "graph": "star"}
    (folder / "job.yaml").write_text(yaml.safe_dump(job | {"agents": agents} | keys))
    return folder / "job.yaml"


def overhearing(mesh, name):
    return OVERHEAR.format(path=str(mesh.folder / f"{name}.heard"))


def heard(mesh, name, sender):
    lines = (line.split() for line in (mesh.folder / f"{name}.heard").read_text().splitlines())
    frames = [pb.Frame.FromString(bytes.fromhex(data)) for who, data in lines if who == sender]
    return [frame.message for frame in frames if frame.HasField("message")]


def first_vector(mesh, name, sender):
    return next(message.vector for message in heard(mesh, name, sender) if message.vector)


def parcels_at_the_hub(mesh):
    """Each site's part of the first full sum. The tree's root sends down the total instead."""
    sent = {name: Parcel.from_bytes(first_vector(mesh, "hub", name), b"") for name in "abcde"}
    exchanges = {
        name: next(m.exchange for m in heard(mesh, "hub", name) if m.vector) for name in sent
    }
    if len(set(exchanges.values())) > 1:
        root = max(exchanges, key=exchanges.get)
        for name in sent.keys() - {root}:
            sent[root] -= sent[name]
    return sent


def blurred(values):
    kernel = np.exp(-((POINTS[:, None] - values) ** 2) / GAMMA)
    return kernel / kernel.sum(axis=0)


def log_gradient(name):
    logs = -((POINTS[:, None] - salaries(name)) ** 2) / GAMMA
    return np.logaddexp.reduce(logs - np.logaddexp.reduce(logs, axis=0), axis=1) - np.log(ROWS)


def unblurred(masses):
    """The rows that non-negative least squares finds behind these masses."""
    weights = nnls(blurred(FINE), masses / masses.sum(), maxiter=100_000)[0]
    upto = np.cumsum(weights) / weights.sum()
    return FINE[upto.searchsorted((np.arange(ROWS) + 0.5) / ROWS)]


def recovered(guesses, truth):
    """How many of the true rows are found to within 0.1%."""
    return sum(np.abs(guesses / value - 1).min() < 1e-3 for value in truth)


def as_logs(words, like):
    """Integers of a sum as numbers, at the power of two that suits `like` best."""
    scaled = (fixed_point.unpack_vector(words[: len(POINTS)], e) for e in range(40))
    return min(scaled, key=lambda logs: np.abs(logs - like).max())


def test_a_hub_reads_its_neighbours_salaries_in_a_plain_job(tmp_path):
    with Rig(salary_job(tmp_path, "ab", "a", max_rounds=2), tmp_path) as mesh:
        mesh.start(a=overhearing(mesh, "a"))
        mesh.ending()
    logs = np.frombuffer(first_vector(mesh, "a", "b"), "<f4")
    assert recovered(unblurred(np.exp(logs.astype(float))), salaries("b")) == ROWS


@pytest.fixture(scope="module")
def masked(tmp_path_factory):
    """Five sites around a relay, at the end of a masked job."""
    folder = tmp_path_factory.mktemp("masked")
    keys = {"privacy": {"masked": True}, "tolerance": 1e-2}
    with ExitStack() as stack:
        mesh = stack.enter_context(Rig(salary_job(folder, "abcde", "hub", **keys), folder))
        flags = ["--stay", "--audit", "--metrics", "127.0.0.1:0"]
        mesh.start(*flags, **{name: overhearing(mesh, name) for name in mesh.job.names})
        for name in mesh.job.names:
            until((folder / name / "result/summary.json").exists)
        yield mesh


def test_in_a_masked_job_it_does_no_better_than_a_guess_from_the_answer(masked):
    answer = load_result(masked.folder / "hub/result")
    assert answer.converged
    attacks = guesses = 0
    from_answer = unblurred(answer.barycenter)
    for name, parcel in parcels_at_the_hub(masked).items():
        # The attacker is even told the scale that fits best.
        logs = as_logs(parcel.words, log_gradient(name))
        attacks += recovered(unblurred(np.exp(logs - logs.max())), salaries(name))
        guesses += recovered(from_answer, salaries(name))
        assert abs(np.corrcoef(logs, log_gradient(name))[0, 1]) < 0.2
    # Either finds a few of the hundred by chance, and the margin is three standard deviations.
    assert attacks <= guesses + 3 * np.sqrt(2 * max(guesses, 5)) < 40


def test_two_colluding_sites_and_the_hub_get_only_the_sum_of_the_other_three(masked):
    lines = max(
        (m.notes for who in "abcde" for m in heard(masked, who, "hub") if m.notes[:2] == b'["'),
        key=len,
    )
    membership = Membership(lines, masked.job.problem())
    origin = load_result(masked.folder / "hub/result").origin
    sent = {name: part for name, part in parcels_at_the_hub(masked).items() if name in "cde"}
    scalars = len(next(m.notes for m in heard(masked, "hub", "c") if m.vector)) // 72
    for colluder in "ab":
        vault = DiskVault(masked.folder / colluder, f"{origin.job} epoch 0 ", None)
        own = secure_aggregation.SiteMasks(membership.entries[colluder], vault)
        assert own.entry == membership.entries[colluder]
        own.meet([membership.entries[name] for name in sent])
        for name, key in own._pair_keys.items():
            # A colluder's name sorts first, so the other site subtracted their mask.
            sent[name] += secure_aggregation._stream(key, 1, scalars, len(sent[name].words))

    def error(names):
        words = sum((sent[name] for name in names[1:]), sent[names[0]]).words
        truth = sum(map(log_gradient, names))
        return np.abs(as_logs(words, truth) - truth).max() / np.abs(truth).max()

    assert error("cde") < 1e-6
    assert min(map(error, ["c", "d", "e", "cd", "ce", "de"])) > 0.5


def test_what_an_operator_or_a_scraper_gets_is_the_same_from_every_site(masked, tmp_path):
    operator = ["--coordinator", masked.coordinator_address, "--certs", masked.certs / "operator"]
    quietly("result", *operator, "--all", "--out", tmp_path)
    result = load_result(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["privacy"]["masked"]
    assert "masked sums" in (tmp_path / "report.html").read_text()
    for agent in result.agents.values():
        assert (agent.weight, agent.potential) == (None, None)
        assert agent.estimate.tobytes() == result.barycenter.tobytes()
    # Names, clocks and counts of traffic, none of which is computed from rows.
    own = ("seconds", "bytes", "neighbour", "waiting_for")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    pages = set()
    for name in "ab":
        with opener.open(f"http://{masked.memo(name)['metrics']}/metrics") as reply:
            lines = reply.read().decode().replace(f'"{name}"', "").splitlines()
        pages.add(tuple(line for line in lines if not any(word in line for word in own)))
    assert len(pages) == 1
    assert any("dual_value" in line for line in pages.pop())


def test_the_audit_holds_exactly_what_the_hub_received_and_no_secret(masked):
    path = masked.folder / "c/audit" / audit.FILE
    records = [record for record in audit.records_in(path) if record.to == "hub"]
    frames = [pb.Frame.FromString(audit.bytes_of(path, record)) for record in records]
    assert [f.message for f in frames if f.HasField("message")] == heard(masked, "hub", "c")
    listing = quietly("audit", masked.folder / "c").splitlines()
    number = next(
        line.split()[0] for line in listing if "integers (masked" in line and ", 0 " not in line
    )
    opened = json.loads(quietly("audit", masked.folder / "c", "--open", number))
    words = Parcel.from_bytes(first_vector(masked, "hub", "c"), b"").words % 2**56
    assert opened["integers (masked, or totals)"] == words.tolist()
    assert call("audit", masked.folder / "c", "--open", 10**6).code == 2
    [keys] = (masked.folder / "c").glob("masks-*")
    secret = json.loads(keys.read_text().splitlines()[1])[1]
    assert keys.stat().st_mode & 0o077 == 0
    for file in (path, masked.folder / "c.log", masked.folder / "c/result/summary.json"):
        assert secret.encode() not in file.read_bytes()
        assert bytes.fromhex(secret) not in file.read_bytes()


SWAP = """
import msgspec
from barymesh.privacy.membership import Entry, line_of
from barymesh.protocol.membership_exchange import MembershipExchange
from barymesh.protocol.contracts import Payload
honest = MembershipExchange.outgoing
def swapping(self):
    payloads = honest(self)
    for k, payload in enumerate(payloads[1:], 1):
        entries = msgspec.json.Decoder(Entry).decode_lines(payload.notes)
        other = {"a": bytes(range(32))}
        forged = [msgspec.structs.replace(e, key=other.get(e.name, e.key)) for e in entries]
        payloads[k] = Payload(notes=b"".join(map(line_of, forged)))
    return payloads
MembershipExchange.outgoing = swapping
"""


def test_a_hub_that_swaps_a_key_is_caught_before_anything_is_sent_under_it(tmp_path):
    with Rig(salary_job(tmp_path, "abc", "hub", privacy={"masked": True}), tmp_path) as mesh:
        mesh.start(hub=overhearing(mesh, "hub") + SWAP)
        assert {mesh.wait(name) for name in mesh.job.names} == {4}
    assert "public key given for a is not one that a signed" in mesh.log("a").splitlines()[-1]
    for name in "bc":
        assert not any(message.vector for message in heard(mesh, "hub", name))


def test_each_heavy_site_finds_out_for_itself_that_the_other_can_read_it(tmp_path):
    job = salary_job(tmp_path, "abc", "a", privacy={"masked": True}, max_rounds=2)
    with Rig(job, tmp_path) as mesh:
        for name in "ab":
            site = yaml.safe_load((tmp_path / f"{name}.yaml").read_text())
            site["agent"]["weight"] = 100
            (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(site))
        mesh.start()
        mesh.ending()
    assert [f"masks hide little of {name}" in mesh.log(name) for name in "abc"] == [1, 1, 0]


def test_a_site_spends_its_epsilon_once_and_never_passes_its_budget(tmp_path):
    job = salary_job(tmp_path, "ab", "a", privacy={"epsilon": 1, "budget": 1.5}, max_rounds=2)
    with Rig(job, tmp_path) as mesh:

        def first_vector_of_b():
            mesh.agent("a", fault=overhearing(mesh, "a"))
            mesh.agent("b")
            mesh.ending()
            vector = first_vector(mesh, "a", "b")
            for file in ("a.heard", "a/checkpoint", "b/checkpoint"):
                (tmp_path / file).unlink()
            return vector

        mesh.coordinator()
        vector = first_vector_of_b()
        guesses = unblurred(np.exp(np.frombuffer(vector, "<f4").astype(float)))
        assert recovered(guesses, salaries("b")) < ROWS / 2
        assert first_vector_of_b() == vector
        privacy = load_result(tmp_path / "b/result").privacy
        assert (privacy["epsilon"], privacy["epsilon_spent"]) == (1, 1)
        assert mesh.log("b").count("the total spent is ε = 1") == 2
        assert mesh.log("b").count("starts afresh") == 1
        assert privacy["noise_error"] > 0
        np.savetxt(tmp_path / "b.csv", salaries("z"), header="salary", comments="")
        mesh.agent("b")
        assert mesh.wait("b") == 2
        assert "budget" in mesh.log("b").splitlines()[-1]
