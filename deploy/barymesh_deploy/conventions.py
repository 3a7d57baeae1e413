"""What every kind of deployment shares: names, ports, paths and command lines."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from barymesh.job.load import Job
from barymesh_coordinator.graph import graph_text

USER = 10001
"""The image's user and group, as in the Dockerfile."""

GRPC_PORT, HEALTH_PORT, METRICS_PORT = 7400, 7401, 7402
CONFIG, STATE = "/etc/barymesh", "/state"
SITE_FILE, GRAPH_FILE = "site.yaml", "graph.json"

PEER_DEADLINE = 3600
"""It is long, since a pod on a dead node stays away until the node is marked out of service."""

QUORUM_DEADLINE = 120
"""With a quorum, the deadline is how long the others hold back their answer."""

_LONGEST_STEM = 30
"""With a prefix and a digest, this stays within the 52 characters of a StatefulSet's name."""


def service_names(agents: Sequence[str]) -> dict[str, str]:
    """A distinct DNS label for each agent. All start with `agent-`, as no other service does."""
    taken, services = set(agents), {}
    for name in agents:
        wanted = name if name.startswith("agent-") else f"agent-{name}"
        stem = re.sub("[^a-z0-9]+", "-", wanted.lower())[:_LONGEST_STEM].rstrip("-")
        if stem == wanted and (wanted == name or wanted not in taken):
            services[name] = stem
        else:
            # Simplified names never hold two hyphens in a row, so a name with a digest is distinct.
            services[name] = f"{stem}--{hashlib.sha256(name.encode()).hexdigest()[:10]}"
    return services


def file_name(role: str, path: Path) -> str:
    """A name that suits a ConfigMap and a mount. It keeps the suffix, which readers go by."""
    return f"{role}-{re.sub('[^A-Za-z0-9._-]', '_', path.name)[-80:]}"


def security(keys: str | None) -> list[str]:
    return ["--certs", keys] if keys else ["--insecure"]


def _serving(keys: str | None) -> list[str]:
    ports = ["--listen", f"0.0.0.0:{GRPC_PORT}", "--health", f"0.0.0.0:{HEALTH_PORT}"]
    return [*ports, *security(keys), "--log-format", "json"]


def coordinator_command(keys: str | None) -> list[str]:
    return ["coordinator", f"{CONFIG}/{GRAPH_FILE}", *_serving(keys)]


def agent_command(host: str, coordinator: str, keys: str | None, deadline: float) -> list[str]:
    return [
        *("agent", f"{CONFIG}/{SITE_FILE}", "--state", STATE),
        *("--coordinator", f"{coordinator}:{GRPC_PORT}", "--advertise", f"{host}:{GRPC_PORT}"),
        *("--metrics", f"0.0.0.0:{METRICS_PORT}", "--peer-deadline", f"{deadline:.10g}"),
        *_serving(keys),
    ]


def graph_file(job: Job, earlier: Iterable[str] = ()) -> str:
    """The coordinator's file. `earlier` are the jobs and questions that this job replaces."""
    question = job.question
    present = ("", job.identity, question.identity)
    replaced = [each for each in dict.fromkeys(earlier) if each not in present]
    return graph_text(
        job.identity, job.names, job.edges, replaced, question.identity, question.requests
    )
