"""A job as one folder for each machine."""

import re
import shlex
import sysconfig
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from barymesh.job.inputs import files_read
from barymesh.job.load import Job
from barymesh.job.spec import locate
from barymesh_coordinator.graph import load_graph
from barymesh_deploy import conventions, monitoring, site_data
from barymesh_deploy.rendering import HEADER, Files, under, write_folder
from barymesh_proto.errors import SetupError
from barymesh_proto.network import key_files
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.hosts import certified_host, is_host_name
from barymesh_proto.network.identity import FILES

_GRAPH = f"coordinator/{conventions.GRAPH_FILE}"
_AGENT_PORT = conventions.GRPC_PORT + 10
"""The agents' default port. It differs from the coordinator's, as they may share a machine."""


@dataclass(frozen=True)
class Addresses:
    coordinator: str
    advertise: Mapping[str, str]
    listen: Mapping[str, str]


def write_sites(job: Job, out: Path, addresses: Addresses, *, agent_keys: bool) -> list[str]:
    """Returns what the user has still to do."""
    call = ["--coordinator", addresses.coordinator, "--certs", "."]
    serve = ["coordinator", conventions.GRAPH_FILE, "--listen", _listen_for(addresses.coordinator)]
    hosts = {name: split_address(address)[0] for name, address in addresses.advertise.items()}
    files: Files = {
        "coordinator/start.sh": _script([*serve, "--certs", "."]),
        _GRAPH: conventions.graph_file(job, _earlier_versions(out)),
        "operator/status.sh": _script(["status", *call]),
        "operator/result.sh": _script(["result", *call, "--out", "results"]),
        "operator/dashboard.json": monitoring.dashboard_text(),
        **under("operator", monitoring.prometheus_files(hosts)),
    }
    parties = ["authority", "coordinator", "operator", *(f"agents/{n}" for n in job.names)]
    keys = [f"{party}/{name}" for party in parties for name in (*FILES, "ca.key")]
    notes = site_data.shared_whole(job)
    removed = _removed_sites(job, out)
    with site_data.shares_of(job) as shares:
        for k, agent in enumerate(job.spec.agents):
            command = [
                "agent",
                conventions.SITE_FILE,
                *call,
                "--state",
                "state",
                "--out",
                "results",
            ]
            command += _ports(agent.name, addresses, inbound=agent.inbound)
            site = _site(shares, k, notes) | {"start.sh": _script(command)}
            files |= under(f"agents/{agent.name}", site)
        files |= {f"{party}/.gitignore": "*.key\n" for party in parties}
        # An earlier copy of data that is not here to be copied again may be the only one.
        spared = tuple(f"agents/{name}/" for name in (*removed, *shares.lacking))
        record = ".barymesh-sites.json"
        write_folder(out, files, "coordinator/start.sh", record, files_read(job), keys, spared)
    certified = _hosts_to_certify(out, addresses, notes, agent_keys=agent_keys)
    issue_all(out, job.names, agent_keys=agent_keys, hosts=certified)
    for name in removed:
        notes.append(
            f"the job no longer has {name}. Stop its agent, and remove its folder, with its data "
            f"and key, there and here: rm -r {shlex.quote(str(out / 'agents' / name))}"
        )
    return notes


def _earlier_versions(out: Path) -> list[str]:
    """The jobs and questions of earlier renderings, whose site files the coordinator must know."""
    with suppress(SetupError):
        graph = load_graph(out / _GRAPH)
        return [*graph.earlier, graph.job, graph.question]
    return []


def _removed_sites(job: Job, out: Path) -> list[str]:
    rendered = {path.parent.name for path in out.glob(f"agents/*/{conventions.SITE_FILE}")}
    return sorted(rendered - set(job.names))


def own_hosts(addresses: Addresses) -> dict[str, str]:
    """By a party's folder, its DNS name if no other has it. An ingress may route on those."""
    called = {f"agents/{name}": address for name, address in addresses.advertise.items()}
    called["coordinator"] = addresses.coordinator
    hosts = {party: split_address(address)[0].lower() for party, address in called.items()}
    holders = Counter(hosts.values())
    return {p: host for p, host in hosts.items() if holders[host] == 1 and is_host_name(host)}


