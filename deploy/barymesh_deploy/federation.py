"""A federation's hub or node as a service: a systemd unit, a Compose file and Kubernetes manifests.

None of these files holds a key or a token. A member's key is made where the member runs.
"""

import os
import sys
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from barymesh.errors import InputError
from barymesh_deploy import image, monitoring, pods
from barymesh_deploy.conventions import CONFIG, GRPC_PORT, HEALTH_PORT, METRICS_PORT, STATE
from barymesh_deploy.pods import Object
from barymesh_deploy.rendering import HEADER, Files, under, write_folder, yaml_text
from barymesh_federation.joining import NEW_NODE_FILE
from barymesh_federation.member import FILE, NODE_FILE
from barymesh_proto.network.channels import split_address

DATA = "/data"
_OWN_NODE_FILE = f"config/{NODE_FILE}"
_HOME = f"{STATE}/node"
# The token is needed once. node.yaml lies in a mounted folder, so that edits reach the node.
_JOIN = (
    f'{{ test -e {_HOME}/{FILE} || barymesh join "$BARYMESH_TOKEN" --out {_HOME}; }} '
    f"&& ln -sf {CONFIG}/{NODE_FILE} {_HOME}/{NODE_FILE}"
)


@dataclass(frozen=True)
class Service:
    role: Literal["hub", "node"]
    folder: Path
    """Where the systemd unit keeps the party's files. Containers keep them in a volume."""
    user: str
    address: str = ""
    """The hub's."""
    image: str | None = None
    extras: tuple[str, ...] = ()
    data_claim: str | None = None

    @property
    def image_name(self) -> str:
        return self.image or image.default_name(sorted(self.extras))

    @property
    def port(self) -> int:
        return split_address(self.address)[1]


def write_service(service: Service, out: Path) -> None:
    """A node's config/node.yaml is the site's to edit, so it is written only once."""
    rendered: Files = {
        f"barymesh-{service.role}.service": unit(service),
        "compose.yaml": yaml_text(compose(service)),
        "kubernetes.yaml": yaml_text(*kubernetes(service)),
        "kustomization.yaml": yaml_text(_kustomization(service)),
        "monitoring/alerts.yml": files(__package__).joinpath("alerts.yml").read_text("utf-8"),
        "monitoring/dashboard.json": monitoring.dashboard_text(),
    }
    rendered |= under("image", image.build_context())
    if service.role == "node":
        rendered["data/.keep"] = ""
        if not os.path.lexists(out / _OWN_NODE_FILE):
            rendered[_OWN_NODE_FILE] = NEW_NODE_FILE
    record = f".barymesh-{service.role}.json"
    write_folder(out, rendered, "compose.yaml", record, (), spared=(_OWN_NODE_FILE,))


def unit(service: Service) -> str:
    """It names this interpreter in full, so a virtual environment need not be on any PATH."""
    folder = service.folder.absolute()
    command = [sys.executable, "-P", "-m", "barymesh_cli", service.role, str(folder)]
    lines = [
        f"User={service.user}",
        f"EnvironmentFile=-{_one_line(str(folder)).replace('%', '%%')}/environment",
        "Restart=always",
        "RestartSec=5",
        "UMask=0077",
        "NoNewPrivileges=true",
        "ProtectSystem=full",
    ]
    if service.role == "hub":
        command += ["--address", service.address]
        lines += ["AmbientCapabilities=CAP_NET_BIND_SERVICE"] if service.port < 1024 else []
    else:
        lines += ["# The site is revoked, or its files are wrong.", "RestartPreventExitStatus=2"]
    port = METRICS_PORT if service.role == "hub" else METRICS_PORT + 1
    command += ["--metrics", f"127.0.0.1:{port}"]
    start = f"ExecStart={' '.join(map(_quoted, command))}"
    sections = {
        "Unit": [
            f"Description=barymesh {service.role}",
            "Wants=network-online.target",
            "After=network-online.target",
        ],
        "Service": [start, *lines],
        "Install": ["WantedBy=multi-user.target"],
    }
    return HEADER + "\n".join("\n".join([f"[{name}]", *s, ""]) for name, s in sections.items())


