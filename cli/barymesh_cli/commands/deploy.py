"""barymesh deploy"""

import argparse
import re
import shlex
from pathlib import Path

from barymesh.job.disclosing import disclosure, epsilons_of
from barymesh.job.load import Job, load_job
from barymesh_cli import console, flags
from barymesh_cli.deploy import federation
from barymesh_cli.exits import CommandError, Exit
from barymesh_deploy import conventions, image, site_data
from barymesh_deploy.agent_pods import Cluster
from barymesh_deploy.compose import write_compose
from barymesh_deploy.kubernetes import write_kubernetes
from barymesh_deploy.sites import Addresses, is_loopback, own_hosts, write_sites
from barymesh_proto.network.authority import awaited
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.hosts import certified_host
from barymesh_proto.network.key_files import makes_own_key

_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


def configure(parser: argparse.ArgumentParser) -> None:
    targets = parser.add_subparsers(metavar="TARGET", required=True)

    def target(name: str, summary: str) -> argparse.ArgumentParser:
        sub = targets.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("job", type=Path, metavar="JOB", help="The job file.")
        sub.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="Write the files to this folder."
        )
        sub.set_defaults(target=name)
        return sub

    def by_agent(sub: argparse.ArgumentParser, flag: str, value: str, meaning: str) -> None:
        sub.add_argument(flag, action="append", default=[], metavar=f"NAME={value}", help=meaning)

    def deadline(sub: argparse.ArgumentParser) -> None:
        meaning = "With a quorum, wait this long for an absent site (default {})."
        meaning = meaning.format(conventions.QUORUM_DEADLINE)
        sub.add_argument("--peer-deadline", type=flags.positive, metavar="SECONDS", help=meaning)

    deadline(target("compose", "Write a project for `docker compose up`."))
    sub = target("kubernetes", "Write a folder for `kubectl apply -k`.")
    sub.add_argument("--image", help="Name the barymesh image, as the cluster can pull it.")
    sub.add_argument("--namespace", help="Use this existing namespace (default: make barymesh).")
    by_agent(sub, "--data-claim", "CLAIM", "Read this agent's data from a PersistentVolumeClaim.")
    sub.add_argument(
        "--no-keys", action="store_true", help="Leave the Secrets to be made separately."
    )
    sub.add_argument(
        "--assigned-ids",
        action="store_true",
        help="Let the cluster choose user IDs, as OpenShift does.",
    )
    deadline(sub)
    sub = target("sites", "Write a folder for each machine.")
    sub.add_argument(
        "--coordinator",
        default=f"127.0.0.1:{conventions.GRPC_PORT}",
        metavar="HOST:PORT",
        help="Agents call the coordinator here (default %(default)s).",
    )
    by_agent(sub, "--advertise", "HOST:PORT", "Neighbours call this agent here.")
    by_agent(sub, "--listen", "HOST:PORT", "This agent listens here (default: all interfaces).")
    sub.add_argument("--no-keys", action="store_true", help="Let the sites make their own keys.")
    federation.add_targets(targets)


def execute(arguments: argparse.Namespace) -> Exit:
    if arguments.target in federation.TARGETS:
        return federation.execute(arguments)
    write = {"compose": _compose, "kubernetes": _kubernetes, "sites": _sites}[arguments.target]
    job = load_job(arguments.job)
    notes = write(job, arguments)
    print(*disclosure(job), sep="\n")
    for note in notes:
        console.warn(note)
    return Exit.OK


