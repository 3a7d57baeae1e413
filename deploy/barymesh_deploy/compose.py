"""A job as a Compose project.

A first container copies each service's files into a volume of that service's own, and makes the
keys there. So no key is in the project's folder, and files need not be readable by strangers.
It runs again on every `up`, and the agents, which watch their files, follow what it changes.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from barymesh.errors import InputError
from barymesh.job.inputs import files_read
from barymesh.job.load import Job
from barymesh.results.listing import RESULT_NAME
from barymesh_deploy import conventions, image, monitoring, site_data
from barymesh_deploy.conventions import CONFIG, GRPC_PORT, STATE
from barymesh_deploy.rendering import Files, digest_of, under, write_folder, yaml_text

Service = dict[str, Any]

_FILE, _FOLDER = "docker-compose.yml", "deploy/compose"
_RECORD = "deploy/.barymesh-compose.json"
_COORDINATOR = f"coordinator:{GRPC_PORT}"
_CONFINED = {"cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}
_AFTER_SETUP = {"depends_on": {"setup": {"condition": "service_completed_successfully"}}}
_LASTING = {"restart": "unless-stopped", **_AFTER_SETUP}
_HEALTH = {
    "test": ["CMD", "python", "-m", "barymesh_cli.deploy.probe"],
    "interval": "15s",
    "timeout": "10s",
    "start_period": "2m",
}


def write_compose(job: Job, out: Path, deadline: float) -> list[str]:
    """Returns what the user has still to do."""
    job.check_data()
    site_data.refuse_pairs(job)
    _check_results_spare_inputs(job, out)
    files = render(job, out, deadline)
    if _has_colon(out):
        files["results/.keep"] = ""
    gone = write_folder(out, files, _FILE, _RECORD, files_read(job), spared=("results/",))
    removed = [Path(name).parent.name for name in gone if name.endswith(conventions.SITE_FILE)]
    return [_removal(out, removed)] if removed else []


def _removal(out: Path, services: list[str]) -> str:
    named = os.environ.get("COMPOSE_PROJECT_NAME") or Path(os.path.normpath(out.absolute())).name
    project = re.sub("[^a-z0-9_-]", "", named.lower()).lstrip("_-")
    volumes = [f"{project}_{s}-{kind}" for s in services for kind in ("config", "state")]
    return (
        f"the job no longer has {', '.join(services)}. To remove container, data, key and state: "
        f"docker compose up --detach --remove-orphans && docker volume rm {' '.join(volumes)}"
    )


def _check_results_spare_inputs(job: Job, out: Path) -> None:
    """Check the results folder now, since the container that writes it does not know the job."""
    results = Path(os.path.realpath(out / "results"))
    for path in files_read(job):
        real = Path(os.path.realpath(path))
        if real.is_relative_to(results) and RESULT_NAME.fullmatch(str(real.relative_to(results))):
            raise InputError(
                f"--out: results could replace {path}, which the job reads. Choose another folder."
            )


def render(job: Job, out: Path, deadline: float) -> Files:
    """The project's files, by their paths in `out`."""
    hosts = conventions.service_names(job.names)
    extras = image.extras_for(job)
    interval = monitoring.interval_on_one_host(len(hosts))
    prometheus = monitoring.prometheus_files(hosts, interval)
    grafana = monitoring.grafana_files("prometheus", interval)
    files: Files = {f"coordinator/{conventions.GRAPH_FILE}": conventions.graph_file(job)}
    for k, host in enumerate(hosts.values()):
        files[f"{host}/{conventions.SITE_FILE}"] = job.site_text(k, conventions.file_name)
    results = _results(out) | _replaced_with(files)
    files |= under("prometheus", prometheus) | under("grafana", grafana)
    context = image.checkout_around(out)
    if context is None:
        context = f"./{_FOLDER}/image"
        files |= under("image", image.build_context())
    # Never pulled: the name could be a stranger's in a public registry.
    ours = {
        "image": f"${{BARYMESH_IMAGE:-{image.default_name(extras)}}}",
        "pull_policy": "never",
        "read_only": True,
        **_CONFINED,
    }
    arguments = {
        "BASE_IMAGE": f"${{BARYMESH_BASE_IMAGE:-{image.BASE}}}",
        "EXTRAS": ",".join(extras),
    }
    readers = ["coordinator", "operator", "prometheus", "grafana", *hosts.values()]
    services = {
        "setup": {"build": {"context": context, "args": arguments}}
        | ours
        | _setup(job, out, hosts, readers),
        "coordinator": ours | _coordinator(),
        **{host: ours | _agent(host, deadline) for host in hosts.values()},
        "results": ours | results,
        "status": ours | _status(),
        **({"forget": ours | _forget(hosts)} if job.settings.masked else {}),
        "prometheus": _prometheus() | _replaced_with(prometheus),
        "grafana": _grafana() | _replaced_with(grafana),
    }
    volumes = ["authority", *(f"{reader}-config" for reader in readers)]
    volumes += [f"{writer}-state" for writer in ("prometheus", *hosts.values())]
    project = {
        "services": services,
        "networks": {"mesh": {"internal": True}, "dashboards": {}},
        "volumes": {name: {} for name in volumes},
    }
    return {_FILE: yaml_text(project), **under(_FOLDER, files)}


