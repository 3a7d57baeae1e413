"""A job as a folder for `kubectl apply -k`.

Each agent is a StatefulSet of one pod. One set for all would have to give every pod the same
Secret and the same data.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from barymesh.errors import InputError
from barymesh.job.inputs import files_read
from barymesh.job.load import Job
from barymesh_coordinator.graph import graph_text
from barymesh_deploy import conventions, monitoring, pods
from barymesh_deploy.pods import COMPONENT, KEYS, NAME, Object, full_name
from barymesh_deploy.policies import agent_policy, policy_of
from barymesh_deploy.rendering import Files, write_folder, yaml_text
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import FILES

OWN_NAMESPACE = "barymesh"

_RECORD = ".barymesh-kubernetes.json"
_AGENTS = {NAME: "barymesh", COMPONENT: "agent"}
_KUSTOMIZATION = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization"}
_SCRATCH: Object = {"emptyDir": {}}


@dataclass(frozen=True)
class Cluster:
    image: str
    namespace: str | None
    """One that exists. With none, the folder makes its own."""
    claims: Mapping[str, str]
    """By agent, the claim that holds its data."""
    with_keys: bool


def write_kubernetes(job: Job, out: Path, cluster: Cluster) -> list[str]:
    """Returns what the user has still to do."""
    notes: list[str] = []
    try:
        files = _render(job, cluster, notes)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Make it readable.") from None
    parties = ["authority", "coordinator", "operator", *(f"agents/{n}" for n in job.names)]
    keys = [f"keys/{party}" for party in parties if cluster.with_keys]
    write_folder(out, files, "kustomization.yaml", _RECORD, files_read(job), keys)
    if cluster.with_keys:
        issue_all(out / "keys", job.names)
    return notes


def _host(service: str) -> str:
    return f"{full_name(service)}-0.{full_name('agents')}"


def _render(job: Job, cluster: Cluster, notes: list[str]) -> Files:
    services, namespace = conventions.service_names(job.names), cluster.namespace or OWN_NAMESPACE
    around: dict[str, list[str]] = {name: [] for name in job.names}
    for a, b in job.edges:
        around[a].append(services[b])
        around[b].append(services[a])
    manifests = {} if cluster.namespace else {"namespace.yaml": [_namespace()]}
    manifests |= {
        "coordinator.yaml": _coordinator(job, cluster.image),
        "operator.yaml": _operator(cluster.image),
        "monitoring.yaml": [*_prometheus(services), *_grafana()],
        "agents.yaml": [_headless_service()],
    }
    for k, (name, service) in enumerate(services.items()):
        objects = _agent(job, k, service, len(around[name]), cluster, notes)
        manifests[f"agents/{service}.yaml"] = [*objects, agent_policy(service, around[name])]
    resources = [*manifests, *(["keys"] if cluster.with_keys else [])]
    folders = {"coordinator": "coordinator", "operator": "operator"}
    folders |= {service: f"agents/{name}" for name, service in services.items()}
    secrets = {
        "namespace": namespace,
        "generatorOptions": {"disableNameSuffixHash": True, "labels": {NAME: "barymesh"}},
        "secretGenerator": [
            {"name": full_name(service), "files": [f"{folder}/{name}" for name in FILES]}
            for service, folder in folders.items()
        ],
    }
    top = {"namespace": namespace, "resources": resources}
    return {
        "kustomization.yaml": yaml_text(_KUSTOMIZATION | top),
        "keys/kustomization.yaml": yaml_text(_KUSTOMIZATION | secrets),
        "keys/.gitignore": "*.key\n*.crt\n",
        **{name: yaml_text(*objects) for name, objects in manifests.items()},
    }


def _namespace() -> Object:
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": OWN_NAMESPACE, "labels": labels}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}


def _headless_service() -> Object:
    spec = {
        "clusterIP": "None",
        # Names resolve as soon as a pod has an address, so no agent waits on another's probe.
        "publishNotReadyAddresses": True,
        "selector": _AGENTS,
        "ports": [
            {"name": "grpc", "port": conventions.GRPC_PORT},
            {"name": "metrics", "port": conventions.METRICS_PORT},
        ],
    }
    return pods.resource("v1", "Service", "agents", spec=spec)


def _coordinator(job: Job, image: str) -> list[Object]:
    container = pods.grpc_server(image, conventions.coordinator_command(KEYS))
    template = pods.pod("coordinator", container, "50m", 96)
    graph = {conventions.GRAPH_FILE: graph_text(job.identity, job.names, job.edges)}
    pods.mount_keys(template, "coordinator")
    return [
        pods.mount_config(template, "coordinator", graph),
        pods.deployment("coordinator", template),
        pods.cluster_service("coordinator", "grpc", conventions.GRPC_PORT),
        policy_of("coordinator"),
    ]


def _operator(image: str) -> list[Object]:
    """An idle pod for `kubectl exec`: agents' addresses mean nothing outside the cluster."""
    template = pods.pod("operator", {"image": image, "command": ["sleep", "infinity"]}, "10m", 16)
    template["spec"]["terminationGracePeriodSeconds"] = 1
    pods.mount_keys(template, "operator")
    pods.mount(template, "scratch", "/tmp", _SCRATCH, write=True)
    return [pods.deployment("operator", template), policy_of("operator")]


