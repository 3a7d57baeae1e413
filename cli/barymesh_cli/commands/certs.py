"""barymesh certs"""

import argparse
from pathlib import Path

from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh.job.load import load_job
from barymesh.model.problem import check_name
from barymesh_cli import flags
from barymesh_cli.exits import Exit
from barymesh_proto.network.authority import awaited, issue_all
from barymesh_proto.network.identity import CA_FILE, CERTIFICATE_FILE, KEY_FILE
from barymesh_proto.network.requests import make_request, read_requests


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=Path, nargs="?", metavar="JOB", help="The job file that names the agents."
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="Write keys and certificates here."
    )
    parser.add_argument(
        "--days",
        type=flags.whole(1),
        default=365,
        help="Make certificates that last this many days (default %(default)s).",
    )
    parser.add_argument(
        "--host",
        action="append",
        default=[],
        metavar="[NAME=]HOST",
        help="Certify an agent's host, or the coordinator's, for an ingress. It may be repeated.",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--request",
        metavar="NAME",
        help="At a site, and with no JOB, make a key and a signing request.",
    )
    either.add_argument(
        "--sign",
        type=Path,
        nargs="+",
        action="extend",
        metavar="REQUEST",
        help="Sign these sites' requests, and make no agent's key.",
    )


def execute(arguments: argparse.Namespace) -> Exit:
    if (arguments.job is None) == (arguments.request is None):
        raise InputError(
            "give a job or --request, and not both: `certs JOB [--sign REQUEST...] --out DIR` at "
            "the authority, or `certs --request NAME --out DIR` at a site."
        )
    if arguments.job is None:
        _request(arguments.request, arguments.out)
    else:
        _issue(
            arguments.job,
            arguments.sign or [],
            arguments.out,
            min(arguments.days, 3650),
            arguments.host,
        )
    return Exit.OK


def _request(name: str, out: Path) -> None:
    check_name(name, "--request")
    request = make_request(out, name)
    print(f"Send {request.path} to whoever holds the authority. {out / KEY_FILE} stays here.")
    print(f"Tell them its fingerprint by another channel: {request.fingerprint}")
    print(f"Put the {CERTIFICATE_FILE} and {CA_FILE} that come back in {out}.")


def _issue(job: Path, to_sign: list[Path], out: Path, days: int, hosts: list[str]) -> None:
    agents = load_job(job).names
    requests = read_requests(to_sign, agents)
    made = issue_all(
        out,
        agents,
        days=days,
        agent_keys=not requests,
        requests=requests,
        hosts=_by_folder(hosts, agents),
    )
    print(f"Made {made} certificates in {out}; those good for another month were kept.")
    for request in requests:
        print(f"Signed {request.agent}, with the fingerprint {request.fingerprint}")
    if requests:
        print("Check each fingerprint with its site before you send the certificate.")
    print(f"Give each party its own folder only, and keep {out / 'authority'} to yourself.")
    # What was made just now for a few days is short on purpose.
    if days > 30 and (missing := awaited(out, agents)):
        print(f"Missing or soon to expire: {listing(missing)}. Sign their requests with --sign.")


def _by_folder(given: list[str], agents: list[str]) -> dict[str, str]:
    hosts = {}
    for text in given:
        name, _, host = text.rpartition("=")
        if name and name not in agents:
            raise InputError(f"--host: the job has no agent {name!r}. Use {listing(agents)}.")
        hosts[f"agents/{name}" if name else "coordinator"] = host
    return hosts
