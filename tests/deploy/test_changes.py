"""Rendering a job whose members, hosts or keys change."""

import re
import shlex

import pytest

from barymesh.errors import InputError
from barymesh.job.load import load_job
from barymesh_agent.locking import locked
from barymesh_cli.deploy.collect import dead_end
from barymesh_cli.deploy.forget import forget
from barymesh_coordinator.graph import load_graph
from barymesh_proto.network.hosts import certified_host
from barymesh_proto.network.identity import agent_identity, load_keys
from barymesh_proto.v1.agent_pb2 import Status
from tests.commandline import call, refusal
from tests.deploy.jobs import table_site, write_job
from tests.deploy.test_render import contents, objects
from tests.deploy.test_site_data import deploy


def job_of(folder, names, **keys):
    return write_job(folder, [table_site(folder, name, 0) for name in names], **keys)


def test_a_removed_site_leaves_the_manifests_and_its_command_selects_all_that_it_had(tmp_path):
    out = tmp_path / "out"
    deploy("kubernetes", job_of(tmp_path, "abc"))
    had = contents(out)["agents/agent-c.yaml"].decode()
    said = deploy("kubernetes", job_of(tmp_path, "ab")).err
    assert not (out / "agents/agent-c.yaml").exists()
    assert "app.kubernetes.io/instance in (agent-c)" in said
    kinds = re.search(r"delete (\S+)", said)[1].split(",")
    assert {*map(str.lower, re.findall(r"^kind: (\w+)", had, re.M)), "secret", "pvc"} == set(kinds)
    assert f"rm -r {out}/keys/agents/c" in said
    assert "barymesh-prometheus" in objects(out, "PersistentVolumeClaim")


def test_an_edited_file_of_a_removed_site_stays(tmp_path):
    deploy("compose", job_of(tmp_path, "abcd"))
    rendered = tmp_path / "out/deploy/compose"
    (rendered / "agent-c/site.yaml").write_text("mine")
    assert "out_agent-d-config out_agent-d-state" in deploy("compose", job_of(tmp_path, "ab")).err
    assert (rendered / "agent-c/site.yaml").read_text() == "mine"
    assert not (rendered / "agent-d").exists()


def test_sites_with_older_files_may_join_and_no_only_copy_is_deleted(tmp_path):
    out = tmp_path / "out"
    identities = []
    for names in ("abc", "abcd", "ab", "ab"):
        job = job_of(tmp_path, names)
        identities.append(load_job(job).identity)
        said = deploy("sites", job).err
    earlier = load_graph(out / "coordinator/graph.json").earlier
    assert earlier[::2] == identities[:2]
    assert [each.partition("-")[0] for each in earlier[1::2]] == ["question", "question"]
    assert f"rm -r {out}/agents/c" in said
    (tmp_path / "b.csv").unlink()
    deploy("sites", job)
    assert (out / "agents/b/data/b.csv").exists()
    assert (out / "agents/c/data/c.csv").exists()


def test_a_host_that_one_party_has_is_certified(tmp_path):
    job, out = job_of(tmp_path, "abcd"), tmp_path / "out"
    hosts = {"a": "A.example.org:443", "b": "x.example.org:1", "c": "x.example.org:2", "d": "d:1"}
    flags = [f"--advertise={name}={address}" for name, address in hosts.items()]
    deploy("sites", job, "--coordinator=hub.example.org:443", *flags)
    assert [certified_host(out / "agents" / n) for n in hosts] == ["a.example.org", *[None] * 3]
    assert certified_host(out / "coordinator") == "hub.example.org"
    assert "certificate of a" in deploy("sites", job, "--advertise=b=a.example.org:443").err
    assert certified_host(out / "agents/b") is None


def test_the_printed_steps_give_sites_certificates_for_their_own_keys(tmp_path, monkeypatch):
    job, out = job_of(tmp_path, "ab"), tmp_path / "out"
    flags = ("--no-keys", "--advertise=a=a.example.org:443")
    request, sign = re.findall(r"^ +barymesh (.*)", deploy("sites", job, *flags).out, re.M)
    assert not list(out.glob("agents/*/*.key"))
    for name in "ab":
        site = tmp_path / f"at-{name}"
        site.mkdir()
        monkeypatch.chdir(site)
        assert call(*request.replace("NAME", name).split()).code == 0
        (site / f"{name}.csr").rename(tmp_path / f"{name}.csr")
    monkeypatch.chdir(tmp_path)
    assert call(*shlex.split(sign)).code == 0
    for name in ("tls.crt", "ca.crt"):
        (tmp_path / "at-a" / name).write_bytes((out / "agents/a" / name).read_bytes())
    load_keys(tmp_path / "at-a", agent_identity("a"))
    assert certified_host(tmp_path / "at-a") == "a.example.org"
    assert "need certificates" not in deploy("sites", job, *flags).out
    moved = deploy("sites", job, "--advertise=a=new.example.org:443").out
    assert "--host=a=new.example.org --sign a.csr\n" in moved
    assert not list(out.glob("agents/*/*.key"))


def test_nobody_is_told_to_call_a_site_that_only_calls_out(tmp_path):
    agents = [table_site(tmp_path, "a", 0, inbound=False), table_site(tmp_path, "b", 0)]
    job = write_job(tmp_path, agents)
    assert "nobody calls it" in refusal("deploy", "sites", job, "--out=x", "--advertise=a=h:1")
    deploy("sites", job, "--coordinator=hub:1")
    assert "--listen 127.0.0.1:0" in (tmp_path / "out/agents/a/start.sh").read_text()


def test_results_gives_up_only_when_waiting_cannot_help():
    def status(phase, **fields):
        return Status(name="a", phase=phase, problem="why", **fields)

    blocked = status("blocked")
    assert "forget" in dead_end([blocked, blocked], everyone=True)
    assert "a: why" in dead_end([status("converged")], everyone=False)
    assert not dead_end([blocked], everyone=False)
    assert not dead_end([status("blocked", absent=["b"])], everyone=True)
    assert not dead_end([blocked, status("blocked", outdated=True)], everyone=True)
    assert not dead_end([blocked, status("blocked", epoch=1)], everyone=True)
    assert not dead_end([status("converged", outdated=True)], everyone=True)


def test_forgetting_spares_the_ledger_and_running_agents(tmp_path):
    for name in ("a/lock", "a/checkpoint", "a/result/x", "a/ledger/ledger.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    states = [tmp_path / "a", tmp_path / "b"]
    with locked(states[1], "agent"), pytest.raises(InputError):
        forget(states)
    assert "a/checkpoint" in contents(tmp_path)
    forget(states)
    assert contents(tmp_path).keys() == {"a/lock", "b/lock", "a/ledger/ledger.json"}
