"""A job as a folder for `kubectl apply -k`."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from barymesh.errors import InputError
from barymesh.job.inputs import files_read
from barymesh.job.load import Job
from barymesh_deploy import agent_pods, conventions, monitoring, pods, site_data
from barymesh_deploy.agent_pods import Cluster
from barymesh_deploy.pods import INSTANCE, KEYS, NAME, Object, full_name
from barymesh_deploy.policies import policy_of
from barymesh_deploy.rendering import Files, write_folder, yaml_text
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import FILES

OWN_NAMESPACE = "barymesh"

_RECORD = ".barymesh-kubernetes.json"
_KUSTOMIZATION = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization"}
_SCRATCH: Object = {"emptyDir": {}}


def write_kubernetes(job: Job, out: Path, cluster: Cluster) -> list[str]:
    """Returns what the user has still to do."""
    notes = site_data.shared_whole(job)
    try:
        with site_data.shares_of(job) as shares:
            files = _render(job, shares, cluster, notes)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Make it readable.") from None
    parties = ["authority", "coordinator", "operator", *(f"agents/{n}" for n in job.names)]
    keys = [f"keys/{party}" for party in parties if cluster.with_keys]
    gone = write_folder(out, files, "kustomization.yaml", _RECORD, files_read(job), keys)
    if cluster.with_keys:
        issue_all(out / "keys", job.names)
    if removed := [Path(name).stem for name in gone if name.startswith("agents/")]:
        notes.append(_removal(cluster.namespace or OWN_NAMESPACE, removed))
    for folder in sorted((out / "keys/agents").glob("*")):
        if folder.name not in job.names:
            notes.append(f"the job has no {folder.name}: rm -r {shlex.quote(str(folder))}")
    return notes


def _removal(namespace: str, services: list[str]) -> str:
    selector = shlex.quote(f"{NAME}=barymesh,{INSTANCE} in ({','.join(services)})")
    return (
        f"the job no longer has {', '.join(services)}. To remove pod, data, key and state: kubectl "
        f"-n {namespace} delete statefulset,configmap,secret,networkpolicy,pvc -l {selector}"
    )


def _render(job: Job, shares: site_data.Shares, cluster: Cluster, notes: list[str]) -> Files:
    services = conventions.service_names(job.names)
    namespace = cluster.namespace or OWN_NAMESPACE
    manifests = {} if cluster.namespace else {"namespace.yaml": [_namespace()]}
    manifests |= {
        "coordinator.yaml": _coordinator(job, cluster.image),
        "operator.yaml": _operator(cluster.image),
        "monitoring.yaml": [*_prometheus(services), *_grafana()],
        "agents.yaml": [agent_pods.headless_service()],
    }
    for service, objects in agent_pods.agents(job, shares, cluster, notes).items():
        manifests[f"agents/{service}.yaml"] = objects
    if cluster.assigns_ids:
        for made in (made for objects in manifests.values() for made in objects):
            if template := made.get("spec", {}).get("template"):
                pods.leave_ids_to_cluster(template)
    resources = [*manifests, *(["keys"] if cluster.with_keys else [])]
    folders = {"coordinator": "coordinator", "operator": "operator"}
    folders |= {service: f"agents/{name}" for name, service in services.items()}
    secrets = {
        "namespace": namespace,
        # Under the same name, kubelet renews the mounted files, and the parties take them up.
        "generatorOptions": {"disableNameSuffixHash": True},
        "secretGenerator": [
            {
                "name": full_name(service),
                "files": [f"{folder}/{name}" for name in FILES],
                "options": {"labels": pods.labels(service)},
            }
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


def _coordinator(job: Job, image: str) -> list[Object]:
    container = pods.grpc_server(image, conventions.coordinator_command(KEYS))
    template = pods.pod("coordinator", container, "50m", 96)
    graph = {conventions.GRAPH_FILE: conventions.graph_file(job)}
    pods.mount_keys(template, "coordinator")
    return [
        pods.mount_config(template, "coordinator", graph),
        pods.deployment("coordinator", template),
        pods.cluster_service("coordinator", "grpc", conventions.GRPC_PORT),
        policy_of("coordinator"),
    ]


def _operator(image: str) -> list[Object]:
    """An idle pod for `kubectl exec`: agents' addresses mean nothing outside the cluster."""
    # Drawing a result's pictures makes a cache of fonts.
    home = {"name": "HOME", "value": "/tmp"}
    container = {"image": image, "command": ["sleep", "infinity"], "env": [home]}
    template = pods.pod("operator", container, "10m", 16)
    template["spec"]["terminationGracePeriodSeconds"] = 1
    pods.mount_keys(template, "operator")
    pods.mount(template, "scratch", "/tmp", _SCRATCH, write=True)
    return [pods.deployment("operator", template), policy_of("operator")]


def _web_server(
    service: str, container: Object, port: int, probe: str, user: int, files: Mapping[str, str]
) -> tuple[Object, list[Object]]:
    container = container | {
        "ports": [{"name": "http", "containerPort": port}],
        "readinessProbe": {"httpGet": {"path": probe, "port": port}},
    }
    template = pods.pod(service, container, "50m", 256, user)
    return template, [
        pods.mount_config(template, service, files),
        pods.deployment(service, template),
        pods.cluster_service(service, "http", port),
        policy_of(service),
    ]


def _prometheus(services: Mapping[str, str]) -> list[Object]:
    arguments = [*monitoring.PROMETHEUS_COMMAND, "--storage.tsdb.retention.size=1GB"]
    container = {"image": monitoring.PROMETHEUS_IMAGE, "args": arguments}
    files = monitoring.prometheus_files({n: agent_pods.host_of(s) for n, s in services.items()})
    template, objects = _web_server(
        "prometheus", container, monitoring.PROMETHEUS_PORT, "/-/ready", 65534, files
    )
    # The pod is replaced whenever the agents change, and its history must outlast that.
    source = {"persistentVolumeClaim": {"claimName": full_name("prometheus")}}
    pods.mount(template, "storage", "/prometheus", source, write=True)
    claim = pods.resource("v1", "PersistentVolumeClaim", "prometheus", spec=pods.claim_spec(2))
    return [*objects, claim]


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
