"""What `barymesh deploy` writes. The tests in containers/ run it."""

import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import yaml

from barymesh.formats import ownership
from barymesh.job.load import load_job, load_site
from barymesh_cli.main import run
from barymesh_deploy import compose, conventions, image, monitoring
from barymesh_deploy.rendering import yaml_text
from barymesh_proto.network.identity import agent_identity, load_keys
from tests.deploy.awkward import FILES, NAMES, awkward_job
from tests.known import ROOT, case

EXAMPLE = case("digits-10") / "job.yaml"
DRIFT = ROOT / "examples/drift"
TARGETS = ["compose", "kubernetes", "sites"]


def deploy(target, job, out, *flags):
    return run(["deploy", target, str(job), "--out", str(out), *flags])


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def objects(folder, kind):
    found = [o for p in folder.rglob("*.yaml") for o in yaml.safe_load_all(p.read_text())]
    return {o["metadata"]["name"]: o for o in found if o["kind"] == kind}


@pytest.mark.parametrize(
    ("job", "out", "deadline"), [(EXAMPLE, ROOT, 3600), (DRIFT / "job.yaml", DRIFT, 10)]
)
def test_the_examples_compose_projects_are_what_deploy_writes(job, out, deadline):
    """To renew one: barymesh deploy compose JOB --out OUT --peer-deadline DEADLINE"""
    kept = {f"deploy/compose/{k}": v for k, v in contents(out / "deploy/compose").items()}
    kept["docker-compose.yml"] = (out / "docker-compose.yml").read_bytes()
    assert {k: v.decode() for k, v in kept.items()} == compose.render(load_job(job), out, deadline)
    record = ownership.read_record(out / "deploy/.barymesh-compose.json")
    assert ownership.unchanged(out, record).keys() == kept.keys()


def test_the_example_leaves_most_of_a_node_with_two_cpus_free():
    text = "".join(path.read_text() for path in (ROOT / "deploy/kubernetes").rglob("*.yaml"))
    requests = re.findall(r'cpu: "(\d+)m"', text)
    assert len(requests) == text.count("cpu:") == 14
    assert sum(map(int, requests)) < 1000


def test_the_examples_manifests_are_what_deploy_writes(tmp_path):
    """To renew them, run this command with --out deploy/kubernetes."""
    assert deploy("kubernetes", EXAMPLE, tmp_path, "--no-keys") == 0
    kept = contents(ROOT / "deploy/kubernetes")
    assert {k: v for k, v in kept.items() if not k.endswith((".key", ".crt"))} == contents(tmp_path)


def test_the_dockerfile_agrees_with_the_renderers():
    text = (ROOT / "Dockerfile").read_text()
    assert f"BASE_IMAGE={image.BASE}\n" in text
    assert f"USER {conventions.USER}:{conventions.USER}\n" in text
    assert f":-{image.default_name([])}}}" in (DRIFT / "docker-compose.override.yml").read_text()


def test_service_names_are_distinct_labels_that_no_other_service_has():
    names = [*NAMES, "prometheus", "s", "0", "agent-0", "a.b", "a_b", "a-b", "a--b", "A", "agent"]
    names += ["x" * 62 + "1", "x" * 62 + "2", "agent-" + "x" * 24, "x" * 24, "x" * 23 + "-y"]
    services = conventions.service_names(names)
    names.append(services["a.b"])
    services = conventions.service_names(names)
    assert len(set(services.values())) == len(names)
    for service in services.values():
        assert re.fullmatch(r"agent-[a-z0-9-]*[a-z0-9]", service)
        assert len(f"barymesh-{service}") <= 52
    assert (services["agent-0"], services["a-b"]) == ("agent-0", "agent-a-b")


@pytest.mark.parametrize("word", ["1e3", "09", "0o7", "1_0", "y", "N", "no", "null"])
def test_words_that_go_would_not_read_as_text_are_quoted(word):
    assert re.search(f"agent: ['\"]{word}['\"]", yaml_text({"agent": word}))


@pytest.mark.parametrize(
    ("target", "name"),
    [
        ("compose", "docker-compose.yml"),
        ("kubernetes", "kustomization.yaml"),
        ("kubernetes", "keys/operator/tls.key"),
        ("sites", "operator/tls.key"),
    ],
)
def test_a_file_of_the_users_is_never_replaced(target, name, tmp_path, capsys):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert deploy(target, EXAMPLE, tmp_path) == 2
    assert name.removesuffix("/tls.key") in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("target", TARGETS)
