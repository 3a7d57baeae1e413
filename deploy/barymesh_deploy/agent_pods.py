"""An agent in Kubernetes.

Each is a StatefulSet of one pod. One set for all would have to give every pod the same Secret and
the same data.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from barymesh.job.load import Job
from barymesh_deploy import conventions, pods, site_data
from barymesh_deploy.pods import COMPONENT, KEYS, NAME, Object, full_name
from barymesh_deploy.policies import agent_policy
from barymesh_deploy.rendering import Files

_AGENTS = {NAME: "barymesh", COMPONENT: "agent"}


@dataclass(frozen=True)
class Cluster:
    """What the user has said about where the job will run."""

    image: str
    namespace: str | None
    """A namespace that exists. Without one, the rendered folder makes its own."""
    claims: Mapping[str, str]
    """By agent, the claim that holds its data."""
    with_keys: bool
    assigns_ids: bool
    deadline: float


def host_of(service: str) -> str:
    """An agent's stable DNS name."""
    return f"{full_name(service)}-0.{full_name('agents')}"


def headless_service() -> Object:
    """The Service that gives agents their names."""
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


def agents(
    job: Job, shares: site_data.Shares, cluster: Cluster, notes: list[str]
) -> dict[str, list[Object]]:
    """Each agent's objects, by its service's name."""
    services = conventions.service_names(job.names)
    inbound = {agent.name: agent.inbound for agent in job.spec.agents}
    callers: dict[str, list[str]] = {name: [] for name in services}
    called: dict[str, list[str]] = {name: [] for name in services}
    for edge in job.edges:
        # An agent that cannot be called dials. Otherwise the one whose name sorts first dials.
        caller, other = sorted(edge, key=lambda name: (inbound[name], name))
        callers[other].append(services[caller])
        called[caller].append(services[other])
    made = {}
    for k, (name, service) in enumerate(services.items()):
        degree = len(callers[name]) + len(called[name])
        vectors = 8 * job.support.size * (32 + 12 * degree)
        template = _pod(job, name, service, vectors, cluster)
        config = _mount_data(job, shares, k, service, template, cluster.claims.get(name), notes)
        policy = agent_policy(service, callers[name], called[name], inbound=inbound[name])
        made[service] = [config, _stateful_set(service, template, vectors), policy]
    return made


def _pod(job: Job, name: str, service: str, vectors: int, cluster: Cluster) -> Object:
    coordinator = full_name("coordinator")
    arguments = conventions.agent_command(host_of(service), coordinator, KEYS, cluster.deadline)
    container = pods.grpc_server(cluster.image, [*arguments, "--watch"])
    container["ports"].append({"name": "metrics", "containerPort": conventions.METRICS_PORT})
    container["env"] = [{"name": "OPENBLAS_NUM_THREADS", "value": "1"}]
    kernel = 0 if job.support.product_axes else min(16 * job.support.size**2, 1 << 30)
    # An agent is idle between epochs, and with no limit it takes what the node has to spare.
    template = pods.pod(service, container, "50m", 128 + ((vectors + kernel) >> 20))
    template["metadata"]["annotations"] |= {
        "barymesh/agent": name,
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
    return template


def _stateful_set(service: str, template: Object, vectors: int) -> Object:
    pods.mount_keys(template, service)
    pods.mount(template, "state", conventions.STATE, None, write=True)
    claim = {
        "metadata": {"name": "state", "labels": pods.labels(service)},
        "spec": pods.claim_spec(math.ceil(2 * vectors / (1 << 30))),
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
    return pods.resource("apps/v1", "StatefulSet", service, spec=spec)


def _mount_data(
    job: Job,
    shares: site_data.Shares,
    k: int,
    service: str,
    template: Object,
    claim: str | None,
    notes: list[str],
) -> Object:
    """Small files go in the agent's ConfigMap, which is returned. Others come from a claim.

    A site's own files stay together, in the one or in the other.
    """
    name = job.names[k]
    own = site_data.own_files(shares.job, k)
    is_claimed = claim or name in shares.lacking or _size(own) > pods.SMALL
    claimed = site_data.layout(site_data.own_files(job, k)) if is_claimed else {}
    small: Files = {} if is_claimed else {conventions.file_name(r, p): p for r, p in own.items()}

    def place(role: str, path: Path) -> str:
        usual = conventions.file_name(role, path)
        if not site_data.is_own(role):
            if os.path.isfile(path) and _size(small | {usual: path}) <= pods.SMALL:  # noqa: PTH113
                small[usual] = path
            else:
                claimed[role] = usual if path.name in claimed.values() else path.name
        return f"/data/{claimed[role]}" if role in claimed else usual

    text = (job if is_claimed else shares.job).site_text(k, place)
    if claimed:
        source = {"claimName": claim or f"{full_name(service)}-data", "readOnly": True}
        pods.mount(template, "data", "/data", {"persistentVolumeClaim": source}, write=False)
        held = site_data.in_words(list(claimed.values()))
        notes.append(
            f"{name} needs a PersistentVolumeClaim {source['claimName']} that holds {held}."
        )
    return pods.mount_config(template, service, {conventions.SITE_FILE: text, **small})


def _size(files: Mapping[str, str | Path]) -> int:
    return sum(Path(file).stat().st_size for file in files.values())
