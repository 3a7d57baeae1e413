"""A job as one folder for each machine."""

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from barymesh.job import schema
from barymesh.job.inputs import files_read
from barymesh.job.load import Job
from barymesh_coordinator.graph import graph_text
from barymesh_deploy import conventions, monitoring
from barymesh_deploy.rendering import HEADER, Files, under, write_folder
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.identity import FILES

_AGENT_PORT = conventions.GRPC_PORT + 10
"""Not the coordinator's, which may share a machine with an agent."""


@dataclass(frozen=True)
class Addresses:
    coordinator: str
    advertise: Mapping[str, str]
    listen: Mapping[str, str]


def write_sites(job: Job, out: Path, addresses: Addresses) -> list[str]:
    """Returns what the user has still to do."""
    call = ["--coordinator", addresses.coordinator, "--certs", "."]
    serve = ["coordinator", conventions.GRAPH_FILE, "--listen", _listen_for(addresses.coordinator)]
    hosts = {name: split_address(address)[0] for name, address in addresses.advertise.items()}
    files: Files = {
        "coordinator/start.sh": _script([*serve, "--certs", "."]),
        f"coordinator/{conventions.GRAPH_FILE}": graph_text(job.identity, job.names, job.edges),
        "operator/status.sh": _script(["status", *call]),
        "operator/result.sh": _script(["result", *call, "--out", "results"]),
        "operator/dashboard.json": monitoring.dashboard_text(),
        **under("operator", monitoring.prometheus_files(hosts)),
    }
    notes: list[str] = []
    for k, name in enumerate(job.names):
        command = ["agent", conventions.SITE_FILE, *call, "--state", "state", "--out", "results"]
        site = _site(job, k, notes) | {"start.sh": _script(command + _ports(name, addresses))}
        files |= under(f"agents/{name}", site)
    parties = ["authority", "coordinator", "operator", *(f"agents/{n}" for n in job.names)]
    files |= {f"{party}/.gitignore": "*.key\n" for party in parties}
    keys = [f"{party}/{name}" for party in parties for name in (*FILES, "ca.key")]
    write_folder(out, files, "coordinator/start.sh", ".barymesh-sites.json", files_read(job), keys)
    issue_all(out, job.names)
    return notes


def _site(job: Job, k: int, notes: list[str]) -> Files:
    files: Files = {}
    agent = job.spec.agents[k]

    def place(role: str, path: Path) -> str:
        if role != "measure":
            files[f"support/{conventions.file_name(role, path)}"] = path
            return f"support/{conventions.file_name(role, path)}"
        assert isinstance(agent.measure, schema.FileSpec)
        written = str(agent.measure.path)
        where = f"data/{PureWindowsPath(written).name}"
        if os.path.isfile(path):  # noqa: PTH113, since pathlib raises on a forbidden folder
            job.member(k)
            files[where] = path
        else:
            where = written if written.startswith(("/", "~")) else where
            notes.append(f"{agent.name} must put its data at {where}; it is not on this machine.")
        return where

    text = job.site_text(k, place)
    return files | {conventions.SITE_FILE: text}


def is_loopback(address: str) -> bool:
    return bool(re.fullmatch(r"localhost|\[::1\]|127(\.\d+){3}", split_address(address)[0]))


def _listen_for(advertised: str) -> str:
    host, port = split_address(advertised)
    if is_loopback(advertised):
        return advertised
    return f"[::]:{port}" if host.startswith("[") else f"0.0.0.0:{port}"


def _ports(name: str, addresses: Addresses) -> list[str]:
    if advertised := addresses.advertise.get(name):
        listen = addresses.listen.get(name, _listen_for(advertised))
        return ["--listen", listen, "--advertise", advertised]
    usual = "127.0.0.1:0" if is_loopback(addresses.coordinator) else f"0.0.0.0:{_AGENT_PORT}"
    return ["--listen", addresses.listen.get(name, usual)]


def _script(arguments: list[str]) -> str:
    return (
        f"#!/bin/sh\n{HEADER}# Flags given to this script override the ones below.\n"
        f'cd -- "$(dirname -- "$0")" || exit 2\nexec barymesh {shlex.join(arguments)} "$@"\n'
    )