def _replaced_with(files: Mapping[str, str | Path]) -> Service:
    """For a service that does not follow its files: `up` replaces one whose labels have changed."""
    return {"labels": {"barymesh.config": digest_of(files)}}


def _has_colon(out: Path) -> bool:
    return ":" in str(out.resolve())


def _bind(source: str, target: str, *, read_only: bool = True, create: bool = False) -> Service:
    return {
        "type": "bind",
        "source": source.replace("$", "$$"),
        "target": target,
        "read_only": read_only,
        "bind": {"create_host_path": create},
    }


def _config(reader: str) -> str:
    return f"{reader}-config:{CONFIG}:ro"


def _running(task: str) -> Service:
    return {"entrypoint": ["python", "-m", f"barymesh_cli.deploy.{task}"]}


def _inside(task: str, capabilities: list[str]) -> Service:
    return _running(task) | {"user": "0:0", "cap_add": capabilities}


def _setup(job: Job, out: Path, hosts: dict[str, str], readers: list[str]) -> Service:
    mounts: list[Service | str] = [_bind(f"./{_FOLDER}", "/rendered"), "authority:/authority"]
    for k, host in enumerate(hosts.values()):
        for role, path in job.files(k).items():
            real, home = Path(os.path.realpath(path)), out.resolve()
            source = f"./{real.relative_to(home)}" if real.is_relative_to(home) else str(real)
            mounts.append(_bind(source, f"/data/{host}/{conventions.file_name(role, path)}"))
    mounts += [f"{reader}-config:/volumes/{reader}" for reader in readers]
    return _inside("stage", ["CHOWN", "DAC_OVERRIDE"]) | {"network_mode": "none", "volumes": mounts}


def _server(name: str, command: list[str]) -> Service:
    return {
        "command": command,
        "volumes": [_config(name)],
        "networks": ["mesh"],
        "healthcheck": _HEALTH,
        **_LASTING,
    }


def _coordinator() -> Service:
    return _running("after_scrape") | _server(
        "coordinator", conventions.coordinator_command(CONFIG)
    )


def _agent(host: str, deadline: float) -> Service:
    command = conventions.agent_command(host, "coordinator", CONFIG, deadline)
    service = _server(host, [*command, "--watch"])
    service["volumes"].append(f"{host}-state:{STATE}")
    return service | {"environment": {"OPENBLAS_NUM_THREADS": "${BARYMESH_THREADS:-1}"}}


def _results(out: Path) -> Service:
    # The engine creates a missing folder only through a syntax that cannot hold a colon.
    results = _bind("./results", "/results", read_only=False, create=not _has_colon(out))
    return _inside("collect", ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"]) | {
        "command": [_COORDINATOR],
        "working_dir": "/",
        # Drawing makes a cache of fonts, and gRPC's own log repeats ours less clearly.
        "environment": {"HOME": "/tmp", "GRPC_VERBOSITY": "NONE"},
        "volumes": [_config("operator"), _bind(f"./{_FILE}", "/owned"), results],
        "tmpfs": ["/tmp"],
        "networks": ["mesh"],
        **_AFTER_SETUP,
    }


def _status() -> Service:
    return {
        "profiles": ["operator"],
        "entrypoint": ["barymesh", "status", "--coordinator", _COORDINATOR, "--certs", CONFIG],
        "volumes": [_config("operator")],
        "networks": ["mesh"],
    }


def _forget(hosts: Mapping[str, str]) -> Service:
    return _inside("forget", ["DAC_OVERRIDE"]) | {
        "profiles": ["operator"],
        "network_mode": "none",
        "volumes": [f"{host}-state:/states/{host}" for host in hosts.values()],
    }


def _published(name: str, default_image: str, port: int) -> Service:
    return {
        "image": f"${{{name.upper()}_IMAGE:-{default_image}}}",
        "ports": [f"127.0.0.1:${{{name.upper()}_PORT:-{port}}}:{port}"],
        **_CONFINED,
        **_LASTING,
    }


def _prometheus() -> Service:
    return _published("prometheus", monitoring.PROMETHEUS_IMAGE, monitoring.PROMETHEUS_PORT) | {
        "command": monitoring.PROMETHEUS_COMMAND,
        "volumes": [_config("prometheus"), "prometheus-state:/prometheus"],
        "networks": ["mesh", "dashboards"],
    }


def _grafana() -> Service:
    return _published("grafana", monitoring.GRAFANA_IMAGE, monitoring.GRAFANA_PORT) | {
        "environment": monitoring.GRAFANA_ENVIRONMENT,
        "volumes": [_config("grafana")],
        "networks": ["dashboards"],
    }