def _hosts_to_certify(
    out: Path, addresses: Addresses, notes: list[str], *, agent_keys: bool
) -> dict[str, str]:
    """Those of `own_hosts` that can go in a certificate now."""
    folders = [out / "coordinator", *out.glob("agents/*")]
    holders = {certified_host(folder): folder for folder in folders}
    hosts = {}
    for party, host in own_hosts(addresses).items():
        folder = out / party
        if holders.get(host, folder) != folder:
            notes.append(
                f"{host} is in the certificate of {holders[host].name}, so it is left out of that "
                f"of {folder.name}. If an ingress routes on it, choose another host."
            )
        elif party == "coordinator" or (agent_keys and not key_files.makes_own_key(folder)):
            hosts[party] = host
    return hosts


def _site(shares: site_data.Shares, k: int, notes: list[str]) -> Files:
    job = shares.job
    name = job.names[k]
    own = site_data.own_files(job, k)
    places = {role: f"data/{place}" for role, place in site_data.layout(own).items()}
    files: Files = {}
    if name in shares.lacking:
        absolute = _absolute_paths(job, k)
        places |= {role: absolute[path] for role, path in own.items() if path in absolute}
        where = site_data.in_words(list(places.values()))
        notes.append(f"{name} must put its data at {where}; {shares.lacking[name]}.")
    else:
        files |= {places[role]: path for role, path in own.items()}

    def place(role: str, path: Path) -> str:
        if role not in places:
            places[role] = f"support/{conventions.file_name(role, path)}"
            files[places[role]] = path
        return places[role]

    text = job.site_text(k, place)
    return files | {conventions.SITE_FILE: text}


def _absolute_paths(job: Job, k: int) -> dict[Path, str]:
    """Of the data's paths, those that the job gives in full, as it writes them."""
    found = {}
    for key in ("path", "mask"):
        written = getattr(job.spec.agents[k].measure, key, None) or []
        for entry in [written] if isinstance(written, str) else written:
            if entry.startswith(("/", "~")):
                found[locate(job.path.parent, entry)] = entry
    return found


def is_loopback(address: str) -> bool:
    return bool(re.fullmatch(r"localhost|\[::1\]|127(\.\d+){3}", split_address(address)[0]))


def _listen_for(advertised: str) -> str:
    host, port = split_address(advertised)
    if is_loopback(advertised):
        return advertised
    return f"[::]:{port}" if host.startswith("[") else f"0.0.0.0:{port}"


def _ports(name: str, addresses: Addresses, *, inbound: bool) -> list[str]:
    if not inbound:
        return ["--listen", addresses.listen.get(name, "127.0.0.1:0")]
    if advertised := addresses.advertise.get(name):
        listen = addresses.listen.get(name, _listen_for(advertised))
        return ["--listen", listen, "--advertise", advertised]
    usual = "127.0.0.1:0" if is_loopback(addresses.coordinator) else f"0.0.0.0:{_AGENT_PORT}"
    return ["--listen", addresses.listen.get(name, usual)]


def _script(arguments: list[str]) -> str:
    """A script that finds barymesh even if its virtual environment is not active."""
    own = shlex.quote(str(Path(sysconfig.get_path("scripts"), "barymesh")))
    return f"""#!/bin/sh
{HEADER}# Flags given to this script override the ones below.
cd -- "$(dirname -- "$0")" || exit 2
for program in "${{BARYMESH:-barymesh}}" .venv/bin/barymesh ../.venv/bin/barymesh {own}; do
    if command -v -- "$program" >/dev/null; then
        exec "$program" {shlex.join(arguments)} "$@"
    fi
    [ -z "$BARYMESH" ] || break
done
echo "barymesh was not found. Put it on PATH, or set BARYMESH to its full path." >&2
exit 2
"""
