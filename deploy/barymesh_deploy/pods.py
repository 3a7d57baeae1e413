"""The parts that Kubernetes objects are made of."""

import base64
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from barymesh.errors import InputError
from barymesh_deploy.conventions import CONFIG, GRPC_PORT, HEALTH_PORT, USER

Object = dict[str, Any]

KEYS = "/etc/barymesh-keys"
NAME, COMPONENT, INSTANCE = (f"app.kubernetes.io/{k}" for k in ("name", "component", "instance"))

SMALL = 128 << 10
"""Data up to this size goes in a ConfigMap."""

_MOST = 250 << 10
"""`kubectl apply` keeps a copy of each object in an annotation, which holds 256 KiB."""


def full_name(service: str) -> str:
    return f"barymesh-{service}"


def labels(service: str) -> dict[str, str]:
    component = "agent" if service.startswith("agent-") else service
    return {NAME: "barymesh", COMPONENT: component, INSTANCE: service}


def resource(api: str, kind: str, service: str, **body: Any) -> Object:
    metadata = {"name": full_name(service), "labels": labels(service)}
    made = {"apiVersion": api, "kind": kind, "metadata": metadata, **body}
    if len(json.dumps(made, separators=(",", ":"))) > _MOST:
        raise InputError(
            f"the {kind} of {service} is too large for `kubectl apply`. Use fewer agents or a "
            "sparser graph."
        )
    return made


def config_map(service: str, files: Mapping[str, str | Path]) -> Object:
    """A file in a subfolder is stored under its last name, and `pod` puts it back."""
    body: Object = {}
    for name, contents in files.items():
        if isinstance(contents, Path):
            encoded = base64.b64encode(contents.read_bytes()).decode()
            body.setdefault("binaryData", {})[Path(name).name] = encoded
        else:
            body.setdefault("data", {})[Path(name).name] = contents
    return resource("v1", "ConfigMap", service, **body)


def pod(service: str, container: Object, cpu: str, mebibytes: int, user: int = USER) -> Object:
    """A pod of one container that meets the `restricted` Pod Security Standard."""
    container = {
        "name": labels(service)[COMPONENT],
        **container,
        "resources": {"requests": {"cpu": cpu, "memory": f"{mebibytes}Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [],
    }
    spec = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": user,
            "runAsGroup": user,
            "fsGroup": user,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [],
    }
    return {"metadata": {"labels": labels(service), "annotations": {}}, "spec": spec}


def leave_ids_to_cluster(template: Object) -> None:
    """For clusters that assign each namespace its user and group IDs, and refuse any others."""
    for key in ("runAsUser", "runAsGroup", "fsGroup"):
        del template["spec"]["securityContext"][key]


def claim_spec(gibibytes: int) -> Object:
    """Of a PersistentVolumeClaim for one pod, from the default storage class."""
    requests = {"storage": f"{gibibytes}Gi"}
    return {"accessModes": ["ReadWriteOnce"], "resources": {"requests": requests}}


def mount(template: Object, name: str, path: str, source: Object | None, *, write: bool) -> None:
    """With no source, the volume comes from the StatefulSet's claim template."""
    [container] = template["spec"]["containers"]
    container["volumeMounts"].append({"name": name, "mountPath": path, "readOnly": not write})
    if source:
        template["spec"]["volumes"].append({"name": name, **source})


def mount_keys(template: Object, service: str) -> None:
    secret = {"secretName": full_name(service), "defaultMode": 0o440}
    mount(template, "keys", KEYS, {"secret": secret}, write=False)


def mount_config(template: Object, service: str, files: Mapping[str, str | Path]) -> Object:
    """Returns the ConfigMap."""
    made = config_map(service, files)
    items = [{"key": Path(name).name, "path": name} for name in files]
    source = {"configMap": {"name": full_name(service), "items": items}}
    mount(template, "config", CONFIG, source, write=False)
    # Kubelet takes a minute or two to renew mounted files, and `kubectl rollout status` cannot
    # wait for that. So the pod is replaced when they change.
    digest = hashlib.sha256(json.dumps(made).encode()).hexdigest()[:16]
    template["metadata"]["annotations"]["barymesh/config"] = f"sha256-{digest}"
    return made


def grpc_server(image: str, arguments: list[str]) -> Object:
    """Probes go to the plaintext port, which answers whether or not any peer is up."""
    probe = {"grpc": {"port": HEALTH_PORT}, "timeoutSeconds": 5}
    return {
        "image": image,
        "command": ["barymesh"],
        "args": arguments,
        "ports": [
            {"name": "grpc", "containerPort": GRPC_PORT},
            {"name": "health", "containerPort": HEALTH_PORT},
        ],
        # An agent reads its data before it listens.
        "startupProbe": probe | {"periodSeconds": 5, "failureThreshold": 360},
        "readinessProbe": probe | {"periodSeconds": 10},
        "livenessProbe": probe | {"periodSeconds": 20, "failureThreshold": 6},
    }


def deployment(service: str, template: Object) -> Object:
    spec = {
        "replicas": 1,
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": labels(service)},
        "template": template,
    }
    return resource("apps/v1", "Deployment", service, spec=spec)


def cluster_service(service: str, port_name: str, port: int) -> Object:
    spec = {"selector": labels(service), "ports": [{"name": port_name, "port": port}]}
    return resource("v1", "Service", service, spec=spec)
