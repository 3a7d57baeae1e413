import shutil

import grpc
import pytest
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

from barymesh import load_result
from tests.deploy.awkward import FILES, NAMES, awkward_job, simulated
from tests.deploy.containers.kubelet import Kubelet
from tests.deploy.containers.tools import (
    IMAGE,
    VARIABLES,
    address_of,
    agents_where,
    docker,
    eventually,
    get,
    sh,
)
from tests.known import ROOT, case, expected, l1, worst_error

pytestmark = pytest.mark.containers

IMAGES = {
    "barymesh": IMAGE,
    "prom/prometheus": VARIABLES["PROMETHEUS_IMAGE"],
    "grafana/grafana": VARIABLES["GRAFANA_IMAGE"],
}
OPERATOR = ("--coordinator", "barymesh-coordinator:7400", "--certs", "/etc/barymesh-keys")


def validated(folder, scratch):
    built = scratch / "built.yaml"
    built.write_text(sh("kubectl", "kustomize", folder))
    objects = list(yaml.safe_load_all(built.read_text()))
    # It passes kinds that it does not know, so count those that it did validate.
    assert sh("kubernetes-validate", "--strict", built).count("passed for resource") == len(objects)
    return objects


def fetch(scratch):
    """As docs/deploy.md says to."""
    operator = ("exec", "pod-barymesh-operator")
    docker(*operator, "barymesh", "result", *OPERATOR, "--all", "--wait=200", "--out=/tmp/results")
    archive = docker(*operator, "tar", "-C", "/tmp", "-c", "results", text=False)
    sh("tar", "-C", scratch, "-x", input=archive, text=False)
    return load_result(scratch / "results")


def probe(pod, container):
    for kind in ("startupProbe", "readinessProbe", "livenessProbe"):
        address = f"{address_of(pod)}:{container[kind]['grpc']['port']}"
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            check = health_pb2_grpc.HealthStub(channel).Check
            reply = check(health_pb2.HealthCheckRequest(), timeout=120, wait_for_ready=True)
        assert reply.status == reply.SERVING


def test_validation_refuses_a_misspelt_field(tmp_path):
    text = (ROOT / "deploy/kubernetes/coordinator.yaml").read_text()
    (tmp_path / "bad.yaml").write_text(text.replace("livenessProbe", "livelinessProbe"))
    said = sh("kubernetes-validate", "--strict", tmp_path / "bad.yaml", code=1)
    # A crash, or a file that cannot be read, ends with 1 as well.
    [error] = [line for line in said.splitlines() if line.startswith("ERROR")]
    assert "did not validate for resource deployment/barymesh-coordinator" in error
    assert "'livelinessProbe' was unexpected" in error
    assert said.count("passed for resource") == len(list(yaml.safe_load_all(text))) - 1


def test_the_examples_pods_complete_the_job(clone, image, tmp_path):
    folder = shutil.copytree(clone / "deploy/kubernetes", tmp_path / "manifests")
    objects = validated(folder, tmp_path)
    sh("barymesh", "certs", case("digits-10") / "job.yaml", "--out", folder / "keys")
    objects += validated(folder / "keys", tmp_path)
    with Kubelet(objects, tmp_path / "volumes", IMAGES) as kubelet:
        kubelet.start_all()
        result = fetch(tmp_path)
        assert len(result.agents) == 10
        assert worst_error(result, expected("digits-10")) < 1e-3
        prometheus = address_of("pod-barymesh-prometheus")
        ready = kubelet.pods["pod-barymesh-prometheus"]["readinessProbe"]["httpGet"]
        server = f"{prometheus}:{ready['port']}"
        eventually(lambda: get(f"http://{server}{ready['path']}"))
        eventually(lambda: agents_where(server, "barymesh_converged == 1") == set(result.agents))


def test_pods_with_assigned_ids_outlast_replacement_and_follow_new_data_and_keys(image, tmp_path):
    job, out, claim = awkward_job(tmp_path), tmp_path / "manifests", tmp_path / "claim"
    claim.mkdir()
    shutil.copyfile(next(tmp_path.glob("my*")) / FILES[2], claim / FILES[2])
    flags = ("--data-claim", f"{NAMES[2]}=own", "--namespace", "123", "--assigned-ids")
    sh("barymesh", "deploy", "kubernetes", job, "--out", out, *flags)
    first = ("StatefulSet", "barymesh-agent-1e3")
    objects, pod = validated(out, tmp_path), f"pod-{first[1]}"
    with Kubelet(objects, tmp_path / "volumes", IMAGES, {"own": claim}) as kubelet:
        kubelet.start(*first)
        probe(pod, kubelet.pods[pod])
        docker("rm", "--force", pod)
        kubelet.start_all()
        probe("pod-barymesh-coordinator", kubelet.pods["pod-barymesh-coordinator"])
        before = fetch(tmp_path).barycenter
        assert l1(before, simulated(job).barycenter) < 1e-6
        docker("rm", "--force", pod)
        kubelet.start(*first)
        assert l1(fetch(tmp_path).barycenter, before) == 0

        # New data in a ConfigMap and in the claim, and a new authority.
        data = next(tmp_path.glob("my*"))
        for path in (data / FILES[1], data / FILES[2], claim / FILES[2]):
            path.write_text("0.5\n1.5\n2\n")
        shutil.rmtree(out / "keys")
        sh("barymesh", "deploy", "kubernetes", job, "--out", out, *flags)
        built = yaml.safe_load_all(sh("kubectl", "kustomize", out))
        assert kubelet.apply(built) == [first[1]]
        after = fetch(tmp_path).barycenter
        assert l1(after, simulated(job).barycenter) < 1e-6 < 0.1 < l1(after, before)