def _agent(
    job: Job, k: int, service: str, degree: int, cluster: Cluster, notes: list[str]
) -> list[Object]:
    # A StatefulSet restarts a pod that exits, also with 0, so a finished agent stays.
    arguments = [
        *conventions.agent_command(_host(service), full_name("coordinator"), KEYS),
        "--stay",
    ]
    container = pods.grpc_server(cluster.image, arguments)
    container["ports"].append({"name": "metrics", "containerPort": conventions.METRICS_PORT})
    container["env"] = [{"name": "OPENBLAS_NUM_THREADS", "value": "1"}]
    vectors = 8 * job.support.size * (32 + 12 * degree)
    kernel = 0 if job.support._product_axes else min(16 * job.support.size**2, 1 << 30)
    template = pods.pod(service, container, "250m", 128 + ((vectors + kernel) >> 20))
    template["metadata"]["annotations"] |= {
        "barymesh/agent": job.names[k],
        "prometheus.io/scrape": "true",
        "prometheus.io/port": str(conventions.METRICS_PORT),
    }
    template["spec"]["topologySpreadConstraints"] = [
        {
            "maxSkew": 1,
            "topologyKey": "kubernetes.io/hostname",
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": _AGENTS},
        }
    ]
    config = _mount_data(job, k, service, template, cluster.claims.get(job.names[k]), notes)
    pods.mount_keys(template, service)
    pods.mount(template, "state", conventions.STATE, None, write=True)
    storage = {"requests": {"storage": f"{math.ceil(2 * vectors / (1 << 30))}Gi"}}
    claim = {
        "metadata": {"name": "state", "labels": pods.labels(service)},
        "spec": {"accessModes": ["ReadWriteOnce"], "resources": storage},
    }
    spec = {
        "serviceName": full_name("agents"),
        "replicas": 1,
        # Otherwise a pod that never became ready blocks the update that would mend it.
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": pods.labels(service)},
        "template": template,
        "volumeClaimTemplates": [claim],
    }
    return [config, pods.resource("apps/v1", "StatefulSet", service, spec=spec)]


def _mount_data(
    job: Job, k: int, service: str, template: Object, claim: str | None, notes: list[str]
) -> Object:
    """Small files go in the agent's ConfigMap, which is returned. Others come from a claim."""
    small: Files = {}
    claimed: list[str] = []

    def place(role: str, path: Path) -> str:
        room = pods.SMALL - sum(Path(file).stat().st_size for file in small.values())
        fits = os.path.isfile(path) and path.stat().st_size <= room  # noqa: PTH113
        if fits and not (claim and role == "measure"):
            if role == "measure":
                job.member(k)
            small[conventions.file_name(role, path)] = path
            return conventions.file_name(role, path)
        claimed.append(conventions.file_name(role, path) if path.name in claimed else path.name)
        return f"/data/{claimed[-1]}"

    text = job.site_text(k, place)
    if claimed:
        source = {"claimName": claim or f"{full_name(service)}-data", "readOnly": True}
        pods.mount(template, "data", "/data", {"persistentVolumeClaim": source}, write=False)
        notes.append(
            f"{job.names[k]} needs a PersistentVolumeClaim {source['claimName']} that holds "
            f"{' and '.join(claimed)}."
        )
    return pods.mount_config(template, service, {conventions.SITE_FILE: text, **small})


def _web_server(
    service: str, container: Object, port: int, probe: str, user: int, files: Mapping[str, str]
) -> tuple[Object, list[Object]]:
    container = container | {
        "ports": [{"name": "http", "containerPort": port}],
        "readinessProbe": {"httpGet": {"path": probe, "port": port}},
    }
    template = pods.pod(service, container, "100m", 256, user)
    return template, [
        pods.mount_config(template, service, files),
        pods.deployment(service, template),
        pods.cluster_service(service, "http", port),
        policy_of(service),
    ]


def _prometheus(services: Mapping[str, str]) -> list[Object]:
    container = {"image": monitoring.PROMETHEUS_IMAGE, "args": monitoring.PROMETHEUS_COMMAND}
    files = monitoring.prometheus_files({name: _host(s) for name, s in services.items()})
    template, objects = _web_server(
        "prometheus", container, monitoring.PROMETHEUS_PORT, "/-/ready", 65534, files
    )
    pods.mount(template, "storage", "/prometheus", _SCRATCH, write=True)
    return objects


def _grafana() -> list[Object]:
    variables = [{"name": k, "value": v} for k, v in monitoring.GRAFANA_ENVIRONMENT.items()]
    container = {"image": monitoring.GRAFANA_IMAGE, "env": variables}
    files = monitoring.grafana_files(full_name("prometheus"))
    template, objects = _web_server(
        "grafana", container, monitoring.GRAFANA_PORT, "/api/health", 472, files
    )
    pods.mount(template, "storage", "/var/lib/grafana", _SCRATCH, write=True)
    pods.mount(template, "scratch", "/tmp", _SCRATCH, write=True)
    return objects