def _by_agent(job: Job, flag: str, given: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    names = set(job.names)
    for text in given:
        name, _, value = text.partition("=")
        if name not in names or not value:
            raise CommandError(f"{flag}: {text!r} is not NAME=VALUE for an agent of {job.path}.")
        if values.setdefault(name, value) != value:
            raise CommandError(f"{flag}: {name} is given twice. Keep one.")
    return values


def _require(flag: str, text: str | None, pattern: str, what: str) -> None:
    if text is not None and not re.fullmatch(pattern, text, re.ASCII):
        raise CommandError(f"{flag}: {text!r} is not {what}.")


def _deadline(job: Job, arguments: argparse.Namespace) -> float:
    usual = conventions.QUORUM_DEADLINE if job.spec.quorum else conventions.PEER_DEADLINE
    return float(arguments.peer_deadline or usual)


def _compose(job: Job, arguments: argparse.Namespace) -> list[str]:
    notes = write_compose(job, arguments.out, _deadline(job, arguments))
    print(f"Start it with: cd {shlex.quote(str(arguments.out))} && docker compose up --build")
    return notes


def _kubernetes(job: Job, arguments: argparse.Namespace) -> list[str]:
    claims, out = _by_agent(job, "--data-claim", arguments.data_claim), arguments.out
    rule = "a Kubernetes name. Use lower-case letters, digits and hyphens"
    _require("--namespace", arguments.namespace, _LABEL, rule)
    _require("--image", arguments.image, r"\w[\w./:@-]*", "an image's name. Write NAME:TAG")
    for name, claim in claims.items():
        _require("--data-claim", claim, rf"{_LABEL}(\.{_LABEL}){{0,2}}", rule)
        if not site_data.own_files(job, job.names.index(name)):
            raise CommandError(f"--data-claim: {name} reads no data file. Drop the flag.")
    extras = image.extras_for(job)
    name = arguments.image or image.default_name(extras)
    cluster = Cluster(
        name,
        arguments.namespace,
        claims,
        with_keys=not arguments.no_keys,
        assigns_ids=arguments.assigned_ids,
        deadline=_deadline(job, arguments),
    )
    notes = write_kubernetes(job, out, cluster)
    if extras:
        notes.append(f"build the image with --build-arg EXTRAS={','.join(extras)} for this job.")
    print(f"Once the cluster can pull {name}: kubectl apply -k {shlex.quote(str(out))}")
    if arguments.no_keys:
        keys = shlex.quote(str(out / "keys"))
        certs = f"barymesh certs {shlex.quote(str(job.path))} --out {keys}"
        print(f"Then make the Secrets: {certs} && kubectl apply -k {keys}")
    return notes


def _say_how_to_sign(job: Job, out: Path, hosts: dict[str, str]) -> None:
    """For sites with their own keys, whose certificates are missing, due or for other hosts."""
    wanted = {name: host for name in job.names if (host := hosts.get(f"agents/{name}"))}
    due = set(awaited(out, job.names))
    for name, host in wanted.items():
        folder = out / "agents" / name
        if makes_own_key(folder) and certified_host(folder) != host:
            due.add(name)
    names = [name for name in job.names if name in due]
    if not names:
        return
    sign = ["barymesh", "certs", str(job.path), "--out", str(out)]
    sign += [f"--host={name}={wanted[name]}" for name in names if name in wanted]
    sign += ["--sign", *(f"{name}.csr" for name in names)]
    print(f"Before they start, these sites need certificates: {', '.join(names)}.")
    print("1. Each runs this in its folder, and sends you NAME.csr:")
    print("   barymesh certs --request NAME --out .")
    print(f"2. Sign them:\n   {shlex.join(sign)}")
    print(f"3. Send back tls.crt and ca.crt from {out / 'agents/NAME'}, to go beside its tls.key.")


def _sites(job: Job, arguments: argparse.Namespace) -> list[str]:
    advertise = _by_agent(job, "--advertise", arguments.advertise)
    listen = _by_agent(job, "--listen", arguments.listen)
    for agent in job.spec.agents:
        if not agent.inbound and agent.name in advertise:
            raise CommandError(
                f"--advertise: {agent.name} has `inbound: false`, so nobody calls it. Drop it."
            )
    for address in listen.values():
        split_address(address)
    called = [arguments.coordinator, *advertise.values()]
    for address in called:
        host, port = split_address(address)
        if host in ("0.0.0.0", "[::]") or host.startswith("-") or not port:
            raise CommandError(
                f"others cannot call {address}. Give a host and port that they reach."
            )
        if called.count(address) > 1:
            raise CommandError(f"{address} is given to two parties. Give each its own port.")
    out = arguments.out
    addresses = Addresses(arguments.coordinator, advertise, listen)
    notes = write_sites(job, out, addresses, agent_keys=not arguments.no_keys)
    print(f"Give each site its folder in {out / 'agents'}, and run start.sh there and in")
    print(f"{out / 'coordinator'}. Keep {out / 'authority'} and {out / 'operator'} to yourself.")
    _say_how_to_sign(job, out, own_hosts(addresses))
    if not job.settings.masked and None in epsilons_of(job):
        notes.append(
            "this job does not protect the sites' data from their neighbours. Add "
            "`privacy: {masked: true}`, which needs three sites, or `privacy: {epsilon: 1}`."
        )
    if is_loopback(arguments.coordinator):
        notes.append("the coordinator is on loopback. For several machines, give --coordinator.")
    return notes