def compose(service: Service) -> Object:
    arguments = {
        "BASE_IMAGE": f"${{BARYMESH_BASE_IMAGE:-{image.BASE}}}",
        "EXTRAS": ",".join(sorted(service.extras)),
    }
    # Never pulled: the name could be a stranger's in a public registry.
    shared: Object = {
        "image": f"${{BARYMESH_IMAGE:-{service.image_name}}}",
        "pull_policy": "missing" if service.image else "never",
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }
    build = {} if service.image else {"build": {"context": "./image", "args": arguments}}
    probe = ["CMD", "python", "-m", "barymesh_cli.deploy.probe"]
    lasting = {
        "command": _arguments(service),
        "restart": "unless-stopped",
        "healthcheck": {"test": probe, "interval": "15s", "timeout": "10s", "start_period": "1m"},
    }
    state = f"state:{STATE}"
    if service.role == "hub":
        own = {"volumes": [state], "ports": [f"{service.port}:{GRPC_PORT}"]}
        services = {"hub": build | shared | lasting | own}
    else:
        shared["env_file"] = [{"path": "./environment", "required": False}]
        join = {
            "entrypoint": ["sh", "-c", _JOIN.replace("$", "$$")],
            "environment": {"BARYMESH_TOKEN": "${BARYMESH_TOKEN:-}"},
            "volumes": [state],
        }
        node = {
            "volumes": [state, f"./config:{CONFIG}:ro", f"./data:{DATA}:ro"],
            "depends_on": {"join": {"condition": "service_completed_successfully"}},
        }
        services = {"join": build | shared | join, "node": shared | lasting | node}
    return {"services": services, "volumes": {"state": {}}}


def kubernetes(service: Service) -> list[Object]:
    role = service.role
    server = pods.grpc_server(service.image_name, _arguments(service))
    server["ports"].append({"name": "metrics", "containerPort": METRICS_PORT})
    template = pods.pod(role, server, "100m", 128 if role == "hub" else 256)
    claim = {"persistentVolumeClaim": {"claimName": pods.full_name(role)}}
    pods.mount(template, "state", STATE, claim, write=True)
    pods.mount(template, "tmp", "/tmp", {"emptyDir": {}}, write=True)
    objects = [pods.resource("v1", "PersistentVolumeClaim", role, spec=pods.claim_spec(10))]
    if role == "hub":
        objects.append(_load_balancer(service))
    else:
        _fit_for_node(template, service)
    return [*objects, pods.deployment(role, template)]


def _load_balancer(service: Service) -> Object:
    """The limits on strangers count by address, so callers must keep their own."""
    spec = {
        "type": "LoadBalancer",
        "externalTrafficPolicy": "Local",
        "selector": pods.labels("hub"),
        "ports": [{"name": "tls", "port": service.port, "targetPort": GRPC_PORT}],
    }
    return pods.resource("v1", "Service", "hub", spec=spec)


def _fit_for_node(template: Object, service: Service) -> None:
    """A node only calls out, so it has no Service. The Secret of its name is its environment."""
    name = pods.full_name("node")
    pods.mount(template, "config", CONFIG, {"configMap": {"name": name}}, write=False)
    if service.data_claim:
        source = {"persistentVolumeClaim": {"claimName": service.data_claim, "readOnly": True}}
        pods.mount(template, "data", DATA, source, write=False)
    [container] = template["spec"]["containers"]
    container["ports"] = [port for port in container["ports"] if port["name"] != "grpc"]
    container["envFrom"] = [{"secretRef": {"name": name, "optional": True}}]
    kept = ("image", "envFrom", "resources", "securityContext", "volumeMounts")
    join = {"name": "join", "command": ["sh", "-c", _JOIN], **{k: container[k] for k in kept}}
    template["spec"]["initContainers"] = [join]


def _kustomization(service: Service) -> Object:
    listed: dict[str, Any] = {
        "apiVersion": "kustomize.config.k8s.io/v1beta1",
        "kind": "Kustomization",
        "resources": ["kubernetes.yaml"],
    }
    if service.role == "node":
        listed["configMapGenerator"] = [{"name": pods.full_name("node"), "files": [_OWN_NODE_FILE]}]
    return listed


def _arguments(service: Service) -> list[str]:
    """Of the process in a container."""
    own = ["node", _HOME]
    if service.role == "hub":
        own = ["hub", f"{STATE}/hub", "--address", service.address]
        own += ["--listen", f"0.0.0.0:{GRPC_PORT}"]
    ports = ["--health", f"0.0.0.0:{HEALTH_PORT}", "--metrics", f"0.0.0.0:{METRICS_PORT}"]
    return [*own, *ports, "--log-format", "json"]


def _quoted(word: str) -> str:
    """See "Quoting" in systemd.syntax(7), and "Command lines" in systemd.service(5)."""
    escapes = {"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$"}
    return '"' + "".join(escapes.get(c, c) for c in _one_line(word)) + '"'


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{text!r} cannot stand in a systemd unit. Use a plainer path.")
    return text
