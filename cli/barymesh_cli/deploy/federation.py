"""barymesh deploy hub, and barymesh deploy node"""

import argparse
import getpass
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from barymesh_cli.exits import CommandError, Exit

TARGETS = {
    "hub": "a systemd unit, a Compose file and Kubernetes manifests for a federation's hub",
    "node": "a systemd unit, a Compose file and Kubernetes manifests for a site's node",
}
_PATTERNS = {
    "user": r"[A-Za-z_0-9][\w.@-]{0,63}",
    "image": r"[A-Za-z0-9][\w./:@-]*",
    "data_claim": r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?",
}


def add_targets(targets: Any) -> None:
    for role, summary in TARGETS.items():
        parser = targets.add_parser(role, help=summary, description=summary, allow_abbrev=False)
        parser.set_defaults(target=role, address="", data_claim=None, extras=[])
        add = parser.add_argument
        meaning = f"The {role}'s folder under systemd. Containers use a volume instead."
        add("folder", type=Path, metavar="DIR", help=meaning)
        add("--out", type=Path, required=True, metavar="DIR", help="Where to write the files.")
        add("--user", help="The user that systemd runs it as (default: the folder's owner).")
        add("--image", help="The barymesh image, as a cluster can pull it.")
        if role == "hub":
            add("--address", required=True, metavar="HOST:PORT", help="Where members call the hub.")
            continue
        meaning = "Optional packages for the image, such as sql, privacy or nifti."
        add("--extras", nargs="+", default=[], metavar="NAME", help=meaning)
        add("--data-claim", metavar="CLAIM", help="A PersistentVolumeClaim to mount at /data.")


def execute(arguments: argparse.Namespace) -> Exit:
    from barymesh_deploy.federation import Service, write_service

    arguments.user = arguments.user or _owner(arguments.folder)
    for key, pattern in _PATTERNS.items():
        if (text := getattr(arguments, key)) and not re.fullmatch(pattern, text, re.ASCII):
            raise CommandError(f"--{key.replace('_', '-')}: {text!r} is not a valid name.")
    for extra in arguments.extras:
        if not re.fullmatch("[a-z]+", extra):
            raise CommandError(f"--extras: {extra!r} is not the name of one of barymesh's extras.")
    role, out = arguments.target, arguments.out
    keys = {key: getattr(arguments, key) for key in ("folder", "address", *_PATTERNS)}
    write_service(Service(role, extras=tuple(arguments.extras), **keys), out)
    print(
        f"The files are in {out}. Use one of these:",
        f"  systemd:    cp {out}/barymesh-{role}.service /etc/systemd/system/, and then",
        f"              systemctl enable --now barymesh-{role}",
        f"  Compose:    docker compose up --detach, in {out}",
        f"  Kubernetes: kubectl apply -k {out}",
        sep="\n",
    )
    if role == "node":
        print(
            "A container joins with the token in BARYMESH_TOKEN, which Kubernetes takes from the "
            f"Secret barymesh-node. It reads {out}/config/node.yaml, and its data from /data."
        )
    return Exit.OK


def _owner(folder: Path) -> str:
    with suppress(OSError, KeyError):
        return folder.owner()
    return getpass.getuser()
