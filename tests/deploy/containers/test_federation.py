"""A hub's and a node's Compose files, manifests and alerts, under the real tools."""

import json

import pytest
import yaml

from barymesh_cli.main import run
from tests.deploy.containers.project import project
from tests.deploy.containers.tools import compose_binary, docker, eventually, sh
from tests.known import ROOT

pytestmark = pytest.mark.containers


def rendered(folder, role, *flags):
    assert run(["deploy", role, "/srv/unused", "--out", str(folder / role), *flags]) == 0
    return folder / role


def test_the_alerts():
    sh("promtool", "test", "rules", ROOT / "tests/federation/alert_cases.yml")


@pytest.mark.parametrize(
    "words",
    [("hub", "--address", "hub.example.org:443"), ("node", "--data-claim", "tables")],
    ids=["hub", "node"],
)
def test_the_files_are_valid(tmp_path, words):
    folder = rendered(tmp_path, *words)
    services = yaml.safe_load(sh(compose_binary(), "config", cwd=folder))["services"]
    assert ("ports" in services[words[0]]) == (words[0] == "hub")
    (whole := tmp_path / "whole.yaml").write_text(sh("kubectl", "kustomize", folder))
    sh("kubernetes-validate", "--strict", whole)
    kinds = {made["kind"] for made in yaml.safe_load_all(whole.read_text())}
    assert kinds - {"Deployment", "PersistentVolumeClaim"} == {
        "Service" if words[0] == "hub" else "ConfigMap"
    }


def test_a_hub_and_a_node_in_containers_answer_and_keep_their_state(tmp_path, image):
    [bridge] = json.loads(docker("network", "inspect", "bridge"))
    gateway = bridge["IPAM"]["Config"][0].get("Gateway", "172.17.0.1")
    site = rendered(tmp_path, "node", "--image", image)
    (site / "data/rows.csv").write_text("x\n" + "".join(f"{k}\n" for k in range(21)))
    (site / "config/node.yaml").write_text(
        "datasets: {rows: {path: /data/rows.csv, columns: [x]}}\n"
        "policy: {approve: auto, min_sites: 1, allow_unmasked: true}\n"
    )
    job = {
        "support": {"kind": "free"},
        "privacy": {"masked": False},
        "measure": {"kind": "samples", "dataset": "rows", "columns": ["x"]},
    }
    (site / "data/job.yaml").write_text(json.dumps(job))
    with project(rendered(tmp_path, "hub", "--address", f"{gateway}:443", "--image", image)) as hub:
        hub("up", "--detach")

        def token(*words):
            return hub("exec", "-T", "hub", "barymesh", "invite", "/state/hub", *words).strip()

        with project(site, BARYMESH_TOKEN=token("a")) as node:
            node("up", "--detach")
            node("down")
            hub("restart")
            node("up", "--detach")
            eventually(lambda: "connected to the hub" in node("logs", "node"))

            def barymesh(*words):
                return node("exec", "-T", "node", "barymesh", *words)

            barymesh("join", token("ana", "--analyst"), "--out", "/tmp/ana")
            barymesh(
                "ask", "/tmp/ana", "--job", "/data/job.yaml", "--out", "/tmp/out", "--wait", "120"
            )
            assert ["mean", "10"] in [
                line.split() for line in barymesh("summary", "/tmp/out").splitlines()
            ]