def test_rendering_again_changes_nothing_and_keeps_the_keys(target, tmp_path):
    job, out = awkward_job(tmp_path), tmp_path / "out"
    assert deploy(target, job, out) == 0
    before = contents(out)
    assert deploy(target, job, out) == 0
    assert contents(out) == before


@pytest.mark.parametrize("target", TARGETS)
def test_bad_data_is_refused_before_anything_is_written(target, tmp_path, capsys):
    job = awkward_job(tmp_path)
    (next(tmp_path.glob("my*")) / FILES[1]).write_text("")
    assert deploy(target, job, tmp_path / "out") == 2
    assert "agents[1].measure" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("target", TARGETS)
def test_out_may_not_be_a_file(target, tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert deploy(target, EXAMPLE, tmp_path / "out") == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    ("target", "flags", "said"),
    [
        ("kubernetes", "--namespace=Big", "not a Kubernetes name"),
        ("kubernetes", "--image=$(x)", "not an image's name"),
        ("kubernetes", "--data-claim=agent-0=A_B", "not a Kubernetes name"),
        ("kubernetes", "--data-claim=nobody=a", "for an agent of"),
        ("sites", "--coordinator=host", "not an address"),
        ("sites", "--coordinator=0.0.0.0:1", "cannot call"),
        ("sites", "--advertise=agent-0=h:0", "cannot call"),
        ("sites", "--listen=agent-0=a;b:1", "not an address"),
        ("sites", "--advertise=agent-0=h:1 --advertise=agent-1=h:1", "two parties"),
        ("sites", "--advertise=agent-0=h:1 --advertise=agent-0=h:2", "twice"),
    ],
)
def test_a_bad_flag_gets_one_line(target, flags, said, tmp_path, capsys):
    assert deploy(target, EXAMPLE, tmp_path, *flags.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert said in line
    assert not contents(tmp_path)


def test_the_image_gets_only_the_readers_that_the_job_needs(tmp_path):
    measures = [{"kind": "samples", "path": "a.XLSX"}, {"kind": "distribution", "name": "norm"}]
    agents = [{"name": f"a{k}", "measure": measure} for k, measure in enumerate(measures)]
    agents[0]["privacy"] = {"epsilon": 1}
    support = {"kind": "grid", "axes": [{"start": 0, "stop": 1, "points": 9}]}
    job = load_job(awkward_job(tmp_path, agents=agents, support=support))
    project = yaml.safe_load(compose.render(job, tmp_path, 1)["docker-compose.yml"])
    setup = project["services"]["setup"]
    assert setup["build"]["args"]["EXTRAS"] == "excel,privacy,scipy"
    assert setup["image"].endswith("-excel-privacy-scipy}")


def test_large_or_absent_data_comes_from_a_claim(tmp_path, capsys):
    job, data = awkward_job(tmp_path), next(tmp_path.glob("my*"))
    np.savetxt(data / FILES[0], np.zeros(10_000))
    (data / FILES[1]).unlink()
    assert deploy("kubernetes", job, tmp_path / "out") == 0
    notes, maps = capsys.readouterr().err, objects(tmp_path / "out", "ConfigMap")
    sets = objects(tmp_path / "out", "StatefulSet")
    for file, service in zip(FILES, conventions.service_names(NAMES).values(), strict=True):
        name, small = f"barymesh-{service}", file == FILES[2]
        path = yaml.safe_load(maps[name]["data"]["site.yaml"])["agent"]["measure"]["path"]
        assert (path in maps[name]["binaryData"]) if small else (path == f"/data/{file}")
        assert (f'"{name}-data"' in json.dumps(sets[name])) != small
        assert (f"{name}-data that holds {file}" in notes) != small


def selects(selector, labels):
    return selector["matchLabels"].items() <= labels.items() and all(
        labels[term["key"]] in term["values"] for term in selector.get("matchExpressions", ())
    )


@pytest.mark.parametrize("inbound", [True, False])
def test_network_policies_allow_those_who_call_and_little_else(inbound, tmp_path):
    job = awkward_job(tmp_path, graph={"kind": "edges", "edges": [NAMES[:2], NAMES[1:]]})
    keys = yaml.safe_load(job.read_text())
    keys["agents"][2]["inbound"] = inbound
    job.write_text(yaml.safe_dump(keys))
    assert deploy("kubernetes", job, tmp_path / "out") == 0
    workloads = objects(tmp_path / "out", "StatefulSet") | objects(tmp_path / "out", "Deployment")
    labels = {n[9:]: w["spec"]["template"]["metadata"]["labels"] for n, w in workloads.items()}
    policies = [policy["spec"] for policy in objects(tmp_path / "out", "NetworkPolicy").values()]

    def allows(pod, direction, key, other, port):
        [policy] = [p for p in policies if selects(p["podSelector"], labels[pod])]
        assert direction.title() in policy["policyTypes"]
        return any(
            port in [entry["port"] for entry in rule["ports"]]
            and any(
                selects(p["podSelector"], labels[other]) for p in rule[key] if "podSelector" in p
            )
            for rule in policy[direction]
        )

    a, b, c = agents = conventions.service_names(NAMES).values()
    # The middle name sorts first.
    wanted = {(b, a, 7400), (b, c, 7400) if inbound else (c, b, 7400)}
    wanted |= {("operator", "coordinator", 7400), ("grafana", "prometheus", 9090)}
    for agent in agents:
        wanted |= {(agent, "coordinator", 7400), ("operator", agent, 7400)}
        wanted |= {("prometheus", agent, 7402)}
    calls = list(itertools.product(labels, labels, (7400, 7401, 7402, 9090, 3000)))
    assert {(x, y, p) for x, y, p in calls if allows(x, "egress", "to", y, p)} == wanted
    wanted -= set() if inbound else {("operator", c, 7400)}
    assert {(x, y, p) for x, y, p in calls if allows(y, "ingress", "from", x, p)} == wanted
    for policy in policies:
        for rule in policy["egress"][-1:]:
            assert {entry["port"] for entry in rule["ports"]} == {53, 5353}


def test_a_site_folder_stands_alone_and_holds_nothing_of_the_others(tmp_path):
    assert deploy("sites", awkward_job(tmp_path), tmp_path / "out") == 0
    site = shutil.move(tmp_path / "out/agents" / NAMES[2], tmp_path / "moved")
    shutil.rmtree(next(tmp_path.glob("my*")))
    assert load_site(site / "site.yaml").member.name == NAMES[2]
    load_keys(site, agent_identity(NAMES[2]))
    assert [name for name in contents(site) if name.endswith(".key")] == ["tls.key"]
    assert [(p.name, p.stat().st_mode & 0o777) for p in site.glob("data/*")] == [(FILES[2], 0o600)]


def test_a_start_script_passes_its_words_on_unchanged(tmp_path):
    out, flags = tmp_path / "o $ut", ["--coordinator=hub:1", "--advertise=1e3=[::5]:2"]
    assert deploy("sites", awkward_job(tmp_path), out, *flags) == 0
    (tmp_path / "barymesh").write_text('#!/bin/sh\nprintf "%s\\n" "$PWD" "$@"\n')
    (tmp_path / "barymesh").chmod(0o755)
    env = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    words = subprocess.check_output([out / "agents/1e3/start.sh", "a $b"], env=env, text=True)
    assert words.startswith(f"{out}/agents/1e3\nagent\n")
    assert words.endswith("--listen\n[::]:2\n--advertise\n[::5]:2\na $b\n")


def test_a_start_script_finds_barymesh_outside_the_path(tmp_path):
    assert deploy("sites", awkward_job(tmp_path), tmp_path / "out") == 0
    script, env = tmp_path / "out/coordinator/start.sh", {"PATH": "/usr/bin:/bin"}
    assert "GRAPH" in subprocess.check_output([script, "--help"], env=env, text=True)
    lost = subprocess.run([script], env=env | {"BARYMESH": "/none"}, capture_output=True, text=True)
    assert (lost.returncode, "was not found" in lost.stderr) == (2, True)


def test_grafana_finds_every_folder_that_it_provisions_from():
    folders = {path.partition("/")[0] for path in monitoring.grafana_files("prometheus")}
    assert folders >= {"alerting", "dashboards", "datasources", "plugins"}


def test_the_docs_list_every_alert():
    alerts = re.findall(r"alert: (\w+)", monitoring.prometheus_files({})["alerts.yml"])
    assert (
        re.findall(r"^\| `(Barymesh\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.M)
        == alerts
    )
